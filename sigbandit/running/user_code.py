"""The user's modules: the file that defines an agent or an environment, and importing them afresh for each run."""

import re
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import invalidate_caches
from pathlib import Path
from typing import Any

from sigbandit.storing.digests import digest
from sigbandit.storing.identity import OWN_PACKAGES

INSTALLED = re.compile(r"[\\/](site|dist)-packages[\\/]")

_FIRST_READ: dict[str, tuple[Any, str]] = {}  # by file: the module's spec, which a reload replaces, and its digest


def defining_module(thing: Any) -> str:
    """The name of the module that defines a class, a function, or an object's class."""
    while isinstance(thing, partial):
        thing = thing.func
    return getattr(thing, "__module__", None) or type(thing).__module__


def source_digest(name: str) -> str | None:
    """Of a loaded module's file, as it was when this process first read it. None if it has no file."""
    module = sys.modules.get(name)
    file = getattr(module, "__file__", None)
    if module is None or not file or not Path(file).is_file():
        return None
    found = digest(Path(file).read_bytes())
    if file not in _FIRST_READ or _FIRST_READ[file][0] is not module.__spec__:
        _FIRST_READ[file] = module.__spec__, found
    if found != _FIRST_READ[file][1]:
        warnings.warn(f"{name} was edited after its import, and its old code plays; reload it", stacklevel=2)
    return _FIRST_READ[file][1]


@contextmanager
def imported_afresh() -> Iterator[None]:
    """Unloads the user's modules that the block imported, so that the next run reads them, and their files, again."""
    invalidate_caches()
    before = set(sys.modules)
    try:
        yield
    finally:
        unload(set(sys.modules) - before)


def unload(names: Iterable[str]) -> None:
    """Unload the whole packages among these modules that are the user's own and in pure Python."""
    packages: dict[str, list[str]] = {}
    for name in names:
        packages.setdefault(name.partition(".")[0], []).append(name)
    for top, members in packages.items():
        if top not in members or top in (*OWN_PACKAGES, *sys.stdlib_module_names):
            continue
        attributes = [getattr(sys.modules.get(name), "__dict__", {}) for name in members]
        files = [str(found["__file__"]) for found in attributes if found.get("__file__")]
        if files and all(map(_is_users_source, files)):
            for name, found in zip(members, attributes, strict=True):
                sys.modules.pop(name, None)
                with suppress(OSError, KeyError, TypeError):  # Python misses an edit made within the same second
                    Path(found["__cached__"]).unlink()


def _is_users_source(file: str) -> bool:
    return file.endswith(".py") and not INSTALLED.search(file) and not file.startswith(sysconfig.get_path("stdlib"))
