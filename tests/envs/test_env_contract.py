"""What holds for every registered id."""

import json
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from helpers import ROOT, episode, small_arguments

IDS = [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("sigbandit_envs")]


@pytest.fixture(params=IDS)
def env_id(request):
    return request.param


@pytest.fixture
def make(env_id, tmp_path):
    arguments = small_arguments(env_id, tmp_path)
    return lambda factory=gym.make, **more: factory(env_id, **arguments, **more)


@pytest.mark.parametrize("split", ["eval", "train"])
def test_gymnasium_checker_has_no_warning(make, split):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(split=split).unwrapped)


@pytest.mark.parametrize("split", ["eval", "tune", "all", "train", "test"])
def test_an_episode_counts_its_regret(make, split):
    env = make(split=split)
    actions = env.action_space.n
    played = episode(env, action=lambda t: t % actions)
    assert len(played.rewards) == env.unwrapped.horizon
    assert all(window in env.observation_space for window in played.windows[:20])
    assert len(env.unwrapped.action_names) == actions
    assert len(env.unwrapped.channel_names) == env.observation_space.shape[1]
    for t, info in enumerate(played.infos):
        assert played.rewards[t] == info["expected_rewards"][t % actions]
        assert info["regret"] == info["expected_rewards"][info["optimal_action"]] - played.rewards[t] >= 0
    np.testing.assert_array_equal(played.last, played.windows[-1])


def test_a_seed_fixes_the_episode_whatever_the_actions(make):
    env = make(noise_std=0.5)
    first, _, second = episode(env, 3), episode(env, 4), episode(env, 3, action=lambda t: 1)
    np.testing.assert_array_equal(first.windows, second.windows)
    np.testing.assert_array_equal(first.expected, second.expected)
    np.testing.assert_allclose(first.rewards - first.expected[:, 0], second.rewards - second.expected[:, 1], atol=1e-9)
    assert (first.rewards != first.expected[:, 0]).all()


def test_the_splits_share_no_window(make):
    tuning, evaluation = (episode(make(split=split)).windows for split in ("tune", "eval"))
    assert not {window.tobytes() for window in tuning} & {window.tobytes() for window in evaluation}


def test_train_and_test_share_no_window_whatever_the_seeds(make):
    train, test = (make(split=split, train_horizon=3) for split in ("train", "test"))
    trained = {window.tobytes() for seed in range(4) for window in episode(train, seed).windows}
    assert len(trained) > 3
    assert not trained & {window.tobytes() for seed in range(2) for window in episode(test, seed).windows}
    assert (train.observation_space, train.action_space) == (test.observation_space, test.action_space)
    assert train.unwrapped.channel_names == test.unwrapped.channel_names  # Intel's anchors
    np.testing.assert_array_equal(episode(train, 2).expected, episode(make(split="train", train_horizon=3), 2).expected)


RELEASED = json.loads((ROOT / "tests/fixtures/released_episodes.json").read_text())  # played by release 0.2.0


@pytest.mark.parametrize("name", RELEASED)
def test_released_splits_keep_their_episodes(name, tmp_path):
    env_id, split = name.split()
    played = episode(gym.make(env_id, split=split, noise_std=0.5, **small_arguments(env_id, tmp_path)), 3)
    found = [len(played.rewards)]
    for values in (played.windows, played.expected, played.rewards):
        found += [np.cos(np.arange(values.size)) @ values.ravel().astype(float), np.abs(values).sum(dtype=float)]
    assert found == pytest.approx(RELEASED[name], rel=1e-5, abs=1e-4)


def test_reset_refuses_options(make):
    with pytest.raises(ValueError, match="subject.*gym.make"):
        make().reset(options={"subject": 5})


def test_a_pickle_continues_the_episode(make):
    env = make(noise_std=0.5)
    env.reset(seed=1)
    env.step(0)
    copy = pickle.loads(pickle.dumps(env))
    for _ in range(2):
        np.testing.assert_equal(env.step(1), copy.step(1))


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_match_single_ones(make, mode):
    alone = episode(make(), seed=6)
    envs = make(gym.make_vec, num_envs=2, vectorization_mode=mode)
    try:
        windows, _ = envs.reset(seed=5)
        for expected, reward in zip(alone.windows, alone.rewards, strict=True):
            np.testing.assert_array_equal(windows[1], expected)
            windows, rewards, _, truncated, _ = envs.step(np.zeros(2, dtype=int))
            assert rewards[1] == reward
        assert truncated.all()
        assert not envs.step(np.zeros(2, dtype=int))[3].any()
    finally:
        envs.close()


def test_bad_steps_change_nothing(make):
    env = make(noise_std=1.0)
    expected = episode(env)
    with pytest.raises(gym.error.ResetNeeded, match="ended"):
        env.step(0)
    window, _ = env.reset(seed=0)
    window[:] = 0  # the caller's copy
    for action in (-1, env.action_space.n, 0.5, np.nan, "0", [0, 1], None):
        with pytest.raises(ValueError, match="action must be"):
            env.step(action)
    assert env.step(np.int64(0))[1] == expected.rewards[0]
    np.testing.assert_array_equal(episode(env).windows, expected.windows)


def test_the_picture_shows_the_action():
    env = gym.make("OUExtremes-v0", render_mode="rgb_array")
    pictures = []
    for action in (0, 1, 1):
        env.reset(seed=0)
        env.step(action)
        pictures.append(env.render())
    assert pictures[0].shape == (360, 640, 3)
    assert (pictures[0] != pictures[1]).any()
    np.testing.assert_array_equal(pictures[1], pictures[2])


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("OUExtremes-v0", {"split": "validation"}, "split"),
        ("OUExtremes-v0", {"horizon": 0}, "horizon"),
        ("OUExtremes-v0", {"noise_std": np.nan}, "noise_std"),
        ("OUExtremes-v0", {"theta": 5000}, "diverges"),
        ("OUExtremes-v0", {"window_length": 1e7}, "10,000,000,001 points"),
        ("GBMLinear-v0", {"window_length": 0.0015}, "whole number of steps"),
        ("IntelLabMeanSim-v0", {"anchors": [1, 55]}, "mote numbers"),
        ("IntelLabMeanSim-v0", {"start": "1 March"}, "start must be a date"),
        ("SleepEDF-v0", {"subject": 39}, "no night 1 of subject 39"),
        ("SleepEDF-v0", {"hypnogram": "night.edf"}, "together"),
        ("NYCNewsvendorSim-v0", {"end": "2018-01-01"}, "before start"),
        ("PathBandit-v0", {}, "needs either"),
        ("PathBandit-v0", {"windows": np.zeros((3, 2)), "rewards": np.zeros((3, 2))}, "shape"),
        ("PathBandit-v0", {"windows": np.zeros((3, 2, 1)), "rewards": np.zeros((4, 2))}, "3 windows but 4"),
        (
            "PathBandit-v0",
            {"windows": np.zeros((1, 2, 1)), "rewards": [[0, np.inf]]},
            r"infinity at \[0, 1\]",
        ),
    ],
)
def test_bad_arguments_are_named(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(name, **arguments)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import sigbandit_envs", "mne pandas numba matplotlib torch"),
        (
            "import gymnasium; gymnasium.make('sigbandit_envs:OUExtremes-v0')",
            "sigbandit_agents sigbandit pandas",
        ),
        ("import sigbandit_agents", "sigbandit_envs sigbandit torch pandas"),
        ("import sigbandit.cli", "numpy pandas numba"),
    ],
)
def test_imports_stay_light_and_one_way(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not set(loaded.split()) & set(absent.split())
