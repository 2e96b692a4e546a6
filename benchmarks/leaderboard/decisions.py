"""Decisions on real series: the agents beside the rules."""

import warnings

import pandas as pd

from benchmarks import series
from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.tasks import Group, named
from sigbandit import Results
from sigbandit.reporting.formats import Table
from sigbandit.running.rules import RULES
from sigbandit_envs import DataWarning

TRIALS = 2
AGENTS = named("forecastucb", "pathucb") | {"dissigucb": "dissigucb:depth=2"}  # at depth 3, 24 channels do not fit


def shares_of_random(results: Results) -> pd.DataFrame:
    """A row per task, and a column per agent."""
    regrets, random_regrets = results.mean_regrets()
    return regrets.div(random_regrets, axis=0)


def over_best_rule(shares: pd.DataFrame) -> pd.Series:
    """Each agent's mean share, over the mean share of each task's best rule."""
    return shares.mean() / shares.filter(like="rule-").min(axis=1).mean()


def decisions() -> list[Table]:
    warnings.simplefilter("ignore", DataWarning)  # of missing values, which these series have
    shares = {
        kind: shares_of_random(Group(tasks.own_suite(kind, of_kind), TRIALS).play(AGENTS | named(*RULES)))
        for kind, of_kind in series.reporting(tasks.data_folder()).items()
    }
    shares["ILI"] = shares_of_random(tasks.ili(20).play(AGENTS | named("rule-last")))
    overall = pd.DataFrame({f"{kind} ({len(table)})": over_best_rule(table) for kind, table in shares.items()})
    by_task = pd.concat(shares.values()).rename_axis(index="task", columns=None)
    return [
        Table(overall.loc[list(by_task)].map("{:.2f}".format).replace("nan", "").rename_axis("agent").reset_index()),
        Table(by_task.map("{:.3f}".format).replace("nan", "").reset_index()),
    ]
