"""Tries the neural agents' settings, each higher and lower, on development data alone.

    python -m benchmarks.choose_neural

A cell is the regret as a multiple of RocketUCB's: a geometric mean over the group's tasks.
It needs SIGBANDIT_REAL_DATA.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from gymnasium.spaces import Box, Discrete
from joblib import Parallel, delayed

from benchmarks.development import regrets, tasks
from sigbandit.reporting.formats import Table
from sigbandit_agents import NeuralLinear, NeuralUCB, RocketUCB

Agents = dict[str, Callable[..., Any]]
FACTORS = {"exploration": 3, "ridge": 10, "learning_rate": 3, "train_steps": 2, "points": 2}


def variants(cls: type[NeuralLinear | NeuralUCB]) -> Agents:
    default = cls(Box(-1, 1, (8, 1)), Discrete(2))
    found: Agents = {"default": cls}
    for name, factor in FACTORS.items():
        value = getattr(default, name)
        for other in (type(value)(value / factor), value * factor):
            found[f"{name}={other:g}"] = partial(cls, **{name: other})
    return found


def ratios(agents: Agents, groups: tuple[str, ...] = ("archive", "ecg")) -> pd.DataFrame:
    known = tasks()
    jobs = [(group, name) for group in groups for name in known[group]]
    rows = Parallel(-1)(delayed(regrets)([RocketUCB, *agents.values()], known[group][name], 0) for group, name in jobs)
    logs = pd.DataFrame(np.log(rows)[:, 1:] - np.log(rows)[:, :1], pd.MultiIndex.from_tuples(jobs), list(agents))
    return np.exp(logs.groupby(level=0).mean().T)


if __name__ == "__main__":
    for cls in (NeuralLinear, NeuralUCB):
        print(Table(ratios(variants(cls)).map("{:.2f}".format).rename_axis(cls.__name__).reset_index()).markdown())
