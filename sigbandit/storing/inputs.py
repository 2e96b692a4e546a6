"""Watches what a plug-in reads as it runs: files, folders and environment variables."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from sigbandit.storing import modules
from sigbandit.storing.digests import digest
from sigbandit_envs.data.cache import data_home, file_digest

NO_INPUT_FOLDERS = ("/proc/", "/sys/", "/dev/")
NO_INPUT_SUFFIXES = (".pyc", ".nbi", ".nbc")  # caches of compiled code
OUTSIDE = {
    **dict.fromkeys(("subprocess.Popen", "os.system", "os.posix_spawn"), "it ran another program"),
    "socket.connect": "it used the network",
}
READS = ("open", "os.listdir", "os.scandir", "sqlite3.connect")
PLUMBING = ("os", "collections.abc", "_collections_abc", "posixpath", "ntpath")

_WATCHES: list[tuple[int, "Inputs"]] = []  # the trial's thread, and what it has read
_BUSY = threading.local()


@dataclass
class Inputs:
    """The digest of each file or folder and of each variable, or None for one that was absent."""

    files: dict[str, str | None] = field(default_factory=dict)
    variables: dict[str, str | None] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)
    replaced: set[str] = field(default_factory=set)  # written from the start, so what they held before is no input
    doubt: str | None = None

    def include(self, other: "Inputs") -> None:
        """Add what `other` read. What this one read first stays."""
        self.files, self.variables = other.files | self.files, other.variables | self.variables
        self.written |= other.written
        self.doubt = self.doubt or other.doubt


def path_digest(path: str) -> str | None:
    """Of a file's content or a folder's names."""
    place = Path(path)
    try:
        if place.is_dir():
            return digest(sorted(entry.name for entry in place.iterdir()))
        return file_digest(place)[:32] if place.is_file() else None
    except OSError:
        return None


def variable_digest(name: str) -> str | None:
    """A digest, since the value may be a secret."""
    value = os.environ.copy().get(name)
    return None if value is None else digest(value)


@contextmanager
def watching() -> Iterator[Inputs]:
    """What the block reads. One block runs at a time."""
    _listen()
    inputs, kind = Inputs(), type(os.environ)
    _WATCHES.append((threading.get_ident(), inputs))
    os.environ.__class__ = _watched(kind)  # reading a variable raises no audit event
    try:
        yield inputs
    finally:
        os.environ.__class__ = kind
        _WATCHES.pop()


@cache
def _listen() -> None:
    sys.addaudithook(_hear)


@cache
def _watched(kind: Any) -> Any:
    class Watched(kind):
        def __getitem__(self, name: str) -> str:
            frame: Any = sys._getframe(1)
            while frame.f_back and frame.f_globals.get("__name__") in PLUMBING:
                frame = frame.f_back
            if _WATCHES and _is_users(frame):
                _WATCHES[-1][1].variables.setdefault(name, variable_digest(name))
            return super().__getitem__(name)

    return Watched


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if not _WATCHES or (event not in READS and event not in OUTSIDE) or getattr(_BUSY, "now", False):
        return
    _BUSY.now = True  # taking a digest opens the file too
    try:
        thread, inputs = _WATCHES[-1]
        if not _serves_the_trial(sys._getframe(1), thread):
            return
        if event in OUTSIDE:
            inputs.doubt = OUTSIDE[event]
        elif not isinstance(arguments[0], int):
            _note(inputs, os.fsdecode(arguments[0] or "."), arguments[2] if event == "open" else os.O_RDONLY)
    finally:
        _BUSY.now = False


def _note(inputs: Inputs, name: str, flags: int) -> None:
    path = str(Path(name).absolute())
    parsed = str(data_home().absolute() / "parsed")  # its entries are named by their sources' checksums
    if (
        not modules.is_users_file(path)
        or path.startswith((*NO_INPUT_FOLDERS, parsed))
        or path.endswith(NO_INPUT_SUFFIXES)
    ):
        return
    if flags & (os.O_WRONLY | os.O_RDWR):
        inputs.written.add(path)
    if flags & (os.O_TRUNC | os.O_EXCL):
        inputs.replaced.add(path)
    if not flags & os.O_WRONLY and path not in inputs.replaced and path not in inputs.files:
        inputs.files[path] = path_digest(path)


def _serves_the_trial(frame: FrameType | None, thread: int) -> bool:
    """Whether the code is the user's or acts for it. What an import or a compiler reads, versions cover."""
    while frame is not None and not _is_users(frame):
        module = frame.f_globals.get("__name__") or ""
        if module.startswith(("importlib._boot", "importlib.meta", "_frozen_", "numba.", "threadpoolctl", "linecache")):
            return False
        if module in ("sigbandit_agents.compiling", "sigbandit.storing.modules"):
            return False
        if module == "sigbandit.running.trials":
            break
        frame = frame.f_back
    return frame is not None or threading.get_ident() == thread


def _is_users(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    is_own = modules.is_own(frame.f_globals.get("__name__") or "")
    return not is_own and not file.startswith("<frozen") and modules.is_users_file(file)
