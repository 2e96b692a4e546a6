"""`check_agent` passes sound agents, and names the rule that a faulty one breaks."""

import numpy as np
import pytest

from helpers import ROOT
from sigbandit import check_agent


class Sound:
    def __init__(self, observation_space, action_space, seed):
        self.rng, self.weights = np.random.default_rng(seed), np.zeros((action_space.n, 2))

    def features(self, window):
        return np.array([1, np.log(np.diff(window[:, 0]).std())])

    def act(self, window, mask=None):
        scores = self.weights @ self.features(window) + 0.1 * self.rng.random(len(self.weights))
        self.last_window, self.last_action = window, np.where(True if mask is None else mask, scores, -np.inf).argmax()
        return self.last_action

    def update(self, window, action, reward):
        features = self.features(window)
        self.weights[action] += 0.1 * (reward - self.weights[action] @ features) * features


class Fractional(Sound):
    def act(self, window):
        return 1.0


class OffByOne(Sound):
    def act(self, window):
        return super().act(window) + 1


class Unseeded(Sound):
    def act(self, window):
        return np.random.randint(3)


class SharedState(Sound):
    rounds = [0]

    def act(self, window):
        self.rounds[0] += 1
        return self.rounds[0] % 3


class IgnoresMask(Sound):
    def act(self, window, mask=None):
        return super().act(window)


class CentresInPlace(Sound):
    def update(self, window, action, reward):
        window -= window.mean()


class EditsMask(Sound):
    def act(self, window, mask=None):
        action = super().act(window, mask)
        if mask is not None:
            mask[:] = True
        return action


class CreditsLastAction(Sound):
    def update(self, window, action, reward):
        super().update(window, self.last_action, reward)


class CreditsLastWindow(Sound):
    def update(self, window, action, reward):
        super().update(self.last_window, action, reward)


class NeedsTurns(Sound):
    def update(self, window, action, reward):
        if action != self.last_action:
            raise RuntimeError("out of turn")


@pytest.mark.parametrize(
    ("agent", "rule"),
    [
        (Fractional, "valid actions"),
        (OffByOne, "valid actions"),
        (Unseeded, "the same result for a seed"),
        (SharedState, "the same result for a seed"),
        (IgnoresMask, "masks"),
        (CentresInPlace, "inputs left unchanged.*update changed its window"),
        (EditsMask, "inputs left unchanged.*act changed its mask"),
        (CreditsLastAction, "late rewards.*ignores its action"),
        (CreditsLastWindow, "late rewards.*ignores its window"),
        (NeedsTurns, "late rewards.*out of turn"),
    ],
)
def test_a_broken_rule_is_named(agent, rule):
    with pytest.raises(AssertionError, match=f"{agent.__name__} breaks the rule '{rule}"):
        check_agent(agent)


def test_sound_agents_pass_on_any_environment():
    class OnTheGlobalGenerator(Unseeded):
        def __init__(self, observation_space, action_space):
            super().__init__(observation_space, action_space, 0)

    for agent in (Sound, OnTheGlobalGenerator, f"{ROOT}/examples/own_agent.py"):
        assert check_agent(agent) is None
    assert check_agent(Sound, "Drawdown-v0", {"horizon": 20}) is None
