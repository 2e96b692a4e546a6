"""Joins consecutive windows into one series, and finds how far each window advances."""

from typing import NamedTuple

import numpy as np

from sigbandit_agents.storage import Arrays

FEWEST_POINTS = 4  # a shorter window may equal an earlier one by chance


class Continued(NamedTuple):
    """The series up to the end of a window."""

    rows: np.ndarray
    lost: np.ndarray  # each row's estimate of the demand beyond its sales; NaN in new rows
    stride: int  # rows from one round's window to the next
    outcome: np.ndarray | None  # the mean of the `stride` rows after the last added window, if this one shows them
    advance: int  # negative for a window that lies before the last added one


class History:
    """The latest `capacity` rows. They end with the latest window that was added."""

    def __init__(self, points: int, channels: int, capacity: int) -> None:
        self._points = points
        self._rows = np.zeros((capacity, channels))
        self._lost = np.zeros(capacity)
        self._count = np.zeros((), np.int64)
        # How often each advance was seen between added windows. The last entry counts windows that did not overlap.
        self._advances = np.zeros(points + 1, np.int64)
        # The same between decisions, which show the stride even if most rewards never come.
        self._decided_advances = np.zeros(points + 1, np.int64)
        self._decided = np.zeros((points, channels))  # the latest decision's window

    @property
    def stride(self) -> int:
        """The commonest advance."""
        counts = self._advances.copy()
        counts[:-1] += self._decided_advances[:-1]
        return int(counts[1:].argmax()) + 1

    @property
    def has_lost_track(self) -> bool:
        """Whether the added windows have failed to overlap more often than the decisions' windows have."""
        return self._decisions_overlap and bool(self._advances[-1] > self._decided_advances[-1])

    @property
    def _decisions_overlap(self) -> bool:
        return bool(self._decided_advances[1:-1].any())

    def continued(self, window: np.ndarray) -> Continued:
        """The series up to `window`, without storing it. A window that does not overlap it starts a new series."""
        stride = self.stride
        if not self._count:
            return self._started(window, stride, advance=0)
        rows = self._rows[: self._count]
        advance = self._advance(rows[-self._points :], window, stride)
        has_seen_a_stride = self._advances[1:].any() or self._decisions_overlap
        if advance and not has_seen_a_stride:
            stride = advance
        if advance == self._points and stride < self._points:  # it should overlap the latest window, and does not
            back = self._rows_back(window)
            if 0 < back <= len(rows) - self._points:
                return Continued(rows[:-back], self._lost[: len(rows) - back], stride, outcome=None, advance=-back)
            return self._started(window, stride, -back if back else advance)
        new = window[self._points - advance :]
        outcome = new[:stride].mean(axis=0) if advance >= stride else None
        return self.extended(new)._replace(stride=stride, outcome=outcome)

    def extended(self, new: np.ndarray) -> Continued:
        """The series with these rows appended, without storing them."""
        capacity = len(self._rows)
        rows = np.concatenate([self._rows[: self._count], new])
        lost = np.concatenate([self._lost[: self._count], np.full(len(new), np.nan)])
        return Continued(rows[-capacity:], lost[-capacity:], self.stride, outcome=None, advance=len(new))

    def whole(self) -> Continued:
        """The stored series."""
        return self.extended(self._rows[:0])

    def outcome_after(self, earlier: Continued) -> np.ndarray | None:
        """The mean of the `stride` rows after a window that lies before the latest, if they have all come."""
        following = self._rows[self._count + earlier.advance : self._count][: earlier.stride]
        return following.mean(axis=0) if len(following) == earlier.stride else None

    def add(self, continued: Continued) -> None:
        """Store the series that a round's window has continued."""
        self._advances[continued.advance] += 1
        self.store(continued)

    def store(self, continued: Continued) -> None:
        self._count[...] = len(continued.rows)
        self._rows[: self._count] = continued.rows
        self._lost[: self._count] = continued.lost

    def note_decision(self, window: np.ndarray) -> None:
        """Count how far the window of a decision lies after that of the decision before."""
        is_first = not self._decided_advances.any()
        advance = 0 if is_first else self._advance(self._decided, window, self.stride)
        self._decided_advances[advance] += 1
        self._decided[:] = window

    def arrays(self) -> Arrays:
        own = {"history": self._rows, "history_count": self._count, "lost": self._lost, "advances": self._advances}
        return own | {"decided": self._decided, "decided_advances": self._decided_advances}

    def check(self) -> None:
        """Validate the loaded row count."""
        if self._count and not self._points <= self._count <= len(self._rows):
            raise ValueError("its rounds are out of range")

    def __len__(self) -> int:
        return int(self._count)

    def _started(self, window: np.ndarray, stride: int, advance: int) -> Continued:
        return Continued(window, np.full(len(window), np.nan), stride, outcome=None, advance=advance)

    def _advance(self, last: np.ndarray, window: np.ndarray, usual: int) -> int:
        """The shift at which the windows overlap; or their length, if there is none. A short overlap may be chance."""
        points = self._points
        if usual < points and np.array_equal(last[usual:], window[:-usual]):
            return usual
        least_overlap = max(points // 4, 2)
        longest_shift = max(points - least_overlap, 1)
        equals_first_row = (last[: longest_shift + 1] == window[0]).all(axis=1)
        for shift in np.flatnonzero(equals_first_row).tolist():
            if np.array_equal(last[shift:], window[: points - shift]):
                return shift
        return points

    def _rows_back(self, window: np.ndarray) -> int:
        """How many rows before the series' end the window ends. 0 if it does not overlap the series."""
        if self._points < FEWEST_POINTS:
            return 0
        starts = self._rows[: self._count - self._points]
        equals_first_row = (starts == window[0]).all(axis=1)
        for start in reversed(np.flatnonzero(equals_first_row).tolist()):
            if np.array_equal(self._rows[start : start + self._points], window):
                return len(starts) - start
        before_the_start = self._advance(window, self._rows[: self._points], self._points)
        return len(starts) + before_the_start if before_the_start < self._points else 0
