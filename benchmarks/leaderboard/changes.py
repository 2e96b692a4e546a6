"""What PathUCB's test for a change gains and costs, and how it fares with many classes."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from gymnasium.spaces import Box, Discrete
from joblib import Parallel, delayed

from benchmarks import series
from benchmarks.hard_cases import CASES
from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.conditions import with_interval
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

PLAIN = path_ucb(alarm_thresholds=None, guards_wins=False)
ANSWERS: dict[str, dict] = {
    "pathucb": {},
    "every alarm is a change": {"outlasts_outages": False},
    "no test": {"alarm_thresholds": None},
}
OUTAGE, AFTER_OUTAGE = 25, 150  # rounds
TRIALS = 3
ROUND_COLUMNS = ["pathucb", "plain", "ratio"]


def changes() -> list[Table]:
    """Errors after a change or an outage halfway, with each way to answer an alarm. Ratios are of 1 + errors."""
    errors = 1 + pd.DataFrame(Parallel(-1)(map(delayed(_errors_after), tasks.reporting("archive").suite.tasks)))
    rows = []
    for name in ANSWERS:
        after_change = errors[f"change, {name}"] / errors["change, every alarm is a change"]
        after_outage = errors[f"outage, {name}"] / errors["neither"]
        rows.append([name, with_interval(after_change), with_interval(after_outage)])
    return [Table(pd.DataFrame(rows, columns=["agent", "after a change", "after an outage"]))]


def _errors_after(task: Task) -> dict[str, float]:
    """In one trial, an agent plays the first half, and copies of it play on."""
    env_seed, agent_seed = seeds(0, 0)
    windows, plain = _rounds(task, env_seed)
    changed = _rounds(replace(task, wrappers=named_wrappers("ChangePoint")), env_seed)[1]
    interrupted = _rounds(replace(task, wrappers=named_wrappers(f"Outage:rounds={OUTAGE}")), env_seed)[1]
    half = len(windows) // 2
    agent = PathUCB(Box(-np.inf, np.inf, windows.shape[1:]), Discrete(plain.shape[1]), seed=agent_seed)
    _regrets(agent, windows[:half], plain[:half])

    def playing_on(rewards: np.ndarray, rounds: int | None, constants: dict) -> np.ndarray:
        copy = deepcopy(agent)
        vars(copy).update(constants)
        return _regrets(copy, windows[half:][:rounds], rewards[half:][:rounds])

    errors = {"neither": playing_on(plain, OUTAGE + AFTER_OUTAGE, {})[OUTAGE:].sum()}
    for name, constants in ANSWERS.items():
        errors[f"change, {name}"] = playing_on(changed, None, constants).sum()
        errors[f"outage, {name}"] = playing_on(interrupted, OUTAGE + AFTER_OUTAGE, constants)[OUTAGE:].sum()
    return errors


def _rounds(task: Task, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each round's window, and every action's reward."""
    with task.make() as env:
        first, _ = env.reset(seed=seed)
        steps = [env.step(0) for _ in range(env.get_wrapper_attr("horizon"))]
    windows = [first, *(window for window, *_ in steps[:-1])]
    return np.array(windows), np.array([info["expected_rewards"] for *_, info in steps])


def _regrets(agent: PathUCB, windows: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    regrets = []
    with one_thread():
        for window, row in zip(windows, rewards, strict=True):
            action = agent.act(window)
            agent.update(window, action, float(row[action]))
            regrets.append(row.max() - row[action])
    return np.array(regrets)


def false_alarms() -> list[Table]:
    """Alarms on tasks without a change point. Ratios are to PathUCB without the test."""
    rows = []
    for name, group in _unchanged_groups().items():
        jobs = [(task, trial) for task in group.suite.tasks for trial in range(group.trials)]
        played = Parallel(-1)(delayed(_with_and_without)(*job) for job in jobs)
        trials = pd.DataFrame(played, [task.name for task, _ in jobs], ["rounds", "alarms", "regret", "plain"])
        by_task = trials.groupby(level=0).sum()
        ratios = (by_task["regret"] / by_task["plain"]).fillna(1)
        counts = (f"{count:,}" for count in (len(trials), by_task["rounds"].sum(), by_task["alarms"].sum()))
        rows.append([name, *counts, f"{_geometric_mean(ratios):.2f}", f"{ratios.max():.2f}"])
    return [Table(pd.DataFrame(rows, columns=["tasks", "trials", "rounds", "alarms", "regret", "on the worst task"]))]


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
        alarms = agent.alarms + agent.outages + agent.cause.is_open
        may_differ = alarms or agent.memory < min(FEW_ROWS * agent.n_actions, len(regrets))
        plain_regrets = play(env, plain, env_seed).columns["regret"] if may_differ else regrets
    return len(regrets), alarms, regrets.sum(), plain_regrets.sum()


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
