"""Baselines that see the whole window: kernel UCB per arm, on three well-known ways to compare two windows."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks
from sigbandit_agents.base import Agent, Estimates, Explanation, Grid
from sigbandit_agents.features.convolutions import MiniRocket
from sigbandit_agents.features.resampled import ResampledWindow
from sigbandit_agents.features.scaling import Scaler
from sigbandit_agents.models.disjoint_gp import DisjointGP
from sigbandit_agents.models.round_memory import RoundMemory
from sigbandit_agents.signatures.kernel import signature_kernel
from sigbandit_agents.storage import Arrays

RIDGES, EXPLORATIONS = (0.01, 0.05, 0.3), (0.2, 0.5, 1.2)
WIDE_CLIP = 50.0  # standard deviations of a channel
DURATION = 16.0  # of a path for the signature kernel, whose channels have deviation 1


class _WholeWindowUCB(Agent):
    """score(a) = mean(a) + exploration × deviation(a), of a Gaussian process per arm.

    Rewards count from the lowest so far (or 0) to the highest, and an arm's prior mean is 1 / K of that range. The
    way of comparing windows is fitted again whenever the rounds have doubled, on those seen so far.

    Arguments:
        ridge: the noise's variance, as a share of the kernel's.
        exploration: the deviations that are added to the mean.
        memory: the most rounds kept. Then a quarter is forgotten, from the actions played most.
    """

    def _start(self, points: int | None, ridge: float, exploration: float, memory: int) -> None:
        self.ridge = checks.positive_number("ridge", ridge)
        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self.memory = checks.whole_number("memory", memory, minimum=8)
        self.features = window = ResampledWindow(self.observation_shape, points)
        self._shape = window.points, window.channels
        size = 8 * memory * (memory + self.n_actions + 3 * window.size + getattr(self, "size", 0))
        checks.memory(f"{type(self).__name__} with memory={memory:,} on {window.size:,} values", size, "Lower memory")
        self._remembered, self._channels = RoundMemory(memory, window.size), Scaler(window.channels)
        self.model = DisjointGP(self.n_actions, memory, self.ridge)
        self._points = np.zeros(0)  # each remembered window, as `_embedded` gives it
        self._latest: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # what `act` leaves for `update`

    @abstractmethod
    def _fit(self, windows: np.ndarray) -> None:
        """Fit the kernel to these windows, and write their points into `_points`."""

    @abstractmethod
    def _embedded(self, window: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _kernel(self, point: np.ndarray, points: np.ndarray) -> np.ndarray: ...

    def _scores(self, features: np.ndarray) -> np.ndarray:
        mean, deviation = self._estimates(features)
        return mean + self.exploration * deviation

    def _estimates(self, features: np.ndarray) -> Estimates:
        _, _, actions, rewards = self._remembered.rounds()
        low = rewards.min(initial=0)
        span = (rewards.max(initial=low) - low) or max(-low, 1)
        _, row = self._compared(features)
        return self.model.predict(row[:-1], row[-1], actions, low + span / self.n_actions, span)

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        n = self._remembered.count
        self._points[n], row = self._compared(features)
        self.model.add(row[:-1], row[-1], self._remembered.actions[:n], action, reward)
        self._remembered.add(features, 0, action, reward)
        self._latest = None
        if n + 1 == self.memory:
            self._remembered.forget_down_to(self.memory * 3 // 4)
        if n + 1 == self.memory or (n + 1).bit_count() == 1:
            self._refit()

    def _compared(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A window's point, and its covariance with each round and then with itself."""
        if self._latest is None or self._latest[0] is not features:
            n = self._remembered.count
            self._points[n] = point = self._embedded(self._channels(features.reshape(self._shape), WIDE_CLIP))
            self._latest = features, point, self._covariances(self._points[n], self._points[: n + 1])
        return self._latest[1:]

    def _covariances(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._kernel(point, points).astype(float)

    def _refit(self) -> None:
        features, _, actions, rewards = self._remembered.rounds()
        windows = features.reshape(-1, *self._shape)
        self._channels.fit(windows.reshape(-1, self._shape[1]))
        self._fit(self._channels(windows, WIDE_CLIP))
        row = np.zeros(len(actions))
        for action in np.unique(actions):
            rounds = np.flatnonzero(actions == action)
            points = self._points[rounds]
            for count, i in enumerate(rounds, start=1):
                row[rounds[:count]] = self._covariances(points[count - 1], points[:count])
                self.model.add(row[:i], row[i], actions[:i], action, rewards[i])

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        _, _, actions, rewards = self._remembered.rounds()
        plays, totals = (np.bincount(actions, weights, self.n_actions) for weights in (None, rewards))
        return Explanation(["rounds kept", "mean reward"], [plays, totals / np.maximum(plays, 1)])

    def _arrays(self) -> Arrays:
        return {
            "points": self._points,
            **self._remembered.arrays(),
            **self._channels.arrays("channel"),
            **self.model.arrays(),
        }

    def _load_arrays(self, arrays: Arrays) -> None:
        super()._load_arrays(arrays)
        self._remembered.restore(arrays, self.n_actions)


class RocketUCB(_WholeWindowUCB):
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
        ridge: float = 0.05,
        exploration: float = 0.5,
        memory: int = 1024,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.size = checks.whole_number("size", size)
        self._start(None, ridge, exploration, memory)
        self._rocket = MiniRocket(*self._shape, size, self.rng)
        self._scaler = Scaler(self._rocket.size)
        self._points = np.zeros((memory, self._rocket.size), dtype=np.float32)

    def _fit(self, windows: np.ndarray) -> None:
        self._rocket.fit(windows, self.rng)
        shares = np.array([self._rocket(window) for window in windows])
        self._scaler.fit(shares)
        self._points[: len(windows)] = self._unit(shares)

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


class WindowUCB(_WholeWindowUCB):
    """Kernel UCB with a Gaussian kernel on the whole window, averaged down and standardised point by point.

    Arguments:
        points: what the window is averaged down to.
        bandwidth: of the kernel, in units of the typical distance between two windows.
    """

    grid: ClassVar[Grid] = {"bandwidth": (0.25, 0.5, 1.0), "ridge": RIDGES, "exploration": EXPLORATIONS}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        points: int = 32,
        bandwidth: float = 0.5,
        ridge: float = 0.05,
        exploration: float = 0.5,
        memory: int = 1024,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.points, self.bandwidth = (
            checks.whole_number("points", points),
            checks.positive_number("bandwidth", bandwidth),
        )
        self._start(points, ridge, exploration, memory)
        self._scaler, self._points = Scaler(self.features.size), np.zeros((memory, self.features.size))

    def _fit(self, windows: np.ndarray) -> None:
        self._scaler.fit(windows.reshape(len(windows), -1))
        self._points[: len(windows)] = self._scaler(windows.reshape(len(windows), -1))

    def _embedded(self, window: np.ndarray) -> np.ndarray:
        return self._scaler(window.ravel())

    def _kernel(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        typical_square = 2 * self._scaler.varying
        return np.exp(-np.square(points - point).sum(axis=1) / (2 * self.bandwidth**2 * typical_square))

    def _arrays(self) -> Arrays:
        return super()._arrays() | self._scaler.arrays("feature")


class SigKernelUCB(_WholeWindowUCB):
    """Kernel UCB with the untruncated signature kernel (Salvi et al. 2021).

    The path is the window with standardised channels, averaged down, with time and a first point at 0 added. The
    signatures of real windows point nearly the same way, so two are compared by exp((cosine − 1) / its typical size).

    Arguments:
        points: what the window is averaged down to. A round's time grows as its square.
        bandwidth: of the Gaussian kernel that lifts the points, in standard deviations.
    """

    grid: ClassVar[Grid] = {"bandwidth": (1.0, 2.0, 4.0), "ridge": RIDGES, "exploration": EXPLORATIONS}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        points: int = 24,
        bandwidth: float = 2.0,
        ridge: float = 0.05,
        exploration: float = 0.5,
        memory: int = 512,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.points, self.bandwidth = (
            checks.whole_number("points", points),
            checks.positive_number("bandwidth", bandwidth),
        )
        self._start(points, ridge, exploration, memory)
        checks.memory(f"{memory:,} paths of {points:,} points", 8 * memory * (self._shape[0] + 1) ** 2, "Lower points")
        # A round's path, and in a last row its kernel with itself.
        self._points = np.zeros((memory, self._shape[0] + 2, self._shape[1] + 1))
        self._typical = np.ones(())  # the mean of 1 − cosine

    def _fit(self, windows: np.ndarray) -> None:
        self._points[: len(windows)] = points = np.array([self._embedded(window) for window in windows])
        distances = [1 - self._cosines(points[i], points[:i]) for i in range(1, min(len(points), 32))]
        self._typical[...] = max(np.concatenate(distances).mean(), 1e-6) if distances else 1

    def _embedded(self, window: np.ndarray) -> np.ndarray:
        point = np.zeros(self._points.shape[1:])
        point[1:-1, 0], point[1:-1, 1:] = np.linspace(0, DURATION, len(window)), window / window.shape[1] ** 0.5
        point[-1, 0] = max(signature_kernel(point[:-1], point[None, :-1], self.bandwidth)[0], 1)
        return point

    def _kernel(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.exp((self._cosines(point, points) - 1) / self._typical)

    def _arrays(self) -> Arrays:
        return super()._arrays() | {"typical": self._typical}

    def _cosines(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        products = signature_kernel(point[:-1], points[:, :-1], self.bandwidth)
        return (products / np.sqrt(point[-1, 0] * points[:, -1, 0])).clip(-1, 1)
