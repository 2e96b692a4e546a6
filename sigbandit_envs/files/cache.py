"""Where data lives, and a cache of parsed arrays keyed by the content of their sources."""

import hashlib
import json
import os
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import platformdirs
from filelock import FileLock

from sigbandit_envs.errors import DataError

CACHE_VERSION = 5  # raise it whenever a reader's output changes
SETTLED_SECONDS = 2

Arrays = dict[str, np.ndarray]

_IN_USE: WeakValueDictionary[str, Any] = WeakValueDictionary()


def data_home() -> Path:
    """The data folder."""
    return Path(os.environ.get("SIGBANDIT_DATA") or platformdirs.user_cache_dir("sigbandit")).expanduser()


def existing_file(path: str | Path, what: str) -> Path:
    """`path`, if it is a readable file. `what` names it in the error."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"the {what} must be given as a path, not {path!r}")
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"the {what} {path} {'is a folder, not a file' if path.is_dir() else 'does not exist'}")
    if not os.access(path, os.R_OK):
        raise DataError(f"the {what} {path} cannot be read: permission denied")
    return path


def folder(path: str | Path, of: str) -> Path:
    """`path`, unless it is a file. It need not exist. `of` says in the error what it should hold."""
    path = Path(path).expanduser()
    if path.is_file():
        raise DataError(f"path must be a folder of {of}, and {path} is a file")
    return path


def file_digest(path: Path) -> str:
    """The SHA-256 of a file, remembered while the file stays the same."""
    status = path.stat()
    # A file changed just now could change again within the resolution of its timestamps.
    digest = _digest if time.time() - status.st_ctime > SETTLED_SECONDS else _digest.__wrapped__
    return digest(path.resolve(), (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=1024)
def _digest(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that replaces `path` in one step if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield scratch
        with scratch.open("r+b") as file:  # or a power cut could leave the new name without its content
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def lock_for(path: Path) -> FileLock:
    """A lock between processes, on a hidden file beside `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path.with_name(f".{path.name}.lock"))


def shared[T](key: Any, build: Callable[[], T]) -> T:
    """Call `build()`, or reuse its result for the same `key` while any caller still holds it.

    This lets copies of an environment share their data.
    """
    name = repr(key)
    found = _IN_USE.get(name)
    if found is None:
        found = build()
        _IN_USE[name] = found
    return found


def cached(kind: str, key: Any, parse: Callable[[], Arrays]) -> Arrays:
    """`parse()`, run once for `key` however many processes ask. A damaged entry is parsed again."""
    name = hashlib.sha256(json.dumps([CACHE_VERSION, key], sort_keys=True).encode()).hexdigest()[:32]
    entry = data_home() / "parsed" / f"{kind}-{name}.npz"
    if arrays := _read(entry):
        return arrays
    with ExitStack() as stack:
        with suppress(OSError):  # a read-only or full cache costs time, not the result
            stack.enter_context(lock_for(entry))
        if arrays := _read(entry):
            return arrays
        arrays = parse()
        with suppress(OSError), replacing(entry) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
        return arrays


def _read(entry: Path) -> Arrays | None:
    try:
        with entry.open("rb") as file, np.load(file) as archive:
            return dict(archive)
    except OSError, ValueError, EOFError, zipfile.BadZipFile:
        return None
