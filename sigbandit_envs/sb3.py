"""Gymnasium's vector environments as Stable-Baselines3 takes them. It needs the extra `sb3`."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env import VecEnv


class SB3VecEnv(VecEnv):
    """`PPO("MlpPolicy", SB3VecEnv(sigbandit_envs.make_vec(id, 8, split="train")))`.

    As Stable-Baselines3 expects, a copy starts its next episode within the step that ends the last.
    """

    def __init__(self, envs: VectorEnv) -> None:
        self.vector: Any = envs
        self.envs = getattr(envs.unwrapped, "envs", [])  # none, if they are in subprocesses or hidden by the runner
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self.vector.reset(seed=None if None in self._seeds else self._seeds)
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.vector.step(self._actions)
        infos, ended = [_info_of(info, copy) for copy in range(self.num_envs)], terminated | truncated
        for copy in np.flatnonzero(ended):
            infos[copy] |= {"terminal_observation": observations[copy], "TimeLimit.truncated": not terminated[copy]}
        if ended.any():
            observations, _ = self.vector.reset(options={"reset_mask": ended.copy()})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.vector.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if not self.envs:
            return [getattr(self.vector, attr_name) for _ in self._get_indices(indices)]
        return [env.get_wrapper_attr(attr_name) for env in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for env in self._copies(indices):
            env.set_wrapper_attr(attr_name, value)

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **options: Any) -> list[Any]:
        if not self.envs:
            results = self.vector.call(method_name, *arguments, **options)
            return [results[copy] for copy in self._get_indices(indices)]
        return [method(*arguments, **options) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [bool(self.envs) and is_wrapped(self.envs[copy], wrapper_class) for copy in self._get_indices(indices)]

    def _copies(self, indices: Any) -> list[Any]:
        return [self.envs[copy] for copy in self._get_indices(indices)]


def _info_of(info: dict[Any, Any], copy: int) -> dict[Any, Any]:
    """One copy's part of a vector environment's `info`, in which `_KEY` marks the copies that have `KEY`."""
    names = [name for name in info if f"_{name}" in info and info[f"_{name}"][copy]]
    return {name: _info_of(info[name], copy) if isinstance(info[name], dict) else info[name][copy] for name in names}
