"""Finds a table with the wanted columns in a text file, a spreadsheet, a Parquet file or a DataFrame."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sigbandit_envs.errors import DataError
from sigbandit_envs.tables.files import check_size, file_kind, open_text
from sigbandit_envs.tables.table import UNDECODED, Column, Table, find_column, folded, spellings

SEPARATORS = ",;\t|"
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "big5")
HEADER_WITHIN = 200
TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean)\W*")

Rows = Iterable[tuple[int, Sequence[str]]]  # line number, cells


class MissingColumnsError(DataError):
    """No row names all the wanted columns."""


def read_table(
    source: Path | pd.DataFrame,
    columns: Sequence[Column],
    *,
    optional: Sequence[str] | None = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The rows under the header that names `columns`, without empty rows, a row of units or a total.

    Only `columns` and `optional` are kept; `optional=None` keeps every column.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, columns, "the DataFrame")
    kind = file_kind(source)
    if kind == "parquet":
        return _from_frame(_read_parquet(source), columns, str(source))
    if kind == "spreadsheet":
        return _from_rows(_sheet_rows(source, columns, sheet), columns, optional, str(source), None)
    encoding, separator = _dialect(source, columns, encoding)
    with open_text(source, encoding) as text:
        return _from_rows(_csv_rows(text, separator, source), columns, optional, str(source), separator)


def _is_header(cells: Sequence[str], columns: Sequence[Column]) -> bool:
    names = {folded(cell) for cell in cells}
    return all(names & {folded(name) for name in spellings(column)} for column in columns)


def _missing(source: object, rows: Iterable[Sequence[str]], columns: Sequence[Column]) -> DataError:
    filled = [row for row in rows if any(cell.strip() for cell in row)]
    if not filled:
        return DataError(f"{source} is empty")
    nearest = max(filled, key=lambda row: (sum(_is_header(row, [column]) for column in columns), len(row)))
    absent = [spellings(column)[0] for column in columns if not _is_header(nearest, [column])]
    hint = "; it is not UTF-8, so pass its encoding=" if UNDECODED.search("".join(nearest)) else ""
    shown = [cell[:40] for cell in nearest[:20]]
    return MissingColumnsError(f"{source} has no column {', '.join(map(repr, absent))}: its columns are {shown}{hint}")


def _dialect(path: Path, columns: Sequence[Column], encoding: str | None) -> tuple[str | None, str]:
    """The encoding and the separator under which a row names all the columns."""
    with open_text(path, encoding) as text:
        head = text.read(2**20).split("\n")[:HEADER_WITHIN]
    heads = {encoding: head}
    if UNDECODED.search("".join(head)):  # a code page is taken only if the wanted names prove it
        raw = [line.encode(errors="surrogateescape") for line in head]
        heads |= {page: [line.decode(page, "replace") for line in raw] for page in CODE_PAGES}
    seen: list[Sequence[str]] = []
    for candidate, lines in heads.items():
        widths = {}
        for separator in SEPARATORS:
            rows = [_split(line, separator) for line in lines]
            seen += rows if candidate == encoding else []
            if header := next((row for row in rows if _is_header(row, columns)), None):
                widths[separator] = len(header)
        if widths:
            return candidate, max(widths, key=lambda separator: widths[separator])
    raise _missing(path, seen, columns)


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])


def _csv_rows(lines: Iterable[str], separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > 1 and cells[-1].endswith("\n") and cells[-1].count(separator) >= len(cells):
                raise csv.Error("a quotation mark is never closed")
            yield reader.line_num, cells
    except csv.Error as error:
        raise DataError(f"{path}, line {reader.line_num}: {error}; check the quotation marks above it") from None


def _sheet_rows(path: Path, columns: Sequence[Column], sheet: str | None) -> Rows:
    import python_calamine

    try:
        with path.open("rb") as file:
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if sheet is None or folded(name) == folded(str(sheet))]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except python_calamine.CalamineError as error:
        raise DataError(f"{path} is a damaged or protected spreadsheet ({error})") from None
    if not names:
        raise DataError(f"{path} has no sheet {sheet!r}, only {book.sheet_names}")
    heads = {name: [list(map(_text, row)) for row in rows[:HEADER_WITHIN]] for name, rows in sheets.items()}
    matches = [name for name, head in heads.items() if any(_is_header(row, columns) for row in head)]
    if not matches:
        raise _missing(path, [row for head in heads.values() for row in head], columns)
    if len(matches) > 1:
        raise DataError(f"the sheets {matches} of {path} all have the columns; choose one with sheet=")
    return ((number, list(map(_text, row))) for number, row in enumerate(sheets[matches[0]], start=1))


def _text(cell: Any) -> str:
    """A typed cell as text that reads back to the same value and is never ambiguous."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else f"{cell:.0f}" if float(cell).is_integer() else f"{cell:.17e}"
    if pd.isna(cell) is True:
        return ""
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _from_rows(
    rows: Rows, columns: Sequence[Column], optional: Sequence[str] | None, source: str, separator: str | None
) -> Table:
    remaining = iter(rows)
    header = next((list(cells) for _, cells in islice(remaining, HEADER_WITHIN) if _is_header(cells, columns)), None)
    if header is None:
        raise DataError(f"{source} has a quotation mark above its header that is never closed")
    wanted = [find_column(header, column, source) for column in columns]
    extra = {folded(name) for name in optional or ()}
    kept = [i for i, name in enumerate(header) if optional is None or i in wanted or folded(name) in extra]
    lines: list[int] = []
    cells_of: dict[int, list[str]] = {i: [] for i in kept}
    for line, cells in remaining:
        joined = "".join(cells).strip()
        if not joined or joined.startswith("```") or cells == header:
            continue
        if "".join(cells[len(header) :]).strip():
            raise DataError(
                f"{source}, line {line}: {len(cells)} fields under a header of {len(header)}; "
                f"values that contain {separator!r} need quotation marks"
            )
        cells = [*cells, *[""] * (len(header) - len(cells))]
        if not lines and _is_units_row([cells[i] for i in wanted]):
            continue
        lines.append(line)
        last = cells
        for i in kept:
            cells_of[i].append(cells[i])
    if not lines:
        raise DataError(f"{source} has a header and no rows")
    data = [np.array(cells_of[i], dtype=object) for i in kept]
    table = Table(source, [header[i] for i in kept], data, np.array(lines), separator)
    return table.select(np.arange(len(lines) - 1)) if len(lines) > 1 and _is_total(last, wanted) else table


def _is_units_row(cells: Sequence[str]) -> bool:
    return not any(re.match(r"\W*\d", cell) or re.search(r"\d{4}", cell) for cell in cells)


def _is_total(cells: Sequence[str], wanted: Sequence[int]) -> bool:
    """The row starts with a word for a total, where its time would be, or in a column that is not used."""
    position, word = next((i, folded(cell)) for i, cell in enumerate(cells) if cell.strip())
    if not TOTAL.fullmatch(word):
        return False
    return position == wanted[0] or not cells[wanted[0]].strip() or (position not in wanted and "total" in word)


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        with path.open("rb") as stream:
            file = pyarrow.parquet.ParquetFile(stream)
            groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
            # Repeated values are stored once, so the stored size alone understates the unpacked one.
            check_size(path, sum(max(g.total_byte_size, 8 * g.num_rows * g.num_columns) for g in groups))
            return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"{path} is a damaged Parquet file ({error})") from None


def _from_frame(frame: pd.DataFrame, columns: Sequence[Column], source: str) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header = [str(name) for name in frame.columns]
    if not _is_header(header, columns):
        raise _missing(source, [header], columns)
    data = [_frame_column(frame.iloc[:, i]) for i in range(len(header))]
    filled = np.flatnonzero(frame.notna().any(axis=1))
    if not len(filled):
        raise DataError(f"{source} has no rows")
    return Table(source, header, data, np.arange(len(frame)) + 1, None).select(filled)


def _frame_column(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufMm":
        return column.to_numpy()
    return np.array([_text(cell) for cell in column.tolist()], dtype=object)
