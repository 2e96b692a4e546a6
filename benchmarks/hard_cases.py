"""Simulated tasks, each built to break an adaptive agent in one way."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sigbandit_agents import AGENTS
from sigbandit_envs.base import Round, WindowBandit
from sigbandit_envs.diffusion.env import OUExtremes


class Sides(WindowBandit):
    """The window is a short random walk from a random height. Action 0 earns its mean, and action 1 the negative.

    With `outlier`, one sample in round 50 is that large, and the round is played with a third action, which is poor.
    With `penalty`, the third action always pays that.
    """

    def __init__(
        self, *, outlier: float | None = None, penalty: float = -2.0, horizon: int = 3000, **common: Any
    ) -> None:
        super().__init__(20, ["x"], ["mean", "negative", "poor"], (-1e9, 1e9), **common)
        self.outlier, self.penalty, self.horizon = outlier, penalty, horizon

    def _begin(self, rng: np.random.Generator) -> None:
        self._rng = self._split_rng(rng)

    def _round(self, index: int) -> Round:
        window = self._rng.standard_normal() + 0.1 * self._rng.standard_normal((20, 1)).cumsum(axis=0)
        rewards = np.array([window.mean(), -window.mean(), self.penalty])
        if index == 50 and self.outlier is not None:
            window[10] = self.outlier
        return window, rewards


def with_forced_round(name: str) -> Callable[..., Any]:
    """The built-in agent of that name, made to take the poor action of `Sides` in round 50."""

    class Forced:
        def __init__(self, observation_space: gym.Space, action_space: gym.Space, seed: int | None = None) -> None:
            self._agent, self._round = AGENTS[name](observation_space, action_space, seed=seed), -1
            self.update = self._agent.update

        def act(self, observation: np.ndarray) -> int:
            self._round += 1
            return 2 if self._round == 50 else self._agent.act(observation)

    return Forced


class Clicks(WindowBandit):
    """Five actions are clicked 2% of the time, but one 10%. Windows are noise."""

    def __init__(self, *, horizon: int = 4000, **common: Any) -> None:
        super().__init__(20, ["x"], [f"item {i}" for i in range(5)], (-1e9, 1e9), **common)
        self.horizon = horizon

    def _begin(self, rng: np.random.Generator) -> None:
        self._rng = self._split_rng(rng)
        self._rates = self._rng.permutation([0.02, 0.02, 0.02, 0.02, 0.1])

    def _round(self, index: int) -> Round:
        return self._rng.standard_normal((20, 1)), self._rates

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        window, rate, *rest = super().step(action)
        return window, float(self._noise_rng.random() < rate), *rest


class NoisyActions(WindowBandit):
    """Ten actions have fixed means between 0 and 1, under noise that can make the best look poor. Windows are noise."""

    def __init__(self, *, horizon: int = 1200, noise_std: float = 0.3, **common: Any) -> None:
        super().__init__(10, ["x"], [f"item {i}" for i in range(10)], (-1e9, 1e9), noise_std=noise_std, **common)
        self.horizon = horizon

    def _begin(self, rng: np.random.Generator) -> None:
        self._rng = self._split_rng(rng)
        self._means = self._rng.random(10)

    def _round(self, index: int) -> Round:
        return self._rng.standard_normal((10, 1)), self._means


class ManyChannels(WindowBandit):
    """200 channels of noise. Action 0 earns the mean of one of them, and action 1 its negative."""

    def __init__(self, *, horizon: int = 900, **common: Any) -> None:
        super().__init__(10, [f"x{i}" for i in range(200)], ["mean", "negative"], (-1e9, 1e9), **common)
        self.horizon = horizon

    def _begin(self, rng: np.random.Generator) -> None:
        self._rng = self._split_rng(rng)
        self._channel = self._rng.integers(200)

    def _round(self, index: int) -> Round:
        window = self._rng.standard_normal((10, 200))
        return window, window[:, self._channel].mean() * np.array([1, -1])


class Case(NamedTuple):
    """A task, and the first of the rounds whose regret counts."""

    make: Callable[..., gym.Env]
    late: int
    forced: bool = False  # whether agents play it `with_forced_round`


CASES = {
    "clean": Case(Sides, 2000, forced=True),
    "one sample of 1e6": Case(partial(Sides, outlier=1e6), 2000, forced=True),
    "an action that pays −10,000": Case(partial(Sides, penalty=-1e4), 2000),
    "rare clicks": Case(Clicks, 2000),
    "200 channels": Case(ManyChannels, 600),
    "long and noisy": Case(partial(OUExtremes, horizon=3000, noise_std=1.0), 0),
}
