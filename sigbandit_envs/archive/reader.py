"""Parses the labelled cases of a .ts file (aeon's and sktime's format) or a .tsv file (the UCR archive's)."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigbandit_envs.errors import DataError
from sigbandit_envs.tables.files import open_text

STAMPED = re.compile(r"\(([^()]*),([^(),]*)\)")
BETWEEN_CHANNELS = re.compile(r"(?<=\))\s*:")


class Case(NamedTuple):
    """An array of values per channel, with NaN where one is missing."""

    channels: list[np.ndarray]
    label: str
    line: int
    keeps_case: bool  # its file has classes that differ only in letter case


def read_cases(path: Path) -> list[Case]:
    """Every case of a file, whose content tells its format."""
    with open_text(path) as text:
        lines = [(n, line.strip(" \r\n")) for n, line in enumerate(text, 1) if line.strip() and line[0] not in "#%"]
    if not lines:
        raise DataError(f"{path} is empty")
    _, first_line = lines[0]
    parse = _ts_cases if first_line.startswith("@") else _tsv_cases
    cases = list(parse(lines, path))
    if not cases:
        raise DataError(f"{path} has no cases; it may be truncated")
    for case in cases:
        if len(case.channels) != len(cases[0].channels):
            raise _damaged(path, case.line, f"{len(case.channels)} channels, not {len(cases[0].channels)} as before")
        if any((np.abs(values) > 1e30).any() for values in case.channels):
            raise _damaged(path, case.line, "a value is beyond ±1e30")
    return [_without_padding(case, path) for case in cases]


def has_time_stamps(path: Path) -> bool:
    """Whether a file's header says that its values have times."""
    with open_text(path) as text:
        header = takewhile(lambda line: line.lstrip()[:1] in ("", "#", "%", "@"), text)
        return any(line.lower().split()[:2] == ["@timestamps", "true"] for line in header)


def _without_padding(case: Case, path: Path) -> Case:
    """Missing values at the end of all channels pad a short case."""
    length = max(np.flatnonzero(~np.isnan(values)).max(initial=-1) for values in case.channels) + 1
    if not length:
        raise _damaged(path, case.line, "the case has no values")
    return case._replace(channels=[values[:length] for values in case.channels])


def _differ_only_in_case(labels: Iterable[str]) -> bool:
    distinct = set(labels)
    folded = {label_order(label) for label in distinct}
    as_written = {label_order(label, keeps_case=True) for label in distinct}
    return len(folded) < len(as_written)


def _ts_cases(lines: list[tuple[int, str]], path: Path) -> Iterator[Case]:
    header: dict[str, list[str]] = {}
    remaining = iter(lines)
    for number, line in remaining:
        if not line.startswith("@"):
            raise _damaged(path, number, "a case stands before @data")
        name, *words = line.split()
        header[name.lower()] = words
        if name.lower() == "@data":
            break

    def says(name: str) -> bool:
        return [word.lower() for word in header.get(name, [])[:1]] == ["true"]

    if not says("@classlabel"):
        raise DataError(f"{path} has no classes (its header lacks '@classLabel true'); a bandit needs one per case")
    classes = header["@classlabel"][1:]  # after "true"
    keeps_case = _differ_only_in_case(classes)
    declared = {label_order(label, keeps_case) for label in classes}
    stated = header.get("@serieslength") if says("@equallength") else None
    length = stated[0] if stated else ""
    for number, line in remaining:
        body, _, label = line.rpartition(":")
        if not body or not label.strip() or (declared and label_order(label, keeps_case) not in declared):
            raise _damaged(path, number, "it does not end in ':' and one of the header's classes")
        if says("@timestamps"):
            channels = _on_one_time_axis([_stamped(channel, path, number) for channel in BETWEEN_CHANNELS.split(body)])
        else:
            channels = [_numbers(channel.split(","), path, number) for channel in body.split(":")]
        if length.isdigit() and any(len(values) != int(length) for values in channels):
            raise _damaged(path, number, f"a channel does not have the {length} values that the header states")
        yield Case(channels, label.strip(), number, keeps_case)


def _tsv_cases(lines: list[tuple[int, str]], path: Path) -> Iterator[Case]:
    _, first_line = lines[0]
    separator = next((mark for mark in "\t;," if mark in first_line), None)  # older files have commas or spaces
    rows = [(number, line.split(separator)) for number, line in lines if line.strip(f" {separator or ''}")]
    widths = [len(cells) for _, cells in rows]
    if len(rows) > 2 and len(set(widths[:-1])) == 1 and widths[-1] < widths[0]:
        last_number, _ = rows[-1]
        raise _damaged(path, last_number, "it is shorter than all other lines (pad a short case with NaN)")
    first_number, first_cells = rows[0]
    if _is_header(first_cells):
        raise DataError(
            f"{path}, line {first_number} looks like a header; each line must be a class and then its values"
        )
    keeps_case = _differ_only_in_case(cells[0].strip(' "') for _, cells in rows)
    for number, (label, *cells) in rows:
        if not label.strip():
            raise _damaged(path, number, "it has no class in front")
        yield Case([_numbers(cells, path, number)], label.strip().strip('"'), number, keeps_case)


def _is_header(cells: list[str]) -> bool:
    """pandas names unnamed columns 0, 1, 2, and so on."""
    names = [cell.strip() for cell in cells[1:]]
    counts_up = any(names == [str(first + i) for i in range(len(names))] for first in (0, 1))
    names_the_classes = cells[0].strip(' "').lower() in ("label", "class", "target")
    return counts_up and (names_the_classes or len(cells) > 8)  # a short case may count up by chance


def _numbers(cells: Iterable[str], path: Path, line: int) -> np.ndarray:
    texts = [cell.strip(' "') for cell in cells]
    try:
        return np.array(["nan" if text in ("?", "", "NA") else text for text in texts], dtype=float)
    except ValueError as error:
        raise _damaged(path, line, f"a value is no plain number with a decimal point ({str(error)[-40:]})") from None


def _stamped(channel: str, path: Path, line: int) -> tuple[np.ndarray, np.ndarray]:
    """The times and the values of (time, value) pairs."""
    pairs = STAMPED.findall(channel)
    values = _numbers([value for _, value in pairs], path, line)
    stamps = [stamp.strip() for stamp, _ in pairs]
    try:
        times = np.array(stamps, dtype=float)
    except ValueError:
        try:
            times = np.array(stamps, dtype="datetime64[us]").astype(np.int64).astype(float)
        except ValueError:
            raise _damaged(path, line, "a time stamp is no number and no ISO date") from None
    if (np.diff(times) < 0).any():
        raise _damaged(path, line, "its time stamps are out of order")
    return times, values


def _on_one_time_axis(channels: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """Interpolated to evenly spaced times that span them all, as many as the longest channel has."""
    every = np.concatenate([times for times, _ in channels])
    longest = max(len(times) for times, _ in channels)
    axis = np.linspace(every.min(), every.max(), longest) if len(every) else every
    known = [(times[~np.isnan(values)], values[~np.isnan(values)]) for times, values in channels]
    return [np.interp(axis, times, values) if len(times) else axis * np.nan for times, values in known]


def label_order(label: str, keeps_case: bool = False) -> tuple[int, Decimal, str, str]:
    """A sort key: numbers by value, and before words. Unlike in a table, 1.1 and 1.10 are one class."""
    with suppress(InvalidOperation):
        number = Decimal(label)
        if number.is_finite():
            return 0, number, "", ""
    word = label.strip()
    return 1, Decimal(0), word.casefold(), word if keeps_case else ""


def _damaged(path: Path, line: int, problem: str) -> DataError:
    return DataError(f"{path}, line {line}: {problem}. If the file is damaged or truncated, get it again")
