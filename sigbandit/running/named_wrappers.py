"""Wrappers by name, as `compare`, --wrapper and suite files take them: "ChangePoint:at=0.5", or "FILE.py:Class"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from sigbandit.running.user_code import AgentFile
from sigbandit.settings import parse_pairs, split_commas, unknown
from sigbandit.storing.digests import digest
from sigbandit_agents import SignatureObservation
from sigbandit_envs.arguments import signature_of
from sigbandit_envs.conditions import with_masks_in_info
from sigbandit_envs.wrappers import (
    AvailableActions,
    CausalNormalize,
    ChangePoint,
    DelayedReward,
    Drift,
    IrregularSampling,
    Outage,
    WindowMean,
)

WRAPPERS: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        ChangePoint,
        AvailableActions,
        DelayedReward,
        CausalNormalize,
        WindowMean,
        SignatureObservation,
        IrregularSampling,
        Drift,
        Outage,
    )
}
IN_FILE = re.compile(r"(?P<path>.+?\.py)(?::(?P<name>[\w.]+)(?::(?P<settings>.*))?)?", re.DOTALL)


@dataclass(frozen=True)
class NamedWrapper:
    """A wrapper and its arguments. A built-in wrapper's include the defaults, so two spellings are the same task."""

    name: str
    arguments: dict[str, Any]
    file: AgentFile | None = None  # of a wrapper of the user's

    def __call__(self, env: gym.Env) -> gym.Env:
        wrap = self.file.load() if self.file else WRAPPERS[self.name]
        try:
            wrapped = wrap(env, **self.arguments)
        except ValueError as error:
            raise ValueError(f"the wrapper {self.name}: {error}") from None
        if not isinstance(wrapped, gym.Env):
            raise ValueError(f"the wrapper {self.name} made a {type(wrapped).__name__}, not a Gymnasium environment")
        return with_masks_in_info(wrapped) if self.file else wrapped

    def __str__(self) -> str:
        pairs = [
            f"{name}={value:.15g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.arguments.items()
        ]
        return f"{self.name}:{','.join(pairs)}" if pairs else self.name

    @property
    def key(self) -> str:
        """The wrapper's identity. An edit of a user's file makes another task, whose scores join no earlier ones."""
        return f"{self} {digest(self.file.source)}" if self.file else str(self)


def named_wrappers(texts: Iterable[str] | str, folder: Path = Path()) -> tuple[NamedWrapper, ...]:
    """The wrappers that `texts` name, of which the first is the innermost. Files are found from `folder`."""
    if isinstance(texts, str):
        texts = [texts]
    return tuple(_parsed(text, folder) for text in texts)


def _parsed(text: str, folder: Path) -> NamedWrapper:
    if not isinstance(text, str):
        raise ValueError(f"a wrapper is text such as 'ChangePoint:at=0.5' or 'FILE.py:Class', not {text!r}")
    name, _, settings = (part.strip() for part in text.partition(":"))
    if name in WRAPPERS:
        return _built_in(name, parse_pairs(split_commas(settings)))
    if match := IN_FILE.fullmatch(text.strip()):
        path = folder / Path(match["path"]).expanduser()
        return _in_file(path, match["name"], parse_pairs(split_commas(match["settings"] or "")))
    raise unknown("unknown wrapper", name, [*WRAPPERS, "FILE.py:Class"])


def _built_in(name: str, given: dict[str, Any]) -> NamedWrapper:
    _env, *parameters = signature_of(WRAPPERS[name]).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in parameters}
    for argument in given:
        if argument not in defaults:
            raise unknown(f"the wrapper {name} has no argument", argument, defaults)
    arguments = defaults | given
    # Arguments that were added after a release are keyword-only. At their defaults, stored results keep their key.
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and arguments[parameter.name] == parameter.default:
            del arguments[parameter.name]
    return NamedWrapper(name, arguments)


def _in_file(path: Path, name: str | None, given: dict[str, Any]) -> NamedWrapper:
    if not path.is_file():
        raise ValueError(f"the wrapper's file {path} does not exist")
    if not name:
        raise ValueError(f"name the wrapper in {path}, as in {path.name}:Class")
    file = AgentFile(str(path.resolve()), path.read_bytes(), name)
    try:
        signature_of(file.load()).bind("the environment", **given)
    except TypeError as error:
        raise ValueError(f"the wrapper {name} must take an environment and the settings given: {error}") from None
    return NamedWrapper(f"{path.name}:{name}", dict(sorted(given.items())), file)
