"""Digests of settings, data and code. A trial is reused only if all of them are unchanged."""

import functools
import hashlib
import inspect
import json
import os
import re
import sys
import sysconfig
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

OWN_PACKAGES = ("sigbandit", "sigbandit_envs", "sigbandit_agents")
LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
IMPORTED_FROM = re.compile(r"^from ([\w.]+) import", re.MULTILINE)
SCALARS = (bool, int, float, str, type(None))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def plain(value: Any) -> Any:
    """`value` as JSON. An array, a DataFrame or any other object becomes its type and a digest."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, SCALARS):
        return value
    if isinstance(value, os.PathLike | range):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [plain(item) for item in value]
        return items if len(json.dumps(items)) < 2000 else f"list of {len(items)}, {digest(items)}"
    if isinstance(value, pd.DataFrame):
        content = repr(list(value.columns)).encode() + pd.util.hash_pandas_object(value).to_numpy().tobytes()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    else:
        content = cloudpickle.dumps(value)
    return f"{type(value).__name__}, {hashlib.sha256(content).hexdigest()[:32]}"


@functools.cache
def own_code() -> str:
    """A digest of the code that decides a trial's result: environments, agents, playing and tuning."""
    import sigbandit_agents
    import sigbandit_envs

    files = [file for package in (sigbandit_envs, sigbandit_agents) for file in Path(package.__path__[0]).rglob("*.py")]
    files += [Path(__file__).with_name(f"{name}.py") for name in ("agent_specs", "playing", "trials", "tuning")]
    return digest(sorted(hashlib.sha256(file.read_text("utf-8").encode()).hexdigest() for file in files))


def plugin_code(factory: Any) -> str:
    """A digest of a class or factory: its code, the values it holds, and the user's modules that it uses."""
    return digest(_Describer().describe(factory))


@functools.cache
def package_version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except (metadata.PackageNotFoundError, ValueError):
        return None


class _Describer:
    """Describes the loaded code as well as its files, since a file can change after its import."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}

    def describe(self, value: Any) -> Any:
        if isinstance(value, SCALARS):
            return value
        if id(value) in self._seen:
            return "seen"
        self._seen[id(value)] = value  # held, so that its id is not reused
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type | FunctionType):
            module = sys.modules.get(value.__module__)
            origin = [value.__qualname__, self.describe(module)]
            if _is_library(module) and "<locals>" not in value.__qualname__:
                return origin
            return [origin, self._class(value) if isinstance(value, type) else self._function(value, True)]
        if isinstance(value, functools.partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, MethodType):
            return self.describe([value.__func__, value.__self__])
        if isinstance(value, Mapping):
            return [[self.describe(key), self.describe(item)] for key, item in value.items()]
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(json.dumps(self.describe(item)) for item in value)
        if hasattr(value, "__dict__") and not _is_library(sys.modules.get(type(value).__module__)):
            return self.describe([type(value), vars(value)])
        try:
            return plain(value)
        except Exception:  # such as a lock or an open file, which hold no setting
            return type(value).__name__

    def _class(self, cls: type) -> Any:
        # With no file to vouch for it (a notebook), the globals that its methods read count as well.
        local = "<locals>" in cls.__qualname__
        in_file = _file_of(sys.modules.get(cls.__module__)) is not None
        members = []
        for name, member in vars(cls).items():
            member = getattr(member, "__func__", None) or getattr(member, "fget", member)
            if isinstance(member, FunctionType):
                members.append([name, self._function(member, not in_file)])
            elif not name.startswith(("__", "_abc")) and (local or not in_file or isinstance(member, SCALARS)):
                members.append([name, self.describe(member)])
        return [members, self.describe(cls.__bases__)]

    def _function(self, function: FunctionType, with_containers: bool) -> Any:
        cells = []
        for cell in function.__closure__ or ():
            try:
                cells.append(cell.cell_contents)
            except ValueError:  # not yet assigned
                cells.append(None)
        used = {name: function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__}
        if not with_containers:
            used = {name: v for name, v in used.items() if isinstance(v, (*SCALARS, type, FunctionType))}
        return [
            _code(function.__code__),
            self.describe([cells, function.__defaults__, function.__kwdefaults__, used]),
        ]

    def _module(self, module: ModuleType) -> Any:
        package, file = module.__name__.partition(".")[0], _file_of(module)
        if package in OWN_PACKAGES or (package in sys.stdlib_module_names and _is_library(module)):
            return package
        source = hashlib.sha256(file.read_bytes()).hexdigest() if file else None
        if _is_library(module):
            return [
                source,
                package_version(package),
                str(vars(sys.modules.get(package, module)).get("__version__")),
            ]
        if file is None:
            return None
        # Only what the file itself imports: a package gains attributes as its submodules load.
        text = file.read_text("utf-8", errors="replace")
        names = {v.__name__ if inspect.ismodule(v) else getattr(v, "__module__", None) for v in vars(module).values()}
        names |= set(IMPORTED_FROM.findall(text))
        imported = [name for name in names if isinstance(name, str) and name in sys.modules]
        return [
            source,
            [self.describe(sys.modules[n]) for n in sorted(imported) if n.rpartition(".")[2] in text],
        ]


def _file_of(module: ModuleType | None) -> Path | None:
    name = getattr(module, "__file__", None)
    return Path(name) if name and Path(name).is_file() else None


def _is_library(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    own = module.__name__.partition(".")[0] in (*OWN_PACKAGES, *sys.builtin_module_names)
    return own or bool(file and (file.startswith(LIBRARY_FOLDERS) or "site-packages" in file))


def _names(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)]
    return sorted({*code.co_names, *inner})


def _code(code: CodeType) -> Any:
    constants = [
        _code(c) if isinstance(c, CodeType) else sorted(map(repr, c)) if isinstance(c, frozenset) else repr(c)
        for c in code.co_consts
    ]
    return [code.co_code.hex(), code.co_names, constants]
