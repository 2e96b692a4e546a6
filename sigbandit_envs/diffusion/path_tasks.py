"""Synthetic tasks that the window's mean cannot solve. They take the arguments of `DiffusionBandit`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.diffusion.env import DiffusionBandit


class LevyArea(DiffusionBandit):
    """Planar Brownian motion. Which way did the window turn?

    Reward: action 0 earns the signed area between the path and its chord, action 1 its negative.
    """

    channels = ("X", "Y")
    view = "plane"
    actions = ("anticlockwise", "clockwise")

    def _reward_of(self, window: np.ndarray) -> np.ndarray:
        x, y = (window - window[0]).T
        area = (x[:-1] * y[1:] - x[1:] * y[:-1]).sum() / 2
        return np.array([area, -area])


class RealizedVolatility(DiffusionBandit):
    """Brownian motion whose volatility switches between regimes. Name the window's volatility.

    Actions: one per entry of `volatilities`.
    Reward: −|log(realised volatility of the window / the action's volatility)|.
    Each round, the regime is drawn anew with probability `switch_probability`.
    """

    def __init__(
        self,
        *,
        volatilities: Sequence[float] = (0.5, 1.0, 2.0),
        switch_probability: float = 0.5,
        **common: Any,
    ) -> None:
        self.volatilities = checks.finite_array("volatilities", volatilities, ("regimes",)).astype(float)
        if (self.volatilities <= 0).any():
            raise ValueError(f"volatilities must be above 0, not {volatilities!r}")
        self.switch_probability = checks.real_number("switch_probability", switch_probability, minimum=0)
        if self.switch_probability > 1:
            raise ValueError(f"switch_probability must be at most 1, not {switch_probability!r}")
        self.actions = tuple(f"volatility {value:g}" for value in self.volatilities)
        self.action_features = np.log(self.volatilities)[:, None]
        super().__init__(**common)

    @property
    def _has_batches(self) -> bool:
        return False  # each copy draws its regime between its shocks

    def _begin(self, rng: np.random.Generator) -> None:
        super()._begin(rng)
        self._volatility = self._rng.choice(self.volatilities)

    def _continue(self, last: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        if self._rng.random() < self.switch_probability:
            self._volatility = self._rng.choice(self.volatilities)
        return super()._continue(last, self._volatility * shocks)

    def _reward_of(self, window: np.ndarray) -> np.ndarray:
        variance = max(np.square(np.diff(window[:, 0])).sum() / self.window_length, 1e-24)
        return -np.abs(np.log(variance**0.5 / self.volatilities))


class Drawdown(DiffusionBandit):
    """Brownian motion. Bear the window's largest fall from a peak, or pay a premium in its place.

    Reward: action 0 earns −drawdown, action 1 earns −`premium`. The default premium is the expected
    drawdown, √(π window_length / 2), so neither action is better on average.
    """

    actions = ("bear", "insure")

    def __init__(self, *, premium: float | None = None, **common: Any) -> None:
        super().__init__(**common)
        fair = (np.pi * self.window_length / 2) ** 0.5
        self.premium = fair if premium is None else checks.real_number("premium", premium, minimum=0)

    def _reward_of(self, window: np.ndarray) -> np.ndarray:
        drawdown = (np.maximum.accumulate(window[:, 0]) - window[:, 0]).max()
        return np.array([-drawdown, -self.premium])
