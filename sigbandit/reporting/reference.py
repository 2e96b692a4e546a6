"""The published trials that ship with the package. `make reference` writes them again."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from sigbandit.storing.episodes import NO_DIGEST, is_same_episode
from sigbandit.storing.frames import CURVE_COLUMNS
from sigbandit.storing.records import Environments, EnvRecord

FILE = Path(__file__).with_name("reference-v2.csv")  # the name has the format's version
COLUMNS = [
    "suite", "env", "agent", "trial", "env_seed", "episode", "rounds",
    "regret", "random_regret", "best_fixed_regret", "worst_regret", "regret_after_change", "wrappers", "season",
    "train_steps", "train_seconds", "training_episode",
]  # fmt: skip


@cache
def published_trials() -> pd.DataFrame:
    """A row per trial, with `COLUMNS`. Only the rules have a `season`, since no other agent is told it.

    Only trials that were trained have the last three.
    """
    return pd.read_csv(FILE, dtype={"wrappers": str, "training_episode": str})


def with_published(trials: pd.DataFrame, environments: Environments) -> pd.DataFrame:
    """`trials`, followed by the published trials of the same episodes, on the environments that ask for them.

    An agent that was played keeps its own trials.
    """
    found = []
    for about, rows in _matching(trials, environments):
        rows = rows[rows["train_steps"].fillna(0) == (about.train_steps or 0)]
        found += [row | {"tuned": {}} for row in rows.to_dict("records")]
    return pd.DataFrame([*trials.to_dict("records"), *found], columns=trials.columns) if found else trials


def published_curves(played: pd.DataFrame, environments: Environments) -> Iterator[pd.DataFrame]:
    """The published points of each environment that was trained on, up to its number of steps."""
    for about, rows in _matching(played, environments):
        rows = rows[rows["train_steps"] <= (about.train_steps or 0)].astype({"train_steps": int})
        accuracy = 1 - rows["regret"] / rows["rounds"] if about.is_classification else np.nan  # a wrong class costs 1
        yield rows.assign(accuracy=accuracy)[CURVE_COLUMNS]


def why_incomparable(about: EnvRecord) -> str:
    """What makes a task another one than the published, although its windows and expected rewards may be the same."""
    if about.noise_std:
        return "they have no noise on the rewards"
    return "" if about.is_plain else "they are of built-in environments, given by id and without wrappers of your own"


def has_other_season(published: pd.DataFrame, about: EnvRecord) -> pd.Series:
    """Which of the published trials are of a rule that was told another season."""
    return published["season"].notna() & (published["season"] != about.season)


def on_episodes_of(played: pd.DataFrame, about: EnvRecord) -> pd.DataFrame:
    """The published trials with the number and the episode of a played one and, if it was trained, its training."""
    episodes, rows = dict(zip(played["trial"], played["episode"], strict=True)), published_trials()
    rows = rows[rows["trial"].isin(episodes) & (rows["train_steps"].notna() == bool(about.train_steps))]
    rows = rows[rows["wrappers"].fillna("") == " ".join(about.wrappers)]
    distinct = rows[["trial", "episode"]].drop_duplicates()
    rows = rows.merge(distinct.loc[[is_same_episode(episodes[trial], digest) for trial, digest in distinct.to_numpy()]])
    if not about.train_steps:
        return rows
    ours = about.training_episode or NO_DIGEST
    is_same_data = [is_same_episode(ours, digest) for digest in rows["training_episode"]]
    return rows[np.array(is_same_data, dtype=bool) & rows["env_seed"].isin(played["env_seed"])]


def unmatched_trials(played: pd.DataFrame, about: EnvRecord) -> list[int]:
    """Of one environment's trials, the numbers of those that were not published."""
    return sorted(set(played["trial"]) - set(on_episodes_of(played, about)["trial"]))


def _matching(played: pd.DataFrame, environments: Environments) -> Iterator[tuple[EnvRecord, pd.DataFrame]]:
    for env, trials in played.groupby("env", sort=False):
        about = environments[env]
        if about.reference and not why_incomparable(about):
            rows = on_episodes_of(trials, about).assign(env=env, published=True)
            yield about, rows[~rows["agent"].isin(about.agents) & ~has_other_season(rows, about)]
