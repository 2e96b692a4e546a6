"""Tries PathUCB's constants, each higher and lower, on development data alone.

    python -m benchmarks.choose_pathucb [wins] [graded]

A cell is the variant's regret as a multiple of the default's: a geometric mean over the group's tasks. A change is
worth taking if the mean over the groups is below 0.96, which is beyond the noise. It needs SIGBANDIT_REAL_DATA.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.development import regrets, tasks
from benchmarks.variations import path_ucb, weighted
from sigbandit.reporting.formats import Table
from sigbandit_agents import PathUCB

Agents = dict[str, Callable[..., Any]]
SEEDS = {
    "wins": {"archive": 2, "ecg": 2, "streams": 1, "sleep": 2, "runs": 2},
    "graded": {"diffusions": 8, "shifted": 4, "applications": 6},
}
WEIGHTS = {
    "wins": (
        "convolutions",
        "shapes",
        "quantiles",
        "variation",
        "level|height|depth",
        "recent",
        "constant",
    ),
    "graded": ("constant", "height", "level", "depth", "contrast", "recent", "relative"),
}


def variants(part: str) -> Agents:
    prior, kind = PathUCB.prior, part.removesuffix("s")
    columns = ("win",) if part == "wins" else ("shared", "own", "nearby")
    found: Agents = {"default": PathUCB}
    for factor, times in ((1 / 3, "÷ 3"), (3, "× 3")):
        for names in WEIGHTS[part]:
            found[f"{names.replace('|', ', ')} {times}"] = path_ucb(terms=weighted(names, factor, columns))
        for name in (f"{kind}_strength", f"{kind}_noise", *["win_floor"] * (part == "wins")):
            found[f"{name} {times}"] = path_ucb(**{name: factor * getattr(prior, name)})
        bonus = "claim_bonus" if part == "wins" else "neglect_bonus"
        found[f"{bonus} {times}"] = path_ucb(**{bonus: factor * getattr(PathUCB, bonus)})
    if part == "wins":
        found["no persistence"] = path_ucb(uses_persistence=False)
    return found | {f"exploration {value}": path_ucb(exploration=value) for value in (0.4, 1.1)}


def table(part: str) -> pd.DataFrame:
    agents, known = variants(part), tasks()
    jobs = [
        (group, name, seed) for group, seeds in SEEDS[part].items() for name in known[group] for seed in range(seeds)
    ]
    rows = Parallel(-1)(delayed(regrets)(list(agents.values()), known[group][name], seed) for group, name, seed in jobs)
    means = pd.DataFrame(rows, pd.MultiIndex.from_tuples(jobs), list(agents)).groupby(level=[0, 1]).mean()
    logs = np.log(means.div(means["default"], axis=0)).groupby(level=0).mean().T
    ratios = np.exp(logs.assign(mean=logs.mean(axis=1))).sort_values("mean")
    return ratios.map("{:.2f}".format).rename_axis(part).reset_index()


if __name__ == "__main__":
    for name in sys.argv[1:] or SEEDS:
        print(Table(table(name)).markdown(), flush=True)
