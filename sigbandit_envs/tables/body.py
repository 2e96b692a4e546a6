"""Turns rows into a table: the data under the header, without titles, units, totals, footers and further tables."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from sigbandit_envs.errors import DataError
from sigbandit_envs.tables import diagnostics, numbers, regular_body
from sigbandit_envs.tables.header import HEADER_WITHIN, find_header, is_value
from sigbandit_envs.tables.names import Column, find_column, folded
from sigbandit_envs.tables.notes import Notes
from sigbandit_envs.tables.rows import SPACES, Row, Rows
from sigbandit_envs.tables.table import Table

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean)\W*")
RULE = re.compile(r"[-=+|: _]*[-=_]{3}[-=+|: _]*|```\w*")
MAX_UNIT_ROWS = 5


def to_table(
    rows: Rows,
    columns: Sequence[Column],
    worded: Sequence[Column],
    optional: Sequence[str] | None,
    marks: Sequence[str],
    typed: Sequence[Column] = (),
) -> Table:
    """`worded` are those of `columns` that hold words, and `marks` are the user's words for a missing value."""
    head, notes = list(islice(rows.rows, HEADER_WITHIN)), Notes()
    header = find_header([cells for _, cells in head], columns)
    if header is None:
        raise DataError(f"{rows.source} has a quotation mark above its header that is never closed")
    if above := sum(bool("".join(cells).strip()) for _, cells in head[: header.first]):
        notes.record(f"{above} lines above the header are skipped")
    if header.stop - header.first > 1:
        notes.record(f"the header takes {header.stop - header.first} lines")
    names, below = header.names, head[header.stop :]
    if _has_row_names(rows, len(names), below):
        note = notes.record if below[0][0] in rows.quoted_lines else notes.record_warning
        note("each row starts with a name that the header lacks, as R writes them")
        names = ["(row name)", *names]
    wanted = [find_column(names, column, rows.source) for column in columns] or list(range(len(names)))
    words = {find_column(names, column, rows.source) for column in worded}
    classifier = _RowClassifier(
        rows, names, head[header.first][1], [i for i in wanted if i not in words], words, marks, notes, not columns
    )
    extra = {folded(name) for name in optional or ()}
    kept = [i for i, name in enumerate(names) if optional is None or i in wanted or folded(name) in extra]
    sample = [cells for _, cells in below if len(cells) == len(names) and classifier.is_data(cells)]
    kept = sorted({*kept, *diagnostics.worth_keeping(names, sample[0] if sample else names)})
    regular = None
    if rows.content and rows.separator and len(head) == HEADER_WITHIN:
        may_have_types = {find_column(names, column, rows.source) for column in typed}
        place = head[header.stop - 1][0], len(names), rows.separator
        regular = regular_body.read(rows.content(), *place, kept, may_have_types, classifier.lead, classifier.is_total)
    lines, data = regular or _row_by_row(classifier.data(chain(below, rows.rows)), kept)
    if not len(lines):
        raise DataError(f"{rows.source} has a header and no rows")
    if rows.note:
        notes.record(rows.note)
    layout = rows.layout | {"header": f"line {head[header.first][0]}"}
    return Table(rows.source, [names[i] for i in kept], data, lines, rows.separator, layout, notes)


def _row_by_row(rows: Iterator[Row], kept: list[int]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each row's line, and the `kept` columns."""
    lines, pick = [], itemgetter(*kept, kept[0])  # with one index it would give no tuple
    picked: list[str] = []
    for line, cells in rows:
        lines.append(line)
        picked += pick(cells)
    return np.array(lines), [np.array(picked[i :: len(kept) + 1], dtype=object) for i in range(len(kept))]


def _has_row_names(rows: Rows, width: int, below: Sequence[Row]) -> bool:
    """Whether every row has one more cell than the header.

    Decimal commas or a space in a time can look like that too.
    """
    filled = [(line, cells) for line, cells in below if len(cells) > 1]
    firsts = [cells[0] for _, cells in filled]
    if not filled or any(len(cells) != width + 1 for _, cells in filled) or len(set(firsts)) < len(firsts):
        return False
    if not any(cells[-1].strip() for _, cells in filled):  # a separator at the end of each line
        return False
    is_quoted = all(line in rows.quoted_lines for line, _ in filled[:20]) and filled[0][0] - 1 in rows.quoted_lines
    if all(map(str.isdigit, firsts)):
        pairs = [
            all(re.fullmatch(r"-?\d+", cell) for _, cells in filled for cell in cells[i : i + 2])
            for i in range(1, width)
        ]
        return is_quoted or not (rows.separator == "," and any(pairs))
    return not any(map(is_value, firsts)) and (is_quoted or rows.separator not in (",", SPACES))


class _RowClassifier:
    """Separates data rows from titles, totals and comments.

    `values` and `words` are the places of the wanted columns of each kind. With `takes_all`, none was named.
    """

    def __init__(
        self,
        rows: Rows,
        names: list[str],
        written: list[str],
        values: list[int],
        words: set[int],
        marks: Sequence[str],
        notes: Notes,
        takes_all: bool,
    ) -> None:
        self._rows, self._width, self._written = rows, len(names), written
        self._values, self._words, self._marks, self._notes = values, words, set(marks), notes
        self._takes_all = takes_all
        self.lead = values[0] if values else 0  # in a plain row of data, this cell starts with a digit

    def is_data(self, cells: list[str]) -> bool:
        """Whether a row has a value in a wanted column, or has only missing values and is not a line of prose."""
        wanted = [cells[i] for i in self._values if i < len(cells)]
        if any(map(is_value, wanted)):
            return cells != self._written
        if not all(numbers.is_missing(cell) or cell.strip() in self._marks for cell in wanted):
            return False
        only_first = not "".join(cells[1:]).strip() and 0 not in self._values and not is_value(cells[0])
        return not only_first or (0 in self._words and len(cells) == self._width)

    def data(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The rows of the first table, each as wide as the header."""
        width, lead, count = self._width, self.lead, 0
        held: list[Row] = []  # the rows since the last one of data
        first = last = None
        for row in rows:
            line, cells = row
            is_plain = (
                len(cells) == width
                and cells[lead].lstrip("+-.")[:1].isdigit()
                and cells[0][:1] != "#"
                and cells != self._written
            )
            if not is_plain and not self._counts(cells, is_first=last is None):
                held.append(row)
                continue
            if held:
                if last and first and self._ends_table(held, first[1], last[1], cells):
                    rest = 1 + sum(bool("".join(cells).strip()) for _, cells in rows)
                    self._notes.record_warning(
                        f"only the first table is read, up to line {last[0]}; {rest} later rows are left out"
                    )
                    held = []
                    break
                faulty, held = self._skip(held, is_start=last is None), []
                for other in faulty:  # they stay in, so that the error on reading them names their cells
                    if last:
                        yield last
                    last = other[0], self._padded(*other)
            if last:
                yield last
            last, count = row if is_plain else (line, self._padded(line, cells)), count + 1
            first = first or last
        if last and count > 1 and self.is_total(last[1]):
            self._notes.record(f"line {last[0]} is a total, and is skipped")
        elif last:
            yield last
        if footer := [(line, cells) for line, cells in held if not self._is_filler(cells)]:
            text = " ".join(footer[0][1]).strip()[:40]
            note = (
                self._notes.record if len(footer) == 1 and self.is_total(footer[0][1]) else self._notes.record_warning
            )
            note(f"{len(footer)} lines under the table are skipped, from line {footer[0][0]}: {text!r}")

    def _counts(self, cells: list[str], is_first: bool) -> bool:
        """Whether a row is data. Above all data, one with nothing but marks such as "-" is a row of units."""
        if not "".join(cells).strip() or (is_first and all(map(numbers.is_missing, cells))):
            return False
        if _is_comment(cells):  # unless it is a whole row that starts with a word such as #tag
            is_tag = 0 not in self._values or (self._takes_all and " " not in cells[0] and cells[0] != "#")
            values = [cells[i] for i in self._values if 0 < i < len(cells)]
            return len(cells) == self._width and is_tag and any(is_value(v) and re.search(r"\d", v) for v in values)
        return self.is_data(cells)

    def _ends_table(self, between: list[Row], first: list[str], last: list[str], following: list[str]) -> bool:
        """Whether a second table starts.

        It has its own title or header, or the same header above another kind of data.
        """
        has_gap = not "".join(between[0][1]).strip()
        has_header = any(cells == self._written for _, cells in between)
        if any(not self._is_filler(cells) and not _is_comment(cells) for _, cells in between):
            return has_gap or has_header
        if has_header and any(cells[:1] == ["#datatype"] for _, cells in between):  # InfluxDB's annotated CSV
            return True
        return has_header and 4 <= len(first[0]) == len(last[0]) > len(following[0])

    def _skip(self, between: list[Row], is_start: bool) -> list[Row]:
        """Notes the rows that are skipped, and returns the others."""
        faulty = []
        for line, cells in between:
            if not "".join(cells).strip():
                if not is_start:
                    self._notes.record("empty lines are skipped")
            elif self._is_filler(cells) or _is_comment(cells):
                kind = "repeats of the header" if cells == self._written else "comments and rules"
                self._notes.record(f"{kind} are skipped")
            else:
                faulty.append((line, cells))
        if is_start and len(faulty) <= MAX_UNIT_ROWS:
            for line, cells in faulty:
                self._notes.record(f"line {line} has units or remarks, and is skipped: {' '.join(cells)[:40]!r}")
            return []
        return faulty

    def _is_filler(self, cells: list[str]) -> bool:
        joined = "".join(cells).strip()
        return not joined or cells == self._written or bool(RULE.fullmatch(joined))

    def _padded(self, line: int, cells: list[str]) -> list[str]:
        where = f"{self._rows.source}, line {line}: {len(cells)} fields under a header of {self._width}"
        if "".join(cells[self._width :]).strip():
            raise DataError(f"{where}; values that contain {self._rows.separator!r} need quotation marks")
        if len(cells) < self._width and self._rows.separator == SPACES and not self.is_total(cells):
            raise DataError(f"{where}; between spaces, a missing value needs a mark such as NA")
        return [*cells, *[""] * (self._width - len(cells))]

    def is_total(self, cells: list[str]) -> bool:
        """Whether the row starts with a word for a total, where its time would be, or in a column that is not used."""
        position, word = next((i, folded(cell)) for i, cell in enumerate(cells) if cell.strip())
        if not TOTAL.fullmatch(word) or not self._values:
            return False
        lead, is_used = self._values[0], position in self._values or position in self._words
        return position == lead or not "".join(cells[lead : lead + 1]).strip() or (not is_used and "total" in word)


def _is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment. A cell such as #N/A or #12 does not start one."""
    return bool(cells and re.match(r"#(?![A-Z/0]+[!?]?$|\d)", cells[0]))
