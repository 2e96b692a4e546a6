"""Stored trials of sigbandit's own code are reused, and those of the user's code only with `resume`."""

import functools
import os
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import WrapperSpec

import sigbandit_agents
from helpers import SHORT, Always, edit, fixed_agent, script, spaces, stamps
from sigbandit import compare, load_results
from sigbandit_agents import UCB1

pytestmark = pytest.mark.filterwarnings("ignore:this folder held")

RUN = """
import sigbandit
results = sigbandit.compare("OUExtremes-v0", {agents}, dict(horizon=5, steps_per_unit=10), 2, out="out", progress=True)
"""


def played(agent, **more):
    """The actions of a stored run, and how many of its two trials ran."""
    before = stamps()
    results = compare("OUExtremes-v0", {"mine": agent}, SHORT, 2, out="out", **more)
    return results.rounds["action"].unique().tolist(), len(stamps().items() - before.items())


def said_in_new_process(agents, **environment):
    return script(RUN.format(agents=agents), **environment).stderr


def test_swapped_arguments_are_two_agents():
    class Switch(Always):
        def __init__(self, observation_space, action_space, early=min, late=max):
            self.arm = early(0, 1)

    agents = {"a": functools.partial(Switch, early=min, late=max), "b": functools.partial(Switch, early=max, late=min)}
    assert compare("OUExtremes-v0", agents, SHORT, 1).rounds.groupby("agent")["action"].max().tolist() == [0, 1]


def test_two_labels_of_one_agent_share_their_trials():
    results = compare("OUExtremes-v0", {"a": "ucb1", "b": UCB1}, SHORT, 2, out="out")
    assert (len(results.trials), len(stamps())) == (4, 2)


def test_a_plugin_is_reused_only_with_resume_and_while_its_file_is_unchanged(capsys):
    edit("plugin.py", fixed_agent("0"))
    assert [played("plugin.py", progress=True) for _ in range(2)] == [([0], 2), ([0], 2)]
    assert "2 stored trial(s) involve your code" in capsys.readouterr().err
    assert played("plugin.py", resume=True) == ([0], 0)
    edit("plugin.py", fixed_agent("1"))
    assert played("plugin.py", resume=True, progress=True) == ([1], 2)
    assert "the agent's source file changed" in capsys.readouterr().err
    with pytest.raises(ValueError, match="needs --out"):
        compare("OUExtremes-v0", "plugin.py", resume=True)


def test_a_users_environment_is_reused_only_with_resume():
    envs = {"mine": lambda **arguments: gym.make("OUExtremes-v0", **arguments)}
    counts = []
    for resume in (False, False, True):
        compare(envs, "ucb1", SHORT, 2, out="out", resume=resume)
        counts.append(len(stamps()))
    assert counts == [2, 4, 4]


@pytest.mark.parametrize(("agent", "jobs"), [("plugin.py", 1), ("plugin.py", 2), ("plugin:Fixed", 2)])
def test_no_change_of_what_a_plugin_reads_gives_a_stale_figure(monkeypatch, agent, jobs):
    top = "import os, pathlib\nREAD = int(open('arm').read())\nNEW = pathlib.Path('new')"
    edit("plugin.py", fixed_agent("(READ + NEW.exists() + int(os.environ.get('ARM', 0))) % 2", top))
    changes = [
        lambda: edit("arm", "0"),
        lambda: edit("arm", "1"),
        lambda: edit("new", ""),
        lambda: monkeypatch.setenv("ARM", "1"),
    ]
    for count, change in enumerate(changes[: 4 if jobs == 1 else 2]):
        change()
        assert played(agent, jobs=jobs) == ([count % 2], 2)
        assert load_results("out").rounds["action"].unique().tolist() == [count % 2]


def test_a_registrations_wrappers_and_step_limit(monkeypatch):
    def regret(**more):
        spec = gym.envs.registration.EnvSpec("Mine-v0", gym.spec("OUExtremes-v0").entry_point, **more)
        monkeypatch.setitem(gym.registry, "Mine-v0", spec)
        stored = compare("Mine-v0", "dissigucb", SHORT, 1, out="out", resume=True).trials["regret"][0]
        assert stored == compare("Mine-v0", "dissigucb", SHORT, 1).trials["regret"][0]
        return stored

    mean = WrapperSpec("WindowMean", "sigbandit_envs.wrappers:WindowMean", {})
    assert len({regret(), regret(max_episode_steps=2), regret(additional_wrappers=(mean,))}) == 3


def test_an_edit_of_sigbandit_repeats_built_in_and_saved_agents(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(sigbandit_agents.__file__).parent, tmp_path / "sigbandit_agents", ignore=ignored)
    UCB1(*spaces((11, 1), 2)).save("saved.npz")
    said_in_new_process("['random', 'saved.npz']")
    assert "Reused 4 of 4" in said_in_new_process("['random', 'saved.npz']")
    (blind,) = package.rglob("blind.py")
    edit(blind, blind.read_text("utf-8").replace("np.sqrt(2 * np.log", "np.sqrt(3 * np.log"))
    said = said_in_new_process("['random', 'saved.npz']")
    assert "Reused 0 of 4" in said
    assert "2 stored trial(s) of saved.npz run again: sigbandit's code changed" in said


def test_a_new_numpy_repeats_trials_and_both_versions_are_named():
    said_in_new_process("['ucb1', 'random']")
    edit("site-packages/numpy-99.0.dist-info/METADATA", "Name: numpy\nVersion: 99.0\n")
    path = os.pathsep.join([str(Path("site-packages").resolve()), os.environ.get("PYTHONPATH", "")])
    assert f"numpy was {np.__version__}" in said_in_new_process("['ucb1']", PYTHONPATH=path)
    about = load_results("out").environments["OUExtremes-v0"]
    assert about["versions"]["numpy"] == f"99.0, {np.__version__}"
    assert about["agents"]["random"]["versions"]["numpy"] == np.__version__


def test_the_manifest_names_the_versions_of_sb3_and_torch():
    versions = compare("OUExtremes-v0", "sb3-a2c", SHORT, 1).environments["OUExtremes-v0"]["versions"]
    assert {"stable-baselines3", "torch"} < set(versions)


def test_a_run_leaves_the_environment_variables_as_python_made_them():
    played(Always)
    assert type(os.environ) is sys.modules["os"]._Environ
