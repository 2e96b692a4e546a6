"""Stored results: reuse, resuming, clusters and damage."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import sigbandit
from helpers import LOGGED, ROOT, SHORT, Always, log, random_rounds, small_arguments, stamps, wait_for
from sigbandit import compare, load_results
from sigbandit.reporting.report import write_report


def snapshot():
    return {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}


def newly_run(env="OUExtremes-v0", agents=("dislinucb",), arguments=SHORT, trials=2, **more):
    before = stamps()
    compare(env, agents, arguments, trials, out="out", **more)
    return len(stamps().items() - before.items())


def test_a_folder_holds_the_results_for_sigbandit_and_for_pandas(tmp_path):
    arguments = small_arguments("IntelLabMean-v0", tmp_path)
    results = compare("IntelLabMean-v0", ["dislinucb", "random"], arguments, 2, tune=True, out="out")
    pd.testing.assert_frame_equal(load_results("out").rounds, results.rounds)
    pd.testing.assert_frame_equal(load_results("out").trials, results.trials)
    pd.testing.assert_frame_equal(pd.read_parquet("out/rounds.parquet"), results.rounds)
    manifest = json.loads(Path("out/manifest.json").read_text())
    about = manifest["environments"]["IntelLabMean-v0"]
    assert (manifest["version"], about["versions"]["numpy"], about["arguments"]["eval_hours"]) == (
        5,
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


def test_a_killed_run_of_built_in_agents_goes_on_by_itself(cli):
    command = ["run", "OUExtremes-v0", "--agent", "dissigucb", "--env-arg", "horizon=400", "--trials", "60"]
    process = subprocess.Popen([sys.executable, "-m", "sigbandit", *command, "--out", "out"], stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: len(stamps()) >= 2)
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()
    finished, resumed = len(stamps()), cli(*command, "--out", "out")
    assert f"Reused {finished} of 60" in resumed.stderr
    assert resumed.stdout == cli(*command).stdout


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
    resumed = cli(*command, "--out", "out", "--resume")
    started = [seed for seed, _ in log()]
    assert (len(started), started[4]) == (9, started[5])  # only the interrupted trial ran twice
    assert resumed.stdout == cli(*command, "--out", "unbroken").stdout
    pd.testing.assert_frame_equal(load_results("out").rounds, load_results("unbroken").rounds, check_exact=True)


def edit_manifest(change):
    manifest = json.loads(Path("out/manifest.json").read_text())
    change(manifest)
    Path("out/manifest.json").write_text(json.dumps(manifest))


def edit_trial(change):
    file = next(Path("out/trials").iterdir())
    file.write_bytes(change(file.read_bytes()))


def flipped(content, position):
    return content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]


def first_page_end(content):
    column = pq.read_metadata(io.BytesIO(content)).row_group(0).column(0)
    return column.data_page_offset - 1  # the dictionary's last byte


DAMAGE = {
    "newer than this release": lambda: edit_manifest(lambda m: m.update(version=6)),
    "is not sigbandit's": lambda: Path("out/manifest.json").write_text('{"name": "another program"}'),
    "manifest.json is damaged": lambda: Path("out/manifest.json").write_text("{"),
    "not the key": lambda: edit_manifest(
        lambda m: m["environments"]["OUExtremes-v0"]["agents"]["dislinucb"].update(trials=["../x"])
    ),
    "parquet is damaged": lambda: edit_trial(lambda content: content[:-30]),
    "checksum": lambda: edit_trial(lambda content: flipped(content, first_page_end(content))),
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
    stored = pd.read_parquet(released / "results/rounds.parquet")
    times = stored.get("time", float("nan"))  # versions before 5 have none
    pd.testing.assert_frame_equal(results.rounds, stored.assign(time=times), check_dtype=False)
    rows = json.loads((released / "trials.json").read_text())
    expected = pd.DataFrame(rows)
    found, expected = (table.astype(object).where(table.notna(), None) for table in (results.trials, expected))
    pd.testing.assert_frame_equal(found[expected.columns], expected)
    assert all(path.exists() for path in write_report(results, "out"))
    assert newly_run("LevyArea-v0") == 2
    assert len(load_results("out").trials) == len(expected) + 2


def counts(results):
    return results.trials.groupby("agent", sort=False).size().to_dict()


def test_a_shorter_repeat_keeps_the_longer_list():
    newly_run(agents=["ucb1", "random"], trials=6)
    assert newly_run(agents=["ucb1"], trials=2) == 0
    assert counts(load_results("out")) == {"ucb1": 6, "random": 6}
    assert len(pd.read_parquet("out/rounds.parquet")) == 12 * 15
    assert counts(load_results("out", run=2)) == {"ucb1": 2}


def test_a_changed_agent_with_fewer_trials_says_where_the_others_are():
    newly_run(agents={"mine": "ucb1"}, trials=6)
    with pytest.warns(UserWarning, match=r"results of mine .*load_results\(DIR, run=1\)"):
        newly_run(agents={"mine": "random"}, trials=2)
    assert [counts(load_results("out", run=run)) for run in (None, 1)] == [{"mine": 2}, {"mine": 6}]


def test_a_released_folder_keeps_its_agents_beside_a_new_one():
    shutil.copytree(ROOT / "tests/fixtures/v1/results", "out")
    before, released = load_results("out"), Path("out/manifest.json").read_bytes()
    newly_run(agents=["ucb1"], arguments={"horizon": 20, "steps_per_unit": 4}, tune=True)
    after = load_results("out")
    assert counts(after) == {"dissigucb": 2, "random": 2, "ucb1": 2}
    assert after.summary()["difference"].notna().tolist() == [False, True, False]
    pd.testing.assert_frame_equal(pd.read_parquet("out/rounds.parquet"), after.rounds)
    with pytest.warns(UserWarning, match="run=1"), pytest.warns(UserWarning, match="run=2"):
        newly_run(seed=5)
    pd.testing.assert_frame_equal(load_results("out", run=1).rounds, before.rounds)
    assert Path("out/runs/run-0001.json").read_bytes() == released


def test_a_trial_file_describes_itself():
    compare("OUExtremes-v0", "ucb1:exploration=2", SHORT, 1, seed=4, out="out")
    (file,) = Path("out/trials").iterdir()
    about = json.loads(pq.read_schema(file).metadata[b"sigbandit"])
    assert (about["env"], about["arguments"], about["agent"]) == ("OUExtremes-v0", SHORT, "ucb1:exploration=2")
    assert (about["seed"], about["env_seed"]) == (4, load_results("out").trials["env_seed"][0])
    assert about["versions"]["numpy"] == np.__version__


@pytest.mark.filterwarnings("error")
def test_a_run_that_is_stopped_at_once_displaces_nothing(cli):
    def interrupted(*spaces):
        raise KeyboardInterrupt

    newly_run()
    with pytest.raises(KeyboardInterrupt):
        newly_run(agents=[interrupted], seed=9)
    assert counts(load_results("out")) == {"dislinucb": 2}
    assert sigbandit.list_runs("out")[["run", "seed", "finished"]].to_numpy().tolist() == [[1, 0, 2], [2, 9, 0]]
    assert "interrupted" in cli("runs", "out").stdout
    assert "no run '3'" in cli("report", "out", "--run", 3, ok=False).stderr


def test_among_many_trials_only_the_missing_one_runs_again_and_only_the_damaged_one_is_named():
    played = compare("OUExtremes-v0", "random", SHORT, 70, out="out")
    keys = played.environments["OUExtremes-v0"]["agents"]["random"]["trials"]
    Path(f"out/trials/{keys[31]}.parquet").unlink()
    assert newly_run(agents="random", trials=70) == 1
    pd.testing.assert_frame_equal(load_results("out").rounds, played.rounds)
    Path(f"out/trials/{keys[66]}.parquet").write_bytes(b"")
    with pytest.raises(ValueError, match=f"{keys[66]}.parquet is damaged"):
        load_results("out")


def test_of_two_runs_at_once_both_are_listed_and_the_first_is_told():
    Path("logged.py").write_text(LOGGED)
    Path("stall").touch()
    command = ["run", "OUExtremes-v0", "--agent", "logged.py:make", "--trials", "6", "--out", "out"]
    first = subprocess.Popen([sys.executable, "-m", "sigbandit", *command], stderr=subprocess.PIPE, text=True)
    try:
        wait_for(lambda: len(log()) == 5)
        with pytest.warns(UserWarning, match="other settings"):
            newly_run(seed=1)
    finally:
        Path("stall").unlink()
        said = first.communicate()[1]
    assert "load_results(DIR, run=1)" in said
    assert [counts(load_results("out", run=run)) for run in (1, 2)] == [{"logged.py:make": 6}, {"dislinucb": 2}]


@pytest.mark.parametrize("step", ["begin", "finish"])
def test_each_change_to_the_lists_waits_for_the_lock(step):
    from sigbandit.storing.store import Run, Store
    from sigbandit_envs.files.cache import lock_for

    planned, store = compare("OUExtremes-v0", "ucb1", SHORT, 1).about, Store("out")
    steps = {"begin": lambda: Run(store, planned, {}), "finish": Run(store, planned, {}).finish}
    thread = threading.Thread(target=steps[step])
    with lock_for(store.manifest):
        thread.start()
        thread.join(0.5)
        assert thread.is_alive()
    thread.join()


def test_the_users_own_files_are_never_overwritten(cli):
    Path("out/trials").mkdir(parents=True)
    own = [Path("out", name) for name in ("summary.csv", "summary.tex", "report.html", "regret.png", "rounds.parquet")]
    for file in own:
        file.write_text("mine")
    for _ in range(2):
        assert "regret-sigbandit.png" in cli("run", "OUExtremes-v0", "--agent", "ucb1", "--out", "out").stderr
        written = cli("report", "out").stdout.split()
    assert {file.read_text() for file in own} == {"mine"}
    assert {"out/summary.md", "out/summary-sigbandit.csv"} < set(written)
    Path("out/summary.md").write_text("edited")
    with pytest.warns(UserWarning, match="so it is kept"):
        load_results("out").report("out")
    assert Path("out/summary.md").read_text() == "edited"


@pytest.mark.filterwarnings("error")
def test_more_trials_per_night_keep_the_earlier_ones():
    sweep = {
        "env": "SleepEDFSim-v0",
        "agents": [Always],
        "arguments": {"eval_rounds": 3},
        "nights": [(0, 1), (1, 1)],
        "resume": True,
    }
    assert [newly_run(**sweep, trials=count) for count in (1, 2, 3)] == [2, 2, 2]


@pytest.mark.parametrize("version", [1, 2])
def test_no_flipped_bit_changes_a_figure(version):
    shutil.copytree(ROOT / "tests/fixtures/v1/results", "out") if version == 1 else newly_run(trials=1)
    expected, file = load_results("out"), next(Path("out/trials").iterdir())
    content = file.read_bytes()
    figure = content.index(b'"random_regret": ')  # in the footer, which Parquet's own checksums leave out
    for position in [*range(0, len(content), 97), *range(figure, figure + 40)]:
        file.write_bytes(flipped(content, position))
        try:
            found = load_results("out")
        except ValueError as error:
            assert file.name in str(error)
        else:
            assert found.trials.equals(expected.trials)
            assert found.rounds.equals(expected.rounds)


def test_a_file_reaches_the_disk_before_it_gets_its_name(monkeypatch):
    synced = []
    monkeypatch.setattr("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    newly_run()
    assert {file.stat().st_ino for file in [*Path("out/trials").iterdir(), Path("out/manifest.json")]} <= set(synced)


def test_results_in_memory_are_saved_and_then_reused():
    results = compare("OUExtremes-v0", ["dislinucb", "random"], SHORT, 2, tune=True)
    assert results.save("out") == 1
    pd.testing.assert_frame_equal(load_results("out").trials, results.trials)
    assert newly_run(tune=True) == 0
    released = load_results(ROOT / "tests/fixtures/v1/results")
    released.save("copy")
    pd.testing.assert_frame_equal(load_results("copy").trials, released.trials)
