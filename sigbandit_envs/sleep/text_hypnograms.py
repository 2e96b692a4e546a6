"""Reads a hypnogram that is text: a stage per line, or a table of times and stages."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigbandit_envs.errors import DataError
from sigbandit_envs.sleep.stages import (
    EPOCH_SECONDS,
    Hypnogram,
    HypnogramReading,
    from_runs,
    is_named_as_stage,
    no_stages,
    stage_of,
    stages_of,
)
from sigbandit_envs.tables.header import is_value
from sigbandit_envs.tables.names import unit_other_than_seconds
from sigbandit_envs.tables.notes import Notes
from sigbandit_envs.tables.table import Table
from sigbandit_envs.tables.time_parts import clock_times, holds_clocks
from sigbandit_envs.tables.times import TimeHints

SECOND = np.timedelta64(1, "s")
DAY_SECONDS = 86_400
FILLER = re.compile(r"[\s,;]*|```\w*\s*")
QUOTED_CELL = r'(?<![^\n,;\t])"(?:[^"]|"")*+"(?![^\r\n,;\t])'
LINE = re.compile(rf"^(?:{QUOTED_CELL}|.)*+", re.MULTILINE)
COLUMN_NAMES = {
    "stage": r"stage|hypno|scor|label|descr|annot|event",
    "duration": r"dur|length",
    "end": r"\bend|stop|offset",
    "onset": r"onset|start|begin|time|\bsec|^t$",
    "epoch": r"epoch",
    "date": r"date",
}
STATED_LENGTH = re.compile(r"^\W?\*Duration_sec\W+(\d+(?:[.,]\d+)?)", re.MULTILINE | re.IGNORECASE)  # Visbrain's
ORIGIN = re.compile(r"^\W?# *orig_time *: *(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d+)?)", re.MULTILINE)  # MNE's
UNIT = re.compile(r"|\[.*\]|\(.*\)|s|sec|seconds?|hh:mm:ss|-+")
IN_EPOCHS = re.compile(r"epochs|(?<=[(\[])epoch|(?<=start.)epoch\W*$", re.IGNORECASE)
MINUTES_AND_SECONDS = re.compile(r"(?<![a-z:])m(m|in)?:s[a-z]*", re.IGNORECASE)

Rows = list[tuple[int, list[str]]]


class Timing(NamedTuple):
    """Each run's onset and duration in seconds, after `start` or after the start of the recording."""

    start: datetime | None
    onsets: np.ndarray
    durations: np.ndarray
    counts_epochs: bool = False


def from_text(text: str, path: Path, how: HypnogramReading, start: datetime | None, seconds: float | None) -> Hypnogram:
    """The hypnogram in `text`.

    `start` and `seconds` are the recording's. They resolve clock times, dates, and whether times are end times.
    """
    lines = [(number, line.strip()) for number, line in _whole_lines(text) if not FILLER.fullmatch(line)]
    table = _table([(number, line) for number, line in lines if not line.startswith("*")], path)
    if stated := STATED_LENGTH.search(text):
        seconds = float(stated[1].replace(",", "."))
    roles = _roles(table)
    table, stages = _stage_rows(table, roles, how)
    for role in ("onset", "duration", "end"):
        if role in roles:
            _check_unit(table, roles[role])
    timing = _timing(table, roles, how, start, seconds)
    if timing.start is None and (origin := ORIGIN.search(text)):
        timing = timing._replace(start=datetime.fromisoformat(origin[1]))
    scoring = from_runs(timing.start, timing.onsets, timing.durations, stages, table.source, table.notes)
    return replace(scoring, assumes_epochs=timing.counts_epochs and how.epoch_seconds is None)


def _whole_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number. A line break within a cell in quotation marks becomes a space."""
    number = 1
    for line in LINE.findall(text):
        yield number, re.sub(r"\r?\n", " ", line)
        number += 1 + line.count("\n")


def _table(lines: list[tuple[int, str]], path: Path) -> Table:
    """The table from the first row that has a stage or a number. Any header is above that row, or above the units."""

    def is_data(cells: list[str]) -> bool:
        return any(stage_of(cell) is not None or is_value(cell) for cell in cells)

    def cut(separator: str) -> Rows:
        split = csv.reader(
            (line.lstrip("# ")[: 10**5] for _, line in lines), delimiter=separator, skipinitialspace=True
        )
        return [(number, [cell.strip() for cell in cells]) for (number, _), cells in zip(lines, split, strict=False)]

    sample = [line for _, line in lines[len(lines) // 2 :]][:20]  # from the middle, which is below any title
    separator = _separator_of(sample)
    rows = cut(separator)
    if len(rows) == 1:
        _, only_row = rows[0]
        if len(only_row) > 3:  # all the stages on one line
            rows = [(1, [cell]) for cell in only_row if cell]
    comments = {number for number, line in lines if re.match(r"#(?![A-Z/0]+[!?,;\t])", line)}  # not #N/A
    widths = Counter(len(cells) for number, cells in rows if number not in comments and is_data(cells))
    if not widths:
        raise no_stages(path)
    width = widths.most_common(1)[0][0]

    def starts_data(index: int) -> bool:
        number, cells = rows[index]
        is_heading = any(re.search(COLUMN_NAMES["stage"], cell.lower()) and stage_of(cell) is None for cell in cells)
        is_titled = any(cell.endswith(":") for cell in cells)
        return len(cells) == width and number not in comments and is_data(cells) and not is_heading and not is_titled

    first = next(filter(starts_data, range(len(rows))), 0)
    above = [cells for _, cells in rows[:first] if not all(UNIT.fullmatch(cell.lower()) for cell in cells)]
    header = above[-1] if above and len(above[-1]) == width else [""] * width
    units = rows[first - 1][1] if first and len(rows[first - 1][1]) == width else header
    header = [_with_unit(name, unit) for name, unit in zip(header, units, strict=True)]
    body = [(number, cells) for number, cells in rows[first:] if number not in comments]
    if uneven := next((number for number, cells in body if len(cells) != width), None):
        raise DataError(f"{path}, line {uneven} does not have the {width} fields of the hypnogram's other lines")
    columns = [np.array([cells[i] for _, cells in body], dtype=object) for i in range(width)]
    return Table(str(path), header, columns, np.array([number for number, _ in body]), separator)


def _with_unit(name: str, unit: str) -> str:
    """A column's name, with what a row of units says if that is not seconds."""
    is_other = _other_unit(unit) or MINUTES_AND_SECONDS.search(unit)
    return f"{name} {unit}" if is_other and unit != name else name


def _separator_of(lines: list[str]) -> str:
    for mark in "\t;,":
        if all(mark in line for line in lines):
            return mark
    has_one_column = all(stage_of(line) is not None or " " not in line for line in lines)
    return "\t" if has_one_column else " "


def _roles(table: Table) -> dict[str, int]:
    """Each role's column, by name. Without a header, the columns beside the stage are an onset and then a duration."""
    roles: dict[str, int] = {}
    stage_words = [
        sum(not is_value(cell) and stage_of(cell) is not None for cell in cells[:200]) for cells in table.columns
    ]
    if any(stage_words):
        roles["stage"] = int(np.argmax(stage_words))
    for index, name in enumerate(table.header):
        role = next((role for role, names in COLUMN_NAMES.items() if re.search(names, name.lower())), None)
        if role and index not in roles.values():
            roles.setdefault(role, index)
    roles.setdefault("stage", len(table.header) - 1)
    others = [i for i, cells in enumerate(table.columns) if i != roles["stage"] and is_value(cells[0])]
    if not any(table.header) or not {"onset", "epoch", "duration", "end", "date"} & set(roles):
        if len(others) > 2:
            raise DataError(f"cannot tell the columns of {table.source}; name them onset, duration and stage")
        roles |= dict(zip(("onset", "duration"), others, strict=False))
    return roles


def _stage_rows(table: Table, roles: dict[str, int], how: HypnogramReading) -> tuple[Table, np.ndarray]:
    """The rows that are stages and no other events, and their stages."""
    labels = table.texts(roles["stage"])
    known = stages_of(labels, how.codes, table.source, table.notes)
    is_stage = np.array([known[label] is not None for label in labels])
    for row in np.flatnonzero(~is_stage).tolist():
        if is_named_as_stage(labels[row]) or len(labels[row]) < 4 or "duration" not in roles or not is_stage.any():
            raise no_stages(table.where(row), f"has the unknown stage {labels[row]!r}")
    if not is_stage.all():
        example = labels[is_stage.argmin()]
        table.notes.record_warning(f"{(~is_stage).sum()} events that are no stages are skipped, such as {example!r}")
    stages = np.array([known[label] for label in labels if known[label] is not None])
    return table.select(np.flatnonzero(is_stage)), stages


def _check_unit(table: Table, column: int) -> None:
    """Refuse a column whose name or cells say that it is in neither seconds nor hh:mm:ss."""
    name, last_cell = table.header[column], table.columns[column][-1]
    if table.is_like_times(column) or holds_clocks(table, column):
        unit = "mm:ss" if MINUTES_AND_SECONDS.search(name) and last_cell.count(":") == 1 else None
    else:
        unit = _other_unit(name) or _other_unit(last_cell)
    if unit:
        raise DataError(
            f"the column {name!r} of {table.source} seems to be in {unit!r}; write its times as seconds or hh:mm:ss"
        )


def _other_unit(text: str) -> str | None:
    return "epochs" if IN_EPOCHS.search(text) else unit_other_than_seconds(text)


def _timing(
    table: Table, roles: dict[str, int], how: HypnogramReading, recording_start: datetime | None, seconds: float | None
) -> Timing:
    epoch = how.epoch_seconds or EPOCH_SECONDS
    durations = np.zeros(len(table))
    if "duration" in roles:
        in_time = table.is_like_times(roles["duration"])
        durations = clock_times(table, roles["duration"]) / SECOND if in_time else table.numbers(roles["duration"])
        durations = np.nan_to_num(durations)
    column = roles.get("onset", roles.get("epoch", roles.get("date")))
    if column is None:
        if len(table) > 5 and (np.diff(durations) > 0).all():
            raise DataError(f"the durations of {table.source} only grow, as end times do; name that column 'end'")
        if "end" in roles:
            _, ends = _seconds(table, roles["end"], how, None)
            return _of_ends(ends)
        ends = np.where(durations, durations, epoch).cumsum()
        return _of_ends(ends)._replace(counts_epochs=not durations.any())
    start, onsets = _seconds(table, column, how, recording_start)
    name = table.header[column].strip().lower()
    is_counted = start is None and len(onsets) > 1 and (np.diff(onsets) == 1).all() and onsets[0] in (0, 1)
    counts_epochs = column == roles.get("epoch") or (is_counted and not name)
    if counts_epochs:
        table.notes.record("epochs are counted from 1, or from 0 if there is an epoch 0")
        onsets = epoch * (onsets - min(onsets.min(), 1))
    if "end" in roles:
        _, ends = _seconds(table, roles["end"], how, recording_start, start)
        durations = ends - onsets
    elif len(table) > 2 and not any(table.header) and np.allclose(durations[:-1], onsets[1:]):  # they are ends
        durations = durations - onsets
    elif start is None and not counts_epochs and "duration" not in roles and onsets[0] > 0:
        return _of_lone_times(onsets, name, seconds, table)
    return Timing(start, onsets, durations, counts_epochs)


def _of_ends(ends: np.ndarray) -> Timing:
    return Timing(None, np.r_[0, ends[:-1]], np.diff(ends, prepend=0))


def _of_lone_times(times: np.ndarray, name: str, seconds: float | None, table: Table) -> Timing:
    """One number per stage, and the first is not 0. The recording's length shows whether they are ends or durations."""
    if seconds is not None and not re.search("onset|start|begin", name):
        # A signal may end within an epoch that was not scored.
        fits = {"ends": times, "durations": times.cumsum()}
        for kind, ends in fits.items():
            if (np.diff(ends) > 0).all() and -EPOCH_SECONDS < ends[-1] - seconds <= EPOCH_SECONDS:
                table.notes.record(f"its times are read as {kind}, since they then reach the end of the recording")
                return _of_ends(ends)
    if not name:
        raise DataError(
            f"the times of {table.source} may be onsets, ends or durations: the first is not 0, and they do not end "
            "with the recording. Add a first line that names the columns, as 'stage' and 'onset', 'end' or 'duration'"
        )
    return Timing(None, times, np.zeros(len(times)))


def _seconds(
    table: Table, column: int, how: HypnogramReading, recording_start: datetime | None, start: datetime | None = None
) -> tuple[datetime | None, np.ndarray]:
    """A column of times, as seconds after `start` or after the start that this returns."""
    if not table.is_like_times(column) and not holds_clocks(table, column):
        seconds = table.numbers(column)
        if np.isnan(seconds).any():
            raise DataError(f"{table.where(int(np.isnan(seconds).argmax()))} has no time")
        return None, seconds
    if holds_clocks(table, column):
        clocks = clock_times(replace(table, local_time=True), column) / SECOND
        midnights_passed = np.r_[0, (np.diff(clocks) < -DAY_SECONDS / 2).cumsum()]
        clocks += DAY_SECONDS * midnights_passed
        if recording_start is None or (start is None and clocks[0] <= EPOCH_SECONDS):  # time since the start
            return None, clocks
        midnight = datetime.combine(recording_start.date(), datetime.min.time())
        days = round(((recording_start - midnight).total_seconds() - clocks[0]) / DAY_SECONDS)
        return recording_start, clocks + (midnight + timedelta(days=days) - recording_start).total_seconds()
    hints = _date_order(table, column, how, recording_start)
    # An EDF file has local time, so the first clock counts as written. The offsets then follow a change of clocks.
    local = replace(table, local_time=True).times(column, hints).astype("datetime64[us]")
    times = replace(table, local_time=False).times(column, hints).astype("datetime64[us]")
    times += local[0] - times[0]
    if times[0] < np.datetime64("1970-01-03"):  # how MNE writes onsets that have no date
        return None, (times - np.datetime64(0, "s")) / SECOND
    start = start or times[0].item()
    return start, (times - np.datetime64(start)) / SECOND


def _date_order(table: Table, column: int, how: HypnogramReading, recording_start: datetime | None) -> TimeHints:
    """The user's order of day, month and year; or else the one that puts the first date on the recording's night."""
    if how.dayfirst is None and recording_start is not None:
        for hints in (
            TimeHints(),
            TimeHints(dayfirst=True),
            TimeHints(dayfirst=False, yearfirst=False),
            TimeHints(yearfirst=True),
        ):
            with suppress(DataError):
                first = replace(table, notes=Notes()).times(column, hints)[0]
                if abs(first - np.datetime64(recording_start)) <= np.timedelta64(36, "h"):
                    return hints
    return TimeHints(how.dayfirst)
