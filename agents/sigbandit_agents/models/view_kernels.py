"""Kernels between rounds, each on one view of their windows or on their times."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np


class Kernel(NamedTuple):
    """With x a view of unit mean square and t a round's number, the forms are:

    constant: 1.
    linear: ⟨x, x'⟩.
    smooth: exp(−|x − x'|² / 2 length²).
    contrast: the same, centred over the rounds and scaled to unit mean variance. It says how windows differ.
    recent: exp(−|t − t'| / length).
    relative: a `RelativeKernel`. It depends on the actions too, so `ViewKernels` leaves it at 0.
    """

    form: Literal["constant", "linear", "smooth", "contrast", "recent", "relative"]
    view: str = ""
    length: float = 0.0

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.view, self.form, f"length {self.length:g}" if self.length else ""]))


class ViewKernels:
    """Holds each round's scaled views, and computes every kernel between them in float32."""

    def __init__(self, kernels: Sequence[Kernel], blocks: Mapping[str, slice], capacity: int) -> None:
        self.kernels = kernels
        self._blocks = {kernel.view: blocks[kernel.view] for kernel in kernels if kernel.view}
        self._points = {
            view: np.zeros((capacity, block.stop - block.start), np.float32) for view, block in self._blocks.items()
        }
        self._gaussian, self._contrast, self._recent = (
            np.flatnonzero([kernel.form in forms for kernel in kernels])
            for forms in (("smooth", "contrast"), ("contrast",), ("recent",))
        )
        self._lengths = np.array([kernel.length for kernel in kernels], np.float32)
        # Per kernel and round: |x|², and the mean kernel with the rounds that `matrices` was given.
        self._squares, self._means = np.zeros((2, len(kernels), capacity), np.float32)
        self._grand_means, self._gains = np.zeros((2, len(kernels), 1), np.float32)
        self._fitted = np.zeros((), np.int64)

    def matrices(self, points: np.ndarray, times: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Replace the rounds, and give (kernels, rounds, rounds). A row with a count above 1 averages that many."""
        n = self._fitted[...] = len(points)
        out = np.empty((len(self.kernels), n, n), np.float32)
        for view, block in self._blocks.items():
            self._points[view][:n] = points[:, block]
        for c, (kernel, matrix) in enumerate(zip(self.kernels, out, strict=True)):
            if kernel.view:
                np.matmul(self._points[kernel.view][:n], self._points[kernel.view][:n].T, out=matrix)
                self._squares[c, :n] = matrix.diagonal()
            if kernel.form in ("constant", "relative"):
                matrix[:] = kernel.form == "constant"
            elif kernel.form == "recent":
                single = np.flatnonzero(counts == 1)
                matrix[:] = np.diag(1 / counts)
                matrix[single[:, None], single] = _decay(np.abs(times[single, None] - times[single]) / kernel.length)
            elif kernel.form != "linear":
                halves = self._squares[c, :n] / 2
                np.subtract(halves, matrix, out=matrix)
                matrix += halves[:, None]
                matrix *= kernel.length**-2
                _decay(matrix)
            if kernel.form == "contrast":
                self._means[c, :n] = means = matrix.mean(axis=1)
                self._grand_means[c] = grand = means.mean()
                self._gains[c] = 1 / max(1 - grand, 0.01)
                matrix -= means
                matrix -= means[:, None] - grand
                matrix *= self._gains[c]
        return out

    def row(self, point: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Write `point` after the rounds of these ages, and give (kernels, those rounds and itself)."""
        n = len(ages)
        out = np.ones((len(self.kernels), n + 1), np.float32)
        for view, block in self._blocks.items():
            self._points[view][n] = point[block]
        for kernel, row in zip(self.kernels, out, strict=True):
            if kernel.view:
                np.dot(self._points[kernel.view][: n + 1], self._points[kernel.view][n], out=row)
            elif kernel.form == "relative":
                row[:] = 0
        self._squares[:, n] = out[:, n]
        c = self._gaussian
        out[c] = _decay(((self._squares[c, : n + 1] + out[c, n:]) / 2 - out[c]) / self._lengths[c, None] ** 2)
        c = self._contrast
        self._means[c, n] = out[c, : self._fitted].sum(axis=1) / max(int(self._fitted), 1)
        centred = out[c] - self._means[c, : n + 1] - (self._means[c, n : n + 1] - self._grand_means[c])
        out[c] = centred * self._gains[c]
        c = self._recent
        out[c, :n] = _decay(ages / self._lengths[c, None])
        return out

    def arrays(self) -> dict[str, np.ndarray]:
        held = {name: getattr(self, f"_{name}") for name in ("squares", "means", "grand_means", "gains", "fitted")}
        return {f"kernel_{name}": array for name, array in (held | self._points).items()}


def _decay(distances: np.ndarray) -> np.ndarray:
    """exp(−distances), in place. The cap keeps the result clear of denormal numbers, which are slow."""
    np.minimum(distances, 30, out=distances)
    return np.exp(np.negative(distances, out=distances), out=distances)
