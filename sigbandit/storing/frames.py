"""The DataFrames that a list of trials makes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sigbandit.storing.digests import digest
from sigbandit.storing.episodes import NO_DIGEST
from sigbandit.storing.outcomes import FACTS, ROUND_VALUES, Descriptions, Outcome, listed_trials

TRIAL_COLUMNS = ["env", "agent", "trial", "env_seed", "rounds", "regret", *FACTS, "published"]


def as_frames(
    descriptions: Descriptions, outcomes: Mapping[str, Outcome]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The rounds, the trials and the failures, of the listed trials that have an outcome."""
    rows, failures, played = [], [], []
    runs = {(env, agent): _run_of(about, agent) for env, about in descriptions.items() for agent in about["agents"]}
    for env, agent, trial, key in listed_trials(descriptions):
        if (outcome := outcomes.get(key)) is None:
            continue
        if outcome.failure:
            failures.append((env, agent, trial, outcome.failure))
            continue
        regrets, env_seed = outcome.columns["regret"], descriptions[env]["episodes"][trial]["env_seed"]
        row = {
            "env": env,
            "agent": agent,
            "trial": trial,
            "env_seed": env_seed,
            "episode": NO_DIGEST + runs[env, agent],
        }
        rows.append({**row, "rounds": len(regrets), "regret": regrets.sum(), **outcome.facts, "published": False})
        played.append(outcome.columns)
    trials = pd.DataFrame(rows, columns=TRIAL_COLUMNS)
    rounds = trials[["env", "agent", "trial"]].take(np.repeat(trials.index, trials["rounds"].astype(int)))
    rounds = rounds.reset_index(drop=True)
    rounds["round"] = np.concatenate([np.arange(count) for count in (0, *trials["rounds"])])
    for name, kind in ROUND_VALUES.items():
        rounds[name] = np.concatenate([np.empty(0, kind), *(columns[name] for columns in played)])
    return rounds, trials, pd.DataFrame(failures, columns=["env", "agent", "trial", "traceback"])


def _run_of(about: dict[str, Any], agent: str) -> str:
    """An id of the run that played `agent`. Unlike the run's number, it is unique across folders."""
    run = about["agents"][agent].get("run")
    return digest([entry["trials"][:1] for entry in about["agents"].values() if entry.get("run") == run])[:12]
