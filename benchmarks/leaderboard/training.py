"""Accuracy on the archive sets' TEST files, after training on their TRAIN files."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.leaderboard import tasks
from sigbandit import OwnLoop, compare
from sigbandit.reporting.formats import Table
from sigbandit.running.env_specs import Task
from sigbandit.running.stable_baselines import learn_with

STEPS, TRIALS = 10_000, 3
DQN_SETTINGS: dict[str, Any] = {
    "gamma": 0.0,
    "learning_rate": 0.002,
    "batch_size": 64,
    "train_freq": 8,
    "buffer_size": STEPS,
}
EXPLORATION: dict[str, Any] = {"exploration_fraction": 0.5, "exploration_final_eps": 0.1}
CEILING = "ridge, all labels"


def networks() -> dict[str, OwnLoop]:
    """PPO and DQN, on the raw window and on the example's convolutions."""
    from stable_baselines3 import DQN, PPO

    from examples.sb3_train_and_test import NETWORK, PPO_SETTINGS, ROLLOUT, Convolutions

    ppo = partial(learn_with, PPO, n_steps=ROLLOUT, **PPO_SETTINGS)
    dqn = partial(learn_with, DQN, **DQN_SETTINGS, **EXPLORATION)
    return {
        "PPO, raw": OwnLoop(ppo),
        "PPO, conv.": OwnLoop(partial(ppo, policy_kwargs=NETWORK)),
        "DQN, raw": OwnLoop(dqn),
        "DQN, conv.": OwnLoop(partial(dqn, policy_kwargs={"features_extractor_class": Convolutions})),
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


def training() -> list[Table]:
    """Mean accuracy over the trials. The networks' settings were chosen on three development sets."""
    suite, agents = tasks.reporting("archive").suite, tasks.named("pathucb", "rocketucb", "dissigucb") | networks()
    results = compare(
        suite, agents, trials=TRIALS, out=tasks.OUT / "training", jobs=-1, progress=True, train_steps=STEPS
    )
    accuracy = results.summary().pivot_table("accuracy", "env", "agent", sort=False)
    accuracy[CEILING] = [ceiling(task) for task in suite.tasks]
    accuracy.loc["mean"] = accuracy.mean()
    cells = accuracy.map("{:.1%}".format).rename_axis(index="task", columns=None).reset_index()
    return [Table(cells, f"Test accuracy after {STEPS:,} training steps; mean of {TRIALS} trials")]
