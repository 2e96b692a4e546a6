"""The check for single values that lie far outside the rest of their column."""

from collections.abc import Iterator, Sequence

import numpy as np

from sigbandit_envs.series.export_rows import ExportRows, Finding, finding_text
from sigbandit_envs.tables.notes import NoteKind

FEWEST_COMPARED = 4  # with fewer values, none is unusual
FAR_FROM_NEXT = 4  # times the next largest value
FAR_FROM_MEDIAN = 1000  # times the median
SMALL_COUNT = 3  # a smaller next largest count is taken as this, since small counts often quadruple


def far_values(rows: ExportRows, names: Sequence[str], *, leave_out: bool) -> Iterator[Finding]:
    """Values far outside their column of one series, such as a barcode for a quantity, or 24.9 for a price of 2.49.

    The known values of coming steps may well be new, and are not checked.
    """
    coming_rows = int(rows.has_outcome[::-1].argmax())
    rows = rows.select(slice(len(rows) - coming_rows))
    for column in rows.columns_of("target", "past", "known"):
        values = rows.values[:, column]
        is_far = _is_far_above(values)
        if rows.roles[column] != "target":  # any step may sell next to nothing
            is_far |= _is_far_below(values)
        if not is_far.any():
            continue
        others = f"{np.nanmin(values[~is_far]):.10g} to {np.nanmax(values[~is_far]):.10g}"
        problem = f"{rows.where(is_far, column)}: {names[column]!r} is {values[is_far][0]:.15g}, "
        problem += f"far from its other values of {others}"
        row = int(is_far.argmax())
        may_be_true = rows.roles[column] == "target" and not _is_absurd(values).any()
        if may_be_true and (cause := _rare_known_column(rows, row)) is not None:
            text = f"{problem}. It is kept, since {names[cause]!r} is {rows.values[row, cause]:g} there"
            yield Finding(NoteKind.EXPLAINED_VALUE, text)
        else:
            unknown = rows.times[is_far] if leave_out else ()
            yield Finding(NoteKind.FAR_VALUE, finding_text(problem, leave_out), unknown, [column])


def _rare_known_column(rows: ExportRows, row: int) -> int | None:
    """A known column that is at its least or greatest in this row and in few others, as in a first promotion."""
    for column in rows.columns_of("known"):
        values = rows.values[:, column]
        if np.isnan(values[row]) or _is_far_above(values)[row] or _is_far_below(values)[row]:
            continue
        is_extreme = values[row] in (np.nanmin(values), np.nanmax(values))
        if is_extreme and (values == values[row]).sum() <= FEWEST_COMPARED:
            return column
    return None


def _is_far_above(values: np.ndarray) -> np.ndarray:
    """In size. Two large values bear each other out, as two promotions do, unless they are absurd."""
    sizes = np.abs(values)
    ordered = np.sort(sizes[sizes > 0])
    if len(ordered) <= FEWEST_COMPARED:
        return _is_absurd(values)
    is_count = (ordered == ordered.round()).all()
    next_largest = max(ordered[-2], SMALL_COUNT) if is_count else ordered[-2]
    return _is_absurd(values) | (sizes > FAR_FROM_NEXT * next_largest)


def _is_absurd(values: np.ndarray) -> np.ndarray:
    """Far above the median size of the values that are not 0."""
    sizes = np.abs(values)
    if not (sizes > 0).any():
        return np.zeros(len(values), dtype=bool)
    return sizes > FAR_FROM_MEDIAN * np.quantile(sizes[sizes > 0], 0.5, method="lower")


def _is_far_below(values: np.ndarray) -> np.ndarray:
    """The smallest value, if it is a fraction of the next and farther from it than the largest is. Not in a flag."""
    ordered = np.sort(values[~np.isnan(values)])
    if len(ordered) <= FEWEST_COMPARED or np.isin(ordered, (0, 1)).all():
        return np.zeros(len(values), dtype=bool)
    smallest, following, largest = ordered[[0, 1, -1]]
    is_a_fraction = following > 0 and following > FAR_FROM_NEXT * smallest
    is_apart = following - smallest > largest - following
    return (values == smallest) & (is_a_fraction and is_apart)
