"""Every agent on every group of tasks."""

from pathlib import Path

import pandas as pd

from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.tasks import Group, named
from sigbandit import Results, compare
from sigbandit.reporting import style
from sigbandit.reporting.formats import Table
from sigbandit.reporting.suites import suites_of
from sigbandit.reporting.tables import number, with_interval
from sigbandit.running.tuning import candidates
from sigbandit_agents import AGENTS

LINEAR = "dislinucb:intercept=True"
SB3 = named(*(name for name in AGENTS if name.startswith("sb3")))
NEURAL = ("neural-linear", "neuralucb")  # too slow for every table; they have published trials
OTHERS = named(*(name for name in AGENTS if name not in {*SB3, *NEURAL, *tasks.FOR_CHANGES, "forecastucb"}), LINEAR)
TUNABLE = tuple(name for name in OTHERS if AGENTS[name.partition(":")[0]].grid)
WHOLE_WINDOW = ("rocketucb", "windowucb", "sigkernelucb")
FEW = 3  # trials, where all the agents would take too long
HEADLINE = ["pathucb", "rocketucb", "rocketucb, tuned", "adasigucb", "dissigucb, tuned", "win-stay"]


def unseen() -> list[Table]:
    """Archive sets on which no model was chosen."""
    agents = named("pathucb", "rocketucb", "windowucb", "dissigucb", "win-stay")
    (view,) = suites_of(tasks.unseen().play(agents))
    return [view.overview(), Table(view.regrets.map(number).rename_axis(index="set", columns=None).reset_index())]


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
        rounds = results.trials.groupby("env", sort=False)["rounds"].first()
        by_task.append(view.regrets.reindex(columns=HEADLINE).map(number).assign(rounds=rounds.astype(str)))
    return [
        Table(pd.DataFrame(overviews).reindex(overviews["archive"].index).fillna("").reset_index()),
        Table(pd.concat(by_task).rename_axis(index="task", columns=None).reset_index()),
    ]


def published() -> list[Table]:
    """The published trials of the suites whose baseline is RocketUCB, and whose tasks have no wrappers."""
    groups = tasks.reporting("archive"), tasks.unseen(), tasks.reporting("ecg")
    views = {group.suite.name: next(suites_of(compare(group.suite, "random", reference=True))) for group in groups}
    ratios = pd.DataFrame(
        {name: view.overview().cells.set_index("agent")["regret ratio (95%)"] for name, view in views.items()}
    )
    on_archive = views["archive"]
    Path("docs/ranks.png").write_bytes(style.png(on_archive.diagram(style.agent_styles(on_archive.regrets))))
    ratios = ratios.reindex(views["archive"].overview().cells["agent"]).fillna("")
    return [Table(ratios.rename(index=lambda name: name.removesuffix(" (published)")).reset_index())]


def regret_cells(results: Results, with_intervals: bool) -> pd.DataFrame:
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
    cells = pd.concat(
        [regret_cells(results, with_intervals=True), regret_cells(group.play(SB3, trials=FEW), with_intervals=True)]
    )
    cells.loc[hindsight.index] += "; " + hindsight.map(number)
    cells.loc["the best fixed action"] = results.trials.groupby("env")["best_fixed_regret"].mean().map(number)
    return [Table(cells.reset_index())]


def simulations() -> list[Table]:
    """The baselines that see the mean or the signature are tuned, except on the paper's six tasks."""
    light, parts = tuple(name for name in TUNABLE if name not in WHOLE_WINDOW), []
    for group, tuned in ((tasks.diffusions(), ()), (tasks.paths(), light), (tasks.sleep(), light)):
        played = group.play(OTHERS, tuned), group.play(SB3, trials=FEW)
        parts.append(pd.concat(regret_cells(results, with_intervals=False) for results in played))
    return [Table(pd.concat(parts, axis=1).rename(columns=lambda env: env.removesuffix("-v0")).reset_index())]
