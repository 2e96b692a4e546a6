"""Windows from a live stream of samples."""

import warnings
from collections import deque
from copy import copy
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from sigbandit_agents import checks

MAX_WINDOW_VALUES = 10_000_000
MAX_WINDOWS_AT_ONCE = 100_000
STATE = ("_samples", "_updated", "_oldest", "_origin", "_next")  # what a sample changes


class Window(NamedTuple):
    """A completed window (points, channels), and the time of its last point."""

    end: float
    values: np.ndarray


class WindowStream:
    """Takes samples as they come, at irregular times too, and gives regular windows.

    A window has `points` evenly spaced points over `duration`, and one ends every `stride` (default:
    `duration`). A point holds the latest sample at or before it, so no window depends on later data.
    Times are numbers, or datetimes that count as seconds since 1970 (as UTC if they have no zone).
    NaN in a sample means that the channel has no new value. With `max_gap`, a window is left out if one of
    its points would hold a value of any channel that is older than that. The first sample at a window's end
    completes that window, so push the channels of one time together.

    A sample whose time jumps ahead by more than `duration` is dropped, with a warning, if the next sample is back
    near the time before the jump. After a clock that stayed wrong for longer, call `reset`.

    Examples:
        >>> stream = WindowStream(channels=1, points=3, duration=2)
        >>> stream.push(0.0, [5]), stream.push(0.7, [6])
        ([], [])
        >>> [(window.end, window.values.tolist()) for window in stream.push(2.4, [9])]
        [(2.0, [[5.0], [6.0], [6.0]])]
    """

    def __init__(
        self,
        *,
        channels: int,
        points: int,
        duration: float | timedelta,
        stride: float | timedelta | None = None,
        max_gap: float | timedelta | None = None,
    ) -> None:
        self.channels = checks.whole_number("channels", channels)
        self.points = checks.whole_number("points", points, minimum=2)
        if self.points * self.channels > MAX_WINDOW_VALUES:
            raise ValueError(f"{points:,} points × {channels:,} channels is past the limit of {MAX_WINDOW_VALUES:,}")
        self.duration = _span("duration", duration)
        self.stride = self.duration if stride is None else _span("stride", stride)
        self.max_gap = np.inf if max_gap is None else _span("max_gap", max_gap)
        self.observation_space = Box(-1e30, 1e30, (self.points, self.channels), np.float32)
        self._offsets = np.linspace(0, self.duration, self.points)
        self.reset()

    def reset(self) -> None:
        """Forget all samples, so that the next may have any time."""
        self._samples: deque[tuple[float, np.ndarray]] = deque()
        self._updated = np.full(self.channels, -np.inf)  # when each channel last had a value
        self._oldest: deque[float] = deque()  # for each sample, when the oldest of its channels' values came
        self._origin: float | None = None  # when every channel first had a value
        self._next = 0  # the index of the next window
        self._before_jump: dict[str, Any] | None = None  # the state before the last sample, if its time jumped

    def push(self, time: Any, sample: ArrayLike) -> list[Window]:
        """Add a sample, and return the windows that it completes."""
        now = _seconds(time)
        values = checks.real_array("a sample", sample).ravel()
        if len(values) != self.channels or (np.abs(values) > 1e30).any():
            raise ValueError(f"a sample must be {self.channels} numbers, finite or NaN, not {sample!r}")
        if self._samples and now < self._last_time:
            self._drop_last_sample(time, now)
        due = range(0) if self._origin is None else self._due(now)
        is_jump = not self._samples or now - self._last_time > self.duration
        self._before_jump = {name: copy(getattr(self, name)) for name in STATE} if is_jump else None
        self._updated[~np.isnan(values)] = now
        held = self._samples[-1][1] if self._samples else np.nan
        values = np.where(np.isnan(values), held, values)
        if self._origin is None:
            self._samples.clear()
            self._oldest.clear()
            self._origin = None if np.isnan(values).any() else now
        self._samples.append((now, values))
        self._oldest.append(float(self._updated.min()))
        return self._windows(due) if due else []

    @property
    def _last_time(self) -> float:
        time, _ = self._samples[-1]
        return time

    def _drop_last_sample(self, time: Any, now: float) -> None:
        """Go back to before the last sample if `now` shows that its time was wrong. Otherwise refuse `now`."""
        before = self._before_jump
        last = self._last_time
        if before is None:
            was_wrong = False
        elif before["_samples"]:
            previous, _ = before["_samples"][-1]
            was_wrong = previous <= now < (previous + last) / 2
        else:
            was_wrong = last - now > self.duration
        if before is None or not was_wrong:
            raise ValueError(
                f"samples must come in time order, and {time} is before the last one. If the earlier times were wrong, "
                "call reset()"
            )
        warnings.warn(
            f"the sample before {time} was {last - now:g} ahead of it, so its time is taken to be wrong and it is "
            "dropped. Disregard the windows that it completed",
            stacklevel=3,
        )
        vars(self).update(before)

    def _tolerance(self, now: float) -> float:
        """How far rounding may have moved a time."""
        return 4 * float(np.spacing(abs(now) + abs(self._origin or 0) + self.duration))

    def _due(self, now: float) -> range:
        """The indices of the windows that have ended by `now`, and were not given yet."""
        since_first_end = now + self._tolerance(now) - self._start(0) - self.duration
        stop = int(since_first_end // self.stride) + 1
        if stop - self._next > MAX_WINDOWS_AT_ONCE and self.max_gap == np.inf:
            raise ValueError(
                f"this sample would complete {stop - self._next:,} windows; check its time, or set max_gap"
            )
        return range(self._next, stop)

    def _start(self, index: int) -> float:
        return (self._origin or 0) + index * self.stride

    def _windows(self, due: range) -> list[Window]:
        times, values = (np.array(column) for column in zip(*self._samples, strict=True))
        tolerance = self._tolerance(times[-1])  # 0.1 + 0.2 must meet a sample at 0.3
        oldest = np.array(self._oldest)
        windows = []
        for index in due:
            grid = self._start(index) + self._offsets
            latest = times.searchsorted(grid + tolerance, side="right") - 1
            if (grid - oldest[latest]).max() <= self.max_gap + tolerance:
                windows.append(Window(float(grid[-1]), values[latest].astype(np.float32)))
            elif grid[0] > times[-2] + self.max_gap:
                break  # the rest lie in the same gap
        self._next = due.stop
        while len(self._samples) > 1 and self._samples[1][0] <= self._start(self._next):
            self._samples.popleft()
            self._oldest.popleft()
        return windows

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Released pickles do not know each channel's age, and take it to be the sample's."""
        times = deque(time for time, _ in state["_samples"])
        updated = np.full(state["channels"], max(times, default=-np.inf))
        vars(self).update({"_oldest": times, "_updated": updated, "_before_jump": None} | state)


def _span(name: str, value: Any) -> float:
    if isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    return checks.positive_number(name, value.total_seconds() if isinstance(value, timedelta) else value)


def _seconds(time: Any) -> float:
    if isinstance(time, datetime):
        time = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    elif isinstance(time, np.datetime64):
        time = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if not isinstance(time, int | float | np.integer | np.floating) or not np.isfinite(time):
        raise ValueError(f"a sample's time must be a finite number or a datetime, not {time!r}")
    return float(time)
