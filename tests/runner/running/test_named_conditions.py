"""Wrappers by name, and masks in the runner, in other libraries' loops and in logs."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from helpers import Always, episode, random_rounds, stamps
from sigbandit import OwnLoop, Policy, compare, load_results, load_suite, offline
from sigbandit.reporting.tables import summary_text
from sigbandit_agents import UCB1
from sigbandit_envs.wrappers import AvailableActions, ChangePoint, DelayedReward

WINDOWS, REWARDS = random_rounds(200, actions=5)
GRADED = {"windows": WINDOWS, "rewards": REWARDS}
ALL = ["ChangePoint:at=0.25", "AvailableActions", "DelayedReward:delay=3"]
OWN = """
import gymnasium as gym

class Scaled(gym.RewardWrapper):
    def __init__(self, env, factor=2):
        super().__init__(env)
        self.factor, self.rounds = factor, 0

    def reward(self, reward):
        self.rounds += 1
        return self.factor * reward if self.rounds > 60 else reward

class FirstTwo(gym.Wrapper):
    def action_masks(self):
        return [1, 1, 0, 0, 0]

def forgetful(env):
    Scaled(env)
"""


def by_hand(**arguments):
    return DelayedReward(AvailableActions(ChangePoint(gym.make("PathBandit-v0", **arguments), 0.25)), 3)


@pytest.mark.parametrize("options", [{}, {"tune": True, "budget": 3}, {"train_steps": [30, 90], "jobs": 2}])
def test_wrappers_by_name_equal_those_of_a_factory(options):
    arguments = GRADED | {"tune_rounds": 40}
    named = compare({"task": "PathBandit-v0"}, "dislinucb", arguments, 2, wrappers=ALL, **options)
    made = compare({"task": by_hand}, "dislinucb", arguments, 2, **options)
    pd.testing.assert_frame_equal(named.rounds, made.rounds)
    assert set(named.trials["unavailable"]) == {0}


def test_a_suites_wrappers_come_first_and_the_report_has_the_regret_before_and_after_the_change(cli):
    Path("s.toml").write_text('tasks = [{ env = "OULinear-v0", wrappers = ["ChangePoint:at=0.2"] }]')
    said = cli("run", "--suite=s.toml", "--wrapper=DelayedReward:delay=2", "--agent=ucb1", "--out=out").stdout
    assert "under ChangePoint:at=0.2 and DelayedReward:delay=2" in said
    results = load_results("out")
    by_part = results.rounds.groupby(results.rounds["round"] >= 20)["regret"].sum() / 10
    np.testing.assert_allclose(results.summary()[["regret_before_change", "regret_after_change"]].iloc[0], by_part)
    assert ">before the change<" in results.report("out")[0].read_text("utf-8")
    compare(load_suite("s.toml"), "ucb1", wrappers=" DelayedReward : delay = 2", out="out")
    assert len(stamps()) == 10
    with pytest.warns(UserWarning, match="other settings"):
        compare(load_suite("s.toml"), "ucb1", wrappers=["DelayedReward:delay=3"], out="out")


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        ("Changepoint", "unknown wrapper 'Changepoint'. Did you mean 'ChangePoint'"),
        ("DelayedReward:dely=2", "DelayedReward has no argument 'dely'. Did you mean 'delay'"),
        ("DelayedReward:" + ",".join(f"a{n}=1" for n in range(50)), "has no argument 'a0'"),
        ("ChangePoint:at=50", "ChangePoint: at must be from 0 to 1"),
        ("ChangePoint:0.5", "KEY=VALUE"),
        (ChangePoint, "a wrapper is text"),
        ("absent.py:Scaled", "file absent.py does not exist"),
        ("own.py", "name the wrapper in own.py"),
        ("own.py:Scald", "has no class or function 'Scald'"),
        ("own.py:Scaled:facter=2", "Scaled must take .* 'facter'"),
        ("own.py:forgetful", "own.py:forgetful made a NoneType"),
    ],
)
def test_a_bad_wrapper_is_named(wrapper, message):
    Path("own.py").write_text(OWN)
    with pytest.raises(ValueError, match=message):
        compare("OULinear-v0", "ucb1", wrappers=[wrapper])


def test_a_wrapper_in_a_file_is_found_beside_its_suite_and_plays_on_workers():
    Path("mine").mkdir()
    Path("mine/own.py").write_text(OWN)
    Path("mine/s.toml").write_text('tasks = [{ env = "LevyArea-v0", wrappers = ["own.py:Scaled:factor=3"] }]')
    suite = load_suite("mine/s.toml")
    Path("mine/own.py").unlink()
    scaled, plain = compare(suite, "random", trials=2, jobs=2), compare("LevyArea-v0", "random", trials=2)
    np.testing.assert_allclose(
        scaled.rounds["reward"], np.where(plain.rounds["round"] < 60, 1, 3) * plain.rounds["reward"]
    )
    assert not scaled.about["LevyArea-v0"].is_plain
    assert not suite.tasks[0].can_be_shared


def test_an_edit_of_a_wrappers_file_makes_another_task():
    def run(agent):
        return compare("LevyArea-v0", agent, trials=1, wrappers="own.py:Scaled", out="out", reference=True)

    Path("own.py").write_text(OWN)
    assert not run("ucb1").trials["published"].any()
    run("win-stay")
    assert set(load_results("out").trials["agent"]) == {"ucb1", "win-stay"}
    Path("own.py").write_text(OWN.replace("self.rounds > 60", "self.rounds > 70"))  # later than any probe looks
    with pytest.warns(UserWarning, match="other settings"):
        run("random")
    assert set(load_results("out").trials["agent"]) == {"random"}


def test_the_masks_of_a_wrapper_in_a_file_are_scored():
    Path("own.py").write_text(OWN)
    rounds = compare("PathBandit-v0", "random", GRADED, 1, wrappers="own.py:FirstTwo").rounds
    np.testing.assert_allclose(rounds["regret"], REWARDS[:, :2].max(axis=1) - REWARDS[range(200), rounds["action"]])
    assert set(rounds["action"]) == {0, 1}


@pytest.mark.parametrize("wrapper", ["Drift:start=0.2", "Outage:at=0.2"])
def test_a_drift_and_an_outage_date_their_change(wrapper):
    results = compare("PathBandit-v0", "random", GRADED, 1, wrappers=wrapper)
    assert results.trials["regret_after_change"][0] == pytest.approx(results.rounds["regret"][40:].sum())


def test_published_trials_do_not_join_a_run_with_a_delay():
    results = compare("LevyArea-v0", "ucb1", trials=1, wrappers=["DelayedReward"], reference=True)
    assert not results.trials["published"].any()


def test_the_reference_policies_respect_the_masks():
    results = compare("PathBandit-v0", "random", GRADED, 1, wrappers=["AvailableActions:probability=0.4"])
    trial, env = results.trials.iloc[0], AvailableActions(gym.make("PathBandit-v0", **GRADED), 0.4)
    seed = int(trial["env_seed"])
    masks = np.array([env.reset(seed=seed)[1]["action_mask"], *(i["action_mask"] for i in episode(env, seed).infos)])
    available = np.ma.array(REWARDS, mask=masks[:-1] == 0)
    best, worst = available.max(axis=1), available.min(axis=1)
    assert trial["random_regret"] == pytest.approx((best - available.mean(axis=1)).sum())
    assert trial["worst_regret"] == pytest.approx((best - worst).sum())
    fixed = np.where(masks[:-1], REWARDS, worst[:, None]).sum(axis=0).max()
    assert trial["best_fixed_regret"] == pytest.approx(best.sum() - fixed)


def test_an_agent_that_always_takes_a_best_available_class_has_no_regret():
    labels = np.arange(200) % 5
    oracle = Policy(lambda window, mask: int(np.argmax(mask * (1 + (np.arange(5) == window[0, 0]) + np.arange(5) / 9))))
    arguments = {"windows": labels[:, None, None], "labels": labels}
    row = compare("PathBandit-v0", oracle, arguments, 1, wrappers=["AvailableActions"]).summary().iloc[0]
    assert row["mean_regret"] == 0


class WithoutMask(UCB1):
    def act(self, observation):
        return 0


def following_the_mask(env, seed):
    info, steps = env.reset()[1], getattr(env, "train_steps", 10**6)
    for _ in range(steps):
        assert list(info) == ["action_mask"]
        np.testing.assert_array_equal(env.action_masks(), info["action_mask"])
        info = env.step(int(info["action_mask"].argmax()))[-1]
    return lambda window, mask: int(mask.argmax())


@pytest.mark.parametrize("train_steps", [None, 20])
def test_every_kind_of_agent_gets_the_mask_and_one_that_takes_none_is_named(train_steps):
    maskable = "sb3_contrib:MaskablePPO:n_steps=4,batch_size=4,n_epochs=1"
    agents = ["random", "forecastucb", "rule-seasons", OwnLoop(following_the_mask), maskable, Always, WithoutMask]
    arguments = {"values": np.random.default_rng(0).poisson(9, 200), "window": 7, "warm_up": 7}
    options = {"train_steps": train_steps, "n_envs": 2 if train_steps else 1, "wrappers": ["AvailableActions"]}
    results = compare("Newsvendor-v0", agents, arguments, 1, **options)
    assert (results.trials["unavailable"] > 0).tolist() == [False] * 5 + [True] * 2
    assert "which act(window, mask) would avoid: Always" in summary_text(results).replace("WithoutMask", "Always")
    weekly = compare("NYCNewsvendorSim-v0", "rule-last", {"end": "2020-12-31"}, 1, wrappers=["AvailableActions"])
    assert weekly.trials["unavailable"][0] == 0


@pytest.mark.filterwarnings("ignore::sigbandit.offline.EstimateWarning")
def test_a_log_records_the_available_actions_and_its_estimates_honour_them():
    rewards = np.tile(np.arange(5.0), (1500, 1))
    env = AvailableActions(gym.make("PathBandit-v0", windows=np.zeros((1500, 1, 1)), rewards=rewards), 0.5)
    log = offline.collect(env, "random", epsilon=1)
    np.testing.assert_allclose(log.propensities, 1 / log.masks.sum(axis=1))
    highest, truth = Policy(lambda window, mask: int(np.flatnonzero(mask)[-1])), (log.masks * rewards).max(1).mean()
    columns = pd.DataFrame(log.masks.astype(int), columns=list("abcde"))
    columns.assign(x=0, action=log.actions, reward=log.rewards).to_csv("log.csv", index=False)
    read = offline.read_log("log.csv", None, "x", available=list("abcde"))
    for table in (offline.evaluate(log, highest), offline.evaluate(read, highest, estimate_propensities=True)):
        np.testing.assert_allclose(table["value"], truth, rtol=0.08)
    with pytest.raises(ValueError, match=r"Always needs act\(window, mask\)"):
        offline.evaluate(log, [Always])
    with pytest.raises(ValueError, match="not available"):
        offline.evaluate(log, Policy(lambda window: 0))
    with pytest.raises(ValueError, match="round 1 took an action that was not among"):
        offline.Log(np.zeros((2, 1)), [0, 1], [0, 0], masks=[[1, 1], [1, 0]])
