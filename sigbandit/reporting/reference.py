"""The published trials that ship with the package. `make reference` writes them again."""

from functools import cache
from pathlib import Path

import pandas as pd

from sigbandit.storing.episodes import is_same_episode
from sigbandit.storing.records import Environments, EnvRecord

FILE = Path(__file__).with_name("reference-v2.csv")  # the name has the format's version
COLUMNS = [
    "suite", "env", "agent", "trial", "env_seed", "episode", "rounds",
    "regret", "random_regret", "best_fixed_regret", "worst_regret", "season",
]  # fmt: skip


@cache
def published_trials() -> pd.DataFrame:
    """A row per trial, with `COLUMNS`. Only the rules have a `season`, since no other agent is told it."""
    return pd.read_csv(FILE)


def with_published(trials: pd.DataFrame, environments: Environments) -> pd.DataFrame:
    """`trials`, followed by the published trials of the same episodes, on the environments that ask for them.

    An agent that was played keeps its own trials.
    """
    found = []
    for env, played in trials.groupby("env", sort=False):
        about = environments[env]
        if about.reference and not why_incomparable(about):
            rows = on_episodes_of(played).assign(env=env, published=True)
            rows = rows[~rows["agent"].isin(about.agents) & ~has_other_season(rows, about)]
            found += [row | {"tuned": {}} for row in rows.to_dict("records")]
    return pd.DataFrame([*trials.to_dict("records"), *found], columns=trials.columns) if found else trials


def why_incomparable(about: EnvRecord) -> str:
    """What makes a task another one than the published, although its windows and expected rewards may be the same."""
    if about.train_steps:
        return "they are of one online pass, without training"
    if about.noise_std:
        return "they have no noise on the rewards"
    return "" if about.is_plain else "they are of built-in environments, given by id and without wrappers"


def has_other_season(published: pd.DataFrame, about: EnvRecord) -> pd.Series:
    """Which of the published trials are of a rule that was told another season."""
    return published["season"].notna() & (published["season"] != about.season)


def on_episodes_of(played: pd.DataFrame) -> pd.DataFrame:
    """The published trials that have the number and the episode of one of an environment's played trials."""
    episodes = dict(zip(played["trial"], played["episode"], strict=True))
    rows = published_trials()[published_trials()["trial"].isin(episodes)]
    distinct = rows[["trial", "episode"]].drop_duplicates()
    return rows.merge(distinct[[is_same_episode(episodes[trial], digest) for trial, digest in distinct.to_numpy()]])


def unmatched_trials(played: pd.DataFrame) -> list[int]:
    """Of one environment's trials, the numbers of those whose episode was not published."""
    return sorted(set(played["trial"]) - set(on_episodes_of(played)["trial"]))
