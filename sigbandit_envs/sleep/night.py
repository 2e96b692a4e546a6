"""A night: a recording in µV at one rate, aligned with its hypnogram."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs.errors import DataError
from sigbandit_envs.files import cache
from sigbandit_envs.sleep import recordings
from sigbandit_envs.sleep.edf import ANONYMOUS_DAY, Annotation, is_edf
from sigbandit_envs.sleep.recordings import Recording
from sigbandit_envs.sleep.stages import EPOCH_SECONDS, UNSCORED, Codes, Hypnogram, HypnogramReading, from_annotations
from sigbandit_envs.tables.notes import Notes

CHANNELS = ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal")
RATE = 25
EPOCH_SAMPLES = RATE * EPOCH_SECONDS
MAX_VALUES = 2**29
OTHER_EPOCHS = (1, 2, 3, 4, 5, 6, 10, 15, 20, 60)  # seconds
LONGEST_NIGHT = 86_400  # seconds. A cropped signal does not explain a longer hypnogram.


@dataclass(frozen=True)
class Night:
    """The signal in µV from its first whole epoch on, and the stage of each sample.

    `start` is the time of that epoch, in seconds from the start of the recording.
    """

    signal: np.ndarray
    stages: np.ndarray
    checksums: dict[str, str]
    notes: Notes
    start: float = 0.0


def load_night(
    psg: Any,
    hypnogram: str | Path | None,
    channels: Sequence[str] = CHANNELS,
    rate: float = RATE,
    unit: str | None = None,
    how: HypnogramReading | None = None,
) -> Night:
    """A `Raw` or a file, with the stages of `hypnogram` or of its own annotations. EDF files are cached."""
    how = how or HypnogramReading()
    if isinstance(psg, str | os.PathLike):
        psg = Path(psg).expanduser()
        is_folder_format = psg.suffix and psg.is_dir()
        if not is_folder_format:
            psg = cache.existing_file(psg, "recording")
    elif not hasattr(psg, "get_data") or not hasattr(psg, "first_time"):
        raise DataError(f"psg must be a file or an mne.io.Raw, not a {type(psg).__name__}")
    file = None if hypnogram is None else cache.existing_file(hypnogram, "hypnogram")
    if not (isinstance(psg, Path) and psg.is_file() and is_edf(psg)):  # other formats may lie in several files
        arrays = _aligned(psg, file, channels, rate, unit, how)
        digests = {"psg": arrays["signal"], "hypnogram": arrays["stages"]}
        return _night(arrays, {role: hashlib.sha256(array.data).hexdigest() for role, array in digests.items()})
    checksums = {"psg": cache.file_digest(psg), "hypnogram": cache.file_digest(file or psg)}
    key = [checksums, list(channels), rate, unit, repr(how)]

    def load() -> Night:
        arrays = cache.cached("sleep", key, lambda: _aligned(psg, file or psg, channels, rate, unit, how))
        return _night(arrays, checksums)

    return cache.shared(["sleep", key], load)


def read_hypnogram(
    path: str | Path, how: HypnogramReading | None = None, start: datetime | None = None, seconds: float | None = None
) -> Hypnogram:
    """The stages in an EDF+, XML, text or CSV file. `start` and `seconds` are the recording's."""
    from sigbandit_envs.sleep import hypnograms  # it needs pandas, which a night in the cache does not

    return hypnograms.read_hypnogram(cache.existing_file(path, "hypnogram"), how or HypnogramReading(), start, seconds)


def _night(arrays: cache.Arrays, checksums: dict[str, str]) -> Night:
    notes = Notes(arrays["notes"].tolist(), arrays["doubts"].tolist())
    return Night(arrays["signal"], arrays["stages"], checksums, notes, arrays["start"].item())


def _aligned(
    psg: Any, hypnogram: Path | None, channels: Sequence[str], rate: float, unit: str | None, how: HypnogramReading
) -> cache.Arrays:
    with recordings.opened(psg, channels, unit) as recording:
        if hypnogram is None:
            scoring = _own_stages(recording, how.codes)
        else:
            if recording.is_joined and hypnogram != psg:
                raise DataError(
                    f"{recording.name} was joined from pieces (it has an 'EDGE boundary' annotation), so the times of "
                    f"{hypnogram} do not fit it. Pass one piece, or annotate each piece with its stages before you "
                    "join them, and leave out hypnogram="
                )
            seconds = recording.whole_seconds or recording.cropped + recording.seconds
            scoring = read_hypnogram(hypnogram, how, recording.start, seconds)
            check = _check_last_change if scoring.is_open else _check_length
            check(scoring, seconds, hypnogram, is_whole=recording.whole_seconds is not None)
        lag = _lag(recording.start, scoring) + recording.cropped
        skipped = round(scoring.phase - lag, 6) % EPOCH_SECONDS  # the seconds before the first whole epoch
        count = max(int((recording.seconds - skipped) * rate + 1e-6), 0)
        size = count * len(channels)
        if size > MAX_VALUES:
            raise DataError(f"{recording.name} gives {size:,} values, past the limit of {MAX_VALUES:,}; lower rate")
        if scoring.is_open:
            scoring = replace(scoring, ends=np.r_[scoring.ends[:-1], np.inf])
            scoring.notes.record("the last stage has no end, and lasts to the end of the recording")
        sample_middles = lag + skipped + (np.arange(count) + 0.5) / rate
        stages = scoring.stages_at(sample_middles)
        if (stages == UNSCORED).all():
            raise DataError(
                f"the hypnogram {hypnogram or 'in its annotations'} (from {scoring.start or 'the start'}) scores no "
                f"part of {recording.name} (from {recording.start}); are they from the same night?"
            )
        return {
            "signal": recording.means(skipped, rate, count),
            "stages": stages,
            "start": np.array([skipped]),
            "notes": np.array(scoring.notes.lines, dtype=str),
            "doubts": np.array(scoring.notes.warning_lines, dtype=str),
        }


def _own_stages(recording: Recording, codes: Codes | None) -> Hypnogram:
    """The stages among a recording's annotations.

    MNE counts onsets from the start of the whole recording. It moves the onset of a stage that was cropped to the
    cut, so that onset is put back on the grid of epochs.
    """
    marks = recording.groups[0].raw.annotations
    annotations = list(
        map(Annotation, marks.onset.tolist(), marks.duration.tolist(), map(str, marks.description), strict=True)
    )
    scoring = from_annotations(annotations, None, codes, f"in the annotations of {recording.name}")
    is_cut = np.isclose(scoring.onsets, recording.cropped, rtol=0, atol=1e-3) & (recording.cropped > 0)
    phase = replace(scoring, onsets=scoring.onsets[~is_cut], stages=scoring.stages[~is_cut]).phase
    past_the_grid = np.round(scoring.onsets - phase, 6) % EPOCH_SECONDS
    onsets = np.where(is_cut, scoring.onsets - past_the_grid, scoring.onsets)
    return replace(scoring, onsets=onsets)


def _check_length(scoring: Hypnogram, seconds: float, path: Path, *, is_whole: bool) -> None:
    """Refuse a hypnogram without times whose length shows that its epochs are not of 30 s."""
    if scoring.start is not None or abs(scoring.seconds - seconds) <= max(0.2 * seconds, 60):
        return
    lengths = f"lasts {scoring.seconds / 60:.0f} minutes, and the signal {seconds / 60:.0f}"
    if scoring.assumes_epochs:
        epochs = scoring.seconds / EPOCH_SECONDS
        fitting = [size for size in OTHER_EPOCHS if abs(epochs * size - seconds) <= max(size, 0.01 * seconds)]
        if fitting or (is_whole and scoring.seconds > 2 * seconds):
            size = fitting[0] if fitting else max(round(seconds / epochs), 1)
            raise DataError(
                f"in epochs of 30 s, the hypnogram {path} {lengths}. If its epochs have another length, pass "
                f"epoch_seconds={size}, say. If only a part of the night is there, pass epoch_seconds=30"
            )
    may_be_cropped = not is_whole and seconds < scoring.seconds <= LONGEST_NIGHT
    if not may_be_cropped:
        scoring.notes.record_warning(
            f"the hypnogram {lengths}; it is taken to start with the signal, and to count seconds"
        )


def _check_last_change(scoring: Hypnogram, seconds: float, path: Path, *, is_whole: bool) -> None:
    """A list of changes has no length to check. Times in another unit put its last change far from the signal's end."""
    last_change = scoring.onsets.max()
    is_late = last_change > 2 * seconds and (is_whole or last_change > LONGEST_NIGHT)
    if scoring.start is None and (is_late or 0 < last_change < 0.1 * seconds):
        scoring.notes.record_warning(
            f"the last stage of {path.name} begins after {last_change:,.0f} s, and the signal lasts {seconds:,.0f} s; "
            "check that its times are seconds or hh:mm:ss"
        )


def _lag(start: datetime, scoring: Hypnogram) -> float:
    """The seconds from the hypnogram's start to the recording's, to the millisecond."""
    if scoring.start is None:
        return 0.0
    lag = start - scoring.start
    if ANONYMOUS_DAY.date() in (start.date(), scoring.start.date()) and abs(lag) > timedelta(days=2):
        if ANONYMOUS_DAY in (start, scoring.start):
            scoring.notes.record_warning("one file has no start time, so both are taken to start together")
            return 0.0
        scoring.notes.record_warning("one file has no date, so the two are aligned by their times of day")
        day, half_day = 86_400, 43_200
        return round((lag.total_seconds() + half_day) % day - half_day, 3)
    return round(lag.total_seconds(), 3)
