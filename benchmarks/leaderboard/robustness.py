"""PathUCB on the tasks that are built to break an adaptive agent, and what each of its parts earns."""

import numpy as np
import pandas as pd

from benchmarks.hard_cases import CASES, NoisyActions, with_forced_round
from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.boards import LINEAR, regret_cells
from benchmarks.leaderboard.tasks import Group, named
from benchmarks.variations import ABLATIONS, SPECIAL_PARTS
from sigbandit.reporting.formats import Table

LINEAR_SETTINGS = {"rare clicks": ",exploration=0.3"}


def hard_cases() -> list[Table]:
    """Mean regret over 10 trials, from each case's `late` round on."""
    rows = {}
    for name, case in CASES.items():
        agents = named("pathucb", "adasigucb", "random") | {"LinUCB": LINEAR + LINEAR_SETTINGS.get(name, "")}
        if case.forced:
            agents = {label: with_forced_round(label) for label in ("pathucb", "adasigucb", "random")}
        results = Group(tasks.own_suite("hard", {name: (case.make, {})}), 10).play(agents)
        rows[name] = {a: np.mean([r[case.late :].sum() for r in results.by_trial(name, a, "regret")]) for a in agents}
    return [Table(pd.DataFrame(rows).T.map("{:.1f}".format).replace("nan", "").rename_axis("case").reset_index())]


def ablation() -> list[Table]:
    """Regret without a part, as a multiple of the whole agent's: a geometric mean over each group's tasks."""
    groups = {
        "archive": (tasks.reporting("archive"), 1),
        "ecg": (tasks.reporting("ecg"), 1),
        "streams": (tasks.streams(), 1),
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
        ("relative kernel", "Newsvendor, simulated", "NYCNewsvendorSim-v0", 10),
        ("underplay bonus", "ten noisy actions, simulated", NoisyActions, 20),
    )
    rows = []
    for part, name, env, trials in checks:
        results = Group(tasks.own_suite("parts", {name: (env, {})}), trials).play(
            named("pathucb") | {part: SPECIAL_PARTS[part]}
        )
        rows.append([part, name, str(trials), *regret_cells(results, with_intervals=True).loc[["pathucb", part], name]])
    return Table(pd.DataFrame(rows, columns=["part", "task", "trials", "with it", "without it"]))
