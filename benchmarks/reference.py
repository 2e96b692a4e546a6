"""python -m benchmarks.reference [AGENT...]: plays the published trials again, and writes them into the package.

With agents' names, it plays only those, and keeps the others' trials. It needs SIGBANDIT_REAL_DATA (see docs/data.md),
and shares its stored trials with the leaderboard.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.leaderboard import tasks, training
from benchmarks.leaderboard.tasks import Group, named
from sigbandit import load_suite
from sigbandit.reporting import reference
from sigbandit.running.rules import RULES
from sigbandit.running.runner import DEFAULT_TRIALS

SQUARE_CB = {"vw-squarecb": f"{Path(__file__).parent.parent / 'examples/vowpal_wabbit_plugin.py'}:SquareCB"}
ON_PATHS = named("pathucb", "rocketucb", "dissigucb", "win-stay", "random") | SQUARE_CB
WITH_NETWORKS = ON_PATHS | named("neural-linear", "neuralucb")
ON_SIMULATIONS = ON_PATHS | named("adasigucb", "dislinucb", "kernelucb")
ON_SERIES = named("forecastucb", "pathucb", *RULES, "random")


def one_pass(is_wanted: Callable[[str], bool]) -> Iterator[pd.DataFrame]:
    decisions = load_suite("decisions")
    series = replace(
        decisions, tasks=tuple(decisions.with_arguments({"path": tasks.data_folder() / "series/reporting"}))
    )
    groups = {
        "archive": (tasks.reporting("archive"), WITH_NETWORKS),
        "archive-unseen": (tasks.unseen(), ON_PATHS),
        "robustness": (tasks.robustness(), ON_PATHS),
        "ecg": (tasks.reporting("ecg"), WITH_NETWORKS),
        "decisions": (Group(series, DEFAULT_TRIALS), ON_SERIES),
        "paths": (tasks.paths(), ON_SIMULATIONS),
        "paper": (tasks.diffusions(), ON_SIMULATIONS),
    }
    for suite, (group, agents) in groups.items():
        if wanted := {name: agent for name, agent in agents.items() if is_wanted(name)}:
            results = group.play(wanted, trials=DEFAULT_TRIALS)
            trials = results.described()
            seasons = trials["env"].map({env: about.season for env, about in results.about.items()})
            wrappers = trials["env"].map({env: " ".join(about.wrappers) for env, about in results.about.items()})
            yield trials.assign(
                suite=suite, wrappers=wrappers, season=seasons.where(trials["knows_costs"]).astype(float)
            )


def after_training(is_wanted: Callable[[str], bool]) -> Iterator[pd.DataFrame]:
    if wanted := list(filter(is_wanted, training.PUBLISHED)):
        results = training.trained(wanted)
        digests = {env: about.training_episode for env, about in results.about.items()}
        of_episode = results.trials.drop(columns=["regret", "random_regret", "train_steps", "train_seconds"])
        points = results.curve().round({"train_seconds": 2}).merge(of_episode)
        yield points.assign(suite="archive", training_episode=points["env"].map(digests))


def main() -> None:
    warnings.simplefilter("ignore")

    def is_wanted(agent: str) -> bool:
        return agent in sys.argv[1:] or not sys.argv[1:]

    earlier = reference.published_trials()
    played = [earlier[~earlier["agent"].map(is_wanted)], *one_pass(is_wanted), *after_training(is_wanted)]
    trials = pd.concat(played).reindex(columns=reference.COLUMNS)
    trials = trials.sort_values(["suite", "env", "train_steps", "agent", "trial"], na_position="first")
    trials.to_csv(reference.FILE, index=False, float_format="%.10g", lineterminator="\n")


if __name__ == "__main__":
    main()
