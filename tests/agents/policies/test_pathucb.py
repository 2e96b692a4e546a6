"""PathUCB: its views and its model against their definitions, and the cases that break adaptive agents."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

from helpers import drive, episode, random_rounds, regret, spaces
from sigbandit_agents import PathUCB, load
from sigbandit_agents.features.local_signatures import LocalSignatures
from sigbandit_agents.features.quantiles import IntervalQuantiles
from sigbandit_agents.models.merging_memory import MergingMemory
from sigbandit_agents.models.reward_scale import RewardScale

RNG = np.random.default_rng


def sides(count, poor=-2.0, noise=0.0):
    """Action 0 earns the window's mean, action 1 its negative, and action 2 is poor."""
    windows = RNG(0).standard_normal((count, 1, 1)) + 0.1 * RNG(1).standard_normal((count, 8, 1)).cumsum(axis=1)
    means = windows.mean(axis=(1, 2))
    rewards = np.column_stack([means, -means, np.full(count, poor)])
    return windows, rewards, rewards + noise * RNG(2).standard_normal((count, 1))


def test_local_signatures_equal_their_definition():
    series = RNG(0).standard_normal((2, 40)).cumsum(axis=1)
    series -= series.mean(axis=1, keepdims=True)
    local = LocalSignatures(40, 2)
    shapes, padded = local(series), np.pad(series, ((0, 0), (100, 100)), "edge")

    def means(channel, step, centres):
        return np.array([padded[channel, 100 + c - step // 2 :][:step].mean() for c in centres])

    for m in range(0, len(local._steps), 7):
        step = local._steps[m]
        pieces = [means(local._channels[m], step, c + step * np.arange(-4, 5)) for c in range(0, 40, max(step // 2, 1))]
        mixed = np.array(pieces) @ local._taps[m]
        assert shapes[m, 0] == pytest.approx((mixed > local._thresholds[m, 0] * np.abs(mixed).mean()).mean())


def test_the_first_quantiles_are_of_the_whole_series():
    series = RNG(0).standard_normal((1, 61))
    expected = np.quantile(series, np.linspace(0, 1, 15), method="nearest") - series.mean() * (np.arange(15) % 2)
    np.testing.assert_allclose(IntervalQuantiles(61, 1, 999)(series)[:15], expected)


def test_the_next_quantiles_are_of_each_channels_halves_and_of_the_interval_between_them():
    series = RNG(0).integers(20, size=(2, 64)).astype(float)
    halves = np.stack([series[:, start : start + 32] for start in (0, 16, 32)], axis=1)
    expected = np.moveaxis(np.quantile(halves, np.linspace(0, 1, 8), axis=2, method="nearest"), 0, 2)
    expected[..., 1::2] -= halves.mean(axis=2, keepdims=True)
    np.testing.assert_allclose(IntervalQuantiles(64, 2, 999)(series)[32:80], expected.ravel())


def test_merging_is_wards_clustering_and_keeps_every_total():
    points, memory = RNG(0).standard_normal((40, 3)), MergingMemory(41, 3)
    for time, point in enumerate(points):
        memory.add(point, time, 0, point[0])
    memory.merge_down_to(16, points @ points.T, points[:, 0].copy())
    clusters = fcluster(linkage(points[:36], "ward"), 12, "maxclust")
    centres = [points[:36][clusters == c].mean(axis=0) for c in range(1, 13)]
    features, _, _, rewards = memory.rounds()
    np.testing.assert_allclose(np.sort(features, axis=0), np.sort([*centres, *points[36:]], axis=0))
    assert (memory.weights.sum(), memory.weights @ rewards) == pytest.approx((40, points[:, 0].sum()))


def test_with_no_two_rounds_of_one_action_the_oldest_go():
    agent = PathUCB(*spaces((6, 2), 100), seed=0, memory=8)
    agent.fit(random_rounds(60)[0], np.arange(60), RNG(0).standard_normal(60))
    assert agent.model.remembered.rounds()[2].min() >= 49


@pytest.mark.parametrize(
    ("rewards", "two_valued", "is_clipped"),
    [
        ([0, 0, 1], True, False),
        ([-1, 1, 1, -1], True, False),
        ([-1.2, -1.2, -0.4], False, False),
        ([*np.linspace(0, 1, 30), 1e6], False, True),
        ([*np.linspace(0, 1, 30), -2, -6, -20, -60, -200], False, False),
        ([0, 1, 2] * 10 + [1000] * 3, False, False),
    ],
)
def test_rewards_are_told_apart_and_tamed(rewards, two_valued, is_clipped):
    rewards, scale = np.array(rewards, dtype=float), RewardScale(2)
    scale.fit(rewards, np.arange(len(rewards)) % 2, np.ones(len(rewards)))
    assert scale.two_valued == two_valued
    assert (scale.clipped(rewards, np.ones(len(rewards))) != rewards).any() == is_clipped


def test_the_units_of_channels_and_rewards_do_not_matter():
    windows, rewards = random_rounds(60, (20, 2))
    plain, scaled = (PathUCB(*spaces((20, 2), 3), seed=0) for _ in range(2))
    np.testing.assert_array_equal(
        drive(plain, windows, rewards), drive(scaled, windows * [1024, 2**-20], 64 * rewards - 500)
    )


def test_its_state_is_bounded_and_survives_saving_after_it_has_merged():
    (windows, rewards), agent = (
        random_rounds(200),
        PathUCB(*spaces((6, 2), 3), seed=0, memory=24, action_features=[1, 2, 4]),
    )
    size = sum(array.nbytes for array in agent._arrays().values())
    drive(agent, 9 + windows[:133], rewards[:133])
    agent.save("agent")
    resumed = load("agent")
    np.testing.assert_array_equal(*(drive(twin, 9 + windows[133:], rewards[133:]) for twin in (agent, resumed)))
    np.testing.assert_array_equal(agent.scores(windows[0]), resumed.scores(windows[0]))
    assert sum(array.nbytes for array in agent._arrays().values()) == size
    assert agent.model.remembered.weights.sum() == 200


def test_it_goes_on_learning_past_its_memory():
    (windows, truth, noisy), agent, errors = sides(2000, noise=1.0), PathUCB(*spaces((8, 1), 2), seed=0, memory=64), []
    for t, window in enumerate(windows):
        errors.append(np.square(agent.estimates(window)[0] - truth[t, :2]).mean())
        agent.update(window, t % 2, noisy[t, t % 2])
    assert np.mean(errors[1000:]) < np.mean(errors[48:112]) / 2


def test_on_a_long_run_windows_that_tell_nothing_do_not_hide_a_better_click_rate():
    windows, clicks = RNG(0).standard_normal((3000, 20, 1)), RNG(1).random((3000, 2)) < [0.02, 0.1]
    agent = PathUCB(*spaces((20, 1), 2), seed=0, memory=64)
    for t, window in enumerate(windows):
        agent.update(window, t % 2, float(clicks[t, t % 2]))
    rates = np.array([agent.estimates(window)[0] for window in windows[:200]])
    assert rates.std(axis=0).max() < (0.1 - 0.02) / 2


@pytest.mark.parametrize(("sample", "reward", "poor"), [(1e6, None, -2), (0, 1e6, -2), (0, None, -1e4)])
def test_a_wild_sample_reward_or_action_does_no_lasting_harm(sample, reward, poor):
    (windows, rewards, _), agent = sides(500, poor), PathUCB(*spaces((8, 1), 3), seed=0, memory=64)
    drive(agent, windows[:30], rewards[:30])
    agent.update(windows[30] + sample * np.eye(8, 1, -3), 2 if reward is None else 0, reward or poor)
    drive(agent, windows[31:400], rewards[31:400])
    assert regret(drive(agent, windows[400:], rewards[400:]), rewards[400:]) < 1.5  # a coin loses 80


@pytest.mark.parametrize("seed", [3, 9, 18])
def test_it_predicts_an_action_that_always_pays_the_same(seed):
    rng, agent = RNG(seed), PathUCB(*spaces((20, 1), 3), seed=0)
    windows = rng.standard_normal((400, 1, 1)) + 0.1 * rng.standard_normal((400, 20, 1)).cumsum(axis=1)
    means = windows.mean(axis=(1, 2))
    drive(agent, windows, np.column_stack([means, -means, np.full(400, -2.0)]))
    np.testing.assert_allclose([agent.estimates(window)[0][2] for window in windows[:100]], -2, atol=0.5)


def test_it_learns_with_rewards_that_come_late():
    (windows, rewards, _), agent, actions = sides(150), PathUCB(*spaces((8, 1), 3), seed=0), []
    for t, window in enumerate(windows):
        actions.append(agent.act(window))
        if t >= 10:
            agent.update(windows[t - 10], actions[t - 10], rewards[t - 10, actions[t - 10]])
    assert regret(np.array(actions[75:]), rewards[75:]) < 1


def test_a_label_that_persists_is_followed_though_windows_tell_nothing():
    rewards = np.eye(2)[np.arange(400) // 25 % 2]
    assert regret(drive(PathUCB(*spaces((6, 2), 2), seed=0), random_rounds(400)[0], rewards), rewards) < 1.5 * 16


def test_amounts_follow_the_level():
    levels, amounts = np.exp(RNG(0).uniform(3, 5, 150)), np.linspace(5, 80, 60)
    windows, rewards = np.tile(levels[:, None, None], (1, 4, 1)), -np.abs(amounts - levels[:, None] / 2)
    agent = PathUCB(*spaces((4, 1), 60), seed=0, action_features=amounts)
    assert regret(drive(agent, windows, rewards)[75:], rewards[75:]) < 75
    assert agent.explain()["shared"]["relative, length 1"] > 0.1


@pytest.mark.parametrize(("name", "view"), [("LevyArea-v0", "depth 2"), ("RealizedVolatility-v0", "variation")])
def test_the_evidence_finds_the_view_that_decides(name, view):
    env = gym.make(name, steps_per_unit=100)
    played, agent = episode(env), PathUCB(env.observation_space, env.action_space, seed=0)
    actions = drive(agent, played.windows, played.expected)
    assert regret(actions[50:], played.expected[50:]) < 0.1 * regret(np.arange(50) % 2, played.expected[50:])
    assert agent.explain()["own"].idxmax().startswith(view)


@pytest.mark.parametrize("seed", [10_034, 10_067, 10_081])
def test_it_does_not_lock_onto_a_wrong_action_where_the_first_regimes_mislead(seed):
    env = gym.make("RealizedVolatility-v0")
    played = episode(env, seed)
    positions = env.unwrapped.action_features
    agent = PathUCB(env.observation_space, env.action_space, seed=seed - 10_000, action_features=positions)
    assert regret(drive(agent, played.windows, played.expected), played.expected) < 15  # three times the median
