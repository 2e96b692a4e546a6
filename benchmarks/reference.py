"""python -m benchmarks.reference: plays the published trials again, and writes them into the package.

It needs SIGBANDIT_REAL_DATA (see docs/data.md), and shares its stored trials with the leaderboard.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.tasks import Group, named
from sigbandit import load_suite
from sigbandit.reporting import reference
from sigbandit.running.rules import RULES
from sigbandit.running.runner import DEFAULT_TRIALS

SQUARE_CB = {"vw-squarecb": f"{Path(__file__).parent.parent / 'examples/vowpal_wabbit_plugin.py'}:SquareCB"}
ON_PATHS = named("pathucb", "rocketucb", "dissigucb", "win-stay", "random") | SQUARE_CB
ON_SIMULATIONS = ON_PATHS | named("adasigucb", "dislinucb", "kernelucb")
ON_SERIES = named("forecastucb", "pathucb", *RULES, "random")


def main() -> None:
    warnings.simplefilter("ignore")
    decisions = load_suite("decisions")
    series = replace(
        decisions, tasks=tuple(decisions.with_arguments({"path": tasks.data_folder() / "series/reporting"}))
    )
    groups = {
        "archive": (tasks.reporting("archive"), ON_PATHS),
        "ecg": (tasks.reporting("ecg"), ON_PATHS),
        "decisions": (Group(series, DEFAULT_TRIALS), ON_SERIES),
        "paths": (tasks.paths(), ON_SIMULATIONS),
        "paper": (tasks.diffusions(), ON_SIMULATIONS),
    }
    played = []
    for suite, (group, agents) in groups.items():
        results = group.play(agents, trials=DEFAULT_TRIALS)
        trials = results.described()
        seasons = trials["env"].map({env: about.season for env, about in results.about.items()})
        played.append(trials.assign(suite=suite, season=seasons.where(trials["knows_costs"]).astype(float)))
    pd.concat(played)[reference.COLUMNS].to_csv(reference.FILE, index=False, float_format="%.10g", lineterminator="\n")


if __name__ == "__main__":
    main()
