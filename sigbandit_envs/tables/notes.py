"""Records what was dropped, rescaled or reinterpreted while a file was read."""

import warnings
from dataclasses import dataclass, field
from typing import SupportsInt

from sigbandit_envs.errors import DataWarning


class CellError(Exception):
    """A cell cannot be read. The table adds the file, line, column and value."""

    def __init__(self, row: SupportsInt, problem: str) -> None:
        self.row, self.problem = int(row), problem


@dataclass
class Notes:
    """Every note is in `lines`. Those that the user should check are in `doubts` too."""

    lines: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def record(self, line: str) -> None:
        """Record a safe repair, such as skipping a title."""
        if line not in self.lines:
            self.lines.append(line)

    def doubt(self, line: str) -> None:
        """Record a repair that changes what is played, or rests on an assumption."""
        if line not in self.lines:
            self.lines.append(line)
            self.doubts.append(line)

    def take(self, other: "Notes", prefix: str = "") -> None:
        """Add the notes of `other`."""
        for line in other.lines:
            (self.doubt if line in other.doubts else self.record)(prefix + line)

    def warn(self, source: str) -> None:
        """Raise the warning lines as one `DataWarning`."""
        if self.doubts:
            warnings.warn(f"{source}: {'; '.join(self.doubts)}", DataWarning, stacklevel=3)
