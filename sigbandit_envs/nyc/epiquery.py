"""Daily emergency visits from New York City's EpiQuery: the public copy of one export, and the user's own."""

import csv
import hashlib
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sigbandit_envs.errors import DataWarning, MissingDataError
from sigbandit_envs.files import cache
from sigbandit_envs.files.data_set import PAPERS_REAL_DATA, DataSet
from sigbandit_envs.nyc.visits import (
    EXPORT_HEADER,
    EXPORT_STEPS,
    ILI,
    PAPER_SYNDROME,
    DailyVisits,
    export_row,
    is_short_for_ili,
)

# The city has no download address. This public repository holds an export of 2016-01-01 to 2020-04-08.
BASE_URL = (
    "https://raw.githubusercontent.com/RobSpectre/COVID-19-Analysis/41343fbcfca5e34ec1202aa7af6f7bd32677eb93/data"
)
PUBLIC_COPY = "epiquery_nyc_ili_diseases.xlsx"


class _NewYorkData(DataSet):
    def status(self) -> str:
        imported = ", ".join(imported_syndromes())
        own = f"Imported: {imported}" if imported else f"No export is imported. {EXPORT_STEPS}"
        return f"the public ILI series: {super().status()}. {own}"


NEW_YORK = _NewYorkData(
    name="nyc",
    title="New York",
    licence="The exports state none. The repository that holds the ILI export is under the MIT licence.",
    citations=["New York City Department of Health and Mental Hygiene, EpiQuery."],
    environments=["NYCNewsvendor-v0"],
    heading=PAPERS_REAL_DATA,
    mirror_variable="SIGBANDIT_NYC_MIRROR",
    mirrors=[BASE_URL],
    files={PUBLIC_COPY: "7bb82107aa43df7c3ad85a3463d674ac6f3c3114744cf9549d8e2d4ef7ed76b6"},
)


class Export(NamedTuple):
    """A file, the syndrome to read from it, and how a description names the file."""

    file: str | Path
    syndrome: str | None
    source: str
    is_public: bool = False


def find_export(
    path: str | Path | None, syndrome: str | None = None, *, download: bool = True, mirror: str | None = None
) -> Export:
    """The file at `path`; or an imported export; or, for ILI and if nothing was imported, the public copy."""
    if path is not None:
        return Export(path, syndrome, f"file {cache.existing_file(path, 'EpiQuery export').name}")
    imported = imported_syndromes()
    wanted = str(syndrome or PAPER_SYNDROME).strip().casefold()
    for name, file in imported.items():
        if name.casefold() == wanted:
            return Export(file, name, "imported export")
    if imported and syndrome is None:
        latest = list(imported)[-1]
        return Export(imported[latest], latest, "imported export")
    if syndrome is not None and not is_short_for_ili(syndrome) and wanted != ILI.casefold():
        state = f"only {list(imported)} were imported" if imported else "nothing was imported"
        raise MissingDataError(
            f"the New York data for {syndrome!r} is missing: {state}, and only 'ILI' downloads. {EXPORT_STEPS}"
        )
    (file,) = NEW_YORK.obtain(download=download, mirror=mirror)
    if syndrome is None:
        warnings.warn(
            f"New York's series is influenza-like illness (ILI) here, and the paper's is {PAPER_SYNDROME}. Pass "
            f"syndrome='ILI' to choose it without this warning, or export the paper's by hand. {EXPORT_STEPS}",
            DataWarning,
            stacklevel=2,
        )
    return Export(file, ILI, "public copy", is_public=True)


def load_visits(path: str | Path | None, syndrome: str | None = None, **reading: Any) -> tuple[DailyVisits, str]:
    """The visits in the export at `path`, or in the one that `find_export` gives, and the file's checksum."""
    if path is None:
        export = find_export(None, syndrome)
        path, syndrome = export.file, export.syndrome
    file = cache.existing_file(path, "EpiQuery export")
    checksum = cache.file_digest(file)
    wanted = str(syndrome or PAPER_SYNDROME)
    reading = {name: value for name, value in reading.items() if value is not None}

    def parse() -> cache.Arrays:
        from sigbandit_envs.nyc.reader import read_export

        (data,) = read_export(file, wanted, **reading)
        return {
            "first_day": np.array([data.first_day]),
            "counts": data.counts,
            "name": np.array(data.syndrome),
        }

    arrays = cache.cached("epiquery", [checksum, wanted, reading], parse)
    return DailyVisits(arrays["first_day"][0], arrays["counts"], str(arrays["name"])), checksum


def import_export(path: str | Path, syndrome: str | None = None, **reading: Any) -> list[DailyVisits]:
    """Check an export and keep its citywide counts (of one syndrome, or of all) under the data folder.

    Each syndrome is a file nyc/v1-*.csv in the export's own layout, and replaces any earlier import of it.
    """
    from sigbandit_envs.nyc.reader import read_export

    series = read_export(cache.existing_file(path, "EpiQuery export"), syndrome, **reading)
    for data in series:
        name = hashlib.sha256(data.syndrome.casefold().encode()).hexdigest()[:16]
        target = NEW_YORK.folder() / f"v1-{name}.csv"
        with cache.replacing(target) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(EXPORT_HEADER)
            for day in np.flatnonzero(~np.isnan(data.counts)):
                writer.writerow(export_row(data, "Citywide", str(data.day(day)), f"{data.counts[day]:.0f}"))
    return series


def imported_syndromes() -> dict[str, Path]:
    """Each imported syndrome's file, the latest import last."""
    found = {}
    for path in sorted(NEW_YORK.folder().glob("v1-*.csv"), key=lambda path: path.stat().st_mtime_ns):
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            rows = csv.reader(file)
            next(rows, None)  # the header
            first_row = next(rows, None)
            syndrome = first_row[0] if first_row else path.name
            found[syndrome] = path
    return found
