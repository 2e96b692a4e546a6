"""The Gaussian process behind AdaSigUCB. docs/adasigucb.md has the same model in symbols.

The covariance of two rounds is  Σ weights[g, c] × arm_kernels[g][a, a'] × context kernel c of (x, x'),
plus noise on the diagonal. With K that matrix over the rounds in memory, the model keeps W = chol(K)⁻¹.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sigbandit_agents.compiling import (
    FAST_SUMS,
    INDICES,
    INT,
    MATRIX,
    OUT_MATRIX,
    STACK,
    VECTOR,
    compiled,
)
from sigbandit_agents.models.whitening import add_covariances, condition, extend_whitener

MIN_NOISE = 1e-4  # of the rewards' variance; it keeps K well conditioned on noise-free tasks


class Form(IntEnum):
    """The shape of a context kernel."""

    LINEAR = 0  # ⟨x, x'⟩
    SMOOTH = 1  # exp(−|x − x'|² / 2 length²)
    ROUGH = 2  # exp(−|x − x'| / length)


class ContextKernel(NamedTuple):
    """A kernel on a range of features."""

    form: Form
    first: int  # it reads the features first … stop − 1
    stop: int
    length: float = 1.0


class AdditiveGP:
    """`prior` has a row of weights per arm kernel, and a column per context kernel."""

    def __init__(
        self,
        contexts: Sequence[ContextKernel],
        arm_kernels: np.ndarray,
        prior: np.ndarray,
        prior_noise: float,
        prior_strength: float,
        capacity: int,
    ) -> None:
        self._contexts = np.array(contexts, dtype=np.float64)
        self._arm_kernels = arm_kernels
        self._prior = np.append(prior, prior_noise)
        self._prior_strength = prior_strength
        self.variances = self._prior.copy()  # the weights, row by row, and then the noise
        self.count = np.zeros((), dtype=np.int64)
        self.points = np.zeros((max(kernel.stop for kernel in contexts), capacity))  # a column per round
        self.actions = np.zeros(capacity, dtype=np.int64)
        self.rewards = np.zeros(capacity)
        self.whitener = np.zeros((capacity, capacity))  # W

    @property
    def weights(self) -> np.ndarray:
        return self.variances[:-1].reshape(len(self._arm_kernels), -1)

    @property
    def noise(self) -> float:
        return float(self.variances[-1])

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            name: getattr(self, name) for name in ("variances", "count", "points", "actions", "rewards", "whitener")
        }

    def predict(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every action's posterior mean and standard deviation."""
        n, out = int(self.count), np.empty((2, self._arm_kernels.shape[1]))
        covariances = np.zeros((out.shape[1], n + 1))
        add_covariances(self._arm_kernels, self._mixed_row(point), self.actions[:n], covariances)
        condition(covariances, self.rewards, self.whitener, out)
        return out[0], out[1]

    def add(self, point: np.ndarray, action: int, reward: float) -> None:
        n, mixed = int(self.count), self._mixed_row(point)
        self.actions[n], self.rewards[n] = action, reward
        row = np.einsum("gj,gj->j", self._arm_kernels[:, action, self.actions[: n + 1]], mixed)
        extend_whitener(row[None], self.noise, n, self.whitener)
        self.count += 1

    def refit(self, points: np.ndarray, actions: np.ndarray, rewards: np.ndarray, steps: int) -> None:
        """Replace the rounds in memory, and take `steps` towards the weights with the most evidence."""
        n = self.count[...] = len(actions)
        self.points[:, :n], self.actions[:n], self.rewards[:n] = points.T, actions, rewards
        contexts = np.empty((n, len(self._contexts) * n))
        _context_rows(self._contexts, self.points, 0, n, contexts)
        covariance, evidence = np.empty((n, n)), np.empty((2, len(self.variances)))
        for step in range(steps + 1):
            _covariance(self._arm_kernels, self.weights, contexts, actions, covariance)
            extend_whitener(covariance, self.noise, 0, self.whitener)
            if step < steps:
                _evidence_terms(self._arm_kernels, contexts, actions, rewards, self.whitener, evidence)
                self._follow_evidence(*evidence)

    def _follow_evidence(self, fit: np.ndarray, complexity: np.ndarray) -> None:
        """MacKay's fixed-point step, under a gamma prior on each variance. A prior of 0 stays 0."""
        v, strength = self.variances, self._prior_strength
        relative = np.divide(v, self._prior, out=np.ones_like(v), where=self._prior > 0)
        v *= (v * np.maximum(fit, 0) + strength) / (v * np.maximum(complexity, 0) + strength * relative)
        v[-1] = max(self.noise, MIN_NOISE)

    def _mixed_row(self, point: np.ndarray) -> np.ndarray:
        """Per arm kernel, the weighted context kernels between `point` and each round, then itself."""
        n = int(self.count)
        self.points[:, n] = point  # the free column
        row = np.empty((1, len(self._contexts) * (n + 1)))
        _context_rows(self._contexts, self.points, n, n + 1, row)
        return self.weights @ row.reshape(-1, n + 1)


@compiled(MATRIX, MATRIX, INT, INT, OUT_MATRIX, fastmath=FAST_SUMS)
def _context_rows(contexts: np.ndarray, points: np.ndarray, first: int, n: int, out: np.ndarray) -> None:
    """out[i − first, c × n + j] is context kernel c between rounds i and j, for j ≤ i."""
    for i in range(first, n):
        for c in range(len(contexts)):
            form, length = contexts[c, 0], contexts[c, 3]
            row = out[i - first, c * n : c * n + i + 1]
            row[:] = 0
            for feature in range(int(contexts[c, 1]), int(contexts[c, 2])):
                values, own = points[feature], points[feature, i]
                if form == Form.LINEAR.value:
                    for j in range(len(row)):
                        row[j] += values[j] * own
                else:
                    for j in range(len(row)):
                        row[j] += (values[j] - own) ** 2
            if form != Form.LINEAR.value:
                for j in range(len(row)):
                    distance = row[j] / (2 * length**2) if form == Form.SMOOTH.value else np.sqrt(row[j]) / length
                    row[j] = np.exp(-distance) if distance < 40 else 0.0


@compiled(STACK, MATRIX, MATRIX, INDICES, OUT_MATRIX, fastmath=FAST_SUMS)
def _covariance(
    arm_kernels: np.ndarray, weights: np.ndarray, contexts: np.ndarray, actions: np.ndarray, out: np.ndarray
) -> None:
    """The lower triangle of K, without the noise."""
    n = len(actions)
    mixed = np.empty(n)
    for i in range(n):
        out[i] = 0
        for g in range(len(weights)):
            mixed[:] = 0
            for c in range(weights.shape[1]):
                row, weight = contexts[i, c * n : c * n + i + 1], weights[g, c]
                for j in range(len(row)):
                    mixed[j] += weight * row[j]
            for j in range(i + 1):
                out[i, j] += mixed[j] * arm_kernels[g, actions[i], actions[j]]


@compiled(STACK, MATRIX, INDICES, VECTOR, MATRIX, OUT_MATRIX, fastmath=FAST_SUMS)
def _evidence_terms(
    arm_kernels: np.ndarray,
    contexts: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    whitener: np.ndarray,
    out: np.ndarray,
) -> None:
    """αᵀKⱼα and trace(K⁻¹Kⱼ), α = K⁻¹r, for each part Kⱼ. Their difference is the log evidence's slope, doubled."""
    n, n_contexts = len(actions), contexts.shape[1] // len(actions)
    alpha, inverse, fit, complexity = np.zeros(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        projection = 0.0
        for j in range(i + 1):
            projection += whitener[i, j] * rewards[j]
        for j in range(i + 1):
            alpha[j] += projection * whitener[i, j]
    out[:] = 0
    for i in range(n):
        inverse[:] = 0
        for k in range(i, n):
            row, factor = whitener[k, : i + 1], whitener[k, i]
            for j in range(len(row)):
                inverse[j] += factor * row[j]
        out[0, -1] += alpha[i] ** 2
        out[1, -1] += inverse[i]
        for g in range(len(arm_kernels)):
            for j in range(i + 1):
                arms = arm_kernels[g, actions[i], actions[j]] * (1 if i == j else 2)  # both triangles
                fit[j], complexity[j] = arms * alpha[i] * alpha[j], arms * inverse[j]
            for c in range(n_contexts):
                context, fit_sum, complexity_sum = contexts[i, c * n : c * n + i + 1], 0.0, 0.0
                for j in range(len(context)):
                    fit_sum += fit[j] * context[j]
                    complexity_sum += complexity[j] * context[j]
                out[0, g * n_contexts + c] += fit_sum
                out[1, g * n_contexts + c] += complexity_sum
