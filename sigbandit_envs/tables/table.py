"""A table's columns, found by name and read as text, numbers or times."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from sigbandit_envs.errors import DataError
from sigbandit_envs.tables import dates, numbers
from sigbandit_envs.tables.numbers import CellError

Column = str | tuple[str, ...]  # a name, or its spellings in order of preference

UNDECODED = re.compile("[\udc80-\udcff]")
NOT_WESTERN = re.compile("[\udc80-\udcff]{3}|^[^a-zA-Z]*$")  # accents stand among plain letters
INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")
NO_LABEL = {"nan", "n/a", "#n/a", "<na>", "null"}


@lru_cache(maxsize=2**14)
def tidy(text: str) -> str:
    """`text` without invisible characters and surplus white space."""
    return " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", text)).split())


@lru_cache(maxsize=2**14)
def folded(text: str) -> str:
    """`text` for comparing names: no letter case, width or spacing."""
    return tidy(unicodedata.normalize("NFKC", text).replace("_", " ")).casefold()


def _as_western(byte: re.Match[str]) -> str:
    return byte[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def spellings(column: Column) -> tuple[str, ...]:
    """The names that a column may have."""
    return (column,) if isinstance(column, str) else column


def find_column(header: Sequence[str], column: Column, source: str) -> int:
    """The position of `column` in `header`, or -1."""
    for name in spellings(column):
        matches = [i for i, cell in enumerate(header) if cell.strip() == name.strip()]
        matches = matches or [i for i, cell in enumerate(header) if folded(cell) == folded(name)]
        if len(matches) > 1:
            raise DataError(f"{source} has {len(matches)} columns named {name!r}; rename all but one")
        if matches:
            return matches[0]
    return -1


@dataclass
class Table:
    """Columns are arrays of text, or of numbers or times where the source had types."""

    source: str
    header: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray
    separator: str | None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)  # what reading had to assume

    def __len__(self) -> int:
        return len(self.lines)

    def index(self, column: Column | int) -> int:
        return column if isinstance(column, int) else find_column(self.header, column, self.source)

    def has(self, column: Column) -> bool:
        return self.index(column) >= 0

    def where(self, row: int) -> str:
        return f"{self.source}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def select(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[column[rows] for column in self.columns], lines=self.lines[rows])

    def texts(self, column: Column | int) -> list[str]:
        return [tidy(str(cell)) for cell in self.columns[self.index(column)]]

    def labels(self, column: Column) -> list[str]:
        """Text whose spelling matters. A missing label is empty."""
        texts = ["" if text.lower() in NO_LABEL else text for text in self.texts(column)]
        undecoded = {text: row for row, text in reversed(list(enumerate(texts))) if UNDECODED.search(text)}
        for text, row in undecoded.items():
            if NOT_WESTERN.search(text):
                raise DataError(
                    f"{self.where(row)}: {text.encode(errors='surrogateescape')!r} is not UTF-8, and the "
                    "file does not name its code page; pass it, such as encoding='cp1251'"
                )
        if undecoded:
            self.notes.append("labels that are not UTF-8 are read as cp1252; if they look wrong, pass encoding=")
        return [UNDECODED.sub(_as_western, text) for text in texts]

    def learn_decimal_mark(self, columns: Sequence[Column], given: str | None) -> None:
        """Take the user's mark, or the one that these columns prove, for columns that prove none."""
        if given not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {given!r}")
        textual = [self.columns[self.index(name)] for name in columns]
        proven = {numbers.proven_mark(cells) for cells in textual if cells.dtype == object} - {None}
        self.decimal = given or (proven.pop() if len(proven) == 1 else None)

    def numbers(self, column: Column | int, *, whole: bool = False) -> np.ndarray:
        """Floats, with NaN for missing values. With `whole`, 1,234 and 1.234 are both thousands."""
        cells = self.columns[self.index(column)]

        def read() -> np.ndarray:
            if cells.dtype.kind in "Mm":
                raise CellError(0, "is a time, not a number")
            values = cells.astype(float) if cells.dtype != object else self._parsed_numbers(cells, whole)
            if np.isinf(values).any():
                raise CellError(int(np.isinf(values).argmax()), "is infinite; empty the cell if it is missing")
            return values

        return self._located(column, read)

    def times(
        self, column: Column, *, dayfirst: bool | None = None, calendar: bool = False, daily: bool = False
    ) -> np.ndarray:
        """datetime64, or plain numbers unless `calendar` reads those as spreadsheet dates.

        With `daily`, the reading that gives consecutive days settles day or month first.
        """
        if dayfirst not in (None, True, False):
            raise ValueError(f"dayfirst must be True or False, not {dayfirst!r}")
        cells = self.columns[self.index(column)]

        def read() -> np.ndarray:
            values = cells
            if cells.dtype == object:
                texts = self.texts(column)
                is_date = any(map(dates.looks_like_time, texts))
                values = dates.parse_times(texts, dayfirst, daily) if is_date else self._parsed_numbers(cells, False)
            missing = pd.isna(values) if values.dtype.kind in "Mm" else ~np.isfinite(values)
            if missing.any():
                raise CellError(int(missing.argmax()), "is not a time; fill it in or delete the row")
            return values if values.dtype.kind in "Mm" else dates.from_numbers(values, calendar)

        return self._located(column, read)

    def clock_times(self, column: Column) -> np.ndarray:
        return self._located(column, lambda: dates.parse_clocks(self.texts(column)))

    def _parsed_numbers(self, cells: np.ndarray, whole: bool) -> np.ndarray:
        return numbers.parse_numbers(cells, self.decimal, self.separator, whole)

    def _located(self, column: Column | int, read: Callable[[], np.ndarray]) -> np.ndarray:
        try:
            return read()
        except CellError as error:
            index = self.index(column)
            cell = str(self.columns[index][error.row])[:60]
            name = self.header[index].strip()
            raise DataError(f"{self.where(error.row)}, column {name!r}: {cell!r} {error.problem}") from None
