"""Decisions on real series: the agents beside the rules."""

import warnings

import pandas as pd

from benchmarks import series
from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.tasks import Group, named
from sigbandit import Results, compare
from sigbandit.reporting.formats import Table
from sigbandit.reporting.suites import suites_of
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


def forecasters() -> list[Table]:
    """The published trials of the suites `decisions` and `censored`; and ForecastUCB against the outside baselines."""
    warnings.simplefilter("ignore", DataWarning)
    results = [compare(tasks.on_series(name).suite, "random", reference=True) for name in ("decisions", "censored")]
    views = [next(suites_of(each)) for each in results]
    rows = []
    for rival in ("chronos-2", "lightgbm"):
        ours = results[0].suite_summary(rival).set_index("agent").loc["forecastucb"]
        rows.append([rival, f"{ours.ratio:.2f} ({ours.ratio_low:.2f} to {ours.ratio_high:.2f})", f"{ours.wins} of 12"])
    against = pd.DataFrame(rows, columns=["against", "ForecastUCB's regret ratio (95%)", "tasks won"])
    return [Table(views[0].overview().cells), Table(against), Table(views[1].overview().cells)]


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
