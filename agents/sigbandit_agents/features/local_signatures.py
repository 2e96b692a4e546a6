"""The signatures of short pieces that slide along a window, pooled.

A piece has nine points, each the mean of 1, 2, 4, … samples. Its words "time … time, channel" are the moments of its
eight increments. A mixture is a random linear combination of them, which is a convolution that sums to zero.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from sigbandit_agents.compiling import FAST_SUMS, INDICES, INT, MATRIX, OUT_MATRIX, SINGLE_MATRIX, compiled, unsigned

POINTS = 9
MIXTURES = 384
TILT = 0.3  # a moment of order k weighs k ** TILT in a mixture


class LocalSignatures:
    """How often each mixture lies above a threshold, over the whole window and over one of its thirds.

    Thresholds are in units of the mixture's own mean size, so the result does not depend on the signal's scale.
    """

    def __init__(self, points: int, channels: int) -> None:
        rng = np.random.RandomState(0)  # NumPy keeps this stream fixed, which saved agents rely on
        levels = max(((points - 1) // 4).bit_length(), 1)
        count = min(MIXTURES, 8 * (points - 1) * channels)
        self._steps = 2 ** (np.arange(count) * levels // max(count, 1))
        self._channels = np.resize(rng.permutation(channels), count)
        moments = np.linalg.qr(legvander(np.linspace(-1, 1, POINTS), POINTS - 1))[0][:, 1:]
        moments *= np.sign(moments[-1]) * np.arange(1, POINTS) ** TILT
        self._taps = (rng.standard_normal((count, POINTS - 1)) @ moments.T).astype(np.float32)
        self._thresholds = rng.standard_normal((count, 2)).astype(np.float32)
        self._margin = (POINTS // 2 + 1) * 2 ** (levels - 1) + 1

    def __call__(self, series: np.ndarray) -> np.ndarray:
        """(mixtures, 2), from (channels, points) whose rows have mean 0."""
        points = series.shape[1]
        gains = np.abs(series).max(axis=1, keepdims=True) + 1e-300  # dividing by it keeps any scale within float32
        totals = _running_totals(series / gains, self._margin)
        shapes = np.empty((len(self._steps), 2))
        _pool_mixtures(totals, points, self._steps, self._channels, self._taps, self._thresholds, shapes)
        return shapes


def _running_totals(series: np.ndarray, margin: int) -> np.ndarray:
    """Cumulative sums of the series, padded with `margin` copies of its first and last value."""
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
        channel, middle, size = channels[m], unsigned(POINTS // 2 * gap), np.float32(0)
        for t in range(unsigned(pieces)):
            value = np.float32(0)
            for point in range(POINTS):  # measured from the middle point, so that a flat piece gives exactly 0
                value += taps[m, point] * (means[channel, unsigned(point * gap) + t] - means[channel, middle + t])
            values[t] = value
        for t in range(pieces):
            size += abs(values[t])
        for i, (first, last) in enumerate(((0, pieces), (m % 3 * pieces // 3, (m % 3 + 1) * pieces // 3))):
            above, threshold = np.int32(0), thresholds[m, i] * size / np.float32(pieces)
            for t in range(unsigned(first), unsigned(last)):
                above = np.int32(above + np.int32(values[t] > threshold))
            out[m, i] = above / pieces
