"""ForecastUCB on made-up series. tests/agents/test_agents.py has what holds for every agent."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from helpers import drive, episode, regret, spaces
from sigbandit import compare
from sigbandit.running.playing import play
from sigbandit_agents import ForecastUCB
from sigbandit_envs.wrappers import DelayedReward

pytestmark = pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning")
WEEK = np.resize([20.0, 22, 21, 25, 40, 55, 30], 400)


def draws(mean, seed=0):
    return np.random.default_rng(seed).poisson(mean).astype(float)


def trained(env):
    agent = ForecastUCB(env.observation_space, env.action_space, seed=0, action_features=env.unwrapped.action_features)
    return agent, play(env, agent, 0).columns


def over_best_rule(env_id, **arguments):
    rules = list(gym.make(env_id, **arguments).unwrapped.rules)
    regrets = compare(env_id, ["forecastucb", *rules], arguments, 1).trials["regret"]
    return regrets[0] / regrets[1:].min()


@pytest.mark.parametrize(
    ("values", "more", "most"),
    [
        (draws(WEEK), {}, 1),
        (draws(WEEK), {"underage": 0.2, "overage": 3.0}, 1),
        (draws(WEEK), {"noise_std": 2.0}, 1.1),
        (draws(np.full(400, 4.0)) * (np.random.default_rng(1).random(400) < 0.25), {}, 1.1),
        (draws(WEEK * np.where(np.arange(400) < 200, 1, 3)), {"levels": range(0, 200, 2)}, 0.95),
    ],
    ids=["seasonal", "other costs", "noisy rewards", "intermittent", "level shift"],
)
def test_it_orders_about_as_well_as_the_best_rule_or_better(values, more, most):
    assert over_best_rule("Newsvendor-v0", values=values, **more) < most


@pytest.mark.parametrize("levels", [[1, 2, 3], range(1000, 1100, 5)])
def test_of_levels_far_from_the_demand_it_takes_the_nearest(levels):
    assert not trained(gym.make("Newsvendor-v0", values=draws(WEEK), levels=levels))[1]["regret"][5:].any()


def test_a_constant_series():
    agent, played = trained(gym.make("Newsvendor-v0", values=np.full(200, 12.0)))
    assert not played["regret"][10:].any()
    assert agent.forecast(np.full((28, 1), 12.0)) == pytest.approx([12] * 5, abs=0.01)


def test_it_finds_the_season_the_costs_the_stride_and_the_unit():
    learnt = trained(gym.make("Newsvendor-v0", values=draws(np.resize(WEEK[:5], 300)), underage=2))[0].explain()[
        "value"
    ]
    assert learnt[["season", "unit", "payoff: shortfall", "payoff: surplus"]].tolist() == pytest.approx(
        [5, 1, -2, -0.3], abs=0.01
    )
    weekly, _ = trained(gym.make("NYCNewsvendorSim-v0", end="2020-12-31", visits_per_nurse=4))
    assert weekly.explain()["value"]["unit"] == pytest.approx(7 / 4, rel=0.01)


@pytest.mark.parametrize(
    ("payoff", "quantile"),
    [(lambda q, y: 10 * np.minimum(q, y) - 2 * q, 0.8), (lambda q, y: 5 - (q - y) ** 2, 0.5)],
    ids=["profit", "squared loss"],
)
def test_other_payoffs_are_learnt(payoff, quantile):
    values, levels = draws(np.full(400, 100.0)), np.arange(40.0, 160, 2)
    windows = np.lib.stride_tricks.sliding_window_view(values, 28)[:-1, :, None]
    agent = ForecastUCB(*spaces((28, 1), len(levels)), seed=0, action_features=levels)
    actions = drive(agent, windows, payoff(levels, values[28:, None]))
    assert levels[actions[100:]].mean() == pytest.approx(stats.poisson.ppf(quantile, 100), abs=2.5)


@pytest.mark.parametrize("goal", ["high", "low"])
def test_it_finds_the_goal_and_a_price_spike_does_not_mislead_it(goal):
    rng, hours = np.random.default_rng(0), np.arange(24 * 200)
    prices = 40 + 10 * np.sin(hours * np.pi / 12 + (hours // 24 % 7 > 4)) + rng.standard_normal(len(hours))
    spiked = np.where(hours == 24 * 100 + 18, 3000, prices)
    clean, shocked = (
        trained(gym.make("BestChannel-v0", values=values, period=24, goal=goal))[1]["regret"]
        for values in (prices, spiked)
    )
    assert clean[3:].mean() < 1.5  # a random hour loses 11
    assert shocked[74:].sum() < 1.3 * clean[74:].sum()


def test_the_forecasts_range_covers_what_comes_and_a_context_narrows_it():
    rng = np.random.default_rng(0)
    hint = rng.standard_normal(600)
    values = np.column_stack([100 + 10 * np.r_[0, hint[:-1]] + 3 * rng.standard_normal(600), hint])
    widths = []
    for channels in (1, 2):
        seen = episode(gym.make("Newsvendor-v0", values=values[:, :channels]))
        agent, ranges = ForecastUCB(*spaces((28, channels), 41)), []
        for window in seen.windows:
            ranges.append(agent.forecast(window, [0.1, 0.9]))
            agent.update(window, 0, 0.0)
        low, high = np.array(ranges).T
        assert ((low < values[60:, 0]) & (values[60:, 0] < high)).mean() == pytest.approx(0.8, abs=0.06)
        widths.append(np.mean(high - low))
    assert widths[1] < 0.6 * widths[0]


def test_late_rewards_and_training_first_cost_little():
    env = gym.make("Newsvendor-v0", values=draws(WEEK))
    at_once, late = (trained(made)[1]["regret"][30:].sum() for made in (env, DelayedReward(env, 5)))
    assert late < 1.1 * at_once
    tested = compare("Newsvendor-v0", ["forecastucb", "rule-seasons"], {"values": draws(WEEK)}, 1, train_steps=700)
    assert tested.trials["regret"][0] < 1.1 * tested.trials["regret"][1]


def test_windows_that_do_not_follow_each_other_and_a_long_run_keep_its_size():
    seen = episode(gym.make("Newsvendor-v0", values=draws(np.resize(WEEK, 1300))))
    agent, order = ForecastUCB(*spaces((28, 1), seen.expected.shape[1])), np.random.default_rng(0).permutation(200)
    size = sum(array.nbytes for array in agent._arrays().values())
    drive(agent, seen.windows[order], seen.expected[order])
    assert np.isfinite(regret(drive(agent, seen.windows, seen.expected), seen.expected))
    assert sum(array.nbytes for array in agent._arrays().values()) == size
