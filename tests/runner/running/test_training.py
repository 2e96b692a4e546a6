"""The runner's protocol of training on one split and scoring on another."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from helpers import SHORT, Always, episode, random_rounds, spaces, stamps, write_set
from sigbandit import OwnLoop, Policy, TrialsFailedError, compare, list_runs, load_results, load_suite
from sigbandit_agents import AGENTS, SigTS
from sigbandit_envs import DataError
from sigbandit_envs.base import WindowBandit

WINDOWS, REWARDS = random_rounds(200)
CLASSES = {"windows": WINDOWS, "labels": np.array(["ant", "bee", "<cat>"])[REWARDS.argmax(axis=1)]}


class Memoriser:
    """Tries actions on each window until one pays. On a window that it has not seen, it draws one."""

    recognised = 0

    def __init__(self, observation_space, action_space, seed):
        self.rng, self.actions, self.earned = np.random.default_rng(seed), int(action_space.n), {}

    def act(self, window):
        if window.tobytes() not in self.earned:
            return int(self.rng.integers(self.actions))
        return int(self.earned[window.tobytes()].argmax())

    def act_greedily(self, window):
        Memoriser.recognised += window.tobytes() in self.earned
        return self.act(window)

    def update(self, window, action, reward):
        self.earned.setdefault(window.tobytes(), np.full(self.actions, np.inf))[action] = reward


def memorisable(kind, real_data):
    return {
        "archive": ("TimeSeriesArchive-v0", {"name": "PowerCons", "path": real_data / "archive/reporting"}),
        "table": ("PathBandit-v0", {"table": real_data / "streams/weather.csv.gz", "label": "target", "window": 4}),
        "ECG": ("MITBIH-v0", {"record": 208, "path": real_data / "ecg/development"}),
        "diffusion": ("OUExtremes-v0", {"horizon": 500, "steps_per_unit": 4}),
    }[kind]


@pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning")
@pytest.mark.parametrize("kind", ["archive", "table", "ECG", "diffusion"])
def test_a_memoriser_is_at_chance_on_the_test_split(kind, real_data, monkeypatch):
    monkeypatch.setattr(Memoriser, "recognised", 0)
    env, arguments = memorisable(kind, real_data)
    if kind == "table":
        table = pd.read_csv(arguments["table"], nrows=1500)
        arguments |= {"table": table, "context": list(table)[:-1]}
    results = compare(env, [Memoriser], arguments, 2, train_steps=6000)
    assert results.summary()["share_of_random"][0] == pytest.approx(1, abs=0.15)
    assert Memoriser.recognised == 0


def test_the_memoriser_is_perfect_on_data_that_it_has_seen():
    env = gym.make("PathBandit-v0", **CLASSES, split="train")
    agent = Memoriser(env.observation_space, env.action_space, 0)
    seen = episode(env)
    for window, rewards in zip(seen.windows, seen.expected, strict=True):
        for action, reward in enumerate(rewards):
            agent.update(window, action, reward)
    with pytest.warns(UserWarning, match="shares data with 'train'"):
        results = compare("PathBandit-v0", [Policy(agent)], CLASSES | {"split": "train"}, 1)
    assert results.summary()["accuracy"][0] == 1


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_policy_scores_as_in_a_plain_loop_and_as_scikit_learn_counts(jobs):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make("PathBandit-v0", **CLASSES, split="train"), n_steps=64, gamma=0.0, seed=0)
    model.learn(512)
    env = gym.make("PathBandit-v0", **CLASSES, split="test")
    seen = episode(env)
    truth, called = seen.expected.argmax(axis=1), [model.predict(w, deterministic=True)[0] for w in seen.windows]
    results = compare("PathBandit-v0", {"ppo": Policy(model)}, CLASSES | {"split": "test"}, 2, jobs=jobs)
    row, counts = results.summary().iloc[0], results.confusion("PathBandit-v0", "ppo")
    assert row["accuracy"] == pytest.approx(metrics.accuracy_score(truth, called))
    assert row["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, called))
    np.testing.assert_array_equal(counts, 2 * metrics.confusion_matrix(truth, called, labels=[0, 1, 2]))
    assert list(counts.index) == list(counts.columns) == list(env.unwrapped.action_names)


def test_an_agent_learns_for_its_steps_and_then_plays_the_test_split_without_learning():
    calls = []

    class Spy(Always):
        def update(self, observation, action, reward):
            calls.append(observation.tobytes())

    results = compare("PathBandit-v0", [Spy], CLASSES, 1, train_steps=333)
    assert len(calls) == 333
    assert set(calls) == {window.tobytes() for window in WINDOWS[:140]}
    assert results.rounds["optimal_action"].tolist() == (
        episode(gym.make("PathBandit-v0", **CLASSES, split="test")).expected.argmax(axis=1).tolist()
    )


@pytest.mark.parametrize("name", [name for name in AGENTS if name not in ("random", "win-stay")])
def test_a_trained_agent_does_not_explore(name):
    same_window = {"windows": np.ones((100, 4, 1)), "rewards": np.random.default_rng(0).random((100, 3))}
    results = compare("PathBandit-v0", name, same_window, 1, train_steps=40)
    assert results.rounds["action"].nunique() == 1


def test_every_kind_of_agent_trains_in_a_suite_on_workers_and_is_stored_and_reported(cli):
    write_set(Path("sets"), "Toy", cases=40)
    Path("s.toml").write_text(
        'tasks = [{ env = "TimeSeriesArchive-v0", arguments = { name = "Toy", path = "sets" } }, '
        '{ env = "OULinear-v0", arguments = { horizon = 15, steps_per_unit = 10 } }]'
    )
    ppo = "stable_baselines3:PPO:gamma=0.0,n_steps=32,batch_size=32"
    command = ["run", "--suite", "s.toml", "--agent", "dissigucb", "--agent", ppo, "--trials", 2, "--train-steps", 300]
    said = cli(*command, "--jobs", 2, "--out", "out", "--details").stdout
    assert said.count("trained for 300 steps, then tested") == 3
    results = load_results("out")
    assert set(results.trials["train_steps"]) == {300} == set(list_runs("out")["train_steps"])
    assert results.summary()["accuracy"][:2].min() > 0.9
    again = compare(load_suite("s.toml"), ["dissigucb", ppo], trials=2, train_steps=300)
    pd.testing.assert_frame_equal(again.rounds, results.rounds)
    page = results.report("out")[0].read_text("utf-8")
    assert all(
        text in page for text in ("Recall of each class", "Confusion matrix of dissigucb", ">down<", "300 steps")
    )


def test_the_two_protocols_never_meet_in_one_comparison():
    compare(["OULinear-v0", "LevyArea-v0"], "ucb1", SHORT | {"split": "test"}, 2, out="out")
    with pytest.warns(UserWarning, match="other settings"):
        compare("OULinear-v0", "random", SHORT, 2, out="out", train_steps=20)
    results = load_results("out")
    assert results.summary()[["agent", "protocol"]].to_numpy().tolist() == [
        ["random", "trained for 20 steps, then tested"],
        ["ucb1", "one online pass"],
    ]
    before = len(stamps())
    with pytest.warns(UserWarning, match="other settings"):
        compare("OULinear-v0", "ucb1", SHORT, 2, out="out", train_steps=21)
    assert len(stamps()) == before + 2
    with pytest.raises(ValueError, match="different protocols"):
        load_results("out").suite_summary()


def test_an_own_loop_may_reset_freely_and_its_other_number_of_steps_is_named():
    def train(env, seed):
        for _ in range(3):
            env.reset()
            assert env.step(0)[-1] == {}
        return lambda window: 1

    results = compare("OULinear-v0", {"loop": OwnLoop(train)}, SHORT, 1, train_steps=50)
    assert results.rounds["action"].tolist() == [1] * 15
    assert "another number of steps: loop 3" in results._repr_html_()


def test_a_loop_that_returns_nothing_is_named():
    with pytest.raises(TrialsFailedError, match="train returns nothing"):
        compare("OULinear-v0", OwnLoop(lambda env, seed: None), SHORT, 1, train_steps=9)


def test_training_episodes_differ_from_each_other_and_are_the_same_for_every_agent():
    seen = {"agent": [], "loop": []}

    class Spy(Always):
        def update(self, observation, action, reward):
            seen["agent"].append(observation.tobytes())

    def train(env, seed):
        for _ in range(3):
            window = env.reset()[0]
            for _ in range(15):
                seen["loop"].append(window.tobytes())
                window = env.step(0)[0]
        return lambda window: 0

    compare("OULinear-v0", [Spy, OwnLoop(train)], SHORT, 1, train_steps=45)
    assert len(set(seen["agent"])) == 45
    assert seen["agent"] == seen["loop"]


def other_model():
    from stable_baselines3 import PPO

    return Policy(PPO("MlpPolicy", gym.make("LevyArea-v0", **SHORT)))


@pytest.mark.parametrize(
    ("agent", "options", "message"),
    [
        (lambda: "random", {"tune": True}, "cannot be combined"),
        (lambda: "random", {"env_kwargs": CLASSES | {"train_share": 0}}, "train split has no rounds"),
        (lambda: "random", {"env_kwargs": CLASSES | {"train_share": 1}}, "test split has no rounds"),
        (lambda: "random", {"env_kwargs": CLASSES | {"split": "all"}}, "leave out split"),
        (lambda: "random", {"train_steps": 0}, "at least 1"),
        (lambda: Policy(lambda window: 3), {}, "from 0 to 2"),
        (lambda: Policy(lambda window: 0.5), {}, "one whole number"),
        (lambda: Policy("ppo"), {}, "a policy is a function"),
        (other_model, {}, "was made for observations of shape"),
    ],
)
def test_bad_input_is_refused_before_any_training(agent, options, message):
    class Unused(Always):
        def update(self, *_):
            raise AssertionError("training began")

    with pytest.raises((ValueError, DataError), match=message):
        compare("PathBandit-v0", [Unused, agent()], **{"env_kwargs": CLASSES, "train_steps": 9, **options})


class Noise(WindowBandit):
    """Written without a thought for splits."""

    def __init__(self, **common):
        super().__init__(3, ["x"], ["a", "b"], (-9, 9), **common)
        self.horizon = 40

    def _begin(self, rng):
        self.windows, self.rewards = rng.standard_normal((40, 3, 1)), rng.standard_normal((40, 2))

    def _round(self, index):
        return self.windows[index], self.rewards[index]


def test_an_environment_whose_tune_episode_is_its_eval_episode_is_not_tuned_but_can_be_trained():
    with pytest.raises(ValueError, match="play the same episode"):
        compare(Noise, "ucb1", trials=1, tune=True)
    assert len(compare(Noise, "ucb1", trials=1, train_steps=50).rounds) == 12


@pytest.mark.filterwarnings("error")
def test_tuning_an_archive_set_gives_no_warning_of_redrawn_splits():
    write_set(Path("sets"), "Toy", cases=40)
    assert len(compare("TimeSeriesArchive-v0", "ucb1", {"name": "Toy", "path": "sets"}, 3, tune=True).trials) == 3


def test_a_saved_thompson_agent_draws_its_first_action_by_the_trials_seed():
    SigTS(*spaces((11, 1), 2), seed=0).save("ts.npz")
    results = compare("OUExtremes-v0", ["ts.npz"], SHORT, 12)
    assert results.rounds.groupby("trial")["action"].first().nunique() == 2
