"""A user's or a public series as one row per step of time, for the tasks that decide on its next value."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigbandit_envs.checks import BOUND
from sigbandit_envs.errors import DataError
from sigbandit_envs.files import cache
from sigbandit_envs.files.contents import content_key, source_key
from sigbandit_envs.gaps import carry_forward
from sigbandit_envs.series import closures, empty_steps, exports, panel, public_series, steps
from sigbandit_envs.series.far_values import far_values
from sigbandit_envs.series.options import Columns, Stepping
from sigbandit_envs.series.panel import Panel, Piece
from sigbandit_envs.tables.notes import NoteKind, Notes
from sigbandit_envs.tables.options import Reading

MOST_STEPS_PER_ROW, MOST_SPARSE_STEPS_PER_ROW = 10, 100
MAX_VALUES = 2**27
FEWEST_STEPS_AHEAD, MOST_STEPS_AHEAD = 400, 12_000
GAPS_ADVICE = "If nothing was sold in those steps, pass gaps='zero'; if the shop was shut, gaps='closed'"


@dataclass(frozen=True)
class RegularSeries:
    """`values` has a row per step, and NaN where one is missing. `names` and `roles` are its columns'.

    `known` has the columns that are known ahead. It goes on for some steps after `values`, and so do `times`, which
    are dates or numbers.
    """

    values: np.ndarray
    names: list[str]
    roles: list[str]
    known: np.ndarray
    known_names: list[str]
    times: np.ndarray
    description: str
    notes: Notes
    explained: np.ndarray  # the times of the steps whose missing values have a note already
    closed_ahead: np.ndarray  # the times of coming steps that are known to be closed

    @cached_property
    def checksum(self) -> str:
        known = self.known[: len(self.values) + 1].tobytes()
        return hashlib.sha256(repr(self.values.shape).encode() + self.values.tobytes() + known).hexdigest()

    @cached_property
    def checksum_of_times(self) -> str:
        """The times say where a day starts, and which steps are closed."""
        times = self.times[: len(self.values) + 1]
        in_one_unit = times.astype("datetime64[us]") if self.is_dated else times
        return hashlib.sha256(in_one_unit.tobytes()).hexdigest()

    @property
    def is_dated(self) -> bool:
        return self.times.dtype.kind == "M"

    def of_steps(self, kept: np.ndarray) -> RegularSeries:
        """Only the steps at which `kept`, which is as long as `times`, is true."""
        values = self.values[kept[: len(self.values)]]
        return replace(self, values=values, known=self.known[kept], times=self.times[kept])


class Source(NamedTuple):
    """Where the series are. `data` is an array, a table, or the file of the public set `name`."""

    data: Any
    is_array: bool
    name: str | None
    time: Any
    columns: Columns
    how: Reading
    stepping: Stepping

    @property
    def is_table(self) -> bool:
        is_tsf = isinstance(self.data, Path) and self.data.suffix.lower() == ".tsf"
        return not (self.is_array or self.name or is_tsf)

    def panel(self, *, leave_out: bool = False) -> Panel:
        """Read all its series."""
        if isinstance(self.data, Panel):
            return self.data
        if self.is_table:
            return exports.of_table(self.data, self.time, self.columns, self.how, self.stepping, leave_out)
        if self.is_array:
            return panel.of_values(self.data)
        if self.name in public_series.MARKETS:
            return exports.of_market(self.name, self.data)
        kind = "Monash archive set" if self.name in public_series.public_records() else "the user's set"
        return panel.of_tsf(self.data, f"{kind} {self.name or self.data.name}")

    def series(self, item: Any, *, many: bool) -> RegularSeries:
        """With `many`, several series of one column become the channels. Environments share the result."""

        def read() -> RegularSeries:
            found = replace(self.panel(), is_public=self.name is not None)
            pieces = found.chosen(item, many=many and found.roles.count("target") == 1)
            return _joined(found, pieces, self.stepping, self.columns.is_demand)

        if isinstance(self.data, Panel):
            return read()
        data = source_key(self.data) if isinstance(self.data, Path) else content_key(self.data)
        return cache.shared(["series", data, content_key([*self[1:], item]), many], read)


class _Ends(NamedTuple):
    """The number of steps up to the end of the chosen series, and up to the end of their table."""

    own: int
    table: int


def _joined(found: Panel, pieces: list[Piece], stepping: Stepping, is_demand: bool) -> RegularSeries:
    """The pieces side by side, over the steps in which all their columns have begun and none has ended."""
    description = found.description
    notes = Notes()
    notes.take(found.notes)
    values, grid, ends = _on_grid(found, pieces, stepping, notes)
    times = grid.times(len(values))
    is_closed = empty_steps.closed(found.open_times, grid, len(values), ends.table)
    values[is_closed] = np.nan
    is_skipped = empty_steps.skipped(values, times, stepping.timezone)
    is_left_out = _left_out(found, pieces, grid, values.shape, notes) | is_skipped[:, None]

    names = _channel_names(found, pieces)
    roles = _channel_roles(found, pieces, is_demand)
    is_target = roles == "target"
    is_known = roles == "known"
    is_there = ~np.isnan(values)
    chosen = _description_of(pieces, description)
    if len(empty := names[~is_there.any(axis=0)]):
        of_column = f" of {empty[0]!r}" if empty[0] else ""
        raise DataError(f"{chosen} has no value{of_column}")

    if is_known.any() or len(pieces) > 1:  # then it ends with the first target to end, and not with its last row
        steps_after_end = _first_step_of_all(is_there[::-1, is_target])
        ends = ends._replace(own=len(values) - steps_after_end)
    first = _first_step_of_all(is_there & ~is_left_out)
    stop = _stop(ends, stepping.gaps, times, notes)
    if stepping.gaps == "closed" and is_known.any():
        stop = _first_with_known(is_there[:, is_known].any(axis=1), stop, times, notes)
    stop += int(is_skipped[stop:].argmin())  # the step to decide is one that exists
    if is_skipped[first:stop].any():
        notes.record("the hour that the clocks skip takes earlier values, so that every day has the same hours")
    if first >= stop:
        raise DataError(f"{description} has no step at which every channel has begun and none has ended")

    values[is_left_out] = np.nan
    if (np.abs(values) > BOUND).any():
        raise DataError(f"{description} has a value that is infinite or beyond ±{BOUND:g}; a missing one is NaN")
    steps_before = (~is_closed[: _first_step_of_all(is_there)]).sum()
    steps_after = is_there[stop:, is_target].any(axis=1).sum()
    if left_out := steps_before + steps_after:
        notes.record_warning(f"{left_out} steps before a channel's first value or after its last are left out")
    values[first] = carry_forward(values[: first + 1])[first]
    if stepping.has_zeros:
        counted = first + np.flatnonzero(~(is_closed | is_skipped)[first:stop])
        known = empty_steps.known_on_grid(found.shared_known, grid, len(values), len(pieces))
        values[counted] = empty_steps.counted_as_zero(values[counted], roles, known[counted], notes)
        values[first + 1 :][is_left_out[first + 1 :]] = np.nan  # unknown, and not 0

    closed_ahead = [time for piece in pieces for finding in piece.findings for time in finding.closed]
    if found.leave_out and is_demand and stepping.has_closed_steps and _has_hours(times):
        was_open = is_there[:, 0] if found.open_times is None else ~is_closed
        coming = times[stop:]
        if closed_ahead:
            coming = coming[~grid.marks(closed_ahead, len(times))[stop:]]
        for finding in closures.shut_hours(coming, times[first:stop], was_open[first:stop]):
            notes.record_warning(finding.text, finding.kind)
            closed_ahead += finding.closed
    return RegularSeries(
        values=np.ascontiguousarray(values[first:stop, ~is_known]),
        names=names[~is_known].tolist(),
        roles=roles[~is_known].tolist(),
        known=values[first:, is_known],
        known_names=names[is_known].tolist(),
        times=times[first:],
        description=chosen,
        notes=notes,
        explained=times[is_left_out.any(axis=1)],
        closed_ahead=times[grid.marks(closed_ahead, len(times))] if closed_ahead else times[:0],
    )


def _has_hours(times: np.ndarray) -> bool:
    return times.dtype.kind == "M" and bool(times[1] - times[0] < steps.DAY)


def _description_of(pieces: list[Piece], source: str) -> str:
    if len(pieces) > 1:
        return f"{source}, {len(pieces)} series"
    return f"{source}, {pieces[0].name}" if pieces[0].name else source


def _first_step_of_all(is_there: np.ndarray) -> int:
    """The first step by which every column has had a value."""
    return int(is_there.argmax(axis=0).max())


def _left_out(found: Panel, pieces: list[Piece], grid: steps.Grid, shape: tuple[int, ...], notes: Notes) -> np.ndarray:
    """Notes what the checks have found, and marks the values that they leave out."""
    is_left_out = np.zeros(shape, dtype=bool)
    for piece, own in zip(pieces, np.split(is_left_out, len(pieces), axis=1), strict=True):
        findings = list(piece.findings)
        if not found.is_public:
            names = found.columns or [piece.name]
            findings += far_values(piece.as_rows(found.roles), names, leave_out=found.leave_out)
        for finding in findings:
            notes.record_warning(finding.text, finding.kind)
            if len(finding.unknown):
                own[np.ix_(grid.marks(finding.unknown, len(own)), finding.columns)] = True
    return is_left_out


def _stop(ends: _Ends, gaps: str, times: np.ndarray, notes: Notes) -> int:
    """The step after a series' last. Unless its gaps are unknown, it goes on to the end of its table."""
    if ends.own >= ends.table:
        return ends.own
    if gaps == "fill":
        notes.record_warning(f"it ends {ends.table - ends.own} steps before its table, which gaps= can change")
        return ends.own
    if gaps == "closed" and times.dtype.kind == "M" and times[ends.table] - times[ends.own] > steps.WEEK:
        notes.record_warning(f"it has been closed since {steps.text_of(times[ends.own])}")
    return ends.table


def _first_with_known(has_known: np.ndarray, stop: int, times: np.ndarray, notes: Notes) -> int:
    """The step to decide, from `stop` on. Those before it have no row, so they are closed."""
    following = stop + int(has_known[stop:].argmax())
    if times.dtype.kind == "M" and times[following] - times[stop] > steps.WEEK:
        closure = f"from {steps.text_of(times[stop])} until its next row, of {steps.text_of(times[following])}"
        notes.record_warning(f"it counts as closed {closure}", NoteKind.FAR_DATE)
    return following


def _on_grid(
    found: Panel, pieces: list[Piece], stepping: Stepping, notes: Notes
) -> tuple[np.ndarray, steps.Grid, _Ends]:
    """The pieces side by side with a row per step. They go on for some steps after their rows."""
    source = found.description
    is_sparse = stepping.gaps != "fill"
    own_times = [piece.times for piece in pieces if piece.times is not None]
    table_times = found.times if found.times is not None and len(found.times) > 1 else None
    has_single_row = any(len(times) < 2 for times in own_times)  # which shows no length of a step
    if len(own_times) < len(pieces) or (table_times is None and has_single_row):
        grid = steps.Grid(0, 1)
        numbers = [np.arange(len(piece.values)) for piece in pieces]
        table_times = None
    else:
        by_table = is_sparse or has_single_row
        measured = [table_times] if by_table and table_times is not None else own_times
        grid = steps.grid_of(measured, stepping.length, source, is_sparse=is_sparse)
        grid = grid._replace(start=min(times[0] for times in own_times).astype(np.asarray(grid.start).dtype))
        numbers = [steps.numbered(times, grid, source, notes) for times in own_times]
    own = max(int(each.max()) for each in numbers) + 1
    table = 0 if table_times is None else int(grid.numbers(table_times)[-1]) + 1
    ends = _Ends(own, table)
    length = max(ends) if is_sparse else ends.own
    rows = sum(map(len, numbers))
    if is_sparse and table_times is not None:
        rows = max(rows, len(table_times))
    if length > (MOST_SPARSE_STEPS_PER_ROW if is_sparse else MOST_STEPS_PER_ROW) * rows:
        raise DataError(
            f"the times of {source} span {length:,} steps, and few have a row. {steps.GATHER}. If nothing was sold "
            "in the other steps, pass gaps='zero'; if a time is wrong, correct it"
        )
    count = length + _steps_ahead(grid)
    width = pieces[0].values.shape[1]
    if length * width * len(pieces) > MAX_VALUES:
        raise DataError(f"{source} makes over {MAX_VALUES:,} values; choose fewer series with item=")
    values = np.full((count, width * len(pieces)), np.nan)
    for position, (piece, each) in enumerate(zip(pieces, numbers, strict=True)):
        values[each, position * width : (position + 1) * width] = piece.values
    return values, grid, ends


def _steps_ahead(grid: steps.Grid) -> int:
    """Enough to reach the next open step, or the end of the next open day."""
    is_fixed = isinstance(grid.length, np.timedelta64) and grid.length.dtype != steps.MONTHS
    in_eight_days = int((steps.WEEK + steps.DAY) / grid.length) if is_fixed else 0
    return min(max(in_eight_days, FEWEST_STEPS_AHEAD), MOST_STEPS_AHEAD)


def _channel_roles(found: Panel, pieces: list[Piece], is_demand: bool) -> np.ndarray:
    first, *others = found.roles * len(pieces)
    if is_demand:  # only the first column is decided on
        others = ["past" if role == "target" else role for role in others]
    return np.array([first, *others])


def _channel_names(found: Panel, pieces: list[Piece]) -> np.ndarray:
    columns = found.columns or [pieces[0].name]
    if len(pieces) > 1:
        pairs = [(piece.name, name, role) for piece in pieces for name, role in zip(columns, found.roles, strict=True)]
        columns = [series if role == "target" else f"{series} {name}" for series, name, role in pairs]
    return np.array(columns, dtype=object)
