"""Lets a library that insists on its own training loop play a trial."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NoReturn

import gymnasium as gym

from sigbandit.running.playing import Episode, Scorecard

ENDLESS = 10**9


@dataclass(frozen=True)
class OwnLoop:
    """An agent that is a training loop: `compare(env, {"name": OwnLoop(train)})`. It is never tuned.

    `train(env, seed)` steps `env`, which is the trial's one episode and has an empty `info`. It has the attributes
    `horizon` and `action_features`. A reset never starts the episode again: within it, it gives the current
    window, and after its end, like a further step, it ends `train`.
    """

    train: Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.train):
            raise ValueError(f"OwnLoop needs a function train(env, seed), not {self.train!r}")

    def play(self, env: gym.Env, env_seed: int, seed: int, settings: dict[str, Any]) -> Episode:
        """Run `train` on the episode of `env_seed`."""
        card = Scorecard(env, env_seed)
        with suppress(_EpisodeOver):
            self.train(_OneEpisode(env, card, seed), seed, **settings)
        if not card.done:
            raise RuntimeError(f"train returned after {card.rounds} rounds; it must step until the episode ends")
        return card.episode()


def is_stable_baselines(factory: Any) -> bool:
    """Whether `factory` is an algorithm of Stable-Baselines3, or built on one."""
    return any(base.__module__ == "stable_baselines3.common.base_class" for base in getattr(factory, "__mro__", ()))


def learn_with(algorithm: type, env: Any, seed: int, policy: str = "MlpPolicy", **settings: Any) -> None:
    """The loop of a Stable-Baselines3 algorithm, with that library's defaults."""
    algorithm(policy, env, **{"seed": seed, "device": "cpu", **settings}).learn(env.horizon)


class _EpisodeOver(BaseException):
    """No `except Exception` in a library's loop catches it."""


class _OneEpisode(gym.Env):
    """No wrapper: `unwrapped` must not lead to the rewards of the other actions."""

    def __init__(self, env: gym.Env, card: Scorecard, seed: int) -> None:
        self.observation_space, self.action_space = deepcopy((env.observation_space, env.action_space))
        self.action_space.seed(seed)
        self.action_features = deepcopy(getattr(env.unwrapped, "action_features", None))
        self.horizon = getattr(env.unwrapped, "horizon", ENDLESS)
        self._card, self._since = card, perf_counter()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        if self._card.done:
            raise _EpisodeOver
        super().reset(seed=seed)
        return deepcopy(self._card.observation), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        if self._card.done:
            raise _EpisodeOver
        self._card.charge(perf_counter() - self._since)
        reward = sum((amount for _, amount in self._card.step(action)), 0.0)
        self._since = perf_counter()
        return self._card.observation, reward, False, self._card.done, {}

    def __reduce__(self) -> NoReturn:
        raise TypeError("a trial has one episode, so its environment cannot be copied; step it in this process")
