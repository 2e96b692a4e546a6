"""PathUCB's targets, each met or missed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks import hard_cases
from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.rules import InKelvin
from benchmarks.leaderboard.tasks import Group, named
from sigbandit.reporting.across_tasks import geometric_mean
from sigbandit.reporting.formats import Table
from sigbandit.reporting.tables import number

BLIND = ("random", "ucb1", "win-stay", "sample-greedy")
LINEAR = "dislinucb:intercept=True"
REFERENCES = {"rare clicks": f"{LINEAR},exploration=0.3", "200 channels": LINEAR, "long and noisy": LINEAR}
NEAR = 0.01  # of random's regret
CLOSE_RACE = 200  # trials; with 20, the seeds decide who leads on Intel mean

Row = tuple[str, str, str, str, bool]  # tasks, against, result, target, met


def _over_tasks(ratios: pd.Series) -> tuple[float, str]:
    mean, (low, high, _) = geometric_mean(ratios)
    return mean, f"{mean:.2f} ({low:.2f} to {high:.2f})"


def _versus(ours: float, theirs: float) -> str:
    return f"{ours / theirs:.2f}: {number(ours)} against {number(theirs)}"


def on_real_paths() -> Iterator[Row]:
    for name, label, target in (("archive", "12 archive sets", 0.85), ("ecg", "4 ECG records", 0.9)):
        regrets, _ = tasks.reporting(name).play(named("pathucb", "rocketucb")).mean_regrets()
        mean, text = _over_tasks(regrets["pathucb"] / regrets["rocketucb"])
        yield label, "rocketucb", text, f"≤ {target}", mean <= target
        if name == "archive":
            yield label, "rocketucb", text, "aim: ≤ 0.7", mean <= 0.7
    regrets, _ = tasks.streams().play(named("pathucb", "rocketucb", "win-stay")).mean_regrets()
    mean, text = _over_tasks(regrets["pathucb"] / regrets[["rocketucb", "win-stay"]].min(axis=1))
    yield "4 streams", "the better of win-stay and rocketucb", text, "≤ 1", mean <= 1


def on_applications() -> Iterator[Row]:
    group, tuned = tasks.applications(), {f"{name}, tuned": name for name in ("ucb1", "sample-greedy")}
    regrets, _ = group.play(named("pathucb", "adasigucb", *BLIND) | tuned, tuple(tuned), CLOSE_RACE).mean_regrets()
    for task in ("Intel mean", "Intel max"):
        ours, blind = regrets.loc[task, "pathucb"], regrets.loc[task, [*BLIND, *tuned]]
        yield task, f"the best blind agent, {blind.idxmin()}", _versus(ours, blind.min()), "< 1", ours < blind.min()
    ours, theirs = regrets.iloc[-1][["pathucb", "adasigucb"]]
    yield regrets.index[-1], "adasigucb", _versus(ours, theirs), "≤ 1", ours <= theirs
    rule = last_weeks_demand()
    yield regrets.index[-1], "last week's demand", _versus(ours, rule), "aim: ≤ 1", ours <= rule


def last_weeks_demand() -> float:
    return float(tasks.ili(1).play(named("rule-last")).trials["regret"].mean())


def on_simulations() -> Iterator[Row]:
    agents = named("pathucb", "adasigucb", "dissigucb") | {"shifted": InKelvin}
    groups = (tasks.diffusions(), ()), (tasks.paths(), ("dissigucb",)), (tasks.sleep(), ("dissigucb",))
    regrets = pd.concat(group.play(agents, tuned).mean_regrets()[0] for group, tuned in groups)
    ratios, shifted = regrets["pathucb"] / regrets["adasigucb"], regrets["shifted"] / regrets["dissigucb"]
    mean, text = _over_tasks(ratios)
    yield "9 diffusions and sleep, simulated", "adasigucb", text, "≤ 1.1", mean <= 1.1
    yield f"the worst of those, {ratios.idxmax()}", "adasigucb", f"{ratios.max():.2f}", "≤ 1.5", ratios.max() <= 1.5
    worst = f"those with 273 added; the worst, {shifted.idxmax()}"
    yield worst, "dissigucb, unshifted", f"{shifted.max():.2f}", "< 1", shifted.max() < 1


def on_hard_cases() -> Iterator[Row]:
    late = {}
    for name, case in hard_cases.CASES.items():
        agents = named("pathucb", "adasigucb", "random") | (
            {"reference": REFERENCES[name]} if name in REFERENCES else {}
        )
        if case.forced:
            agents |= {label: hard_cases.with_forced_round(label) for label in ("pathucb", "adasigucb")}
        results = Group(tasks.own_suite("hard", {name: (case.make, {})}), 3).play(agents)
        late[name] = {a: np.mean([r[case.late :].sum() for r in results.by_trial(name, a, "regret")]) for a in agents}
    clean = late.pop("clean")
    for name, regret in late.items():
        ours, result = regret["pathucb"], f"{regret['pathucb']:.1f} (adasigucb {regret['adasigucb']:.1f})"
        if "reference" in regret:
            against = f"LinUCB {regret['reference']:.1f}, random {number(regret['random'])}"
            met = ours <= max(1.5 * regret["reference"], regret["random"] / 10)
            yield f"{name}, simulated", against, result, "≤ 1.5 × LinUCB, or random ÷ 10", met
        else:
            bound = clean["pathucb"] + NEAR * clean["random"]
            yield f"{name}, simulated", f"the clean run {clean['pathucb']:.1f}", result, f"≤ {bound:.0f}", ours <= bound


def targets() -> list[Table]:
    parts = on_real_paths, on_applications, on_simulations, on_hard_cases
    rows = [[*cells, "yes" if met else "NO"] for part in parts for *cells, met in part()]
    return [Table(pd.DataFrame(rows, columns=["task", "against", "ours", "target", "met"]))]
