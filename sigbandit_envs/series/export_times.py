"""The times of an export, as the clocks of its users show them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from sigbandit_envs.tables import dates
from sigbandit_envs.tables.names import folded
from sigbandit_envs.tables.notes import NoteKind, Notes
from sigbandit_envs.tables.series import in_one_unit
from sigbandit_envs.tables.table import Table
from sigbandit_envs.tables.time_parts import combined_times, week_starts
from sigbandit_envs.tables.times import TIMESTAMP_FORMATS, UNIX_UNITS, TimeHints, from_numbers, unix_unit

IN_UTC = re.compile(r".*\d ?(z|utc|gmt|[-+]00:?(00)?)", re.IGNORECASE)
IN_UTC_NOTE = "days and hours are those of UTC; for another zone, pass timezone='Europe/Oslo', say"
DATE_NAME = re.compile(r"dat|day|\bdt\b")
YEARS = (1900, 2100)
SPREADSHEET_DAYS = (25_569, 73_051)  # from 1970 to 2100


class LocalTimes(NamedTuple):
    """Each row's time, and which rows lie in the second of two hours with one name. None if the zone is not known."""

    times: np.ndarray
    repeats_clock: np.ndarray | None


def local_times(table: Table, columns: Sequence[str], hints: TimeHints, timezone: str | None) -> LocalTimes:
    """Times with an offset from UTC, and Unix times, move to `timezone` if it is given. Others stay as written."""
    cells = [str(cell).strip() for name in columns for cell in _sample(table.columns[table.index(name)])]
    zoned = [cell for cell, plain in zip(cells, dates.without_zones(np.array(cells)), strict=True) if cell != plain]
    moves_to_zone = bool(timezone and zoned)
    times = combined_times(replace(table, local_time=not moves_to_zone), columns, hints)
    is_utc = bool(zoned) and (timezone is not None or all(map(IN_UTC.fullmatch, zoned)))
    if times.dtype.kind in "iuf":
        times = _from_digits(times, table.notes)
    if times.dtype.kind in "iuf" and DATE_NAME.search(folded(columns[0])) and _are_within(times, SPREADSHEET_DAYS):
        table.notes.record(f"numbers such as {times[0]:g} are read as a spreadsheet's dates")
        times = from_numbers(times, calendar=True, hints=hints)
    if times.dtype.kind in "iuf" and (unit := unix_unit(times)):
        table.notes.record(f"the times are read as Unix {unit}")
        times = np.round(times * (1e6 / UNIX_UNITS[unit])).astype("datetime64[us]")
        is_utc = True
    repeats_clock = None
    if is_utc and timezone:
        instants = pd.DatetimeIndex(times, tz="UTC").tz_convert(timezone)
        local = instants.tz_localize(None).to_numpy()
        _note_moved_dates(times, local, table.notes)
        times = local
        repeats_clock = np.asarray(instants > _first_instants(times, timezone))
    elif is_utc:
        table.notes.record(IN_UTC_NOTE, NoteKind.TIMES_IN_UTC)
        repeats_clock = np.zeros(len(times), dtype=bool)
    elif timezone:
        text = f"the times have no offset from UTC, so they are taken to be in {timezone} already"
        table.notes.record_warning(text, NoteKind.TIMES_TAKEN_AS_LOCAL)
        if times.dtype.kind == "M" and (times != times.astype("datetime64[D]")).any():
            is_second = pd.DataFrame({"time": times, "series": hints.series}).duplicated().to_numpy()
            repeats_clock = is_second & _come_twice(times, timezone)
    return LocalTimes(in_one_unit(times), repeats_clock)


def skipped_by_clocks(times: np.ndarray, timezone: str) -> np.ndarray:
    """Which local times do not exist, since the clocks go forward."""
    return np.asarray(_first_instants(times, timezone).isna())


def lengths_without_skipped(starts: np.ndarray, ends: np.ndarray, timezone: str | None) -> np.ndarray:
    """The time from each start to its end, less what the clocks skip."""
    if timezone is None:
        return np.asarray(ends - starts)
    first, last = (_first_instants(times, timezone, skipped="shift_forward") for times in (starts, ends))
    passed = (last - first).to_numpy()
    return np.where(first < last, np.minimum(passed, ends - starts), ends - starts)


def _note_moved_dates(in_utc: np.ndarray, local: np.ndarray, notes: Notes) -> None:
    """Plain dates are often stored as midnight UTC, which in the west is the day before."""
    days = in_utc.astype("datetime64[D]")
    if (in_utc == days).all() and (local < days).any():
        text = "every time is midnight UTC, so timezone= moves it to the day before"
        notes.record_warning(f"{text}. If they are plain dates, leave timezone= out", NoteKind.MOVED_DATES)


def _first_instants(
    times: np.ndarray, timezone: str, skipped: Literal["NaT", "shift_forward"] = "NaT"
) -> pd.DatetimeIndex:
    """When the zone's clocks first show each time; `skipped` if they never do."""
    return pd.DatetimeIndex(times).tz_localize(timezone, ambiguous=np.ones(len(times), dtype=bool), nonexistent=skipped)


def _come_twice(times: np.ndarray, timezone: str) -> np.ndarray:
    instants = pd.DatetimeIndex(times).tz_localize(timezone, ambiguous="NaT", nonexistent="shift_forward")
    return np.asarray(instants.isna())


def _are_within(values: np.ndarray, limits: tuple[int, int]) -> bool:
    return bool(limits[0] <= values.min() and values.max() <= limits[1])


def _sample(cells: np.ndarray) -> np.ndarray:
    return cells[:: max(len(cells) // 24, 1)]


def _from_digits(values: np.ndarray, notes: Notes) -> np.ndarray:
    """Months such as 202401, weeks such as 202452, and times such as 2024013118. Other numbers stay as they are."""
    digits = len(f"{values.max():.0f}")
    years = values // 10 ** max(digits - 4, 0)
    if (values % 1).any() or not _are_within(years, YEARS):
        return values
    years = years.astype(np.int64)
    numbers = (values % 100).astype(np.int64)  # of the month or the week
    if digits == 6 and numbers.min() >= 1 and numbers.max() <= 12:
        notes.record(f"numbers such as {values[0]:.0f} are read as a year and a month")
        return (12 * (years - 1970) + numbers - 1).astype("datetime64[M]").astype("datetime64[D]")
    if digits == 6 and numbers.min() >= 1 and numbers.max() <= 53:
        notes.record(f"numbers such as {values[0]:.0f} are read as a year and a week")
        return week_starts(years, numbers, notes)
    if digits in TIMESTAMP_FORMATS:
        times = pd.to_datetime(values.astype(np.int64).astype(str), format=TIMESTAMP_FORMATS[digits], errors="coerce")
        if not times.hasnans:
            notes.record(f"numbers such as {values[0]:.0f} are read as {times[0]}")
            return times.to_numpy()
    return values
