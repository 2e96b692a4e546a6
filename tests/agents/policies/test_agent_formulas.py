"""Each policy against its closed form or a peer library."""

import math

import mpmath
import numpy as np
import pytest
from mabwiser.mab import MAB, LearningPolicy
from scipy.special import expit
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LogisticRegression

from helpers import drive, random_rounds, spaces
from sigbandit_agents import (
    GLMUCB,
    UCB1,
    DisLinUCB,
    DisSigUCB,
    KernelUCB,
    LinTS,
    RandomAgent,
    SigTS,
    WinStay,
    load,
    signature_features,
    theory,
)

WINDOWS, REWARDS = random_rounds(90)
ACTIONS = np.random.default_rng(1).integers(0, 2, 90)  # arm 2 is never played
MEANS = WINDOWS.astype(float).mean(axis=1)
EARNED = REWARDS[np.arange(90), ACTIONS]


def taught(cls, order=range(90), **settings):
    agent = cls(*spaces((6, 2), 3), seed=0, **settings)
    for t in order:
        agent.update(WINDOWS[t], ACTIONS[t], EARNED[t])
    return agent


def closed_form(features, x, ridge):
    """Each arm's estimate and width."""
    inverses = [
        np.linalg.inv(ridge * np.eye(len(x)) + features[a == ACTIONS].T @ features[a == ACTIONS]) for a in range(3)
    ]
    estimates = [x @ inverses[a] @ features[a == ACTIONS].T @ EARNED[a == ACTIONS] for a in range(3)]
    return np.array(estimates), np.sqrt([x @ inverse @ x for inverse in inverses])


@pytest.mark.parametrize("ridge", [0.1, 1, 100])
@pytest.mark.parametrize(
    ("cls", "settings", "features"),
    [
        (DisSigUCB, {"window_length": 2.0}, lambda: signature_features(WINDOWS, 3, 2.0, backend="esig")),
        (DisSigUCB, {"depth": 2, "backend": "esig"}, lambda: signature_features(WINDOWS, 2)),
        (DisLinUCB, {}, lambda: MEANS),
        (DisLinUCB, {"intercept": True}, lambda: np.c_[MEANS, np.ones(90)]),
        (GLMUCB, {"link": "identity"}, lambda: MEANS),
    ],
)
def test_ucb_scores_equal_the_closed_form_in_any_order(cls, settings, features, ridge):
    estimates, widths = closed_form(features(), features()[7], ridge)
    for order in (range(90), range(89, -1, -1)):
        agent = taught(cls, order, ridge=ridge, exploration=0.7, **settings)
        np.testing.assert_allclose(agent.scores(WINDOWS[7]), estimates + 0.7 * widths, rtol=1e-8)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 7, 8, 9, 16, 17, 33])
def test_every_size_of_model_agrees_with_mabwiser(size):
    contexts = np.random.default_rng(size).standard_normal((90, size))
    agent, peer = (
        DisLinUCB(*spaces((size,), 3), exploration=1.5),
        MAB([0, 1, 2], LearningPolicy.LinUCB(alpha=1.5, l2_lambda=1)),
    )
    peer.fit(ACTIONS, EARNED, contexts)
    for row in zip(contexts, ACTIONS, EARNED, strict=True):
        agent.update(*row)
    np.testing.assert_allclose(agent.scores(contexts[0]), list(peer.predict_expectations(contexts[:1]).values()))


def test_scores_stay_right_over_20000_rounds_at_scale_1000():
    windows = 1000 * random_rounds(20_000, shape=(8, 1))[0].astype(float)
    rewards = np.abs(np.hstack([windows.max(axis=1), windows.min(axis=1)]))
    agent, features, actions = (
        DisSigUCB(*spaces((8, 1), 2), seed=0),
        signature_features(windows, 3),
        np.zeros(0, int),
    )
    exact = np.vectorize(mpmath.mpf, otypes=[object])
    for stop in (5, 30, 20_000):
        actions = np.r_[actions, drive(agent, windows[len(actions) : stop], rewards[len(actions) : stop])]
        with mpmath.workdps(60):
            rows, x = exact(features[:stop][actions == 0]), mpmath.matrix(features[-1])
            solved = mpmath.lu_solve(mpmath.matrix(rows.T @ rows) + mpmath.eye(9), x)
            score = mpmath.fdot(solved, rows.T @ exact(rewards[:stop, 0][actions == 0])) + mpmath.sqrt(
                mpmath.fdot(solved, x)
            )
        assert agent.scores(windows[-1])[0] == pytest.approx(float(score), rel=1e-7)


@pytest.mark.parametrize(("cls", "features"), [(LinTS, lambda: MEANS), (SigTS, lambda: signature_features(WINDOWS, 3))])
def test_thompson_scores_are_draws_from_the_posterior(cls, features):
    agent = taught(cls, exploration=2.0)
    draws = np.array([(agent.scores(WINDOWS[7]), agent.act(WINDOWS[7]))[0] for _ in range(3000)])
    estimates, widths = closed_form(features(), features()[7], 1)
    standard = (draws - estimates) / (2 * widths)
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.07)
    np.testing.assert_allclose(np.cov(standard.T), np.eye(3), atol=0.1)


@pytest.mark.parametrize("ridge", [0.1, 1, 100])
@pytest.mark.parametrize("budget", [None, 1, 10])
def test_kernelucb_equals_scikit_learns_gaussian_process(ridge, budget):
    taught(KernelUCB, range(50), bandwidth=1.5, ridge=ridge, exploration=0.7, budget=budget).save("agent")
    agent = load("agent")
    for t in range(50, 90):
        agent.update(WINDOWS[t], ACTIONS[t], EARNED[t])
    expected = []
    for arm in range(2):
        rows = np.flatnonzero(arm == ACTIONS)[-(budget or 90) :]
        peer = GaussianProcessRegressor(RBF(1.5), alpha=ridge, optimizer=None).fit(MEANS[rows], EARNED[rows])
        mean, deviation = peer.predict(MEANS[7:8], return_std=True)
        expected.append(mean[0] + 0.7 * deviation[0] / math.sqrt(ridge))
    np.testing.assert_allclose(agent.scores(WINDOWS[7]), [*expected, 0.7 / math.sqrt(ridge)], rtol=1e-8)


def test_glmucb_approaches_logistic_regression():
    rng = np.random.default_rng(0)
    contexts = rng.standard_normal((3000, 2))
    rewards = rng.random(3000) < expit(contexts @ [2, -1] + 0.5)
    agent = GLMUCB(*spaces((2,), 1), exploration=0, intercept=True)
    drive(agent, contexts, rewards[:, None])
    expected = LogisticRegression().fit(contexts, rewards).predict_proba(contexts[:20])[:, 1]
    np.testing.assert_allclose([agent.scores(x)[0] for x in contexts[:20]], expected, atol=0.015)


def test_ucb1_is_auers_formula():
    expected = [EARNED[a == ACTIONS].mean() + math.sqrt(2 * math.log(90) / (a == ACTIONS).sum()) for a in range(2)]
    np.testing.assert_allclose(taught(UCB1).scores(WINDOWS[0]), [*expected, np.inf])


def test_random_is_uniform_whatever_the_tie_rule():
    agent = taught(RandomAgent, ties="first")
    np.testing.assert_allclose(np.bincount([agent.act(WINDOWS[0]) for _ in range(3000)]), 1000, atol=100)


def test_win_stay_learns_what_comes_next():
    stages = np.tile(np.repeat([0, 3, 1], 6), 4)
    actions = drive(WinStay(*spaces((1,), 4), ties="first"), np.zeros((72, 1)), np.eye(4)[stages])
    assert actions[:10].tolist() == [0] * 7 + [1, 2, 3]
    np.testing.assert_array_equal(actions[24:], stages[23:-1])  # one miss per change


def test_the_theorems_quantities():
    common = {"dimension": 9, "horizon": 100, "feature_bound": 2.0, "delta": 0.05}
    gamma = theory.exploration_coefficient(n_actions=2, parameter_bound=1.0, **common)
    assert gamma == pytest.approx(3 * math.sqrt(math.log(16040)) + 1)
    t0, alpha = theory.burn_in_rounds(rho=0.5, **common), math.log(18000)
    # The proof defines T0 as the first t at which the deviation u_t is at most rho t / 2.
    assert [4 * (4 * alpha / 3 + math.sqrt(2 * t * alpha)) <= 0.25 * t for t in (t0 - 1, t0)] == [False, True]
    bound = theory.regret_bound(n_actions=2, parameter_bound=1.0, rho=0.5, epsilon=0.1, **common)
    assert bound == pytest.approx(2 * gamma * (6 * math.sqrt(t0 * math.log(1 + 4 * t0 / 9)) + 80 * math.sqrt(2)) + 0.1)
    with pytest.raises(ValueError, match="delta"):
        theory.burn_in_rounds(rho=0.5, **common | {"delta": 1})


def test_gram_eigenvalues_are_squared_singular_values():
    features = signature_features(WINDOWS, 2)
    smallest = theory.smallest_gram_eigenvalues(features)
    assert not smallest[:10].any()
    assert smallest[49] == pytest.approx(np.linalg.svd(features[:50])[1][-1] ** 2 / 50)
    assert not theory.smallest_gram_eigenvalues(np.c_[np.zeros(90), features]).any()
