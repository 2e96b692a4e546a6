"""How a series is cut into rounds: by numbers of rows, or by durations such as "20min"."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd

from sigbandit_envs import checks
from sigbandit_envs.tables.notes import NoteKind, Notes
from sigbandit_envs.tables.times import UNIX_UNITS, TimeHints, unix_unit

MICROSECONDS = 1e6  # per second
YEARS = 1800, 2200
LONGEST_SECONDS = 9e9  # that nanoseconds can count in 64 bits


def is_duration(value: Any) -> bool:
    """Whether an argument is given as a duration, and not as a number."""
    return isinstance(value, str | timedelta | np.timedelta64)


@dataclass(frozen=True)
class Cutting:
    """The arguments of `PathBandit`. Each is a number or a `np.timedelta64`; only `max_gap` may be None."""

    window: Any
    stride: Any
    lead: Any
    max_gap: Any

    @classmethod
    def checked(cls, window: Any, stride: Any, lead: Any, max_gap: Any) -> Self:
        """From arguments as users give them."""
        if is_duration(stride) and not is_duration(window):
            raise ValueError(f"stride={stride!r} needs a window that is a duration too, such as window='20min'")
        if is_duration(max_gap):
            max_gap = _duration("max_gap", max_gap)
        elif max_gap is not None:
            max_gap = checks.positive_number("max_gap", max_gap)
        return cls(
            window=_length("window", window, least_rows=1),
            stride=_length("stride", stride, least_rows=1),
            lead=_length("lead", lead, least_rows=0),
            max_gap=max_gap,
        )

    def on_clock(self, times: np.ndarray, notes: Notes) -> tuple[np.ndarray, Any]:
        """`times` and `max_gap` in a type that can be compared with the durations."""
        has_plain_gap = self.max_gap is not None and not is_duration(self.max_gap)
        if times.dtype.kind in "Mm":
            if has_plain_gap:
                raise ValueError(f"max_gap must be a duration such as '2h' or '3D', not {self.max_gap:g}")
            return times, self.max_gap
        if not any(map(is_duration, (self.window, self.lead, self.max_gap))):
            return times, self.max_gap
        unit = unit_of(times)
        if unit == "seconds" and NoteKind.TIMES_NOT_IN_SECONDS in notes.kinds.values():
            notes.record_warning("the times are read as seconds, but their column names another unit; convert them")
        elif unit == "seconds":
            notes.record("the times are plain numbers, and are read as seconds")
        else:
            notes.record_warning(f"the times are plain numbers, and by their size are read as Unix {unit}")
        gap = _as_durations(np.array(self.max_gap), unit)[()] if has_plain_gap else self.max_gap
        return _as_durations(times - times.min(), unit), gap


def unit_of(times: np.ndarray) -> str:
    """The unit in which plain numbers are compared with a duration."""
    return unix_unit(times) or "seconds"


def note_if_months(times: np.ndarray, notes: Notes) -> None:
    """Warn of plain numbers that all look like a year and a month, since 202412 and 202501 are 89 apart."""
    if times.dtype.kind not in "fiu" or not YEARS[0] * 100 < times.min() <= times.max() < YEARS[1] * 100:
        return
    if np.isin(times % 100, np.arange(1, 13)).all():
        notes.record_warning(
            f"times such as {times[0]:.0f} are taken as plain numbers; if they are months, give them as dates, "
            "such as 2024-11-01"
        )


def note_if_clock(times: np.ndarray, paths: np.ndarray, notes: Notes) -> None:
    """Warn of plain numbers that all look like 2330, if a path's rows go back as they would at midnight."""
    if times.dtype.kind != "f" or not ((times >= 0) & (times < 2400) & np.isin(times % 100, np.arange(60))).all():
        return
    if (TimeHints(series=paths).steps(times) <= -1200).any():
        notes.record_warning(
            f"times such as {times.max():.0f} are taken as plain numbers; if they are times of day that pass "
            "midnight, write them as 23:30, with their dates"
        )


def _as_durations(numbers: np.ndarray, unit: str) -> np.ndarray:
    """Whole microseconds, so that 3 × 0.1 s is the time 0.3."""
    if numbers.max() / UNIX_UNITS[unit] > LONGEST_SECONDS:
        raise ValueError(f"as {unit}, the times span centuries; convert them to seconds, or give window= in rows")
    return np.round(numbers * (MICROSECONDS / UNIX_UNITS[unit])).astype("timedelta64[us]")


def _length(name: str, value: Any, least_rows: int) -> Any:
    return _duration(name, value) if is_duration(value) else checks.whole_number(name, value, least_rows)


def _duration(name: str, value: Any) -> np.timedelta64:
    lacks_unit = isinstance(value, str) and not any(mark.isalpha() or mark == ":" for mark in value)
    try:
        span = pd.NaT if lacks_unit else pd.Timedelta(value)
    except ValueError:
        span = pd.NaT
    if not span > pd.Timedelta(0):
        raise ValueError(f"{name} must be a number, or a duration above 0 such as '20min' or '3D', not {value!r}")
    return span.to_timedelta64() if span.nanoseconds else span.as_unit("us").to_timedelta64()
