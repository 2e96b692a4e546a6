"""A memory of bounded size that merges similar rounds into their mean."""

import numpy as np

from sigbandit_agents.compiling import INDICES, MATRIX, OUT_INDICES, OUT_VECTOR, compiled
from sigbandit_agents.models.round_memory import RoundMemory


class MergingMemory(RoundMemory):
    """A row is the mean of `counts` rounds with one action."""

    def __init__(self, capacity: int, size: int) -> None:
        super().__init__(capacity, size)
        self.counts = np.ones(capacity)

    @property
    def weights(self) -> np.ndarray:
        """The counts of the rows in use."""
        return self.counts[: self.count]

    def by_action(self, n_actions: int) -> tuple[np.ndarray, np.ndarray]:
        """Each action's number of rounds, and its total reward."""
        _, _, actions, rewards = self.rounds()
        return np.bincount(actions, self.weights, n_actions), np.bincount(actions, self.weights * rewards, n_actions)

    def merge_down_to(self, size: int, covariance: np.ndarray, rewards: np.ndarray) -> None:
        """Join the nearest rows of one action, by Ward's rule, but none of the latest quarter.

        `covariance` is the lower triangle of the rows' covariance, and `rewards` are the ones to average.
        """
        older = self.count - size // 4
        totals, homes = self.counts[:older].copy(), np.empty(self.count - size, np.int64)
        guests = homes.copy()
        _pair(covariance, self.actions[:older], totals, homes, guests)
        for home, guest in zip(homes.tolist(), guests.tolist(), strict=True):
            if home >= 0:
                self.counts[home] += self.counts[guest]
                share = self.counts[guest] / self.counts[home]
                self.features[home] += share * (self.features[guest] - self.features[home])
                self.rewards[home] = rewards[home] = rewards[home] + share * (rewards[guest] - rewards[home])
        self.keep(np.delete(np.arange(self.count), guests))

    def keep(self, rows: np.ndarray) -> None:
        super().keep(rows)
        self.counts[: self.count], self.counts[self.count :] = self.counts[rows], 1

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"remembered_counts": self.counts}


@compiled(MATRIX, INDICES, OUT_VECTOR, OUT_INDICES, OUT_INDICES)
def _pair(
    covariance: np.ndarray, actions: np.ndarray, counts: np.ndarray, homes: np.ndarray, guests: np.ndarray
) -> None:
    """Merge `sources[k]` into `targets[k]`. If no two rows share an action, the oldest is dropped: its target is −1."""
    n = len(actions)
    costs = np.full((n, n), np.inf)
    for i in range(n):
        for j in range(i):
            if actions[i] == actions[j]:
                distance = covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]
                costs[i, j] = costs[j, i] = max(distance, 1e-12) * counts[i] * counts[j] / (counts[i] + counts[j])
    nearest = np.array([costs[i].argmin() for i in range(n)])
    for k in range(len(homes)):
        home, least = -1, np.inf
        for i in range(n):
            if costs[i, nearest[i]] < least:
                home, least = i, costs[i, nearest[i]]
        guest = nearest[home] if home >= 0 else (counts > 0).argmax()
        homes[k], guests[k] = home, guest
        for i in range(n if home >= 0 else 0):
            if i != guest and costs[home, i] < np.inf:  # the Lance-Williams update
                a, b, c = counts[home], counts[guest], counts[i]
                joined = ((a + c) * costs[home, i] + (b + c) * costs[guest, i] - c * least) / (a + b + c)
                costs[home, i] = costs[i, home] = joined
        if home >= 0:
            counts[home] += counts[guest]
        counts[guest], costs[guest], costs[:, guest] = 0, np.inf, np.inf
        for i in range(n):
            if nearest[i] == home or nearest[i] == guest:
                nearest[i] = costs[i].argmin()
