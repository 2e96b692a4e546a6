"""Logs of decisions, and estimates from them."""

import warnings
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import sigbandit
from helpers import SHORT, Always, episode, random_rounds, spaces
from sigbandit import offline
from sigbandit.offline import estimators, models
from sigbandit_agents import UCB1, DisSigUCB, EpsilonGreedy
from sigbandit_envs import DataError, DataWarning
from sigbandit_envs.wrappers import DelayedReward

pytestmark = pytest.mark.filterwarnings("ignore::sigbandit.offline.EstimateWarning")
WINDOWS, REWARDS = random_rounds(300)
CHANCES = np.array([0.6, 0.3, 0.1])
ACTIONS = np.random.default_rng(1).choice(3, 300, p=CHANCES)
LOG = offline.Log(WINDOWS, ACTIONS, REWARDS[np.arange(300), ACTIONS], CHANCES[ACTIONS])


def values(log, agent, **options):
    return offline.evaluate(log, [agent], **options).set_index("estimator")


def test_a_fixed_policy_agrees_with_coba():
    import coba

    class Second:
        def score(self, context, actions, action):
            return float(action == 1)

    class Logged:
        def read(self):
            for action, reward, chance in zip(ACTIONS.tolist(), LOG.rewards, LOG.propensities, strict=True):
                yield {"context": None, "actions": [0, 1, 2], "action": action, "reward": reward, "probability": chance}

    theirs = [row["reward"] for row in coba.SequentialCB(["reward"], None, "ips").evaluate(Logged(), Second())]
    ours = values(LOG, partial(Always, arm=1), learn=False)
    assert ours.loc["ips", "value"] == pytest.approx(np.mean(theirs))
    assert ours.loc["snips", "value"] == pytest.approx(LOG.rewards[ACTIONS == 1].mean())
    assert ours.loc["snips", "effective_rounds"] == pytest.approx((ACTIONS == 1).sum())


def test_replay_under_a_uniform_logger_is_the_mean_of_the_matches():
    log = offline.Log(WINDOWS, ACTIONS, LOG.rewards, 1 / 3)
    assert values(log, Always).loc["replay", "value"] == pytest.approx(LOG.rewards[ACTIONS == 0].mean())


def test_doubly_robust_is_right_if_the_model_or_the_weights_are():
    weights, rewards = (ACTIONS == 2) / CHANCES[ACTIONS], LOG.rewards
    assert estimators.doubly_robust(rewards, 7 * weights, 10, REWARDS[:, 2], rewards).value == pytest.approx(
        REWARDS[:, 2].mean()
    )
    assert estimators.doubly_robust(rewards, weights, 10, 0 * rewards, 0 * rewards) == estimators.ips(
        rewards, weights, 10
    )


def test_the_real_log_gives_the_published_values(real_data):
    columns = {"time": "timestamp", "context": "position", "action": "item_id", "reward": "click"}
    log = offline.read_log(real_data / "logs/open_bandit_men_bts.csv.gz", **columns, propensity="propensity_score")
    table = values(log, "random", learn=False)
    assert table.loc[["ips", "snips"], "value"].tolist() == pytest.approx([0.003009, 0.003189], abs=5e-7)
    assert round(table.loc["ips", "effective_rounds"]) == 656
    assert (table.loc[["ips", "snips", "dr"], "high"] > 46 / 10_000).all()  # what the uniform logger earned


@pytest.mark.parametrize("changed", [30, 150])
def test_no_model_sees_the_round_that_it_predicts(monkeypatch, changed):
    monkeypatch.setattr(models, "FIRST_ROUNDS", 70)
    later = np.arange(300) >= changed
    other = offline.Log(WINDOWS, np.where(later, 2 - ACTIONS, ACTIONS), LOG.rewards + 9 * later, 0.5)
    before, after = (models.predicted_rewards(log, 3) for log in (LOG, other))
    np.testing.assert_array_equal(before[: changed + 1], after[: changed + 1])
    assert not np.allclose(before[-1], after[-1])
    assert np.square(before - REWARDS)[150:].mean() < 0.5 * REWARDS.var()


def test_an_agent_learns_after_deciding_and_replay_teaches_only_its_own_rounds():
    calls = []

    class Spy(Always):
        def __init__(self, *spaces):
            calls.append([])
            self.calls, self.arm = calls[-1], 1

        def act(self, observation):
            assert observation.base is None
            self.calls.append("act")
            return 1

        def update(self, observation, action, reward):
            self.calls.append(action)

    table = values(LOG, Spy)
    assert calls[-2] == [call for action in ACTIONS for call in ("act", action)]
    assert [call for call in calls[-1] if call != "act"] == [1] * round(table.loc["replay", "effective_rounds"])
    values(LOG, Spy, learn=False)
    assert calls[-1] == ["act"] * 300


def test_trained_and_saved_agents_are_copied():
    agent = DisSigUCB(*spaces((6, 2), 3), seed=0, depth=2).fit(WINDOWS, ACTIONS, LOG.rewards)
    agent.save("warm.npz")
    scores = agent.scores(WINDOWS[0])
    table = offline.evaluate(LOG, {"in memory": agent, "saved": "warm.npz", "cold": "dissigucb:depth=2"})
    by_agent = table.pivot(index="estimator", columns="agent", values="value")
    assert by_agent["in memory"].equals(by_agent["saved"])
    assert by_agent.loc["dr", "saved"] > by_agent.loc["dr", "cold"]
    np.testing.assert_array_equal(agent.scores(WINDOWS[0]), scores)


def test_a_saved_agent_starts_each_trial_afresh_and_a_new_file_is_a_new_agent():
    def played(arm):
        agent = UCB1(*spaces((11, 1), 2), exploration=0).fit(np.zeros((2, 11, 1)), [arm, 1 - arm], [3.0, 2.0])
        agent.save("warm.npz")
        return sigbandit.compare("OUExtremes-v0", "warm.npz", SHORT, 3, out="out").rounds

    firsts = [played(arm).groupby("trial")["action"].first().tolist() for arm in (0, 1)]
    assert firsts == [[0] * 3, [1] * 3]
    with pytest.raises(ValueError, match=r"warm.npz on LevyArea-v0.*trained on windows of shape \(11, 1\)"):
        sigbandit.compare("LevyArea-v0", Path("warm.npz"), SHORT)


def test_the_wrapper_explores_with_the_probabilities_that_it_states():
    logger = EpsilonGreedy(UCB1(*spaces((6, 2), 3), ties="first"), 0.4, seed=0)
    drawn = pd.DataFrame([(logger.act(WINDOWS[0], [False, True, True]), logger.propensity) for _ in range(2000)])
    assert drawn.groupby(0)[1].mean().to_dict() == pytest.approx({1: 0.8, 2: 0.2})
    assert (drawn[0] == 1).mean() == pytest.approx(0.8, abs=0.03)


def test_a_collected_log_is_the_episode_and_its_estimates_cover_the_truth():
    env = gym.make("OUExtremes-v0", horizon=400, steps_per_unit=10)
    log, truth = offline.collect(env, "dissigucb", epsilon=0.4, seed=5), episode(env, seed=5)
    np.testing.assert_array_equal(log.windows, truth.windows)
    np.testing.assert_array_equal(log.rewards, truth.expected[np.arange(400), log.actions])
    assert set(log.propensities.round(9)) == {0.2, 0.8}
    table = values(log, Always)
    assert ((table["low"] < truth.expected[:, 0].mean()) & (truth.expected[:, 0].mean() < table["high"])).all()
    assert (table["high"] - table["low"]).idxmin() == "dr"


def random_walk_env(**more):
    walk = np.random.default_rng(0).standard_normal(700).cumsum()
    rise = np.r_[np.zeros(10), walk[10:] - walk[:-10]]  # at a lead of 10 it is unpredictable, but much like the last
    table = pd.DataFrame({"x": walk, "up": rise, "down": -rise})
    return gym.make("PathBandit-v0", table=table, context="x", rewards=["up", "down"], window=5, lead=10, **more)


@pytest.mark.filterwarnings("ignore:lead=10")
def test_a_collected_log_keeps_the_delay_so_no_estimate_sees_the_future():
    log = offline.collect(random_walk_env(split="all"), "random", epsilon=1)
    table = values(log, "pathucb")
    assert (table["value"].abs() < 0.8).all()  # an agent that is told each reward at once earns about 2
    assert log.reward_delay == 9
    assert offline.collect(DelayedReward(gym.make("OUExtremes-v0", **SHORT), 3), "random").reward_delay == 3


def test_with_a_delay_no_agent_or_model_learns_a_reward_early(monkeypatch):
    monkeypatch.setattr(models, "FIRST_ROUNDS", 70)
    log = offline.Log(np.arange(300.0)[:, None], ACTIONS, LOG.rewards, 1 / 3, reward_delay=4)
    ages = []

    class Spy(Always):
        learnt = -np.inf

        def act(self, observation):
            ages.append(observation[0] - self.learnt)
            return 0

        def update(self, observation, action, reward):
            self.learnt = observation[0]

    values(log, Spy)
    assert min(ages[:300]) == min(ages[300:]) == 5
    for changed in (30, 137):
        other = offline.Log(log.windows, ACTIONS, LOG.rewards + 9 * (np.arange(300) >= changed), 0.5, reward_delay=4)
        before, after = (models.predicted_rewards(given, 3) for given in (log, other))
        np.testing.assert_array_equal(before[: changed + 5], after[: changed + 5])


def test_intervals_are_about_as_wide_as_the_estimates_spread():
    rng, rows = np.random.default_rng(0), []
    for _ in range(300):
        weights, rewards = 4.0 * (rng.random(1000) < 0.25), rng.normal(1, 1, 1000)
        model = np.full(1000, 0.8)
        estimates = estimators.ips(rewards, weights, 4), estimators.snips(rewards, weights, 4)
        rows.append([*estimates, estimators.doubly_robust(rewards, weights, 4, model, model)])
    value, low, high, _ = np.array(rows).T
    assert (high - low).mean(axis=1) == pytest.approx(2 * 1.96 * value.std(axis=1), rel=0.15)
    assert ((low < 1) & (high > 1)).mean(axis=1) == pytest.approx([0.95] * 3, abs=0.035)


def test_doubly_robust_removes_the_bias_that_earlier_rounds_show(monkeypatch):
    monkeypatch.setattr(models, "predicted_rewards", lambda log, n_actions: np.zeros((len(log), n_actions)))
    rewards, weights = 50 + LOG.rewards, (ACTIONS == 0) / LOG.propensities
    table = values(offline.Log(WINDOWS, ACTIONS, rewards, LOG.propensities), Always, learn=False)
    terms = []
    for t in range(300):
        bias = weights[:t] @ rewards[:t] / (weights[:t].sum() + 10 * weights[:t].max(initial=1))
        terms.append(bias + weights[t] * (rewards[t] - bias))
    assert table.loc["dr", "value"] == pytest.approx(np.mean(terms))
    width = table["high"] - table["low"]
    assert width["dr"] < 0.5 * width["ips"]


def test_replay_does_not_repeat_the_loggers_draws():
    env = gym.make("PathBandit-v0", windows=np.zeros((1000, 1, 1)), rewards=np.tile([0.0, 1.0], (1000, 1)))
    log = offline.collect(env, Always, epsilon=0.4, seed=0)
    assert values(log, "random", seed=0).loc["replay", "value"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("actions", "chances", "message"),
    [
        (ACTIONS % 2, 0.5, r"100.0% of the rounds.*never took \(2\)"),
        (ACTIONS, 1.0, "never explored"),
        (ACTIONS, 0.6, "weights average 0.1"),
        (np.where(np.arange(300) < 9, 2, 0), np.where(np.arange(300) < 9, 0.03, 0.97), "only 9 effective rounds"),
    ],
)
def test_a_misleading_estimate_is_named(actions, chances, message):
    with pytest.warns(offline.EstimateWarning, match=message):
        table = values(offline.Log(WINDOWS, actions, LOG.rewards, chances, n_actions=3), partial(Always, arm=2))
    assert table.loc["ips", "note"]


@pytest.mark.parametrize("chance", [0, 1.2, np.nan])
def test_an_impossible_propensity_is_refused(chance):
    with pytest.raises(ValueError, match="round 7 has the propensity"):
        offline.Log(WINDOWS, ACTIONS, LOG.rewards, np.where(np.arange(300) == 7, chance, 0.5))


def test_propensities_are_estimated_only_on_request():
    log = offline.Log(WINDOWS, ACTIONS, LOG.rewards)
    with pytest.raises(ValueError, match="estimate_propensities=True"):
        offline.evaluate(log, "random")
    with pytest.warns(offline.EstimateWarning, match="are estimated"):
        assert set(values(log, Always, estimate_propensities=True)["propensities"]) == {"estimated"}
    assert np.abs(models.estimated_propensities(log) - LOG.propensities).mean() < 0.08


SPARSE = "t,x,a,r,p\n5,50,stop,3,0.2\n1,10,go,9,0.5\n2,20,,,\n3,30,go,1,0.8\n4,,,,\n6,60,go,,0.5\n"


@pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning")
def test_a_tables_windows_hold_nothing_later_than_their_decision():
    Path("log.csv").write_text(SPARSE)
    read = partial(offline.read_log, "log.csv", time="t", action="a", reward="r", propensity="p", window=2)
    log = read(context="x")
    assert log.windows[..., 0].tolist() == [[20, 30], [30, 50]]
    assert (log.action_names, log.actions.tolist(), log.rewards.tolist()) == (["go", "stop"], [0, 1], [1, 3])
    assert log.propensities.tolist() == [0.8, 0.2]
    assert read(context="x", lead=1, action_names=["stop", "wait", "go"]).windows[..., 0].tolist() == [
        [10, 20],
        [30, 30],
    ]
    assert "1 rounds lack a reward" in " ".join(log.notes)
    with pytest.raises(ValueError, match="lead=1"):
        read(context=["x", "r"])
    Path("log.csv").write_text(SPARSE.replace("0.8", "80"))
    with pytest.raises(DataError, match="line 5.*percent"):
        read(context="x")


def test_the_command_prints_a_table_and_draws_a_plot(cli):
    frame = pd.DataFrame(
        {"x": WINDOWS[:, -1, 0], "action": ACTIONS, "reward": LOG.rewards, "propensity": LOG.propensities}
    )
    frame.to_csv("log.csv", index=False)
    said = cli("evaluate", "log.csv", "--agent", "random", "--agent", "dislinucb", "--window", 2, "--out", "out").stdout
    assert said.index("dislinucb") < said.index("random") < said.index("The logger earned")
    assert len(pd.read_csv("out/estimates.csv")) == 8
    never_told = cli("evaluate", "log.csv", "--agent", "dislinucb", "--reward-delay", 300).stdout
    assert never_told != cli("evaluate", "log.csv", "--agent", "dislinucb").stdout
    assert Path("out/estimates.png").read_bytes().startswith(b"\x89PNG")
    with pytest.warns(UserWarning, match="sigbandit evaluate"):
        gym.make("PathBandit-v0", table="log.csv", context="x", rewards="reward", window=2)


@pytest.mark.parametrize("names", ["abcdefgh", "hgfedcba"])
def test_the_first_of_several_unknown_arguments_is_named(names):
    with pytest.raises(ValueError, match=f"no argument '{names[0]}'"):
        offline.read_log("log.csv", **dict.fromkeys(names, 1))


def test_copied_rows_of_a_log_get_a_warning_unless_they_are_said_to_be_decisions():
    rows = pd.DataFrame({"time": [1, 1, 2, 3], "x": [5, 5, 5, 7], "action": [0, 1, 0, 1], "reward": 1})
    twice = pd.concat([rows, rows]).sort_values("time", kind="stable")
    with pytest.warns(DataWarning, match="4 decisions repeat another"):
        offline.read_log(twice, "time", "x", propensity=0.5)
    with warnings.catch_warnings(action="error"):
        offline.read_log(rows, "time", "x", propensity=0.5)
        offline.read_log(twice, "time", "x", propensity=0.5, duplicates="keep")


def test_copied_rows_without_a_decision_get_no_warning(recwarn):
    rows = pd.DataFrame({"time": [1, 1, 2, 3], "x": [5, 5, 6, 7], "action": [None, None, "a", "b"], "reward": 1})
    offline.read_log(rows, "time", "x", propensity=0.5)
    assert not any("repeat another" in str(warning.message) for warning in recwarn)
