"""Reads a hypnogram: EDF+ annotations, a stage per line, or a table of onsets and stages."""

import csv
import re
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sigbandit_envs.data import cache
from sigbandit_envs.data.edf import is_edf, open_edf
from sigbandit_envs.data.stages import (
    EPOCH_SECONDS,
    STAGES,
    UNSCORED,
    Codes,
    Hypnogram,
    from_runs,
    is_named_as_stage,
    stage_of,
    stages_of,
)
from sigbandit_envs.errors import DataError
from sigbandit_envs.tables.files import open_text
from sigbandit_envs.tables.header import is_value
from sigbandit_envs.tables.notes import Notes
from sigbandit_envs.tables.table import Table
from sigbandit_envs.tables.time_parts import clock_times, holds_clocks

SECOND = np.timedelta64(1, "s")
FILLER = re.compile(r"[\s,;]*|```\w*\s*")
COLUMN_NAMES = {
    "stage": r"stage|hypno|scor|label|descr|annot|event",
    "duration": r"dur|length",
    "end": r"\bend|stop|offset",
    "onset": r"onset|start|begin|time|\bsec|^t$",
    "epoch": r"epoch",
    "date": r"date",
}

Rows = list[tuple[int, list[str]]]


def read_hypnogram(path: str | Path, codes: Codes | None = None, recording_start: datetime | None = None) -> Hypnogram:
    """The stages in a file. Times of day without dates need `recording_start`."""
    path = cache.existing_file(path, "hypnogram")
    if is_edf(path) or path.suffix.lower() in (".edf", ".bdf"):
        return _from_annotations(path, codes)
    with open_text(path) as text:
        lines = [(number, line.strip()) for number, line in enumerate(text, 1) if not FILLER.fullmatch(line)]
    return _from_table(_table(lines, path), codes, recording_start)


def _from_annotations(path: Path, codes: Codes | None) -> Hypnogram:
    edf, notes = open_edf(path), Notes()
    annotations = edf.annotations()
    texts = {annotation.text for annotation in annotations}
    if any(map(is_named_as_stage, texts)):  # then a bare "1" or "A" is some other event
        texts = {text for text in texts if is_named_as_stage(text) or (len(text) > 1 and stage_of(text) != UNSCORED)}
    stages = stages_of(sorted(texts), codes, path, notes) if texts else {}
    unknown = [text for text, stage in stages.items() if stage is None and is_named_as_stage(text)]
    runs = [(onset, duration, stages[text]) for onset, duration, text in annotations if stages.get(text) is not None]
    if unknown or not runs:
        raise _no_stages(path, f"has the unknown stages {unknown}" if unknown else "has no sleep stages")
    onsets, durations, staged = map(np.array, zip(*runs, strict=True))
    return from_runs(edf.start, onsets, durations, staged, path, notes)


def _no_stages(source: object, problem: str) -> DataError:
    return DataError(f"the hypnogram {source} {problem}; stages are named as {', '.join(STAGES)}, or by stage_codes=")


def _table(lines: list[tuple[int, str]], path: Path) -> Table:
    """The rows from the first that has a stage or a number on. The header, if there is one, stands just above."""

    def is_data(cells: list[str]) -> bool:
        return any(stage_of(cell) is not None or is_value(cell) for cell in cells)

    def cut(separator: str) -> Rows:
        split = csv.reader(
            (line.lstrip("# ")[: 10**5] for _, line in lines), delimiter=separator, skipinitialspace=True
        )
        return [(number, [cell.strip() for cell in cells]) for (number, _), cells in zip(lines, split, strict=False)]

    half = [line for _, line in lines[len(lines) // 2 :]]
    separator = next((mark for mark in "\t;," if all(mark in line for line in half[:20])), None)
    has_one_column = not separator and all(stage_of(line) is not None or " " not in line for line in half[:20])
    separator = separator or ("\t" if has_one_column else " ")
    rows = cut(separator)
    if len(rows) == 1 and len(rows[0][1]) > 3:  # all the stages on one line
        rows = [(1, [cell]) for cell in rows[0][1] if cell]
    comments = {number for number, line in lines if re.match(r"#(?![A-Z/0]+[!?,;\t])", line)}  # not #N/A
    widths = Counter(len(cells) for number, cells in rows if number not in comments and is_data(cells))
    if not widths:
        raise _no_stages(path, "has no sleep stages")
    width = widths.most_common(1)[0][0]

    def starts_data(index: int) -> bool:
        number, cells = rows[index]
        is_heading = any(re.search(COLUMN_NAMES["stage"], cell.lower()) and stage_of(cell) is None for cell in cells)
        is_titled = any(cell.endswith(":") for cell in cells)
        return len(cells) == width and number not in comments and is_data(cells) and not is_heading and not is_titled

    first = next(filter(starts_data, range(len(rows))), 0)
    header = rows[first - 1][1] if first and len(rows[first - 1][1]) == width else [""] * width
    body = [(number, cells) for number, cells in rows[first:] if number not in comments]
    if uneven := next((number for number, cells in body if len(cells) != width), None):
        raise DataError(f"{path}, line {uneven} does not have the {width} fields of the hypnogram's other lines")
    columns = [np.array([cells[i] for _, cells in body], dtype=object) for i in range(width)]
    return Table(str(path), header, columns, np.array([number for number, _ in body]), separator)


def _roles(table: Table) -> dict[str, int]:
    """The columns by their names. Without a header they are the stage, and in their order an onset and a duration."""
    roles: dict[str, int] = {}
    words = [sum(not is_value(c) and stage_of(c) is not None for c in cells[:200]) for cells in table.columns]
    if any(words):
        roles["stage"] = int(np.argmax(words))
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


def _from_table(table: Table, codes: Codes | None, recording_start: datetime | None) -> Hypnogram:
    roles = _roles(table)
    labels = table.texts(roles["stage"])
    known = stages_of(labels, codes, table.source, table.notes)
    is_stage = np.array([known[label] is not None for label in labels])
    for row in np.flatnonzero(~is_stage).tolist():
        if is_named_as_stage(labels[row]) or len(labels[row]) < 4 or "duration" not in roles or not is_stage.any():
            raise _no_stages(table.where(row), f"has the unknown stage {labels[row]!r}")
    if not is_stage.all():
        table.notes.doubt(
            f"{(~is_stage).sum()} events that are no stages are skipped, such as {labels[is_stage.argmin()]!r}"
        )
    table = table.select(np.flatnonzero(is_stage))
    start, onsets, durations = _timing(table, roles, recording_start)
    stages = np.array([known[label] for label in labels if known[label] is not None])
    return from_runs(start, onsets, durations, stages, table.source, table.notes)


def _timing(
    table: Table, roles: dict[str, int], recording_start: datetime | None
) -> tuple[datetime | None, np.ndarray, np.ndarray]:
    """The start, and each run's onset and duration in seconds."""
    durations = np.zeros(len(table))
    if "duration" in roles:
        in_time = table.is_like_times(roles["duration"])
        durations = clock_times(table, roles["duration"]) / SECOND if in_time else table.numbers(roles["duration"])
        durations = np.nan_to_num(durations)
    column = roles.get("onset", roles.get("epoch", roles.get("date")))
    if column is None:
        ends = table.numbers(roles["end"]) if "end" in roles else np.where(durations, durations, EPOCH_SECONDS).cumsum()
        if len(table) > 5 and (np.diff(durations) > 0).all():
            raise DataError(f"the durations of {table.source} only grow, as end times do; name that column 'end'")
        return None, np.r_[0, ends[:-1]], np.diff(ends, prepend=0)
    start, onsets = _seconds(table, column, recording_start)
    is_counted = start is None and len(onsets) > 1 and (np.diff(onsets) == 1).all() and onsets[0] in (0, 1)
    if column == roles.get("epoch") or (is_counted and not table.header[column].strip()):
        table.notes.record("epochs are counted from 1, or from 0 if there is an epoch 0")
        onsets = EPOCH_SECONDS * (onsets - min(onsets.min(), 1))
    if "end" in roles:
        durations = _seconds(table, roles["end"], recording_start, start)[1] - onsets
    elif len(table) > 2 and not any(table.header) and np.allclose(durations[:-1], onsets[1:]):  # they are ends
        durations = durations - onsets
    return start, onsets, durations


def _seconds(
    table: Table, column: int, recording_start: datetime | None, start: datetime | None = None
) -> tuple[datetime | None, np.ndarray]:
    """A column of times, as seconds after `start` or after the start that this returns."""
    if not table.is_like_times(column) and not holds_clocks(table, column):
        seconds = table.numbers(column)
        if np.isnan(seconds).any():
            raise DataError(f"{table.where(int(np.isnan(seconds).argmax()))} has no time")
        return None, seconds
    if holds_clocks(table, column):
        clocks = clock_times(table, column) / SECOND
        clocks += 86_400 * np.r_[0, (np.diff(clocks) < -43_200).cumsum()]
        if recording_start is None or (start is None and clocks[0] <= EPOCH_SECONDS):  # time since the start
            return None, clocks
        midnight = datetime.combine(recording_start.date(), datetime.min.time())
        days = round(((recording_start - midnight).total_seconds() - clocks[0]) / 86_400)
        return recording_start, clocks + (midnight + timedelta(days=days) - recording_start).total_seconds()
    times = table.times(column).astype("datetime64[us]")
    if times[0] < np.datetime64("1970-01-03"):  # how MNE writes onsets that have no date
        return None, (times - np.datetime64(0, "s")) / SECOND
    start = start or times[0].item()
    return start, (times - np.datetime64(start)) / SECOND
