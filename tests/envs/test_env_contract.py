"""What holds for every registered id."""

import json
import pickle
import subprocess
import sys
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import load_env_creator
from gymnasium.utils.env_checker import check_env

from helpers import ROOT, episode, small_arguments, write_night, write_record
from sigbandit_envs import WindowBandit
from sigbandit_envs.intel.simulator import write_intel_file
from sigbandit_envs.intel.temperatures import Temperatures
from sigbandit_envs.nyc.simulator import write_epiquery_export
from sigbandit_envs.nyc.visits import DailyVisits
from sigbandit_envs.splits import InTimeOrder

IDS = [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("sigbandit_envs")]
# The ids that end in Sim divide a fixed `data_seed` with the code of their real ones.
IN_TIME_ORDER = [
    name
    for name in IDS
    if load_env_creator(gym.spec(name).entry_point).split_kind is InTimeOrder and not name.endswith("Sim-v0")
]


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
    assert np.array_equal(first.windows, second.windows) != env.unwrapped.windows_depend_on_actions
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


class Delayed(WindowBandit):
    """A user's task that names no rows, and whose reward shows the third row after its window."""

    reward_delay = 2

    def __init__(self, **common):
        self.horizon = 50
        super().__init__(4, ["x"], ["a", "b"], (0, 99), **common)

    def _begin(self, rng):
        pass

    def _round(self, index):
        return index + np.arange(4.0)[:, None], np.array([index + 6.0, 0])


def on_numbered_rows(name, folder):
    """A task whose data counts its rows, what a value is worth in rows, and how far past a window its reward looks."""
    rows, arguments, scale, reach = np.arange(400.0), {}, 1, 1
    if name.startswith("IntelLab"):
        start = np.datetime64("2004-02-28T01:00:00")
        write_intel_file(folder / "intel.txt", Temperatures(start, np.tile(1 + rows[:360, None] / 10, 54)))
        arguments, scale, reach = {"path": folder / "intel.txt"}, 10, 12
    elif name == "SleepEDF-v0":
        arguments, reach = write_night(folder, [2] * 10, signal=np.tile(rows[:300].repeat(100)[:, None], 3)), 0
    elif name == "NYCNewsvendor-v0":
        write_epiquery_export(folder / "nyc.csv", DailyVisits(np.datetime64("2019-01-01"), rows, "Vomiting"))
        arguments, reach = {"path": folder / "nyc.csv"}, 7
    elif name == "MITBIH-v0":
        write_record(folder, 200, "N" * 10, np.tile(np.arange(-1875, 1875)[:, None], 2))
        arguments, scale, reach = {"path": folder}, 200, 0
    elif name in ("Newsvendor-v0", "CensoredNewsvendor-v0", "BestChannel-v0"):
        arguments = {"values": np.c_[rows, rows]} | ({"levels": [400]} if "Newsvendor" in name else {})
    elif name == "PathBandit-v0":
        table = pd.DataFrame({"x": rows, "y": rows})
        arguments = {"table": table, "context": "x", "rewards": ["x", "y"], "window": 9, "stride": 3, "lead": 3}
        reach = 3
    else:
        assert name == "a user's task", f"give {name} numbered rows here"
        return Delayed, 1, 3
    return partial(gym.make, name, **arguments), scale, reach


@pytest.mark.parametrize("name", [*IN_TIME_ORDER, "a user's task"])
def test_train_and_test_share_no_value_of_rows_in_time_order(name, tmp_path):
    make, scale, reach = on_numbered_rows(name, tmp_path)
    train, test = (np.rint(scale * episode(make(split=s, train_horizon=999)).windows) for s in ("train", "test"))
    train, test = (rows[..., :1] if name.startswith("Censored") else rows for rows in (train, test))  # not its flag
    assert 0 < test.min() - (train.max() + reach) <= np.ptp(test[0]) + 1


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
