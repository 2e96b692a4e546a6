"""Stored results: reuse, resuming, clusters and damage."""

import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import ROOT, random_rounds, small_arguments
from sigbandit import compare, load_results
from sigbandit.reporting.report import write_report
from sigbandit_agents import DisLinUCB

SHORT = {"horizon": 15, "steps_per_unit": 10}
# Logs each trial that it starts. From the fifth on, it stalls while a file named "stall" exists.
LOGGED = """
import os, pathlib, time
from sigbandit_agents import SigTS

def make(observation_space, action_space, seed):
    log = pathlib.Path(__file__).with_name("log")
    with log.open("a") as file:
        file.write(f"{seed} {os.getpid()}\\n")
    while len(log.read_text().splitlines()) > 4 and log.with_name("stall").exists():
        time.sleep(0.02)
    return SigTS(observation_space, action_space, seed=seed)
"""


def stamps():
    return {file.name: file.stat().st_mtime_ns for file in Path("out/trials").glob("*.parquet")}


def snapshot():
    return {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}


def newly_run(env="OUExtremes-v0", agents=("dislinucb",), arguments=SHORT, trials=2, **more):
    before = stamps()
    compare(env, agents, arguments, trials, out="out", **more)
    return len(stamps().items() - before.items())


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def log():
    return [line.split() for line in Path("log").read_text().splitlines()] if Path("log").exists() else []


def test_a_folder_holds_the_results_for_sigbandit_and_for_pandas(tmp_path):
    arguments = small_arguments("IntelLabMean-v0", tmp_path)
    results = compare("IntelLabMean-v0", ["dislinucb", "random"], arguments, 2, tune=True, out="out")
    pd.testing.assert_frame_equal(load_results("out").rounds, results.rounds)
    pd.testing.assert_frame_equal(load_results("out").trials, results.trials)
    pd.testing.assert_frame_equal(pd.read_parquet("out/rounds.parquet"), results.rounds)
    manifest = json.loads(Path("out/manifest.json").read_text())
    about = manifest["environments"]["IntelLabMean-v0"]
    assert (manifest["version"], about["versions"]["numpy"], about["arguments"]["eval_hours"]) == (
        1,
        np.__version__,
        8,
    )
    assert len(about["episodes"][1]["data_checksums"]["readings"]) == 64


def test_only_what_is_new_runs():
    assert [
        newly_run(),
        newly_run(),
        newly_run(trials=3),
        newly_run(agents=["dislinucb", "ucb1"], trials=3),
    ] == [2, 0, 1, 3]
    assert newly_run(agents=["random"], trials=1) == 1
    assert newly_run("LevyArea-v0") == 2
    assert load_results("out").summary()["agent"].tolist() == ["dislinucb", "ucb1", "random", "dislinucb"]
    with pytest.warns(UserWarning, match="other settings"):
        newly_run(seed=1)
    assert load_results("out").summary()["agent"].tolist() == ["dislinucb", "dislinucb"]


@pytest.mark.filterwarnings("ignore:this folder held")
def test_changed_settings_never_reuse_rows():
    newly_run()
    for change in [
        {"seed": 1},
        {"agents": ["dislinucb:ridge=2"]},
        {"arguments": SHORT | {"theta": 2}},
        {"tune": True},
        {"tune": True, "budget": 3},
        {"tune": True, "grids": {"dislinucb": {"ridge": [1, 2]}}},
    ]:
        assert newly_run(**change) == 2, change
        assert len(load_results("out").trials) <= 4


@pytest.mark.filterwarnings("ignore:this folder held")
def test_changed_data_never_reuses_rows_and_moved_data_does():
    windows, rewards = random_rounds(2000)
    assert newly_run("PathBandit-v0", arguments={"windows": windows, "rewards": rewards}, trials=1) == 1
    rewards[1000, 1] += 1
    assert newly_run("PathBandit-v0", arguments={"windows": windows, "rewards": rewards}, trials=1) == 1
    counts = []
    for name, text in [("a.csv", "x\n1\n2\n3\n"), ("a.csv", "x\n1\n2\n4\n"), ("b.csv", "x\n1\n2\n4\n")]:
        Path(name).write_text(text)
        counts.append(
            newly_run("PathBandit-v0", arguments={"table": name, "context": "x", "rewards": "x", "window": 1})
        )
    assert counts == [2, 2, 0]


def test_changed_plugin_code_never_reuses_rows(cli):
    def run():
        before = stamps()
        cli(
            "run",
            "OUExtremes-v0",
            "--agent",
            "plugin:make",
            "--agent",
            "plugin.py:make",
            "--trials",
            1,
            "--out",
            "out",
        )
        return len(stamps().items() - before.items())

    Path("helper.py").write_text("RIDGE = [1]\n")
    Path("plugin.py").write_text(
        "import helper, sigbandit_agents\n"
        "def make(*spaces):\n    return sigbandit_agents.DisLinUCB(*spaces, ridge=helper.RIDGE[0])\n"
    )
    first = run()
    assert first > 0
    assert run() == 0
    Path("helper.py").write_text("RIDGE = [100]\n")
    assert run() == first

    def factory(ridge):
        return lambda *spaces: DisLinUCB(*spaces, ridge=ridge, seed=0)

    assert [newly_run(agents=[factory(ridge)]) for ridge in (1, 2, 1)] == [2, 2, 0]


def test_a_killed_run_resumes_and_repeats_no_finished_trial(cli):
    Path("logged.py").write_text(LOGGED)
    Path("stall").touch()
    command = ["run", "OUExtremes-v0", "--agent", "logged.py:make", "--agent", "random", "--trials", "8"]
    process = subprocess.Popen([sys.executable, "-m", "sigbandit", *command, "--out", "out"], stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: len(log()) == 5)
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()
    with pytest.warns(UserWarning, match="lacks 8 of its 16 trials"):
        load_results("out")
    Path("stall").unlink()
    resumed = cli(*command, "--out", "out")
    started = [seed for seed, _ in log()]
    assert (len(started), started[4]) == (9, started[5])  # only the interrupted trial ran twice
    assert resumed.stdout == cli(*command, "--out", "unbroken").stdout
    pd.testing.assert_frame_equal(load_results("out").rounds, load_results("unbroken").rounds, check_exact=True)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(cli):
    Path("logged.py").write_text(LOGGED)
    command = [
        "run",
        "OUExtremes-v0",
        "--agent",
        "logged.py:make",
        "--agent",
        "dissigucb",
        "--trials",
        "12",
        "--tune",
    ]
    expected = cli(*command, "--jobs", 1, "--out", "alone").stdout
    Path("log").unlink()
    Path("stall").touch()
    processes = []

    def start(*arguments):
        processes.append(
            subprocess.Popen(
                [sys.executable, "-m", *arguments],
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
        )
        return processes[-1]

    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "scheduler.json",
    ]
    try:
        start("dask", "scheduler", "--port", "0", *local)
        wait_for(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().strip().endswith("}"))
        workers = [start("dask", "worker", "--nthreads", "1", "--no-nanny", *local) for _ in range(2)]
        address = json.loads(Path("scheduler.json").read_text())["address"]
        run = start("sigbandit", *command, "--scheduler", address, "--out", "out")
        wait_for(lambda: {int(pid) for _, pid in log()[4:]} == {worker.pid for worker in workers})
        workers[0].kill()  # it is stalled inside a trial
        Path("stall").unlink()
        assert run.communicate(timeout=120)[0] == expected
    finally:
        for process in processes:
            process.kill()
            process.communicate()
    assert len(log()) == 13
    pd.testing.assert_frame_equal(load_results("out").rounds, load_results("alone").rounds, check_exact=True)


def edit_manifest(change):
    manifest = json.loads(Path("out/manifest.json").read_text())
    change(manifest)
    Path("out/manifest.json").write_text(json.dumps(manifest))


def edit_trial(change):
    file = next(Path("out/trials").iterdir())
    file.write_bytes(change(file.read_bytes()))


DAMAGE = {
    "newer than this release": lambda: edit_manifest(lambda m: m.update(version=2)),
    "is not sigbandit's": lambda: Path("out/manifest.json").write_text('{"name": "another program"}'),
    "manifest.json is damaged": lambda: Path("out/manifest.json").write_text("{"),
    "not the key": lambda: edit_manifest(
        lambda m: m["environments"]["OUExtremes-v0"]["agents"]["dislinucb"].update(trials=["../x"])
    ),
    "parquet is damaged": lambda: edit_trial(lambda content: content[:-30]),
    "checksum": lambda: edit_trial(lambda content: content[:200] + bytes([content[200] ^ 1]) + content[201:]),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_bad_folder_is_refused_and_left_untouched(message):
    newly_run()
    DAMAGE[message]()
    before = snapshot()
    for use in (lambda: load_results("out"), newly_run, lambda: newly_run(agents=["random"])):
        with pytest.raises(ValueError, match=message):
            use()
    assert snapshot() == before


def test_a_failed_write_keeps_the_previous_manifest(monkeypatch):
    def full_disk(path, text, **_):
        path.write_bytes(text[:10].encode())
        raise OSError("no space left")

    expected = compare("OUExtremes-v0", "ucb1", SHORT, 2, out="out").rounds
    before = snapshot()
    monkeypatch.setattr(Path, "write_text", full_disk)
    with pytest.raises(OSError, match="no space"):
        newly_run()
    assert snapshot() == before
    pd.testing.assert_frame_equal(load_results("out").rounds, expected)


@pytest.mark.parametrize("released", sorted((ROOT / "tests/fixtures").glob("v*")), ids=lambda path: path.name)
def test_released_folders_open_whole(released):
    results = load_results(shutil.copytree(released / "results", "out"))
    pd.testing.assert_frame_equal(
        results.rounds, pd.read_parquet(released / "results/rounds.parquet"), check_dtype=False
    )
    expected = pd.DataFrame(json.loads((released / "trials.json").read_text()))
    pd.testing.assert_frame_equal(results.trials[expected.columns], expected, check_dtype=False)
    assert all(path.exists() for path in write_report(results, "out"))
    assert newly_run("LevyArea-v0") == 2
    assert len(load_results("out").trials) == len(expected) + 2
