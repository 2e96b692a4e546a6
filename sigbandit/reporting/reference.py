"""Published trials: those that ship with the package, or those of another folder. `make reference` writes ours."""

import json
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from sigbandit.storing.episodes import NO_DIGEST, are_same_by_channel, is_same_episode
from sigbandit.storing.frames import CURVE_COLUMNS
from sigbandit.storing.records import Environments, EnvRecord

FILE = Path(__file__).with_name("reference-v3.csv.gz")  # the name has the format's version
NUMBER_FORMAT = "%.10g"
COLUMNS = [
    "suite", "env", "agent", "trial", "env_seed", "episode", "rounds",
    "regret", "random_regret", "best_fixed_regret", "worst_regret", "regret_after_change", "wrappers", "season",
    "train_steps", "train_seconds", "training_episode", "training_data", "tuned", "regret_curve", "caveat",
]  # fmt: skip
FOLDER_COLUMNS = [*COLUMNS, "episode_by_channel"]  # of trials from a folder, whose data may be anything
THEIRS = " (theirs)"  # ends the name of another folder's agent, if one of ours has that name
CURVE_SHARES = (0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)  # of the rounds


@cache
def published_trials() -> pd.DataFrame:
    """A row per trial, with `COLUMNS`. Only agents that were told the costs and the season have a `season`.

    `regret_curve` has the cumulative regret after each of `curve_rounds` but the last, for trials of one online pass.
    """
    texts = ["wrappers", "training_episode", "training_data", "tuned", "regret_curve", "caveat"]
    return pd.read_csv(FILE, dtype=dict.fromkeys(texts, str))


def what_is_published(with_training: bool) -> str:
    """A sentence on the package's trials of one protocol."""
    rows = published_trials()
    rows = rows[rows["train_steps"].notna() == with_training]
    trials = f"trials 0 to {rows['trial'].max()} of seed 0 on tasks of {', '.join(rows['suite'].unique())}"
    if not with_training:
        return f"Published are {trials}, with those suites' own arguments, wrappers and data files."
    steps = ", ".join(f"{count:,.0f}" for count in sorted(rows["train_steps"].unique()))
    return f"Published with training are {trials}, after {steps} steps. All others are of one online pass."


def caveats(about: EnvRecord, agents: Iterable[str]) -> list[str]:
    """What a reader should know of these published agents."""
    rows = candidates(about)
    return rows.loc[rows["agent"].isin(list(agents)), "caveat"].dropna().unique().tolist()


def curve_rounds(rounds: int) -> np.ndarray:
    """After how many of its rounds a trial's cumulative regret is published."""
    return np.ceil(rounds * np.array(CURVE_SHARES) - 1e-9).astype(int)  # a rounding error must not add a round


def candidates(about: EnvRecord) -> pd.DataFrame:
    """The trials among which an environment's published ones are looked for."""
    if about.reference_trials is None:
        return published_trials()
    numbers = dict.fromkeys(["season", "train_steps", "train_seconds", "regret_after_change"], float)
    return pd.DataFrame(about.reference_trials, columns=FOLDER_COLUMNS).astype(numbers)


def with_published(trials: pd.DataFrame, environments: Environments) -> pd.DataFrame:
    """`trials`, followed by the published trials of the same episodes, on the environments that ask for them.

    An agent that was played keeps its own trials.
    """
    found = []
    for about, rows in _matching(trials, environments):
        for row in rows[_has_same_steps(rows, about)].to_dict("records"):
            tuned = json.loads(row["tuned"]) if pd.notna(row["tuned"]) else {}
            found.append(row | {"tuned": tuned})
    if not found:
        return trials
    return pd.DataFrame([*trials.to_dict("records"), *found], columns=trials.columns)


def _has_same_steps(published: pd.DataFrame, about: EnvRecord) -> pd.Series:
    """Which published trials were trained for as many steps as the played ones, which may be none."""
    return published["train_steps"].fillna(0) == (about.train_steps or 0)


def regret_curves(played: pd.DataFrame, about: EnvRecord) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each published agent on one environment: some rounds, and each trial's cumulative regret at those rounds."""
    curves = {}
    for _, rows in _matching(played, dict.fromkeys(played["env"], about)):
        rows = rows[["agent", "rounds", "regret", "regret_curve"]].dropna(subset="regret_curve")
        for agent, trials in rows.groupby("agent", sort=False):
            totals = [[*map(float, row.regret_curve.split()), row.regret] for row in trials.itertuples()]
            curves[agent] = curve_rounds(trials["rounds"].max()), np.array(totals)
    return curves


def knowing_costs(about: EnvRecord) -> set[str]:
    """The published agents that were told the costs."""
    if not about.reference:
        return set()
    rows = candidates(about)
    return set(rows.loc[rows["season"].notna(), "agent"])


def published_curves(played: pd.DataFrame, environments: Environments) -> Iterator[pd.DataFrame]:
    """The published points of each environment that was trained on, up to its number of steps."""
    trained = [env for env, about in environments.items() if about.train_steps]
    for about, rows in _matching(played[played["env"].isin(trained)], environments):
        rows = rows[rows["train_steps"] <= (about.train_steps or 0)].astype({"train_steps": int})
        regret_counts_errors = about.is_classification and not about.wrappers  # a wrong class costs 1
        accuracy = 1 - rows["regret"] / rows["rounds"] if regret_counts_errors else np.nan
        yield rows.assign(accuracy=accuracy)[CURVE_COLUMNS]


def why_incomparable(about: EnvRecord) -> str:
    """Why a task cannot be compared with published trials, even on the same episodes. Empty if it can be."""
    if about.noise_std:
        return "they have no noise on the rewards"
    if not about.is_plain:
        return "they are of built-in environments, given by id and without wrappers of your own"
    return ""


def why_none_can_match(about: EnvRecord) -> str:
    """Why none of the environment's `candidates` can match its trials. Empty if some can."""
    if about.reward_delay and about.reference_trials is None:
        return "their rewards are not held back"
    return why_incomparable(about)


def has_other_season(published: pd.DataFrame, about: EnvRecord) -> pd.Series:
    """Which of the published trials are of an agent that was told another season."""
    return published["season"].notna() & (published["season"] != about.season)


def on_episodes_of(played: pd.DataFrame, about: EnvRecord) -> pd.DataFrame:
    """The published trials that match a played trial in their number, their episode and any training."""
    episodes = dict(zip(played["trial"], played["episode"], strict=True))
    rows = candidates(about)
    has_same_protocol = rows["train_steps"].notna() == bool(about.train_steps)
    has_same_wrappers = rows["wrappers"].fillna("") == " ".join(about.wrappers)
    rows = rows[rows["trial"].isin(episodes) & has_same_protocol & has_same_wrappers]
    distinct = rows[["trial", "episode"]].drop_duplicates()
    was_played = [is_same_episode(episodes[trial], digest) for trial, digest in distinct.to_numpy()]
    rows = rows.merge(distinct.loc[was_played])
    if about.reference_trials is not None:
        rows = rows[_have_same_channels(rows, played)]
    if about.train_steps:
        digests = zip(rows["training_episode"], rows["training_data"].fillna(""), strict=True)
        is_same_data = np.array([_is_same_training(about, *theirs) for theirs in digests], dtype=bool)
        rows = rows[is_same_data & rows["env_seed"].isin(played["env_seed"])]
    return rows.drop_duplicates(["agent", "trial", "train_steps"])  # a folder may have one task under two names


def _have_same_channels(published: pd.DataFrame, played: pd.DataFrame) -> np.ndarray:
    """Which published trials match the played trial of the same number in the digest of every channel."""
    digest_of_trial = dict(zip(played["trial"], played["episode_by_channel"], strict=True))
    ours = published["trial"].map(digest_of_trial)
    theirs = published["episode_by_channel"].fillna("")
    return np.array(list(map(are_same_by_channel, ours, theirs, strict=True)), dtype=bool)


def _is_same_training(about: EnvRecord, first_rounds: str, whole_episode: str) -> bool:
    if about.training_data and whole_episode and not is_same_episode(about.training_data, whole_episode):
        return False
    return is_same_episode(about.training_episode or NO_DIGEST, first_rounds)


def unmatched_trials(played: pd.DataFrame, about: EnvRecord) -> list[int]:
    """The numbers of one environment's played trials that no published trial matches."""
    return sorted(set(played["trial"]) - set(on_episodes_of(played, about)["trial"]))


def _matching(played: pd.DataFrame, environments: Environments) -> Iterator[tuple[EnvRecord, pd.DataFrame]]:
    """Each environment that asks for published trials, with the matching trials of agents that it did not play."""
    for env, trials in played.groupby("env", sort=False):
        about = environments[env]
        if about.reference and not why_none_can_match(about):
            rows = on_episodes_of(trials, about).assign(env=env, published=True)
            is_played = rows["agent"].isin([*about.agents, *_joined_agents(rows, trials, about)])
            yield about, rows[~is_played & ~has_other_season(rows, about)]


def _joined_agents(published: pd.DataFrame, played: pd.DataFrame, about: EnvRecord) -> Iterator[str]:
    """The agents marked `THEIRS` whose own folder was joined to these results, so that they are there already."""
    marked = published[_has_same_steps(published, about) & published["agent"].str.endswith(THEIRS)]
    for name, theirs in marked.groupby("agent"):
        label = name.removesuffix(THEIRS)
        namesakes = played[(played["agent"] == label) | played["agent"].str.startswith(f"{label} (")]
        both = namesakes.merge(theirs, on="trial", suffixes=("", "_theirs"))
        is_same = pd.Series(np.isclose(both["regret"], both["regret_theirs"])).groupby(both["agent"]).all()
        if len(is_same) > 1 and is_same.any():
            yield name
