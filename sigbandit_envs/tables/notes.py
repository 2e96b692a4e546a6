"""Records what was dropped, rescaled or reinterpreted while a file was read."""

import warnings
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import SupportsInt

from sigbandit_envs.errors import DataWarning


class CellError(Exception):
    """A cell cannot be read. The table adds the file, line, column and value."""

    def __init__(self, row: SupportsInt, problem: str) -> None:
        self.row, self.problem = int(row), problem


class SeveralReadingsError(CellError):
    """A column of dates has several readings that all keep the file's order."""


class NoteKind(Enum):
    """The notes that code tells apart from the others. No code goes by a note's wording."""

    ROUNDS_LEFT_OUT = auto()
    TIMES_IN_UTC = auto()
    TIMES_TAKEN_AS_LOCAL = auto()
    TIMES_NOT_IN_SECONDS = auto()
    OLD_GAP = auto()
    CHANGED_WEEKDAY = auto()
    EMPTY_LINES = auto()
    PERHAPS_THOUSANDS = auto()
    # The checks of an export, which docs/series.md lists.
    FAR_DATE = auto()
    UNFINISHED_STEP = auto()
    LATE_FIRST_STEP = auto()
    INCOMPLETE_STEP = auto()
    LOW_LAST_STEP = auto()
    COMING_ROWS = auto()
    LATER_STEPS = auto()
    COMING_ZEROS = auto()
    COMING_CONFLICT = auto()
    COMING_CLOSURE = auto()
    USUAL_CLOSURE = auto()
    COPIED_ROWS = auto()
    FAR_VALUE = auto()
    EXPLAINED_VALUE = auto()
    RESPELT = auto()
    NEW_WORD = auto()
    PERHAPS_OPEN = auto()
    NEW_WEEKDAY = auto()
    MOVED_DATES = auto()
    KNOWN_CARRIED = auto()


@dataclass
class Notes:
    """Every note is in `lines`. Those that the user should check are in `warning_lines` too."""

    lines: list[str] = field(default_factory=list)
    warning_lines: list[str] = field(default_factory=list)
    kinds: dict[str, NoteKind] = field(default_factory=dict)  # of the lines that have one

    def record(self, line: str, kind: NoteKind | None = None) -> None:
        """Record a safe repair, such as skipping a title."""
        if line not in self.lines:
            self.lines.append(line)
        if kind:
            self.kinds[line] = kind

    def record_warning(self, line: str, kind: NoteKind | None = None) -> None:
        """Record a repair that changes what is played, or rests on an assumption."""
        if line not in self.lines:
            self.warning_lines.append(line)
        self.record(line, kind)

    def take(self, other: Notes, prefix: str = "") -> None:
        """Add the notes of `other`."""
        for line in other.lines:
            record = self.record_warning if line in other.warning_lines else self.record
            record(prefix + line, other.kinds.get(line))

    def warn(self, source: str) -> None:
        """Raise the warning lines as one `DataWarning`."""
        if self.warning_lines:
            warnings.warn(f"{source}: {'; '.join(self.warning_lines)}", DataWarning, stacklevel=3)
