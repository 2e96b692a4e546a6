"""One ridge regression per arm, kept as a triangular factor.

With M = ridge × I + Σ x xᵀ and u = Σ reward × x, an arm holds R with RᵀR = M, and z = R⁻ᵀu. For y = R⁻ᵀx,
the estimate xᵀM⁻¹u is y·z and the width ‖x‖ in M⁻¹ is |y|. A round is rotated into R by Givens rotations.
Unlike a running inverse this cannot give a negative variance, however large the features.
"""

import numpy as np
from scipy.linalg import solve_triangular

from sigbandit_agents import checks
from sigbandit_agents.compiling import FAST_SUMS, FLOAT, INT, MATRIX, OUT_MATRIX, OUT_VECTOR, VECTOR, compiled


class RidgeModel:
    """`arms` regressions on `size` features each."""

    def __init__(self, arms: int, size: int, ridge: float) -> None:
        packed = size * (size + 1) // 2
        checks.memory(
            f"a model of {arms:,} arms × {size:,}² features",
            8 * arms * (packed + size),
            "Lower depth, or use fewer channels or actions",
        )
        self.factors = np.zeros((arms, packed))  # each arm's R: the rows of its upper triangle, end to end
        self.targets = np.zeros((arms, size))  # each arm's z
        diagonal = np.r_[0, np.arange(size, 1, -1).cumsum()]  # where each row starts
        self.factors[:, diagonal] = checks.positive_number("ridge", ridge) ** 0.5
        self._ones = np.ones(arms)

    def bounds(self, features: np.ndarray, multiplier: float, per_arm: np.ndarray | None = None) -> np.ndarray:
        """Each arm's estimate + multiplier × per_arm × width."""
        out = np.empty(len(self.targets))
        _bounds(self.factors, self.targets, features, multiplier, self._ones if per_arm is None else per_arm, out)
        return out

    def estimates(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each arm's estimate and width."""
        widths = np.empty(len(self.targets))
        _bounds(self.factors, np.zeros_like(self.targets), features, 1.0, self._ones, widths)
        return self.bounds(features, 0.0), widths

    def coefficients(self) -> np.ndarray:
        """M⁻¹u = R⁻¹z, a column per arm."""
        size = self.targets.shape[1]
        upper = np.zeros((size, size))
        columns = []
        for factor, target in zip(self.factors, self.targets, strict=True):
            upper[np.triu_indices(size)] = factor
            columns.append(solve_triangular(upper, target))
        return np.transpose(columns)

    def learn(self, features: np.ndarray, arm: int, reward: float) -> None:
        _rotate_in(self.factors, self.targets, arm, features, reward)

    def arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        return {f"{prefix}factors": self.factors, f"{prefix}targets": self.targets}


@compiled(MATRIX, MATRIX, VECTOR, FLOAT, VECTOR, OUT_VECTOR, fastmath=FAST_SUMS)
def _bounds(
    factors: np.ndarray,
    targets: np.ndarray,
    x: np.ndarray,
    multiplier: float,
    per_arm: np.ndarray,
    out: np.ndarray,
) -> None:
    size = np.uint64(len(x))  # unsigned indices need no wrap-around test
    one = np.uint64(1)
    rest = np.empty(size)
    for arm in range(len(out)):
        factor = factors[arm]
        for j in range(size):
            rest[j] = x[j]
        estimate = variance = 0.0
        row = np.uint64(0)  # factor[row + j] is R[i, j]
        for i in range(size):
            y = rest[i] * (1 / factor[row + i])
            estimate += y * targets[arm, i]
            variance += y * y
            for j in range(i + one, size):
                rest[j] -= y * factor[row + j]
            row += size - i - one
        out[arm] = estimate + multiplier * per_arm[arm] * np.sqrt(variance)


@compiled(OUT_MATRIX, OUT_MATRIX, INT, VECTOR, FLOAT, fastmath={"contract"})
def _rotate_in(factors: np.ndarray, targets: np.ndarray, arm: int, x: np.ndarray, reward: float) -> None:
    size = np.uint64(len(x))
    one = np.uint64(1)
    factor, target = factors[arm], targets[arm]
    rest = x.copy()
    row = np.uint64(0)  # factor[row + j] is R[i, j]
    for i in range(size):
        length = np.sqrt(factor[row + i] ** 2 + rest[i] ** 2)
        cos, sin = factor[row + i] / length, rest[i] / length
        factor[row + i] = length
        for j in range(i + one, size):
            held = factor[row + j]
            factor[row + j] = cos * held + sin * rest[j]
            rest[j] = cos * rest[j] - sin * held
        target[i], reward = cos * target[i] + sin * reward, cos * reward - sin * target[i]
        row += size - i - one
