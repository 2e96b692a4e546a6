"""The signatures of short pieces that slide along a window, pooled.

A piece has nine points, each the mean of 1, 2, 4, … samples. Its words "time … time, channel" are the moments of its
eight increments. A mixture of them is a convolution kernel that sums to zero, in the signature's own terms. Its words
of two channels give their Lévy area and their joint movement.
"""

from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander

from sigbandit_agents.compiling import FAST_SUMS, INDICES, INT, MATRIX, OUT_MATRIX, SINGLE_MATRIX, compiled

POINTS = 9
MAX_PAIRS = 12  # of channels, per length of piece
MIXTURES = 384
TILT = 0.3  # a moment of order k weighs k ** TILT in a mixture


class LocalSignatures:
    """Gives two views of a window. Each is pooled over the whole window and over its thirds.

    shapes: how often a mixture lies above a threshold, in units of its own mean size. No unit or gain moves it.
    areas: the mean signed root of two channels' Lévy area, and of the product of their increments.
    """

    def __init__(self, points: int, channels: int) -> None:
        rng = np.random.RandomState(0)  # its stream never changes, which saved agents rely on
        levels = max(((points - 1) // 4).bit_length(), 1)
        count = min(MIXTURES, 8 * (points - 1) * channels)
        self._steps = 2 ** (np.arange(count) * levels // max(count, 1))
        self._channels = np.resize(rng.permutation(channels), count)
        moments = np.linalg.qr(legvander(np.linspace(-1, 1, POINTS), POINTS - 1))[0][:, 1:]
        moments *= np.sign(moments[-1]) * np.arange(1, POINTS) ** TILT
        self._taps = (rng.standard_normal((count, POINTS - 1)) @ moments.T).astype(np.float32)
        self._thresholds = rng.standard_normal((count, 2)).astype(np.float32)
        pairs = list(combinations(np.sort(rng.permutation(channels)[: MAX_PAIRS * levels]), 2))
        chosen = [(2**level, *pairs[i]) for level in range(levels) for i in rng.permutation(len(pairs))[:MAX_PAIRS]]
        self._pairs = np.array(chosen, dtype=np.int64).ravel()
        self._margin = (POINTS // 2 + 1) * 2 ** (levels - 1) + 1

    def __call__(self, series: np.ndarray) -> dict[str, np.ndarray]:
        """The views of (channels, points), whose rows have mean 0."""
        points = series.shape[1]
        gains = np.abs(series).max(axis=1, keepdims=True) + 1e-300  # taken out, so that float32 holds any unit
        totals = _running_totals(series / gains, self._margin)
        shapes, areas = np.empty((len(self._steps), 2)), np.zeros((len(self._pairs) // 3, 8))
        _pool_mixtures(totals, points, self._steps, self._channels, self._taps, self._thresholds, shapes)
        _pool_areas(totals, points, self._pairs, areas)
        return {"shapes": shapes, "areas": areas * np.sqrt(gains[self._pairs[1::3]] * gains[self._pairs[2::3]])}


def _running_totals(series: np.ndarray, margin: int) -> np.ndarray:
    """Cumulative sums of the series, which stands still for `margin` points before and after."""
    return series.take(np.arange(-margin, series.shape[1] + margin), axis=1, mode="clip").cumsum(axis=1)


@compiled(MATRIX, INT, INDICES, INDICES, SINGLE_MATRIX, SINGLE_MATRIX, OUT_MATRIX, fastmath=FAST_SUMS)
def _pool_mixtures(
    totals: np.ndarray,
    points: int,
    steps: np.ndarray,
    channels: np.ndarray,
    taps: np.ndarray,
    thresholds: np.ndarray,
    out: np.ndarray,
) -> None:
    """A mixture's first threshold counts over the whole window, and its second over one third."""
    margin = (totals.shape[1] - points) // 2
    means, values = np.empty((len(totals), points + 2 * POINTS), np.float32), np.empty(points, np.float32)
    for m, step in enumerate(steps):
        stride = max(step // 2, 1)  # from one piece to the next
        gap, pieces = step // stride, (points - 1) // stride + 1
        if m == 0 or step != steps[m - 1]:
            for channel in range(len(means)):
                total = totals[channel, margin - POINTS // 2 * step - step // 2 - 1 :]
                for t in range(pieces + (POINTS - 1) * gap):
                    means[channel, t] = (total[t * stride + step] - total[t * stride]) / step
        values[:pieces] = 0
        for point in range(POINTS):
            tap, shifted, origin = taps[m, point], means[channels[m], point * gap :], means[channels[m], 4 * gap :]
            for t in range(pieces):
                values[t] += tap * (shifted[t] - origin[t])  # so that a flat piece gives exactly 0
        size = np.float32(0)
        for t in range(pieces):
            size += abs(values[t])
        for i, part in enumerate((values[:pieces], values[m % 3 * pieces // 3 : (m % 3 + 1) * pieces // 3])):
            above, threshold = np.int32(0), thresholds[m, i] * size / np.float32(pieces)
            for t in range(len(part)):
                above = np.int32(above + np.int32(part[t] > threshold))
            out[m, i] = above / pieces


@compiled(MATRIX, INT, INDICES, OUT_MATRIX, fastmath=FAST_SUMS)
def _pool_areas(totals: np.ndarray, points: int, pairs: np.ndarray, out: np.ndarray) -> None:
    """Over pieces of three points. `pairs` has a step and two channels for each row of `out`."""
    for row in range(len(out)):
        step = pairs[3 * row]
        first = (totals.shape[1] - points) // 2 - step - step // 2 - 1
        x, y = totals[pairs[3 * row + 1], first:], totals[pairs[3 * row + 2], first:]
        for third in range(3):
            area = joint = 0.0
            for t in range(third * points // 3, (third + 1) * points // 3, step):
                x1, x2 = x[t + 2 * step] - 2 * x[t + step] + x[t], x[t + 3 * step] - 2 * x[t + 2 * step] + x[t + step]
                y1, y2 = y[t + 2 * step] - 2 * y[t + step] + y[t], y[t + 3 * step] - 2 * y[t + 2 * step] + y[t + step]
                turn, together = x1 * y2 - x2 * y1, x1 * y1
                area += np.copysign(np.sqrt(abs(turn)), turn)
                joint += np.copysign(np.sqrt(abs(together)), together)
            for span in (third, 3):  # the last is the whole window
                out[row, span] += area / points
                out[row, 4 + span] += joint / points
