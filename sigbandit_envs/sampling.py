"""A wrapper under which the points of a window go missing."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from sigbandit_envs import checks
from sigbandit_envs.conditions import Condition, Step


class IrregularSampling(Condition, RecordConstructorArgs):
    """Keep each point of a window with probability `keep`, and always the first and the last. No reward changes.

    A lost point repeats the last kept one, so the window keeps its length. The channel "time" says which point that
    was, counted from 0; a task's own time channel serves in its place. The reset's seed draws the points of each round.
    `render` still draws the whole window.
    """

    def __init__(self, env: gym.Env, keep: float = 0.3) -> None:
        RecordConstructorArgs.__init__(self, keep=keep)
        Condition.__init__(self, env)
        self.keep = checks.share("keep", keep)
        box = env.observation_space
        if not isinstance(box, gym.spaces.Box) or len(box.shape) != 2:
            raise ValueError(f"IrregularSampling needs windows of shape (points, channels), not {box}")
        self._points, channels = box.shape
        self._kept = np.arange(self._points)  # for each point, the one that it shows
        roles = _of_each_channel(env, "channel_roles", ["past"] * channels)
        self._time_channel: int | None = None  # if it is added here
        if "time" not in roles:
            self._time_channel = sum(role not in ("count", "static") for role in roles)
            low = np.insert(box.low, self._time_channel, 0, axis=1)
            high = np.insert(box.high, self._time_channel, max(self._points - 1, 1), axis=1)
            self.observation_space = gym.spaces.Box(low.astype(np.float32), high.astype(np.float32))
        self.channel_roles = self._with_time(roles)

    @property
    def channel_names(self) -> tuple[str, ...]:
        """The task's names, which a reset may change, with "time" if that channel is added here."""
        count = self.env.observation_space.shape[1]  # type: ignore[index]
        return self._with_time(_of_each_channel(self.env, "channel_names", [f"channel {i}" for i in range(count)]))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        window, info = super().reset(seed=seed, options=options)
        self._draw_points()
        return self._sampled(window), info

    def step(self, action: Any) -> Step:
        window, reward, terminated, truncated, info = self.env.step(action)
        if not (terminated or truncated):  # the last step repeats its window
            self._draw_points()
        return self._sampled(window), reward, terminated, truncated, info

    def _draw_points(self) -> None:
        is_kept = self._rng.random(self._points) < self.keep
        is_kept[[0, -1]] = True
        self._kept = np.maximum.accumulate(np.where(is_kept, np.arange(self._points), 0))

    def _sampled(self, window: np.ndarray) -> np.ndarray:
        if self._time_channel is None:
            return window[self._kept]
        return np.insert(window[self._kept].astype(np.float32, copy=False), self._time_channel, self._kept, axis=1)

    def _with_time(self, of_channels: list[str]) -> tuple[str, ...]:
        if self._time_channel is not None:
            of_channels.insert(self._time_channel, "time")
        return tuple(of_channels)


def _of_each_channel(env: gym.Env, attribute: str, default: Sequence[str]) -> list[str]:
    """The roles or the names of the outermost layer that has them, unless a wrapper has changed the channels."""
    found = env.get_wrapper_attr(attribute) if env.has_wrapper_attr(attribute) else None
    return list(found if found is not None and len(found) == len(default) else default)
