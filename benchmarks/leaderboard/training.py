"""Accuracy on the archive sets' TEST files, after training on their TRAIN files."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.leaderboard import tasks
from sigbandit import OwnLoop, Results, compare
from sigbandit.reporting.formats import Table
from sigbandit.reporting.report import mean_curves
from sigbandit.running.env_specs import Task
from sigbandit.running.stable_baselines import learn_with

STEPS, TRIALS, COPIES = (1000, 3000, 10_000), 3, 8
DQN_SETTINGS: dict[str, Any] = {
    "gamma": 0.0,
    "learning_rate": 0.002,
    "batch_size": 64,
    "train_freq": 1,  # one update for a step of all the copies
    "buffer_size": STEPS[-1],
}
EXPLORATION: dict[str, Any] = {"exploration_fraction": 0.5, "exploration_final_eps": 0.1}
PUBLISHED = ("pathucb", "rocketucb", "ppo-conv", "dqn-conv")
CEILING = "ridge, all labels"


def networks() -> dict[str, OwnLoop]:
    """PPO and DQN, on the example's convolutions."""
    from stable_baselines3 import DQN, PPO

    from examples.sb3_train_and_test import NETWORK, PPO_SETTINGS, ROLLOUT, Convolutions

    ppo = partial(learn_with, PPO, n_steps=ROLLOUT // COPIES, **PPO_SETTINGS)
    dqn = partial(learn_with, DQN, **DQN_SETTINGS, **EXPLORATION)
    return {
        "ppo-conv": OwnLoop(partial(ppo, policy_kwargs=NETWORK)),
        "dqn-conv": OwnLoop(partial(dqn, policy_kwargs={"features_extractor_class": Convolutions})),
    }


def ceiling(task: Task) -> float:
    """The test accuracy of aeon's MiniRocket with a ridge classifier, which is told every training label."""
    from aeon.classification.convolution_based import MiniRocketClassifier

    model = MiniRocketClassifier(random_state=0).fit(*_cases(task, "train"))
    return float(model.score(*_cases(task, "test")))


def _cases(task: Task, split: str) -> tuple[np.ndarray, np.ndarray]:
    """Every case of a split, as (cases, channels, points), and its label."""
    with task.make(split=split) as env:
        window, windows, labels, done = env.reset(seed=0)[0], [], [], False
        while not done:
            windows.append(window.T)
            window, _, _, done, info = env.step(0)
            labels.append(info["optimal_action"])
    return np.array(windows), np.array(labels)


def trained(names: Iterable[str], steps: Sequence[int] = STEPS) -> Results:
    """The networks or the built-in agents of these names, on the suite `archive`."""
    known, suite = networks(), tasks.reporting("archive").suite
    agents, options = {name: known.get(name, name) for name in names}, {"jobs": -1, "progress": True, "resume": True}
    return compare(
        suite, agents, trials=TRIALS, out=tasks.OUT / "training", train_steps=steps, n_envs=COPIES, **options
    )


def training() -> list[Table]:
    """Mean accuracy over the trials. The networks' settings were chosen on three development sets."""
    curves = mean_curves(trained(PUBLISHED))
    results = trained(["pathucb", "rocketucb", "dissigucb", *networks()], STEPS[-1:])
    accuracy = results.summary().pivot_table("accuracy", "env", "agent", sort=False)
    accuracy[CEILING] = [ceiling(task) for task in tasks.reporting("archive").suite.tasks]
    accuracy.loc["mean"] = accuracy.mean()
    cells = accuracy.map("{:.1%}".format).rename_axis(index="task", columns=None).reset_index()
    table = Table(cells, f"Test accuracy after {STEPS[-1]:,} training steps; mean of {TRIALS} trials")
    return [table, curves.table()] if curves else [table]
