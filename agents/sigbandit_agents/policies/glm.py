"""UCB for generalised linear rewards."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks
from sigbandit_agents.base import Estimates, Explanation
from sigbandit_agents.models.ridge import RidgeModel
from sigbandit_agents.policies.linear import DisLinUCB

MIN_CURVATURE = 1e-6
BISECTIONS = 60


class GLMUCB(DisLinUCB):
    """GLM-UCB (Filippi et al. 2010) on the window's mean, one model per arm.

    score(a) = link(⟨x, θₐ⟩) + exploration × ‖x‖ in Mₐ⁻¹. The logistic link suits rewards in [0, 1].
    In place of a refit on all rounds, θₐ takes an online Laplace step, so a round's cost does not grow.

    Arguments:
        link: "logistic" or "identity".
    """

    def __init__(self, observation_space: Space, action_space: Space, *, link: str = "logistic", **common: Any) -> None:
        super().__init__(observation_space, action_space, **common)
        self.link = checks.one_of("link", link, ("logistic", "identity"))
        self.posterior = RidgeModel(self.n_actions, self.features.size, self.ridge)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        return self._means(features) + self.model.bounds(features, self.exploration)

    def _means(self, features: np.ndarray) -> np.ndarray:
        predictors = self.posterior.bounds(features, 0.0)
        return 0.5 + 0.5 * np.tanh(predictors / 2) if self.link == "logistic" else predictors

    def _estimates(self, features: np.ndarray) -> Estimates:
        return self._means(features), self.model.bounds(features, 1.0)

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        return Explanation(self.features.names(channels), self.posterior.coefficients())

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        self.model.learn(features, action, 0.0)  # only its widths are used
        if self.link == "identity":
            self.posterior.learn(features, action, reward)
            return
        prior = float(self.posterior.bounds(features, 0.0)[action])
        width = float(self.posterior.bounds(features, 1.0)[action]) - prior
        mode = _posterior_mode(prior, width**2, reward)
        mean = _logistic(mode)
        # The weighted least-squares row that moves the predictor to `mode` and adds the curvature there.
        root = math.sqrt(max(mean * (1 - mean), MIN_CURVATURE))
        self.posterior.learn(root * features, action, root * mode + (reward - mean) / root)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {**super()._arrays(), **self.posterior.arrays("posterior_")}


def _logistic(value: float) -> float:
    return 0.5 + 0.5 * math.tanh(value / 2)


def _posterior_mode(prior: float, variance: float, reward: float) -> float:
    """Solves s = prior + variance × (reward − logistic(s))."""
    low, high = prior + variance * (reward - 1), prior + variance * reward
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if middle > prior + variance * (reward - _logistic(middle)):
            high = middle
        else:
            low = middle
    return (low + high) / 2
