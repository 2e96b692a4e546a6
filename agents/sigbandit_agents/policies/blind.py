"""Baselines that ignore the context, which the docs call blind."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from sigbandit_agents import checks
from sigbandit_agents.base import Agent, Estimates, Explanation, Grid


class RandomAgent(Agent):
    """Picks uniformly at random."""

    def __init__(self, observation_space: Space, action_space: Space, **common: Any) -> None:
        super().__init__(observation_space, action_space, **common)
        self._acted()

    def probabilities(self, observation: Any, mask: ArrayLike | None = None) -> np.ndarray:
        """The chance of each action, which an estimate from a log can use in place of one draw."""
        allowed = np.arange(self.n_actions) if mask is None else self._allowed(mask)
        return np.bincount(allowed, minlength=self.n_actions) / len(allowed)

    def _acted(self) -> None:
        self._draws = self.rng.random(self.n_actions)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        return self._draws.copy()

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        pass

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        return Explanation(["chance"], np.full((1, self.n_actions), 1 / self.n_actions))

    def _arrays(self) -> dict[str, np.ndarray]:
        return {"draws": self._draws}


class UCB1(Agent):
    """UCB1 (Auer et al. 2002): each arm once, then mean + exploration × √(2 ln t / n)."""

    # Five values to a decade, from 0.0025 to 400, each rounded to two digits.
    grid: ClassVar[Grid] = {"exploration": tuple(float(f"{10 ** (k / 5):.2g}") for k in range(-13, 14))}

    def __init__(
        self, observation_space: Space, action_space: Space, *, exploration: float = 1.0, **common: Any
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self._counts, self._totals = np.zeros((2, self.n_actions))

    def _scores(self, features: np.ndarray) -> np.ndarray:
        counts = np.maximum(self._counts, 1)
        bonus = self.exploration * np.sqrt(2 * np.log(max(self._counts.sum(), 1)) / counts)
        return np.where(self._counts > 0, self._totals / counts + bonus, np.inf)

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        self._counts[action] += 1
        self._totals[action] += reward

    def _estimates(self, features: np.ndarray) -> Estimates:
        counts = np.maximum(self._counts, 1)
        return self._totals / counts, counts**-0.5

    def _greedy_scores(self, features: np.ndarray) -> np.ndarray:
        return np.where(self._counts > 0, self._estimates(features)[0], -np.inf)

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        return Explanation(["plays", "mean reward"], [self._counts, self._totals / np.maximum(self._counts, 1)])

    def _arrays(self) -> dict[str, np.ndarray]:
        return {"counts": self._counts, "totals": self._totals}


class WinStay(Agent):
    """Repeats its action while it is rewarded; otherwise tries what most often came after the last winner.

    A round is a win if its reward is above the mean of all rewards so far, or equals it and is positive.
    For rewards of 0 and 1, a win is a reward of 1.
    """

    def __init__(self, observation_space: Space, action_space: Space, **common: Any) -> None:
        super().__init__(observation_space, action_space, **common)
        checks.memory(f"transitions between {self.n_actions:,} actions", 8 * self.n_actions**2, "Use fewer actions")
        self._transitions = np.zeros((self.n_actions, self.n_actions))
        self._failed = np.zeros(self.n_actions, dtype=bool)  # since the last win
        self._winner = np.zeros(self.n_actions, dtype=bool)  # the last winning action, if any
        self._rewards = np.zeros(2)  # their count and total

    def _scores(self, features: np.ndarray) -> np.ndarray:
        followers = self._winner @ self._transitions
        scores = followers / (followers.sum() + 1)
        scores[self._winner] = 1
        scores[self._failed] = -1
        return scores

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        self._rewards += 1, reward
        count, total = self._rewards
        mean = total / count
        if reward > mean or (reward > 0 and math.isclose(reward, mean)):
            if not self._winner[action]:
                self._transitions[self._winner, action] += 1
            self._failed[:] = False
            self._winner[:] = False
            self._winner[action] = True
        else:
            self._failed[action] = True
            if self._failed.all():  # try all again, but another one first
                self._failed[:] = False
                self._failed[action] = self.n_actions > 1

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        followed = [f"wins that followed a win of action {action}" for action in range(self.n_actions)]
        return Explanation(["won last", "failed since", *followed], [self._winner, self._failed, *self._transitions])

    def _arrays(self) -> dict[str, np.ndarray]:
        return {
            "transitions": self._transitions,
            "failed": self._failed,
            "winner": self._winner,
            "rewards": self._rewards,
        }


class SampleGreedy(Agent):
    """Tries a few actions once each, and then plays the one with the best recent mean.

    Arguments:
        tries: how many actions it ever tries.
        weight: the weight of an action's latest reward in its mean.
    """

    grid: ClassVar[Grid] = {"tries": (3, 10, 30), "weight": (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)}

    def __init__(
        self, observation_space: Space, action_space: Space, *, tries: int = 10, weight: float = 0.5, **common: Any
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.tries = checks.whole_number("tries", tries)
        self.weight = checks.positive_number("weight", weight)
        if self.weight > 1:
            raise ValueError(f"weight must be at most 1, not {weight!r}")
        self._means = np.zeros(self.n_actions)
        self._tried = np.zeros(self.n_actions, dtype=bool)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        untried_score = np.inf if self._tried.sum() < self.tries else -np.inf
        return np.where(self._tried, self._means, untried_score)

    def _greedy_scores(self, features: np.ndarray) -> np.ndarray:
        return np.where(self._tried, self._means, -np.inf)

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        weight = self.weight if self._tried[action] else 1
        self._means[action] += weight * (reward - self._means[action])
        self._tried[action] = True

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        return Explanation(["tried", "recent mean"], [self._tried, self._means])

    def _arrays(self) -> dict[str, np.ndarray]:
        return {"means": self._means, "tried": self._tried}
