"""Gymnasium's vector environments as Stable-Baselines3 takes them. It needs the extra `sb3`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env import VecEnv


class SB3VecEnv(VecEnv):
    """`PPO("MlpPolicy", SB3VecEnv(sigbandit_envs.make_vec(id, 8, split="train")))`.

    As Stable-Baselines3 expects, a copy starts its next episode within the step that ends the last.
    Of copies in subprocesses, `env_method` calls all or none.
    """

    def __init__(self, envs: VectorEnv) -> None:
        self.vector: Any = envs
        self._copies: Any = envs.unwrapped
        self.envs = getattr(self._copies, "envs", [])  # none, if they are in subprocesses or hidden by the runner
        mode = getattr(self._copies, "autoreset_mode", None)
        self._resets_itself = mode is not None and AutoresetMode(mode) == AutoresetMode.SAME_STEP
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        options = self._options[0]
        if any(own != options for own in self._options):
            raise ValueError("Gymnasium's vector environments take the same options for every copy")
        seeds = None if None in self._seeds else self._seeds
        observations, info = self.vector.reset(seed=seeds, options=options or None)
        self.reset_infos = [_info_of(info, copy) for copy in range(self.num_envs)]
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.vector.step(self._actions)
        infos = [_info_of(info, copy) for copy in range(self.num_envs)]
        ended = terminated | truncated
        if self._resets_itself:
            for copy in np.flatnonzero(ended).tolist():
                infos[copy], self.reset_infos[copy] = _last_and_first(infos[copy])
        elif ended.any():
            for copy in np.flatnonzero(ended).tolist():
                infos[copy]["terminal_observation"] = observations[copy].copy()
            observations, info = self.vector.reset(options={"reset_mask": ended.copy()})
            for copy in np.flatnonzero(ended).tolist():
                self.reset_infos[copy] = _info_of(info, copy)
        for own, is_cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            own["TimeLimit.truncated"] = is_cut_short
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.vector.close()

    def get_images(self) -> list[Any]:
        return list(self.vector.render())

    def has_attr(self, attr_name: str) -> bool:
        # Asked first, since an AttributeError within a subprocess ends that process.
        return all(self._copies.call("has_wrapper_attr", attr_name))

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if not self.has_attr(attr_name):
            raise AttributeError(f"the copies have no attribute {attr_name!r}")
        values = self._copies.call("get_wrapper_attr", attr_name)
        return [values[copy] for copy in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        chosen = set(self._get_indices(indices))
        if len(chosen) == self.num_envs:
            self._copies.set_attr(attr_name, [value] * self.num_envs)
        elif self.has_attr(attr_name):
            old_values = self.get_attr(attr_name)
            self._copies.set_attr(attr_name, [value if copy in chosen else old for copy, old in enumerate(old_values)])
        else:
            for env in self._local_copies(chosen, f"giving them the new attribute {attr_name}"):
                env.set_wrapper_attr(attr_name, value)

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **options: Any) -> list[Any]:
        chosen = list(self._get_indices(indices))
        if not self.has_attr(method_name):
            raise AttributeError(f"the copies have no method {method_name!r}")
        if chosen == list(range(self.num_envs)):
            return list(self._copies.call(method_name, *arguments, **options))
        envs = self._local_copies(chosen, f"calling {method_name}")
        return [env.get_wrapper_attr(method_name)(*arguments, **options) for env in envs]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [bool(self.envs) and is_wrapped(self.envs[copy], wrapper_class) for copy in self._get_indices(indices)]

    def _local_copies(self, chosen: Iterable[int], purpose: str) -> list[Any]:
        if not self.envs:
            raise ValueError(f"these copies can only be reached all together, so leave out indices when {purpose}")
        return [self.envs[copy] for copy in chosen]


def _last_and_first(info: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Under same-step autoreset: the `info` of an episode's last step, and that of the reset."""
    first = dict(info)
    last = first.pop("final_info", {}) | {"terminal_observation": first.pop("final_obs")}
    if "episode" in first:  # from RecordEpisodeStatistics around the copies
        last["episode"] = first.pop("episode")
    return last, first


def _info_of(info: dict[Any, Any], copy: int) -> dict[Any, Any]:
    """One copy's part of a vector environment's `info`. `_KEY`, if it is there, marks the copies that have `KEY`."""
    marks = {f"_{name}" for name in info}
    own = {}
    for name, values in info.items():
        if name in marks:
            continue
        copy_has_it = f"_{name}" not in info or info[f"_{name}"][copy]
        if copy_has_it:
            own[name] = _info_of(values, copy) if isinstance(values, dict) else values[copy]
    return own
