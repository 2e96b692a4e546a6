"""Your own agent is two methods. Run this file, or: sigbandit run Drawdown-v0 --agent examples/own_agent.py"""

from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box, Discrete

import sigbandit


class TrendGreedy:
    """Epsilon-greedy, with one table of mean rewards for rising windows and one for falling ones."""

    grid: ClassVar = {"epsilon": [0.01, 0.05, 0.2]}  # what --tune tries

    def __init__(self, observation_space: Box, action_space: Discrete, seed: int, epsilon: float = 0.05) -> None:
        self.rng, self.epsilon = np.random.default_rng(seed), epsilon
        self.counts, self.means = np.zeros((2, 2, action_space.n))

    def act(self, window: np.ndarray) -> int:
        if self.rng.random() < self.epsilon:
            return int(self.rng.integers(self.means.shape[1]))
        return int(self.means[rising(window)].argmax())

    def update(self, window: np.ndarray, action: int, reward: float) -> None:
        cell = rising(window), action
        self.counts[cell] += 1
        self.means[cell] += (reward - self.means[cell]) / self.counts[cell]


def rising(window: np.ndarray) -> int:
    return int(window[-1, 0] > window[0, 0])


if __name__ == "__main__":
    results = sigbandit.compare("Drawdown-v0", [TrendGreedy, "dissigucb", "random"], trials=10, tune=True)
    print("Drawdown-v0, simulated data")
    print(results.summary()[["agent", "mean_regret", "mean_low", "mean_high"]].to_string(index=False))
