"""An environment and its arguments, and the nights that a sweep plays."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from sigbandit import fingerprints
from sigbandit.settings import unknown
from sigbandit_envs import ENVIRONMENTS, DataError
from sigbandit_envs.data.sleep_files import NIGHTS

# These say where data is. What it is, its checksums say, so moving a file repeats no trial.
LOCATION_ARGUMENTS = {"path", "psg", "hypnogram", "table", "download", "mirror"}

Nights = str | Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Task:
    """It carries its registration, so a worker can make an environment that the user registered."""

    registration: EnvSpec
    arguments: dict[str, Any]

    @property
    def id(self) -> str:
        return self.registration.id

    @property
    def creator(self) -> Any:
        entry_point = self.registration.entry_point
        return load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point

    def make(self, **overrides: Any) -> gym.Env:
        return gym.make(self.registration, disable_env_checker=True, **{**self.arguments, **overrides})

    def fingerprint(self, env: gym.Env) -> str:
        checksums = data_checksums(env)
        arguments = {k: v for k, v in self.arguments.items() if not (checksums and k in LOCATION_ARGUMENTS)}
        code = None if self.id in ENVIRONMENTS else fingerprints.plugin_code(self.creator)
        return fingerprints.digest([self.id, fingerprints.plain(self.registration.kwargs | arguments), checksums, code])


def data_checksums(env: gym.Env) -> dict[str, str]:
    return getattr(env.unwrapped, "data_checksums", {})


def resolve_task(env_id: str, arguments: dict[str, Any]) -> Task:
    module, _, name = str(env_id).rpartition(":")
    if module:
        __import__(module)
    if name not in gym.registry:
        raise unknown("unknown environment", name, ENVIRONMENTS)
    task = Task(gym.registry[name], arguments)
    if name in ENVIRONMENTS:
        known = _keywords(task.creator)
        for argument in arguments:
            if argument not in known:
                raise unknown(f"{name} has no argument", argument, known)
    return task


def one_per_night(task: Task, nights: Nights) -> list[Task]:
    """`nights` is "all" (153), "local" (those on disk), or (subject, night) pairs."""
    if not hasattr(task.creator, "nights_on_disk"):
        raise ValueError(f"nights is for the sleep environments, not {task.id}")
    if clash := sorted({"subject", "night", "psg", "hypnogram"} & set(task.arguments)):
        raise ValueError(f"nights chooses the recordings, so leave out {' and '.join(clash)}")
    if isinstance(nights, str):
        if nights not in ("all", "local"):
            raise ValueError(f"nights must be 'all' or 'local', not {nights!r}")
        nights = NIGHTS if nights == "all" else task.creator.nights_on_disk(task.arguments.get("path"))
    if not nights:
        raise DataError("no night is on disk; pass their folder as path, or get them with `sigbandit data get sleep`")
    return [replace(task, arguments={**task.arguments, "subject": s, "night": n}) for s, n in nights]


def _keywords(cls: type) -> list[str]:
    signatures = [inspect.signature(vars(base)["__init__"]) for base in cls.__mro__[:-1] if "__init__" in vars(base)]
    return list({p.name: None for s in signatures for p in s.parameters.values() if p.kind is p.KEYWORD_ONLY})
