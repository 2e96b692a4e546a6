import gymnasium as gym
import numpy as np
import pytest
from scipy.signal import lfilter

from helpers import drive, episode, regret
from sigbandit_agents import DisLinUCB, DisSigUCB, signature
from sigbandit_envs.autoregression import autoregression


@pytest.mark.parametrize("length", [0.5, 1, 2.5])
def test_windows_are_pieces_of_one_path(length):
    windows = episode(gym.make("OUExtremes-v0", window_length=length, steps_per_unit=10, horizon=5)).windows
    assert windows.shape == (5, 10 * length + 1, 1)
    if length >= 1:
        np.testing.assert_array_equal(windows[:-1, 10:], windows[1:, :-10])


def test_moments_match_the_closed_forms():
    def ends(name, **arguments):
        return episode(gym.make(name, horizon=4000, steps_per_unit=200, **arguments)).windows[:, [0, -1], 0]

    assert np.diff(ends("BrownianLinear-v0")).var() == pytest.approx(1, rel=0.08)
    gbm = ends("GBMLinear-v0", alpha=0.3, nu=0.5)
    assert not gbm[:, 0].any()
    assert (gbm[:, 1].mean(), gbm[:, 1].std()) == pytest.approx((0.3 - 0.125, 0.5), abs=0.025)
    ou = ends("OULinear-v0", theta=2, mu=3, sigma=1.5)[10:]
    assert (ou.mean(), ou.var()) == pytest.approx((3, 1.5**2 / 4), abs=0.05)
    assert np.corrcoef(ou.T)[0, 1] == pytest.approx(np.exp(-2), abs=0.05)


def test_a_coarse_grid_keeps_gbm_finite():
    assert np.isfinite(episode(gym.make("GBMExtremes-v0", steps_per_unit=2, horizon=500)).windows).all()


def test_the_scan_equals_scipys_filter():
    shocks = np.random.default_rng(0).standard_normal(1000)
    np.testing.assert_allclose(autoregression(shocks, 0.99, 2.0), lfilter([1], [1, -0.99], shocks, zi=[1.98])[0])


def test_rewards_follow_their_formulas():
    def played(name):
        result = episode(gym.make(name, horizon=20, steps_per_unit=50))
        return result.windows.astype(float), result.expected

    x, rewards = played("GBMExtremes-v0")
    np.testing.assert_allclose(rewards, np.abs(np.hstack([x.max(axis=1), x.min(axis=1)])))
    x, rewards = played("OULinear-v0")
    slopes = rewards / x.mean(axis=1)
    np.testing.assert_allclose(slopes, np.tile(slopes[0], (20, 1)))
    assert (np.abs(slopes) < 1).all()
    x, rewards = played("LevyArea-v0")
    terms = signature(x, 2, backend="esig")
    np.testing.assert_allclose(rewards, np.outer(terms[:, 4] - terms[:, 5], [0.5, -0.5]), atol=1e-10)
    x, rewards = played("RealizedVolatility-v0")
    np.testing.assert_allclose(rewards, -np.abs(np.log(np.linalg.norm(np.diff(x, axis=1), axis=1) / [0.5, 1, 2])))
    x, rewards = played("Drawdown-v0")
    falls = [max(path[i] - path[j] for j in range(51) for i in range(j + 1)) for path in x[..., 0]]
    np.testing.assert_allclose(rewards, -np.c_[falls, np.full(20, np.sqrt(np.pi / 2))])


# Mean final regret over 400 trials from an independent implementation (NumPy and iisignature).
REFERENCE = {
    "BrownianExtremes-v0": (3.4, 13.0, 1.3),
    "GBMExtremes-v0": (5.9, 21.9, 2.9),
    "OUExtremes-v0": (4.8, 15.8, 2.8),
    "BrownianLinear-v0": (4.6, 2.0, 2.3),
    "GBMLinear-v0": (3.6, 0.5, 1.7),
    "OULinear-v0": (2.8, 0.5, 1.7),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_regret_agrees_with_an_independent_implementation(name):
    env = gym.make(name)
    agents = [(DisSigUCB, {}), (DisLinUCB, {}), (DisLinUCB, {"intercept": True})]
    regrets = []
    for seed in range(400):
        played = episode(env, seed)
        fresh = [cls(env.observation_space, env.action_space, ties="first", **more) for cls, more in agents]
        regrets.append([regret(drive(agent, played.windows, played.expected), played.expected) for agent in fresh])
    error = np.std(regrets, axis=0) * np.sqrt(2 / 400)  # of a difference between two such means
    assert (np.abs(np.mean(regrets, axis=0) - REFERENCE[name]) < 3 * error + 0.05).all()
