import gymnasium as gym
import numpy as np
import pytest

import sigbandit
from helpers import drive, episode, random_rounds, regret, spaces
from sigbandit_agents import AdaSigUCB, load, signature
from sigbandit_agents.features.multiscale import MultiscaleFeatures


def test_the_finest_variation_is_the_area_of_the_lead_lag_path():
    window = random_rounds(1, shape=(20, 2))[0][0].astype(float)
    features = MultiscaleFeatures(window.shape)
    doubled = np.repeat(window[:, 1], 2)
    terms = signature(np.c_[doubled[1:], doubled[:-1]], 2, backend="esig")
    variation = features(window)[features.blocks["variation"]].reshape(-1, 2)
    assert 19 * variation[0, 1] == pytest.approx(terms[4] - terms[5])
    np.testing.assert_allclose(variation[2], np.mean((window[4:] - window[:-4]) ** 2, axis=0))


@pytest.mark.parametrize("name", ["OUExtremes-v0", "IntelLabMeanSim-v0", "NYCNewsvendorSim-v0"])
def test_units_and_the_rewards_offset_do_not_matter(name):
    env = gym.make(name)
    played = episode(env)
    plain, changed = (
        AdaSigUCB(env.observation_space, env.action_space, seed=0, action_features=env.unwrapped.action_features)
        for _ in range(2)
    )
    for window, rewards in zip(played.windows.astype(float), played.expected, strict=True):
        if plain.model._reward_scale:
            np.testing.assert_allclose(changed.scores(1000 * window), 7 * plain.scores(window) - 500, atol=1e-4)
        action = plain.act(window)
        plain.update(window, action, rewards[action])
        changed.update(1000 * window, action, 7 * rewards[action] - 500)


def test_a_far_zero_does_not_hide_the_level():
    env, regrets = gym.make("OUExtremes-v0"), []
    for seed in range(20):
        played, agent = episode(env, seed), AdaSigUCB(env.observation_space, env.action_space, seed=seed)
        regrets.append(regret(drive(agent, played.windows + 273, played.expected), played.expected))
    assert np.mean(regrets) < 4.8  # DisSigUCB's, without the offset


def test_its_state_is_bounded_and_survives_saving_after_it_has_forgotten():
    windows, rewards = random_rounds(900)
    agent = AdaSigUCB(*spaces((6, 2), 3), seed=0, memory=40)
    drive(agent, windows[:700], rewards[:700])
    assert 40 <= agent.model.remembered.count <= 72
    agent.save("agent")
    np.testing.assert_array_equal(
        drive(load("agent"), windows[700:], rewards[700:]), drive(agent, windows[700:], rewards[700:])
    )


def test_a_seldom_played_action_keeps_its_share_of_the_memory():
    agent = AdaSigUCB(*spaces((6, 2), 3), seed=0, memory=40)
    for t, window in enumerate(random_rounds(300)[0]):
        agent.update(window, 2 if t < 10 else t % 2, float(t % 3))
    assert (agent.model.remembered.rounds()[2] == 2).sum() == 10


def test_it_follows_a_change_of_the_best_action():
    rewards = np.eye(3)[np.repeat([0, 2, 1], 200)]
    actions = drive(AdaSigUCB(*spaces((6, 2), 3), seed=0), random_rounds(600)[0], rewards)
    assert regret(actions, rewards) < 60  # any fixed action loses 400


def test_flat_windows_and_wild_rewards_leave_it_sound():
    windows, rewards = random_rounds(120)
    windows[::3], windows[50], rewards[:30], rewards[60] = 0, 1e30, 0.1, 1e90
    agent = AdaSigUCB(*spaces((6, 2), 3), seed=0)
    drive(agent, windows, rewards)
    assert np.isfinite(agent.scores(windows[50])).all()


@pytest.mark.parametrize("name", ["LevyArea-v0", "RealizedVolatility-v0", "Drawdown-v0"])
def test_the_path_decides_where_the_mean_cannot(name):
    ours, by_mean = sigbandit.compare(name, ["adasigucb", "dislinucb:intercept=True"], trials=20).summary()[
        "mean_regret"
    ]
    assert ours < 0.5 * by_mean


@pytest.mark.parametrize(("sample", "reward"), [(1e6, -2.0), (0.0, -1e6)])
def test_one_outlier_does_no_lasting_damage(sample, reward):
    rng = np.random.default_rng(0)
    windows = rng.standard_normal((700, 1, 1)) + 0.1 * rng.standard_normal((700, 8, 1)).cumsum(axis=1)
    rewards = windows.mean(axis=1) * [1, -1, 0] - [0, 0, 2]
    agent = AdaSigUCB(*spaces((8, 1), 3), seed=0)
    drive(agent, windows[:50], rewards[:50])
    agent.update(windows[50] + sample * np.eye(8, 1, -3), 2, reward)
    drive(agent, windows[51:500], rewards[51:500])
    assert regret(drive(agent, windows[500:], rewards[500:]), rewards[500:]) < 1
