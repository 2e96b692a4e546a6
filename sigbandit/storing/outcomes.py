"""What a trial gives, and which trials a run lists."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

ROUND_VALUES = {"action": np.int64, "reward": np.float64, "regret": np.float64, "optimal_action": np.int64}
FACTS = [
    "random_regret",
    "seconds",
    "tuned",
    "best_fixed_regret",
    "worst_regret",
    "tuning_ties",
    "train_steps",
    "episode",
]

Descriptions = dict[str, dict[str, Any]]  # the manifest's entry for each environment


@dataclass(frozen=True)
class Outcome:
    """A trial's rounds and `FACTS`, or its traceback. `record` has the code and the versions that played it."""

    key: str
    columns: dict[str, np.ndarray]
    facts: dict[str, Any]
    failure: str | None = None
    record: dict[str, Any] = field(default_factory=dict)


def listed_trials(descriptions: Descriptions) -> Iterator[tuple[str, str, int, str]]:
    """(env, agent, trial, key), in the order of the tables."""
    for env, description in descriptions.items():
        for agent, entry in description["agents"].items():
            for trial, key in enumerate(entry["trials"]):
                yield env, agent, trial, key


def listed_keys(descriptions: Descriptions) -> list[str]:
    """Each trial's key, once."""
    return list(dict.fromkeys(key for *_, key in listed_trials(descriptions)))
