"""Agents are compared only on episodes that both met."""

import shutil
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from helpers import ROOT, SHORT, Always, random_rounds
from sigbandit import TrialsFailedError, compare, load_results, load_suite
from sigbandit.reporting.suites import suites_of

WINDOWS, REWARDS = random_rounds(60)
LABELS = REWARDS.argmax(axis=1)


def test_trials_of_an_edited_classification_task_are_not_paired_even_after_saving():
    data = {"windows": WINDOWS, "labels": LABELS}

    def task(**arguments):
        env = gym.make("PathBandit-v0", **data, **arguments)
        env.unwrapped.data_description = "simulated"  # so the runner does not look for a change in its data
        return env

    compare(task, {"before": "dislinucb"}, trials=2, out="out")
    data["labels"] = np.random.default_rng(0).permutation(LABELS)
    compare(task, {"after": "dislinucb"}, trials=2, out="out")
    load_results("out").save("copy")
    for results in map(load_results, ("out", "copy")):
        assert results.trials["random_regret"].nunique() == 1
        row, over_tasks = (
            table.set_index("agent").loc["after"] for table in (results.summary(), results.suite_summary())
        )
        assert np.isnan([row["difference"], over_tasks["ratio"]]).all()
        assert "not paired" in row["note"]
        assert "not paired" in over_tasks["note"]
        assert "It met other episodes" in results.report("report")[0].read_text("utf-8")


@pytest.mark.filterwarnings("error")
def test_the_files_format_and_its_last_bits_do_not_matter():
    table = pd.DataFrame({"x": WINDOWS[:, 0, 0].astype(float), "a": REWARDS[:, 0], "b": REWARDS[:, 1]})
    table.to_parquet("t.parquet")
    table.to_csv("t.csv", index=False, float_format="%.7g")
    for file, agent in (("t.parquet", "dissigucb"), ("t.csv", "random")):
        arguments = {"table": file, "context": "x", "rewards": ["a", "b"], "window": 3}
        compare("PathBandit-v0", agent, arguments, 2, out="out")
    assert load_results("out").summary().set_index("agent").loc["random", "pairs"] == 2


@pytest.mark.parametrize("change", ["window", "reward", "order"])
def test_any_real_change_makes_another_episode(change):
    from sigbandit.storing.episodes import is_same_episode

    windows, rewards = WINDOWS.copy(), REWARDS.copy()
    if change == "order":
        windows[[3, 40]], rewards[[3, 40]] = windows[[40, 3]], rewards[[40, 3]]
    else:
        (windows if change == "window" else rewards)[31, 1] += 0.01
    digests = [
        compare("PathBandit-v0", "random", {"windows": w, "rewards": r}, 1).trials["episode"][0]
        for w, r in ((WINDOWS, REWARDS), (windows, rewards))
    ]
    assert not is_same_episode(*digests)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_trials_without_a_digest_pair_only_within_their_run(version):
    shutil.copytree(ROOT / "tests/fixtures" / version / "results", "out")
    compare("OUExtremes-v0", "ucb1", {"horizon": 20, "steps_per_unit": 4}, 2, tune=True, out="out")
    rows = load_results("out").summary().set_index("agent")
    assert rows["difference"].notna().to_dict() == {"dissigucb": False, "random": True, "ucb1": False}
    assert "not paired" in rows.loc["ucb1", "note"]


def test_an_agent_with_fewer_trials_or_a_task_run_alone_leaves_the_suite_as_it_was():
    before = compare(load_suite("paths"), ["dissigucb", "ucb1"], SHORT, 4, out="out").suite_summary().set_index("agent")
    alone = (
        compare(load_suite("paths"), ["dissigucb", "random"], SHORT, 1, out="out").suite_summary().set_index("agent")
    )
    compare("LevyArea-v0", "ucb1", SHORT, 4, out="out")
    (suite,) = suites_of(load_results("out"))
    after = suite.summary.set_index("agent")
    assert after.loc["ucb1", "ratio"] == before.loc["ucb1", "ratio"]
    assert after.loc["random", "ratio"] == alone.loc["random", "ratio"]
    assert set(after["tasks"]) == {3}


def test_a_rerun_that_fails_hides_no_finished_trial():
    def broken(*spaces):
        raise RuntimeError("no")

    expected = compare("OUExtremes-v0", {"mine": Always}, SHORT, 3, out="out").trials
    with pytest.warns(UserWarning, match="earlier results stay"), pytest.raises(TrialsFailedError):
        compare("OUExtremes-v0", {"mine": broken}, SHORT, 3, out="out")
    pd.testing.assert_frame_equal(load_results("out").trials, expected)
    assert list(Path("out/failures").iterdir())


def test_a_run_on_other_episodes_that_only_fails_hides_no_finished_trial():
    expected = compare("OUExtremes-v0", "ucb1", SHORT, 2, out="out").trials
    with pytest.raises(TrialsFailedError):
        compare("OUExtremes-v0", lambda *spaces: 1 / 0, SHORT, 2, seed=1, out="out")
    pd.testing.assert_frame_equal(load_results("out").trials, expected)


def tiny_suite():
    tasks = ", ".join(
        f'{{name = "t{n}", env = "OUExtremes-v0", arguments = {{horizon = {n}, steps_per_unit = 4}}}}'
        for n in range(10, 16)
    )
    Path("tiny.toml").write_text(f'baseline = "random"\ntasks = [{tasks}]')
    return load_suite("tiny.toml")


def test_an_agent_with_fewer_trials_ties_with_its_copy_in_ranks_and_tests():
    compare(tiny_suite(), ["random", "ucb1"], trials=5, out="many")
    few = compare(tiny_suite(), ["random", "ucb1", "copy=ucb1"], trials=2)
    compare(tiny_suite(), ["copy=ucb1"], trials=2, out="few")
    joined = load_results(["many", "few"])
    ranks = joined.suite_summary().set_index("agent")["mean_rank"]
    assert ranks["copy"] == ranks["ucb1"]
    (view,), (expected,) = suites_of(joined), suites_of(few)
    pd.testing.assert_frame_equal(view.shares, expected.shares, check_like=True)
    assert "ranks and tests over those that all share" in view.tests_table().markdown()


def test_agents_without_a_common_episode_have_ratios_and_no_ranks():
    results = compare(tiny_suite(), ["random", "ucb1", "win-stay"], trials=2)
    is_lost = results.trials["agent"] == results.trials["trial"].map({0: "ucb1", 1: "win-stay"})
    results = replace(results, trials=results.trials[~is_lost])
    summary = results.suite_summary()
    assert summary["ratio"].notna().all()
    assert summary["mean_rank"].isna().all()
    with pytest.raises(ValueError, match="no task has an episode that all"):
        results.rank_tests()
    (view,) = suites_of(results)
    assert not view.has_pairs
