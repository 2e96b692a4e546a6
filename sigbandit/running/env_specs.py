"""An environment and its arguments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from sigbandit.description import TaskDescription
from sigbandit.running import user_code
from sigbandit.running.named_wrappers import NamedWrapper
from sigbandit.settings import first_repeated, name_of, unknown
from sigbandit.storing.digests import digest, is_data, plain
from sigbandit.storing.identity import Identity, built_in_task_key, without_locations
from sigbandit_envs import ENVIRONMENTS
from sigbandit_envs.arguments import signature_of
from sigbandit_envs.conditions import with_masks_in_info

EnvLike = str | Callable[..., gym.Env]
Envs = EnvLike | Sequence[EnvLike] | Mapping[str, EnvLike]


@dataclass(frozen=True)
class Night:
    """One night of a sweep: the environment's arguments that choose the night, and its labels in the results."""

    arguments: dict[str, Any]
    subject: Any = None
    night: Any = None
    recording: str | None = None
    fold: int | None = None
    training: dict[str, Any] | None = None  # the arguments that choose the other folds' nights, for the train split


@dataclass(frozen=True)
class Task:
    """An environment under its name in the tables. It carries its registration or its factory to the workers."""

    name: str
    source: EnvSpec | Callable[..., gym.Env]
    arguments: dict[str, Any]
    night: Night | None = None
    wrappers: tuple[NamedWrapper, ...] = ()

    @property
    def id(self) -> str:
        return self.source.id if isinstance(self.source, EnvSpec) else self.name

    @property
    def creator(self) -> Any:
        entry_point = self.source.entry_point if isinstance(self.source, EnvSpec) else self.source
        return load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point

    @property
    def module(self) -> str:
        """The name of the module that defines the environment."""
        return user_code.defining_module(self.creator)

    @property
    def can_be_shared(self) -> bool:
        """Whether one environment can serve several agents: a reset clears it, and no action changes an episode."""
        return self.is_built_in and not self.wrappers and not self.creator.windows_depend_on_actions

    @property
    def is_built_in(self) -> bool:
        """Whether the task involves no code of the user's. Then its arguments and its named wrappers describe it."""
        spec = self.source
        return (
            isinstance(spec, EnvSpec)
            and str(spec.entry_point).startswith("sigbandit_envs.")
            and not spec.additional_wrappers
            and not any(wrapper.file for wrapper in self.wrappers)
        )

    def make(self, **overrides: Any) -> gym.Env:
        """A new environment."""
        env = with_masks_in_info(self._without_named_wrappers(overrides))
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env

    def _without_named_wrappers(self, overrides: dict[str, Any]) -> gym.Env:
        arguments = self.arguments
        if self.night and self.night.training and overrides.get("split") == "train":
            arguments = arguments | self.night.training
        elif self.night:
            arguments = arguments | self.night.arguments
        arguments = arguments | overrides
        if isinstance(self.source, EnvSpec):
            return gym.make(self.source, disable_env_checker=True, **arguments)
        try:
            signature_of(self.source).bind(**arguments)
        except TypeError as error:
            raise ValueError(
                f"the factory {self.name} must take env_kwargs, and split= for tuning ({error}); give it **kwargs"
            ) from None
        env = self.source(**arguments)
        if not isinstance(env, gym.Env):
            raise ValueError(f"the factory {self.name} made a {type(env).__name__}, not a Gymnasium environment")
        return env

    def identity(self, env: gym.Env, description: TaskDescription, conditions: Any) -> Identity:
        """The identity of `env`, which this task made, without its night and its data's checksums."""
        has_checksums = bool(description.data_checksums)
        arguments = without_locations(self.arguments) if has_checksums else self.arguments
        named = [wrapper.key for wrapper in self.wrappers]
        if self.is_built_in and self.id in ENVIRONMENTS and is_data(arguments):
            return Identity.of_built_in(built_in_task_key(self.id, plain(self.arguments), has_checksums, named))
        source = self.source
        settings: list[Any]
        if isinstance(source, EnvSpec):
            wrappers = [[wrapper.entry_point, wrapper.kwargs] for wrapper in source.additional_wrappers]
            settings = [source.id, source.entry_point, source.kwargs, source.max_episode_steps, wrappers, arguments]
        else:
            bound = [source.args, source.keywords] if isinstance(source, partial) else []
            settings = [self.name, name_of(source), bound, arguments]
        key = digest([*map(plain, settings), named, conditions])
        if self.is_built_in and is_data(settings):
            return Identity.of_built_in(key)
        modules = dict.fromkeys([self.module, user_code.defining_module(env.unwrapped)])
        code = digest([user_code.source_digest(name) for name in modules])
        return Identity(digest([self.name, key]), {"the environment's source file": code}, is_built_in=False)


def resolve_tasks(envs: Envs, arguments: dict[str, Any]) -> list[Task]:
    """The environments as `compare` takes them, each under a name of its own."""
    if isinstance(envs, gym.Env):
        envs = [envs]  # type: ignore[list-item]
    if isinstance(envs, Mapping):
        tasks = [replace(resolve_task(env, arguments), name=str(name)) for name, env in envs.items()]
    else:
        listed = [envs] if isinstance(envs, str) or callable(envs) else envs
        tasks = [resolve_task(env, arguments) for env in dict.fromkeys(listed)]
    names = [task.name for task in tasks]
    if not tasks:
        raise ValueError("there is no environment to play")
    if repeated := first_repeated(names):
        raise ValueError(f"two environments are named {repeated!r}; to name them, pass a dict")
    return tasks


def resolve_task(env: EnvLike, arguments: dict[str, Any]) -> Task:
    """The task of an environment's id or factory."""
    if callable(env):
        return Task(name_of(env), env, arguments)
    if not isinstance(env, str):
        raise ValueError(f"an environment is an id or a factory, not {env!r}: each trial needs a fresh one")
    module, _, name = env.rpartition(":")
    if module:
        __import__(module)
    if name not in gym.registry:
        raise unknown("unknown environment", name, ENVIRONMENTS)
    task = Task(name, gym.registry[name], arguments)
    if name in ENVIRONMENTS:
        known = signature_of(task.creator).parameters
        for argument in arguments:
            if argument not in known:
                raise unknown(f"{name} has no argument", argument, known)
    return task
