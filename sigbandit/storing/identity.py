"""Says what a trial depends on, and whether a stored one still stands. docs/results.md states the rule.

Before a trial, an `Identity` holds what can be known of its environment and agent. After it, a record (a dict that
JSON can hold) has all that it used. `changes` compares a stored record with the present.
"""

import platform
import sys
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from sigbandit import __version__
from sigbandit.storing import modules
from sigbandit.storing.digests import digest
from sigbandit.storing.inputs import Inputs, path_digest, variable_digest
from sigbandit.storing.values import CannotVouchError, Digester, named_files

PLAYING_CODE = ("agent_specs", "env_specs", "own_loop", "playing", "trials", "tuning")
BY_VALUE = ("__main__", "__mp_main__", modules.FILE_AGENT_PREFIX)

Record = dict[str, Any]


@dataclass(frozen=True)
class Identity:
    """Attributes:

    key: of the value itself. It is random if there is a `doubt`, so that nothing else ever has it.
    values: the digest of what each module that the value leads to holds in memory.
    sources, libraries: sigbandit's own modules that it can run, with their digests, and the libraries that they use.
    is_built_in: whether only sigbandit's code is involved, so that it needs no watching.
    """

    key: str
    values: dict[str, str]
    sources: dict[str, str | None]
    libraries: frozenset[str]
    is_built_in: bool
    named_files: frozenset[str] = frozenset()
    doubt: str | None = None

    def __or__(self, other: "Identity") -> "Identity":
        return Identity(
            digest([self.key, other.key]),
            self.values | other.values,
            self.sources | other.sources,
            self.libraries | other.libraries,
            self.is_built_in and other.is_built_in,
            self.named_files | other.named_files,
            self.doubt or other.doubt,
        )


def identify(value: Any, *, is_built_in: bool) -> Identity:
    """The identity of an agent or an environment, given as the value that makes it."""
    digester, doubt = Digester(), None
    try:
        key, values = digester.of_value(value), digester.of_reached_modules()
    except CannotVouchError as error:
        key, values, doubt = uuid.uuid4().hex, {}, str(error)
    for memoised in digester.caches:  # or a file that it has read would be used, and not be seen
        memoised.cache_clear()
    for name in digester.reached:
        modules.source_digest(name)  # so that a later edit is known for one
    own, libraries = modules.own_imports(set(filter(modules.is_own, digester.reached)))
    own |= {f"sigbandit.running.{name}" for name in PLAYING_CODE}
    is_built_in = is_built_in and all(map(modules.is_own, digester.reached))
    return Identity(
        key,
        values,
        {name: modules.source_digest(name) for name in sorted(own)},
        frozenset({"numpy", "gymnasium", *libraries}),
        is_built_in,
        frozenset(() if is_built_in else (str(path.absolute()) for path in named_files(digester.texts))),
        doubt,
    )


@dataclass
class Witness:
    """What one process has seen of one run."""

    _values: dict[str, str | None] = field(default_factory=dict)
    _inputs: dict[str, Inputs] = field(default_factory=dict)
    _loaded: tuple[int, Record] | None = None
    _unloaded_versions: dict[str, dict[str, str]] = field(default_factory=dict)

    def difference(self, identity: Identity) -> str | None:
        """How this process's copy of the code differs from the run's, before any trial could change it."""
        if any(modules.source_digest(name) != expected for name, expected in identity.sources.items()):
            raise RuntimeError("this worker has another version of sigbandit than the run; install the same one")
        for name, expected in identity.values.items():
            if name not in self._values:
                self._values[name] = _values_of(name)
            if self._values[name] != expected:
                return f"the module {name} holds other code or values there"
        return None

    def record(self, identity: Identity, inputs: Inputs | None) -> Record:
        """All that a trial used. `inputs` is what it was seen to read, unless it is built in."""
        record = {
            "sigbandit": __version__,
            "python": platform.python_version(),
            "libraries": {top: self._versions(top) for top in sorted(identity.libraries)},
            "sources": identity.sources,
            "values": identity.values,
            "doubt": identity.doubt,
        }
        if inputs is None:
            return record
        # An earlier trial may have left what it read in a module that this one shares.
        holders = [identity.key, *(name for name in identity.values if not modules.is_own(name))]
        for holder in holders:
            inputs.include(self._inputs.get(holder, Inputs()))
        self._inputs |= dict.fromkeys(holders, inputs)
        unseen = {path: path_digest(path) for path in identity.named_files - inputs.written}
        loaded = self._loaded_code()
        return (
            record
            | {
                "libraries": record["libraries"] | loaded["libraries"],  # type: ignore[operator]
                "sources": identity.sources | loaded["sources"],
                "places": loaded["places"],
                "files": dict(sorted(inputs.files.items())),
                "named_files": {path: found for path, found in sorted(unseen.items()) if found},
                "absent_files": sorted(digest(path)[:8] for path, found in unseen.items() if not found),
                "folder": str(Path.cwd()) if inputs.files else None,
                "variables": inputs.variables,
                "doubt": identity.doubt or inputs.doubt,
            }
        )

    def _versions(self, top: str) -> dict[str, str]:
        """A library that is not loaded has decided nothing, so its metadata, slow to read, is read once a run."""
        if top in sys.modules:
            return modules.library_versions(top)
        if top not in self._unloaded_versions:
            self._unloaded_versions[top] = modules.library_versions(top)
        return self._unloaded_versions[top]

    def _loaded_code(self) -> Record:
        """Every library and every module of the user's in the process: a plug-in may have used any of them."""
        if self._loaded is None or self._loaded[0] != len(sys.modules):
            libraries: dict[str, dict[str, str]] = {}
            places = {}
            for name in list(sys.modules):
                file, top = modules.loaded_file(name), name.partition(".")[0]
                if not file or modules.is_own(name) or name.startswith(BY_VALUE):
                    continue
                is_users = modules.is_users_file(file)
                if is_users or modules.INSTALLED.search(file):
                    if top not in libraries:
                        libraries[top] = modules.library_versions(top)
                    if is_users or not libraries[top]:
                        places[name] = file
            sources = {name: modules.source_digest(name) for name in places}
            known = {top: versions for top, versions in libraries.items() if versions}
            self._loaded = len(sys.modules), {"libraries": known, "sources": sources, "places": places}
        return self._loaded[1]


def changes(record: Record, identity: Identity) -> Iterator[str]:
    """Why a stored trial cannot stand for one that would be played now."""
    if not record or record["doubt"]:
        yield f"sigbandit cannot vouch for it: {record.get('doubt', 'it has no record of what it used')}"
        return
    if record["python"] != platform.python_version():
        yield f"Python was {record['python']}"
    for top, versions in record["libraries"].items():
        if modules.library_versions(top) != versions:
            yield f"{top} was {', '.join(versions.values()) or 'not installed'}"
    yield from edited_sources(record)
    for name in sorted(record["values"].keys() | identity.values.keys()):
        if record["values"].get(name) != identity.values.get(name):
            yield f"the module {name} holds other code or values"
    if record.get("folder") not in (None, str(Path.cwd())):
        yield f"it read files, and ran in {record['folder']}"
    for path, stored in (record.get("files", {}) | record.get("named_files", {})).items():
        if path_digest(path) != stored:
            yield f"{path} changed"
    for path in identity.named_files:
        if digest(path)[:8] in record.get("absent_files", ()) and path_digest(path):
            yield f"{path} is new"
    for name, stored in record.get("variables", {}).items():
        if variable_digest(name) != stored:
            yield f"the environment variable {name} changed"


def edited_sources(record: Record) -> Iterator[str]:
    """The modules of a record whose source is another in this process."""
    for name, stored in record.get("sources", {}).items():
        if modules.source_digest(name, record.get("places", {}).get(name)) != stored:
            yield f"the source of {name} changed"


def versions_in(record: Record) -> dict[str, str]:
    """Python's, sigbandit's and each library's."""
    libraries = {name: v for versions in record.get("libraries", {}).values() for name, v in versions.items()}
    return {name: record[name] for name in ("python", "sigbandit") if name in record} | libraries


def _values_of(name: str) -> str | None:
    try:
        import_module(name)
        digester = Digester()
        found = digester.of_module(name)
    except (ImportError, CannotVouchError):
        return None
    for memoised in digester.caches:
        memoised.cache_clear()
    return found
