"""Fairness, tuning and plug-ins."""

import functools
import itertools
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sigbandit
from helpers import SHORT, Always, episode, random_rounds, write_night
from sigbandit import compare
from sigbandit.running.playing import play
from sigbandit.running.trials import seeds
from sigbandit_agents import DisSigUCB
from sigbandit_agents.features import FeatureMap
from sigbandit_agents.features import signature as features

CONSTANT = """
class Constant:
    grid = {"arm": [0, 1]}
    def __init__(self, observation_space, action_space, arm=0):
        self.arm = arm
    def act(self, observation):
        return self.arm
    def update(self, observation, action, reward):
        pass
"""


@pytest.fixture
def spy():
    """An agent class that records everything it is given."""

    class Spy:
        grid = {"arm": [0, 1, 2]}
        made = []

        def __init__(self, *spaces, arm=0, **given):
            self.arm, self.given, self.calls = arm, (spaces, given), []
            self.made.append(self)

        def act(self, *args, **kwargs):
            self.calls.append((args, kwargs))
            return self.arm

        def update(self, *args, **kwargs):
            self.calls.append((args, kwargs))

        def windows(self):
            return [args[0] for args, _ in self.calls[::2]]

    return Spy


def test_the_rounds_table_is_what_a_plain_loop_gives():
    results = compare("OUExtremes-v0", ["dissigucb:depth=2,ridge=0.5", "random"], SHORT, trials=2, seed=7)
    assert list(results.rounds) == [
        "env",
        "agent",
        "trial",
        "round",
        "action",
        "reward",
        "regret",
        "optimal_action",
        "time",
    ]
    env, (env_seed, agent_seed) = gym.make("OUExtremes-v0", **SHORT), seeds(7, 1)
    agent = DisSigUCB(env.observation_space, env.action_space, depth=2, ridge=0.5, seed=agent_seed)
    played, rows = episode(env, env_seed), []
    for t, (window, rewards) in enumerate(zip(played.windows, played.expected, strict=True)):
        action = agent.act(window)
        agent.update(window, action, rewards[action])
        rows.append([t, action, rewards[action], rewards.max() - rewards[action], rewards.argmax(), t + 1])
    assert (
        results.rounds.query("agent == 'dissigucb:depth=2,ridge=0.5' and trial == 1").iloc[:, 3:].to_numpy().tolist()
        == rows
    )


def test_all_agents_meet_the_same_episode_and_trials_differ():
    rounds = compare("IntelLabMaxSim-v0", None, {"eval_hours": 10}, trials=2).rounds
    assert {"random", "ucb1", "win-stay", "adasigucb"} <= set(rounds["agent"])
    best = (rounds["reward"] + rounds["regret"]).round(9).astype(str) + rounds["optimal_action"].astype(str)
    assert best.groupby([rounds["trial"], rounds["round"]]).nunique().eq(1).all()
    assert best.groupby(rounds["round"]).nunique().gt(1).any()


def test_tuning_reads_only_the_tune_split_and_no_agent_gets_info(spy):
    windows, _ = random_rounds(10)
    rewards = np.r_[np.tile([0, 1, 0.5], (4, 1)), np.tile([0, 0, 9], (6, 1))]  # eval would favour arm 2
    arguments = {"windows": windows, "rewards": rewards, "tune_rounds": 4}
    results = compare("PathBandit-v0", [spy], arguments, trials=1, tune=True)
    *rivals, final = spy.made
    assert [rival.arm for rival in rivals] == [0, 1, 2]
    for rival in rivals:
        np.testing.assert_array_equal(rival.windows(), windows[:4])
        assert [args[2] for args, _ in rival.calls[1::2]] == rewards[:4, rival.arm].tolist()
    np.testing.assert_array_equal(final.windows(), windows[4:])
    assert results.trials["tuned"].tolist() == [{"arm": 1}]
    for agent in spy.made:
        assert [type(space) for space in agent.given[0]] == [gym.spaces.Box, gym.spaces.Discrete]
        assert set(agent.given[1]) == {"seed", "action_features"}
        assert agent.given[1]["seed"] != results.trials["env_seed"][0]
        shapes = {(tuple(map(type, args)), len(kwargs)) for args, kwargs in agent.calls}
        assert shapes == {((np.ndarray,), 0), ((np.ndarray, int, float), 0)}


def test_tuning_picks_what_earns_most_when_played_alone():
    arguments, grid = (
        {**SHORT, "horizon": 60, "noise_std": 0.5},
        {"depth": [1, 3], "exploration": [0.1, 1, 30]},
    )
    results = compare("GBMExtremes-v0", ["dissigucb"], arguments, trials=3, tune=True, grids={"dissigucb": grid})
    env = gym.make("GBMExtremes-v0", split="tune", **arguments)
    for trial, tuned in enumerate(results.trials["tuned"]):
        env_seed, agent_seed = seeds(0, trial)
        earned = {}
        for depth, exploration in itertools.product(*grid.values()):
            agent = DisSigUCB(
                env.observation_space, env.action_space, depth=depth, exploration=exploration, seed=agent_seed
            )
            earned[depth, exploration] = play(env, agent, env_seed).columns["reward"].sum()
        assert earned[tuned["depth"], tuned["exploration"]] == pytest.approx(max(earned.values()))


def test_the_budget_caps_a_grid_and_fixed_settings_are_not_tuned(spy):
    compare(
        "OUExtremes-v0",
        {"spy": spy},
        SHORT,
        trials=1,
        tune=True,
        budget=5,
        grids={"spy": {"extra": range(100)}},
    )
    assert len({agent.given[1]["extra"] for agent in spy.made[:-1]}) == len(spy.made) - 1 == 5
    assert set(compare("OUExtremes-v0", "dissigucb:depth=2", SHORT, 1, tune=True).trials["tuned"][0]) == {
        "ridge",
        "exploration",
    }


def test_a_grid_shares_its_features(monkeypatch):
    depths, compute = [], features.signature_features
    monkeypatch.setattr(
        features,
        "signature_features",
        lambda x, depth, *a, **k: depths.append(depth) or compute(x, depth, *a, **k),
    )
    compare("OUExtremes-v0", "dissigucb", SHORT, trials=1, tune=True)
    assert len(depths) == 15 * (3 + 1)  # three depths in tuning, one in evaluation


def test_candidates_do_not_share_a_users_feature_map():
    class Point(FeatureMap):
        size = 1

        def __init__(self, shape, point):
            super().__init__(shape)  # it does not pass its setting on
            self.point = point

        def _compute(self, window):
            return window[self.point]

    class Sign(Always):
        grid = {"point": (0, 1, 2)}

        def __init__(self, observation_space, action_space, point=0):
            self.features = Point(observation_space.shape, point)

        def act(self, observation):
            return int(self.features(observation)[0] > 0)

    windows = np.random.default_rng(0).standard_normal((80, 3, 1))
    for point in range(3):
        arguments = {"windows": windows, "labels": windows[:, point, 0] > 0, "tune_rounds": 40}
        assert compare("PathBandit-v0", [Sign], arguments, 3, tune=True).trials["regret"].max() == 0


def test_every_way_to_name_a_plugin(monkeypatch, tmp_path):
    Path("constant_agent.py").write_text(CONSTANT)
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text("[sigbandit.agents]\nconstant = constant_agent:Constant\n")
    monkeypatch.syspath_prepend(tmp_path)
    names = [
        "constant_agent:Constant:arm=1",
        "constant_agent.py:Constant:arm=1",
        "constant_agent.py:arm=1",
        "constant:arm=1",
    ]
    cls = __import__("constant_agent").Constant
    factories = [functools.partial(cls, arm=1), lambda observations, actions: cls(observations, actions, 1)]
    for jobs in (1, 2):
        rounds = compare("OUExtremes-v0", names + factories, SHORT, trials=1, jobs=jobs, tune=True).rounds
        assert rounds["agent"].unique().tolist() == [*names, "Constant", "<lambda>"]
        assert (rounds["action"] == 1).all()
    del sys.modules["constant_agent"]


def test_results_are_the_same_for_any_jobs_and_workers_have_one_thread(monkeypatch):
    class Careless:
        def __init__(self, observation_space, action_space):
            self.space = action_space

        def act(self, observation):
            return (self.space.sample() + np.random.randint(2)) % 2

        def update(self, observation, action, reward):
            if not hasattr(self, "checked"):
                self.checked = True
                assert {pool["num_threads"] for pool in threadpool_info()} == {1}

    agents = ["adasigucb", "sigts", "kernelucb", Careless]
    monkeypatch.setenv("OMP_NUM_THREADS", "2")  # `make test` sets 1, and then the runner would have nothing to limit
    with threadpool_limits(2):
        alone, together = (
            compare(["OUExtremes-v0", "LevyArea-v0"], agents, SHORT, 3, tune=True, jobs=jobs) for jobs in (1, 2)
        )
    pd.testing.assert_frame_equal(alone.rounds, together.rounds, check_exact=True)


def test_a_trial_is_a_night(tmp_path):
    write_night(tmp_path / "mne", [1, 2, 2], "SC4001")
    write_night(tmp_path / "mne", [3, 4], "SC4822")
    results = compare("SleepEDF-v0", "win-stay", {"split": "all"}, nights="local")
    assert [stages.tolist() for stages in results.by_trial("SleepEDF-v0", "win-stay", "optimal_action")] == [
        [1, 2, 2],
        [3, 4],
    ]
    assert [(e["subject"], e["night"]) for e in results.environments["SleepEDF-v0"]["episodes"]] == [
        (0, 1),
        (82, 2),
    ]
    assert len(compare("SleepEDFSim-v0", "random", {"eval_rounds": 2}, nights="all").trials) == 153


def test_a_failing_agent_is_reported_and_the_others_are_kept(cli):
    Path("broken.py").write_text(CONSTANT.replace("return self.arm", "return 1 / 0"))
    done = cli(
        "run",
        "OUExtremes-v0",
        "--agent",
        "broken.py",
        "--agent",
        "random",
        "--trials",
        2,
        "--out",
        "out",
        ok=False,
    )
    assert "broken.py failed on OUExtremes-v0 in 2 trial(s)" in done.stderr
    assert "Traceback" in done.stderr
    assert "ZeroDivisionError" in done.stderr
    assert "random" in done.stdout
    stored = sigbandit.load_results("out")
    assert (stored.trials["agent"].tolist(), len(stored.failures)) == (["random"] * 2, 2)
    Path("wild.py").write_text(CONSTANT.replace("return self.arm", "return -1"))
    with pytest.raises(sigbandit.TrialsFailedError, match="from 0 to 1, not -1") as raised:
        compare("OUExtremes-v0", ["wild.py", "ucb1"], SHORT, 1, tune=True)
    assert raised.value.results.summary()["agent"].tolist() == ["ucb1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("OUExtreme-v0", "Did you mean 'OUExtremes-v0'"),
        ("CartPole-v1", "info lacks"),
        ("OUExtremes-v0 --agent disigucb", "Did you mean 'dissigucb'"),
        ("OUExtremes-v0 --agent dissigucb:dept=2", "no argument 'dept'"),
        ("OUExtremes-v0 --agent dissigucb:depth=0", "depth must be"),
        ("OUExtremes-v0 --agent absent:Agent", "No module named 'absent'"),
        ("OUExtremes-v0 --env-arg horizn=5", "no argument 'horizn'"),
        ("OUExtremes-v0 --env-arg horizon", "KEY=VALUE"),
        ("OUExtremes-v0 --trials 0", "trials must be"),
        ("OUExtremes-v0 --tune --env-arg split=all", "tuning would see"),
        ("OUExtremes-v0 --tune --grid dissigucb:depth=[1,0]", "depth must be"),
        ("OUExtremes-v0 --nights all", "sleep environments"),
        ("SleepEDFSim-v0 --agent dissigucb:depth=12", "22,369,621 signature terms"),
        ("SleepEDF-v0 --env-arg subject=99", "subject 99"),
        ("NYCNewsvendor-v0 --env-arg syndrome=Vomiting", "sigbandit data import"),
    ],
)
def test_the_command_line_gives_one_clear_error(cli, arguments, message):
    lines = cli("run", *arguments.split(), "--out", "out", ok=False).stderr.splitlines()
    assert len(lines) == 1
    assert message in lines[0]
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("stable_baselines3", "sb3", {"agents": "sb3-ppo"}),
        ("esig", "esig", {"agents": "dissigucb:backend=esig"}),
        ("distributed", "dask", {"agents": "random", "scheduler": "tcp://127.0.0.1:1"}),
    ],
)
def test_a_missing_extra_says_which_to_install(monkeypatch, module, extra, arguments):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"sigbandit\[{extra}\]"):
        compare("OUExtremes-v0", **arguments)


def test_a_bar_names_the_running_task_on_a_terminal_only(capsys, monkeypatch):
    compare("OUExtremes-v0", "ucb1", SHORT, 2, progress=True)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    compare("OUExtremes-v0", "ucb1", SHORT, 2, progress=True)
    assert "OUExtremes-v0, ucb1:   0%|" in capsys.readouterr().err


def test_list_and_run_on_the_real_files(cli, real_data):
    assert all(name in cli("list").stdout for name in ("SleepEDF-v0", "win-stay"))
    for envs, settings in [
        (
            ["NYCNewsvendor-v0"],
            [
                f"path={real_data}/nyc/ili_2016-2020.xlsx",
                "syndrome=Influenza-like illness (ILI)",
                "start=2016-01-01",
            ],
        ),
        (
            ["IntelLabMean-v0", "IntelLabMax-v0"],
            [f"path={real_data}/intel/ten_minute_means.txt.gz", "start=2004-03-01 00:00"],
        ),
        (
            ["SleepEDF-v0"],
            [
                f"psg={real_data}/sleep/SC4012_from_epoch696.edf",
                f"hypnogram={real_data}/sleep/hypnograms/SC4012EC-Hypnogram.edf",
                "split=all",
            ],
        ),
    ]:
        table = cli("run", *envs, "--trials", 2, *(f"--env-arg={setting}" for setting in settings)).stdout
        assert table.count("\ndissigucb ") == len(envs)
        assert "simulated" not in table


def test_default_agents_that_do_not_fit_are_left_out_with_a_note():
    windows, rewards = random_rounds(8, shape=(51, 24), actions=6)  # as NATOPS
    with pytest.warns(UserWarning, match="a default agent is left out: dissigucb.*GiB"):
        results = compare("PathBandit-v0", None, {"windows": windows, "rewards": rewards}, 1)
    assert {"pathucb", "rocketucb", "random"} < set(results.trials["agent"])
    with pytest.raises(ValueError, match="GiB"):
        compare("PathBandit-v0", "dissigucb", {"windows": windows, "rewards": rewards})


def test_an_endless_horizon_is_named():
    with pytest.warns(UserWarning, match="hours or days"), pytest.raises(ValueError, match="lower horizon"):
        compare("OUExtremes-v0", "random", {"horizon": 10_000_000_000})
