"""A digest of a value as it is in memory: of its data, and of the code that it would run.

Data is taken apart as pickle would. A library's class or function counts by its name. Any other that a module
holds counts by its name too, and that whole module is then digested. The rest, such as a lambda or a notebook's
class, counts by its code and by every value that the code names.
"""

import copyreg
import dis
import hashlib
import io
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from importlib.util import resolve_name
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from sigbandit.storing import modules
from sigbandit.storing.digests import content_of

ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
LOCKS = (type(threading.Lock()), type(threading.RLock()))
BOOKKEEPING = ("_abc_impl", "_is_protocol")


class CannotVouchError(Exception):
    """Something cannot be digested. The message says what."""


class Digester:
    """Digests values, and gathers what they lead to.

    Attributes:
        reached: the user's and sigbandit's modules.
        libraries: the modules of installed libraries.
        texts: every string and path, of which some may name files.
        caches: the user's memoised functions.
    """

    def __init__(self) -> None:
        self.reached: set[str] = set()
        self.libraries: set[str] = set()
        self.texts: set[str] = set()
        self.caches: list[Any] = []

    def of_value(self, value: Any, module: str | None = None) -> str:
        """`module` is the one whose contents `value` is, if any."""
        walk = _Walk(self, module)
        try:
            walk.add(value)
        except RecursionError:
            raise CannotVouchError("it holds a value that is nested too deeply to check") from None
        return walk.hash.hexdigest()[:32]

    def of_module(self, name: str) -> str:
        """Of all that a loaded module holds."""
        held = {key: v for key, v in vars(sys.modules[name]).items() if not _is_dunder(key)}
        if modules.is_own(name):  # a package gains an attribute with each submodule that loads
            held = {key: v for key, v in held.items() if getattr(v, "__name__", None) != f"{name}.{key}"}
        return self.of_value(held, name)

    def of_reached_modules(self) -> dict[str, str]:
        """Of the modules that the values so far lead to, and those that these lead to."""
        digests: dict[str, str] = {}
        while waiting := sorted(name for name in self.reached - digests.keys() if name in sys.modules):
            digests |= {name: self.of_module(name) for name in waiting}
        return digests


class _Walk:
    def __init__(self, found: Digester, module: str | None) -> None:
        self.found, self.module, self.hash = found, module, hashlib.sha256()
        self.in_own_module = modules.is_own(module or "")
        self._met: dict[int, tuple[int, Any]] = {}  # the object is held, so that its id is not used again

    def add(self, value: Any) -> None:
        kind = type(value)
        if kind in ATOMS or isinstance(value, PurePath):
            self._word(repr(value))
            if isinstance(value, str | PurePath) and not self.in_own_module:
                self.found.texts.add(str(value))
        elif kind is tuple:
            self._all("tuple", *value)
        elif kind in (set, frozenset):
            self._all("set", *sorted(self.found.of_value(item, self.module) for item in value))
        elif kind is CodeType:
            self._code(value)
        elif isinstance(value, ModuleType):
            self._word(value.__name__)
            self._reach(value.__name__)
        elif self._is_named(value):
            self._word(f"{value.__module__}:{value.__qualname__}")
            self._reach(value.__module__)
        elif id(value) in self._met:
            self._all("the same as", self._met[id(value)][0])
        else:
            self._met[id(value)] = len(self._met), value
            self._contents(value)

    def _contents(self, value: Any) -> None:
        if type(value) is list:
            self._all("list", *value)
        elif type(value) in (dict, MappingProxyType):
            self._all("dict", *value.items())
        elif isinstance(value, type):
            self._class(value)
        elif isinstance(value, staticmethod | classmethod):
            self._all(type(value).__name__, value.__func__)
        elif isinstance(value, property):
            self._all("property", value.fget, value.fset)
        elif isinstance(value, cached_property):
            self._all("property", value.func)
        elif (wrapped := self._wrapped(value)) is not None:
            self._all(type(value).__name__, wrapped)
            if hasattr(value, "cache_clear") and not self.in_own_module:
                self.found.caches.append(value)
        elif type(value) is FunctionType:
            self._function(value)
        elif (content := _content(value)) is not None:
            self._word(hashlib.sha256(content).hexdigest())
        elif self._holds_no_setting(value):
            self._word(type(value).__name__)
        else:
            self._pickled_parts(value)

    def _word(self, text: str) -> None:
        self.hash.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def _all(self, kind: str, *parts: Any) -> None:
        self._word(f"{kind} {len(parts)}")
        for part in parts:
            self.add(part)

    def _reach(self, name: str) -> None:
        if name == "__main__":
            raise CannotVouchError("it uses the module __main__ as a whole")
        is_runner = name.partition(".")[0] == "sigbandit"
        if (modules.is_own(name) and not is_runner) or modules.is_users(name):
            self.found.reached.add(name)
        elif not is_runner:
            self.found.libraries.add(name)

    def _is_named(self, value: Any) -> bool:
        """Whether its module and name say all about it, given that module's digest or version."""
        if not isinstance(value, type) and type(value) is not FunctionType:
            return False
        module = value.__module__
        if module in ("__main__", self.module) or module not in sys.modules:
            return False
        if isinstance(value, type) and module == "builtins":
            return True
        found: Any = sys.modules[module]
        for part in value.__qualname__.split("."):
            found = getattr(found, part, None)
        return found is value

    def _wrapped(self, value: Any) -> Any:
        """The function under a cache or a compiler, whose own state is no setting."""
        is_compiler = type(value).__module__.startswith("numba.") or (self.in_own_module and callable(value))
        return getattr(value, "__wrapped__", None) if is_compiler or hasattr(type(value), "cache_clear") else None

    def _holds_no_setting(self, value: Any) -> bool:
        if self.in_own_module:  # numba's types, say, whose state varies with the order of imports
            return not (modules.is_own(type(value).__module__) or isinstance(value, float))
        if isinstance(value, io.IOBase):
            return value in (sys.stdout, sys.stderr) or (not value.closed and not value.readable())
        return isinstance(value, LOCKS)

    def _class(self, cls: type) -> None:
        members = {
            name: member
            for name, member in vars(cls).items()
            if name not in BOOKKEEPING
            and (not _is_dunder(name) or isinstance(member, FunctionType | staticmethod | classmethod))
            and not (self.in_own_module and name == "metadata")  # Gymnasium's vector environments write to it
            and not name.startswith("__annotate")
        }
        self._all("class", cls.__qualname__, cls.__bases__, *sorted(members.items(), key=lambda item: item[0]))

    def _function(self, function: FunctionType) -> None:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                cells.append(cell.cell_contents)
        self._all("function", function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), *cells)
        if self.in_own_module:
            return
        scope = function.__globals__
        home = scope.get("__name__", "")
        instructions = list(_instructions(function.__code__))
        named = sorted({step.argval for step in instructions if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
        if "__file__" in named:
            self.add(scope.get("__file__"))
        if home == self.module or (home != "__main__" and home in sys.modules and not modules.is_users(home)):
            self._reach(home)
        elif {"globals", "eval", "exec"} & set(named):
            raise CannotVouchError(f"{function.__qualname__} looks its values up by name as it runs")
        else:
            self._all("globals", *((name, scope[name]) for name in named if name in scope and not _is_dunder(name)))
        if home in ("__main__", self.module) or modules.is_users(home) or home not in sys.modules:
            for name in _imported(instructions, scope.get("__package__")):
                if name in sys.modules:
                    self._reach(name)

    def _code(self, code: CodeType) -> None:
        arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames
        self._word(repr((arguments, code.co_code, code.co_names, code.co_exceptiontable)))
        self._all("constants", *code.co_consts)

    def _pickled_parts(self, value: Any) -> None:
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            parts: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            raise CannotVouchError(f"it holds a {type(value).__name__}, whose state cannot be read") from None
        if isinstance(parts, str):  # a global, by its name
            self._all("global", getattr(value, "__module__", None), parts)
        else:
            self._all("object", *(list(part) if isinstance(part, Iterator) else part for part in parts))


def named_files(texts: set[str]) -> list[Path]:
    """The strings that look like a file's name. Native code may read such a file unseen."""
    short = (text for text in texts if len(text) < 1000 and text.isprintable())
    return [Path(text) for text in short if (suffix := PurePath(text).suffix[1:]).isalnum() and suffix[0].isalpha()]


def _content(value: Any) -> bytes | None:
    try:
        return content_of(value)
    except TypeError:  # cells that pandas cannot hash
        return None


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imported(instructions: list[dis.Instruction], package: str | None) -> Iterator[str]:
    """The modules that import statements name. Each pushes its level and its members first."""
    for level, members, step in zip(instructions, instructions[1:], instructions[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):
                name = resolve_name("." * level.argval + step.argval, package)
                yield from (name, *(f"{name}.{member}" for member in members.argval or ()))
