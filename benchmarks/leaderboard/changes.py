"""What PathUCB's test for a change gains and costs, and how it fares with many classes."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from gymnasium.spaces import Box, Discrete
from joblib import Parallel, delayed

from benchmarks import series
from benchmarks.hard_cases import CASES
from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.tasks import Group
from benchmarks.speed.timing import duration, seconds
from benchmarks.variations import path_ucb
from sigbandit.reporting.formats import Table
from sigbandit.running.env_specs import Task
from sigbandit.running.named_wrappers import named_wrappers
from sigbandit.running.playing import one_thread, play, quiet_reset
from sigbandit.running.trials import seeds
from sigbandit_agents import PathUCB
from sigbandit_agents.models.path_model import FEW_ROWS
from sigbandit_envs.errors import DataWarning

PLAIN = path_ucb(alarm_thresholds=None, guards_wins=False)  # it decides as release 0.3.0 does
TRIALS = 3
ROUND_COLUMNS = ["pathucb", "plain", "ratio"]


def changes() -> list[Table]:
    """Errors after a change point, and false alarms without one. Ratios are to PathUCB without the test."""
    return [_after_a_change(), _false_alarms()]


def _after_a_change() -> Table:
    rows, wrappers = [], named_wrappers(["ChangePoint"])
    for group in (tasks.reporting("archive"), tasks.unseen()):
        changed = tuple(replace(task, wrappers=wrappers) for task in group.suite.tasks)
        suite = replace(group.suite, name=f"{group.suite.name}-changed", tasks=changed)
        summary = Group(suite, TRIALS).play({"pathucb": "pathucb", "plain": PLAIN}).summary()
        errors = summary.pivot_table("regret_after_change", "env", "agent")
        ratios = errors["pathucb"] / errors["plain"]
        rows.append([group.suite.name, *(f"{x:.2f}" for x in (_geometric_mean(ratios), ratios.min(), ratios.max()))])
    return Table(pd.DataFrame(rows, columns=["sets", "errors after the change", "best set", "worst set"]))


def _false_alarms() -> Table:
    rows = []
    for name, group in _unchanged_groups().items():
        jobs = [(task, trial) for task in group.suite.tasks for trial in range(group.trials)]
        played = Parallel(-1)(delayed(_with_and_without)(*job) for job in jobs)
        trials = pd.DataFrame(played, [task.name for task, _ in jobs], ["rounds", "alarms", "regret", "plain"])
        by_task = trials.groupby(level=0).sum()
        ratios = (by_task["regret"] / by_task["plain"]).fillna(1)
        counts = (f"{count:,}" for count in (len(trials), by_task["rounds"].sum(), by_task["alarms"].sum()))
        rows.append([name, *counts, f"{_geometric_mean(ratios):.2f}", f"{ratios.max():.2f}"])
    return Table(pd.DataFrame(rows, columns=["tasks", "trials", "rounds", "alarms", "regret", "on the worst task"]))


def _unchanged_groups() -> dict[str, Group]:
    def own(given: dict, trials: int) -> Group:
        return Group(tasks.own_suite("unchanged", given), trials)

    real = tasks.reporting("archive"), tasks.unseen(), tasks.reporting("ecg"), tasks.streams()
    decisions = {name: task for kind in series.reporting(tasks.data_folder()).values() for name, task in kind.items()}
    return {group.suite.name: Group(group.suite, TRIALS) for group in real} | {
        "Intel and ILI": tasks.applications(),
        "decisions on a series": own(decisions, 2),
        "Intel, simulated": own({name: (name, {}) for name in ("IntelLabMeanSim-v0", "IntelLabMaxSim-v0")}, 20),
        "diffusions, simulated": tasks.diffusions(),
        "paths, simulated": tasks.paths(),
        "sleep, simulated": tasks.sleep(),
        "hard cases, simulated": own({name: (case.make, {}) for name, case in CASES.items()}, 10),
    }


def _with_and_without(task: Task, trial: int) -> tuple[int, int, float, float]:
    """The rounds, the alarms and both regrets, on the runner's episode of that number."""
    env_seed, agent_seed = seeds(0, trial)
    with warnings.catch_warnings(action="ignore", category=DataWarning), task.make() as env, one_thread():
        quiet_reset(env, env_seed)
        spaces, positions = (env.observation_space, env.action_space), env.get_wrapper_attr("action_features")
        agent, plain = (make(*spaces, seed=agent_seed, action_features=positions) for make in (PathUCB, PLAIN))
        regrets = play(env, agent, env_seed).columns["regret"]
        may_differ = agent.alarms or agent.memory < min(FEW_ROWS * agent.n_actions, len(regrets))
        plain_regrets = play(env, plain, env_seed).columns["regret"] if may_differ else regrets
    return len(regrets), agent.alarms, regrets.sum(), plain_regrets.sum()


def round_time() -> list[Table]:
    """With and without the test, on simulated windows of an ECG's size. The two alternate, and the best turn counts."""
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=1500)
    windows = (rng.normal(size=(len(labels), 468, 2)) + 0.3 * labels[:, None, None]).astype(np.float32)

    def play_all(make: Callable[..., PathUCB]) -> None:
        agent = make(Box(-np.inf, np.inf, (468, 2)), Discrete(4), seed=0)
        for window, label in zip(windows, labels, strict=True):
            action = agent.act(window)
            agent.update(window, action, float(action == label))

    with one_thread():
        turns = [[seconds(partial(play_all, make)) for make in (PathUCB, PLAIN)] for _ in range(5)]
    ours, plain = np.min(turns, axis=0) / len(labels)
    return [Table(pd.DataFrame([[duration(ours), duration(plain), f"{ours / plain:.2f}"]], columns=ROUND_COLUMNS))]


def many_classes() -> list[Table]:
    """Wins in each block of 2,000 rounds. A class is a simulated template of 32 points, with a little noise."""
    cases = [(classes, name) for classes in (100, 200) for name in ("pathucb", "plain")]
    blocks = Parallel(-1)(delayed(_wins)(classes, name == "plain") for classes, name in cases)
    rows = [[str(classes), name, *map(str, wins)] for (classes, name), wins in zip(cases, blocks, strict=True)]
    return [Table(pd.DataFrame(rows, columns=["classes", "agent", *(str(block + 1) for block in range(10))]))]


def _wins(classes: int, is_plain: bool) -> np.ndarray:
    rng, wins = np.random.default_rng(0), []
    templates = rng.normal(size=(classes, 32, 1))
    agent = (PLAIN if is_plain else PathUCB)(Box(-np.inf, np.inf, (32, 1)), Discrete(classes), seed=0)
    for label in rng.integers(classes, size=20_000):
        window = templates[label] + 0.1 * rng.normal(size=(32, 1))
        action = agent.act(window)
        agent.update(window, action, float(action == label))
        wins.append(action == label)
    return np.reshape(wins, (-1, 2000)).sum(axis=1)


def _geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean()))
