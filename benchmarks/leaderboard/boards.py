"""Every agent on every group of tasks, and PathUCB's ablation."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.hard_cases import NoisyActions
from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.targets import LINEAR, last_weeks_demand
from benchmarks.leaderboard.tasks import Group, named
from benchmarks.variations import ABLATIONS
from sigbandit import Results
from sigbandit.reporting import figures, style
from sigbandit.reporting.formats import Table
from sigbandit.reporting.suites import suites_of
from sigbandit.reporting.tables import number, with_interval
from sigbandit.running.tuning import candidates
from sigbandit_agents import AGENTS

SB3 = named(*(name for name in AGENTS if name.startswith("sb3")))
OTHERS = named(*(name for name in AGENTS if name not in SB3), LINEAR)
TUNABLE = tuple(name for name in OTHERS if AGENTS[name.partition(":")[0]].grid)
WHOLE_WINDOW = ("rocketucb", "windowucb", "sigkernelucb")
FEW = 3  # trials, where all the agents would take too long
HEADLINE = ["pathucb", "rocketucb", "rocketucb, tuned", "adasigucb", "dissigucb, tuned", "win-stay"]


def suites() -> list[Table]:
    """The real paths: every agent with its defaults, and two of them tuned as well."""
    tuned, overviews, by_task = {f"{name}, tuned": name for name in ("rocketucb", "dissigucb")}, {}, []
    for group in (tasks.reporting("archive"), tasks.reporting("ecg"), tasks.streams()):
        extra = {} if group is tasks.streams() else tuned  # the streams have no tune split
        results = group.play(OTHERS | SB3 | extra, tuple(extra), FEW)
        results.report(tasks.OUT / group.suite.name)
        (view,) = suites_of(results)
        cells = view.overview().cells.set_index("agent")
        overviews[group.suite.name] = cells["regret ratio (95%)"]
        if group.suite.name == "archive":
            overviews |= {"sets won": cells["tasks won"], "mean rank": cells["mean rank"]}
            Path("docs/ranks.png").write_bytes(style.png(view.diagram(figures.styles_of(results))))
        rounds = results.trials.groupby("env", sort=False)["rounds"].first()
        by_task.append(view.regrets.reindex(columns=HEADLINE).map(number).assign(rounds=rounds.astype(str)))
    return [
        Table(pd.DataFrame(overviews).reindex(overviews["archive"].index).fillna("").reset_index()),
        Table(pd.concat(by_task).rename_axis(index="task", columns=None).reset_index()),
    ]


def _cells(results: Results, with_intervals: bool) -> pd.DataFrame:
    summary = results.summary()
    summary["cell"] = [
        with_interval(row.mean_regret, row.mean_low, row.mean_high) if with_intervals else number(row.mean_regret)
        for row in summary.itertuples()
    ]
    return summary.pivot_table("cell", "agent", "env", aggfunc="first", sort=False).rename_axis(columns=None)


def _best_in_hindsight(group: Group) -> pd.DataFrame:
    """Each baseline's grid point with the least regret over a few trials, which also chose it."""
    points = {
        f"{name}{',' if ':' in name else ':'}{','.join(f'{key}={value}' for key, value in point.items())}": name
        for name in TUNABLE
        for point in candidates(AGENTS[name.partition(":")[0]].grid, 27, 0)
    }
    regrets, _ = Group(group.suite, FEW).play(named(*points)).mean_regrets()
    return regrets.T.groupby(points).min()


def applications() -> list[Table]:
    """The paper's real tasks. After a baseline's semicolon: its best grid point in hindsight."""
    group = tasks.applications()
    hindsight, results = _best_in_hindsight(group), group.play(OTHERS, TUNABLE)
    cells = pd.concat([_cells(results, with_intervals=True), _cells(group.play(SB3, trials=FEW), with_intervals=True)])
    cells.loc[hindsight.index] += "; " + hindsight.map(number)
    cells.loc["the best fixed action"] = results.trials.groupby("env")["best_fixed_regret"].mean().map(number)
    cells.loc["last week's demand"] = ["", "", number(last_weeks_demand())]
    return [Table(cells.reset_index())]


def simulations() -> list[Table]:
    """The baselines that see the mean or the signature are tuned, but on the paper's six tasks."""
    light, parts = tuple(name for name in TUNABLE if name not in WHOLE_WINDOW), []
    for group, tuned in ((tasks.diffusions(), ()), (tasks.paths(), light), (tasks.sleep(), light)):
        played = group.play(OTHERS, tuned), group.play(SB3, trials=FEW)
        parts.append(pd.concat(_cells(results, with_intervals=False) for results in played))
    return [Table(pd.concat(parts, axis=1).rename(columns=lambda env: env.removesuffix("-v0")).reset_index())]


def ablation() -> list[Table]:
    """Regret without a part, as a multiple of the whole agent's: a geometric mean over each group's tasks."""
    groups = {
        "archive": (tasks.reporting("archive"), 2),
        "ecg": (tasks.reporting("ecg"), 1),
        "streams": (tasks.streams(), 1),
        "Intel, ILI": (tasks.applications(), 4),
        "paths, simulated": (tasks.paths(), 10),
    }
    columns = {}
    for name, (group, trials) in groups.items():
        regrets, _ = group.play(named("pathucb") | ABLATIONS, trials=trials).mean_regrets()
        columns[name] = np.exp(np.log(regrets[list(ABLATIONS)].div(regrets["pathucb"], axis=0)).mean())
    return [Table(pd.DataFrame(columns).map("{:.2f}".format).rename_axis("without").reset_index()), _special_parts()]


def _special_parts() -> Table:
    """Parts that serve one kind of task, each with enough trials of that kind to tell."""
    checks = (
        ("relative", Group(tasks.own_suite("staffing", {"Newsvendor, simulated": ("NYCNewsvendorSim-v0", {})}), 40)),
        ("relative", tasks.ili(40)),
        ("neglect", Group(tasks.own_suite("noisy", {"ten noisy actions, simulated": (NoisyActions, {})}), 80)),
    )
    rows = []
    for part, group in checks:
        cells = _cells(group.play(named("pathucb") | {part: ABLATIONS[part]}), with_intervals=True)
        rows.append([part, *cells.columns, str(group.trials), *cells.loc[["pathucb", part]].squeeze()])
    return Table(pd.DataFrame(rows, columns=["part", "task", "trials", "with it", "without it"]))
