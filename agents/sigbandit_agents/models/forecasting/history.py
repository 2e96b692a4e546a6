"""Joins consecutive windows into one series, and finds how far each window advances."""

from typing import NamedTuple

import numpy as np

from sigbandit_agents.storage import Arrays


class Continued(NamedTuple):
    """The series up to the end of a window."""

    rows: np.ndarray
    stride: int  # rows from one round's window to the next
    outcome: np.ndarray | None  # the mean of the `stride` rows after the last added window, if this one shows them
    advance: int


class History:
    """The latest `capacity` rows. They end with the last window that was added."""

    def __init__(self, points: int, channels: int, capacity: int) -> None:
        self._points = points
        self._rows, self._count = np.zeros((capacity, channels)), np.zeros((), np.int64)
        self._advances = np.zeros(points + 1, np.int64)  # how often each was seen

    def continued(self, window: np.ndarray) -> Continued:
        """The series with `window` appended, without storing it. A window that does not follow starts a new series."""
        stride = int(self._advances[1:].argmax()) + 1
        if not self._count:
            return Continued(window, stride, None, 0)
        rows = self._rows[: self._count]
        advance = self._advance(rows[-self._points :], window, stride)
        stride = stride if self._advances[1:].any() or not advance else advance
        if advance == self._points > stride:
            return Continued(window, stride, None, advance)
        new = window[self._points - advance :]
        outcome = new[:stride].mean(axis=0) if advance >= stride else None
        return Continued(np.concatenate([rows, new])[-len(self._rows) :], stride, outcome, advance)

    def add(self, continued: Continued) -> None:
        self._advances[continued.advance] += 1
        self._count[...] = len(continued.rows)
        self._rows[: self._count] = continued.rows

    def arrays(self) -> Arrays:
        return {"history": self._rows, "history_count": self._count, "advances": self._advances}

    def check(self) -> None:
        """Validate the loaded row count."""
        if self._count and not self._points <= self._count <= len(self._rows):
            raise ValueError("its rounds are out of range")

    def _advance(self, last: np.ndarray, window: np.ndarray, usual: int) -> int:
        """The shift at which the windows overlap; or their length, if there is none. A short overlap may be chance."""
        points = self._points
        longest = max(points - max(points // 4, 2), 1)
        shifts = np.flatnonzero((last[: longest + 1] == window[0]).all(axis=1)).tolist()
        for shift in [usual] * (usual < points) + shifts:
            if np.array_equal(last[shift:], window[: points - shift]):
                return shift
        return points
