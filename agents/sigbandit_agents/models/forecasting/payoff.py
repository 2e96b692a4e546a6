"""ForecastUCB's payoff model: the reward as a function of the action and of the values that came next.

It is a Bayesian linear regression on a few terms. The unit of the actions, the prior and the noise are not known, so
each combination is a hypothesis, weighted by its marginal likelihood.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

NOISES = np.logspace(-3.5, 0, 6)  # standard deviations, as shares of the rewards' root mean square
HYPOTHESES = 12
UNITS, ZOOMS, ZOOMED_UNITS = 48, 2, 13
ROUNDING = 1e-5  # of the sales: a smaller surplus is the windows' rounding
NONE = 1e-5  # the prior deviation of a term that a prior leaves out


class Posterior(NamedTuple):
    """A row per hypothesis. The means and covariances are of the terms' coefficients."""

    weights: np.ndarray
    units: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


class Payoff(ABC):
    """`priors` has the mean and the deviation of each term's coefficient, with terms and rewards scaled to size 1."""

    term_names: ClassVar[tuple[str, ...]]
    priors: ClassVar[np.ndarray]  # (priors, 2, terms)
    prior_weights: ClassVar[np.ndarray] = np.array([0.97, 0.03])  # of the plain prior and the wide one

    def __init__(self, n_actions: int) -> None:
        self._actions = np.arange(n_actions)

    @abstractmethod
    def _terms(self, units: np.ndarray, actions: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        """(terms, units, a, b), for actions of shape (a, 1) or (1, b) and outcomes of shape (b, channels)."""

    def _sizes(self, terms: np.ndarray) -> np.ndarray:
        """(units, terms), of terms (units, rounds, terms)."""
        return np.sqrt(np.square(terms).mean(axis=1))

    def _candidate_units(self, level: float, stride: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Units, their prior weights, and the space between them."""
        return np.ones(1), np.ones(1), 0.0

    def empty(self) -> Posterior:
        """Zeros, in the shapes that `fit` gives."""
        size = len(self.term_names)
        return Posterior(*(np.zeros((HYPOTHESES, *shape)) for shape in ((), (), (size,), (size, size))))

    def fit(
        self, actions: np.ndarray, outcomes: np.ndarray, rewards: np.ndarray, usual: np.ndarray, stride: int
    ) -> Posterior:
        """An outcome is a mean of `stride` rows. Without rounds, this gives the prior for outcomes like `usual`."""
        if not len(actions):
            actions, outcomes = self._actions, np.tile(usual, (len(self._actions), 1))
        units, weights, spacing = self._candidate_units(float(np.abs(outcomes).mean()), stride)
        found = [self._regressions(units, np.log(weights), actions, outcomes, rewards)]
        for _ in range(ZOOMS if spacing and len(rewards) else 0):  # a finer grid around the best unit
            best = max(found, key=lambda part: part.weights.max())
            units = best.units[best.weights.argmax()] + spacing * np.linspace(-1, 1, ZOOMED_UNITS)
            shrink = 2 / (ZOOMED_UNITS - 1)
            spacing, weights = spacing * shrink, weights[-1:] * shrink
            found.append(self._regressions(units, np.log(weights), actions, outcomes, rewards))
        evidence, *rest = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
        cumulative = np.exp(evidence - evidence.max()).cumsum()
        drawn = cumulative.searchsorted((np.arange(HYPOTHESES) + 0.5) / HYPOTHESES * cumulative[-1])
        _, first, counts = np.unique(drawn, return_index=True, return_counts=True)
        return Posterior(np.bincount(first, counts, HYPOTHESES) / HYPOTHESES, *(array[drawn] for array in rest))

    def expected(self, posterior: Posterior, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each action's payoff, averaged over equally likely outcomes, and the deviation of that estimate."""
        weights, units, means, covariances = (array[posterior.weights > 0] for array in posterior)
        terms = self._terms(units, self._actions[:, None], scenarios).mean(axis=3).transpose(1, 2, 0)
        payoffs, variances = (terms @ means[..., None])[..., 0], ((terms @ covariances) * terms).sum(axis=2)
        mean = weights @ payoffs
        return mean, np.sqrt(weights @ (variances.clip(0) + np.square(payoffs - mean)))

    def _regressions(
        self, units: np.ndarray, log_priors: np.ndarray, actions: np.ndarray, outcomes: np.ndarray, rewards: np.ndarray
    ) -> Posterior:
        """A hypothesis for each unit, prior and noise, with the logarithm of its posterior weight."""
        terms = self._terms(units, actions[None], outcomes)[:, :, 0].transpose(1, 2, 0)
        sizes, reward_size = self._sizes(terms), float(np.sqrt(np.square(rewards).mean()) if rewards.any() else 1)
        sizes = np.where(sizes > 0, sizes, 1)
        terms, (means, deviations) = terms[:, : len(rewards)] / sizes[:, None], self.priors.transpose(1, 0, 2)
        # Axes: units, priors, and then noises. Scaled by the prior, one eigendecomposition serves all noises.
        scaled = terms[:, None] * deviations[:, None]
        residuals = rewards / reward_size - (terms @ means.T).transpose(0, 2, 1)
        spectrum, axes = np.linalg.eigh(scaled.swapaxes(2, 3) @ scaled)
        along = (residuals[:, :, None] @ scaled @ axes)[:, :, 0, None]
        gains = 1 / (spectrum.clip(0)[:, :, None] + NOISES[:, None] ** 2)
        misfit = (np.square(residuals).sum(axis=2)[..., None] - (gains * along**2).sum(axis=3)).clip(0) / NOISES**2
        log_volume = 2 * (len(rewards) - len(self.term_names)) * np.log(NOISES) - np.log(gains).sum(axis=3)
        evidence = np.reshape(log_priors, (-1, 1, 1)) + np.log(self.prior_weights)[:, None] - (misfit + log_volume) / 2
        to_rewards = reward_size / sizes[:, None, None]
        basis = (to_rewards * deviations[:, None])[..., None] * axes[:, :, None]
        fitted = to_rewards * means[:, None] + (basis @ (gains * along)[..., None])[..., 0]
        covariances = (basis * (gains * NOISES[:, None] ** 2)[..., None, :]) @ basis.swapaxes(3, 4)
        size, count = len(self.term_names), evidence[0].size
        return Posterior(
            evidence.ravel(), units.repeat(count), fitted.reshape(-1, size), covariances.reshape(-1, size, size)
        )


class AmountPayoff(Payoff):
    """For actions that are amounts: two straight lines that meet where the amount equals unit × the next value.

    The second prior allows a margin on the value, a constant and a squared loss as well.
    """

    term_names: ClassVar[tuple[str, ...]] = ("shortfall", "surplus", "next value", "constant", "squared distance")
    priors = np.array([[[-1, -1, 0, 0, 0], [0.6, 0.6, NONE, NONE, NONE]], [[-0.3, -0.3, 0, 0, 0], [1, 1, 2, 2, 0.5]]])

    def __init__(self, amounts: np.ndarray) -> None:
        super().__init__(len(amounts))
        self._amounts = amounts

    def _terms(self, units: np.ndarray, actions: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        needed = units[:, None, None] * outcomes[:, 0]
        distance = needed - self._amounts[actions]
        terms = np.empty((len(AmountPayoff.term_names), *distance.shape))
        terms[0], terms[2], terms[3], terms[4] = np.maximum(distance, 0), needed, 1, np.square(distance)
        terms[1] = terms[0] - distance
        return terms

    def _sizes(self, terms: np.ndarray) -> np.ndarray:
        sizes = super()._sizes(terms)
        sizes[:, :2] = np.hypot(sizes[:, :1], sizes[:, 1:2])
        return sizes

    def _candidate_units(self, level: float, stride: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Units that scale the usual value into the range of the amounts. Half the prior is on `stride`, if it does."""
        low, high = self._amounts.min(), self._amounts.max()
        if not level or low == high:
            return super()._candidate_units(level, stride)
        units, spacing = np.linspace(low / level, high / level, UNITS, retstep=True)
        return (
            np.r_[stride, units],
            np.r_[UNITS if low <= stride * level <= high else 1, np.ones(UNITS)],
            float(spacing),
        )


class SalesPayoff(AmountPayoff):
    """For amounts where the windows show sales. The first prior is a cost, and the second a profit.

    If the order caps the sales, no shortfall ever shows. So each prior leaves out the term that the other has.
    """

    term_names = ("shortfall", "surplus", "sales")
    priors = np.array([[[-1, -1, 0], [0.6, 0.6, NONE]], [[0, -1, 1], [NONE, 1, 0.6]]])
    prior_weights = np.array([0.5, 0.5])

    def _terms(self, units: np.ndarray, actions: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        shortfall, surplus, needed, *_ = super()._terms(units, actions, outcomes)
        return np.array([shortfall, surplus, needed - shortfall])

    def _sizes(self, terms: np.ndarray) -> np.ndarray:
        sizes = super()._sizes(terms)
        return np.where(sizes > ROUNDING * sizes[:, 2:], sizes, sizes[:, 2:])

    def _candidate_units(self, level: float, stride: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Sales are in the unit of the orders."""
        return np.array([float(stride)]), np.ones(1), 0.0


class ChannelPayoff(Payoff):
    """For actions that are channels: a multiple, of either sign, of the chosen channel's next value."""

    term_names = ("next value", "its distance from the channels' mean", "constant")
    priors = np.array([[[0.1, 0, 0], [1, NONE, NONE]], [[0, 0, 0], [1, 1, 2]]])

    def _terms(self, units: np.ndarray, actions: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        own = np.repeat(outcomes[np.arange(len(outcomes)), actions][None], len(units), axis=0)
        return np.array([own, own - outcomes.mean(axis=1), np.ones_like(own)])
