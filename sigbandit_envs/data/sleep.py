"""Reads a night's recording in µV at one rate, and aligns it with its hypnogram."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sigbandit_envs.data import cache
from sigbandit_envs.data.edf import ANONYMOUS_DAY, Edf, Signal, open_edf
from sigbandit_envs.data.stages import EPOCH_SECONDS, UNSCORED, Codes, Hypnogram
from sigbandit_envs.errors import DataError
from sigbandit_envs.tables.notes import Notes

CHANNELS = ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal")
RATE = 25
EPOCH_SAMPLES = RATE * EPOCH_SECONDS
MICROVOLTS = {"nv": 1e-3, "uv": 1.0, "μv": 1.0, "microv": 1.0, "mv": 1e3, "milliv": 1e3, "v": 1e6}
MAX_MICROVOLTS = 1e7
MAX_VALUES = 2**29
BLOCK = 2**13  # means at a time; a whole night's running sums would take more memory than its file, and more time


@dataclass(frozen=True)
class Night:
    """The signal in µV from its first whole epoch on, and the stage of each sample."""

    signal: np.ndarray
    stages: np.ndarray
    checksums: dict[str, str]
    notes: Notes


def load_night(
    psg: str | Path,
    hypnogram: str | Path,
    channels: Sequence[str] = CHANNELS,
    rate: float = RATE,
    unit: str | None = None,
    codes: Codes | None = None,
) -> Night:
    """A recording with its stages, from the cache if it was read before. `unit` is for channels that state none."""
    files = {"psg": cache.existing_file(psg, "recording"), "hypnogram": cache.existing_file(hypnogram, "hypnogram")}
    checksums = {role: cache.file_digest(file) for role, file in files.items()}
    key = [checksums, list(channels), rate, unit, repr(codes)]

    def load() -> Night:
        arrays = cache.cached(
            "sleep", key, lambda: _aligned(files["psg"], files["hypnogram"], channels, rate, unit, codes)
        )
        notes = Notes(arrays["notes"].tolist(), arrays["doubts"].tolist())
        return Night(arrays["signal"], arrays["stages"], checksums, notes)

    return cache.shared(["sleep", key], load)


def read_hypnogram(path: str | Path, codes: Codes | None = None, start: datetime | None = None) -> Hypnogram:
    """The stages in an EDF+, text or CSV file."""
    from sigbandit_envs.data import hypnograms  # it needs pandas, which a night in the cache does not

    return hypnograms.read_hypnogram(path, codes, start)


def resampled(values: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The means of `count` stretches of `step` samples, from sample `first` on. Both may be fractions.

    A sample holds until the next, so no mean looks past the end of its stretch.
    """
    means = np.empty(count)
    for start in range(0, count, BLOCK):
        edges = np.round(first + step * np.arange(start, min(start + BLOCK, count) + 1), 6)
        whole = np.minimum(edges.astype(np.int64), len(values) - 1)
        at_edges = values[whole]
        before = values[whole[0] : whole[-1] + 1].cumsum(dtype=np.int64)[whole - whole[0]] - at_edges
        means[start : start + BLOCK] = (np.diff(before) + np.diff((edges - whole) * at_edges)) / np.diff(edges)
    return means


def _aligned(
    psg: Path, hypnogram: Path, channels: Sequence[str], rate: float, unit: str | None, codes: Codes | None
) -> cache.Arrays:
    edf = open_edf(psg)
    signals, start = [_channel(edf, name) for name in channels], edf.first_sample_time()
    scoring = read_hypnogram(hypnogram, codes, start)
    lag = _lag(start, scoring)
    skipped = round(scoring.phase - lag, 6) % EPOCH_SECONDS
    count = max(int((len(edf.records) * edf.record_seconds - skipped) * rate + 1e-6), 0)
    if count * len(signals) > MAX_VALUES:
        raise DataError(f"{psg} gives {count * len(signals):,} values, past the limit of {MAX_VALUES:,}; lower rate")
    if scoring.is_open:
        scoring = replace(scoring, ends=np.r_[scoring.ends[:-1], np.inf])
        scoring.notes.record("the last stage has no end, and lasts to the end of the recording")
    stages = scoring.stages_at(lag + skipped + (np.arange(count) + 0.5) / rate)
    if (stages == UNSCORED).all():
        raise DataError(
            f"the hypnogram {hypnogram} (from {scoring.start or 'the start'}) scores no part of {psg} (from {start}); "
            "are they from the same night?"
        )
    excess = scoring.seconds - lag - skipped - count / rate
    if scoring.start is None and not scoring.is_open and abs(excess) > max(0.2 * count / rate, 2 * EPOCH_SECONDS):
        lengths = f"{scoring.seconds / 60:.0f} minutes, and the signal {count / rate / 60:.0f}"
        scoring.notes.doubt(f"the hypnogram lasts {lengths}; it is taken to start with the signal, in epochs of 30 s")
    columns = np.empty((count, len(signals)), np.float32)
    for column, signal in zip(columns.T, signals, strict=True):
        hertz = signal.samples / edf.record_seconds
        means = resampled(edf.stored(signal), skipped * hertz, hertz / rate, count)
        column[:] = (signal.gain * means + signal.offset) * _microvolts(signal, unit, psg)
        if not np.abs(column).max() < MAX_MICROVOLTS:
            raise DataError(f"{signal.label!r} of {psg} has no valid range, or is beyond 10 V; its header is wrong")
    notes = {"notes": np.array(scoring.notes.lines, dtype=str), "doubts": np.array(scoring.notes.doubts, dtype=str)}
    return {"signal": columns, "stages": stages, **notes}


def _channel(edf: Edf, name: str) -> Signal:
    found = [signal for signal in edf.signals if signal.label == name]
    found = found or [signal for signal in edf.signals if signal.label.casefold() == name.strip().casefold()]
    if len(found) != 1 or not found[0].samples or not edf.record_seconds:
        problem = f"{len(found)} channels named {name!r}" if len(found) > 1 else f"no channel {name!r}"
        raise DataError(f"{edf.path} has {problem}; choose with channels= from {[s.label for s in edf.signals]}")
    return found[0]


def _microvolts(signal: Signal, unit: str | None, path: Path) -> float:
    for written in (signal.unit, unit or ""):
        key = unicodedata.normalize("NFKC", written).lower().replace(" ", "").removesuffix("s").removesuffix("olt")
        if key in MICROVOLTS:
            return MICROVOLTS[key]
    stated = f"the unit {signal.unit!r}, which is no voltage" if signal.unit else "no unit"
    raise DataError(f"{signal.label!r} of {path} has {stated}; if you know it, pass signal_unit='uV', 'mV' or 'V'")


def _lag(start: datetime, scoring: Hypnogram) -> float:
    """The seconds from the hypnogram's start to the recording's first sample."""
    if scoring.start is None:
        return 0.0
    lag = start - scoring.start
    if ANONYMOUS_DAY.date() in (start.date(), scoring.start.date()) and abs(lag) > timedelta(days=2):
        if ANONYMOUS_DAY in (start, scoring.start):
            scoring.notes.doubt("one file has no start time, so both are taken to start together")
            return 0.0
        scoring.notes.doubt("one file has no date, so the two are aligned by their times of day")
        return (lag.total_seconds() + 43_200) % 86_400 - 43_200
    return lag.total_seconds()
