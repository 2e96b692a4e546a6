"""Obtain, verify, cache and describe the real data sets, for `sigbandit data` and data_scripts/."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit.progress import progress_bar
from sigbandit_envs.archive import sets
from sigbandit_envs.catalogue import data_sets
from sigbandit_envs.ecg import mitbih
from sigbandit_envs.files import cache
from sigbandit_envs.intel import intel_lab
from sigbandit_envs.nyc import epiquery
from sigbandit_envs.sleep import sleep_edf
from sigbandit_envs.sleep.night import EPOCH_SAMPLES, load_night
from sigbandit_envs.sleep.stages import STAGES


@progress_bar("preparing")
def prepare_intel(path: Path | None = None, mirror: str | None = None) -> str:
    """Get the Intel Lab data, and describe it."""
    lab = intel_lab.load_intel(path, mirror=mirror)
    data = lab.temperatures
    motes = (~np.isnan(data.celsius)).any(axis=0).sum()
    places = "without" if lab.locations is None else "with"
    return f"Intel Lab, {lab.name}: {motes} motes from {data.start} to {data.end}, {places} their locations"


def prepare_sleep(
    nights: Sequence[tuple[int, int]], path: Path | None = None, mirror: str | None = None
) -> Iterator[str]:
    """Get each night, and describe it."""
    for (subject, night), files in zip(nights, sleep_edf.obtain_nights(nights, path, mirror=mirror), strict=True):
        recording = load_night(*files)
        epochs = recording.stages[::EPOCH_SAMPLES]
        counts = ", ".join(f"{(epochs == stage).sum()} {name}" for stage, name in enumerate(STAGES))
        yield f"Sleep-EDF, subject {subject}, night {night}: {len(epochs)} epochs ({counts})"


@progress_bar("preparing")
def prepare_archive_set(name: str, path: Path | None = None, mirror: str | None = None) -> str:
    """Get a set, and describe it."""
    data = sets.load_set(sets.obtain_set(name, path, mirror=mirror))
    cases, points, channels = data.windows.shape
    return f"{name}: {cases} cases of {points} points × {channels} channels, in {len(data.classes)} classes"


def prepare_ecg(record: int, path: Path | None = None, mirror: str | None = None) -> str:
    """Get a record, and describe it."""
    beats = mitbih.load_record(mitbih.obtain_record(record, path, mirror=mirror))
    counts = ", ".join(f"{(beats.groups == index).sum()} {name}" for index, name in enumerate(mitbih.AAMI_GROUPS))
    return f"MIT-BIH, record {record}: {len(beats.groups)} beats ({counts}), leads {' and '.join(beats.leads)}"


@progress_bar("importing")
def import_nyc(path: Path, syndrome: str | None = None, **reading: Any) -> str:
    """Import an export, and describe it."""
    lines = [
        f"Imported {data.syndrome}: {data.first_day} to {data.day(len(data.counts) - 1)}, "
        f"{np.isnan(data.counts).sum()} days missing"
        for data in epiquery.import_export(path, syndrome, **reading)
    ]
    default, _ = epiquery.load_visits(None)
    return "\n".join([*lines, f"NYCNewsvendor-v0 now plays {default.syndrome} by default"])


def status() -> str:
    """Which data is on this machine."""
    lines = [f"{data_set.title}: {data_set.status()}" for data_set in data_sets().values()]
    return "\n".join([f"Data folder: {cache.data_home()}", *lines])
