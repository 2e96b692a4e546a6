"""The MiniRocket transform, written from Dempster, Schmidt and Webb (2021).

A kernel has nine taps, of which three are 2 and six are −1; there are 84. Each runs at several dilations, over the sum
of a few channels. A feature is the share of its outputs that lie above a bias, and each bias is a quantile of the
outputs on one earlier window. Every other kernel leaves out the outputs that would reach past the window's ends.

We do not use aeon's transform, which is several times slower and limits numba's version.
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
KERNELS = 84
MAX_DILATIONS = 32
MAX_MIXED_CHANNELS = 9
GOLDEN_RATIO = (1 + 5**0.5) / 2


class MiniRocket:
    """About `size` features, a multiple of 84, of windows of shape (points, channels)."""

    def __init__(self, points: int, channels: int, size: int, rng: np.random.Generator) -> None:
        per_kernel = max(round(size / KERNELS), 1)
        steps = min(per_kernel, MAX_DILATIONS)
        widest = max((points - 1) / 8, 1)  # at this dilation, the nine taps span the window
        spaced = np.geomspace(1, widest, steps).astype(np.int64)
        self.dilations, counts = np.unique(spaced, return_counts=True)
        self.counts = counts * per_kernel // steps  # biases per kernel at each dilation
        left_over = per_kernel - self.counts.sum()
        self.counts[:left_over] += 1
        self.size = KERNELS * per_kernel
        self.mixes = _draw_mixes(len(self.dilations) * KERNELS, channels, rng)
        self.biases = np.zeros(self.size, dtype=np.float32)

    def fit(self, windows: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the biases from (windows, points, channels)."""
        quantile_levels = np.arange(1, self.size + 1) * GOLDEN_RATIO % 1
        examples = rng.integers(len(windows), size=len(self.mixes))
        outputs = np.zeros((len(self.mixes), windows.shape[1]), dtype=np.float32)
        _convolve(_by_channel(windows), examples, self.mixes.ravel(), TAPS, self.dilations, outputs)
        outputs.sort()
        rows = np.arange(len(outputs)).repeat(self.counts.repeat(KERNELS))  # the row of each bias
        last = outputs.shape[1] - 1
        fraction, whole = np.modf(quantile_levels * last)
        rank = whole.astype(int)
        below = outputs[rows, np.minimum(rank, last)]
        above = outputs[rows, np.minimum(rank + 1, last)]
        self.biases[:] = below + fraction * (above - below)

    def __call__(self, window: np.ndarray) -> np.ndarray:
        """The features of one (points, channels) window."""
        out = np.empty(self.size, dtype=np.float32)
        _shares(_by_channel(window), self.mixes.ravel(), TAPS, self.dilations, self.counts, self.biases, out)
        return out


def _draw_mixes(count: int, channels: int, rng: np.random.Generator) -> np.ndarray:
    """A row per dilation and kernel: the channels that it sums, then -1."""
    mixes = np.full((count, MAX_MIXED_CHANNELS), -1)
    if channels == 1:
        mixes[:, 0] = 0
        rng.random(count)  # as many draws as the slow loop below would take; later decisions depend on that
        return mixes
    log_most_mixed = np.log2(min(channels, MAX_MIXED_CHANNELS) + 1)
    for mix in mixes:
        mixed = int(2 ** rng.uniform(0, log_most_mixed))
        mix[:mixed] = rng.choice(channels, mixed, replace=False)
    return mixes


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
            if channel < 0:
                continue
            for tap in range(9):
                weight = np.float32(2 if tap in taps[3 * kernel : 3 * kernel + 3] else -1)
                shift = (tap - 4) * dilations[step]
                total = out[row, max(-shift, 0) :]
                shifted = series[example, channel, max(shift, 0) :]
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
    """Writes the share of each kernel's outputs that lie above each of its biases.

    An output is 3 × the kernel's three taps − all nine. The sum of all nine serves every kernel of a dilation.
    """
    channels, points = series.shape
    margin = 4 * dilations[-1]
    padded = np.zeros((channels, points + 2 * margin), dtype=np.float32)
    for channel in range(channels):
        for t in range(points):
            padded[channel, unsigned(margin + t)] = series[channel, t]
    nine = np.empty((channels, points), dtype=np.float32)
    outputs = np.empty(points, dtype=np.float32)
    feature = 0
    for step, dilation in enumerate(dilations):
        start = margin - 4 * dilation
        nine[:] = 0
        for channel in range(channels):
            for tap in range(9):
                total = nine[channel]
                shifted = padded[channel, start + tap * dilation :]
                for t in range(points):
                    total[t] += shifted[t]
        for kernel in range(KERNELS):
            a = unsigned(start + taps[3 * kernel] * dilation)
            b = unsigned(start + taps[3 * kernel + 1] * dilation)
            c = unsigned(start + taps[3 * kernel + 2] * dilation)
            row = step * KERNELS + kernel
            for i in range(MAX_MIXED_CHANNELS):
                channel = mixes[row * MAX_MIXED_CHANNELS + i]
                if channel < 0:
                    break
                for t in range(unsigned(points)):
                    tapped = padded[channel, a + t] + padded[channel, b + t] + padded[channel, c + t]
                    output = np.float32(3) * tapped - nine[channel, t]
                    outputs[t] = outputs[t] + output if i else output
            leaves_out_ends = (step + kernel) % 2 == 1 and 8 * dilation < points
            trim = 4 * dilation if leaves_out_ends else 0
            for _ in range(counts[step]):
                bias = biases[feature]
                above = np.int32(0)
                for t in range(unsigned(trim), unsigned(points - trim)):
                    above = np.int32(above + np.int32(outputs[t] > bias))
                out[feature] = above / (points - 2 * trim)
                feature += 1
