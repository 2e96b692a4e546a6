"""The base class of the built-in agents: it checks inputs, picks the best score, and saves the agent."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sigbandit_agents import checks, storage
from sigbandit_agents.arguments import keywords, show_all_arguments
from sigbandit_agents.compiling import VECTOR, compiled
from sigbandit_agents.features import FeatureMap, MeanFeatures
from sigbandit_agents.learnt_windows import LearntWindows
from sigbandit_agents.locking import AgentLock, lock_public_methods
from sigbandit_agents.masks import MaskedCall

if TYPE_CHECKING:
    import pandas as pd

MAX_REWARD = 1e100
ROLES = ("target", "sold_out", "known", "past", "time", "count", "static")
Grid = Mapping[str, Sequence[Any]]
Estimates = tuple[np.ndarray, np.ndarray]  # each action's mean and standard deviation


class Explanation(NamedTuple):
    """A table of what an agent has learnt. Without `columns`, the table has a column per action."""

    rows: Sequence[str]
    values: ArrayLike
    columns: Sequence[str] | None = None


class Agent(ABC):
    """A subclass provides a feature map, `_scores` and `_learn`, and stores each argument as an attribute.

    Calls from several threads wait for each other, `save` included. A pickle or a copy does not wait.

    Arguments of every agent:
        seed: seeds the agent's own random generator.
        ties: "random" draws among the best actions; "first" takes the lowest index, as the paper's runs did.
        action_features: (K, n) positions of the actions, for agents that use them.
        channel_roles: "target", "sold_out", "known", "past", "time", "count" or "static" for each channel.
        channel_names: they are saved, and the runner refuses the agent on a task whose channels have other names.
    """

    grid: ClassVar[Grid] = {}  # the values that tuning tries
    has_learnt = True  # whether `update` was called; assumed of a file or a pickle that does not say
    learnt_windows: LearntWindows | None = None  # None for a file or a pickle that does not say
    channel_roles: tuple[str, ...] | None = None
    channel_names: Sequence[str] | None = None
    _agent_lock: AgentLock

    def __new__(cls, *_: Any, **__: Any) -> Self:
        agent = super().__new__(cls)
        agent._agent_lock = AgentLock()  # here, so that an agent from an older pickle has one too
        return agent

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        *,
        seed: int | None = None,
        ties: str = "random",
        action_features: ArrayLike | None = None,
        channel_roles: Sequence[str] | None = None,
        channel_names: Sequence[str] | None = None,
    ) -> None:
        shape = observation_space.shape if isinstance(observation_space, spaces.Box) else ()
        if len(shape) not in (1, 2) or 0 in shape:
            raise ValueError(f"observations must be a Box of shape (points, channels) or (n,), not {observation_space}")
        if not isinstance(action_space, spaces.Discrete) or action_space.start:
            raise ValueError(f"actions must be Discrete and start at 0, not {action_space}")
        self.observation_shape = shape
        self.n_actions = int(action_space.n)
        checks.memory(f"{self.n_actions:,} actions", 64 * self.n_actions, "Use fewer actions")
        self.seed = None if seed is None else checks.whole_number("seed", seed, minimum=0)
        self.ties = checks.one_of("ties", ties, ("random", "first"))
        self.action_features = None if action_features is None else self._per_action(action_features)
        self.channel_roles = None if channel_roles is None else _checked_roles(channel_roles, shape[-1])
        if channel_names is not None:  # a subclass may have set its own
            self.channel_names = tuple(_names("channel", channel_names, shape[-1]))
        self.rng = np.random.default_rng(self.seed)
        self.has_learnt = False
        self.learnt_windows = LearntWindows()
        self.features: FeatureMap = MeanFeatures(shape)  # for a blind agent, this only checks the window

    @abstractmethod
    def _scores(self, features: np.ndarray) -> np.ndarray:
        """A new array of K scores. Changes no state."""

    @abstractmethod
    def _learn(self, features: np.ndarray, action: int, reward: float) -> None: ...

    @abstractmethod
    def _arrays(self) -> storage.Arrays:
        """The agent's learnt state. Loading writes into these arrays."""

    def _acted(self) -> None:  # noqa: B027
        """Randomised agents draw the next round's numbers here, so that `scores` matches the next `act`."""

    def _decided(self, features: np.ndarray) -> None:  # noqa: B027
        """Called after `act`, for agents that learn from the order of the windows."""

    def _estimates(self, features: np.ndarray) -> Estimates:
        raise NotImplementedError(f"{type(self).__name__} has no model of the reward; `scores` gives what it maximises")

    def _greedy_scores(self, features: np.ndarray) -> np.ndarray:
        """The scores without exploration: the estimated rewards, if there is a model."""
        has_model = type(self)._estimates is not Agent._estimates
        return self._estimates(features)[0] if has_model else self._scores(features)

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        raise NotImplementedError(f"{type(self).__name__} does not say what it has learnt")

    def estimates(self, observation: ArrayLike) -> Estimates:
        """Each action's estimated reward, without the exploration bonus, and the estimate's deviation."""
        return self._estimates(self.features(observation))

    def explain(
        self, channel_names: Sequence[str] | None = None, action_names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """A labelled table of what the agent has learnt. Take both lists of names from `env.unwrapped`."""
        import pandas as pd

        if isinstance(channel_names, np.ndarray) and (channel_names.ndim > 1 or channel_names.dtype.kind == "f"):
            raise ValueError(
                "explain() tells what the agent has learnt, and takes the channels' names, not a window. "
                "For one window, use estimates(window) or scores(window)"
            )
        channels = _names("channel", channel_names, self.observation_shape[-1])
        rows, values, columns = self._explanation(channels)
        actions = _names("action", action_names, self.n_actions)
        return pd.DataFrame(np.array(values, dtype=float), list(rows), list(columns or actions))

    def scores(self, observation: ArrayLike) -> np.ndarray:
        """The K values that the next `act` on this observation maximises."""
        return self._scores(self.features(observation))

    def act(self, observation: ArrayLike, mask: ArrayLike | None = None) -> int:
        """The action to take. `mask` has K booleans: True where the action is allowed this round."""
        features = self.features(observation)
        action = self._chosen(self._scores(features), mask)
        self._decided(features)
        return action

    def act_greedily(self, observation: ArrayLike, mask: ArrayLike | None = None) -> int:
        """The action that looks best, without exploring. If a subclass replaces `act`, that method chooses instead."""
        if type(self).act is not Agent.act:
            return MaskedCall(self.act)(observation, mask)
        return self._chosen(self._greedy_scores(self.features(observation)), mask)

    def reseed(self, seed: int) -> None:
        """Draw from `seed` from now on, the next action included."""
        self.rng.bit_generator.state = np.random.default_rng(seed).bit_generator.state
        self._acted()

    def update(self, observation: ArrayLike, action: int, reward: float) -> None:
        """Learn from a round: any action, at any later time. Rounds may be left out, and may come in any order.

        PathUCB and AdaSigUCB take the order of the updates as that of time. ForecastUCB puts the rounds in order by
        the rows that their windows share, and warns if it cannot.
        """
        if type(action) is not int or not 0 <= action < self.n_actions:
            action = self._checked_action(action)
        if not isinstance(reward, float) or not -MAX_REWARD < reward < MAX_REWARD:
            reward = _checked_reward(reward)
        self._learn(self.features(observation), action, reward)
        self.has_learnt = True
        if self.learnt_windows is not None:
            self.learnt_windows.add(observation)

    def fit(self, windows: ArrayLike, actions: ArrayLike, rewards: ArrayLike) -> Self:
        """Learn from many rounds, as that many calls of `update` would. If one is invalid, none is learnt."""
        stack = np.asarray(windows)
        taken = np.asarray(actions)
        earned = checks.real_array("rewards", rewards)
        if taken.ndim != 1 or earned.shape != taken.shape or stack.shape != (len(taken), *self.observation_shape):
            raise ValueError(
                f"fit needs T windows of shape {self.observation_shape}, T actions and T rewards, "
                f"not {stack.shape}, {taken.shape} and {earned.shape}"
            )
        checks.finite("windows", stack if stack.dtype.kind == "f" else checks.real_array("windows", stack))
        rounds = list(zip(stack, map(self._checked_action, taken), map(_checked_reward, earned), strict=True))
        for window in stack:
            self.features(window)  # raises for a window that is too large
        for window, action, reward in rounds:
            self.update(window, action, reward)
        return self

    @classmethod
    def parameters(cls) -> list[str]:
        """The names of the keyword arguments."""
        return [parameter.name for parameter in keywords(cls)]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        show_all_arguments(cls)
        lock_public_methods(cls)

    def __repr__(self) -> str:
        settings = {name: getattr(self, name, None) for name in self.parameters()}
        shown = [f"{name}={_short_repr(value)}" for name, value in settings.items() if value is not None]
        return f"{type(self).__name__}({', '.join(shown)})"

    def save(self, path: str | Path) -> None:
        """Write the agent to one file, which `sigbandit_agents.load` reads. Refuses a state that would not load."""
        settings = {name: getattr(self, name) for name in self.parameters()}
        header = {
            "class": type(self).__name__,
            "observation_shape": self.observation_shape,
            "n_actions": self.n_actions,
            "settings": {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in settings.items()},
            "rng": self.rng.bit_generator.state,
            "structure": self._structure(),
            "has_learnt": self.has_learnt,
        }
        if learnt := self.learnt_windows:
            header["learnt_windows"] = {"count": learnt.count, "digests": list(learnt.digests)}
        storage.write(path, header, self._arrays(), restore=self.restore)

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: storage.Arrays) -> Self:
        """Build an agent from a saved file's contents. `sigbandit_agents.load` calls this."""
        shape = tuple(header["observation_shape"])
        checks.memory("its window", 8 * int(np.prod(shape, dtype=float)), "No agent has one so large")
        agent = cls.__new__(cls)
        agent._take_structure(header.get("structure"))
        observation_space = spaces.Box(-np.inf, np.inf, shape)
        action_space = spaces.Discrete(int(header["n_actions"]))
        cls.__init__(agent, observation_space, action_space, **header["settings"])
        agent._load_arrays(arrays)
        agent.rng.bit_generator.state = header["rng"]
        agent.has_learnt = bool(header.get("has_learnt", True))
        if "learnt_windows" in header:
            agent.learnt_windows = LearntWindows(**header["learnt_windows"])
        elif agent.has_learnt:
            agent.learnt_windows = None
        return agent

    def _structure(self) -> dict[str, Any]:
        """The class's constants that a saved agent keeps, so that a later release does not change that agent."""
        return {}

    def _take_structure(self, structure: dict[str, Any] | None) -> None:  # noqa: B027
        """Called before `__init__` on an agent that is being loaded. Format version 1 has no structure."""

    def _load_arrays(self, arrays: storage.Arrays) -> None:
        storage.fill(self._arrays(), arrays)

    def _chosen(self, scores: np.ndarray, mask: ArrayLike | None) -> int:
        if mask is not None:
            allowed = self._allowed(mask)
            action = int(allowed[self._best(scores[allowed])])
        else:
            action = self._best(scores)
        self._acted()
        return action

    def _best(self, scores: np.ndarray) -> int:
        best = _only_best(scores)
        if best >= 0:
            return best
        tied = np.flatnonzero(scores == scores.max())
        if self.ties == "first":
            return int(tied[0])
        return int(tied[self.rng.integers(len(tied))])

    def _allowed(self, mask: ArrayLike) -> np.ndarray:
        flags = np.asarray(mask)
        if flags.shape != (self.n_actions,) or flags.dtype.kind not in "biuf" or ((flags != 0) & (flags != 1)).any():
            raise ValueError(f"mask must be {self.n_actions} booleans, one per action, not {mask!r}")
        if not flags.any():
            raise ValueError("mask allows no action")
        return np.flatnonzero(flags)

    def _checked_action(self, action: Any) -> int:
        if np.ndim(action) or np.asarray(action).dtype.kind not in "iu" or not 0 <= action < self.n_actions:
            raise ValueError(f"action must be a whole number from 0 to {self.n_actions - 1}, not {action!r}")
        return int(action)

    def _per_action(self, features: ArrayLike) -> np.ndarray:
        array = checks.finite("action_features", checks.real_array("action_features", features))
        if array.ndim not in (1, 2) or len(array) != self.n_actions or not array.size:
            raise ValueError(f"action_features must have shape ({self.n_actions}, n), not {array.shape}")
        return array.reshape(self.n_actions, -1).copy()


lock_public_methods(Agent)


def _short_repr(value: Any) -> str:
    return f"<array {value.shape}>" if isinstance(value, np.ndarray) else repr(value)


def _names(kind: str, given: Sequence[str] | None, count: int) -> list[str]:
    if given is None:
        return [f"{kind} {i}" for i in range(count)]
    if len(given) != count:
        raise ValueError(f"{kind}_names has {len(given)} names for {count} {kind}s")
    return [str(name) for name in given]


def _checked_roles(roles: Sequence[str], channels: int) -> tuple[str, ...]:
    if len(roles) != channels or not set(roles) <= set(ROLES):
        raise ValueError(f"channel_roles must have one of {ROLES} for each of {channels} channels, not {roles!r}")
    return tuple(map(str, roles))


def _checked_reward(reward: Any) -> float:
    if np.ndim(reward) or np.asarray(reward).dtype.kind not in "fiub" or not abs(float(reward)) < MAX_REWARD:
        raise ValueError(f"reward must be a finite number (no NaN or infinity) within ±{MAX_REWARD:g}, not {reward!r}")
    return float(reward)


@compiled(VECTOR)
def _only_best(scores: np.ndarray) -> int:
    """The index of the largest score, or -1 if several share it."""
    best, tied = 0, False
    for i in range(1, len(scores)):
        if scores[i] > scores[best]:
            best, tied = i, False
        elif scores[i] == scores[best]:
            tied = True
    return -1 if tied else best
