"""Learning curves, and training on several copies of an environment."""

import copy
import pickle
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from helpers import SHORT, Always, random_rounds, stamps
from sigbandit import OwnLoop, Policy, TrialsFailedError, compare, load_results
from sigbandit.reporting.curves import MeanCurves

WINDOWS, REWARDS = random_rounds(120)
CLASSES = {"windows": WINDOWS, "labels": REWARDS.argmax(axis=1)}
POINTS = [20, 50, 130]


class Restless(Always):
    """Every call of `act` changes what it does later, through its own state and the global generator."""

    built = 0

    def __init__(self, *spaces):
        super().__init__(*spaces)
        Restless.built += 1

    def act(self, window):
        self.arm += np.random.randint(3)
        return self.arm % 3


class Locked(Restless):
    def __init__(self, *spaces):
        super().__init__(*spaces)
        self.lock = threading.Lock()


def untimed(curve):
    return curve.drop(columns="train_seconds").sort_values(["agent", "trial", "train_steps"], ignore_index=True)


def test_each_point_of_a_curve_is_what_a_run_with_its_steps_gives():
    ppo = "stable_baselines3:PPO:n_steps=10,batch_size=10,n_epochs=1"
    agents = ["pathucb", "sigts", Restless, Locked, ppo, Policy(lambda window: 1)]
    results = compare("PathBandit-v0", agents, CLASSES, 2, train_steps=POINTS[::-1])
    alone = [compare("PathBandit-v0", agents, CLASSES, 2, train_steps=steps) for steps in POINTS]
    pd.testing.assert_frame_equal(untimed(results.curve()), untimed(pd.concat(each.curve() for each in alone)))
    pd.testing.assert_frame_equal(results.rounds, alone[-1].rounds)
    first = results.curve().query("train_steps == 20").groupby("agent", sort=False)[["regret", "accuracy"]].mean()
    np.testing.assert_allclose(first, alone[0].summary()[["mean_regret", "accuracy"]])


def test_an_agent_trains_once_and_its_time_leaves_out_the_tests(monkeypatch):
    class Timed(Restless):
        def act(self, window):
            clock[0] += 1
            return 0

    clock = [0.0]
    monkeypatch.setattr(Restless, "built", 0)
    monkeypatch.setattr("sigbandit.running.sources.perf_counter", lambda: clock[0])
    curve = compare("PathBandit-v0", [Timed], CLASSES, 1, train_steps=POINTS).curve()
    assert (Restless.built, curve["train_seconds"].tolist()) == (1, POINTS)


@pytest.mark.filterwarnings("error")
def test_curves_are_stored_resumed_and_extended():
    def run(points, **more):
        before = len(stamps())
        results = compare("PathBandit-v0", "dislinucb", CLASSES, 2, out="out", train_steps=points, **more)
        return results, len(stamps()) - before

    assert [run(points)[1] for points in ([50], [20, 50], [50], POINTS)] == [2, 2, 0, 2]
    results, played = run([90, 130], jobs=2)
    stored = load_results("out")
    assert (played, stored.curve()["train_steps"].unique().tolist()) == (2, [20, 50, 90, 130])
    pd.testing.assert_frame_equal(untimed(stored.curve().query("train_steps > 50")), untimed(results.curve()))
    stored.save("copy")
    pd.testing.assert_frame_equal(load_results("copy").curve(), stored.curve())


def test_the_mean_curve_leaves_out_a_point_that_some_task_lacks():
    rows = pd.DataFrame({"env": ["a", "b", "a"], "train_steps": [10, 10, 20], "accuracy": [0.2, 0.6, 0.9]})
    points = MeanCurves.of(rows.assign(agent="x", train_seconds=1.0, published=False), "made up").points
    assert points[["train_steps", "score"]].to_numpy().tolist() == [[10, 0.4]]


def test_a_failure_at_an_earlier_point_is_reported():
    loop = OwnLoop(lambda env, seed: (lambda window: 0) if env.train_steps > 20 else 1 / 0)
    with pytest.raises(TrialsFailedError, match="ZeroDivisionError") as raised:
        compare("PathBandit-v0", loop, CLASSES, 1, train_steps=POINTS)
    assert raised.value.results.curve()["train_steps"].tolist() == POINTS[1:]


def test_the_command_prints_draws_and_reports_a_curve(cli):
    ppo = "stable_baselines3:PPO:n_steps=4,batch_size=16"
    command = ["run", "OULinear-v0", "LevyArea-v0", "--env-arg=steps_per_unit=5", "--trials=2", "--out=out"]
    said = cli(*command, "--agent", ppo, "--agent=ucb1", "--train-steps=16,50", "--n-envs=4").stdout
    results = load_results("out")
    rows = results.curve().query("agent == 'ucb1' and train_steps == 16")
    share = (rows["regret"] / rows["random_regret"]).mean()
    assert f"ucb1 {share:.3f} (" in " ".join(said.partition("Learning curves, mean of 2 tasks")[2].split())
    assert set(results.trials["train_steps"]) == {50}
    by_steps, by_seconds = results.plot().axes
    assert (by_steps.get_xlabel(), by_seconds.get_xlabel()) == ("training steps", "seconds of training")
    assert by_steps.lines[1].get_xydata()[0].tolist() == pytest.approx([16, share])
    assert "Learning curves on LevyArea-v0" in results.report("out")[0].read_text("utf-8")
    assert len(pd.read_csv(Path("out/curve.csv"))) == 16
    assert "such as 1000,3000,10000" in cli(*command, "--train-steps=10,000", ok=False).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_envs": 2}, "n_envs needs train_steps"),
        ({"train_steps": []}, "train_steps must be"),
        ({"train_steps": [9, 0.5]}, "train_steps must be"),
        ({"train_steps": [39, 99], "n_envs": 8}, "no update in 39 steps, since n_steps is 5 for each of 8 copies"),
    ],
)
def test_bad_steps_and_copies_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        compare("OULinear-v0", "stable_baselines3:A2C", SHORT, **options)


def in_subprocesses(env):
    return gym.vector.AsyncVectorEnv([env.make_copy] * env.n_envs, context="spawn")


WAYS = {
    "make_vec": lambda env: env.make_vec(env.n_envs),
    "make_copy": lambda env: gym.vector.SyncVectorEnv([env.make_copy] * env.n_envs),
    "deepcopy": lambda env: gym.vector.SyncVectorEnv([lambda: copy.deepcopy(env)] * env.n_envs),
    "pickle": lambda env: gym.vector.SyncVectorEnv([lambda: pickle.loads(pickle.dumps(env))] * env.n_envs),
    "forked": lambda env: gym.vector.AsyncVectorEnv([lambda: env] * env.n_envs, context="fork"),
    "spawned": in_subprocesses,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("env", ["OULinear-v0", lambda **given: gym.make("sigbandit_envs:OULinear-v0", **given)])
def test_copies_play_other_episodes_count_towards_the_same_steps_and_show_no_other_rewards(way, env):
    def train(env, seed):
        envs = WAYS[way](env)
        windows, info = envs.reset()
        assert len(np.unique(windows, axis=0)) == 2
        for _ in range(20):  # the 16th starts the next episodes, and plays no round
            info |= envs.step(np.zeros(2, dtype=int))[-1]
        assert info == {}
        assert envs.unwrapped is envs
        assert not any(hasattr(each.unwrapped, "_round") for each in getattr(envs, "envs", []))
        envs.close()
        return lambda window: 0

    results = compare({"task": env}, OwnLoop(train), SHORT, 1, train_steps=40, n_envs=2)
    assert results.trials["train_steps"][0] == 2 * 19


def test_seeded_copies_play_the_same_episodes_in_whatever_order_they_were_made():
    def train(env, seed):
        first, second = env.make_copy(), env.make_copy()
        first.reset(seed=3), second.reset(seed=3)
        np.testing.assert_array_equal(first.reset()[0], second.reset()[0])
        return lambda window: 0

    assert len(compare("OULinear-v0", OwnLoop(train), SHORT, 1, train_steps=9).trials) == 1


def test_copies_that_never_stop_are_stopped():
    def train(env, seed):
        envs = env.make_vec(env.n_envs)
        envs.reset()
        while True:
            envs.step(np.zeros(env.n_envs, dtype=int))

    with pytest.raises(TrialsFailedError, match=r"has taken 31,0\d\d steps where train_steps is 500"):
        compare("PathBandit-v0", OwnLoop(train), CLASSES, 1, train_steps=500, n_envs=3)


def test_stable_baselines_learns_on_copies_and_other_copies_are_another_trial():
    ppo = "stable_baselines3:PPO:gamma=0.0,n_steps=16,learning_rate=0.01"
    arguments, options = SHORT | {"horizon": 200}, {"out": "out", "resume": True, "train_steps": 1003}
    results = compare("OUExtremes-v0", [ppo, "ucb1"], arguments, 1, n_envs=8, **options)
    assert results.summary()["share_of_random"][0] < 0.3
    assert results.trials["train_steps"].tolist() == [1003, 1003]
    compare("OUExtremes-v0", [ppo, "ucb1"], arguments, 1, n_envs=4, **options)
    assert len(stamps()) == 3
