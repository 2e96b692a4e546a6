"""The kernels and the Gaussian process, against their formulas in NumPy and SciPy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from sigbandit_agents.models.action_kernels import action_kernels
from sigbandit_agents.models.additive_gp import AdditiveGP
from sigbandit_agents.models.kernels import Constant, Contrast, Linear, Recent, Relative, Smooth
from sigbandit_agents.models.pairs import ScaledRounds

RNG = np.random.default_rng
POINTS, TIMES, ACTIONS = RNG(0).standard_normal((41, 2)), np.arange(41.0), np.arange(41) % 3
COUNTS, LEVELS, AMOUNTS = np.resize([1.0, 1, 4, 1], 40), RNG(1).uniform(1, 3, 41), np.array([1.0, 2, 5])
ARMS, PRIOR, NOISE = action_kernels(3, None), np.array([[1.0, 0.5], [0.3, 0.2]]), 0.1


def smooth(length):
    return np.exp(-cdist(POINTS, POINTS, "sqeuclidean") / (2 * length**2))


def contrast(fitted):
    centring = np.eye(41) - (np.arange(41) < fitted) / fitted
    centred = centring @ smooth(2) @ centring.T
    return centred / centred.diagonal()[:fitted].mean()


def relative(fitted):
    levels = LEVELS / np.median(LEVELS[:fitted])
    ratios = np.log(AMOUNTS[ACTIONS] / levels)
    distances = np.abs(ratios[:, None] - ratios) / np.log(AMOUNTS).std()
    return (1 + distances) * np.exp(-distances) * np.outer(levels, levels)


FORMULAS = {
    Constant(): np.ones((41, 41)),
    Linear("x"): POINTS @ POINTS.T,
    Smooth("x", 2): smooth(2),
    Contrast("x", 2): contrast(39),
    Recent(length=4): np.exp(-np.abs(TIMES[:, None] - TIMES) / 4),
    Relative(length=1): relative(39),
}


def scaled_rounds():
    return ScaledRounds(["x"], {"x": slice(0, 2)}, 41, np.float64, AMOUNTS)


@pytest.mark.parametrize("kernel", FORMULAS, ids=str)
def test_a_kernel_equals_its_formula_for_old_and_new_rounds(kernel):
    rounds, expected = scaled_rounds(), FORMULAS[kernel]
    matrix = kernel(rounds.replace(POINTS[:39], TIMES[:39], ACTIONS[:39], levels=LEVELS[:39]))
    np.testing.assert_allclose(matrix, expected[:39, :39], atol=1e-9)
    for n in (39, 40):
        row = kernel(rounds.following(ACTIONS[:n], POINTS[n], n, LEVELS[n]))
        np.testing.assert_allclose(row[ACTIONS[n] if kernel.uses_actions else 0], expected[n, : n + 1], atol=1e-9)


def test_a_kernel_on_an_unknown_view_is_refused():
    with pytest.raises(ValueError, match="unknown view 'y'; the views are x"):
        ScaledRounds(["y"], {"x": slice(0, 2)}, 41, np.float64)


def covariance(weights, noise, last):
    """Of 40 noisy rounds, and one more of the action `last`."""
    actions = np.r_[ACTIONS[:40], last]
    parts = np.einsum("gc,gij,cij->ij", weights, ARMS[:, actions[:, None], actions], [POINTS @ POINTS.T, smooth(1)])
    return parts + np.diag(np.r_[noise / COUNTS, 0])


REWARDS = RNG(1).multivariate_normal(np.zeros(41), covariance(PRIOR, NOISE, 0))[:40]


def process(strength):
    model = AdditiveGP([Linear("x"), Smooth("x", 1)], ARMS, 41, np.float64, prior_tail=1)
    model.set_prior(PRIOR, NOISE, strength)
    return model


def test_the_posterior_is_the_textbook_one():
    model, rounds = process(1), scaled_rounds()
    matrices = model.matrices(rounds.replace(POINTS[:39], TIMES[:39], ACTIONS[:39]))
    model.refit(matrices, ACTIONS[:39], REWARDS[:39], COUNTS[:39])
    model.add(model.covariances(rounds.following(ACTIONS[:39], POINTS[39], 39))[ACTIONS[39]], REWARDS[39])
    predicted = model.predict(model.covariances(rounds.following(ACTIONS[:40], POINTS[40], 40)))
    for action, (mean, deviation) in enumerate(zip(*predicted, strict=True)):
        full = covariance(PRIOR, NOISE, action)
        solved = np.linalg.solve(full[:40, :40], full[40, :40])
        assert (mean, deviation**2) == pytest.approx((solved @ REWARDS, full[40, 40] - solved @ full[40, :40]))


@pytest.mark.parametrize("strength", [0.01, 0.5])
def test_the_weights_converge_to_a_maximum_of_the_evidence_times_the_prior(strength):
    def log_posterior(v):
        evidence = multivariate_normal(cov=covariance(v[:4].reshape(2, 2), v[4], 0)[:40, :40]).logpdf(REWARDS)
        return evidence + strength / 2 * (np.log(v) - v / np.append(PRIOR, NOISE)).sum()

    model = process(strength)
    matrices = model.matrices(scaled_rounds().replace(POINTS[:40], TIMES[:40], ACTIONS[:40]))
    model.fit_weights(matrices, ACTIONS[:40], REWARDS, COUNTS, np.ones(40, bool), steps=400)
    found = np.append(model.weights, model.noise)
    for nudge in np.exp(0.05 * np.r_[np.eye(5), -np.eye(5)]):
        assert log_posterior(found * nudge) < log_posterior(found)
