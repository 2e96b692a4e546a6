"""KernelUCB, with an incremental Cholesky factor per arm."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks, storage
from sigbandit_agents.base import Agent, Grid
from sigbandit_agents.compiling import FAST_SUMS, INT, MATRIX, OUT_MATRIX, OUT_VECTOR, VECTOR, compiled
from sigbandit_agents.linear import EXPLORATIONS, RIDGES


class KernelUCB(Agent):
    """KernelUCB (Valko et al. 2013) with a Gaussian kernel on the window's mean, one model per arm.

    With k(x, x') = exp(−|x − x'|² / (2 bandwidth²)) and A = K + ridge × I over an arm's rounds,
    score = kᵀA⁻¹r + exploration × √((1 − kᵀA⁻¹k) / ridge).

    A round's time and the memory grow as the square of each arm's rounds. With `budget`, an arm keeps only
    that many of its latest rounds, and both are bounded.
    """

    grid: ClassVar[Grid] = {"bandwidth": (1.0, 10.0, 100.0), "ridge": RIDGES, "exploration": EXPLORATIONS}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        bandwidth: float = 1.0,
        ridge: float = 1.0,
        exploration: float = 1.0,
        budget: int | None = None,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.bandwidth = checks.positive_number("bandwidth", bandwidth)
        self.ridge = checks.positive_number("ridge", ridge)
        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self.budget = None if budget is None else checks.whole_number("budget", budget)
        self._arms: dict[int, _Arm] = {}

    def _scores(self, features: np.ndarray) -> np.ndarray:
        means, variances = np.zeros(self.n_actions), np.ones(self.n_actions)
        x = features / self.bandwidth
        for action, arm in self._arms.items():
            means[action], variances[action] = arm.predict(x)
        return means + self.exploration * np.sqrt(variances / self.ridge)

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        arm = self._arms.get(action) or _Arm(self.features.size, 1)
        if arm.count == self.budget:
            arm.drop_oldest()
        elif arm.count == arm.capacity:
            capacity = min(arm.capacity * 3 // 2 + 1, self.budget or 2**62)
            size = sum(other.factor.nbytes for other in self._arms.values()) - arm.factor.nbytes + 8 * capacity**2
            checks.memory(f"KernelUCB with {arm.count + 1:,} rounds on one arm", size, "Set budget=")
            arm = arm.resized(capacity)
        arm.append(features / self.bandwidth, reward, self.ridge)
        self._arms[action] = arm

    def _arrays(self) -> storage.Arrays:
        return {f"{name}_{action}": array for action, arm in self._arms.items() for name, array in arm.arrays().items()}

    def _load_arrays(self, arrays: storage.Arrays) -> None:
        for action in range(self.n_actions):
            if f"points_{action}" in arrays:
                count = len(arrays[f"factor_{action}"])
                self._arms[action] = _Arm(self.features.size, count, count)
        if len(arrays) != len(self._arrays()):
            raise ValueError("its arrays do not make up whole arms")
        super()._load_arrays(arrays)


class _Arm:
    """Points in units of the bandwidth, the lower factor L of A, and L⁻¹r. `count` rows are in use."""

    def __init__(self, size: int, capacity: int, count: int = 0) -> None:
        self.capacity, self.count = capacity, count
        self.points = np.zeros((capacity, size))
        self.factor = np.zeros((capacity, capacity))
        self.targets = np.zeros(capacity)
        self._solved = np.zeros(capacity)

    def arrays(self) -> storage.Arrays:
        n = self.count
        return {"points": self.points[:n], "factor": self.factor[:n, :n], "targets": self.targets[:n]}

    def resized(self, capacity: int) -> "_Arm":
        arm = _Arm(self.points.shape[1], capacity, self.count)
        storage.fill(arm.arrays(), self.arrays())
        return arm

    def predict(self, x: np.ndarray) -> tuple[float, float]:
        return _solve(self.points, self.factor, self.targets, self.count, x, self._solved)

    def append(self, x: np.ndarray, reward: float, ridge: float) -> None:
        mean, variance = self.predict(x)
        n, pivot = self.count, (variance + ridge) ** 0.5
        self.points[n], self.targets[n] = x, (reward - mean) / pivot
        self.factor[n, :n], self.factor[n, n] = self._solved[:n], pivot
        self.count += 1

    def drop_oldest(self) -> None:
        _drop_first(self.factor, self.targets, self.count)
        self.points[:-1] = self.points[1:]
        self.count -= 1


@compiled(MATRIX, MATRIX, VECTOR, INT, VECTOR, OUT_VECTOR, fastmath=FAST_SUMS)
def _solve(
    points: np.ndarray, factor: np.ndarray, targets: np.ndarray, count: int, x: np.ndarray, solved: np.ndarray
) -> tuple[float, float]:
    """Writes L⁻¹k to `solved`, and returns the mean and the variance at x."""
    mean, variance = 0.0, 1.0
    for i in range(count):
        distance = known = 0.0
        for c in range(len(x)):
            distance += (points[i, c] - x[c]) ** 2
        for j in range(i):
            known += factor[i, j] * solved[j]
        solved[i] = (np.exp(-distance / 2) - known) / factor[i, i]
        mean += solved[i] * targets[i]
        variance -= solved[i] ** 2
    return mean, max(variance, 0.0)


@compiled(OUT_MATRIX, OUT_VECTOR, INT)
def _drop_first(factor: np.ndarray, targets: np.ndarray, count: int) -> None:
    """Removes L's first row, rotates its first column into the others, and moves the rest up and left."""
    cos, sin = np.empty(count), np.empty(count)
    spare_target = targets[0]
    for i in range(1, count):
        spare = factor[i, 0]
        for j in range(1, i):
            held = factor[i, j]
            factor[i - 1, j - 1] = cos[j] * held + sin[j] * spare
            spare = cos[j] * spare - sin[j] * held
        length = np.hypot(factor[i, i], spare)
        cos[i], sin[i] = factor[i, i] / length, spare / length
        factor[i - 1, i - 1] = length
        targets[i - 1] = cos[i] * targets[i] + sin[i] * spare_target
        spare_target = cos[i] * spare_target - sin[i] * targets[i]
