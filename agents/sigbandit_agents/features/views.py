"""PathUCB's features, in named groups called views. Each depends on one window only, so it is computed once."""

from collections.abc import Collection

import numpy as np

from sigbandit_agents.features.base import FeatureMap
from sigbandit_agents.features.local_signatures import LocalSignatures
from sigbandit_agents.features.multiscale import MultiscaleFeatures
from sigbandit_agents.features.quantiles import IntervalQuantiles
from sigbandit_agents.features.resampled import averaged_down

OPTIONAL = ("shapes", "quantiles", "window")
QUANTILES = 256  # of each of three series
WINDOW_POINTS, WINDOW_VALUES = 64, 384


class PathViews(FeatureMap):
    """Named blocks of raw features, whose places are in `blocks`.

    first, level, spread: each channel's first point, mean and standard deviation.
    depth 1, 2, 3: the signature's words of that length.
    variation: the logarithm of each channel's mean squared increment over 1, 2, 4, … steps.
    shapes: pooled local signatures.
    quantiles: over intervals of the window, of its slope and of its spectrum.
    window: its values, downsampled by averaging.
    values: all of them. This block comes last, for transforms that are fitted to earlier windows.

    Shapes, quantiles and window are computed only if they are among `wanted`.
    """

    def __init__(self, shape: tuple[int, ...], wanted: Collection[str] = OPTIONAL) -> None:
        self._wanted = tuple(name for name in OPTIONAL if name in wanted)
        super().__init__(shape, self._wanted)
        points, channels = shape[0] if len(shape) == 2 else 1, self.channels
        self._multiscale, self._local = MultiscaleFeatures(shape), LocalSignatures(points, channels)
        self._lag = min(4, points // 4 + 1) if points > 1 else 0
        lengths = points, points - self._lag, points // 2 + 1
        self._quantiles = [IntervalQuantiles(length, channels, QUANTILES) for length in lengths]
        self._points = min(points, WINDOW_POINTS, max(WINDOW_VALUES // channels, 1))
        self.blocks, self.size = {}, 0
        for name, values in self._views(np.zeros((points, channels))).items():
            self.blocks[name] = slice(self.size, self.size + values.size)
            self.size += values.size

    def _compute(self, window: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # the caller raises the error for a window that is not finite
            return np.concatenate([values.ravel() for values in self._views(window).values()])

    def _views(self, window: np.ndarray) -> dict[str, np.ndarray]:
        summary = self._multiscale._compute(window)
        views = {name: summary[block] for name, block in self._multiscale.blocks.items() if name != "one"}
        series = np.ascontiguousarray(window.T)
        centred = series - views["level"][:, None]
        views["variation"] = np.log(views["variation"] + 1e-60)
        views["spread"] = np.sqrt(np.square(centred).mean(axis=1))
        if "shapes" in self._wanted:
            views["shapes"] = self._local(centred)
        if "quantiles" in self._wanted:
            slopes = series[:, self._lag :] - series[:, : len(window) - self._lag]
            sources = series, slopes, np.abs(np.fft.rfft(centred))
            views["quantiles"] = np.concatenate([of(x) for of, x in zip(self._quantiles, sources, strict=True)])
        if "window" in self._wanted:
            views["window"] = averaged_down(window, self._points)
        return views | {"values": window}
