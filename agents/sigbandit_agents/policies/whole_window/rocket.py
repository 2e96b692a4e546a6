"""LinUCB on MiniRocket features."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks
from sigbandit_agents.base import Grid
from sigbandit_agents.features.convolutions import MiniRocket
from sigbandit_agents.features.scaling import Scaler
from sigbandit_agents.policies.whole_window.base import RIDGES, WholeWindowUCB
from sigbandit_agents.storage import Arrays


class RocketUCB(WholeWindowUCB):
    """LinUCB on MiniRocket features (Dempster et al. 2021), standardised and scaled to unit mean square.

    Arguments:
        size: about how many features.
    """

    grid: ClassVar[Grid] = {"ridge": RIDGES, "exploration": (0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0)}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        size: int = 2000,
        **common: Any,
    ) -> None:
        self.size = checks.whole_number("size", size)
        super().__init__(observation_space, action_space, **common)
        self._rocket = MiniRocket(*self._shape, size, self.rng)
        self._scaler = Scaler(self._rocket.size)
        self._points = np.zeros((self.memory, self._rocket.size), dtype=np.float32)

    def _fit(self, windows: np.ndarray) -> np.ndarray:
        self._rocket.fit(windows, self.rng)
        shares = np.array([self._rocket(window) for window in windows])
        self._scaler.fit(shares)
        return self._unit(shares)

    def _embedded(self, window: np.ndarray) -> np.ndarray:
        return self._unit(self._rocket(window))

    def _unit(self, shares: np.ndarray) -> np.ndarray:
        return self._scaler(shares) / self._scaler.varying**0.5

    def _kernel(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        return points @ point

    def _arrays(self) -> Arrays:
        own = {"biases": self._rocket.biases, "mixes": self._rocket.mixes, **self._scaler.arrays("feature")}
        return super()._arrays() | own

    def _load_arrays(self, arrays: Arrays) -> None:
        super()._load_arrays(arrays)
        if self._rocket.mixes.max() >= self._shape[1]:
            raise ValueError("its channels are out of range")
