"""The Gaussian process of PathUCB and AdaSigUCB. docs/pathucb.md has the same model in symbols.

The covariance of two rounds is  Σ weights[g, c] × arm_kernels[g][a, a'] × kernels[c](x, x'),  plus noise / count on the
diagonal. With K that matrix over the rounds in memory, the model keeps W = chol(K)⁻¹.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dlauum, dpotrf, dtrtri  # not deferred: the runner limits only a BLAS that is loaded

from sigbandit_agents.compiling import ANY_STACK, FAST_SUMS, INDICES, MATRIX, OUT_MATRIX, STACK, VECTOR, compiled
from sigbandit_agents.models.kernels import Kernel
from sigbandit_agents.models.pairs import Pairs
from sigbandit_agents.models.whitening import add_covariances, condition, extend_whitener

MIN_NOISE = 1e-4  # of the rewards' variance; it keeps K well conditioned on tasks without noise
JITTER = 2e-5  # of a round's own variance; it covers the rounding of kernels in float32


class AdditiveGP:
    """`weights` has a row per arm kernel and a column per kernel. They maximise the marginal likelihood times a prior.

    With `prior_tail` 1, the prior is a gamma distribution. A smaller value lets a weight grow far past its prior value.
    """

    def __init__(
        self, kernels: Sequence[Kernel], arm_kernels: np.ndarray, capacity: int, dtype: type, prior_tail: float
    ) -> None:
        self.kernels = kernels
        self._arm_kernels = arm_kernels
        self._dtype = dtype
        self._prior_tail = prior_tail
        self._jitter = JITTER if dtype is np.float32 else 0.0
        self._prior, self._variances = np.zeros((2, len(arm_kernels) * len(kernels) + 1))  # the weights, then the noise
        self._rewards = np.zeros(capacity)
        self._whitener = np.zeros((capacity, capacity))
        self.covariance = np.zeros((capacity, capacity), np.float32)  # of the rounds: its lower triangle, without noise

    @property
    def weights(self) -> np.ndarray:
        return self._variances[:-1].reshape(len(self._arm_kernels), -1)

    @property
    def noise(self) -> float:
        return float(self._variances[-1])

    def set_prior(self, weights: np.ndarray, noise: float, strength: float) -> None:
        """Reset the weights to this prior, unless it is the one in use. Rows without an arm kernel are left out."""
        self._strength = strength
        prior = np.append(weights[: len(self._arm_kernels)], noise)
        if (prior != self._prior).any():
            self._prior[:] = self._variances[:] = prior

    def matrices(self, pairs: Pairs) -> np.ndarray:
        """Each kernel's matrix over the rounds. A kernel that uses the actions is 0 unless those are amounts."""
        out = np.empty((len(self.kernels), *pairs.shape), self._dtype)
        for matrix, kernel in zip(out, self.kernels, strict=True):
            matrix[:] = 0 if kernel.uses_actions and pairs.amounts is None else kernel(pairs)
        return out

    def covariances(self, pairs: Pairs) -> np.ndarray:
        """For each action of a new round: its covariance with each earlier round, and then its own variance."""
        n_actions = self._arm_kernels.shape[1]
        out = np.zeros((n_actions, pairs.shape[1]))
        rows = np.zeros((len(self.kernels), pairs.shape[1]))
        for c, kernel in enumerate(self.kernels):
            if not kernel.uses_actions:
                rows[c] = kernel(pairs)
            elif pairs.amounts is not None:
                out += self.weights[0, c] * kernel(pairs)
        add_covariances(self._arm_kernels, self.weights @ rows, pairs.actions[:-1], out)
        return out

    def predict(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every action's posterior mean and standard deviation."""
        out = np.empty((2, len(covariances)))
        condition(covariances, self._rewards, self._whitener, out)
        return out[0], out[1]

    def add(self, covariances: np.ndarray, reward: float) -> None:
        """Add a round, given the covariances of its action."""
        n = len(covariances) - 1
        self._rewards[n] = reward
        self.covariance[n, : n + 1] = covariances
        extend_whitener(covariances, self.noise + self._jitter * covariances[n], self._whitener)

    def refit(self, kernels: np.ndarray, actions: np.ndarray, rewards: np.ndarray, counts: np.ndarray) -> None:
        """Replace the rounds. `kernels` are their `matrices`."""
        n = len(actions)
        covariance = self._among_rounds(kernels, actions)
        self.covariance[:n, :n] = covariance
        self._whitener[:n, :n] = self._whiten(covariance, counts)
        self._rewards[:n] = rewards

    def fit_weights(
        self,
        kernels: np.ndarray,
        actions: np.ndarray,
        rewards: np.ndarray,
        counts: np.ndarray,
        rows: np.ndarray,
        steps: int,
        fits_shared: bool = True,
    ) -> None:
        """Take `steps` towards the variances that maximise the marginal likelihood of the rounds in `rows`.

        Unless `fits_shared`, the weights of the part that all actions share stay as they are.
        """
        if not rows.all():
            kernels = kernels.compress(rows, axis=1).compress(rows, axis=2)
        shared = self.weights[0].copy()
        for _ in range(steps):
            self._evidence_step(kernels, actions[rows], rewards[rows], counts[rows])
            if not fits_shared:
                self.weights[0] = shared

    def _evidence_step(self, kernels: np.ndarray, actions: np.ndarray, rewards: np.ndarray, counts: np.ndarray) -> None:
        """MacKay's fixed-point step. A prior of 0 stays 0.

        Write K = Σ wⱼKⱼ, with the noise as one of its parts, and α = K⁻¹r. With the prior weights w̄ and strength ν,

            wⱼ ← wⱼ × (wⱼ αᵀKⱼα + ν) / (wⱼ trace(K⁻¹Kⱼ) + ν (wⱼ / w̄ⱼ) ** prior_tail)
        """
        whitener = self._whiten(self._among_rounds(kernels, actions), counts)
        alpha = whitener @ rewards @ whitener
        inverse = dlauum(whitener.T, overwrite_c=True)[0].T  # the lower triangle of K⁻¹ = WᵀW
        terms = np.zeros((2, len(self._variances)))
        _evidence_terms(self._arm_kernels, kernels, actions, alpha, inverse, terms)
        terms[:, -1] = alpha**2 @ (1 / counts), inverse.diagonal() @ (1 / counts)  # the same two for the noise
        variances = self._variances
        fit, complexity = variances * np.maximum(terms, 0)
        relative = np.divide(variances, self._prior, out=np.ones_like(variances), where=self._prior > 0)
        variances *= (fit + self._strength) / (complexity + self._strength * relative**self._prior_tail)
        variances[-1] = max(self.noise, MIN_NOISE)

    def keep_at_least(self, share: float) -> None:
        """Raise each variance to this share of its prior value."""
        np.maximum(self._variances, share * self._prior, out=self._variances)

    def _among_rounds(self, kernels: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The lower triangle of the rounds' covariance, without the noise."""
        out = np.zeros((len(actions), len(actions)))
        _covariance(self._arm_kernels, self.weights, kernels, actions, out)
        return out

    def _whiten(self, covariance: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """W for this covariance plus the noise. The jitter grows until the Cholesky factorisation succeeds."""
        diagonal = slice(None, None, len(counts) + 1)  # of the flattened matrix
        larger_jitters = JITTER * 30.0 ** np.arange(1, 6)
        for jitter in (self._jitter, *larger_jitters):
            noisy = covariance.copy()
            noisy.flat[diagonal] += self.noise / counts + jitter * np.abs(covariance.diagonal())
            factor, failed = dpotrf(noisy.T, clean=False, overwrite_a=True)
            if not failed:
                return dtrtri(factor, overwrite_c=True)[0].T
        raise FloatingPointError("the rounds' covariance is not positive")

    def arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        return {prefix + name: getattr(self, f"_{name}") for name in ("prior", "variances", "rewards", "whitener")}


@compiled(STACK, MATRIX, ANY_STACK, INDICES, OUT_MATRIX, fastmath=FAST_SUMS)
def _covariance(
    arm_kernels: np.ndarray, weights: np.ndarray, kernels: np.ndarray, actions: np.ndarray, out: np.ndarray
) -> None:
    mixed = np.empty(len(actions))
    for i, action in enumerate(actions):
        for g in range(len(weights)):
            mixed[: i + 1] = 0
            for c in range(len(kernels)):
                row = kernels[c, i]
                weight = weights[g, c]
                if weight:
                    for j in range(i + 1):
                        mixed[j] += weight * row[j]
            arms = arm_kernels[g, action]
            total = out[i]
            for j in range(i + 1):
                total[j] += mixed[j] * arms[actions[j]]


@compiled(STACK, ANY_STACK, INDICES, VECTOR, MATRIX, OUT_MATRIX, fastmath=FAST_SUMS)
def _evidence_terms(
    arm_kernels: np.ndarray,
    kernels: np.ndarray,
    actions: np.ndarray,
    alpha: np.ndarray,
    inverse: np.ndarray,
    out: np.ndarray,
) -> None:
    """Adds αᵀKⱼα and trace(K⁻¹Kⱼ) for each part Kⱼ of K, from the lower triangle of K⁻¹ and α = K⁻¹r."""
    fit, complexity = np.empty(len(actions)), np.empty(len(actions))
    for i, action in enumerate(actions):
        for g in range(len(arm_kernels)):
            for j in range(i + 1):
                arms = arm_kernels[g, action, actions[j]] * (1 if i == j else 2)  # both triangles
                fit[j] = arms * alpha[i] * alpha[j]
                complexity[j] = arms * inverse[i, j]
            for c in range(len(kernels)):
                row = kernels[c, i]
                fit_sum = complexity_sum = 0.0
                for j in range(i + 1):
                    fit_sum += fit[j] * row[j]
                    complexity_sum += complexity[j] * row[j]
                part = g * len(kernels) + c
                out[0, part] += fit_sum
                out[1, part] += complexity_sum


EvidenceGP = AdditiveGP  # its name in released pickles
