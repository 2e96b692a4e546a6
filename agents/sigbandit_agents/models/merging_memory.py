"""A memory of bounded size that merges similar rounds into their mean."""

import numpy as np

from sigbandit_agents.compiling import INDICES, MATRIX, OUT_INDICES, OUT_VECTOR, compiled
from sigbandit_agents.models.round_memory import RoundMemory


class MergingMemory(RoundMemory):
    """A row is the mean of `counts` rounds with one action, and so has 1 / `counts` of a round's noise."""

    def __init__(self, capacity: int, size: int) -> None:
        super().__init__(capacity, size)
        self.counts = np.ones(capacity)

    @property
    def weights(self) -> np.ndarray:
        """The counts of the rows in use."""
        return self.counts[: self.count]

    def merge_down_to(
        self, size: int, covariance: np.ndarray, rewards: np.ndarray, groups: np.ndarray | None = None
    ) -> None:
        """Join the nearest rows of one action, by Ward's rule, but none of the latest quarter.

        `covariance` is the lower triangle of the rows' covariance, and `rewards` are the ones to average.
        `groups` gives each row a group within its action, and only rows of one group are joined.
        """
        older = self.count - size // 4
        if groups is None:
            groups = self.actions
        totals = self.counts[:older].copy()
        merges = self.count - size
        targets = np.empty(merges, np.int64)
        sources = np.empty(merges, np.int64)
        _choose_merges(covariance, groups[:older], totals, targets, sources)
        for target, source in zip(targets.tolist(), sources.tolist(), strict=True):
            if target >= 0:
                self.counts[target] += self.counts[source]
                share = self.counts[source] / self.counts[target]
                self.features[target] += share * (self.features[source] - self.features[target])
                rewards[target] += share * (rewards[source] - rewards[target])
                self.rewards[target] = rewards[target]
        self.keep(np.delete(np.arange(self.count), sources))

    def keep(self, rows: np.ndarray) -> None:
        super().keep(rows)
        self.counts[: self.count] = self.counts[rows]
        self.counts[self.count :] = 1

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"remembered_counts": self.counts}


@compiled(MATRIX, INDICES, OUT_VECTOR, OUT_INDICES, OUT_INDICES)
def _choose_merges(
    covariance: np.ndarray, groups: np.ndarray, counts: np.ndarray, targets: np.ndarray, sources: np.ndarray
) -> None:
    """Merge `sources[k]` into `targets[k]`. If no two rows share a group, the oldest is dropped: its target is −1."""
    n = len(groups)
    costs = np.full((n, n), np.inf)
    for i in range(n):
        for j in range(i):
            if groups[i] == groups[j]:
                distance = covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]
                costs[i, j] = costs[j, i] = max(distance, 1e-12) * counts[i] * counts[j] / (counts[i] + counts[j])
    nearest = np.array([costs[i].argmin() for i in range(n)])
    for k in range(len(targets)):
        target, least = -1, np.inf
        for i in range(n):
            if costs[i, nearest[i]] < least:
                target, least = i, costs[i, nearest[i]]
        if target >= 0:
            source = nearest[target]
            for i in range(n):
                if i != source and costs[target, i] < np.inf:  # the Lance-Williams update
                    a, b, c = counts[target], counts[source], counts[i]
                    joined = ((a + c) * costs[target, i] + (b + c) * costs[source, i] - c * least) / (a + b + c)
                    costs[target, i] = costs[i, target] = joined
            counts[target] += counts[source]
        else:
            source = (counts > 0).argmax()  # the oldest row that is left
        targets[k], sources[k] = target, source
        counts[source] = 0
        costs[source] = np.inf
        costs[:, source] = np.inf
        for i in range(n):
            if nearest[i] == target or nearest[i] == source:
                nearest[i] = costs[i].argmin()
