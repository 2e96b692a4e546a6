"""Agents that only the leaderboard needs."""

from typing import Any

import numpy as np

from sigbandit_agents import PathUCB


class InKelvin(PathUCB):
    """PathUCB with 273 added to all that it sees."""

    def act(self, observation: Any, mask: Any = None) -> int:
        return super().act(observation + np.float32(273), mask)

    def update(self, observation: Any, action: int, reward: float) -> None:
        super().update(observation + np.float32(273), action, reward)
