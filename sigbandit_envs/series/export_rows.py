"""An export's rows, each with its line in the file, and what the checks find in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sigbandit_envs.tables.notes import NoteKind


class Finding(NamedTuple):
    """A note for a series. Its values in `columns` at the times `unknown` are left out.

    `closed` has the times of coming steps that are not to be decided.
    """

    kind: NoteKind
    text: str
    unknown: Sequence[Any] | np.ndarray = ()
    columns: Sequence[int] = ()
    closed: Sequence[Any] = ()


def finding_text(problem: str, is_left_out: bool) -> str:
    """The problem, and whether its rows are left out for it."""
    return f"{problem}. It is left out" if is_left_out else problem


@dataclass(frozen=True)
class ExportRows:
    """`values` has a column per channel. So has `lines`, since a gathered row's cells come from several lines."""

    series: np.ndarray  # each row's, as a number
    times: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    roles: list[str]
    line_word: str  # "line" in a text file, and otherwise "row"

    def __len__(self) -> int:
        return len(self.times)

    @property
    def has_outcome(self) -> np.ndarray:
        """Which rows have an outcome: a value to decide on, such as the demand."""
        targets = self.values[:, : self.roles.count("target")]
        return ~np.isnan(targets).all(axis=1)

    def columns_of(self, *roles: str) -> list[int]:
        return [column for column, role in enumerate(self.roles) if role in roles]

    def select(self, rows: np.ndarray | slice) -> ExportRows:
        return replace(
            self, series=self.series[rows], times=self.times[rows], values=self.values[rows], lines=self.lines[rows]
        )

    def by_series(self) -> Iterator[tuple[int, ExportRows]]:
        for series, members in pd.Series(self.series).groupby(self.series).indices.items():
            yield series, self.select(members)

    def where(self, rows: np.ndarray, column: int = 0) -> str:
        """Such as "line 7", or "line 7 and 2 more"."""
        lines = self.lines[rows, column]
        more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
        return f"{self.line_word} {lines.min()}{more}"

    def gathered(self, times: np.ndarray, added: list[bool]) -> ExportRows:
        """A row per series and each of `times`, with the sum of the `added` columns and the mean of the others.

        It has sold out if any of its rows has. A cell's line is that of its largest part.
        """
        groups = pd.DataFrame(self.values).groupby([self.series, times])
        means = groups.mean()
        sizes = pd.DataFrame(np.nan_to_num(np.abs(self.values), nan=-1))
        largest = sizes.groupby([self.series, times]).idxmax().to_numpy()
        values = np.where(added, groups.sum(min_count=1), means)
        flags = self.columns_of("sold_out")
        values[:, flags] = values[:, flags] > 0
        return replace(
            self,
            series=means.index.get_level_values(0).to_numpy(),
            times=means.index.get_level_values(1).to_numpy(),
            values=values,
            lines=np.take_along_axis(self.lines, largest, axis=0),
        )
