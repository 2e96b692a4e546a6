"""The DataFrames that a list of trials makes."""

from collections.abc import Mapping
from dataclasses import fields
from typing import NamedTuple

import numpy as np
import pandas as pd

from sigbandit.storing.episodes import NO_DIGEST
from sigbandit.storing.records import ROUND_VALUES, Environments, Failed, Figures, Outcome, Place, listed_trials

PLACE = list(Place._fields)  # the columns by which the tables are joined
FIGURES = [field.name for field in fields(Figures)]
TRIAL_COLUMNS = [*PLACE, "env_seed", "rounds", "regret", *FIGURES, "published", "subject", "night"]


class Frames(NamedTuple):
    """`sigbandit.Results` describes them."""

    rounds: pd.DataFrame
    trials: pd.DataFrame
    failures: pd.DataFrame


def as_frames(environments: Environments, outcomes: Mapping[str, Outcome]) -> Frames:
    """The tables of the listed trials that have an outcome."""
    rows, failures, played = [], [], []
    for place, key in listed_trials(environments):
        outcome, about = outcomes.get(key), environments[place.env]
        if isinstance(outcome, Failed):
            failures.append((*place, outcome.traceback))
        elif outcome is not None:
            regrets = outcome.columns["regret"]
            row = place._asdict() | {name: value for name, value in vars(outcome.figures).items() if value is not None}
            row["episode"] = outcome.figures.episode or NO_DIGEST + about.agents[place.agent].run_id
            episode = about.episodes[place.trial]
            row |= {"env_seed": episode.env_seed, "subject": episode.subject, "night": episode.night}
            rows.append(row | {"rounds": len(regrets), "regret": regrets.sum(), "published": False})
            played.append(outcome.columns)
    trials = pd.DataFrame(rows, columns=TRIAL_COLUMNS)
    rounds = trials[PLACE].take(np.repeat(trials.index, trials["rounds"].astype(int))).reset_index(drop=True)
    rounds["round"] = np.concatenate([np.arange(count) for count in (0, *trials["rounds"])])
    for name, kind in ROUND_VALUES.items():
        rounds[name] = np.concatenate([np.empty(0, kind), *(columns[name] for columns in played)])
    return Frames(rounds, trials, pd.DataFrame(failures, columns=[*PLACE, "traceback"]))
