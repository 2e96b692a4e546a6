"""Reads a column of numbers in any of the common spellings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sigbandit_envs.tables.advice import advice_on
from sigbandit_envs.tables.names import UNDECODED
from sigbandit_envs.tables.notes import CellError, NoteKind, Notes

MISSING = {"", "-", "--", ".", "?", "na", "n/a", "nan", "<na>", "null", "none"}
SPREADSHEET_ERROR = re.compile(r"#[a-z/0]+[!?]?")
NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<currency>[$€£¥]?) ?(?P<inner_sign>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    r"(?P<exponent>e[-+]?\d+)?(?P<trailing_sign>-?)(?P<unit> ?(?:[^\W\d]|[%°$€£¥])\S*(?: [$€£¥])?)?",
    re.IGNORECASE,
)
WELL_FORMED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
PLAIN = re.compile(r"-?(\d+|\d\.\d{17}e[-+]\d+)")  # includes how typed cells are written as text
SUPERSCRIPT = re.compile(r"(?<=[\d.,]) ?[⁰¹²³⁴-⁹₀-₉]")
TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0", "on": "1", "off": "0"}
MULTIPLIERS = {"k": 1e3, "m": 1e6, "mn": 1e6, "b": 1e9, "bn": 1e9}
CURRENCIES = "$€£¥"
PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\x00": None})
# A file in Windows' western code page has its bytes beyond ASCII undecoded. These are the signs that go with numbers.
WESTERN_SIGNS = {0xDC00 + sign.encode("cp1252")[0]: sign for sign in "€£¥°µ²³\N{NO-BREAK SPACE}"}


def _cleaned(cell: str) -> str:
    text = SUPERSCRIPT.sub("^", cell.translate(WESTERN_SIGNS))  # normalising would make 41² into 412
    text = unicodedata.normalize("NFKC", text).translate(PLAIN_SIGNS).strip()
    text = TRUTHS.get(text.lower(), text)
    return "-" + text[1:-1] if text.startswith("(") and text.endswith(")") else text


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or a usual mark of a missing number."""
    text = _cleaned(cell).lower()
    return text in MISSING or bool(SPREADSHEET_ERROR.fullmatch(text))


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some spelling."""
    return bool(NUMBER.fullmatch(_cleaned(cell)))


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in WELL_FORMED.items() if pattern.fullmatch(digits)]


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell in which it is unambiguous."""
    for cell in cells:
        if ("." not in cell and "," not in cell) or PLAIN.fullmatch(cell):
            continue
        if match := NUMBER.fullmatch(_cleaned(cell)):
            marks = _possible_marks(match["digits"])
            if len(marks) == 1:
                return marks[0]
    return None


def parse_numbers(
    cells: np.ndarray, decimal: str | None, separator: str | None, whole: bool, notes: Notes
) -> np.ndarray:
    """Floats, NaN where missing. `decimal` is the mark to take unless the column shows that it is the other."""
    joined = "".join(cells)
    mark = "."
    if "." in joined or "," in joined:
        mark = proven_mark(cells) or decimal or _unproven_mark(cells, separator, whole, notes)
    if mark == "." and "_" not in joined:
        with suppress(pa.ArrowInvalid, UnicodeError):
            return pa.array(cells, pa.string()).cast(pa.float64()).to_numpy()
        with suppress(ValueError):  # with gaps or spaces
            return np.where(cells == "", "nan", cells).astype(float)
    values = np.full(len(cells), np.nan)
    units = np.full(len(cells), "", dtype=object)
    has_words = False
    for row, cell in enumerate(cells):
        text = _cleaned(cell)
        if PLAIN.fullmatch(text) or text.lstrip("+-").lower() in ("inf", "infinity"):
            values[row] = float(text)
            has_words = has_words or cell.strip().lower() in TRUTHS
        elif not is_missing(text):
            values[row], units[row] = _number(text, mark, row)
    if has_words:
        notes.record("true, yes and on are read as 1, and their opposites as 0")
    return values * _multipliers(values, units, notes)


def _multipliers(values: np.ndarray, written: np.ndarray, notes: Notes) -> np.ndarray | float:
    """K, M and B multiply. Any other unit is left off, and must be the same all along the column."""
    counted = np.flatnonzero(np.nan_to_num(values))  # 0 needs no unit
    kinds = {unit: _Unit.of(unit) for unit in dict.fromkeys(written[counted])}
    if not any(kinds):
        return 1.0
    suffixes = {kind.suffix for kind in kinds.values()}
    has_currency = any(kind.currency for kind in kinds.values())
    is_spaced = all(kind.is_spaced for kind in kinds.values())
    # Alone, "300 K" is kelvin, and "5m" metres. Beside another multiplier or a currency they are not.
    is_a_unit = not has_currency and (suffixes - {""} in ({"m"}, {"b"}) or (len(suffixes) == 1 and is_spaced))
    scales = {suffix: MULTIPLIERS[suffix.lower()] for suffix in suffixes if suffix.lower() in MULTIPLIERS}
    has_other_unit = bool(suffixes - {"", *scales})  # as in 900 m beside 1.2 km
    if scales and not is_a_unit and not has_other_unit:
        readings = ", ".join(f"{suffix} as × {scale:,.0f}" for suffix, scale in sorted(scales.items()))
        notes.record_warning(f"read {readings}; if that is a unit, such as kelvin, write plain numbers")
    else:
        if scales:
            notes.record_warning(f"{next(iter(scales))!r} is taken for a unit; if it multiplies, write the numbers out")
        scales = {}
    own_unit = {text: "" if kind.suffix in scales else kind.suffix for text, kind in kinds.items()}
    _check_one_unit(counted, [kinds[text].currency for text in written[counted]], notes, is_optional=True)
    _check_one_unit(counted, [own_unit[text] for text in written[counted]], notes, is_optional=False)
    return np.array([scales.get(kinds[text].suffix, 1.0) if text in kinds else 1.0 for text in written])


class _Unit(NamedTuple):
    currency: str
    suffix: str
    is_spaced: bool

    @classmethod
    def of(cls, written: str) -> _Unit:
        currency = "".join(sign for sign in written if sign in CURRENCIES)
        rest = "".join(sign for sign in written if sign not in CURRENCIES)
        return cls(currency, rest.strip(), rest.startswith(" "))


def _check_one_unit(rows: np.ndarray, units: list[str], notes: Notes, *, is_optional: bool) -> None:
    """Some cells may go without the unit that most of the others have."""
    counts = Counter(units)
    named = [unit for unit, _ in counts.most_common() if unit]
    if not named:
        return
    # Letter case is typed loosely, but it tells milli from mega.
    others = [
        unit for unit in named if unit.lower() != named[0].lower() or (unit[0] != named[0][0] and unit[0] in "mM")
    ]
    is_usual = 2 * counts[""] <= len(units)
    changes_scale = named[0] == "%" or named[0].lower() in MULTIPLIERS
    may_lack = is_optional or (is_usual and not changes_scale)
    if others or (counts[""] and not may_lack):
        odd = others[0] if others else min(named[0], "", key=counts.__getitem__)
        raise CellError(rows[units.index(odd)], "has another unit than the rest of its column; write plain numbers")
    if counts[""] and not is_optional:
        notes.record_warning(f"{counts['']} numbers without a unit are taken to be in {named[0]}, as the others are")
    notes.record(f"the unit {named[0]!r} is left off")


def _number(text: str, mark: str, row: int) -> tuple[float, str]:
    match = NUMBER.fullmatch(text)
    if not match and UNDECODED.search(text):
        advice = advice_on("encoding", "pass the file's encoding=, such as 'cp1252'")
        raise CellError(row, f"is not a number in UTF-8; {advice}")
    signs = match["sign"] + match["inner_sign"] + match["trailing_sign"] if match else ""
    if not match or len(signs) > 1 or re.match(r"[^\W\d]+[-+]?\d\d", match["unit"] or ""):  # as in 1h30
        advice = advice_on("na_values", "correct it, or name it in na_values= if it marks a missing one")
        raise CellError(row, f"is not a number; {advice}")
    if mark not in _possible_marks(match["digits"]):
        raise CellError(row, f"is not a number with the decimal mark {mark!r} of the rest of its column")
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
    return float(signs + digits + (match["exponent"] or "")), match["currency"] + (match["unit"] or "")


def _unproven_mark(cells: np.ndarray, separator: str | None, whole: bool, notes: Notes) -> str:
    """The mark for a column whose only marks are followed by three digits, like 1,234."""
    matches = (NUMBER.fullmatch(_cleaned(cell)) for cell in cells)
    numeric = {row: match["digits"] for row, match in enumerate(matches) if match}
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
    advice = advice_on("decimal", "pass decimal='.' or decimal=','")
    if seen == "." and (separator in (",", None) or (separator != ";" and not has_unmarked)):
        wholes = [float(text) for text in numeric.values() if text.isdecimal()]
        if 0 < max(wholes, default=0) < 1000:  # 0 is often written without its decimals
            problem = f"{digits} is read with a decimal point, but beside {max(wholes):g} the dot may mark thousands"
            notes.record_warning(f"{problem}; {advice}", NoteKind.PERHAPS_THOUSANDS)
        return "."
    if seen == "," and separator == "," and has_unmarked:
        return "."
    raise CellError(row, f"is ambiguous: {seen!r} may mark decimals or thousands; {advice}")
