"""Turns a user's table of time series into the rounds of a bandit."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sigbandit_envs import checks
from sigbandit_envs.data import cache
from sigbandit_envs.errors import DataError
from sigbandit_envs.gaps import carry_forward
from sigbandit_envs.tables.duplicates import one_row_per_time
from sigbandit_envs.tables.reading import read_table
from sigbandit_envs.tables.table import Table, folded

MAX_CLASSES = 1000
GAP_FACTOR = 1.5


@dataclass(frozen=True)
class Reading:
    """The user's answers to what a file can leave ambiguous."""

    duplicates: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Series:
    """Rows in time order. `context` has NaN only before a channel's first value; `rewards` anywhere."""

    times: np.ndarray
    context: np.ndarray
    rewards: np.ndarray
    channel_names: list[str]
    action_names: list[str]
    notes: list[str]
    description: str
    checksums: dict[str, str]


def read_series(source: Any, time: str | None, context: Any, rewards: Any, label: str | None, how: Reading) -> Series:
    """The named columns of a DataFrame or a file, in time order."""
    if (rewards is None) == (label is None):
        raise ValueError("with table=, give either rewards= (one column per action) or label= (a column of classes)")
    channels = _column_names("context", context)
    targets = _column_names("rewards", rewards) if label is None else [str(label)]
    if not isinstance(source, pd.DataFrame):
        source = cache.existing_file(source, "table")
    columns = [*([] if time is None else [str(time)]), *channels, *targets]
    table = read_table(source, columns, encoding=how.encoding, sheet=how.sheet)
    table.learn_decimal_mark(channels + (targets if label is None else []), how.decimal)

    values = [table.numbers(name) for name in channels]
    if label is None:
        actions = targets
        values += [table.numbers(name) for name in targets]
    elif how.duplicates == "mean":
        raise ValueError("labels cannot be averaged; use duplicates='first' or 'last'")
    else:
        actions, classes = _classes(table, targets[0])
        values.append(classes)
    times = np.arange(len(table)) if time is None else table.times(str(time), dayfirst=how.dayfirst)
    times, rows, notes = one_row_per_time(table, times, np.column_stack(values), how.duplicates)

    notes += table.notes
    observed, outcomes = rows[:, : len(channels)], rows[:, len(channels) :]
    if label is not None:
        outcomes = np.where(np.isnan(outcomes), np.nan, outcomes == np.arange(len(actions)))
    for name, missing in zip(channels, np.isnan(observed).sum(axis=0), strict=True):
        if missing == len(rows):
            raise DataError(f"column {name!r} of {table.source} has no values")
        if missing:
            notes.append(f"{missing} missing values of {name!r} take the last earlier value")
    digest = hashlib.sha256(times.tobytes() + rows.tobytes()).hexdigest()
    description = f"the user's table {source.name}" if isinstance(source, Path) else "the user's DataFrame"
    return Series(times, carry_forward(observed), outcomes, channels, actions, notes, description, {"table": digest})


def cut_rounds(series: Series, window: int, stride: int, lead: int, max_gap: Any) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each round's window, and its rewards. Adds what it leaves out to `series.notes`."""
    reach = window - 1 + checks.whole_number("lead", lead, minimum=0)
    firsts = np.arange(0, len(series.times) - reach, checks.whole_number("stride", stride))
    if not len(firsts):
        raise DataError(f"the table has {len(series.times)} rows, and one round needs {reach + 1}; lower window")
    steps = np.diff(series.times)
    usable = {
        "start before a channel's first value": ~np.isnan(series.context[firsts]).any(axis=1),
        "lack a reward or label": ~np.isnan(series.rewards[firsts + reach]).any(axis=1),
    }
    if max_gap is not None:
        gaps_before = np.r_[0, np.cumsum(steps > _duration(max_gap, steps))]
        usable["span a step longer than max_gap"] = gaps_before[firsts] == gaps_before[firsts + reach]
    elif len(steps) and (long := np.flatnonzero(steps > GAP_FACTOR * np.median(steps))).size:
        series.notes.append(
            f"{len(long)} gaps in time, the first after {series.times[long[0]]}: "
            "windows span them unless max_gap is set"
        )
    series.notes.extend(f"{(~ok).sum()} rounds {why} and are left out" for why, ok in usable.items() if not ok.all())
    firsts = firsts[np.logical_and.reduce(list(usable.values()))]
    if not len(firsts):
        raise DataError(f"the table gives no rounds: {'; '.join(series.notes)}")
    return firsts, series.rewards[firsts + reach]


def _column_names(argument: str, names: Any) -> list[str]:
    listed = [names] if isinstance(names, str | int) else names
    if not isinstance(listed, Sequence | pd.Index | np.ndarray) or not len(listed):
        raise ValueError(f"with table=, {argument}= must name one or more columns, not {names!r}")
    return [str(name) for name in listed]


def _classes(table: Table, column: str) -> tuple[list[str], np.ndarray]:
    """Sorted class names, and each row's class. Spellings that differ only in form are one class."""
    labels = table.labels(column)
    keys = [_class_key(text) for text in labels]
    spellings: dict[Any, list[str]] = {}
    for key, text in zip(keys, labels, strict=True):
        if text:
            spellings.setdefault(key, []).append(text)
    if not 0 < len(spellings) <= MAX_CLASSES:
        raise DataError(
            f"column {column!r} of {table.source} has {len(spellings):,} classes; it needs 1 to {MAX_CLASSES:,}. "
            "Group its values, or give rewards= in place of label="
        )
    if merged := [sorted(set(texts)) for key, texts in spellings.items() if key[0] and len(set(texts)) > 1]:
        table.notes.append(f"labels that differ only in form are one class: {merged[:5]}")
    order = {key: i for i, key in enumerate(sorted(spellings))}
    names = [f"{key[1]:.15g}" if key[0] == 0 else str(pd.Series(spellings[key]).mode()[0]) for key in order]
    return names, np.array([order[key] if text else np.nan for key, text in zip(keys, labels, strict=True)])


def _class_key(text: str) -> tuple[int, Any]:
    try:
        return (0, number) if np.isfinite(number := float(text)) else (1, text)
    except ValueError:
        return 1, folded(text).rstrip(".")


def _duration(max_gap: Any, steps: np.ndarray) -> Any:
    if steps.dtype.kind != "m":
        return checks.positive_number("max_gap", max_gap)
    try:
        if not isinstance(max_gap, int | float):
            return pd.Timedelta(max_gap).to_timedelta64()
    except ValueError:
        pass
    raise ValueError(f"max_gap must be a duration such as '2h' or '3D', not {max_gap!r}")
