"""The Markov chain on the winning action, against chains whose transitions are known."""

import numpy as np
import pytest

from sigbandit_agents.models.persistence import Persistence

TRANSITIONS = np.array([[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]])


def play(labels, estimates):
    model, errors = Persistence(3), 0
    for label, row in zip(labels, estimates, strict=True):
        action = int(np.argmax(row + model.bonus()))
        model.learn(row, action, action == label)
        errors += action != label
    return model, errors


def noisy(labels, rng):
    return 0.3 + 0.3 * np.eye(3)[labels] + 0.15 * rng.standard_normal((len(labels), 3))


def test_it_learns_the_transitions_from_wins_and_losses_and_corrects_noisy_estimates():
    rng, labels = np.random.default_rng(0), [0]
    for _ in range(3000):
        labels.append(rng.choice(3, p=TRANSITIONS[labels[-1]]))
    estimates = noisy(labels, rng)
    model, errors = play(labels, estimates)
    np.testing.assert_allclose(model.transitions / model.transitions.sum(axis=1, keepdims=True), TRANSITIONS, atol=0.04)
    assert errors < 0.5 * (estimates.argmax(axis=1) != labels).sum()


def test_it_costs_nothing_on_independent_labels():
    rng = np.random.default_rng(0)
    estimates = noisy(labels := rng.integers(3, size=3000), rng)
    assert play(labels, estimates)[1] == pytest.approx((estimates.argmax(axis=1) != labels).sum(), rel=0.05)


def test_it_has_no_weight_until_the_chain_has_predicted_a_winner():
    model = Persistence(3)
    model.learn(np.zeros(3), 0, True)
    assert not model.bonus().any()
    model.learn(np.zeros(3), 0, True)
    assert model.bonus()[0] > model.bonus()[1:].max()


def test_it_is_off_while_most_rounds_are_lost():
    model = Persistence(3)
    for action, won in [(0, True)] * 3 + [(1, False)] * 4:
        model.learn(np.zeros(3), action, won)
    assert not model.bonus().any()
    model.learn(np.zeros(3), 0, True)
    assert model.bonus().any()
