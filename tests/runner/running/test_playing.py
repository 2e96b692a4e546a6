"""The play loop: late rewards, wrappers, tuning, timing, and libraries with loops of their own."""

from functools import partial

import gymnasium as gym
import numba
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec, WrapperSpec

import sigbandit
from helpers import SHORT, Always, episode, random_rounds
from sigbandit import compare
from sigbandit_envs.wrappers import DelayedReward

WALK = pd.DataFrame({"x": np.random.default_rng(0).standard_normal(3000).cumsum()})
WALK["rose"] = np.where(WALK["x"].diff(24) > 0, "up", "down")
AHEAD = {"table": WALK, "context": "x", "label": "rose", "window": 2, "lead": 24}


def register(monkeypatch, *wrappers):
    specs = tuple(WrapperSpec(path.partition(":")[2], path, arguments) for path, arguments in wrappers)
    spec = EnvSpec("Wrapped-v0", gym.spec("OUExtremes-v0").entry_point, additional_wrappers=specs)
    monkeypatch.setitem(gym.registry, "Wrapped-v0", spec)
    return "Wrapped-v0"


def delayed(delay):
    return "sigbandit_envs.wrappers:DelayedReward", {"delay": delay}


NEGATED = "gymnasium.wrappers:TransformReward", {"func": np.negative}


@pytest.mark.parametrize(
    ("wrappers", "lag", "sign"),
    [
        ([delayed(1)], 1, 1),
        ([delayed(1), delayed(2)], 3, 1),
        ([delayed(2), NEGATED], 2, -1),
        ([NEGATED, delayed(2)], 2, -1),
    ],
)
def test_each_reward_is_credited_to_its_own_round(monkeypatch, wrappers, lag, sign):
    updates = []

    class Spy(Always):
        acts = 0

        def act(self, observation):
            self.acts += 1
            return self.acts % 2

        def update(self, observation, action, reward):
            updates.append((self.acts, observation, action, reward))

    results = compare(register(monkeypatch, *wrappers), [Spy], SHORT, 1)
    plain = episode(gym.make("OUExtremes-v0", **SHORT), int(results.trials["env_seed"][0]), lambda t: (t + 1) % 2)
    when, windows, actions, rewards = zip(*updates, strict=True)
    assert when == tuple(min(t + 1 + lag, 15) for t in range(15))
    np.testing.assert_array_equal(windows, plain.windows)
    assert list(actions) == results.rounds["action"].tolist()
    assert list(rewards) == results.rounds["reward"].tolist() == (sign * plain.rewards).tolist()


def test_tuning_respects_wrappers(monkeypatch):
    def chosen(*wrappers):
        grids = {"Always": {"arm": [0, 1]}}
        results = compare(register(monkeypatch, *wrappers), [Always], SHORT, 4, tune=True, grids=grids)
        return [tuned["arm"] for tuned in results.trials["tuned"]]

    assert chosen(delayed(1)) == chosen() == [1 - arm for arm in chosen(NEGATED)]


def test_side_by_side_tuning_equals_an_environment_each():
    envs = {"plain": "OUExtremes-v0", "made": partial(gym.make, "OUExtremes-v0")}
    trials = compare(envs, "dissigucb", SHORT | {"noise_std": 0.3}, 3, tune=True).trials
    plain, made = (trials.loc[trials["env"] == name, ["tuned", "regret"]].to_numpy().tolist() for name in envs)
    assert plain == made


def test_a_candidate_that_writes_on_its_window_spoils_no_other():
    seen = {0: [], 1: []}

    class Scribbler(Always):
        def act(self, observation):
            seen[self.arm].append(observation.copy())
            observation[:] = 0
            return self.arm

    windows, rewards = random_rounds(6)
    arguments = {"windows": windows, "rewards": rewards, "tune_rounds": 3}
    compare("PathBandit-v0", [Scribbler], arguments, 1, tune=True, grids={"Scribbler": {"arm": [0, 1]}})
    for arm in seen:
        np.testing.assert_allclose(seen[arm][:3], windows[:3], rtol=1e-6)


def test_ties_in_tuning_are_broken_at_random_and_reported():
    windows, _ = random_rounds(6)
    arguments = {"windows": windows, "rewards": np.tile([1.0, 1.0, 0.0], (6, 1)), "tune_rounds": 3}
    results = compare("PathBandit-v0", [Always], arguments, 12, tune=True, grids={"Always": {"arm": [0, 1, 2]}})
    assert {tuned["arm"] for tuned in results.trials["tuned"]} == {0, 1}
    assert set(results.trials["tuning_ties"]) == {2}
    assert "tuning tied, and chose at random among the best: Always 100%" in results._repr_html_()


def test_a_long_lead_does_not_leak_the_future():
    with pytest.warns(UserWarning, match=r"lead=24 is above stride=1.*DelayedReward\(env, 23\)"):
        assert compare("PathBandit-v0", "win-stay", AHEAD, 1).summary()["accuracy"][0] < 0.6


@pytest.mark.filterwarnings("ignore:lead=")
@pytest.mark.parametrize(("lead", "stride", "acts"), [(24, 1, 24), (24, 10, 3), (20, 10, 2), (10, 10, 1)])
def test_a_reward_arrives_with_the_first_window_that_holds_its_row(lead, stride, acts):
    class Counting(Always):
        acts = 0

        def act(self, observation):
            self.acts += 1
            return 0

        def update(self, *_):
            raise RuntimeError(f"after {self.acts} acts")

    with pytest.raises(sigbandit.TrialsFailedError, match=f"after {acts} acts"):
        compare("PathBandit-v0", [Counting], AHEAD | {"lead": lead, "stride": stride}, 1)


def test_one_column_of_rewards_is_called_out():
    with pytest.warns(UserWarning, match="one action.*log of decisions"):
        gym.make("PathBandit-v0", table=WALK, context="x", rewards="x", window=2)


def test_the_time_per_round_leaves_out_compiling(monkeypatch):
    class Compiling(Always):
        rounds = 0

        def act(self, observation):
            self.rounds += 1
            clock[0] += 100 if self.rounds in (1, 7) else 1
            return numba.njit(lambda: 0)() if self.rounds == 7 else 0

    clock = [0.0]
    monkeypatch.setattr(__import__("sigbandit.playing").playing, "perf_counter", lambda: clock[0])
    assert compare("OUExtremes-v0", [Compiling], SHORT, 1).summary()["seconds_per_round"][0] == 1


def test_factories_need_no_registration():
    def late(**arguments):
        return DelayedReward(gym.make("LevyArea-v0", **arguments))

    summary = compare({"late": late, "prompt": "LevyArea-v0"}, "dissigucb", {"steps_per_unit": 20}, 3, jobs=2).summary()
    assert summary["env"].tolist() == ["late", "prompt"]
    assert (summary["share_of_random"] < 0.3).all()
    for factory, message in [
        (lambda: late(), "must take env_kwargs"),
        (lambda **_: late(), "must pass split= on"),
        (late(), "an id or a factory"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(factory, "dissigucb", trials=1, tune=True)


def test_an_own_loop_plays_the_same_episode_and_sees_no_info():
    def train(env, seed):
        assert env.unwrapped is env
        env.reset(seed=123)
        while True:
            try:
                assert env.reset(seed=5)[1] == env.step(1)[4] == {}
            except gym.error.Error:
                continue

    rounds = compare("OUExtremes-v0", [sigbandit.OwnLoop(train), partial(Always, arm=1)], SHORT, 2, tune=True).rounds
    looped, plain = (rounds[rounds["agent"] == name].iloc[:, 2:].to_numpy() for name in ("train", "Always"))
    np.testing.assert_array_equal(looped, plain)
    with pytest.raises(sigbandit.TrialsFailedError, match="returned after 1 rounds"):
        compare("OUExtremes-v0", sigbandit.OwnLoop(lambda env, seed: env.step(0)), SHORT, 1)


def test_a_stable_baselines_class_is_an_agent():
    agents = ["stable_baselines3:PPO", "stable_baselines3:DQN", "stable_baselines3:A2C:gamma=0.0,learning_rate=0.003"]
    trials = compare("OUExtremes-v0", agents, {"horizon": 601, "steps_per_unit": 10}, 1).trials
    assert (trials["rounds"] == 601).all()
    assert trials["regret"].iloc[2] < 0.6 * trials["random_regret"].iloc[2]


class Spoilt(gym.Wrapper):
    """Swaps the two actions from round `start` on, and lets `change` rewrite `info`."""

    def __init__(self, env, start, change):
        super().__init__(env)
        self.start, self.change = start, change

    def reset(self, **options):
        self.rounds = 0
        return super().reset(**options)

    def step(self, action):
        self.rounds += 1
        if self.rounds <= self.start:
            return super().step(action)
        *rest, info = super().step(1 - action)
        return *rest, info | self.change(info)


@pytest.mark.parametrize(("start", "error"), [(0, ValueError), (300, sigbandit.TrialsFailedError)])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda info: {}, "info..regret.. is not that of the action taken.*optimal_action"),
        (lambda info: {"expected_rewards": info["expected_rewards"][::-1]}, "info..optimal_action.. is not the best"),
        (lambda info: {"expected_rewards": np.array([np.nan, 1])}, "info..expected_rewards.. has NaN"),
    ],
)
def test_an_info_that_contradicts_itself_is_an_error_that_names_the_key(start, error, change, message):
    with pytest.raises(error, match=f"in round {start}, the environment's {message}"):
        compare(
            lambda: Spoilt(gym.make("OUExtremes-v0", horizon=310, steps_per_unit=4), start, change), "ucb1", None, 1
        )


def test_a_wrapper_that_changes_the_actions_and_all_of_info_is_scored():
    def change(info):
        return {"expected_rewards": info["expected_rewards"][::-1], "optimal_action": 1 - info["optimal_action"]}

    swapped = compare(lambda: Spoilt(gym.make("OUExtremes-v0", **SHORT), 0, change), [Always], trials=1)
    assert swapped.trials["regret"][0] == compare("OUExtremes-v0", partial(Always, arm=1), SHORT, 1).trials["regret"][0]
