"""Reads a column of numbers in any of the common spellings."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

MISSING = {"", "-", "--", ".", "?", "na", "n/a", "nan", "<na>", "null", "none"}
SPREADSHEET_ERROR = re.compile(r"#[a-z/0]+[!?]?")
NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<currency>[$€£¥]?) ?(?P<inner_sign>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    r"(?P<exponent>e[-+]?\d+)?(?P<trailing_sign>-?) ?(?P<unit>(?:[^\W\d]|[%°$€£¥])\S*)?"
)
WELL_FORMED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
PLAIN = re.compile(r"-?(\d+|\d\.\d{17}e[-+]\d+)")  # includes how typed cells are written as text
MINUS_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\x00": None, "\udca0": " "})


class CellError(Exception):
    """A cell cannot be read. The table adds the file, line, column and value."""

    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = row, problem


def _cleaned(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(MINUS_SIGNS).strip().lower()
    text = {"true": "1", "false": "0"}.get(text, text)
    return "-" + text[1:-1] if text.startswith("(") and text.endswith(")") else text


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in WELL_FORMED.items() if pattern.fullmatch(digits)]


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that only one mark can read."""
    for cell in cells:
        if ("." in cell or "," in cell) and not PLAIN.fullmatch(cell) and (match := NUMBER.fullmatch(_cleaned(cell))):
            marks = _possible_marks(match["digits"])
            if len(marks) == 1:
                return marks[0]
    return None


def parse_numbers(cells: np.ndarray, decimal: str | None, separator: str | None, whole: bool) -> np.ndarray:
    """Floats, NaN where missing. `decimal` is the mark to take unless the column proves the other."""
    mark = proven_mark(cells) or decimal or _unproven_mark(cells, separator, whole)
    if mark == ".":
        try:
            if "_" not in "".join(cells):
                return cells.astype(float)
        except ValueError:
            pass
    values, units = np.full(len(cells), np.nan), set()
    for row, cell in enumerate(cells):
        text = _cleaned(cell)
        if PLAIN.fullmatch(text) or text.lstrip("+-") in ("inf", "infinity"):
            values[row] = float(text)
        elif text not in MISSING and not SPREADSHEET_ERROR.fullmatch(text):
            values[row], unit = _number(text, mark, row)
            units.add(unit)
            if len(units) > 1 or (unit and not _all_carry(cells, unit, row)):
                raise CellError(row, "has another unit than the rest of its column; write plain numbers")
    return values


def _all_carry(cells: np.ndarray, unit: str, row: int) -> bool:
    """Whether the cells next to `row` are not bare numbers, so that 12k among 900s is not read as 12."""
    return not any(PLAIN.fullmatch(cell.strip()) and float(cell) for cell in cells[max(row - 1, 0) : row + 2])


def _number(text: str, mark: str, row: int) -> tuple[float, str]:
    match = NUMBER.fullmatch(text)
    signs = match["sign"] + match["inner_sign"] + match["trailing_sign"] if match else ""
    if not match or len(signs) > 1:
        raise CellError(row, "is not a number; correct it, or empty the cell if it is missing")
    if mark not in _possible_marks(match["digits"]):
        raise CellError(row, f"is not a number with the decimal mark {mark!r} of the rest of its column")
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
    return float(signs + digits + (match["exponent"] or "")), match["currency"] + (match["unit"] or "")


def _unproven_mark(cells: np.ndarray, separator: str | None, whole: bool) -> str:
    """The mark for a column whose only marks are followed by three digits, like 1,234."""
    numeric = {row: m["digits"] for row, cell in enumerate(cells) if (m := NUMBER.fullmatch(_cleaned(cell)))}
    marked = {row: digits for row, digits in numeric.items() if re.search("[.,]", digits) and "e" not in cells[row]}
    if not marked:
        return "."
    row, digits = next(iter(marked.items()))
    seen, other = (",", ".") if "," in digits else (".", ",")
    if whole:
        return seen if all(digits.endswith(seen + "000") for digits in numeric.values()) else other
    # Where commas separate fields the convention is English, and 987 beside 1,234 shows thousands.
    has_unmarked = any(
        row not in marked and PLAIN.fullmatch(digits) and len(digits) < 4 for row, digits in numeric.items()
    )
    if seen == "." and (separator in (",", None) or (separator != ";" and not has_unmarked)):
        return "."
    if seen == "," and separator == "," and has_unmarked:
        return "."
    raise CellError(row, f"is ambiguous: {seen!r} may mark decimals or thousands; pass decimal='.' or decimal=','")
