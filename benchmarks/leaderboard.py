"""AdaSigUCB's targets, the leaderboard of all built-in agents, and the ablation, as Markdown tables.

    python -m benchmarks.leaderboard [targets] [leaderboard] [ablation] [limits] [figure]

Tasks on real files need SIGBANDIT_REAL_DATA (see docs/data.md). Trials are kept in results/leaderboard.
"""

import os
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.variations import ABLATIONS, OTHER_UNITS
from sigbandit import Results, compare
from sigbandit.reporting import figures, style
from sigbandit.reporting.formats import to_markdown
from sigbandit.reporting.metrics import bootstrap_interval
from sigbandit.reporting.tables import number, with_interval
from sigbandit_agents import AGENTS
from sigbandit_envs.data.sleep_files import nights_on_disk

OURS, PAPERS, INTERCEPT = "adasigucb", "dissigucb", "dislinucb:intercept=True"
SB3 = [name for name in AGENTS if name.startswith("sb3")]
TUNED = [*(name for name in AGENTS if name not in SB3), INTERCEPT]
SB3_TRIALS = 10  # they are slow, and are not tuned for the same reason
ABLATION_TRIALS = 50  # of the diffusion tasks
OUT = Path("results/leaderboard")


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    env: str
    target: float | None = None  # the most that our regret may be, as a multiple of DisSigUCB's
    trials: int = 20
    tune: bool = True
    arguments: dict[str, Any] = field(default_factory=dict)
    nights: tuple[tuple[int, int], ...] | None = None

    def run(self, agents: Any, trials: int | None = None, tune: bool | None = None, **arguments: Any) -> Results:
        return compare(
            self.env,
            agents,
            self.arguments | arguments,
            1 if self.nights else trials or self.trials,
            tune=self.tune if tune is None else tune,
            out=OUT / "".join(filter(str.isalnum, self.name)),
            nights=self.nights and self.nights[: trials or None],
            jobs=-1,
            progress=True,
        )


DIFFUSIONS = [
    Task(f"{process} {reward.lower()}, simulated", f"{process}{reward}-v0", 0.6, 200, tune=False)
    for reward in ("Extremes", "Linear")
    for process in ("Brownian", "GBM", "OU")
]
PATH_TASKS = [
    Task(f"{name}, simulated", f"{name}-v0", trials=200) for name in ("LevyArea", "RealizedVolatility", "Drawdown")
]


@cache
def tasks() -> tuple[list[Task], list[Task]]:
    """The tasks of the targets, and those on the dates that development did not use."""
    simulated = [*DIFFUSIONS, *PATH_TASKS, Task("Sleep, simulated", "SleepEDFSim-v0")]
    if not os.environ.get("SIGBANDIT_REAL_DATA"):
        print("SIGBANDIT_REAL_DATA is not set, so the tasks on real files are left out.\n")
        return simulated, []
    data = Path(os.environ["SIGBANDIT_REAL_DATA"])
    visits = {
        "path": data / "nyc/ili_2016-2020.xlsx",
        "syndrome": "Influenza-like illness (ILI)",
        "start": "2016-01-01",
    }
    lab = {"path": data / "intel/ten_minute_means.txt.gz", "start": "2004-03-01 00:00"}
    late_lab = lab | {"start": "2004-03-05 00:00", "eval_hours": 96}
    folder = data / "sleep/hypnograms"
    nights = tuple(nights_on_disk(folder, need_signal=False)[24:])  # development used some of the first 24
    real = [
        Task("Newsvendor, real ILI", "NYCNewsvendor-v0", 0.35, arguments=visits),
        Task("Intel mean, real 10-minute file", "IntelLabMean-v0", 0.6, arguments=lab),
        Task("Intel max, real 10-minute file", "IntelLabMax-v0", 0.75, arguments=lab),
    ]
    held_out = [
        Task(
            "Newsvendor, real ILI from 2018-07",
            "NYCNewsvendor-v0",
            arguments=visits | {"start": "2018-01-01"},
        ),
        Task("Intel mean, real, from 03-06", "IntelLabMean-v0", arguments=late_lab),
        Task("Intel max, real, from 03-06", "IntelLabMax-v0", arguments=late_lab),
    ]
    sleep = Task("Sleep, simulated under real hypnograms", "SleepEDFSim-v0", arguments={"path": folder}, nights=nights)
    return [*real, *simulated, sleep], held_out


def finals(results: Results) -> pd.DataFrame:
    """Final regret: a row per trial, a column per agent."""
    return results.trials.pivot(index="trial", columns="agent", values="regret")


def mean_with_interval(values: pd.Series) -> str:
    return with_interval(values.mean(), *bootstrap_interval(values.to_numpy()))


@cache
def contest(task: Task) -> pd.DataFrame:
    return finals(task.run(TUNED)).join(finals(task.run(SB3, SB3_TRIALS, tune=False)))


def targets() -> pd.DataFrame:
    def row(name: str, ours: pd.Series, rival: str, theirs: pd.Series, target: str, met: bool | None) -> dict[str, str]:
        return {
            "task, data": name,
            "AdaSigUCB": mean_with_interval(ours),
            "against": f"{rival} {number(theirs.mean())}",
            "ratio": f"{ours.mean() / theirs.mean():.2f}",
            "target": target,
            "met": {True: "yes", False: "NO", None: ""}[met],
        }

    rows, (main, held_out) = [], tasks()
    for task in main:
        regret = contest(task)
        ours = regret[OURS]
        if task.target:
            met = ours.mean() <= task.target * regret[PAPERS].mean()
            rows.append(row(task.name, ours, PAPERS, regret[PAPERS], f"≤ {task.target}", met))
        elif task in PATH_TASKS:
            rival = regret.drop(columns=OURS).mean().idxmin()
            low, _ = bootstrap_interval((ours - regret[rival]).dropna().to_numpy())
            rows.append(row(task.name, ours, f"the best other, {rival}", regret[rival], "≤ 1, or tied", low <= 0))
        else:
            rows += [
                row(task.name, ours, a, regret[a], "< 1", ours.mean() < regret[a].mean()) for a in ("win-stay", PAPERS)
            ]
        if task is DIFFUSIONS[-1]:
            total = sum(contest(diffusion) for diffusion in DIFFUSIONS)
            met = total[OURS].mean() <= 1.25 * total[INTERCEPT].mean()
            rows.append(row("those six, summed", total[OURS], INTERCEPT, total[INTERCEPT], "≤ 1.25", met))
    for task in held_out:
        regret = finals(task.run([OURS, PAPERS]))
        rows.append(row(task.name, regret[OURS], PAPERS, regret[PAPERS], "", None))
    return pd.DataFrame(rows)


def by_task(columns: dict[str, dict[str, str]], first: str) -> list[pd.DataFrame]:
    """Split into tables narrow enough to read."""
    table = pd.DataFrame(columns)
    groups = [[task.name for task in group] for group in (DIFFUSIONS[:3], DIFFUSIONS[3:], PATH_TASKS)]
    others = [name for name in table if not any(name in group for group in groups)]
    return [table[names].fillna("").rename_axis(first).reset_index() for names in (others, *groups)]


def leaderboard() -> list[pd.DataFrame]:
    columns = {t.name: {a: mean_with_interval(contest(t)[a].dropna()) for a in (*TUNED, *SB3)} for t in tasks()[0]}
    return by_task(columns, "agent")


def ablation() -> pd.DataFrame:
    """Regret as a multiple of the whole agent's. A dagger marks a paired interval that excludes no change."""
    rows = []
    for task in (task for task in tasks()[0] if not task.nights):
        regret = finals(task.run({OURS: OURS, **ABLATIONS, **OTHER_UNITS}, min(task.trials, ABLATION_TRIALS)))
        row = {"task, data": task.name}
        for name in (*ABLATIONS, *OTHER_UNITS):
            low, high = bootstrap_interval((regret[name] - regret[OURS]).to_numpy())
            row[name] = f"{regret[name].mean() / regret[OURS].mean():.2f}{'†' if low * high > 0 else ''}"
        rows.append(row)
    return pd.DataFrame(rows)


def limits() -> pd.DataFrame:
    """Long and noisy runs, where a bounded memory costs."""
    task, agents, rows = (
        Task("long", "OUExtremes-v0", tune=False),
        [OURS, f"{OURS}:memory=400", PAPERS, INTERCEPT],
        [],
    )
    for noise in (0.0, 1.0):
        regret = finals(task.run(agents, 6, horizon=3000, noise_std=noise))
        rows.append(
            {
                "simulated OU extremes, 3,000 rounds": f"noise_std={noise:g}",
                **{a: mean_with_interval(regret[a]) for a in agents},
            }
        )
    return pd.DataFrame(rows)


def figure() -> list[pd.DataFrame]:
    """The README's figure."""
    agents = [OURS, PAPERS, INTERCEPT, "kernelucb", "win-stay", "random"]
    envs = ["RealizedVolatility-v0", "NYCNewsvendorSim-v0", "SleepEDFSim-v0"]
    results = compare(envs, agents, trials=20, tune=True, out=OUT / "figure", jobs=-1, progress=True)
    Path("docs/regret.png").write_bytes(style.png(figures.regret_figure(results)))
    return []


def main() -> None:
    parts = {part.__name__: part for part in (targets, leaderboard, ablation, limits, figure)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        tables = parts[name]()
        print(
            f"## {name}\n",
            *map(to_markdown, tables if isinstance(tables, list) else [tables]),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
