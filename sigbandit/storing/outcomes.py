"""What a trial gives, and the tables that a list of trials makes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

ROUND_VALUES = {"action": np.int64, "reward": np.float64, "regret": np.float64, "optimal_action": np.int64}
FACTS = ["random_regret", "seconds", "tuned", "best_fixed_regret", "worst_regret", "tuning_ties"]
TRIAL_COLUMNS = ["env", "agent", "trial", "env_seed", "rounds", "regret", *FACTS]

Descriptions = dict[str, dict[str, Any]]  # the manifest's entry for each environment


@dataclass(frozen=True)
class Outcome:
    """A trial's rounds and `FACTS`, or its traceback. `record` is what it used, as `identity` writes it."""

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


def tables(
    descriptions: Descriptions, outcomes: Mapping[str, Outcome]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The rounds, the trials and the failures, of the listed trials that have an outcome."""
    rows, failures, played = [], [], []
    for env, agent, trial, key in listed_trials(descriptions):
        if (outcome := outcomes.get(key)) is None:
            continue
        if outcome.failure:
            failures.append((env, agent, trial, outcome.failure))
            continue
        regrets, env_seed = outcome.columns["regret"], descriptions[env]["episodes"][trial]["env_seed"]
        row = {"env": env, "agent": agent, "trial": trial, "env_seed": env_seed}
        rows.append({**row, "rounds": len(regrets), "regret": regrets.sum(), **outcome.facts})
        played.append(outcome.columns)
    trials = pd.DataFrame(rows, columns=TRIAL_COLUMNS)
    rounds = trials[["env", "agent", "trial"]].take(np.repeat(trials.index, trials["rounds"].astype(int)))
    rounds = rounds.reset_index(drop=True)
    rounds["round"] = np.concatenate([np.arange(count) for count in (0, *trials["rounds"])])
    for name, kind in ROUND_VALUES.items():
        rounds[name] = np.concatenate([np.empty(0, kind), *(columns[name] for columns in played)])
    return rounds, trials, pd.DataFrame(failures, columns=["env", "agent", "trial", "traceback"])
