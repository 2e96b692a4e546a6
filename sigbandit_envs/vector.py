"""Many copies of an environment that take each step together, as a few operations on arrays."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv

from sigbandit_envs import checks
from sigbandit_envs.base import Batch, WindowBandit

CHECKERS = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker)  # `gym.make` adds them; they change nothing
MOST_COPIES = 100_000


def make_vec(id: str, n: int, **arguments: Any) -> VectorEnv:
    """`n` copies of an environment, equal to those of `gym.make_vec(id, n, "sync", **arguments)`, and faster.

    Separate cases, ECG, one night of sleep, New York, uncensored series, tables and most diffusions step as one batch,
    and then all copies reset together. For other tasks, and with `wrappers` or a `render_mode`, this is `gym.make_vec`.
    Copies in one process share their parsed data.

    Examples:
        >>> envs = make_vec("OUExtremes-v0", 8, split="train")
        >>> envs.reset(seed=0)[0].shape
        (8, 1001, 1)
    """
    return batched(gym.make_vec(id, checked_copies("n", n), "sync", **arguments))


def checked_copies(name: str, count: Any) -> int:
    """`count` as a number of copies that a machine can hold."""
    if checks.whole_number(name, count) > MOST_COPIES:
        raise ValueError(f"{name} must be at most {MOST_COPIES:,}, since every copy takes memory; not {count:,}")
    return int(count)


def batched(envs: Any) -> VectorEnv:
    """The batched form of a `SyncVectorEnv` whose copies were all made alike, if there is one. Otherwise `envs`."""
    first = envs.envs[0]
    while isinstance(first, CHECKERS):
        first = first.env
    # A subclass of the user's may have rounds that its base's batched form does not know of.
    is_ours = isinstance(first, WindowBandit) and type(first).__module__.startswith(f"{__package__}.")
    if not is_ours or first.render_mode or envs.autoreset_mode != AutoresetMode.NEXT_STEP or not first._has_batches:
        return envs
    return BatchedBandits(envs)


class _Start(NamedTuple):
    """What fixed a copy's episode: the reset's seed, or else the state that its generator had."""

    seed: int | None
    generator_state: dict[str, Any] | None


class BatchedBandits(VectorEnv):
    """Each copy draws its own episodes, and the task then gives a round of all copies at once.

    All episodes have the same length, so the copies end and start again together. After `set_attr` the copies may
    differ, so from then on Gymnasium steps them one by one.
    """

    def __init__(self, sync: SyncVectorEnv) -> None:
        self.envs = sync.envs
        self.num_envs = sync.num_envs
        self.metadata = sync.metadata
        self.spec = sync.spec
        self.observation_space, self.single_observation_space = sync.observation_space, sync.single_observation_space
        self.action_space, self.single_action_space = sync.action_space, sync.single_action_space
        self.autoreset_mode = sync.autoreset_mode
        self.call = sync.call
        self.get_attr = sync.get_attr
        self.render = sync.render  # type: ignore[method-assign]
        self._sync = sync
        self._is_batched = True
        self._copies: list[Any] = [env.unwrapped for env in sync.envs]
        self._row_starts = np.arange(self.num_envs) * len(self._copies[0].action_names)  # in the flat rewards
        self._everywhere = np.ones(self.num_envs, dtype=bool)
        self._played = -1
        self._starts: list[_Start] = []

    @property  # type: ignore[misc]
    def np_random_seed(self) -> Any:
        """The seed of each copy."""
        return self._sync.np_random_seed

    @property  # type: ignore[misc]
    def np_random(self) -> Any:
        """The generator of each copy."""
        return self._sync.np_random

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of every copy, to one value or to one of a list each."""
        if self._is_batched:
            self._is_batched = False
            self._replay_episode()
        self._sync.set_attr(name, values)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode in every copy. With a whole number as `seed`, copy i gets `seed + i`."""
        if np.ndim(seed):
            seeds = list(seed)
        elif seed is None:
            seeds = [None] * self.num_envs
        else:
            seeds = [seed + i for i in range(self.num_envs)]
        if not self._is_batched:
            return self._sync.reset(seed=seeds, options=options)
        if options and (set(options) != {"reset_mask"} or not np.all(options["reset_mask"])):
            raise ValueError(f"these copies are reset together and take no options, not {options!r}; use gym.make_vec")
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must list a seed for each of the {self.num_envs} copies, not {len(seeds)}")
        self._starts = []
        for copy, own_seed in zip(self._copies, seeds, strict=True):
            state = copy.np_random.bit_generator.state if own_seed is None else None
            self._starts.append(_Start(own_seed, state))
            copy._begin_episode(own_seed)
        self._batches = self._copies[0]._batches(self._copies)
        self._batch: Batch = next(self._batches)
        self._played = 0
        return self._batch.windows, {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play a round in every copy. The step after an episode's last ignores its actions, and starts the next."""
        if not self._is_batched:
            return self._sync.step(actions)
        task = self._copies[0]
        count = self.num_envs
        if self._played < 0:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self._played == task.horizon:
            windows, _ = self.reset()
            return windows, np.zeros(count), np.zeros(count, dtype=bool), np.zeros(count, dtype=bool), {}
        _, expected, details = self._batch
        best = expected.argmax(axis=1)
        rewards = expected.take(self._row_starts + self._checked(actions))
        task._note_step()
        regrets = expected.take(self._row_starts + best) - rewards
        info = {"regret": regrets, "optimal_action": best, "expected_rewards": expected, **details}
        for name in list(info):
            info[f"_{name}"] = self._everywhere.copy()  # Gymnasium's mark of the copies that have this key
        if task.noise_std:
            rewards += task.noise_std * np.array([copy._noise_rng.standard_normal() for copy in self._copies])
        self._played += 1
        self._batch = next(self._batches)
        truncated = self._everywhere.copy() if self._played == task.horizon else np.zeros(count, dtype=bool)
        return self._batch.windows, rewards, np.zeros(count, dtype=bool), truncated, info

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_batches"}  # it is a generator

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._is_batched:
            self._replay_episode()

    def _replay_episode(self) -> None:
        """Play the episode again as far as it had come. No action changes an episode, so any action will do."""
        played, starts = self._played, self._starts  # the reset below replaces both
        if played < 0:
            return
        for copy, start in zip(self._copies, starts, strict=True):
            if start.seed is None:
                copy.np_random.bit_generator.state = start.generator_state
        self.reset(seed=[start.seed for start in starts])
        for copy in self._copies:
            copy._is_replaying = False  # the user has not played it again
        for _ in range(played):
            self.step(np.zeros(self.num_envs, dtype=np.int64))

    def close_extras(self, **_: Any) -> None:
        for env in self.envs:
            env.close()

    def _checked(self, actions: Any) -> np.ndarray:
        task = self._copies[0]
        array = np.asarray(actions)
        if array.shape[:1] != (self.num_envs,):
            raise ValueError(f"actions must have one for each of the {self.num_envs} copies, not {actions!r}")
        if array.ndim == 1 and array.dtype.kind in "iu":
            array = array.astype(np.int64, copy=False)
            unsigned = array.view(np.uint64)  # in which a negative action is a large one
            if unsigned[unsigned.argmax()] < len(task.action_names):  # several times as fast as `max`
                return array
        return np.array([checks.action(action, len(task.action_names)) for action in actions])  # raises the usual error
