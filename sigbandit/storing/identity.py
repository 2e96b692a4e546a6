"""What must be unchanged for a stored trial to be reused. docs/results.md states the rule."""

import platform
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sigbandit
from sigbandit.storing.digests import digest

OWN_PACKAGES = ("sigbandit", "sigbandit_envs", "sigbandit_agents")
OWN_CODE = "sigbandit's code"
# The libraries that read data for sigbandit's environments, or compute for its agents.
LIBRARIES = (
    "esig", "gymnasium", "llvmlite", "mne", "numba", "numpy", "pandas", "pyarrow", "python-calamine", "scipy",
    "stable-baselines3", "torch", "wfdb",
)  # fmt: skip

Record = dict[str, Any]  # stored with a trial: the `versions` and the `code` that played it


@dataclass(frozen=True)
class Identity:
    """An agent, an environment, or both.

    Attributes:
        key: a digest of its name and settings.
        code: a digest of each source that defines it, under a name for messages.
        is_built_in: whether it involves no code of the user's.
    """

    key: str
    code: dict[str, str | None]
    is_built_in: bool

    @classmethod
    def of_built_in(cls, name_and_settings: Any) -> "Identity":
        """The identity of one of sigbandit's own agents or environments."""
        return cls(digest(name_and_settings), {OWN_CODE: OWN_CODE_DIGEST}, is_built_in=True)

    def __or__(self, other: "Identity") -> "Identity":
        return Identity(digest([self.key, other.key]), self.code | other.code, self.is_built_in and other.is_built_in)

    def record(self) -> Record:
        """The versions and code digests to store with a trial that this process plays."""
        return {"versions": _versions(), "code": self.code}

    def change_since(self, record: Record) -> str | None:
        """Why the trial that was stored with `record` cannot be reused, if it cannot."""
        for source, found in self.code.items():
            if record.get("code", {}).get(source, "") != found:
                return f"{source} changed"
        now = _versions()
        for name, version in versions_in(record).items() if self.is_built_in else ():
            if now.get(name) != version:
                return f"{name} was {version}"
        return None


def versions_in(record: Record) -> dict[str, str]:
    """Python's, sigbandit's and each library's."""
    if "versions" in record:
        return record["versions"]
    libraries = {name: v for versions in record.get("libraries", {}).values() for name, v in versions.items()}
    return {name: record[name] for name in ("python", "sigbandit") if name in record} | libraries  # format version 2


def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), "sigbandit": sigbandit.__version__, **_library_versions()}


@cache
def _library_versions() -> dict[str, str]:
    versions = {}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _own_code_digest() -> str:
    folders = [Path(str(spec.origin)).parent for spec in map(find_spec, OWN_PACKAGES) if spec]
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"), key=Path.as_posix)]
    return digest(b"\0".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


OWN_CODE_DIGEST = _own_code_digest()  # taken on import, since a later edit does not change the code that runs
