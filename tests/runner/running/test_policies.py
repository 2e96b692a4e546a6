"""A policy is scored as its own library scores it, and says that it is pretrained."""

import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from helpers import SHORT, drive, episode, spaces, write_set
from sigbandit import OwnLoop, Policy, TrialsFailedError, compare, load_results, load_suite
from sigbandit.reporting.suites import suites_of
from sigbandit.reporting.tables import summary_text
from sigbandit_agents import UCB1, DisSigUCB, RandomAgent
from sigbandit_envs.wrappers import CausalNormalize

SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], 600)
REWARDS = np.random.default_rng(1).random((600, 2)) / 10  # so that other actions give another total
FAR_FROM_ZERO = {"windows": 500 + SIGNS[:, None, None], "rewards": REWARDS + np.eye(2)[(SIGNS > 0).astype(int)]}
OF_THE_LAST_WINDOW = {"windows": SIGNS[:, None, None], "rewards": np.roll(FAR_FROM_ZERO["rewards"], 1, axis=0)}
ON_POLICY = {"gamma": 0.0, "n_steps": 32, "learning_rate": 0.01}
SETTINGS = {
    "PPO": ON_POLICY | {"batch_size": 32, "n_epochs": 2},
    "A2C": ON_POLICY,
    "DQN": {"gamma": 0.0, "learning_rate": 0.01, "learning_starts": 20, "buffer_size": 500},
}


def vector(data, split):
    from stable_baselines3.common.env_util import make_vec_env

    return make_vec_env(lambda: gym.make("PathBandit-v0", **data, split=split), seed=0)


def trained(name, envs, steps=400):
    import stable_baselines3

    return getattr(stable_baselines3, name)("MlpPolicy", envs, seed=0, **SETTINGS[name]).learn(steps)


def their_reward(model, data):
    """The total reward of the test episode, by the procedure that Stable-Baselines3 documents."""
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecNormalize, sync_envs_normalization

    envs = vector(data, "test")
    if model.get_vec_normalize_env():
        envs = VecNormalize(envs, training=False, norm_reward=False)
        sync_envs_normalization(model.get_env(), envs)
    return evaluate_policy(model, envs, n_eval_episodes=1)[0]


def our_rewards(agents, data, **more):
    rounds = compare("PathBandit-v0", agents, data | {"split": "test"}, 2, **more).rounds
    return {agent: list(of.groupby("trial")["reward"].sum()) for agent, of in rounds.groupby("agent")}


def test_our_reward_is_that_of_evaluate_policy_with_and_without_vecnormalize():
    from stable_baselines3.common.vec_env import VecNormalize

    models = {name: trained(name, vector(FAR_FROM_ZERO, "train")) for name in SETTINGS}
    models |= {f"{name}, normalised": trained(name, VecNormalize(vector(FAR_FROM_ZERO, "train"))) for name in SETTINGS}
    expected = {name: their_reward(model, FAR_FROM_ZERO) for name, model in models.items()}
    assert min(expected[f"{name}, normalised"] for name in SETTINGS) > 180  # every round of the 180 is right
    for jobs in (1, 2):
        ours = our_rewards({name: Policy(model) for name, model in models.items()}, FAR_FROM_ZERO, jobs=jobs)
        assert ours == {name: pytest.approx([reward] * 2) for name, reward in expected.items()}
    assert their_reward(models["PPO, normalised"], FAR_FROM_ZERO) == expected["PPO, normalised"]


def test_a_recurrent_policy_keeps_its_state_through_a_trial_and_no_longer():
    from sb3_contrib import RecurrentPPO

    network = {"lstm_hidden_size": 8, "net_arch": []}
    settings = SETTINGS["PPO"] | {"learning_rate": 0.03, "n_epochs": 4}
    model = RecurrentPPO(
        "MlpLstmPolicy", vector(OF_THE_LAST_WINDOW, "train"), policy_kwargs=network, seed=0, **settings
    )
    expected = their_reward(model.learn(800), OF_THE_LAST_WINDOW)
    assert expected > 160
    for jobs in (1, 2):
        assert our_rewards({"it": Policy(model)}, OF_THE_LAST_WINDOW, jobs=jobs) == {
            "it": pytest.approx([expected] * 2)
        }


def test_a_recurrent_class_is_an_agent():
    agent = "sb3_contrib:RecurrentPPO:n_steps=16,batch_size=16,n_epochs=1"
    assert compare("OULinear-v0", agent, SHORT, 1, train_steps=16).trials["train_steps"][0] == 16


def test_the_model_of_an_own_loop_keeps_its_statistics():
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    loop = OwnLoop(lambda env, seed: trained("PPO", VecNormalize(DummyVecEnv([lambda: env]))))
    assert min(our_rewards({"it": loop}, FAR_FROM_ZERO, train_steps=400)["it"]) > 180


@pytest.mark.parametrize("name", ["PPO", "DQN"])
def test_a_model_that_was_loaded_without_its_statistics_is_named_and_the_advice_works(name, recwarn):
    from stable_baselines3.common.vec_env import VecNormalize

    model = trained(name, VecNormalize(vector(FAR_FROM_ZERO, "train")))
    model.save("model.zip")
    model.get_env().save("statistics.pkl")
    if name == "PPO":  # the file of an off-policy model does not tell
        with pytest.warns(UserWarning, match="trained under VecNormalize"):
            our_rewards(Policy(type(model).load("model.zip")), FAR_FROM_ZERO)
    whole = type(model).load("model.zip", env=VecNormalize.load("statistics.pkl", vector(FAR_FROM_ZERO, "train")))
    plain = trained(name, vector(FAR_FROM_ZERO, "train"), 64)
    assert min(our_rewards({"whole": Policy(whole), "plain": Policy(plain)}, FAR_FROM_ZERO)["whole"]) > 180
    assert not [warning for warning in recwarn if "VecNormalize" in str(warning.message)]


def test_a_model_that_was_trained_under_a_wrapper_is_named_without_it():
    model = trained("A2C", CausalNormalize(gym.make("PathBandit-v0", **FAR_FROM_ZERO, split="train")), 32)
    with pytest.warns(UserWarning, match="trained under CausalNormalize"):
        our_rewards(Policy(model), FAR_FROM_ZERO)


def test_training_without_an_update_is_refused():
    for agent, steps, setting in (("PPO", 2047, "n_steps is 2,048"), ("DQN", 100, "learning_starts is 100")):
        with pytest.raises(ValueError, match=f"no update in {steps:,} steps, since {setting}"):
            compare("OULinear-v0", f"stable_baselines3:{agent}", SHORT, 1, train_steps=steps)
    assert len(compare("OULinear-v0", "stable_baselines3:A2C", SHORT, 1, train_steps=5).trials) == 1
    with pytest.raises(TrialsFailedError, match="no update in 12 steps.*n_steps"):
        compare("OULinear-v0", OwnLoop(lambda env, seed: trained("DQN", env, 12)), SHORT, 1, train_steps=12)
    with pytest.warns(UserWarning, match="no update in 15 steps, since n_steps"):
        compare("OULinear-v0", "stable_baselines3:PPO", SHORT, 1)


def test_a_zip_of_stable_baselines_is_refused_with_advice_that_works(cli):
    trained("A2C", gym.make("OULinear-v0"), 32).save("a2c.zip")
    with pytest.raises(ValueError, match=r"a model of Stable-Baselines3.*sigbandit.Policy\(PPO.load\('a2c.zip'\)\)"):
        compare("OULinear-v0", "a2c.zip")
    Path("mine.py").write_text(
        "import sigbandit\nfrom stable_baselines3 import A2C\npolicy = sigbandit.Policy(A2C.load('a2c.zip'))"
    )
    assert compare("OULinear-v0", "mine.py:policy", trials=1).summary()["protocol"][0] == "pretrained"


class Counter:
    """Plays 1 once it has seen 15 windows."""

    def __init__(self):
        self.seen = []

    def act(self, window):
        self.seen.append(window)
        return int(len(self.seen) > 15)


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_trial_plays_a_fresh_copy_and_the_callers_policy_stays_as_it_is(jobs):
    whole, of_method, in_closure = Counter(), Counter(), Counter()
    agents = [Policy(whole), Policy(of_method.act), Policy(lambda window: in_closure.act(window))]
    assert not compare("OULinear-v0", agents, SHORT, 3, jobs=jobs).rounds["action"].any()
    assert whole.seen == of_method.seen == in_closure.seen == []


def test_a_policy_that_cannot_be_copied_plays_with_a_warning():
    counter = Counter()
    counter.lock = threading.Lock()
    with pytest.warns(UserWarning, match="Counter cannot be copied"):
        assert len(compare("OULinear-v0", Policy(counter), SHORT, 2).trials) == 2


def test_the_copies_of_a_built_in_agent_draw_by_their_trials_seeds():
    results = compare("OULinear-v0", Policy(RandomAgent(*spaces((11, 1), 2), seed=0)), SHORT, 3)
    assert len({actions.tobytes() for actions in results.by_trial("OULinear-v0", "RandomAgent", "action")}) == 3


def test_a_saved_agent_that_has_learnt_is_pretrained_and_is_warned_of_pooled_splits(recwarn):
    write_set(Path("sets"), "Toy")
    task, agent = {"name": "Toy", "path": "sets"}, UCB1(*spaces((12, 2), 2))
    agent.save("fresh.npz")
    agent.update(np.zeros((12, 2)), 0, 1.0)
    agent.save("warm.npz")
    with pytest.warns(UserWarning, match="warm.npz is scored on split='eval', which shares data with 'train'"):
        compare("TimeSeriesArchive-v0", ["warm.npz", "fresh.npz"], task, 1, out="out")
    assert load_results("out").summary()["protocol"].tolist() == ["pretrained", "one online pass"]
    assert "warm.npz (pretrained)" in summary_text(load_results("out"))
    compare("TimeSeriesArchive-v0", "fresh.npz", task, 1)
    results = compare("TimeSeriesArchive-v0", ["warm.npz", "ucb1"], task, 1, train_steps=5)
    assert results.summary()["protocol"].tolist() == ["pretrained", "trained for 5 steps, then tested"]
    assert not [warning for warning in recwarn if "shares data" in str(warning.message)]


def test_a_fixed_policy_is_not_called_one_online_pass():
    results = compare("OULinear-v0", Policy(lambda window: 0), SHORT | {"split": "test"}, 1)
    assert results.summary()["protocol"][0] == "pretrained"
    assert "one online pass" not in summary_text(results)


def test_a_pretrained_agent_gets_no_verdict_against_published_ones():
    env = gym.make("LevyArea-v0", horizon=1500)
    agent, seen = DisSigUCB(env.observation_space, env.action_space, seed=0), episode(env)
    drive(agent, seen.windows, seen.expected)
    agent.save("warm.npz")
    Path("s.toml").write_text('baseline = "dissigucb"\ntasks = [{ env = "LevyArea-v0" }]')
    results = compare(load_suite("s.toml"), "warm.npz", reference=True)
    said, row = summary_text(results), results.summary().set_index("agent").loc["warm.npz"]
    assert "Lowest median regret: warm.npz." in said
    assert "clear lead" not in said
    assert row[["difference", "wins", "sign_p"]].isna().all()
    assert "no verdict" in row["note"]
    (suite,) = suites_of(results)
    ranking = suite.summary.set_index("agent")
    assert ranking.loc["warm.npz", ["ratio", "mean_rank"]].isna().all()
    assert ranking["mean_rank"].min() == 1
    assert all(path.exists() for path in results.report("out"))
