"""Quantiles over intervals of a window, after QUANT (Dempster, Schmidt and Webb 2024)."""

import numpy as np

from sigbandit_agents.compiling import FAST_SUMS, INDEX_MATRIX, MATRIX, OUT_VECTOR, compiled, unsigned

LEVELS = 4  # the whole series, its halves, quarters and eighths, and the intervals halfway between those
MOST_QUANTILES = 16


class IntervalQuantiles:
    """At most `size` quantiles of series of shape (channels, points).

    Every second one is centred on its interval's mean.
    """

    def __init__(self, points: int, channels: int, size: int) -> None:
        intervals: list[tuple[int, int]] = []
        wanted = []
        for level in range(min(LEVELS, max(points.bit_length() - 1, 1))):
            length = points >> level
            starts = np.linspace(0, points - length, 2 ** (level + 1) - 1).round().astype(int)
            count = min(max(length // 4, 1), max(MOST_QUANTILES >> level, 3))
            ranks = np.linspace(0, length - 1, count).round().astype(int) if count > 1 else np.array([length // 2])
            wanted += [
                (channel, len(intervals) + interval, rank, i % 2)
                for channel in range(channels)
                for interval in range(len(starts))
                for i, rank in enumerate(ranks)
            ]
            intervals += [(start, start + length) for start in starts]
        self._wanted = np.array(wanted)[np.sort(np.random.RandomState(0).permutation(len(wanted))[:size])]
        self._intervals, self.size = np.array(intervals), len(self._wanted)

    def __call__(self, series: np.ndarray) -> np.ndarray:
        series, out = np.ascontiguousarray(series, float), np.empty(self.size)
        _quantiles(series, series.argsort(), self._intervals, self._wanted, out)
        return out


@compiled(MATRIX, INDEX_MATRIX, INDEX_MATRIX, INDEX_MATRIX, OUT_VECTOR, fastmath=FAST_SUMS)
def _quantiles(
    series: np.ndarray, order: np.ndarray, intervals: np.ndarray, wanted: np.ndarray, out: np.ndarray
) -> None:
    """A row of `wanted` has a channel, an interval, a rank in it, and whether to subtract the interval's mean.

    Each channel is sorted only once: an interval takes its own points from `order`.
    """
    inside, mean = np.empty(series.shape[1] + 1, np.int64), 0.0
    for i in range(len(wanted)):
        channel, interval, rank, centred = wanted[i, 0], wanted[i, 1], wanted[i, 2], wanted[i, 3]
        if i == 0 or channel != wanted[i - 1, 0] or interval != wanted[i - 1, 1]:
            start, length, found = intervals[interval, 0], intervals[interval, 1] - intervals[interval, 0], unsigned(0)
            for t in range(series.shape[1]):
                inside[found] = point = order[channel, t]
                found += unsigned(unsigned(point - start) < unsigned(length))
            mean = series[channel, start : start + length].sum() / length
        out[i] = series[channel, inside[rank]] - centred * mean
