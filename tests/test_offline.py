"""Logs of decisions, and estimates from them."""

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
from sigbandit_envs import DataError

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
    assert Path("out/estimates.png").read_bytes().startswith(b"\x89PNG")
    with pytest.warns(UserWarning, match="sigbandit evaluate"):
        gym.make("PathBandit-v0", table="log.csv", context="x", rewards="reward", window=2)
