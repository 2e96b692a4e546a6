"""The loop that PathUCB's and AdaSigUCB's models share: remember each round, and refit from time to time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sigbandit_agents.models.additive_gp import AdditiveGP
from sigbandit_agents.models.pairs import Pairs
from sigbandit_agents.models.round_memory import RoundMemory


@dataclass
class Window:
    """A window's raw views, each action's covariances with the rounds, and the standardised prediction."""

    features: np.ndarray
    views: np.ndarray
    covariances: np.ndarray
    prediction: tuple[np.ndarray, np.ndarray] | None = None


class RefittedModel(ABC):
    """A round joins the Gaussian process at once. The scales and the kernel weights change only in a refit.

    A refit comes whenever the rounds have grown by 1 / `growth`, and at least every `longest_pause` rounds.
    """

    remembered: RoundMemory
    process: AdditiveGP

    def __init__(self, growth: int, longest_pause: int) -> None:
        self._growth = growth
        self._longest_pause = longest_pause
        self.rounds = self._next_refit = 0
        self.forgotten = 0  # the rounds before the latest restart, and those that were set aside
        self._latest: Window | None = None  # `learn` reuses the work of a prediction

    @abstractmethod
    def _views(self, features: np.ndarray) -> np.ndarray:
        """What is remembered of a window."""

    @abstractmethod
    def _following(self, count: int, views: np.ndarray, time: float) -> Pairs:
        """The pairs of a round that follows the first `count` in memory."""

    @abstractmethod
    def _standardised(self, reward: float) -> float: ...

    @abstractmethod
    def _observe(self, features: np.ndarray, reward: float) -> bool:
        """Note the round that was just remembered. The result says whether it needs a refit at once."""

    @abstractmethod
    def _fit(self) -> None:
        """Reduce the memory to its size, and fit the scales, the weights and the process to what is left."""

    @property
    def age(self) -> int:
        """The number of rounds that it has learnt since the latest restart, including those that the restart kept."""
        return self.rounds - self.forgotten

    def standard_prediction(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each action's standardised mean reward, and its deviation."""
        window = self._window(features)
        window.prediction = window.prediction or self.process.predict(window.covariances)
        return window.prediction

    def learn(self, features: np.ndarray, action: int, reward: float) -> None:
        window = self._window(features)
        self._latest = None
        self.remembered.add(window.views, self.rounds, action, reward)
        self.process.add(window.covariances[action], self._standardised(reward))
        self.rounds += 1
        if self._observe(features, reward) or self.rounds > self._next_refit:
            self._refit()

    def _refit(self) -> None:
        self._fit()
        pause = max((self.age - 1) // self._growth, 1)
        self._next_refit = self.rounds - 1 + min(pause, self._longest_pause)

    def _window(self, features: np.ndarray) -> Window:
        if self._latest is None or self._latest.features is not features:
            views = self._views(features)
            pairs = self._following(self.remembered.count, views, self.rounds)
            self._latest = Window(features, views, self.process.covariances(pairs))
        return self._latest
