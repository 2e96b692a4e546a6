"""A folder pairs two agents only if nothing that changes a score has changed between their runs."""

import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from helpers import ROOT, SHORT, random_rounds
from sigbandit import compare, load_results
from sigbandit_envs.wrappers import DelayedReward

WINDOWS, REWARDS = random_rounds(100)
DEMAND = np.random.default_rng(0).poisson(20, 90)


class Late(gym.Wrapper):
    """Stands for a wrapper whose setting has an effect only in late rounds."""

    def __init__(self, env, start):
        super().__init__(env)
        self._start = start


def with_other_training_data(value, split):
    env = gym.make("PathBandit-v0", windows=WINDOWS + value * (split == "train"), rewards=REWARDS, split=split)
    env.unwrapped.data_checksums = {}  # as in a user's own environment
    return env


def levy(**arguments):
    return gym.make("LevyArea-v0", **SHORT, **arguments)


EDITS = {
    "delay": lambda value: DelayedReward(levy(), 80 * value),
    "noise": lambda value: levy(noise_std=value),
    "wrapper": lambda value: gym.wrappers.ClipReward(levy(), -9, 9) if value else levy(),
    "function": lambda value: gym.wrappers.TransformReward(levy(), lambda reward: (1 + value) * reward),
    "argument": lambda value: Late(levy(), 60 + value),
    "season": lambda value: gym.make("Newsvendor-v0", values=DEMAND, season=3 + value),
    "training data": with_other_training_data,
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_factory_is_another_task(edit, recwarn):
    def run(label, value):
        def factory(**arguments):
            return EDITS[edit](value, **arguments)

        compare(factory, {label: "ucb1"}, trials=2, out="out", train_steps=5 if edit == "training data" else None)
        return load_results("out").trials["agent"].unique().tolist()

    assert [run("a", 0), run("b", 0)] == [["a"], ["a", "b"]]
    assert not [warning for warning in recwarn if "this folder held" in str(warning.message)]
    with pytest.warns(UserWarning, match="held results of . on factory with other settings"):
        assert run("c", 1) == ["c"]


@pytest.mark.filterwarnings("error")
def test_noise_that_no_seed_fixes_does_not_make_each_run_another_task():
    def factory():
        return gym.wrappers.TransformReward(levy(), lambda reward: np.random.default_rng().normal(reward))

    for agent in ("ucb1", "random"):
        compare(factory, agent, trials=1, out="out")
    assert len(load_results("out").trials) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("released", sorted((ROOT / "tests/fixtures").glob("v*")), ids=lambda path: path.name)
def test_a_released_folder_takes_a_new_agent_on_its_own_task(released):
    before = load_results(shutil.copytree(released / "results", "out"))
    for agent in ("ucb1", "win-stay"):
        compare("OUExtremes-v0", agent, {"horizon": 20, "steps_per_unit": 4}, 2, tune=True, out="out")
    after = load_results("out")
    assert after.trials["agent"].unique().tolist() == ["dissigucb", "random", "ucb1", "win-stay"]
    assert after.rounds[: len(before.rounds)].equals(before.rounds)


def test_an_earlier_format_is_shown_as_its_manifest_lists_it_before_and_after_a_new_run():
    shutil.copytree(ROOT / "tests/fixtures/v3/results", "out")
    run = Path("out/runs/run-0001.json")
    run.write_text(run.read_text().replace('"random":', '"renamed":'))
    assert set(load_results("out").trials["agent"]) == {"dissigucb", "random"}
    compare("LevyArea-v0", "ucb1", SHORT, 1, out="out")
    assert set(load_results("out").trials["agent"]) == {"dissigucb", "random", "ucb1"}


def test_saved_agents_and_policies_in_an_earlier_format_are_pretrained():
    manifest = shutil.copytree(ROOT / "tests/fixtures/v3/results", Path("out")) / "manifest.json"
    text = manifest.read_text().replace('"is_fixed": false', '"is_fixed": true', 1)
    manifest.write_text(text.replace('"random":', '"warm.npz":'))
    assert load_results("out").summary()["protocol"].tolist() == ["pretrained"] * 2
