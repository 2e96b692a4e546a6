"""Turns what the user calls an agent into something that builds one."""

import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym

from sigbandit import fingerprints
from sigbandit.settings import parse_pairs, split_commas, unknown
from sigbandit_agents import AGENTS, Agent

ENTRY_POINTS = "sigbandit.agents"
DEFAULT_AGENTS = ("adasigucb", "dissigucb", "dislinucb", "kernelucb", "random", "ucb1", "win-stay")
WITH_SETTINGS = re.compile(r"(?P<target>.+?)(?::(?P<settings>\s*\w+\s*=.*))?", re.DOTALL)
FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[\w.]+))?")

AgentLike = str | Callable[..., Any]
Grid = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class InFile:
    """A class or factory in a Python file. It carries the source, so workers need no copy of the file."""

    path: str
    source: bytes
    name: str | None

    def load(self) -> Callable[..., Any]:
        module = _run_file(self.path, self.source)
        if self.name:
            return _attribute(module, self.name, self.path)
        own = [v for v in vars(module).values() if isinstance(v, type) and v.__module__ == module.__name__]
        agents = [cls for cls in own if hasattr(cls, "act") and hasattr(cls, "update")]
        if len(agents) != 1:
            raise ValueError(f"{self.path} defines {len(agents)} classes with act and update; name one: FILE.py:Class")
        return agents[0]


@dataclass(frozen=True)
class AgentSpec:
    label: str
    source: Callable[..., Any] | InFile
    settings: dict[str, Any] = field(default_factory=dict)
    grid: Grid = field(default_factory=dict)

    @property
    def factory(self) -> Callable[..., Any]:
        return self.source.load() if isinstance(self.source, InFile) else self.source

    @property
    def is_built_in(self) -> bool:
        return any(self.source is cls for cls in AGENTS.values())

    def build(self, env: gym.Env, seed: int, tuned: Mapping[str, Any] | None = None) -> Any:
        """A fresh agent. It gets copies of the spaces and of `action_features`, and nothing else of `env`."""
        factory, spaces = self.factory, deepcopy((env.observation_space, env.action_space))
        for space in spaces:
            space.seed(seed)  # for agents that call `sample`
        offered = {"seed": seed, "action_features": deepcopy(getattr(env.unwrapped, "action_features", None))}
        accepted = _keywords(factory)
        taken = {name: v for name, v in offered.items() if accepted is None or name in accepted}
        if isinstance(factory, partial):
            taken = {name: v for name, v in taken.items() if name not in factory.keywords}
        agent = factory(*spaces, **{**taken, **self.settings, **(tuned or {})})
        if not (hasattr(agent, "act") and hasattr(agent, "update")):
            raise TypeError(f"{self.label} made a {type(agent).__name__}, which lacks the methods act and update")
        return agent

    def fingerprint(self) -> Any:
        code = self.factory.__name__ if self.is_built_in else fingerprints.plugin_code(self.factory)
        libraries = ("stable-baselines3", "torch") if code.startswith("SB3") else ()
        return [
            code,
            fingerprints.plain(self.settings),
            [fingerprints.package_version(name) for name in libraries],
        ]


def resolve_agents(
    agents: Sequence[AgentLike] | Mapping[str, AgentLike] | AgentLike | None,
    grids: Mapping[str, Grid] | None = None,
) -> list[AgentSpec]:
    if agents is None:
        agents = DEFAULT_AGENTS
    if isinstance(agents, Mapping):
        specs = [replace(_resolve(agent), label=str(label)) for label, agent in agents.items()]
    else:
        specs = []
        for agent in [agents] if isinstance(agents, str) or callable(agents) else agents:
            spec = _resolve(agent)
            if callable(agent) and any(other.label == spec.label for other in specs):  # two lambdas, say
                spec = replace(spec, label=f"{spec.label} {len(specs) + 1}")
            specs.append(spec)
    labels = [spec.label for spec in specs]
    if not specs:
        raise ValueError("there is no agent to compare")
    if repeated := next((label for label in labels if labels.count(label) > 1), None):
        raise ValueError(f"two agents are named {repeated!r}; to name them, pass a dict from name to agent")
    for label in grids or {}:
        if label not in labels:
            raise unknown("a grid is given for the absent agent", label, labels)
    return [_with_grid(spec, (grids or {}).get(spec.label)) for spec in specs]


def installed_plugins() -> dict[str, metadata.EntryPoint]:
    return {entry.name: entry for entry in metadata.entry_points(group=ENTRY_POINTS)}


def _resolve(agent: AgentLike) -> AgentSpec:
    if callable(agent):
        return AgentSpec(getattr(getattr(agent, "func", agent), "__name__", type(agent).__name__), agent)
    if not isinstance(agent, str) or not (match := WITH_SETTINGS.fullmatch(agent)):
        raise ValueError(f"an agent is a name, a class or a factory, not {agent!r}: each trial needs a fresh one")
    return AgentSpec(agent, _find(match["target"].strip()), parse_pairs(split_commas(match["settings"] or "")))


def _find(target: str) -> Callable[..., Any] | InFile:
    if target in AGENTS:
        return AGENTS[target]
    if match := FILE.fullmatch(target):
        path = Path(match["path"]).expanduser().resolve()
        if not path.is_file():
            raise ValueError(f"the agent's file {match['path']} does not exist")
        return InFile(str(path), path.read_bytes(), match["name"])
    module, colon, name = target.partition(":")
    if module in AGENTS:
        raise ValueError(f"settings are written {module}:KEY=VALUE,KEY=VALUE, not {target!r}")
    if colon:
        _allow_imports_from(Path.cwd())
        return _attribute(_imported(partial(importlib.import_module, module), module), name, module)
    plugins = installed_plugins()
    if target not in plugins:
        raise unknown("unknown agent", target, [*AGENTS, *plugins, "module:Class", "file.py:Class"])
    return _imported(plugins[target].load, target)


def _with_grid(spec: AgentSpec, override: Grid | None) -> AgentSpec:
    """What the user fixed in the agent's settings is not tuned."""
    factory = spec.factory
    fixed = {*spec.settings, *getattr(factory, "keywords", ())}
    declared = getattr(factory, "grid", None) or getattr(getattr(factory, "func", None), "grid", {})
    grid = {name: v for name, v in declared.items() if name not in fixed} if override is None else dict(override)
    accepted = _keywords(factory)
    for name in [*spec.settings, *grid]:
        if accepted is not None and name not in accepted:
            raise unknown(f"{spec.label} has no argument", name, accepted)
    for name, values in grid.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise ValueError(f"the grid of {spec.label} needs a list of values for {name}, not {values!r}")
    return replace(spec, grid={name: list(values) for name, values in grid.items()})


def _keywords(factory: Callable[..., Any]) -> list[str] | None:
    """The keyword arguments that `factory` takes after the two spaces; None if it takes any."""
    if isinstance(factory, type) and issubclass(factory, Agent):
        return factory.parameters()
    parameters = list(inspect.signature(factory).parameters.values())
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [p.name for i, p in enumerate(parameters) if i >= 2 or p.kind is p.KEYWORD_ONLY]


@lru_cache(maxsize=32)
def _run_file(path: str, source: bytes) -> ModuleType:
    module = ModuleType(f"sigbandit_plugin_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    _allow_imports_from(Path(path).parent)
    _imported(lambda: exec(compile(source, path, "exec"), vars(module)), path)
    return module


def _allow_imports_from(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _imported(load: Callable[[], Any], name: str) -> Any:
    try:
        return load()
    except Exception as error:
        raise ValueError(f"cannot import the agent from {name}: {type(error).__name__}: {error}") from error


def _attribute(owner: Any, name: str, where: str) -> Callable[..., Any]:
    for part in name.split("."):
        owner = getattr(owner, part, None)
    if not callable(owner):
        raise ValueError(f"{where} has no class or function {name!r}")
    return owner
