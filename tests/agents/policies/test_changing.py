"""The rivals that can follow a change: a restart on an alarm, and a sliding window."""

import numpy as np
import pytest

from helpers import drive, spaces
from sigbandit_agents import Restarting, RestartingRocketUCB, RocketUCB, SlidingRocketUCB, load
from sigbandit_agents.models.reward_record import RewardRecord

SMALL = {"seed": 0, "size": 84, "ridge": 0.05, "exploration": 0.5}
CHANGE = 120


def task(kind="wins"):
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=260)
    windows = np.sin(np.arange(24) * (0.3 + labels[:, None]))[..., None] + 0.1 * rng.standard_normal((260, 24, 1))
    wins = np.eye(3)[(labels + (np.arange(260) >= CHANGE)) % 3]
    return windows, {"wins": wins, "shifted": 2 * wins - 1, "graded": 50 * wins + rng.standard_normal((260, 1))}[kind]


@pytest.mark.parametrize("kind", ["wins", "shifted", "graded"])
def test_it_is_rocketucb_until_the_change_and_then_one_that_has_learnt_only_the_rounds_since(kind):
    windows, rewards = task(kind)
    agent = RestartingRocketUCB(*spaces((24, 1), 3), **SMALL)
    actions = drive(agent, windows, rewards)
    plain = drive(RocketUCB(*spaces((24, 1), 3), **SMALL), windows, rewards)
    np.testing.assert_array_equal(actions[:CHANGE], plain[:CHANGE])
    assert agent.alarms == 1
    assert agent.agent.explain().loc["rounds kept"].sum() == pytest.approx(260 - CHANGE, abs=1)
    best = rewards.argmax(axis=1)
    assert (actions != best)[CHANGE:].sum() < 0.4 * (plain != best)[CHANGE:].sum()


@pytest.mark.parametrize("kind", ["wins", "graded"])
@pytest.mark.parametrize("cut", [CHANGE + 1, CHANGE + 20])  # while the sum grows, and after the alarm
def test_a_saved_agent_goes_on_with_its_test(kind, cut):
    windows, rewards = task(kind)
    agent = RestartingRocketUCB(*spaces((24, 1), 3), **SMALL)
    drive(agent, windows[:cut], rewards[:cut])
    agent.save("agent")
    copy = load("agent")
    np.testing.assert_array_equal(*(drive(each, windows[cut:], rewards[cut:]) for each in (agent, copy)))
    assert copy.alarms == 1


def test_a_new_seed_outlasts_an_alarm_and_saving():
    windows, rewards = task()
    scores = []
    for first_seed, is_saved in ((0, False), (1, False), (None, True)):
        agent = RestartingRocketUCB(*spaces((24, 1), 3), **SMALL | {"seed": first_seed})
        agent.reseed(5)
        assert agent.agent.rng.bit_generator.state == np.random.default_rng(5).bit_generator.state
        if is_saved:
            agent.save("agent")
            agent = load("agent")
        drive(agent, windows, rewards)
        assert agent.alarms == 1
        scores.append(agent.scores(windows[0]).tolist())
    assert scores[0] == scores[1] == scores[2]


class Means:
    """No `Agent`, and blind."""

    def __init__(self):
        self.plays, self.totals = np.ones(2), np.array([1, 0.5])

    def act(self, window):
        return int(self.estimates(window)[0].argmax())

    def estimates(self, window):
        return self.totals / self.plays, self.plays**-0.5

    def update(self, window, action, reward):
        self.plays[action] += 1
        self.totals[action] += reward


class RestartingMeans(Restarting):
    def new_agent(self, observation_space, action_space, **common):
        return Means()


def test_any_agent_with_estimates_can_be_restarted():
    agent = RestartingMeans(*spaces((1, 1), 2), threshold=10)
    actions = drive(agent, np.zeros((200, 1, 1)), np.eye(2)[np.arange(200) // 100])
    assert actions.tolist() == [0] * 104 + [1] * 96  # each loss adds log(0.75 / 0.05) = 2.7
    with pytest.raises(NotImplementedError, match="Means is no Agent"):
        agent.save("agent")


def test_rare_wins_raise_no_alarm():
    agent = RestartingMeans(*spaces((1, 1), 2), threshold=10)
    agent.agent.estimates = lambda window: (np.full(2, 0.9), np.ones(2))
    drive(agent, np.zeros((500, 1, 1)), (np.random.default_rng(0).random((500, 2)) < 0.1).astype(float))
    assert agent.alarms == 0


def test_the_record_knows_two_values_from_three():
    record = RewardRecord()
    for reward in (3.0, 3.0, -1.0, 3.0):
        record.add(reward, error=2.0)
    assert (record.has_two_values, record.chance_of(record.mean), record.standardised(-6)) == (True, 0.75, -3)
    record.add(0.0, error=2.0)
    assert not record.has_two_values


def test_the_sliding_window_holds_the_latest_rounds_whatever_their_actions():
    windows, _ = task()
    agent = SlidingRocketUCB(*spaces((24, 1), 3), memory=16, **SMALL)
    for number, window in enumerate(windows[:50]):
        agent.update(window, int(number < 5), float(number))
    kept = agent.explain()
    assert kept.loc["rounds kept"].tolist() == [14, 0, 0]  # 12 at round 48, and two more
    assert kept.loc["mean reward"].iloc[0] == np.arange(36, 50).mean()
