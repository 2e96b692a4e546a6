"""Parses Intel Lab readings: the official layout, or a copy with a header."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from sigbandit_envs.errors import DataError
from sigbandit_envs.intel.temperatures import BIN, N_MOTES, VALID_CELSIUS, Temperatures
from sigbandit_envs.tables.advice import advising_only
from sigbandit_envs.tables.files import file_kind, open_text
from sigbandit_envs.tables.names import folded
from sigbandit_envs.tables.reading import read_table
from sigbandit_envs.tables.time_parts import clock_times
from sigbandit_envs.tables.times import TimeHints

FIELDS = ["date", "time", "epoch", "moteid", "temperature", "humidity", "light", "voltage"]
USED = ["date", "time", "moteid", "temperature"]
MOTE_COLUMN = ("moteid", "mote id", "mote", "sensor id", "sensor")
TEMPERATURE_COLUMN = ("temperature", "temp")
TIME_COLUMN = ("datetime", "date time", "timestamp", "date", "time")
CHUNK_LINES = 250_000
MAX_SPAN = np.timedelta64(5 * 366, "D")

Readings = tuple[np.ndarray, np.ndarray, np.ndarray]  # times, motes, temperatures


@advising_only("dayfirst")
def read_temperatures(path: Path, *, dayfirst: bool | None = None) -> Temperatures:
    """Five-minute means of a file's valid readings. Short lines, empty temperatures and unknown motes are skipped."""
    first_line = ""
    if file_kind(path) == "text":
        with open_text(path) as text:
            first_line = next(filter(_has_content, text), "").strip()
    for separator in " ,\t;":
        fields = [folded(field.strip('"')) for field in first_line.split(separator)]
        has_header = set(USED) <= set(fields)
        starts_with_date_and_clock = len(fields) > 2 and first_line[:1].isdigit() and ":" in fields[1]
        if has_header or starts_with_date_and_clock:
            try:
                return _binned(_read_plain(path, separator, fields if has_header else None), path)
            except DataError:
                raise
            except ValueError as error:
                if not has_header:
                    raise DataError(
                        f"{path} is not in the Intel Lab layout '{' '.join(FIELDS)}' ({str(error).splitlines()[0]}). "
                        "A copy in another layout needs a header row"
                    ) from None
    return _binned([_read_resaved(path, dayfirst)], path)


def _has_content(line: str) -> bool:
    """A copy that was pasted from Markdown has fences around it."""
    return bool(line.strip()) and not line.startswith("```")


def _read_plain(path: Path, separator: str, header: list[str] | None) -> Iterator[Readings]:
    """The fast path, for ISO dates and decimal points. One space is one separator: fields can be empty."""
    names = list(range(len(header or FIELDS)))
    used = [(header or FIELDS).index(name) for name in USED]
    date, time, mote, temperature = used
    with open_text(path) as text:
        if header:
            next(filter(_has_content, text))  # skips the header
        # pandas takes the number of fields from the first line, so a complete one goes first.
        lines = _Prefixed(separator * (len(names) - 1) + "\n", text)
        types = {date: str, time: str, mote: float, temperature: float}
        options = {
            "usecols": used,
            "dtype": types,
            "comment": "`",
            "index_col": False,
            "skip_blank_lines": False,
        }
        for chunk in pd.read_csv(lines, sep=separator, names=names, chunksize=CHUNK_LINES, **options):
            chunk = chunk.dropna(subset=[mote, temperature])
            times = pd.to_datetime(chunk[date] + " " + chunk[time], format="ISO8601")
            yield times.to_numpy(), chunk[mote].to_numpy(), chunk[temperature].to_numpy()


class _Prefixed:
    """A text stream with one more line in front."""

    def __init__(self, line: str, text: TextIO) -> None:
        self._line = line
        self._text = text

    def read(self, size: int = -1) -> str:
        line, self._line = self._line, ""
        return line or self._text.read(size).encode(errors="replace").decode()

    def __iter__(self) -> Iterator[str]:
        return iter(self._text)


def _read_resaved(path: Path, dayfirst: bool | None) -> Readings:
    table = read_table(path, [TIME_COLUMN, MOTE_COLUMN, TEMPERATURE_COLUMN], optional=["date", "time"])
    times = table.times(TIME_COLUMN, TimeHints(dayfirst, daily=True), calendar=True)
    if times.dtype.kind != "M":
        raise DataError(f"{path} has times of day but no dates")
    if table.has("time") and table.index(TIME_COLUMN) == table.index("date"):
        times = times + clock_times(table, "time")
    readings = times, table.numbers(MOTE_COLUMN), table.numbers(TEMPERATURE_COLUMN)
    table.notes.warn(str(path))
    return readings


def _binned(chunks: Iterable[Readings], path: Path) -> Temperatures:
    cells, values = [], []  # a cell is a place in the flattened (bins, motes) array
    for times, motes, celsius in chunks:
        valid = np.isin(motes, np.arange(1, N_MOTES + 1)) & ~np.isnat(times)
        valid &= (VALID_CELSIUS[0] <= celsius) & (celsius <= VALID_CELSIUS[1])
        bins = (times[valid] - np.datetime64(0, "s")) // BIN
        cells.append(bins * N_MOTES + motes[valid].astype(int) - 1)
        values.append(celsius[valid])
    if not sum(map(len, cells)):
        raise DataError(f"{path} has no reading from motes 1-{N_MOTES} between 0 and 50 °C")
    cell = np.concatenate(cells)
    first, last = cell.min() // N_MOTES, cell.max() // N_MOTES
    start, end = np.datetime64(0, "s") + np.array([first, last]) * BIN
    if end - start > MAX_SPAN:
        raise DataError(f"{path} runs from {start} to {end}, past the limit of five years; remove stray dates")
    cell -= first * N_MOTES
    size = (last - first + 1) * N_MOTES
    counts = np.bincount(cell, minlength=size)
    means = np.bincount(cell, np.concatenate(values), size) / np.where(counts, counts, np.nan)
    return Temperatures(start, means.reshape(-1, N_MOTES))
