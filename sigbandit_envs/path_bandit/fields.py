"""Reads a table of measurements, whether it has a column per variable or a row per measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sigbandit_envs.arguments import choices
from sigbandit_envs.errors import DataError
from sigbandit_envs.measurements import Measurements, Recorded, pivot
from sigbandit_envs.path_bandit.durations import note_if_clock, note_if_months
from sigbandit_envs.tables import diagnostics, series
from sigbandit_envs.tables.classes import class_key, classes_of
from sigbandit_envs.tables.columns import by_names
from sigbandit_envs.tables.duplicates import one_row_per_time
from sigbandit_envs.tables.names import find_column
from sigbandit_envs.tables.options import Reading
from sigbandit_envs.tables.reading import read_table
from sigbandit_envs.tables.table import Table
from sigbandit_envs.tables.time_parts import combined_times
from sigbandit_envs.tables.times import TimeHints, from_timestamps

SPREADSHEET_DAYS = 30_000, 60_000  # 1982 to 2064


@dataclass(frozen=True)
class Wanted:
    """The columns that `PathBandit` names. With `variable`, they may be variables too."""

    context: list[str]
    rewards: list[str]
    label: str | None
    static: list[str]
    variable: str | None
    value: str | None
    path_kind: str  # "case" or "series"

    @property
    def outcomes(self) -> list[str]:
        """The names of the rewards, or of the label."""
        return [*self.rewards, self.label] if self.label else self.rewards


class Field(NamedTuple):
    """A column or a variable: the column `name` of `table`, which has these `rows` of the whole table."""

    name: str
    table: Table
    rows: np.ndarray


class Entries(NamedTuple):
    """The numbers of a field, without the missing ones, and their rows in the whole table."""

    rows: np.ndarray
    values: np.ndarray


class MeasuredTable:
    """Each row has a time, and belongs to one of the paths that the columns `how.series` name."""

    def __init__(self, source: Any, time: list[str], wanted: Wanted, how: Reading) -> None:
        self.wanted = wanted
        self.how = how
        self.has_times = bool(time)
        self._time_columns = time
        self.description = series.description_of(source)
        self.table = _table_with(source, time, wanted, how)
        self.notes = self.table.notes
        self.path_names, self.paths = _numbered_paths(self.table, how.series_columns, wanted.path_kind)
        self.variables: list[str] = []
        self._variable_of_row = np.zeros(len(self.table), dtype=int)
        if wanted.variable is not None:
            self.variables, self._variable_of_row = _numbered_variables(self.table, wanted.variable)
        self.times = self._times(time)

    @classmethod
    def read(cls, source: Any, time: Any, wanted: Wanted, how: Reading) -> MeasuredTable:
        """From arguments as users give them."""
        return by_names(source, time, how, lambda file, times, how: cls(file, times, wanted, how))

    def field(self, name: str) -> Field:
        """The column or the variable that the user means by this name."""
        number = self._variable_meant(name)
        if number is None:
            return Field(name, self.table, np.arange(len(self.table)))
        return self._variable(name, number)

    def _variable_meant(self, name: str) -> int | None:
        """The variable's number, or None for a column. If the name fits both, the exact spelling decides."""
        number = find_column(self.variables, name, self.table.source)
        if not self.table.has(name):
            if number < 0:
                raise DataError(f"{self.table.source} has no column or variable {choices(name, self.variables[:50])}")
            return number
        if number < 0:
            return None
        column = self.table.header[self.table.index(name)].strip()
        variable = self.variables[number]
        if (column == name) == (variable == name):
            raise DataError(
                f"{name!r} may be the column {column!r} or the variable {variable!r} of {self.table.source}; "
                "rename the column"
            )
        return number if variable == name else None

    def _variable(self, name: str, number: int) -> Field:
        rows = np.flatnonzero(self._variable_of_row == number)
        cells = self.table.columns[self.table.index(str(self.wanted.value))]
        own_table = replace(self.table, header=[name], columns=[cells[rows]], lines=self.table.lines[rows])
        return Field(name, own_table, rows)

    def numbers(self, name: str) -> Entries:
        """The numbers of a column or a variable."""
        field = self.field(name)
        return present(field.rows, series.checked_numbers(field.table, name))

    def outcomes(self) -> tuple[list[str], dict[str, Entries]]:
        """The actions' names; and by column, the rewards or the label's classes."""
        if self.wanted.label is None:
            return self.wanted.rewards, {name: self.numbers(name) for name in self.wanted.rewards}
        field = self.field(self.wanted.label)
        names, classes = classes_of(field.table, field.name, self.how.keep_default_na)
        return names, {field.name: present(field.rows, classes)}

    def context_names(self, *, may_show_rewards: bool) -> list[str]:
        """By default, all variables that have no other use. The rewards may show if they come after the window."""
        wanted = self.wanted
        shown_at_reward = wanted.static if may_show_rewards else [*wanted.static, *wanted.context]
        revealing = set(map(self._identity, shown_at_reward))
        for name in wanted.outcomes:
            if self._identity(name) in revealing:
                self.notes.record_warning(f"the window shows {name!r}, which gives its reward away")
        shows_rewards = may_show_rewards and wanted.rewards
        hidden = wanted.static if shows_rewards else [*wanted.static, *wanted.outcomes]
        taken = set(map(self._variable_meant, hidden))
        names = wanted.context or [name for number, name in enumerate(self.variables) if number not in taken]
        if not names:
            raise DataError(f"{self.table.source} has no variable left for the window; name some with context=")
        return names

    def rows_in_use(self, context: list[str]) -> np.ndarray:
        """Whether each row counts as a row of its series. In a long table, only rows of `context` or an outcome do."""
        if not self.variables:
            return np.ones(len(self.table), dtype=bool)
        number_of = self._variable_meant if self.wanted.context else self.variables.index
        shown = [number_of(name) for name in context]
        outcomes = [self._variable_meant(name) for name in self.wanted.outcomes]
        is_used = np.isin(self._variable_of_row, [number for number in (*shown, *outcomes) if number is not None])
        for name, number in zip(context, shown, strict=True):
            if number is None:  # a column
                is_used |= ~np.isnan(self.table.numbers(name))
        return is_used

    def _identity(self, name: str) -> tuple[str, int]:
        """The same for all spellings of one column or variable."""
        number = self._variable_meant(name)
        return ("column", self.table.index(name)) if number is None else ("variable", number)

    def note_unnamed_series(self) -> None:
        """Warn if a column that is not used seems to tell series apart, or to be a part of the time."""
        wanted = self.wanted
        if not self.has_times or self.how.series_columns:
            return
        named = [*self._time_columns, *wanted.context, *wanted.rewards, wanted.label, wanted.variable, wanted.value]
        used = [name for name in named if name and self.table.has(name)]
        # In a long table, the rows of one variable are what a wide table's rows are.
        commonest_variable = np.bincount(self._variable_of_row).argmax()
        rows = np.flatnonzero(self._variable_of_row == commonest_variable)
        table = self.table.select(rows)
        for advice in diagnostics.better_arguments(table, used, self._time_columns, self.times[rows], []):
            self.notes.record_warning(advice)

    def recorded(self, names: list[str], duplicates: str | None) -> Recorded:
        """The measurements of these columns or variables."""
        columns = [self._channel(name) for name in names]
        if not any(len(entries.rows) for entries in columns):
            raise DataError(f"{self.table.source} has no value in {names}")
        return pivot(self.measurements(columns, duplicates), names)

    def measurements(self, columns: Sequence[Entries], duplicates: str | None) -> Measurements:
        """`duplicates` says what becomes of a channel's different values at one time."""
        rows = np.concatenate([entries.rows for entries in columns])
        values = np.concatenate([entries.values for entries in columns])
        channels = np.repeat(np.arange(len(columns)), [len(entries.rows) for entries in columns])
        located = replace(self.table, lines=self.table.lines[rows])
        channel_of_path = self.paths[rows] * len(columns) + channels
        advice = "pass duplicates='first', 'last', 'mean' or 'keep'; or series=, if the rows are of several series"
        times = self.times[rows]
        kept, merged = one_row_per_time(located, times, values[:, None], duplicates, channel_of_path, advice, "values")
        return Measurements(self.paths[rows[kept]], times[kept], channels[kept], merged[:, 0])

    def _channel(self, name: str) -> Entries:
        field = self.field(name) if self.wanted.context else self._variable(name, self.variables.index(name))
        values = field.table.numbers(name)
        if np.isnan(values).all():
            self.notes.record_warning(f"{name!r} has no values, and is 0")
        else:
            series.note_missing_code(field.table, name, values)
        return present(field.rows, values)

    def _times(self, columns: list[str]) -> np.ndarray:
        if not columns:
            return pd.Series(self.paths).groupby(self.paths).cumcount().to_numpy(float)
        # Only the rows of one variable of one path need be in order.
        in_order = self.paths * max(len(self.variables), 1) + self._variable_of_row
        hints = TimeHints(self.how.dayfirst, self.how.yearfirst, series=in_order, paths=self.paths)
        times = from_timestamps(combined_times(self.table, columns, hints), self.notes)
        times = series.in_one_unit(times)
        if times.dtype.kind == "f" and SPREADSHEET_DAYS[0] < times.min() <= times.max() < SPREADSHEET_DAYS[1]:
            self.notes.record_warning(
                f"times such as {times[0]:.10g} are taken as plain numbers; if they are a spreadsheet's day numbers, "
                "save the column as dates"
            )
        note_if_months(times, self.notes)
        if self.variables:
            note_if_clock(times, self.paths, self.notes)
        return series.on_steady_clock(self.table, columns, times, in_order, self.how.duplicates)


def present(rows: np.ndarray, values: np.ndarray) -> Entries:
    """The values that are not NaN, with their rows."""
    is_present = ~np.isnan(values)
    return Entries(rows[is_present], values[is_present])


def _table_with(source: Any, time: list[str], wanted: Wanted, how: Reading) -> Table:
    numeric = [*wanted.context, *wanted.rewards]
    worded = [wanted.label, *wanted.static] if wanted.label else wanted.static
    if wanted.variable is None:
        return series.table_with(source, time, numeric, [*worded, *how.series_columns], how)
    keys = [wanted.variable, *how.series_columns]
    value = str(wanted.value)
    table = read_table(
        source,
        [*time, value, *keys],
        worded=keys,
        typed=time if worded else [*time, value],  # a variable that is a label keeps its spelling
        optional=[*numeric, *worded],
        na_values=how.missing_marks,
        encoding=how.encoding,
        sheet=how.sheet,
    )
    table.learn_decimal_mark([value, *filter(table.has, numeric)], how.decimal)
    return table


def _numbered_paths(table: Table, columns: list[str], kind: str) -> tuple[list[str], np.ndarray]:
    """Sorted by name, so that the order of the rows changes no episode."""
    if not columns:
        return [""], np.zeros(len(table), dtype=int)
    names, numbers = series.numbered_series(table, columns, kind=kind)
    order = sorted(range(len(names)), key=lambda number: (class_key(names[number]), names[number]))
    return [names[number] for number in order], np.argsort(order)[numbers]


def _numbered_variables(table: Table, column: str) -> tuple[list[str], np.ndarray]:
    names, numbers = classes_of(table, column, keep_default_na=False, kind="variable")  # Na is sodium
    unnamed = np.isnan(numbers)
    if unnamed.any():
        raise DataError(f"{table.where(int(unnamed.argmax()))} names no variable; fill it in or delete the row")
    return names, numbers.astype(int)
