"""The Intel Berkeley Research Lab data: obtain it, and load it as five-minute means."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sigbandit_envs.errors import DataError, DataWarning, MissingDataError
from sigbandit_envs.files import cache
from sigbandit_envs.files.data_set import PAPERS_REAL_DATA, DataSet
from sigbandit_envs.files.download import Download
from sigbandit_envs.intel.temperatures import N_MOTES, Temperatures

BASE_URL = "https://db.csail.mit.edu/labdata"
READINGS, LOCATIONS = "data.txt.gz", "mote_locs.txt"
SHA256 = {
    READINGS: "d99288c8f406ca6604d359ceaa0d8adfffa79e7095061a1e27dc4399f48c7225",
    LOCATIONS: "3865c0263110c24c40e3377690cecaa552e0575cf56cdb9f5f8bd17130b6bf04",
}


class _IntelLabData(DataSet):
    def status(self) -> str:
        """The readings are enough, since the locations are optional."""
        file = official_file()
        if is_intact(file):
            return str(file)
        return f"{'damaged' if file.is_file() else 'missing'}; run `sigbandit data get intel`"


INTEL_LAB = _IntelLabData(
    name="intel",
    title="Intel Lab",
    licence="The file states none.",
    citations=["Bodik, Hong, Guestrin, Madden, Paskin and Thibaux (2004), Intel Lab Data."],
    environments=["IntelLabMean-v0", "IntelLabMax-v0"],
    heading=PAPERS_REAL_DATA,
    mirror_variable="SIGBANDIT_INTEL_MIRROR",
    mirrors=[BASE_URL],
    files=SHA256,
)


@dataclass(frozen=True)
class IntelLab:
    """A file's readings, and the motes' positions if they lie beside it."""

    name: str
    temperatures: Temperatures
    locations: np.ndarray | None
    checksums: dict[str, str]


def load_intel(
    path: str | Path | None = None,
    *,
    download: bool = True,
    mirror: str | None = None,
    dayfirst: bool | None = None,
) -> IntelLab:
    """The file at `path`, or the official one. Locations come from a mote_locs.txt beside it, if any."""
    if path is None:
        file = obtain_intel(download=download, mirror=mirror)
    else:
        file = cache.existing_file(path, "Intel Lab file")
    checksums = {"readings": cache.file_digest(file)}

    def parse() -> cache.Arrays:
        from sigbandit_envs.intel.reader import read_temperatures

        data = read_temperatures(file, dayfirst=dayfirst)
        return {"start": np.array([data.start]), "celsius": data.celsius}

    arrays = cache.cached("intel", [checksums["readings"], dayfirst], parse)
    locations = None
    beside = file.with_name(LOCATIONS)
    if beside.is_file():
        locations = _read_locations(beside)
        checksums["locations"] = cache.file_digest(beside)
    return IntelLab(file.name, Temperatures(arrays["start"][0], arrays["celsius"]), locations, checksums)


def official_file() -> Path:
    """Where the download is kept."""
    return INTEL_LAB.folder() / READINGS


def obtain_intel(*, download: bool = True, mirror: str | None = None) -> Path:
    """The official file, verified by its checksum, and downloaded if it is absent or damaged."""
    file = official_file()
    if is_intact(file):
        return file
    advice = f"Get {BASE_URL}/{READINGS} and save it as {file}, or pass path= for a copy of your own."
    if not download:
        state = "is incomplete or damaged (its checksum differs)" if file.exists() else "is missing"
        raise MissingDataError(f"the Intel Lab data {state}, and download=False. {advice}")
    mirrors = INTEL_LAB.mirrors_for(mirror)
    Download(mirrors, "the Intel Lab data", advice).get(file, SHA256[READINGS])
    try:
        Download(mirrors, "the motes' locations", "").get(file.with_name(LOCATIONS), SHA256[LOCATIONS])
    except DataError as error:
        message = f"{error}action_features is None until {BASE_URL}/{LOCATIONS} is in {file.parent}"
        warnings.warn(message, DataWarning, stacklevel=2)
    return file


def is_intact(file: Path) -> bool:
    """Whether an official file has its published checksum."""
    return INTEL_LAB.is_intact(file)


def _read_locations(file: Path) -> np.ndarray:
    from sigbandit_envs.tables.files import open_text

    try:
        with open_text(file) as text:
            rows = np.loadtxt(text, ndmin=2)
        rows = rows[rows[:, 0].argsort()]
        if rows.shape == (N_MOTES, 3) and np.isfinite(rows).all() and (rows[:, 0] == 1 + np.arange(N_MOTES)).all():
            return rows[:, 1:]
    except ValueError, IndexError:
        pass
    raise DataError(f"{file} must have one line 'mote x y' for each of the {N_MOTES} motes; replace or remove it")
