"""Agents that only the leaderboard needs."""

from typing import Any

import numpy as np
from gymnasium import Space

from sigbandit_agents import PathUCB


class LastWeeksDemand:
    """Staffs for the visits of the week that it sees, at the task's three visits to a nurse."""

    def __init__(self, observation_space: Space, action_space: Space, action_features: np.ndarray) -> None:
        self._levels = action_features[:, 0]

    def act(self, observation: np.ndarray) -> int:
        return int(np.abs(self._levels - observation.sum() / 3).argmin())

    def update(self, observation: np.ndarray, action: int, reward: float) -> None:
        pass


class InKelvin(PathUCB):
    """PathUCB with 273 added to all that it sees."""

    def act(self, observation: Any, mask: Any = None) -> int:
        return super().act(observation + np.float32(273), mask)

    def update(self, observation: Any, action: int, reward: float) -> None:
        super().update(observation + np.float32(273), action, reward)
