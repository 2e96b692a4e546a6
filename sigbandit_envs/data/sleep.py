"""Reads a Sleep-EDF recording and its hypnogram through MNE, and aligns them."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from sigbandit_envs.data import cache
from sigbandit_envs.data.edf import checked_start
from sigbandit_envs.errors import DataError

CHANNELS = ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal")
STAGES = ("Wake", "N1", "N2", "N3", "REM", "Movement")
SLEEP_STAGES = (1, 2, 3, 4)
UNSCORED = -1
ANNOTATIONS = {
    "Sleep stage W": 0,
    "Sleep stage 1": 1,
    "Sleep stage 2": 2,
    "Sleep stage 4": 3,
    "Sleep stage 3": 3,
    "Sleep stage R": 4,
    "Movement time": 5,
    "Sleep stage ?": UNSCORED,
}
RATE = 25
EPOCH_SECONDS = 30
EPOCH_SAMPLES = RATE * EPOCH_SECONDS
MAX_HYPNOGRAM_SECONDS = 30 * 86_400


@dataclass(frozen=True)
class Hypnogram:
    """Runs of one stage each, in seconds from `start`."""

    start: datetime
    onsets: np.ndarray
    ends: np.ndarray
    stages: np.ndarray

    @property
    def seconds(self) -> float:
        return float(self.ends.max())

    def stages_at(self, seconds: np.ndarray) -> np.ndarray:
        run = np.searchsorted(self.onsets, seconds, side="right") - 1
        return np.where((run >= 0) & (seconds < self.ends[run]), self.stages[run], UNSCORED).astype(np.int8)


@dataclass(frozen=True)
class Night:
    """The signal in µV at 25 Hz from its first whole epoch on, and the stage of each sample."""

    signal: np.ndarray
    stages: np.ndarray
    checksums: dict[str, str]


def load_night(psg: str | Path, hypnogram: str | Path) -> Night:
    """A recording with its stages, from the cache if it was read before."""
    files = {
        "psg": cache.existing_file(psg, "recording"),
        "hypnogram": cache.existing_file(hypnogram, "hypnogram"),
    }
    checksums = {role: cache.file_digest(file) for role, file in files.items()}
    arrays = cache.cached("sleep", checksums, lambda: _aligned(**files))
    return Night(arrays["signal"], arrays["stages"], checksums)


def read_hypnogram(path: str | Path) -> Hypnogram:
    """The stages in an EDF+ file."""
    import mne

    path = cache.existing_file(path, "hypnogram")
    start = checked_start(path)
    with _through_mne(path) as file:
        annotations = mne.read_annotations(file)
    texts = np.array(annotations.description.tolist(), dtype=str)
    staged = np.isin(texts, list(ANNOTATIONS))
    unknown = sorted({text for text in texts[~staged].tolist() if text.startswith("Sleep stage")})
    if unknown or not staged.any():
        found = f"has the unknown stages {unknown}" if unknown else "has no sleep stages"
        raise DataError(f"the hypnogram {path} {found}; Sleep-EDF's are {', '.join(ANNOTATIONS)}")
    onsets = annotations.onset[staged]
    stages = np.array([ANNOTATIONS[text] for text in texts[staged]])
    hypnogram = Hypnogram(start, onsets, onsets + annotations.duration[staged], stages)
    if hypnogram.seconds > MAX_HYPNOGRAM_SECONDS:
        raise DataError(f"the hypnogram {path} lasts {hypnogram.seconds / 86_400:,.0f} days; the limit is 30")
    return hypnogram


def read_signal(path: Path) -> np.ndarray:
    """The three channels in µV, averaged down to 25 Hz."""
    import mne

    with _through_mne(path) as file:
        # Without `include`, MNE would resample the slow channels too.
        raw = mne.io.read_raw_edf(file, include=list(CHANNELS), verbose="error")
        if missing := [name for name in CHANNELS if name not in raw.ch_names]:
            raise DataError(f"{path} has no channel {' or '.join(map(repr, missing))}; it needs {CHANNELS}")
        factor, rest = divmod(raw.info["sfreq"], RATE)
        if rest or not factor:
            raise DataError(f"{path} is sampled at {raw.info['sfreq']:g} Hz; it needs a multiple of {RATE} Hz")
        volts = raw.get_data(picks=list(CHANNELS), stop=int(raw.n_times // factor * factor))
    means = volts.reshape(len(CHANNELS), -1, int(factor)) @ np.full(int(factor), 1e6 / factor)
    return np.ascontiguousarray(means.T, dtype=np.float32)


def _aligned(psg: Path, hypnogram: Path) -> cache.Arrays:
    start = checked_start(psg)
    signal, scoring = read_signal(psg), read_hypnogram(hypnogram)
    lag = round((start - scoring.start).total_seconds() * RATE)
    to_grid = -lag % EPOCH_SAMPLES
    signal = signal[to_grid:]
    stages = scoring.stages_at((lag + to_grid + np.arange(len(signal))) / RATE)
    if (stages == UNSCORED).all():
        raise DataError(
            f"the hypnogram {hypnogram} (from {scoring.start}) scores no part of {psg} (from {start}); "
            "are they from the same night?"
        )
    return {"signal": signal, "stages": stages}


@contextmanager
def _through_mne(path: Path) -> Iterator[Path]:
    """`path` under the suffix that MNE insists on, with MNE's errors turned into ours."""
    try:
        if path.suffix == ".edf":
            yield path
        else:
            with tempfile.TemporaryDirectory() as folder:
                yield Path(shutil.copyfile(path, Path(folder) / "copy.edf"))
    except DataError:
        raise
    except (ValueError, RuntimeError, IndexError, AssertionError) as error:
        raise DataError(f"MNE cannot read {path} as EDF with the channels {CHANNELS}: {error}") from error
