"""A user's or a public series as one row per step of time, for the tasks that decide on its next value."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigbandit_envs.checks import BOUND
from sigbandit_envs.errors import DataError
from sigbandit_envs.files import cache
from sigbandit_envs.files.contents import content_key, source_key
from sigbandit_envs.gaps import carry_forward
from sigbandit_envs.series import public_series, tsf
from sigbandit_envs.tables.columns import column_names, read_columns
from sigbandit_envs.tables.notes import Notes
from sigbandit_envs.tables.options import Reading
from sigbandit_envs.tables.reading import read_table

MOST_STEPS_PER_ROW = 10
MAX_VALUES = 2**27
SHORTEST_MONTH = np.timedelta64(28, "D")
WITHOUT_TIME = "or leave time= out, so that each row is one step"


class Piece(NamedTuple):
    """One series of a source: (rows, columns) values with NaN where missing, and their times if it has them."""

    name: str
    values: np.ndarray
    times: np.ndarray | None = None


@dataclass(frozen=True)
class RegularSeries:
    """`values` has a row per step, and NaN where one is missing. `times` are the steps', if they are dates."""

    values: np.ndarray
    names: list[str]
    times: np.ndarray | None
    description: str
    notes: Notes

    @cached_property
    def checksum(self) -> str:
        return hashlib.sha256(repr(self.values.shape).encode() + self.values.tobytes()).hexdigest()


def _shared(read: Callable[..., RegularSeries]) -> Callable[..., RegularSeries]:
    """Environments that read the same content in the same way share the result."""

    @wraps(read)
    def shared(*arguments: Any, **options: Any) -> RegularSeries:
        key = [source_key(value) if isinstance(value, Path) else content_key(value) for value in arguments]
        return cache.shared([read.__name__, key, options], lambda: read(*arguments, **options))

    return shared


@_shared
def from_values(values: Any) -> RegularSeries:
    """An array of (rows,) or (rows, channels), in which NaN is a missing value."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError("values must be a rectangular array of numbers; a file or text goes in table=") from None
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"values must have shape (rows,) or (rows, channels), not {array.shape}")
    array = array.reshape(len(array), -1)
    names = [str(name) for name in getattr(values, "columns", (f"channel {i}" for i in range(array.shape[1])))]
    return _joined([Piece("", array)], names, "the user's values", Notes())


@_shared
def from_table(source: Any, time: Any, columns: Any, item: Any, how: Reading, *, many: bool) -> RegularSeries:
    """Times are taken as their clocks show them. With `many`, several series of one column become the channels."""
    if isinstance(source, Path) and source.suffix.lower() == ".tsf":
        return _from_tsf(source, item, f"the user's set {source.name}", many=many)
    columns = column_names("context", columns)
    data = read_columns(source, time, [], columns, None, how, local_time=True)
    if data.repeats_clock.any():
        data.notes.record_warning("the hour that comes twice is played once, so that every day has the same hours")
    names, pieces = data.series_names or [""], []
    for number in _chosen(names, item, data.description, many=many and len(columns) == 1, by_place=False):
        rows = (data.series == number) & ~data.repeats_clock
        pieces.append(Piece(names[number], data.outcomes[rows], data.times[rows] if data.has_times else None))
    return _joined(pieces, columns, data.description, data.notes)


def _from_tsf(file: Path, item: Any, description: str, *, many: bool) -> RegularSeries:
    """One series of a .tsf file or, with `many`, several."""
    lines = tsf.read_tsf(file)
    chosen = [lines[i] for i in _chosen([line.name for line in lines], item, description, many=many, by_place=True)]
    pieces = [Piece(line.name, line.values()[:, None], line.times()) for line in chosen]
    return _joined(pieces, [chosen[0].name], description, Notes())


@_shared
def from_public_set(name: str, file: Path, item: Any, *, many: bool) -> RegularSeries:
    """The `file` that `obtain_series` found for `name`. A market's default item is its price."""
    if name not in public_series.MARKETS:
        source = "Monash archive set" if name in public_series.public_records() else "the user's set"
        return _from_tsf(file, item, f"{source} {name}", many=many)
    description, names = f"day-ahead market {name}", public_series.MARKET_COLUMNS
    places = _chosen(names, 0 if item is None else item, description, many=many, by_place=True)
    time, *columns = read_table(file, (), optional=None).header
    data = read_columns(file, time, [], [columns[i] for i in places], None, Reading(), local_time=True)
    rows = ~data.repeats_clock
    pieces = [Piece(names[place], data.outcomes[rows, i, None], data.times[rows]) for i, place in enumerate(places)]
    return _joined(pieces, [pieces[0].name], description, data.notes)


@dataclass(frozen=True)
class RepairedSeries:
    """A series without gaps. `missing` marks the values that were filled, and `notes` lists the repairs."""

    source: RegularSeries  # held, since its id is part of the key by which this is shared
    values: np.ndarray
    missing: np.ndarray
    notes: Notes


def repaired(source: RegularSeries, season: int, *, is_demand: bool = False) -> RepairedSeries:
    """Environments with the same source share the result. With `is_demand`, the first channel is kept from below 0."""

    def repair() -> RepairedSeries:
        values, notes = source.values.copy(), Notes()
        if is_demand and (negative := int((values[:, 0] < 0).sum())):
            lowest = np.nanmin(values[:, 0])
            notes.record_warning(f"{negative} negative values of demand, as low as {lowest:g}, are taken as 0")
            values[:, 0] = values[:, 0].clip(0)
        return RepairedSeries(source, filled(values, season, notes), np.isnan(values), notes)

    return cache.shared(["repaired", id(source), season, is_demand], repair)


def filled(values: np.ndarray, season: int, notes: Notes) -> np.ndarray:
    """A missing value takes the one a season before if that was observed, and otherwise the last one."""
    result, missing = values.copy(), np.isnan(values)
    if missing.any():
        source = f"the value {season} steps before, or else the last" if season > 1 else "the last earlier value"
        notes.record_warning(
            f"{missing.sum():,} missing values, the first at step {missing.any(axis=1).argmax()}, take {source}"
        )
    for row, column in np.argwhere(missing).tolist():
        lag = season if row >= season and not missing[row - season, column] else 1
        result[row, column] = result[row - lag, column]
    return result


def _chosen(names: Sequence[str], item: Any, source: str, *, many: bool, by_place: bool) -> list[int]:
    """The places of the series that `item` names. With `by_place`, a whole number counts them from 0."""
    items = list(item) if isinstance(item, list | tuple | range | np.ndarray) else [item]
    if "/".join(map(str, items)) in names:  # a series that several columns name
        items = ["/".join(map(str, items))]
    places, known = [], f"{len(names):,} series: {', '.join(names[:5])}{', …' * (len(names) > 5)}"
    for wanted in items if item is not None else names:
        if by_place and isinstance(wanted, int | np.integer) and 0 <= wanted < len(names):
            places.append(int(wanted))
        elif item is None or str(wanted) in names:
            places.append(len(places) if item is None else names.index(str(wanted)))
        else:
            raise DataError(f"{source} has no series {wanted!r}; it has {known if any(names) else 'one, so no item='}")
    if len(places) != 1 and not (many and places):
        raise DataError(f"{source} has {known}; to choose one, pass item={names[0]!r}, say")
    return places


def _joined(pieces: list[Piece], columns: list[str], description: str, notes: Notes) -> RegularSeries:
    """The pieces side by side, over the steps in which all their columns have begun and none has ended."""
    steps, times = _steps(pieces, description)
    count, width = max(int(own.max()) for own in steps) + 1, pieces[0].values.shape[1]
    if count * width * len(pieces) > MAX_VALUES:
        raise DataError(f"{description} makes over {MAX_VALUES:,} values; choose fewer series with item=")
    values = np.full((count, width * len(pieces)), np.nan)
    for position, (piece, own) in enumerate(zip(pieces, steps, strict=True)):
        values[own, position * width : (position + 1) * width] = piece.values
    known = ~np.isnan(values)
    first = int(known.argmax(axis=0).max())
    stop = count - int(known[::-1].argmax(axis=0).max() if len(pieces) > 1 else 0)
    if not known.any(axis=0).all() or first >= stop:
        raise DataError(f"{description} has no step at which every channel has begun; a channel may be empty")
    if np.nanmax(np.abs(values)) > BOUND:
        raise DataError(f"{description} has a value that is infinite or beyond ±{BOUND:g}; a missing one is NaN")
    if first or stop < count:
        notes.record_warning(
            f"{first + count - stop} steps before a channel's first value or after its last are left out"
        )
    values[first] = carry_forward(values[: first + 1])[first]
    names = [piece.name for piece in pieces] if len(pieces) > 1 else columns
    chosen = f", {len(pieces)} series" if len(pieces) > 1 else f", {pieces[0].name}" * bool(pieces[0].name)
    return RegularSeries(
        values[first:stop], names, None if times is None else times[first:stop], description + chosen, notes
    )


def _steps(pieces: list[Piece], source: str) -> tuple[list[np.ndarray], np.ndarray | None]:
    """The number of each row's step, which is the commonest time between rows; and the steps' times."""
    own_times = [piece.times for piece in pieces if piece.times is not None and len(piece.times) > 1]
    if len(own_times) < len(pieces):
        return [np.arange(len(piece.values)) for piece in pieces], None
    is_dated = own_times[0].dtype.kind == "M"
    if is_dated and np.diff(own_times[0]).min() >= SHORTEST_MONTH and len(set(np.diff(own_times[0]).tolist())) > 1:
        own_times, is_dated = [times.astype("datetime64[M]").astype(np.int64) for times in own_times], False
    gaps = np.concatenate([np.diff(times) for times in own_times])
    if not gaps.astype(bool).all():
        raise DataError(f"{source} has several rows for one time; pass duplicates='last', {WITHOUT_TIME}")
    lengths, counts = np.unique(gaps, return_counts=True)
    step, start = lengths[counts.argmax()], min(times[0] for times in own_times)
    steps = [np.rint((times - start) / step).astype(np.int64) for times in own_times]
    for own, times in zip(steps, own_times, strict=True):
        if (shared := np.diff(own) == 0).any():
            problem = f"{times[shared.argmax() + 1]} is less than a step after the row before"
            raise DataError(f"the times of {source} are not evenly spaced: {problem}. Resample it, {WITHOUT_TIME}")
    count = max(int(own.max()) for own in steps) + 1
    if count > MOST_STEPS_PER_ROW * sum(map(len, steps)):
        raise DataError(f"the times of {source} span {count:,} steps, and few have a row. Correct them, {WITHOUT_TIME}")
    return steps, start + step * np.arange(count) if is_dated else None
