"""Resolves an agent's name, file or class to a factory."""

import importlib
import inspect
import re
import sys
import uuid
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym

from sigbandit.running import user_code
from sigbandit.running.own_loop import OwnLoop, learn_with
from sigbandit.running.policy import Policy, is_stable_baselines
from sigbandit.running.rules import RULES, NamedRule
from sigbandit.running.trained import Saved
from sigbandit.settings import name_of, parse_pairs, split_commas, unknown
from sigbandit.storing.digests import digest, is_data, plain
from sigbandit.storing.identity import Identity
from sigbandit_agents import AGENTS
from sigbandit_envs.data.cache import existing_file

ENTRY_POINTS = "sigbandit.agents"
FILE_AGENT_PREFIX = "sigbandit_plugin_"
DEFAULT_AGENTS = (
    "pathucb", "rocketucb", "adasigucb", "dissigucb", "dislinucb", "kernelucb",
    "random", "ucb1", "win-stay", "sample-greedy",
)  # fmt: skip
SERIES_AGENTS = ("forecastucb", *RULES)  # further defaults where an environment has rules
WITH_SETTINGS = re.compile(r"(?P<target>.+?)(?::(?P<settings>\s*\w+\s*=.*))?", re.DOTALL)
FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[\w.]+))?")
OWN_LOOP = "A library with its own training loop enters as sigbandit.OwnLoop(train)"

Factory = Callable[..., Any] | OwnLoop
AgentLike = str | Path | Factory
Grid = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class InFile:
    """A class or factory in a Python file. It carries the source, so workers need no copy of the file."""

    path: str
    source: bytes
    name: str | None
    reading: str = field(default_factory=lambda: uuid.uuid4().hex)  # each run executes the file anew

    def load(self) -> Factory:
        """The class or factory. A process executes the file once."""
        module = _run_file(self)
        if self.name:
            return _attribute(module, self.name, self.path)
        own = [v for v in vars(module).values() if isinstance(v, type) and v.__module__ == module.__name__]
        agents = [cls for cls in own if hasattr(cls, "act") and hasattr(cls, "update")]
        if len(agents) != 1:
            raise ValueError(f"{self.path} defines {len(agents)} classes with act and update; name one: FILE.py:Class")
        return agents[0]


@dataclass(frozen=True)
class AgentSpec:
    """An agent under its label in the tables, with the settings that the user fixed and the grid to tune."""

    label: str
    source: Factory | InFile
    settings: dict[str, Any] = field(default_factory=dict)
    grid: Grid = field(default_factory=dict)

    @property
    def factory(self) -> Any:
        factory: Any = self.source.load() if isinstance(self.source, InFile) else self.source
        return OwnLoop(partial(learn_with, factory)) if is_stable_baselines(factory) else factory

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.source, Saved | NamedRule) or any(self.source is cls for cls in AGENTS.values())

    @property
    def module(self) -> str:
        """The name of the module that defines the agent. Empty for a file, which is sent with each trial."""
        return "" if isinstance(self.source, InFile) else user_code.defining_module(_defined(self.source))

    def build(self, env: gym.Env, seed: int, tuned: Mapping[str, Any] | None = None) -> Any:
        """A fresh agent. Unless it is a rule, it gets copies of the spaces and of `action_features`, and no more."""
        if isinstance(self.source, NamedRule):
            return self.source(env)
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
            raise TypeError(
                f"{self.label} made a {type(agent).__name__}, which lacks the methods act and update. {OWN_LOOP}"
            )
        return agent

    def identity(self, budget: int | None) -> Identity:
        """The agent's identity, with its grid if tuning tries `budget` points of it."""
        settings = [self.settings, [budget, list(self.grid.items())] if budget and self.grid else None]
        if self.is_built_in and is_data(settings):
            name = digest(self.source.content) if isinstance(self.source, Saved) else name_of(self.source)
            return Identity.of_built_in([name, plain(settings)])
        if isinstance(self.source, InFile):
            source: str | None = digest(self.source.source)
            defined = _defined(self.source.load())
        else:
            defined, source = _defined(self.source), user_code.source_digest(self.module)
        given = [getattr(defined, name, None) for name in ("args", "keywords") if isinstance(defined, partial)]
        key = digest([self.label, name_of(defined), plain([settings, given])])
        return Identity(key, {"the agent's source file": source}, is_built_in=False)


def resolve_agents(
    agents: Sequence[AgentLike] | Mapping[str, AgentLike] | AgentLike | None,
    grids: Mapping[str, Grid] | None = None,
) -> list[AgentSpec]:
    """The agents as `compare` takes them, each under a label of its own."""
    if agents is None:
        agents = DEFAULT_AGENTS
    if isinstance(agents, Mapping):
        specs = [replace(_resolve(agent), label=str(label)) for label, agent in agents.items()]
    else:
        specs = []
        is_one = isinstance(agents, str) or not isinstance(agents, Iterable)
        listed: Any = [agents] if is_one else agents
        for agent in listed:
            spec = _resolve(agent)
            if not isinstance(agent, str) and any(other.label == spec.label for other in specs):  # two lambdas, say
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
    """The agents that installed packages offer, by name."""
    return {entry.name: entry for entry in metadata.entry_points(group=ENTRY_POINTS)}


def _defined(source: Any) -> Any:
    """The user's own class, function or model behind an agent."""
    return source.train if isinstance(source, OwnLoop) else source.policy if isinstance(source, Policy) else source


def _resolve(agent: AgentLike) -> AgentSpec:
    if isinstance(agent, Path) or (isinstance(agent, str) and _is_saved(agent)):
        file = existing_file(agent, "saved agent")
        return AgentSpec(str(agent), Saved(file.name, file.read_bytes()))
    if callable(agent) or isinstance(agent, OwnLoop):
        return AgentSpec(name_of(agent.train if isinstance(agent, OwnLoop) else agent), agent)
    if not isinstance(agent, str) or not (match := WITH_SETTINGS.fullmatch(agent)):
        raise ValueError(
            f"an agent is a name, a class, a factory or a saved file, not {agent!r}: each trial needs a fresh one. "
            "A trained model enters as sigbandit.Policy(model)"
        )
    return AgentSpec(agent, _find(match["target"].strip()), parse_pairs(split_commas(match["settings"] or "")))


def _is_saved(target: str) -> bool:
    """Settings can end in a file's name too. A saved agent under another suffix is known by its first bytes."""
    if Path(target[:255]).is_file() and target not in AGENTS:
        return zipfile.is_zipfile(target) or target.lower().endswith(".npz")
    return target.lower().endswith(".npz") and "=" not in target


def _find(target: str) -> Factory | InFile:
    if target in AGENTS:
        return AGENTS[target]
    if target in RULES:
        return NamedRule(target)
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
        raise unknown("unknown agent", target, [*AGENTS, *RULES, *plugins, "module:Class", "file.py:Class"])
    return _imported(plugins[target].load, target)


def _with_grid(spec: AgentSpec, override: Grid | None) -> AgentSpec:
    """What the user fixed in the agent's settings is not tuned."""
    factory = spec.factory
    if override and isinstance(factory, OwnLoop):
        raise ValueError(f"{spec.label} runs its own loop, and cannot be tuned")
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


def _keywords(factory: Factory) -> list[str] | None:
    """The keyword arguments that `factory` takes after the two spaces, or `env` and `seed`; None if it takes any."""
    parameters = list(inspect.signature(factory.train if isinstance(factory, OwnLoop) else factory).parameters.values())
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [p.name for i, p in enumerate(parameters) if i >= 2 or p.kind is p.KEYWORD_ONLY]


@lru_cache(maxsize=32)
def _run_file(file: InFile) -> ModuleType:
    module = ModuleType(FILE_AGENT_PREFIX + digest(file.path.encode(errors="replace") + file.source)[:16])
    module.__file__ = file.path
    _allow_imports_from(Path(file.path).parent)
    sys.modules[module.__name__] = module
    _imported(lambda: exec(compile(file.source, file.path, "exec"), vars(module)), file.path)
    return module


def _allow_imports_from(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _imported(load: Callable[[], Any], name: str) -> Any:
    try:
        return load()
    except Exception as error:
        raise ValueError(f"cannot import the agent from {name}: {type(error).__name__}: {error}") from error


def _attribute(owner: Any, name: str, where: str) -> Factory:
    for part in name.split("."):
        owner = getattr(owner, part, None)
    if not (callable(owner) or isinstance(owner, OwnLoop)):
        raise ValueError(f"{where} has no class or function {name!r}")
    return owner
