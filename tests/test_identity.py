"""A stored trial is reused only while nothing behind it has changed."""

import functools
import json
import os
import shutil
import sys
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import WrapperSpec

from helpers import SHORT, Always, edit, fixed_agent, script, spaces, stamps
from sigbandit import compare, load_results
from sigbandit_agents import UCB1, load

pytestmark = pytest.mark.filterwarnings("ignore:this folder held")

RUN = """
import sigbandit
{before}
results = sigbandit.compare("OUExtremes-v0", {agents}, dict(horizon=5), 2, out="out", progress=True)
print(*results.rounds["action"].unique())
"""


def played(agent, env="OUExtremes-v0", **more):
    """The actions of a stored run, and how many of its two trials ran."""
    before = stamps()
    results = compare(env, {"mine": agent}, SHORT, 2, out="out", **more)
    return results.rounds["action"].unique().tolist(), len(stamps().items() - before.items())


def in_new_process(agents="'plugin:Fixed'", before="", **environment):
    done = script(RUN.format(agents=agents, before=before), **environment)
    return done.stdout.strip(), done.stderr


def library(name, version, code=""):
    shutil.rmtree("site-packages", ignore_errors=True)
    edit(f"site-packages/{name}-{version}.dist-info/METADATA", f"Name: {name}\nVersion: {version}\n")
    if code:
        edit(f"site-packages/{name}/__init__.py", code)
    return {"PYTHONPATH": os.pathsep.join([str(Path("site-packages").resolve()), os.environ.get("PYTHONPATH", "")])}


def test_swapped_arguments_are_two_agents():
    class Switch(Always):
        def __init__(self, observation_space, action_space, early=min, late=max):
            self.arm = early(0, 1)

    agents = {"a": functools.partial(Switch, early=min, late=max), "b": functools.partial(Switch, early=max, late=min)}
    assert compare("OUExtremes-v0", agents, SHORT, 1).rounds.groupby("agent")["action"].max().tolist() == [0, 1]


def test_two_labels_of_one_agent_share_their_trials():
    results = compare("OUExtremes-v0", {"a": "ucb1", "b": UCB1}, SHORT, 2, out="out")
    assert (len(results.trials), len(stamps())) == (4, 2)


def test_more_trials_read_no_more_metadata():
    counted = script("""
import sigbandit
from importlib import metadata

def counting(find=metadata.distributions, **wanted):
    asked.append(wanted)
    return find(**wanted)

metadata.distributions = counting
for trials in (1, 1, 4):
    asked = []
    sigbandit.compare("SleepEDFSim-v0", "dissigucb", {"eval_rounds": 2}, trials)
    print(len(asked))
""")
    _, one, four = map(int, counted.stdout.split())
    assert 0 < one == four


def test_a_global_dict_of_settings(monkeypatch, tmp_path):
    edit("plugin.py", fixed_agent("SETTINGS['arm']", "SETTINGS = {'arm': 0}"))
    assert [played("plugin:Fixed"), played("plugin:Fixed")] == [([0], 2), ([0], 0)]
    sys.modules["plugin"].SETTINGS["arm"] = 1
    assert played("plugin:Fixed") == ([1], 2)
    sys.modules["plugin"].SETTINGS["arm"] = 0
    assert played("plugin:Fixed") == ([0], 0)


def test_a_notebooks_class_and_the_values_that_it_names():
    notebook = {"__name__": "__main__"}
    exec(fixed_agent("helper()", "ARM = [0]\ndef helper(): return ARM[0]"), notebook)
    assert played(notebook["Fixed"]) == ([0], 2)
    notebook["unrelated"] = 1
    assert played(notebook["Fixed"]) == ([0], 0)
    notebook["ARM"][0] = 1
    assert played(notebook["Fixed"]) == ([1], 2)


def test_a_class_attribute_loaded_from_a_file():
    source = fixed_agent("self.table['arm']", "import json") + "    table = json.loads(open('arm.json').read())\n"
    edit("plugin.py", source)
    for arm in (0, 1):
        edit("arm.json", json.dumps({"arm": arm}))
        assert in_new_process()[0] == str(arm)
        assert played("plugin.py") == ([arm], 2)


@pytest.mark.parametrize("how", ["import helper", "helper = __import__('hel' + 'per')"])
def test_a_module_imported_inside_a_method(how):
    edit("plugin.py", fixed_agent(f"{how}; return helper.ARM"))
    edit("helper.py", "ARM = 0")
    in_new_process()
    assert "Reused 2 of 2" in in_new_process()[1]
    edit("helper.py", "ARM = 1")
    actions, said = in_new_process()
    assert actions == "1"
    assert "2 stored trial(s) of plugin:Fixed run again: the source of helper changed" in said


def test_the_version_of_a_library_imported_inside_a_method():
    edit("plugin.py", fixed_agent("import outside; return outside.ARM"))
    in_new_process(**library("outside", "1.0", "ARM = 0"))
    assert "Reused 2 of 2" in in_new_process(**library("outside", "1.0", "ARM = 0"))[1]
    actions, said = in_new_process(**library("outside", "2.0", "ARM = 1"))
    assert (actions, "outside was 1.0" in said) == ("1", True)
    assert (
        json.loads(Path("out/manifest.json").read_text())["environments"]["OUExtremes-v0"]["versions"]["outside"]
        == "2.0"
    )


def test_a_saved_agent_that_a_factory_loads():
    def save(arm):
        agent = UCB1(*spaces((11, 1), 2), exploration=0)
        for action in (0, 1):
            agent.update(np.zeros((11, 1)), action, 1e6 * (action == arm))
        agent.save("warm")

    def warm(*_):
        return load("warm")

    save(0)
    assert [played(warm), played(warm)] == [([0], 2), ([0], 0)]
    save(1)
    assert played(warm) == ([1], 2)


@pytest.mark.parametrize(
    ("arm", "top"),
    [
        ("read()", "import functools\nread = functools.cache(lambda: int(open('a' + 'rm/1').read()))"),
        ("int(once())", "SEEN = []\ndef once():\n  SEEN or SEEN.append(open('arm/1').read())\n  return SEEN[0]"),
        ("len(os.listdir('arm')) - 1", "import os"),
        ("int(os.path.exists('arm/extra.txt'))", "import os"),
        ("int(os.environ.get('ARM', 0))", "import os"),
    ],
    ids=["cached file", "file kept in a global", "folder", "absent file", "variable"],
)
def test_whatever_a_plugin_reads_as_it_runs(monkeypatch, arm, top):
    edit("plugin.py", fixed_agent(arm, top))
    edit("arm/1", "0")
    assert [played("plugin.py"), played("plugin.py")] == [([0], 2), ([0], 0)]
    edit("arm/1", "1")
    edit("arm/extra.txt", "new")
    monkeypatch.setenv("ARM", "1")
    assert played("plugin.py") == ([1], 2)


def test_a_registrations_wrappers_and_step_limit(monkeypatch):
    def regret(**more):
        spec = gym.envs.registration.EnvSpec("Mine-v0", gym.spec("OUExtremes-v0").entry_point, **more)
        monkeypatch.setitem(gym.registry, "Mine-v0", spec)
        stored = compare("Mine-v0", "dissigucb", SHORT, 1, out="out").trials["regret"][0]
        assert stored == compare("Mine-v0", "dissigucb", SHORT, 1).trials["regret"][0]
        return stored

    mean = WrapperSpec("WindowMean", "sigbandit_envs.wrappers:WindowMean", {})
    assert len({regret(), regret(max_episode_steps=2), regret(additional_wrappers=(mean,))}) == 3


def test_what_cannot_be_checked_runs_again_and_says_why(capsys):
    arms = (0 for _ in range(99))
    for agent, reason in [
        (lambda *spaces: Always(*spaces, next(arms)), "it holds a generator"),
        (lambda *spaces: Always(*spaces, os.system("exit 0")), "it ran another program"),
    ]:
        assert [played(agent, progress=True)[1] for _ in range(2)] == [2, 2]
        assert f"sigbandit cannot vouch for it: {reason}" in capsys.readouterr().err
    lock = threading.Lock()
    assert [played(lambda *spaces: lock and Always(*spaces))[1] for _ in range(2)] == [2, 0]


def test_a_patched_constant_of_a_built_in_agent(monkeypatch):
    played("adasigucb")
    monkeypatch.setattr("sigbandit_agents.AdaSigUCB.neglect_bonus", 5.0)
    assert played("adasigucb")[1] == 2


def test_an_edit_of_one_built_in_agent_repeats_only_its_trials(tmp_path):
    package = shutil.copytree(Path(sys.modules["sigbandit_agents"].__file__).parent, tmp_path / "sigbandit_agents")
    (blind,), (checks,) = package.rglob("blind.py"), package.glob("checks.py")
    agents = "['ucb1', 'dislinucb']"
    in_new_process(agents)
    edit(blind, "# A comment.\n" + blind.read_text("utf-8"))
    assert "Reused 4 of 4" in in_new_process(agents)[1]
    edit(blind, blind.read_text("utf-8").replace("np.sqrt(2 * np.log", "np.sqrt(3 * np.log"))
    assert "Reused 2 of 4 trials\n2 stored trial(s) of ucb1 run again" in in_new_process(agents)[1]
    edit(checks, checks.read_text("utf-8") + "\nif __debug__:\n    pass\n")
    assert "Reused 0 of 4" in in_new_process("['win-stay', 'dislinucb']")[1]
    assert load_results("out").summary()["agent"].tolist() == ["ucb1", "dislinucb", "win-stay"]


def test_a_new_numpy_repeats_trials_and_both_versions_are_named():
    in_new_process("['ucb1', 'random']")
    assert f"numpy was {np.__version__}" in in_new_process("['ucb1']", **library("numpy", "99.0"))[1]
    about = load_results("out").environments["OUExtremes-v0"]
    assert about["versions"]["numpy"] == f"99.0, {np.__version__}"
    assert about["agents"]["random"]["versions"]["numpy"] == np.__version__


def test_trials_of_a_changed_environment_are_not_paired_with_older_ones(monkeypatch):
    compare("Drawdown-v0", "dissigucb", SHORT, 2, out="out")
    monkeypatch.setattr("sigbandit_envs.path_tasks.Drawdown._reward_of", lambda self, window: np.array([0.0, 9.0]))
    compare("Drawdown-v0", "random", SHORT, 2, out="out")
    row = load_results("out").summary().set_index("agent").loc["random"]
    assert np.isnan(row["difference"])
    assert "not paired" in row["note"]


def test_the_manifest_names_the_versions_of_sb3_and_torch():
    versions = compare("OUExtremes-v0", "sb3-a2c", SHORT, 1).environments["OUExtremes-v0"]["versions"]
    assert {"stable-baselines3", "torch"} < set(versions)


def test_torch_is_seeded_though_imported_late_and_the_callers_generator_stays():
    edit("plugin.py", fixed_agent().replace("return self.arm", "import torch; return int(torch.rand(1) < 0.5)"))
    script("""
import sigbandit
first = sigbandit.compare("OUExtremes-v0", "plugin.py", trials=1).rounds
import torch
assert first.equals(sigbandit.compare("OUExtremes-v0", "plugin.py", trials=1).rounds)
torch.manual_seed(5)
state = torch.get_rng_state()
sigbandit.compare("OUExtremes-v0", "plugin.py", trials=1)
assert torch.equal(state, torch.get_rng_state())
""")
