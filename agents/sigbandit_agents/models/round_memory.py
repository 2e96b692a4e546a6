"""The rounds that AdaSigUCB remembers, and the rule by which it forgets."""

import numpy as np


class RoundMemory:
    """Raw rounds, oldest first. The first `count` rows of each array are in use."""

    def __init__(self, capacity: int, size: int) -> None:
        self.count = 0
        self.features = np.zeros((capacity, size))
        self.times, self.rewards = np.zeros((2, capacity))
        self.actions = np.zeros(capacity, dtype=np.int64)

    def add(self, features: np.ndarray, time: int, action: int, reward: float) -> None:
        row = self.count
        self.features[row], self.times[row], self.actions[row], self.rewards[row] = features, time, action, reward
        self.count += 1

    def rounds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The features, times, actions and rewards in use."""
        n = self.count
        return self.features[:n], self.times[:n], self.actions[:n], self.rewards[:n]

    def forget_down_to(self, size: int) -> None:
        """Keep the latest quarter of `size` rounds, and the latest of each action in equal shares.

        So an action that is seldom played is not forgotten.
        """
        older = self.actions[: self.count][: -(size // 4)]
        dropped = np.argsort(-later_plays(older), kind="stable")[: max(self.count - size, 0)]
        self.keep(np.delete(np.arange(self.count), dropped))

    def keep(self, rows: np.ndarray) -> None:
        self.count = len(rows)
        for array in (self.features, self.times, self.actions, self.rewards):
            array[: self.count] = array[rows]


def later_plays(actions: np.ndarray) -> np.ndarray:
    """For each round, how many later rounds have the same action."""
    return np.triu(actions[:, None] == actions, 1).sum(axis=1)
