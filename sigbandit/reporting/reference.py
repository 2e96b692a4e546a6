"""The published trials that ship with the package. `make reference` writes them again."""

from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from sigbandit.storing.episodes import is_same_episode
from sigbandit.storing.outcomes import Descriptions

FILE = Path(__file__).with_name("reference-v1.csv")  # the name has the format's version
COLUMNS = [
    "suite", "env", "agent", "trial", "env_seed", "episode", "rounds",
    "regret", "random_regret", "best_fixed_regret", "worst_regret",
]  # fmt: skip


@cache
def published_trials() -> pd.DataFrame:
    """A row per trial, with `COLUMNS`."""
    return pd.read_csv(FILE)


def with_published(trials: pd.DataFrame, descriptions: Descriptions) -> pd.DataFrame:
    """`trials`, followed by the published trials of the same episodes, on the environments that ask for them.

    An agent that was played keeps its own trials.
    """
    found = []
    for env, played in trials.groupby("env", sort=False):
        if descriptions[env].get("reference") and not why_incomparable(descriptions[env]):
            matches = [_of_episode(row.trial, row.episode) for row in played.drop_duplicates("trial").itertuples()]
            rows = pd.concat(matches).sort_index().drop(columns="suite").assign(env=env, published=True)
            found += rows[~rows["agent"].isin(played["agent"])].assign(tuned=lambda r: [{}] * len(r)).to_dict("records")
    return pd.DataFrame([*trials.to_dict("records"), *found], columns=trials.columns) if found else trials


def why_incomparable(about: dict[str, Any]) -> str:
    """What makes a task another one than the published, although its windows and expected rewards may be the same."""
    if about.get("train_steps"):
        return "they are of one online pass, without training"
    if about["arguments"].get("noise_std"):
        return "they have no noise on the rewards"
    return "" if about.get("is_plain") else "they are of built-in environments, given by id and without wrappers"


def unmatched_trials(played: pd.DataFrame) -> list[int]:
    """Of one environment's trials, the numbers of those whose episode was not published."""
    return [
        row.trial for row in played.drop_duplicates("trial").itertuples() if _of_episode(row.trial, row.episode).empty
    ]


def _of_episode(trial: int, episode: str) -> pd.DataFrame:
    rows = published_trials()[published_trials()["trial"] == trial]
    return rows[rows["episode"].isin([other for other in set(rows["episode"]) if is_same_episode(episode, other)])]
