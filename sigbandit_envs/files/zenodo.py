"""Downloads the files of a Zenodo record, and checks them against the checksums that it publishes."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from sigbandit_envs.files.download import fetch, fetch_once
from sigbandit_envs.tables.files import check_size

RECORDS_URL = "https://zenodo.org/api/records"


@cache
def records_in(table: Path) -> dict[str, int]:
    """Each set's record, from a CSV file of names and numbers."""
    lines = table.read_text("utf-8").splitlines()[1:]
    return {name: int(record) for name, record in (line.split(",") for line in lines)}


def fetch_files(record: int, files: Sequence[Path], records_url: str) -> None:
    """One attempt to download the record's files of these names. Those that an earlier attempt finished are kept."""
    listing = files[0].with_name("record.json")
    if not listing.exists():
        fetch(f"{records_url}/{record}", listing)
    try:
        listed = {entry["key"]: entry for entry in json.loads(listing.read_bytes())["files"]}
        wanted = [(listed[f.name]["links"]["self"], listed[f.name]["checksum"], listed[f.name]["size"]) for f in files]
    except (KeyError, TypeError, ValueError) as error:
        listing.unlink()
        raise ValueError(f"its Zenodo record does not list {error}") from None
    for file, (_, _, size) in zip(files, wanted, strict=True):
        check_size(Path(file.name), size)
    for file, (url, checksum, _) in zip(files, wanted, strict=True):
        fetch_once(url, file, checksum)
