"""Reads a table of sales or prices, as a shop or a market exports it, into a row per series and time."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sigbandit_envs.errors import DataError
from sigbandit_envs.series import opening, public_series, steps
from sigbandit_envs.series.export_channels import Channel, channels_of, shared_known
from sigbandit_envs.series.export_checks import ExportChecks
from sigbandit_envs.series.export_rows import ExportRows
from sigbandit_envs.series.export_times import local_times
from sigbandit_envs.series.options import Columns, Stepping
from sigbandit_envs.series.panel import Panel, Piece
from sigbandit_envs.tables import clock_changes, dates, diagnostics
from sigbandit_envs.tables import series as tables
from sigbandit_envs.tables.columns import by_names, column_names
from sigbandit_envs.tables.duplicates import POLICIES, one_row_per_time
from sigbandit_envs.tables.files import open_text
from sigbandit_envs.tables.notes import NoteKind, Notes
from sigbandit_envs.tables.options import Reading
from sigbandit_envs.tables.reading import read_table
from sigbandit_envs.tables.table import Table
from sigbandit_envs.tables.times import TimeHints

WIDE = 12  # columns that are named like consecutive steps
SUM_FIRST = "pass duplicates='sum' to add them up, or 'first', 'last' or 'mean' to keep one value"


def of_table(
    source: Any, time: Any, columns: Columns, how: Reading, stepping: Stepping, leave_out: bool = False
) -> Panel:
    """The series of a DataFrame or a file. With `leave_out`, without what its checks find."""
    if how.duplicates not in (None, "sum", *POLICIES):
        raise ValueError(f"duplicates must be one of {('sum', *POLICIES)}, not {how.duplicates!r}")
    if time is None and (stepping.step or stepping.timezone or columns.targets == ()):
        raise ValueError("step=, timezone= and demand=None need time=, the column of times")
    try:
        panel = by_names(
            source, time, how, lambda file, times, how: _read(file, times, columns, how, stepping, leave_out)
        )
    except DataError as error:
        if advice := _advice_if_wide(source, how):
            raise DataError(f"{error}. {advice}") from None
        raise
    is_short = columns.is_demand and time is None and len(panel.piece(0).values) < WIDE
    if is_short and (advice := _advice_if_wide(source, how)):
        raise DataError(f"{panel.description} has too few rows. {advice}")
    return panel


def of_market(name: str, file: Path) -> Panel:
    """A day-ahead market's price and its two forecasts, as three series."""
    time, *columns = read_table(file, (), optional=None).header
    read = of_table(file, time, Columns(tuple(columns)), Reading(), Stepping())
    names = list(public_series.MARKET_COLUMNS)
    whole = read.piece(0)

    def piece(place: int) -> Piece:
        return Piece(names[place], whole.values[:, place, None], whole.times)

    description = f"day-ahead market {name}"
    return Panel(names, piece, None, ["target"], description, read.notes, is_numbered=True, default=names[0])


def _read(
    source: Path | pd.DataFrame, time: list[str], columns: Columns, how: Reading, stepping: Stepping, leave_out: bool
) -> Panel:
    targets = [] if columns.targets == () else column_names("context", columns.targets)
    numeric = [*targets, *columns.past]
    flags = [columns.sold_out] if columns.sold_out else []
    worded = [*how.series_columns, *flags, *columns.known]
    table = tables.table_with(source, time, numeric, worded, how, local_time=True)
    table.learn_decimal_mark([*numeric, *columns.known], how.decimal)
    channels = channels_of(table, targets, columns)
    rows, names, repeats_clock = _rows_of(table, channels, time, how, stepping, leave_out)
    is_added = how.duplicates == "sum" or not targets
    is_gathered = is_added or stepping.step is not None

    checks = ExportChecks(leave_out=leave_out)
    if leave_out:
        rows, names = checks.respelt_series(rows, names, is_added=is_added)
    checks.respelt_words(rows, channels)
    if not time and not how.series_columns:
        _note_empty_lines(table)
    if time and (is_gathered or how.duplicates == "mean") and how.duplicates not in ("first", "last"):
        checks.coming_conflicts(rows, channels, stepping.length)
    if not is_gathered or how.duplicates in ("first", "last", "mean"):
        distinct = rows.times if repeats_clock is None else _told_apart(rows.times, repeats_clock)
        used = [*time, *numeric, *worded]
        advice = list(diagnostics.better_arguments(table, used, time, distinct, how.series_columns))
        rows, repeats_clock = _one_per_time(table, rows, repeats_clock, how, columns.is_demand, advice)
    if repeats_clock is not None and repeats_clock.any() and _is_within_an_hour(stepping.length):
        rows = _without_repeated_hour(rows, repeats_clock, table.notes, is_guess=stepping.timezone is None)
    if time:
        rows = checks.far_dates(rows, stepping.length)
    adds_copies = how.duplicates == "sum" or (is_gathered and columns.is_demand and how.duplicates is None)
    if time and adds_copies:
        checks.copied_rows(rows)
    if is_gathered:
        rows = _in_steps(rows, stepping, checks, adds_targets=is_added or columns.is_demand)
    if time:
        rows = _checked_steps(rows, channels, stepping, checks, is_demand=columns.is_demand)
    elif not how.series_columns:
        rows = checks.coming_rows(rows, channels, by_day=not columns.is_demand)

    shown = [channel.name for channel in channels]
    description = tables.description_of(source)
    bounds = np.searchsorted(rows.series, np.arange(len(names) + 1))

    def piece(place: int) -> Piece:
        own = rows.select(slice(bounds[place], bounds[place + 1]))
        findings = checks.findings(place)
        if not len(own):
            reasons = "".join(f"; {finding.text}" for finding in findings)
            raise DataError(f"{description}, {names[place]} has no value of {shown[0]!r}{reasons}")
        return Piece(names[place], own.values, own.times if time else None, own, findings)

    panel = Panel(names, piece, shown, rows.roles, description, table.notes)
    return _with_calendar(panel, rows, stepping) if time else panel


def _checked_steps(
    rows: ExportRows, channels: list[Channel], stepping: Stepping, checks: ExportChecks, *, is_demand: bool
) -> ExportRows:
    """The checks of the latest, the coming and the closed steps, on a row per series and time."""
    by_shop = stepping.closes_by_shop
    if is_demand and by_shop:
        checks.coming_zeros(rows)
    if is_demand and stepping.has_closed_steps:
        rows = checks.coming_closures(rows, channels, by_shop=by_shop)
    rows = checks.coming_rows(rows, channels, by_day=not is_demand)
    if is_demand and rows.times.dtype.kind == "M":
        checks.low_last_step(rows, zero_is_closed=by_shop)
    if is_demand and stepping.gaps == "closed":
        checks.closed_steps(rows)
    if stepping.has_closed_steps:
        checks.changed_weekdays(rows, by_shop=by_shop)
    return rows


def _rows_of(
    table: Table, channels: list[Channel], time: list[str], how: Reading, stepping: Stepping, leave_out: bool
) -> tuple[ExportRows, list[str], np.ndarray | None]:
    """The rows in the file's order, the series' names, and the rows that are known to repeat the clock."""
    names, series = [""], np.zeros(len(table), dtype=int)
    if how.series_columns:
        names, series = tables.numbered_series(table, how.series_columns, "(no name)", warn_of_forms=not leave_out)
    hints = TimeHints(how.dayfirst, how.yearfirst, starts=True, series=series if how.series_columns else None)
    if time:
        times, repeats_clock = local_times(table, time, hints, stepping.timezone)
    else:
        times, repeats_clock = np.arange(len(table)), None
    values = np.column_stack([channel.values for channel in channels])
    lines = np.broadcast_to(table.lines[:, None], values.shape)
    rows = ExportRows(series, times, values, lines, [channel.role for channel in channels], table.line_word)
    return rows, names, repeats_clock


def _note_empty_lines(table: Table) -> None:
    """Without times, a skipped line moves every later step. An empty line after each row is only spacing."""
    distances = np.diff(table.lines)
    if NoteKind.EMPTY_LINES in table.notes.kinds.values() and len(set(distances)) > 1:
        line = table.lines[(distances > distances.min()).argmax()] + 1
        text = f"{table.line_word} {line}: empty lines are skipped, which shifts the season if they are steps"
        table.notes.record_warning(f"{text}. Write NA for a missing value", NoteKind.EMPTY_LINES)


def _with_calendar(panel: Panel, rows: ExportRows, stepping: Stepping) -> Panel:
    """With what all series together say of each time."""
    has_known = "known" in rows.roles
    past_times = rows.times[rows.has_outcome] if has_known else rows.times
    return replace(
        panel,
        times=np.unique(past_times),
        open_times=opening.open_times(rows, panel.notes) if stepping.closes_by_shop else None,
        shared_known=shared_known(rows) if has_known and stepping.has_zeros else None,
    )


def _without_repeated_hour(rows: ExportRows, repeats_clock: np.ndarray, notes: Notes, is_guess: bool) -> ExportRows:
    record = notes.record_warning if is_guess else notes.record
    record(f"{rows.where(repeats_clock)}: the hour that comes twice is played once, to keep the days alike")
    return rows.select(~repeats_clock)


def _told_apart(times: np.ndarray, repeats_clock: np.ndarray) -> np.ndarray:
    """The times, with those that repeat the clock a tick later."""
    return times + repeats_clock * clock_changes.TICK


def _is_within_an_hour(length: np.timedelta64 | None) -> bool:
    """A longer step adds up both of the hours that have one name."""
    return length is None or (length.dtype != steps.MONTHS and bool(length <= clock_changes.HOUR))


def _in_steps(rows: ExportRows, stepping: Stepping, checks: ExportChecks, adds_targets: bool) -> ExportRows:
    """A row per series and step; without `step`, per series and time."""
    added = [adds_targets and role == "target" for role in rows.roles]
    length = stepping.length
    if length is None:
        return rows.gathered(rows.times, added)
    rows = checks.unfinished_steps(rows, length)
    if adds_targets and stepping.gaps == "fill":
        checks.incomplete_steps(rows, length, stepping.timezone)
    if adds_targets and stepping.has_closed_steps:
        checks.short_last_step(rows, length, by_shop=stepping.closes_by_shop)
    return rows.gathered(steps.starts_of_steps(rows.times, length), added)


def _one_per_time(
    table: Table, rows: ExportRows, repeats_clock: np.ndarray | None, how: Reading, is_demand: bool, advice: list[str]
) -> tuple[ExportRows, np.ndarray]:
    """The rows by series and time, merged as `duplicates` says, and which of them repeat the clock."""
    times = rows.times
    values = rows.values
    if repeats_clock is None:
        times, repeats_clock = tables.through_clock_changes(table, times, rows.series, how.duplicates)
    on_conflict = "; or ".join([*advice, SUM_FIRST])
    series = 2 * rows.series + repeats_clock  # the two hours with one name are no duplicates
    order, merged = one_row_per_time(table, times, values, how.duplicates, series, on_conflict)
    if is_demand and how.duplicates is None and len(order) < len(times):
        are_mostly_repeats = 2 * len(order) < len(times)
        are_all_equal = np.nanmin(values[:, 0]) == np.nanmax(values[:, 0])
        if are_mostly_repeats or are_all_equal:
            raise DataError(
                f"{table.source} has {len(times):,} rows for {len(order):,} times, and those of one time are equal. "
                f"They may be single sales, or copies; {on_conflict}"
            )
        table.notes.record_warning("if the equal rows are single sales, pass duplicates='sum'")
    if advice:
        table.notes.record_warning("; or ".join(advice))
    return replace(rows.select(order), values=merged), repeats_clock[order]


def _advice_if_wide(source: Any, how: Reading) -> str:
    """A wide table has a column per step, named by a date or by a number such as d_1."""
    header = [str(name) for name in source.columns] if isinstance(source, pd.DataFrame) else []
    if not header:
        with suppress(ValueError, OSError, TypeError):
            header = _first_row(Path(source), how)
    stems = Counter(match[1] for name in header if (match := re.fullmatch(r"(.*?)\d+", name.strip())))
    dated_columns = sum(map(dates.looks_like_time, header))
    numbered_columns = max(stems.values(), default=0)
    if dated_columns < WIDE and numbered_columns < 2 * WIDE:
        return ""
    return (
        f"Its series seem to lie along the rows, with a column for each step ({header[-2]!r}, {header[-1]!r}). "
        f"Transpose it with table=pandas.read_csv(FILE, index_col={header[0]!r}).T, and pass a series' name as demand="
    )


def _first_row(file: Path, how: Reading) -> list[str]:
    """Of a text file, split at its commonest separator."""
    with open_text(file, how.encoding) as text:
        line = text.readline()
    return [cell.strip(' "\n') for cell in line.split(max(",;\t|", key=line.count))]
