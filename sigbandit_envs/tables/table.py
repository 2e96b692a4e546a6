"""A table's columns, found by name and read as text, numbers or times."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sigbandit_envs.errors import DataError
from sigbandit_envs.tables import dates, numbers, times
from sigbandit_envs.tables.advice import advice_on
from sigbandit_envs.tables.names import UNDECODED, Column, find_column, tidy, unit_other_than_seconds
from sigbandit_envs.tables.notes import CellError, NoteKind, Notes
from sigbandit_envs.tables.times import TimeHints

NOT_WESTERN = re.compile("[\udc80-\udcff]{3}|^[^a-zA-Z]*$")  # accents stand among plain letters
NO_LABEL = {"na", "nan", "n/a", "#n/a", "<na>", "null", "?"}


@dataclass
class Table:
    """Columns are arrays of text, or of numbers or times where the source had types."""

    source: str
    header: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray
    separator: str | None = None
    layout: dict[str, str] = field(default_factory=dict)  # the format, encoding and so on, for people
    notes: Notes = field(default_factory=Notes)
    decimal: str | None = None
    na_values: Sequence[str | float] = ()
    local_time: bool = False  # take clocks as they are written, and not in UTC
    zoned: Sequence[str] = ()  # the columns of typed times that had a zone, and are in UTC

    def __len__(self) -> int:
        return len(self.lines)

    def index(self, column: Column | int) -> int:
        return column if isinstance(column, int) else find_column(self.header, column, self.source)

    def has(self, column: Column) -> bool:
        return self.index(column) >= 0

    @property
    def line_word(self) -> str:
        return "line" if self.separator else "row"

    def where(self, row: int) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}"

    def select(self, rows: np.ndarray) -> Table:
        return replace(self, columns=[column[rows] for column in self.columns], lines=self.lines[rows])

    def texts(self, column: Column | int) -> list[str]:
        places, texts = self.distinct(column)
        return np.array(texts, dtype=object)[places].tolist()

    def distinct(self, column: Column | int) -> tuple[np.ndarray, list[str]]:
        """Each row's place among the column's distinct cells, and the distinct cells as tidy text."""
        cells = self.columns[self.index(column)]
        if cells.dtype != object:
            places, found = pd.factorize(cells, use_na_sentinel=False)
            return places, ["" if pd.isna(cell) else str(cell) for cell in found]
        # Not pandas.factorize, which takes cells that are not UTF-8 for one another.
        known = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return np.fromiter(map(known.__getitem__, cells), np.int64, len(cells)), [tidy(cell) for cell in known]

    def labels(self, column: Column | int, keep_default_na: bool = True) -> tuple[np.ndarray, list[str]]:
        """As `distinct`, for text whose spelling matters. A missing label is empty."""
        places, texts = self.distinct(column)
        with self.located(column) as notes:
            marks = sorted({text for text in texts if text.lower() in NO_LABEL}) if keep_default_na else []
            if marks:
                notes.record_warning(
                    f"{marks} are taken for missing; if they are real names, pass keep_default_na=False"
                )
            for place, text in enumerate(texts):
                if UNDECODED.search(text) and NOT_WESTERN.search(text):
                    advice = advice_on("encoding", "pass it, such as encoding='cp1251'")
                    problem = f"is not UTF-8, and the file does not name its code page; {advice}"
                    raise CellError((places == place).argmax(), problem)
                if UNDECODED.search(text):
                    notes.record_warning(
                        "labels that are not UTF-8 are read as cp1252; if they look wrong, pass encoding="
                    )
        absent = {*marks, *(text for text in texts if self._is_named_missing(text))}
        return places, ["" if text in absent else UNDECODED.sub(_as_western, text) for text in texts]

    def learn_decimal_mark(self, columns: Sequence[Column], given: str | None) -> None:
        """Set the decimal mark for ambiguous columns: the user's, or the one that these columns show."""
        if given not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {given!r}")
        textual = [self.columns[self.index(name)] for name in columns]
        proven = {numbers.proven_mark(cells) for cells in textual if cells.dtype == object} - {None}
        self.decimal = given or (proven.pop() if len(proven) == 1 else None)

    def numbers(self, column: Column | int, *, whole: bool = False) -> np.ndarray:
        """Floats, with NaN for missing values. With `whole`, 1,234 and 1.234 are both thousands."""
        cells = self.columns[self.index(column)]
        with self.located(column) as notes:
            if cells.dtype.kind in "Mm":
                raise CellError(0, "is a time, not a number")
            values = cells
            if cells.dtype == object:
                if words := {mark for mark in self.na_values if isinstance(mark, str)}:
                    cells = np.where([cell.strip() in words for cell in cells], "", cells)
                values = numbers.parse_numbers(cells, self.decimal, self.separator, whole, notes)
            precision = values.dtype if values.dtype.kind == "f" else float
            marks = np.array([_as_number(mark) for mark in self.na_values], precision)
            values = np.where(np.isin(values, marks) | np.isnan(values), np.nan, values.astype(float, copy=False))
            if np.isinf(values).any():
                raise CellError(np.isinf(values).argmax(), "is infinite; empty the cell if it is missing")
        return values

    def times(self, column: Column | int, hints: TimeHints | None = None, *, calendar: bool = False) -> np.ndarray:
        """datetime64 or timedelta64; or plain numbers, which `calendar` turns into a spreadsheet's dates."""
        cells = self.columns[self.index(column)]
        with self.located(column) as notes:
            hints = replace(hints or TimeHints(), notes=notes)
            values = self._times_of_text(column, hints) if cells.dtype == object else cells
            missing = pd.isna(values) if values.dtype.kind in "Mm" else ~np.isfinite(values)
            if missing.any():
                raise CellError(missing.argmax(), "is not a time; fill it in or delete the row")
            if values.dtype.kind in "Mm":
                return values
            name_and_cell = " ".join(map(str, [self.header[self.index(column)], *cells[-1:]]))
            if unit := unit_other_than_seconds(name_and_cell):
                notes.record(f"its numbers seem to be in {unit!r}", NoteKind.TIMES_NOT_IN_SECONDS)
            return times.from_numbers(values, calendar, hints)

    def is_like_times(self, column: Column | int) -> bool:
        """Whether a column is typed as times, or some of its first or last cells are spelt as times are."""
        cells = self.columns[self.index(column)]
        ends = np.r_[cells[:100], cells[-100:]]
        return cells.dtype.kind in "Mm" or (cells.dtype == object and any(map(dates.looks_like_time, ends)))

    def has_zone(self, column: Column | int) -> bool:
        """Whether a column of times has a zone, or offsets from UTC in its first and its last cell."""
        index = self.index(column)
        if self.columns[index].dtype != object:
            return self.header[index] in self.zoned
        ends = [dates.ZONE_IN_BRACKETS.sub("", tidy(cell)) for cell in self.columns[index][[0, -1]]]
        try:
            return bool(dates.split_stamps(dates.interval_starts(ends) or ends).has_zone.all())
        except CellError:  # a part of a time, such as the month
            return False

    @contextmanager
    def located(self, column: Column | int) -> Iterator[Notes]:
        """Within this, a `CellError` gets its line, column and value, and each note gets the column's name."""
        index = self.index(column)
        notes = Notes()
        name = self.header[index].strip()
        try:
            yield notes
        except CellError as error:
            cell = str(self.columns[index][error.row])[:60]
            shown = cell.encode(errors="surrogateescape") if UNDECODED.search(cell) else cell
            raise DataError(f"{self.where(error.row)}, column {name!r}: {shown!r} {error.problem}") from None
        self.notes.take(notes, f"column {name!r}: ")

    def _times_of_text(self, column: Column | int, hints: TimeHints) -> np.ndarray:
        cells = self.columns[self.index(column)]
        if self.is_like_times(column):
            cells = dates.without_zones(cells) if self.local_time else cells
            plain = dates.iso_times(cells)
            if plain is None or times.may_be_misread(plain, hints):
                return times.parse_times(list(map(tidy, cells)), hints)
            return plain
        values = numbers.parse_numbers(cells, self.decimal, self.separator, whole=False, notes=hints.notes)
        if (hints.steps(values) < 0).any() and all(re.fullmatch(r"\d{4}\.(1[012]|[1-9])", cell) for cell in cells):
            months = times.parse_times(list(cells), hints)  # 2023.10 comes after 2023.9
            if not hints.steps_out_of_order(months):
                hints.notes.record_warning(f"numbers such as {cells[0]} are read as a year and a month")
                return months
        return values

    def _is_named_missing(self, text: str) -> bool:
        return any(text == mark or _as_number(text) == _as_number(mark) for mark in self.na_values)


def _as_number(mark: str | float) -> float:
    try:
        return float(mark)
    except ValueError:
        return np.nan


def _as_western(byte: re.Match[str]) -> str:
    return byte[0].encode(errors="surrogateescape").decode("cp1252", "replace")
