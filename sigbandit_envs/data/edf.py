"""The two things about an EDF file that MNE does not tell: a hypnogram's start, and truncation.

An EDF header is 256 bytes of fixed-width ASCII, then 256 for each signal.
"""

from datetime import datetime
from pathlib import Path

from sigbandit_envs.errors import DataError

BYTES_PER_SAMPLE = 2
BYTES_BEFORE_SAMPLE_COUNT = 216  # per signal: label, transducer, unit, four ranges, filter


def checked_start(path: Path) -> datetime:
    """The start time in the header of an EDF file, after checking that the file is complete."""
    try:
        with path.open("rb") as file:
            header = file.read(256)
            if header[:8].strip() != b"0":
                raise ValueError("wrong version field")
            day, month, year, *clock = (int(header[i : i + 2]) for i in (168, 171, 174, 176, 179, 182))
            start = datetime(year + (1900 if year >= 85 else 2000), month, day, clock[0], clock[1], clock[2])
            records, signals = int(header[236:244]), int(header[252:256])
            file.seek(256 + BYTES_BEFORE_SAMPLE_COUNT * max(signals, 0))
            record_bytes = BYTES_PER_SAMPLE * sum(int(file.read(8)) for _ in range(signals))
    except ValueError:
        raise DataError(f"{path} is not an EDF file, or its header is truncated or damaged") from None
    size, expected = path.stat().st_size, 256 * (signals + 1) + records * record_bytes
    if size < expected:
        raise DataError(f"{path} is truncated: it has {size:,} of {expected:,} bytes. Get the file again")
    if header[192:197] == b"EDF+D" and signals > 1:
        raise DataError(f"{path} is a discontinuous recording (EDF+D); save it as a continuous one")
    return start
