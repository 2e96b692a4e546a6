"""The MiniRocket transform, written from Dempster, Schmidt and Webb (2021).

A kernel has nine taps, of which three are 2 and six are −1; there are 84. Each runs at several dilations, over the sum
of a few channels. A feature is the share of its outputs that lie above a bias, and each bias is a quantile of the
outputs on one earlier window. Every other kernel leaves out the outputs that would reach past the window's ends.
"""

from itertools import combinations

import numpy as np

from sigbandit_agents.compiling import (
    INDICES,
    OUT_SINGLE_MATRIX,
    OUT_SINGLES,
    SINGLE_MATRIX,
    SINGLE_STACK,
    SINGLES,
    compiled,
    unsigned,
)

TAPS = np.array(list(combinations(range(9), 3))).ravel()  # where each kernel is 2
KERNELS, MAX_DILATIONS, MAX_MIXED_CHANNELS = 84, 32, 9
GOLDEN_RATIO = (1 + 5**0.5) / 2


class MiniRocket:
    """About `size` features, a multiple of 84, of windows of shape (points, channels)."""

    def __init__(self, points: int, channels: int, size: int, rng: np.random.Generator) -> None:
        per_kernel = max(round(size / KERNELS), 1)
        steps = min(per_kernel, MAX_DILATIONS)
        spaced = np.geomspace(1, max((points - 1) / 8, 1), steps).astype(np.int64)
        self.dilations, counts = np.unique(spaced, return_counts=True)
        self.counts = counts * per_kernel // steps  # biases per kernel at each dilation
        self.counts[: per_kernel - self.counts.sum()] += 1
        self.size = KERNELS * per_kernel
        most = np.log2(min(channels, MAX_MIXED_CHANNELS) + 1)
        # A row per dilation and kernel: the channels that it sums, then -1.
        self.mixes = np.full((len(self.dilations) * KERNELS, MAX_MIXED_CHANNELS), -1)
        for mix in self.mixes:
            chosen = rng.choice(channels, int(2 ** rng.uniform(0, most)), replace=False)
            mix[: len(chosen)] = chosen
        self.biases = np.zeros(self.size, dtype=np.float32)

    def fit(self, windows: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the biases from (windows, points, channels)."""
        levels = np.arange(1, self.size + 1) * GOLDEN_RATIO % 1
        examples = rng.integers(len(windows), size=len(self.mixes))
        outputs = np.zeros((len(self.mixes), windows.shape[1]), dtype=np.float32)
        _convolve(_by_channel(windows), examples, self.mixes.ravel(), TAPS, self.dilations, outputs)
        outputs.sort()
        rows = np.arange(len(outputs)).repeat(self.counts.repeat(KERNELS))
        beyond, rank = np.modf(levels * (outputs.shape[1] - 1))
        below, above = (outputs[rows, np.minimum(rank.astype(int) + i, outputs.shape[1] - 1)] for i in (0, 1))
        self.biases[:] = below + beyond * (above - below)

    def __call__(self, window: np.ndarray) -> np.ndarray:
        """The features of one (points, channels) window."""
        out = np.empty(self.size, dtype=np.float32)
        _shares(_by_channel(window), self.mixes.ravel(), TAPS, self.dilations, self.counts, self.biases, out)
        return out


def _by_channel(window: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(window.swapaxes(-1, -2), dtype=np.float32)


@compiled(SINGLE_STACK, INDICES, INDICES, INDICES, INDICES, OUT_SINGLE_MATRIX)
def _convolve(
    series: np.ndarray,
    examples: np.ndarray,
    mixes: np.ndarray,
    taps: np.ndarray,
    dilations: np.ndarray,
    out: np.ndarray,
) -> None:
    """Adds to each row of `out` the convolution of its kernel with its example window."""
    points = out.shape[1]
    for row, example in enumerate(examples):
        step, kernel = divmod(row, KERNELS)
        for channel in mixes[row * MAX_MIXED_CHANNELS : (row + 1) * MAX_MIXED_CHANNELS]:
            for tap in range(9 if channel >= 0 else 0):
                weight = np.float32(2 if tap in taps[3 * kernel : 3 * kernel + 3] else -1)
                shift = (tap - 4) * dilations[step]
                total, shifted = out[row, max(-shift, 0) :], series[example, channel, max(shift, 0) :]
                for t in range(points - abs(shift)):
                    total[t] += weight * shifted[t]


@compiled(SINGLE_MATRIX, INDICES, INDICES, INDICES, INDICES, SINGLES, OUT_SINGLES, fastmath={"contract"})
def _shares(
    series: np.ndarray,
    mixes: np.ndarray,
    taps: np.ndarray,
    dilations: np.ndarray,
    counts: np.ndarray,
    biases: np.ndarray,
    out: np.ndarray,
) -> None:
    """An output is 3 × the three taps − all nine, and the nine are summed once per dilation."""
    channels, points = series.shape
    margin, three = 4 * dilations[-1], np.float32(3)
    padded = np.zeros((channels, points + 2 * margin), dtype=np.float32)
    padded[:, margin : margin + points] = series
    nine, outputs, feature = np.empty_like(series), np.empty(points, dtype=np.float32), 0
    for step, dilation in enumerate(dilations):
        start = margin - 4 * dilation
        nine[:] = 0
        for channel in range(channels):
            for tap in range(9):
                total, shifted = nine[channel], padded[channel, start + tap * dilation :]
                for t in range(points):
                    total[t] += shifted[t]
        for kernel in range(KERNELS):
            a = unsigned(start + taps[3 * kernel] * dilation)
            b = unsigned(start + taps[3 * kernel + 1] * dilation)
            c = unsigned(start + taps[3 * kernel + 2] * dilation)
            for i in range(MAX_MIXED_CHANNELS):
                channel = mixes[(step * KERNELS + kernel) * MAX_MIXED_CHANNELS + i]
                if channel < 0:
                    break
                for t in range(unsigned(points)):
                    tapped = padded[channel, a + t] + padded[channel, b + t] + padded[channel, c + t]
                    output = three * tapped - nine[channel, t]
                    outputs[t] = outputs[t] + output if i else output
            trim = 4 * dilation if (step + kernel) % 2 and 8 * dilation < points else 0
            for _ in range(counts[step]):
                above, bias = np.int32(0), biases[feature]
                for t in range(unsigned(trim), unsigned(points - trim)):
                    above = np.int32(above + np.int32(outputs[t] > bias))
                out[feature] = above / (points - 2 * trim)
                feature += 1
