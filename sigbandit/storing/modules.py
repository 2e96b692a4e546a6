"""Whose code a module is, and which edition of it this process runs."""

import os
import re
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib import invalidate_caches, metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, TypeVar

from sigbandit.storing.digests import digest

OWN_PACKAGES = ("sigbandit", "sigbandit_envs", "sigbandit_agents")
FILE_AGENT_PREFIX = "sigbandit_plugin_"
STANDARD_FOLDERS = tuple(f"{folder}{os.sep}" for folder in {sysconfig.get_path("stdlib"), Path(os.__file__).parent})
INSTALLED = re.compile(r"[\\/](site|dist)-packages[\\/]")
COMMENT = re.compile(r"(^ *|  )#.*", re.MULTILINE)
IMPORT = re.compile(r'^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))|import_extra\("(\w+)"', re.MULTILINE)
DECIDES_NOTHING = {"sigbandit_envs.rendering", "sigbandit_envs.data.download"}

T = TypeVar("T")

_FIRST_SEEN: dict[tuple[Callable, str], tuple[Any, Any]] = {}
_IMPORTED_HERE: dict[str, Any] = {}  # the spec of each such module


def is_own(name: str) -> bool:
    """Whether a module is sigbandit's."""
    return name.partition(".")[0] in OWN_PACKAGES


def is_users_file(path: str) -> bool:
    """Whether a file lies outside Python's and the installed libraries' folders."""
    return not (path.startswith(STANDARD_FOLDERS) or INSTALLED.search(path))


def is_users(name: str) -> bool:
    """Whether a loaded module is neither sigbandit's, nor Python's, nor an installed library's."""
    if is_own(name) or name not in sys.modules:
        return False
    name = getattr(_spec(name), "name", name)
    top = name.partition(".")[0]
    place = loaded_file(name) or loaded_file(top) or next(iter(getattr(sys.modules.get(top), "__path__", ())), None)
    return is_users_file(place) if place else top not in (*sys.stdlib_module_names, *sys.builtin_module_names)


def loaded_file(name: str) -> str | None:
    """The file from which a module was imported; None for a second name of one."""
    spec = _spec(name)
    return spec.origin if isinstance(spec, ModuleSpec) and spec.has_location and spec.name == name else None


def source_digest(name: str, last_place: str | None = None) -> str | None:
    """Of the module's file as it was when first seen loaded or, if it is not loaded, as it would be imported."""
    return _as_loaded(_source_on_disk, name, last_place)


def library_versions(top: str) -> dict[str, str]:
    """The version of each distribution that provides a top-level module, as it was when first seen loaded."""
    return _as_loaded(_installed_versions, top)


def edited_since_import() -> list[str]:
    """The user's loaded modules whose files have changed since they were first seen."""
    seen = [name for read, name in _FIRST_SEEN if read is _source_on_disk and loaded_file(name) and is_users(name)]
    return [name for name in seen if source_digest(name) != _source_on_disk(name)]


@contextmanager
def importing_for_the_user() -> Iterator[None]:
    """Notes the user's modules that the block imports, so that `forget_edited` may import them anew."""
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in filter(is_users, set(sys.modules) - before):
            if (loaded_file(name) or "").endswith(".py"):
                _IMPORTED_HERE[name] = _spec(name)
                source_digest(name)


def forget_edited() -> None:
    """If a module that sigbandit imported was edited, drop all of them: the others may hold parts of it."""
    invalidate_caches()
    ours = {name for name, spec in _IMPORTED_HERE.items() if _spec(name) is spec}
    if edited := ours.intersection(edited_since_import()):
        for name in edited:
            with suppress(OSError, TypeError):  # Python takes an edit within the same second for none
                Path(_spec(name).cached).unlink()
        for name in ours:
            del sys.modules[name]
        _IMPORTED_HERE.clear()


def own_imports(names: set[str]) -> tuple[set[str], set[str]]:
    """These modules of sigbandit with all that they can import from it, and the libraries that those import."""
    own, libraries, waiting = set(), set(), set(names)
    while waiting:
        own.add(name := waiting.pop())
        for imported in _imports_of(name):
            if not is_own(imported):
                libraries.add(imported.partition(".")[0])
            elif imported not in own and imported not in DECIDES_NOTHING:
                waiting.add(imported)
    return own, libraries - sys.stdlib_module_names


@lru_cache(maxsize=512)
def _imports_of(name: str) -> set[str]:
    found = set()
    for package, members, module, extra in IMPORT.findall(Path(str(_find(name))).read_text("utf-8")):
        for member in re.findall(r"(?<!as )\b(?!as )\w+", members):
            is_module = is_own(package) and _find(f"{package}.{member}")
            found.add(f"{package}.{member}" if is_module else package)
        found.add(module or extra)
    return found - {""}


def _spec(name: str) -> Any:
    try:
        return object.__getattribute__(sys.modules[name], "__dict__").get("__spec__")  # wakes no lazy module
    except (KeyError, AttributeError):
        return None


def _as_loaded(read: Callable[..., T], name: str, *more: Any) -> T:
    if (spec := _spec(name)) is None:
        return read(name, *more)
    if _FIRST_SEEN.get((read, name), (None,))[0] is not spec:  # a reload makes a new one
        _FIRST_SEEN[read, name] = spec, read(name, *more)
    return _FIRST_SEEN[read, name][1]


def _find(name: str) -> str | None:
    """The file that importing `name` would run. It imports nothing."""
    if file := loaded_file(name):
        return file
    top, *parts = name.split(".")
    spec = _spec(top) or PathFinder.find_spec(top)
    if spec is None or not parts:
        return spec.origin if spec else None
    stems = [Path(folder, *parts) for folder in spec.submodule_search_locations or ()]
    files = (file for stem in stems for file in (stem / "__init__.py", stem.with_suffix(".py")))
    return next((str(file) for file in files if file.is_file()), None)


def _source_on_disk(name: str, last_place: str | None = None) -> str | None:
    try:
        content = Path(_find(name) or last_place or "").read_bytes()
    except OSError:
        return None
    if is_own(name):  # whose comments are known to be only comments
        return digest([line.rstrip() for line in COMMENT.sub("", content.decode()).splitlines() if line.strip()])
    return digest(content)


def _installed_versions(top: str) -> dict[str, str]:
    found = list(metadata.distributions(name=top))[:1]
    if not found and _find(top):
        found = [metadata.distribution(name) for name in _providers(installed_state()).get(top, ())]
    versions = {}
    for distribution in found:
        about = distribution.metadata
        # One installed from a folder or a repository can change and keep its version.
        files = distribution.read_text("direct_url.json") and distribution.read_text("RECORD")
        checksums = sorted(re.findall(rf"^{re.escape(top)}\b.*sha256=.*", files or "", re.MULTILINE))
        name = re.sub(r"[-_.]+", "-", about["Name"]).lower()
        versions[name] = about["Version"] + (f" ({digest(checksums)[:8]})" if checksums else "")
    return versions


def installed_state() -> tuple[tuple[str, int], ...]:
    """It changes when the import path does, or when a library is installed or removed."""
    folders = [(entry, INSTALLED.search(entry + os.sep) and Path(entry).exists()) for entry in map(str, sys.path)]
    return tuple((entry, Path(entry).stat().st_mtime_ns if is_site else 0) for entry, is_site in folders)


@lru_cache(maxsize=1)
def _providers(state: object) -> Any:
    return metadata.packages_distributions()
