"""What holds for every built-in agent."""

import math
import pickle
import random
from copy import deepcopy

import gymnasium as gym
import numpy as np
import pytest

from helpers import drive, random_rounds, spaces
from sigbandit import check_agent
from sigbandit_agents import AGENTS, DisSigUCB, load
from sigbandit_agents.features import signature as features

WINDOWS, REWARDS = random_rounds(60)


@pytest.fixture(params=AGENTS)
def make(request):
    return lambda seed=0, shape=(6, 2), actions=3, **more: AGENTS[request.param](
        *spaces(shape, actions), seed=seed, **more
    )


@pytest.mark.parametrize("cut", [0, 1, 27])
def test_save_load_and_continue_equals_an_unbroken_run(make, cut):
    unbroken, broken = make(action_features=[0, 1, 3]), make(action_features=[0, 1, 3])
    expected = drive(unbroken, WINDOWS, REWARDS)
    drive(broken, WINDOWS[:cut], REWARDS[:cut])
    broken.save("agent")
    for resumed in (load("agent"), pickle.loads(pickle.dumps(broken))):
        np.testing.assert_array_equal(drive(resumed, WINDOWS[cut:], REWARDS[cut:]), expected[cut:])
        np.testing.assert_array_equal(resumed.scores(WINDOWS[0]), unbroken.scores(WINDOWS[0]))


def test_scores_foretell_the_action_and_change_nothing(make):
    agent, actions = make(), []
    for window, rewards in zip(WINDOWS, REWARDS, strict=True):
        scores = agent.scores(window)
        actions.append(agent.act(window))
        assert type(actions[-1]) is int
        assert scores[actions[-1]] == scores.max()
        agent.update(window, actions[-1], rewards[actions[-1]])
    np.testing.assert_array_equal(actions, drive(make(), WINDOWS, REWARDS))


def test_fit_is_as_many_updates_or_none(make):
    fitted, updated, actions = make(), make(), np.arange(20) % 3
    with pytest.raises(ValueError, match="reward"):
        fitted.fit(WINDOWS[:20], actions, np.r_[REWARDS[:19, 0], np.nan])
    with pytest.raises(ValueError, match="too large"):
        fitted.fit(WINDOWS[:20] * np.where(np.arange(20) == 11, 1e200, 1)[:, None, None], actions, REWARDS[:20, 0])
    assert fitted.fit(WINDOWS[:20], actions, REWARDS[:20, 0]) is fitted
    for window, action, reward in zip(WINDOWS, actions, REWARDS[:, 0], strict=False):
        updated.update(window, action, reward)
    np.testing.assert_array_equal(fitted.scores(WINDOWS[30]), updated.scores(WINDOWS[30]))


def test_fit_with_a_wild_sample_learns_all_or_nothing(make):
    windows, agent = WINDOWS[:20].astype(float), make()
    windows[11, 2, 0] = 1e60
    try:
        agent.fit(windows, np.arange(20) % 3, REWARDS[:20, 0])
    except ValueError:
        np.testing.assert_array_equal(agent.scores(WINDOWS[0]), make().scores(WINDOWS[0]))
    else:
        assert not np.isnan(agent.scores(WINDOWS[0])).any()


@pytest.mark.parametrize("name", AGENTS)
def test_it_passes_the_check_for_outside_agents(name):
    check_agent(f"{name}:train_steps=1" if name.startswith("neural") else name)


def test_under_a_mask_the_best_available_score_is_taken(make):
    agent, mask = make(), np.array([True, False, True])
    drive(agent, WINDOWS[:20], REWARDS[:20])
    for window in WINDOWS[20:30]:
        scores = agent.scores(window)
        assert scores[agent.act(window, mask=mask)] == scores[mask].max()


def test_bad_input_is_named_and_changes_nothing(make):
    agent, twin, window = make(), make(), WINDOWS[0]
    drive(agent, WINDOWS[:9], REWARDS[:9])
    for call, message in [
        (lambda: agent.act(window[:5]), r"shape \(6, 2\), not \(5, 2\)"),
        (lambda: agent.act(window * np.nan), "NaN"),
        (lambda: agent.act(window.astype(str)), "real numbers"),
        (lambda: agent.act(window.astype(float) * 1e200), "too large"),
        (lambda: agent.act(window, mask=[False] * 3), "no action"),
        (lambda: agent.act(window, mask=[0, 1, 2]), "mask must be"),
        (lambda: agent.update(window + np.inf, 0, 1.0), "infinity"),
        (lambda: agent.update(window, 3, 1.0), "action"),
        (lambda: agent.update(window, -1, 1.0), "action"),
        (lambda: agent.update(window, 1.0, 1.0), "action"),
        (lambda: agent.update(window, 0, np.nan), "reward"),
        (lambda: agent.update(window, 0, -np.inf), "reward"),
        (lambda: agent.update(window, 0, "1"), "reward"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    np.testing.assert_array_equal(drive(agent, WINDOWS[9:], REWARDS[9:]), drive(twin, WINDOWS, REWARDS)[9:])


@pytest.mark.parametrize(("shape", "actions"), [((4,), 2), ((1, 1), 2), ((6, 2), 1)])
def test_degenerate_tasks_give_no_nan(make, shape, actions):
    agent = make(shape=shape, actions=actions)
    drive(agent, np.zeros((20, *shape)), np.zeros((20, actions)))
    assert not np.isnan(agent.scores(np.ones(shape))).any()


def test_the_global_generators_are_left_alone(make):
    before = random.getstate(), np.random.get_state()[1].tolist()
    drive(make(), WINDOWS[:20], REWARDS[:20])
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before


def test_every_grid_has_the_same_size_and_valid_values(make):
    grid = type(make()).grid
    assert not grid or math.prod(map(len, grid.values())) == 27
    for name, values in grid.items():
        assert [getattr(make(**{name: value}), name) for value in values] == list(values)


def test_it_explains_itself_and_its_repr_has_its_settings(make):
    agent = make(seed=3)
    drive(agent, WINDOWS, REWARDS)
    table = agent.explain(["x", "y"], ["a", "b", "c"])
    assert table.size
    assert np.isfinite(table.to_numpy()).all()
    assert all(isinstance(label, str) for label in (*table.index, *table.columns))
    with pytest.raises(ValueError, match="not a window"):
        agent.explain(WINDOWS[0])
    assert repr(agent).startswith(f"{type(agent).__name__}(")
    assert "seed=3" in repr(agent)


def test_estimates_are_the_scores_without_the_bonus(make):
    agent = make()
    drive(agent, WINDOWS, REWARDS)
    try:
        mean, deviation = agent.estimates(WINDOWS[0])
    except NotImplementedError as error:
        assert "no model" in str(error)
        return
    assert (deviation > 0).all()
    agent.exploration = 0.0
    np.testing.assert_allclose(agent.scores(WINDOWS[0]), mean, atol=1e-12)


def test_explain_names_the_words_of_the_signature():
    windows = random_rounds(200)[0].astype(float)
    x, y = np.moveaxis(windows - windows[:, :1], 2, 0)
    areas = (x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1) / 2
    agent = DisSigUCB(*spaces((6, 2), 2), depth=2, ridge=1e-6)
    for window, area in zip(windows, areas, strict=True):
        agent.update(window, 1, area)
    learnt = agent.explain(["x", "y"])["action 1"].round(4)
    assert learnt[learnt != 0].to_dict() == {"S(x, y)": 0.5, "S(y, x)": -0.5}


def test_ties():
    def first_actions(**more):
        return {DisSigUCB(*spaces((6, 2), 3), seed=seed, **more).act(WINDOWS[0]) for seed in range(30)}

    assert first_actions() == {0, 1, 2}
    assert first_actions(ties="first") == {0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ridge": 0}, "ridge"),
        ({"exploration": -1}, "exploration"),
        ({"depth": 1.5}, "depth"),
        ({"ties": "last"}, "ties"),
        ({"backend": "torch"}, "backend"),
        ({"action_features": [1, 2]}, "action_features"),
        ({"depth": 10}, r"3 arms × 59,051² features would take 39.0 GiB.*Lower depth"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        DisSigUCB(*spaces((6, 2), 3), **arguments)


def test_unsuitable_spaces_are_named():
    box, discrete = spaces((6, 2), 3)
    for pair, message in [
        ((discrete, discrete), "Box"),
        ((box, box), "Discrete"),
        ((box, gym.spaces.Discrete(2, start=1)), "at 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            DisSigUCB(*pair)


@pytest.fixture
def computed(monkeypatch):
    calls, compute = [], features.signature_features
    monkeypatch.setattr(
        features, "signature_features", lambda *args, **kwargs: calls.append(1) or compute(*args, **kwargs)
    )
    return calls


def test_features_are_computed_once_per_window_even_with_delays(computed):
    agent = DisSigUCB(*spaces((6, 2), 3))
    actions = [agent.act(window) for window in WINDOWS]
    for window, action in zip(WINDOWS[::-1], actions[::-1], strict=True):
        agent.update(window.copy(), action, 1.0)
    assert len(computed) == len(WINDOWS)


def test_a_window_changed_in_place_is_a_new_window():
    window = random_rounds(1, shape=(500, 2))[0][0]
    for index in [(0, 0), (123, 1), (499, 1)]:
        agent = DisSigUCB(*spaces((500, 2), 3), ties="first")
        fresh = deepcopy(agent)
        agent.act(window)
        window[index] += 1
        agent.update(window, 0, 1.0)
        fresh.update(window.copy(), 0, 1.0)
        np.testing.assert_array_equal(agent.scores(window), fresh.scores(window))
