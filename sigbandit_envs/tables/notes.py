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
    """Every note is in `lines`. Those that the user should check are in `warning_lines` too."""

    lines: list[str] = field(default_factory=list)
    warning_lines: list[str] = field(default_factory=list)

    def record(self, line: str) -> None:
        """Record a safe repair, such as skipping a title."""
        if line not in self.lines:
            self.lines.append(line)

    def record_warning(self, line: str) -> None:
        """Record a repair that changes what is played, or rests on an assumption."""
        if line not in self.lines:
            self.lines.append(line)
            self.warning_lines.append(line)

    def take(self, other: "Notes", prefix: str = "") -> None:
        """Add the notes of `other`."""
        for line in other.lines:
            (self.record_warning if line in other.warning_lines else self.record)(prefix + line)

    def warn(self, source: str) -> None:
        """Raise the warning lines as one `DataWarning`."""
        if self.warning_lines:
            warnings.warn(f"{source}: {'; '.join(self.warning_lines)}", DataWarning, stacklevel=3)
