"""Reads EDF, EDF+ and BDF files (Kemp et al. 1992; Kemp and Olivan 2003).

A header is 256 bytes of fixed-width text, then 256 for each signal. Records follow, each with a stretch of every
signal. This is written out because MNE takes an unknown unit for volts, resamples slow channels with a look ahead, and
drops a start's fraction of a second. The tests compare it with edfio and MNE.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigbandit_envs.errors import DataError

SIGNAL_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8, "digital_min": 8, "digital_max": 8,
    "filter": 80, "samples": 8,
}  # fmt: skip
SAMPLE_BYTES = {b"0": 2, b"\xffBIOSEMI": 3}  # by the version field
NOTE = re.compile(rb"([-+]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")
ANONYMOUS_DAY = datetime(1985, 1, 1)


class Signal(NamedTuple):
    """A physical value is `gain` × the stored one + `offset`. `place` has its bytes within a record."""

    label: str
    unit: str
    gain: float
    offset: float
    samples: int  # per record
    place: slice


class Annotation(NamedTuple):
    """In seconds after the header's start. `duration` is 0 if the file gives none."""

    onset: float
    duration: float
    text: str


@dataclass(frozen=True)
class Edf:
    """A file whose header has been read, and that is known to be whole."""

    path: Path
    start: datetime  # to the second
    record_seconds: float
    records: np.ndarray  # (records, bytes), mapped from the file
    sample_bytes: int
    signals: list[Signal]
    note_places: list[slice]

    def stored(self, signal: Signal) -> np.ndarray:
        """A signal's samples, as the whole numbers in the file."""
        raw = np.ascontiguousarray(self.records[:, signal.place])
        if self.sample_bytes == 2:
            return raw.view("<i2").ravel()
        padded = np.zeros((raw.size // 3, 4), np.uint8)
        padded[:, 1:] = raw.reshape(-1, 3)
        return padded.view("<i4").ravel() >> 8

    def annotations(self) -> list[Annotation]:
        """All that have a text."""
        found = (NOTE.findall(b"\0".join(map(bytes, self.records[:, place]))) for place in self.note_places)
        return [
            Annotation(float(onset), float(duration or 0), _text(text))
            for notes in found
            for onset, duration, texts in notes
            for text in texts.split(b"\x14")
            if text
        ]

    def first_sample_time(self) -> datetime:
        """With the fraction of a second that EDF+ keeps in each record's stamp. Refuses a recording with gaps."""
        stamps = [NOTE.match(bytes(note[:40])) for place in self.note_places[:1] for note in self.records[:, place]]
        onsets = {index: float(stamp[1]) for index, stamp in enumerate(stamps) if stamp}
        first = onsets.get(0, 0.0)
        if any(abs(onset - first - index * self.record_seconds) > 0.01 for index, onset in onsets.items()):
            raise DataError(f"{self.path} is a discontinuous recording (EDF+D); save it as a continuous one")
        return self.start + timedelta(seconds=first)


def is_edf(path: Path) -> bool:
    """Whether a file starts as EDF or BDF files do."""
    with path.open("rb") as file:
        header = file.read(256)
    return header[:8].strip() in SAMPLE_BYTES and not {*b"\r\n"} & {*header}


def open_edf(path: Path) -> Edf:
    """Reads the header, and checks that the file is complete."""
    try:
        with path.open("rb") as file:
            header = file.read(256)
            width, count = SAMPLE_BYTES[header[:8].strip()], int(_text(header[252:256]))
            if count < 1:
                raise ValueError
            fields = {name: [_text(file.read(size)) for _ in range(count)] for name, size in SIGNAL_FIELDS.items()}
        day, month, year, hour, minute, second = (int(header[i : i + 2]) for i in (168, 171, 174, 176, 179, 182))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
        records, seconds = int(_text(header[236:244])), _number(_text(header[244:252]))
        edges = np.r_[0, np.cumsum([width * int(samples) for samples in fields["samples"]])].tolist()
        if (np.diff(edges) < 0).any() or not edges[-1] or not 0 <= seconds < np.inf:
            raise ValueError
    except (ValueError, KeyError):
        raise DataError(f"{path} is not an EDF file, or its header is truncated or damaged") from None
    size, first = path.stat().st_size, 256 * (count + 1)
    records = (size - first) // edges[-1] if records < 0 else records  # -1: the recorder never wrote the count
    if size < (expected := first + max(records, 1) * edges[-1]):
        raise DataError(f"{path} is truncated: it has {size:,} of {expected:,} bytes. Get the file again")
    places = [slice(edges[i], edges[i + 1]) for i in range(count)]
    is_notes = [label in ("EDF Annotations", "BDF Annotations") for label in fields["label"]]
    signals = [_signal({name: fields[name][i] for name in fields}, places[i]) for i in range(count) if not is_notes[i]]
    mapped = np.asarray(np.memmap(path, np.uint8, "r", first, (max(records, 1), edges[-1])))
    return Edf(path, start, seconds, mapped, width, signals, [places[i] for i in range(count) if is_notes[i]])


def _signal(fields: dict[str, str], place: slice) -> Signal:
    """A range that cannot be read gives the gain NaN, which matters only if the signal is used."""
    try:
        low, high, least, most = (_number(fields[name]) for name in list(SIGNAL_FIELDS)[3:7])
        gain = (high - low) / (most - least)
    except (ValueError, ZeroDivisionError):
        low = least = gain = np.nan
    return Signal(fields["label"], fields["unit"], gain, low - gain * least, int(fields["samples"]), place)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _text(raw: bytes) -> str:
    """The standard says ASCII. Files have UTF-8, Latin-1, and the µ of Shift JIS or DOS."""
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.replace(b"\x83\xca", b"\xb5").replace(b"\xe6V", b"\xb5V").decode("latin-1").strip(" \0")
