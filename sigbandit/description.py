"""One description of a task. This is the only module that reads an environment's optional attributes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import gymnasium as gym
import numpy as np

from sigbandit.storing.digests import plain
from sigbandit_envs.base import EXACT_ROLES, SIMULATED

SEQUENCES = ("action_features", "channel_roles", "action_names", "action_order", "rules")  # lists in JSON


@dataclass(frozen=True, kw_only=True)
class AgentKnowledge:
    """What an agent or a library's own loop may know of a task, besides its spaces."""

    action_features: tuple[Any, ...] | None = None  # a row for each action
    channel_roles: tuple[str, ...] | None = None
    horizon: int | None = None

    def __post_init__(self) -> None:
        """Lists and arrays become tuples, so that a description equals its copy from JSON."""
        for name, value in vars(self).items():
            if isinstance(value, list | np.ndarray) and name in SEQUENCES:
                object.__setattr__(self, name, _as_tuples(value))

    def action_array(self) -> np.ndarray | None:
        """`action_features` as a new array."""
        return None if self.action_features is None else np.array(self.action_features)


@dataclass(frozen=True, kw_only=True)
class TaskDescription(AgentKnowledge):
    """All that sigbandit knows of a task. JSON can hold every field."""

    # The timing
    reward_delay: int = 0  # rounds by which the runner holds each reward back
    change_round: int | None = None  # the first round whose rewards a wrapper changes; known after a reset
    windows_depend_on_actions: bool = False
    time_unit: str = ""  # of rounds' times that are numbers
    time_origin: str = ""  # what those count from, if it is known
    time_zone: str = ""  # of rounds' timestamps, if they are not on the data's own clock

    # The data
    data: str = "not stated"
    data_caveat: str = ""  # what every table and figure must say of it, even one that pools many tasks
    data_checksums: Mapping[str, str] = field(default_factory=dict)
    is_simulated: bool = False
    draws_new_data: bool = False  # at each reset, so that no split repeats another
    split: str = ""
    action_names: tuple[str, ...] = ()
    action_order: tuple[str, ...] = ()  # those names from the top of a chart down, if the field has an order
    windows_are_transformed: bool = False  # by a wrapper

    # The scoring
    is_classification: bool = False
    regret_unit: str = ""
    noise_std: float = 0.0
    rules: tuple[str, ...] = ()  # the names of the environment's own simple agents
    season: int | None = None  # which those rules use

    def for_agents(self) -> AgentKnowledge:
        """The part that agents may know."""
        return AgentKnowledge(**{known.name: getattr(self, known.name) for known in fields(AgentKnowledge)})


def describe(env: gym.Env) -> TaskDescription:
    """The task that `env` plays, through all its wrappers. An attribute that it lacks takes the field's default."""
    task = env.unwrapped
    defaults = TaskDescription()

    def attribute(name: str) -> Any:
        value = getattr(task, name, getattr(defaults, name))
        return value.item() if isinstance(value, np.generic) else value

    features = attribute("action_features")
    data = getattr(task, "data_description", defaults.data)
    has_observation_wrapper = any(isinstance(layer, gym.ObservationWrapper) for layer in layers(env))
    return TaskDescription(
        action_features=None if features is None else _as_tuples(np.asarray(features)),
        channel_roles=_channel_roles(env),
        horizon=_horizon(env),
        reward_delay=attribute("reward_delay"),
        change_round=_change_round(env),
        windows_depend_on_actions=attribute("windows_depend_on_actions"),
        time_unit=str(attribute("time_unit")),
        time_origin=str(attribute("time_origin")),
        time_zone=str(attribute("time_zone")),
        data=data,
        data_caveat=attribute("data_caveat"),
        data_checksums=dict(attribute("data_checksums")),
        is_simulated=attribute("is_simulated") or data == SIMULATED,
        draws_new_data=attribute("draws_new_data") or data == SIMULATED,
        split=str(attribute("split")),
        action_names=tuple(map(str, attribute("action_names"))),
        action_order=tuple(map(str, attribute("action_order"))),
        windows_are_transformed=has_observation_wrapper or _has_other_space(env),
        is_classification=attribute("is_classification"),
        regret_unit=attribute("regret_unit"),
        noise_std=plain(attribute("noise_std")),
        rules=tuple(attribute("rules")),
        season=plain(attribute("season")),
    )


def timeline(env: gym.Env, rounds: int) -> dict[str, np.ndarray]:
    """The `time`, and any `demand` or `series`, of the `rounds` that `env` has played since its reset.

    It is empty for shuffled cases, and where a wrapper skips or adds rounds.
    """
    task = env.unwrapped
    columns: dict[str, np.ndarray] = task.played_timeline() if hasattr(task, "played_timeline") else {}
    if "time" not in columns or len(columns["time"]) != rounds:
        return {}
    kinds = {
        "time": "datetime64[us]" if columns["time"].dtype.kind == "M" else float,
        "demand": float,
        "series": object,
    }
    return {name: columns[name].astype(kind) for name, kind in kinds.items() if name in columns}


def skips_rounds(env: gym.Env, rounds: int) -> bool:
    """Whether a wrapper that changes the rewards has counted other than the `rounds` that were played."""
    return any(getattr(layer, "rounds_played", rounds) != rounds for layer in _changing_layers(env))


def channel_names(env: gym.Env) -> tuple[str, ...] | None:
    """The names of the outermost layer that has any, unless a wrapper around it has changed the windows' shape."""
    for layer in layers(env):
        if (names := getattr(layer, "channel_names", None)) is not None:
            has_same_shape = layer.observation_space.shape == env.observation_space.shape
            return tuple(map(str, names)) if has_same_shape else None
    return None


def layers(env: gym.Env) -> Iterator[gym.Env]:
    """The wrappers from the outermost on, and then the environment itself."""
    yield env
    if isinstance(env, gym.Wrapper):
        yield from layers(env.env)


def _changing_layers(env: gym.Env) -> list[Any]:
    """The layers that change the rewards from some round on."""
    return [layer for layer in layers(env) if vars(layer).get("change_round") is not None]


def _change_round(env: gym.Env) -> int | None:
    """The round of the episode's first lasting change of the rewards or, without one, of its first passing change."""
    horizon = _horizon(env) or math.inf
    changing = [layer for layer in _changing_layers(env) if layer.change_round < horizon]
    lasting = [layer for layer in changing if not getattr(layer, "change_passes", False)]
    return min((layer.change_round for layer in lasting or changing), default=None)


def _channel_roles(env: gym.Env) -> tuple[str, ...] | None:
    """The roles of the outermost layer that has any, unless a wrapper around it has made them untrue."""
    are_transformed = False
    for layer in layers(env):
        if roles := getattr(layer, "channel_roles", None):
            has_other_shape = layer.observation_space.shape != env.observation_space.shape
            loses_exact_values = are_transformed and EXACT_ROLES.intersection(roles)
            return None if has_other_shape or loses_exact_values else tuple(roles)
        are_transformed |= isinstance(layer, gym.ObservationWrapper)
    return None


def _horizon(env: gym.Env) -> int | None:
    """The environment's own, unless a `TimeLimit` ends the episode sooner."""
    own = plain(getattr(env.unwrapped, "horizon", None))
    limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, gym.wrappers.TimeLimit)]
    return min(limits if own is None else [own, *limits], default=None)


def _has_other_space(env: gym.Env) -> bool:
    own, shown = env.unwrapped.observation_space, env.observation_space
    return shown is not own and shown != own  # comparing two Boxes takes as long as many rounds


def _as_tuples(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
