"""The sets of the UCR and UEA time series archives: find or download one, and load it as equal windows."""

import difflib
import json
import os
import re
import tempfile
from dataclasses import dataclass
from functools import cache as memoised
from pathlib import Path

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.data import cache
from sigbandit_envs.data.archive_reader import Case, class_key, read_cases
from sigbandit_envs.data.download import fetch, keep, with_retries
from sigbandit_envs.errors import DataError, MissingDataError
from sigbandit_envs.tables.files import check_size

RECORDS_URL = "https://zenodo.org/api/records"
PARTS, SUFFIXES = ("TRAIN", "TEST"), (".ts", ".tsv")
MAX_VALUES = 2**28
MAX_CLASSES = 1000
# The sets that the archives' own descriptions call simulated or synthetic, as far as we know them.
SIMULATED = {
    "BME", "CBF", "ChlorineConcentration", "LSST", "Mallat", "ShapeletSim", "SmoothSubspace", "SyntheticControl",
    "Trace", "TwoPatterns", "UMD",
}  # fmt: skip


@dataclass(frozen=True)
class LabelledWindows:
    """`windows` is (cases, points, channels), and `labels` has each one's index in `classes`.

    The cases of the TRAIN file come first. `also_in_test` says of each of them whether the TEST file repeats it.
    """

    windows: np.ndarray
    labels: np.ndarray
    classes: list[str]
    checksums: dict[str, str]
    also_in_test: np.ndarray


@memoised
def zenodo_records() -> dict[str, int]:
    """The record of each set of the two archives."""
    lines = Path(__file__).with_name("archive_sets.csv").read_text("utf-8").splitlines()[1:]
    return {name: int(record) for name, record in (line.split(",") for line in lines)}


def archive_root(path: str | Path | None = None) -> Path:
    """`path`, or the folder of downloaded sets."""
    return cache.folder(cache.data_home() / "archive" if path is None else path, "NAME_TRAIN and NAME_TEST files")


def sets_on_disk(path: str | Path | None = None) -> list[str]:
    """The names of the sets in a folder, or in the folders within it."""
    files = [file for pattern in ("*_TRAIN.*", "*/*_TRAIN.*") for file in archive_root(path).glob(pattern)]
    return sorted({file.stem.removesuffix("_TRAIN") for file in files if file.suffix in SUFFIXES})


def obtain_set(
    name: str, path: str | Path | None = None, *, download: bool = True, mirror: str | None = None
) -> list[Path]:
    """A set's two files, downloaded if they are absent."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name):
        raise DataError(f"name must be a set's name, such as 'GunPoint', not {name!r}; a folder goes in path=")
    root = archive_root(path)
    if files := _on_disk(name, root):
        return files
    if name not in zenodo_records():
        local = sets_on_disk(path)
        if name in local:
            raise MissingDataError(f"{root} has {name}_TRAIN but no {name}_TEST file of the same format")
        known = {known.casefold(): known for known in (*zenodo_records(), *local)}
        near = [known[match] for match in difflib.get_close_matches(name.casefold(), known)]
        hint = (
            f" Did you mean {' or '.join(map(repr, near))}?"
            if near
            else f" That folder has {local[:20]}." * bool(local)
        )
        raise DataError(f"{name!r} is no set of the UCR and UEA archives, and is not in {root}.{hint}")
    folder = root if root.name == name else root / name
    page = f"https://zenodo.org/records/{zenodo_records()[name]}"
    advice = f"Get {name}_TRAIN.ts and {name}_TEST.ts from {page} and put them in {folder}."
    if not download:
        raise MissingDataError(f"the set {name} is not in {root}, and download=False. {advice}")
    with cache.lock_for(folder / name):
        if not _on_disk(name, root):  # another process may have fetched it meanwhile
            base = mirror or os.environ.get("SIGBANDIT_ARCHIVE_MIRROR")
            with_retries(lambda: _download(name, folder, base), f"the set {name}", advice)
    return _on_disk(name, root)


def load_set(files: list[Path], points: int | None = None) -> LabelledWindows:
    """The cases of all `files`, stretched to `points` (default: their median length), with no missing value."""
    checksums = {part.lower(): cache.file_digest(file) for part, file in zip(PARTS, files, strict=True)}

    def load() -> LabelledWindows:
        arrays = cache.cached("archive", [checksums, points], lambda: _equal_windows(files, points))
        classes = arrays["classes"].tolist()
        return LabelledWindows(arrays["windows"], arrays["labels"], classes, checksums, arrays["also_in_test"])

    return cache.shared(["archive", checksums, points], load)


def _on_disk(name: str, root: Path) -> list[Path]:
    pairs = (
        [folder / f"{name}_{part}{suffix}" for part in PARTS] for folder in (root / name, root) for suffix in SUFFIXES
    )
    return next((pair for pair in pairs if all(file.is_file() for file in pair)), [])


def _download(name: str, folder: Path, mirror: str | None) -> None:
    """Neither file gets its name until both have come and can be read."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".download-") as scratch:
        files = _from_mirror(name, Path(scratch), mirror) if mirror else _from_zenodo(name, Path(scratch))
        for file in files:
            check_size(Path(file.name), file.stat().st_size)
            try:
                read_cases(file)
            except DataError as error:
                raise ValueError(str(error).replace(f"{scratch}{os.sep}", "")) from None  # worth another attempt
        for file in files:
            keep(file, folder / file.name)


def _from_mirror(name: str, folder: Path, mirror: str) -> list[Path]:
    def pair(suffix: str) -> list[Path]:
        files = [folder / f"{name}_{part}{suffix}" for part in PARTS]
        for file in files:
            fetch(f"{mirror.rstrip('/')}/{name}/{file.name}", file)
        return files

    try:
        return pair(".ts")
    except FileNotFoundError:
        return pair(".tsv")


def _from_zenodo(name: str, folder: Path) -> list[Path]:
    fetch(f"{RECORDS_URL}/{zenodo_records()[name]}", folder / "record.json")
    files = [folder / f"{name}_{part}.ts" for part in PARTS]
    try:
        listed = {entry["key"]: entry for entry in json.loads((folder / "record.json").read_bytes())["files"]}
        wanted = [(listed[f.name]["links"]["self"], listed[f.name]["checksum"], listed[f.name]["size"]) for f in files]
    except (KeyError, TypeError) as error:
        raise ValueError(f"its Zenodo record does not list {error}") from None
    for file, (_, _, size) in zip(files, wanted, strict=True):
        check_size(Path(file.name), size)
    for file, (url, checksum, _) in zip(files, wanted, strict=True):
        fetch(url, file, checksum)
    return files


def _equal_windows(files: list[Path], points: int | None) -> cache.Arrays:
    parts = [read_cases(file) for file in files]
    widths = [len(part[0].channels) for part in parts]
    if len(set(widths)) > 1:
        raise DataError(f"{files[0]} has {widths[0]} channels and {files[1]} has {widths[1]}")
    cases = [case for part in parts for case in part]
    points = points or int(np.median([max(map(len, case.channels)) for case in cases]))
    checks.window_size(points, widths[0])
    if (size := len(cases) * points * widths[0]) > MAX_VALUES:
        raise DataError(f"{files[0].parent} makes {size:,} values, past the limit of {MAX_VALUES:,}; lower points")
    spellings = {class_key(case.label): case.label for case in reversed(cases)}
    if len(spellings) > MAX_CLASSES:
        raise DataError(
            f"{files[0]} has {len(spellings):,} classes, past the limit of {MAX_CLASSES:,}; is the class first?"
        )
    order = {key: index for index, key in enumerate(sorted(spellings))}
    windows = np.array([_stretched(case, points) for case in cases], dtype=np.float32)
    in_test = {window.tobytes() for window in windows[len(parts[0]) :]}
    return {
        "windows": windows,
        "also_in_test": np.array([window.tobytes() in in_test for window in windows[: len(parts[0])]]),
        "labels": np.array([order[class_key(case.label)] for case in cases]),
        "classes": np.array([spellings[key] for key in order]),
    }


def _stretched(case: Case, points: int) -> np.ndarray:
    columns = []
    for values in case.channels:
        known = np.flatnonzero(~np.isnan(values))
        columns.append(np.interp(np.linspace(0, len(values) - 1, points), known, values[known]))
    return np.transpose(columns)
