"""Downloads that try again, and keep a file only once it is whole."""

import gzip
import hashlib
import shutil
import sys
import time
import zlib
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar

from sigbandit_envs import __version__
from sigbandit_envs.errors import DataError, MissingDataError
from sigbandit_envs.files.cache import replacing

RETRY_SECONDS = (1.0, 3.0)
MAX_WAIT_SECONDS = 120  # the longest Retry-After that is waited for
USER_AGENT = f"sigbandit/{__version__} (contextual bandit benchmarks)"  # Zenodo refuses the default user agent
TIMEOUT_SECONDS = 30
MAX_BYTES = 2**31
CHUNK_BYTES = 2**16

T = TypeVar("T")


class BusyError(OSError):
    """The server asks the client to wait for `seconds`."""

    def __init__(self, status: int, seconds: float) -> None:
        super().__init__(f"the server answered {status}, and asks to wait {seconds:.0f} s")
        self.seconds = seconds


def with_retries(fetch: Callable[[], T], what: str, advice: str) -> T:
    """`fetch()`, tried up to three times, with the pause that the server asks for."""
    for attempt, pause in enumerate((*RETRY_SECONDS, None), 1):
        try:
            return fetch()
        except DataError:
            raise
        except (OSError, ValueError) as error:  # requests raises OSError; a wrong checksum, ValueError
            asked = error.seconds if isinstance(error, BusyError) else 0
            if pause is None or asked > MAX_WAIT_SECONDS:
                raise MissingDataError(f"could not download {what} in {attempt} attempts ({error}). {advice}") from None
            if asked:
                print(f"{what}: {error}", file=sys.stderr)
            time.sleep(max(pause, asked))
    raise AssertionError("the last attempt returns or raises")


def fetch_once(url: str, file: Path, checksum: str | None = None) -> None:
    """`fetch`, unless an earlier attempt has finished `file`."""
    if not (file.is_file() and (checksum is None or _matches(file, checksum))):
        fetch(url, file, checksum)


def fetch(url: str, file: Path, checksum: str | None = None) -> None:
    """One attempt to download `url` as `file`. `checksum` is a SHA-256, or such as "md5:…"."""
    import requests
    import urllib3
    from tqdm import tqdm

    headers, started = {"Accept-Encoding": "identity", "User-Agent": USER_AGENT}, time.monotonic()
    with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as reply, replacing(file) as scratch:
        if reply.status_code == HTTPStatus.NOT_FOUND:
            raise FileNotFoundError(f"404: there is no {url}")
        if not reply.ok and "Retry-After" in reply.headers:
            raise BusyError(reply.status_code, _seconds_until(reply.headers["Retry-After"]))
        reply.raise_for_status()
        size = int(reply.headers.get("Content-Length", 0))
        _check_size(url, size)
        bar = tqdm(desc=file.name, total=size or None, unit="B", unit_scale=True, disable=not sys.stderr.isatty())
        try:
            with bar, scratch.open("wb") as target:
                for chunk in reply.raw.stream(CHUNK_BYTES, decode_content=False):
                    bar.update(target.write(chunk))
                    _check_size(url, target.tell())
            # Servers use this header both for what they packed and for a file that is a .gz itself.
            if "gzip" in reply.headers.get("Content-Encoding", "") and not (checksum and _matches(scratch, checksum)):
                _unpack(scratch, url)
        except (urllib3.exceptions.HTTPError, EOFError, zlib.error) as error:
            raise OSError(f"the download broke off: {error}") from None
        if checksum and not _matches(scratch, checksum):
            raise ValueError(f"the hash of {url} is not the published one")
    _say_finished(file, started)


def keep(downloaded: Path, file: Path) -> None:
    """Copy, so that the file has the usual permissions and not a temporary file's."""
    with replacing(file) as scratch:
        shutil.copyfile(downloaded, scratch)


def _say_finished(file: Path, started: float) -> None:
    """Print one line for the log, if no progress bar was drawn."""
    from tqdm import tqdm

    if not sys.stderr.isatty():
        size, seconds = file.stat().st_size, time.monotonic() - started
        print(
            tqdm.format_meter(size, size, seconds, prefix=file.name, ascii=True, unit="B", unit_scale=True),
            file=sys.stderr,
        )


def _seconds_until(retry_after: str) -> float:
    """Parse a Retry-After header, which is a number of seconds or a date."""
    if retry_after.strip().isdigit():
        return float(retry_after)
    return max((parsedate_to_datetime(retry_after).replace(tzinfo=UTC) - datetime.now(UTC)).total_seconds(), 0)


def _matches(file: Path, checksum: str) -> bool:
    algorithm, _, expected = checksum.rpartition(":")
    with file.open("rb") as content:
        return hashlib.file_digest(content, algorithm or "sha256").hexdigest() == expected


def _unpack(file: Path, url: str) -> None:
    with replacing(file) as scratch, gzip.open(file) as packed, scratch.open("wb") as target:
        while target.write(packed.read(CHUNK_BYTES)):
            _check_size(url, target.tell())


def _check_size(url: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"{url} has {size:,} bytes or more, past the limit of {MAX_BYTES:,}")
