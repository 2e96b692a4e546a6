"""Quantiles over intervals of a window, after QUANT (Dempster, Schmidt and Webb 2024)."""

import numpy as np

LEVELS = 4  # the whole series, its halves, quarters and eighths, and the intervals halfway between those
MOST_QUANTILES = 16


class IntervalQuantiles:
    """At most `size` quantiles of series of shape (channels, points).

    Every second one is centred on its interval's mean.
    """

    def __init__(self, points: int, channels: int, size: int) -> None:
        self._levels = []  # each interval's points, and the ranks to take
        for level in range(min(LEVELS, max(points.bit_length() - 1, 1))):
            length = points >> level
            starts = np.linspace(0, points - length, 2 ** (level + 1) - 1).round().astype(int)
            count = min(max(length // 4, 1), max(MOST_QUANTILES >> level, 3))
            ranks = np.linspace(0, length - 1, count).round().astype(int) if count > 1 else np.array([length // 2])
            self._levels.append((starts[:, None] + np.arange(length), ranks))
        total = channels * sum(len(intervals) * len(ranks) for intervals, ranks in self._levels)
        self._kept = np.sort(np.random.RandomState(0).permutation(total)[:size])
        self.size = len(self._kept)

    def __call__(self, series: np.ndarray) -> np.ndarray:
        found = []
        for intervals, ranks in self._levels:
            ordered = series.take(intervals, axis=1)
            ordered.sort()
            quantiles = ordered.take(ranks, axis=2)
            quantiles[..., 1::2] -= np.add.reduce(ordered, axis=2, keepdims=True) / ordered.shape[2]
            found.append(quantiles.ravel())
        return np.concatenate(found)[self._kept]
