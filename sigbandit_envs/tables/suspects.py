"""Signs that a table is not what the arguments say: a missing-value code, several series, a clock in another column."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sigbandit_envs.tables import numbers
from sigbandit_envs.tables.names import folded
from sigbandit_envs.tables.table import Table
from sigbandit_envs.tables.time_parts import holds_clocks, part_named

SERIES_NAME = re.compile(
    r"(.* )?id|(\w*[a-z])?(series|station|symbol|ticker|sensor|site|device|subject|patient|store|mote) ?(id|name|code)?"
)
CODE = re.compile(r"-?9{2,}(\.9*)?|-32768|32767|65535|-?(1|9\.9\d*)e\+[23]\d")
MAX_KEPT = 8


def worth_keeping(names: Sequence[str], cells: Sequence[str]) -> list[int]:
    """By a table's first row: the columns that could tell apart rows with one time."""
    named = [i for i, name in enumerate(names) if SERIES_NAME.fullmatch(folded(name)) or part_named(name)]
    words = [i for i, cell in enumerate(cells) if not numbers.is_number(cell) and not numbers.is_missing(cell)]
    return list(dict.fromkeys([*named, *words]))[:MAX_KEPT]


def missing_code(values: np.ndarray) -> float | None:
    """A value such as −999 that lies far from all others, or a round one that alone is negative."""
    low, high = np.nanmin(values), np.nanmax(values)
    for extreme in (low, high):
        is_code = bool(CODE.fullmatch(f"{extreme:.7g}"))
        if not is_code and not (extreme <= -100 and extreme % 100 == 0):
            continue
        rest = values[(values != extreme) & ~np.isnan(values)]
        if len(rest) > 1:
            is_far, alone_negative = np.abs(rest - extreme).min() > np.ptp(rest), extreme < 0 <= rest.min()
            if (is_far or alone_negative) if is_code else (alone_negative and (values == extreme).sum() > 1):
                return float(extreme)
    return None


def better_arguments(table: Table, used: Sequence[str], time: Sequence[str], times: np.ndarray) -> Iterator[str]:
    """Advice on each unused column that would tell the rows apart, as a part of the time or as a series."""
    steps = np.diff(times.astype(float) if times.dtype.kind == "f" else times.astype(np.int64))
    is_simple, taken = (steps > 0).all() or (steps < 0).all(), {table.index(name) for name in used}
    repeats = not is_simple and pd.Series(times).duplicated().any()
    for index, name in enumerate(table.header):
        is_named = bool(SERIES_NAME.fullmatch(folded(name)))
        if index in taken or (is_simple and not is_named):
            continue
        places, texts = table.distinct(index)
        if repeats and len(texts) > 1 and (holds_clocks(table, index) or part_named(name)):
            if pd.DataFrame({"time": times, "other": places}).duplicated().sum() < pd.Series(times).duplicated().sum():
                yield f"the column {name!r} has more of the time; pass time={[*time, name]}"
        elif 1 < len(texts) <= len(table) / 2:
            order = np.argsort(places, kind="stable")
            within = np.diff(times[order].astype(float))[np.diff(places[order]) == 0]
            if is_named or (within > 0).all() or (within < 0).all():
                yield f"the column {name!r} seems to name {len(texts)} series, which windows mix; pass series={name!r}"
