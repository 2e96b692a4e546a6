"""Many copies of an environment that take each step together, as a few operations on arrays."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv

from sigbandit_envs import checks
from sigbandit_envs.base import Batch, WindowBandit

CHECKERS = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker)  # `gym.make` adds them; they change nothing


def make_vec(id: str, n: int, **arguments: Any) -> VectorEnv:
    """`n` copies of an environment, equal to those of `gym.make_vec(id, n, "sync", **arguments)`, and faster.

    Where the task has no batched form, and with `wrappers` or a `render_mode`, the result is that of `gym.make_vec`.

    Examples:
        >>> envs = make_vec("OUExtremes-v0", 8, split="train")
        >>> envs.reset(seed=0)[0].shape
        (8, 1001, 1)
    """
    return batched(gym.make_vec(id, checks.whole_number("n", n), "sync", **arguments))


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


class BatchedBandits(VectorEnv):
    """Each copy draws its own episodes, and the task then gives a round of all copies at once.

    All episodes have the same length, so the copies end and start again together.
    """

    def __init__(self, sync: SyncVectorEnv) -> None:
        self.envs, self.num_envs, self.metadata, self.spec = sync.envs, sync.num_envs, sync.metadata, sync.spec
        self.observation_space, self.single_observation_space = sync.observation_space, sync.single_observation_space
        self.action_space, self.single_action_space = sync.action_space, sync.single_action_space
        self.call, self.get_attr, self.set_attr = sync.call, sync.get_attr, sync.set_attr
        self._copies: list[Any] = [env.unwrapped for env in sync.envs]
        self._row_starts = np.arange(self.num_envs) * len(self._copies[0].action_names)  # in the flat rewards
        self._everywhere, self._played = np.ones(self.num_envs, dtype=bool), -1

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode in every copy. With a whole number as `seed`, copy i gets `seed + i`."""
        if options and (set(options) != {"reset_mask"} or not np.all(options["reset_mask"])):
            raise ValueError(f"these copies are reset together and take no options, not {options!r}; use gym.make_vec")
        seeds = (
            seed if isinstance(seed, Sequence) else [None if seed is None else seed + i for i in range(self.num_envs)]
        )
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must list a seed for each of the {self.num_envs} copies, not {len(seeds)}")
        for copy, own_seed in zip(self._copies, seeds, strict=True):
            copy._begin_episode(own_seed)
        self._batches, self._played = self._copies[0]._batches(self._copies), 0
        self._batch: Batch = next(self._batches)
        return self._batch.windows, {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play a round in every copy. The step after an episode's last ignores its actions, and starts the next."""
        task, count = self._copies[0], self.num_envs
        if self._played < 0:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self._played == task.horizon:
            return self.reset()[0], np.zeros(count), np.zeros(count, dtype=bool), np.zeros(count, dtype=bool), {}
        _, expected, details = self._batch
        best, rewards = expected.argmax(axis=1), expected.take(self._row_starts + self._checked(actions))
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

    def close_extras(self, **_: Any) -> None:
        for env in self.envs:
            env.close()

    def _checked(self, actions: Any) -> np.ndarray:
        array, task = np.asarray(actions), self._copies[0]
        if array.shape[:1] != (self.num_envs,):
            raise ValueError(f"actions must have one for each of the {self.num_envs} copies, not {actions!r}")
        if array.ndim == 1 and array.dtype.kind in "iu":
            array = array.astype(np.int64, copy=False)
            unsigned = array.view(np.uint64)  # in which a negative action is a large one
            if unsigned[unsigned.argmax()] < len(task.action_names):  # several times as fast as `max`
                return array
        return np.array([checks.action(action, len(task.action_names)) for action in actions])  # raises the usual error
