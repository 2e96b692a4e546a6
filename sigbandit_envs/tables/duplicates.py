"""Puts rows in time order, one per time."""

import numpy as np
import pandas as pd

from sigbandit_envs.errors import DataError
from sigbandit_envs.tables.table import Table

POLICIES = ("first", "last", "mean")


def one_row_per_time(
    table: Table, times: np.ndarray, values: np.ndarray, duplicates: str | None
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Sorted times, their rows of `values`, and notes on what changed. Exact repeats are dropped."""
    if duplicates not in (None, *POLICIES):
        raise ValueError(f"duplicates must be one of {POLICIES}, not {duplicates!r}")
    notes = [] if (times[1:] >= times[:-1]).all() else ["the rows were not in time order and are sorted"]
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    repeats = times[1:] == times[:-1]
    if not repeats.any():
        return times, values, notes
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    if duplicates is None and (conflicts := np.flatnonzero(repeats & ~same.all(axis=1))).size:
        earlier, later = order[conflicts[0]], order[conflicts[0] + 1]
        raise DataError(
            f"{table.where(later)} and {table.lines[earlier]}: conflicting duplicates, two different rows for "
            f"{times[conflicts[0]]}; pass duplicates='first', 'last' or 'mean'"
        )
    notes.append(f"{repeats.sum()} rows repeat a time and are merged ({duplicates or 'they were identical'})")
    is_first = np.r_[True, ~repeats]
    if duplicates == "mean":
        return times[is_first], pd.DataFrame(values).groupby(is_first.cumsum()).mean().to_numpy(), notes
    return times[is_first], values[np.r_[~repeats, True] if duplicates == "last" else is_first], notes
