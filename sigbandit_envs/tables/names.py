"""Compares names of columns, whatever their case and spacing."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from sigbandit_envs.errors import DataError

Column = str | tuple[str, ...]  # a name, or its spellings in order of preference

UNDECODED = re.compile("[\udc80-\udcff]")
INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")
WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # also within startSample
UNIT_OF_TIME = re.compile(r"ms|msecs?|millis(ec(ond)?s?)?|min(ute)?s?|h|hrs?|hours?|days|weeks|months|years|samples?")


def unit_other_than_seconds(text: str) -> str | None:
    """The unit of time that a column's name or a cell has in it, unless that is seconds."""
    words = map(str.lower, WORD.findall(text))
    return next(filter(UNIT_OF_TIME.fullmatch, words), None)


@lru_cache(maxsize=2**14)
def tidy(text: str) -> str:
    """`text` without invisible characters and surplus white space."""
    return " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", text)).split())


@lru_cache(maxsize=2**14)
def folded(text: str) -> str:
    """`text` for comparing names: no letter case, width or spacing."""
    return tidy(unicodedata.normalize("NFKC", text).replace("_", " ")).casefold()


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


def names_all(cells: Sequence[str], columns: Sequence[Column]) -> bool:
    """Whether `cells` has a name for each of `columns`."""
    names = {folded(cell) for cell in cells}
    return all(names & {folded(name) for name in spellings(column)} for column in columns)
