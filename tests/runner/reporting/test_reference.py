"""Published trials join a comparison only on their own episodes, and are what today's code gives."""

import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from helpers import ROOT, stamps
from sigbandit import compare, load_results, load_suite
from sigbandit.reporting import reference
from sigbandit.reporting.citations import citations_for
from sigbandit.reporting.figures import styles_of
from sigbandit.reporting.suites import suites_of
from sigbandit.reporting.tables import summary_text
from sigbandit.reporting.terminal import results_text
from sigbandit_envs.wrappers import DelayedReward

TASK = "LevyArea-v0"


def test_the_command_ranks_an_agent_among_the_published_and_plays_no_other(cli):
    agent = ROOT / "examples/own_agent.py"
    said = cli("run", "--suite", "paths", "--agent", agent, "--reference", "--out", "out").stdout
    assert "pathucb (published)" in said.partition("Suite paths")[2]
    assert len(stamps()) == 30
    results = load_results("out")
    assert set(results.played["agent"]) == set(results.rounds["agent"]) == {str(agent)}
    ranking = results.suite_summary().set_index("agent")
    assert ranking.loc["pathucb", "mean_rank"] < ranking.loc[str(agent), "mean_rank"]
    assert ranking.loc["vw-squarecb", "published"]
    results.report("out")
    assert "rocketucb (published)" in Path("out/report.html").read_text("utf-8")
    results.save("copy")
    assert load_results("copy").trials.equals(results.trials)


def late(**arguments):
    return DelayedReward(gym.make(TASK, **arguments), 5)


@pytest.mark.parametrize(
    ("env", "settings", "reason"),
    [
        (TASK, {"seed": 1}, "no episode matches"),
        (TASK, {"env_kwargs": {"horizon": 99}}, "no episode matches"),
        (TASK, {"env_kwargs": {"noise_std": 1}}, "no noise"),
        (TASK, {"train_steps": 5}, "one online pass"),
        (late, {}, "without wrappers"),
    ],
)
def test_other_settings_show_no_published_row_and_say_why(env, settings, reason):
    results = compare(env, "ucb1", trials=2, reference=True, **settings)
    assert not results.trials["published"].any()
    assert reason in " ".join(summary_text(results).partition("No published results are shown")[2].split())


def test_further_trials_are_named_and_a_played_agent_keeps_its_own():
    results = compare(TASK, "random", trials=12, reference=True)
    assert results.summary().set_index("agent")["trials"][["random", "pathucb"]].tolist() == [12, 10]
    assert "matches the trials 10, 11." in summary_text(results)


def assert_replays(results):
    published = reference.published_trials().query("train_steps.isna()").set_index(["env", "agent", "trial"])["regret"]
    assert not reference.unmatched_trials(results.trials, *results.about.values())
    for row in results.trials.itertuples():
        # Another processor's rounding can change a close decision of the agents that compute in float32.
        assert row.regret == pytest.approx(published[row.env, row.agent, row.trial], rel=0.05), "run `make reference`"


@pytest.mark.parametrize("env", ["RealizedVolatility-v0", "OUExtremes-v0"])
def test_published_simulated_trials_are_not_stale(env):
    published = reference.published_trials()
    assert_replays(compare(env, sorted(set(published[published["env"] == env]["agent"]) - {"vw-squarecb"}), trials=2))


@pytest.mark.parametrize(
    ("name", "task", "folder", "agents"),
    [
        ("archive", "RacketSports", "archive", ["pathucb", "rocketucb"]),
        ("ecg", "MIT-BIH 233", "ecg", ["dissigucb"]),
        ("decisions", "M4 T1", "series", ["forecastucb", "rule-last"]),
        ("censored", "M4 T1", "series", ["forecastucb", "rule-gradient", "rule-kaplan-meier", "rule-kaplan-meier-huh"]),
    ],
)
def test_published_real_trials_are_not_stale(real_data, name, task, folder, agents):
    suite = only(name, task)
    assert_replays(compare(suite, agents, {"path": real_data / folder / "reporting"}, trials=1))
    results = compare(suite, "ucb1", {"path": real_data / folder / "reporting"}, trials=1, reference=True)
    results.report("out")
    page = Path("out/report.html").read_text("utf-8")
    assert "pathucb (published)" in page
    assert {"archive": "Dau et al.", "ecg": "Moody and Mark", "series": "Godahewa et al."}[folder] in page


def only(suite, task):
    suite = load_suite(suite)
    return replace(suite, tasks=tuple(each for each in suite.tasks if re.split(r",| \(", each.name)[0] == task))


@pytest.mark.parametrize("task", ["LevyArea", "Drawdown", "RealizedVolatility"])
def test_published_trials_under_each_condition_join_and_are_not_stale(task):
    suite = only("robustness", task)
    assert_replays(compare(suite, ["pathucb", "dissigucb"], trials=1))
    summary = compare(suite, "ucb1", trials=2, reference=True).summary().set_index("agent")
    assert summary["published"].sum() == 8
    assert summary["regret_after_change"].notna().all() == (task == "LevyArea")


@pytest.mark.parametrize("task", ["ToeSegmentation1", "RacketSports"])
def test_published_trials_of_the_suite_drift_are_not_stale(real_data, task):
    agents = ["pathucb", "rocketucb-restart", "rocketucb-sliding"]
    assert_replays(compare(only("drift", task), agents, {"path": real_data / "archive/reporting"}, trials=1))


def test_trials_with_a_delay_do_not_join_a_run_with_another():
    results = compare("Drawdown-v0", "ucb1", {"horizon": 400}, 1, wrappers=["DelayedReward:delay=19"], reference=True)
    assert not results.trials["published"].any()


def test_published_curves_join_up_to_the_steps_played_and_are_not_stale(real_data):
    suite, arguments = only("archive", "RacketSports"), {"path": real_data / "archive/reporting"}
    results = compare(suite, "ucb1", arguments, trials=1, train_steps=[500, 3000], reference=True)
    published = results.curve().query("published").set_index(["agent", "train_steps"])
    agents = "pathucb", "rocketucb", "ppo-conv", "dqn-conv"
    assert set(published.index) == {(agent, steps) for agent in agents for steps in (1000, 3000)}
    assert results.trials.set_index("agent").loc["ppo-conv", "regret"] == published.loc[("ppo-conv", 3000), "regret"]
    for row in compare(suite, agents[:2], arguments, trials=1, train_steps=1000).curve().itertuples():
        assert row.accuracy == pytest.approx(published.loc[(row.agent, 1000), "accuracy"], abs=0.02)


def test_the_installed_package_is_under_two_megabytes():
    folders = ROOT / "sigbandit", ROOT / "sigbandit_envs", ROOT / "agents"
    files = [file for folder in folders for file in folder.rglob("*.*") if "__pycache__" not in file.parts]
    assert sum(file.stat().st_size for file in files) < 2e6


def test_published_curves_are_the_replayed_ones_and_are_drawn():
    played = compare(TASK, "dissigucb", trials=3).by_trial(TASK, "dissigucb", "regret")
    results = compare(TASK, "ucb1", trials=3, reference=True)
    rounds, totals = results.published_curves(TASK)["dissigucb"]
    assert (rounds[0], rounds[-1]) == (3, 100)
    np.testing.assert_allclose(totals, np.cumsum(played, axis=1)[:, rounds - 1], rtol=0.006)
    figure = results.plot()
    assert any(np.array_equal(line.get_ydata(), np.median(totals, axis=0)) for line in figure.axes[0].lines)
    assert "dissigucb (published)" in [text.get_text() for text in figure.legends[0].texts]


def test_a_tuned_agent_is_marked_only_beside_published_ones():
    alone, beside = (
        compare(only("paths", TASK), ["ucb1", "random"], trials=1, tune=True, reference=r) for r in (False, True)
    )
    assert "(tuned)" not in results_text(alone)
    for said in (results_text(beside), summary_text(beside)):
        assert "ucb1 (tuned)" in said
        assert "random (tuned)" not in said


def test_a_users_own_files_get_no_citation():
    own = [("TimeSeriesArchive-v0", {"name": "Pumps"}), ("SleepEDF-v0", {"psg": "a.edf"}), ("Newsvendor-v0", {})]
    assert citations_for(SimpleNamespace(id=name, arguments=arguments) for name, arguments in own) == []


def test_published_rules_join_only_a_run_with_their_season(real_data):
    def published(season):
        arguments = {"name": "BE", "period": 24, "goal": "low", "eval_rounds": 600, "season": season}
        arguments["path"] = real_data / "series/reporting"
        results = compare("BestChannel-v0", "ucb1", arguments, trials=1, reference=True)
        return set(results.trials["agent"]) - {"ucb1"}, "another season" in summary_text(results)

    assert published(3) == ({"forecastucb", "chronos-2", "pathucb", "random"}, True)
    agents, has_note = published(7)
    assert ("rule-seasons" in agents, has_note) == (True, False)


def test_the_list_of_suites_says_which_helped_to_shape_pathucb(cli):
    lines = {line.split()[0]: line for line in cli("list").stdout.splitlines()}
    assert all("helped to shape PathUCB" in lines[suite] for suite in ("archive", "ecg"))


@pytest.mark.parametrize(("task", "folder"), [("RacketSports", "archive"), ("intensive care", "irregular")])
def test_published_irregular_trials_are_not_stale(real_data, task, folder):
    agents = ["pathucb", "summaryucb"] if folder == "archive" else ["summaryucb"]
    assert_replays(compare(only("irregular", task), agents, {"path": real_data / folder / "reporting"}, trials=1))


def test_a_trained_task_that_a_folder_has_under_two_names_joins_once():
    task = '{{ name = "{}", env = "OUExtremes-v0", arguments = {{ horizon = 5, steps_per_unit = 10 }} }}'
    Path("twice.toml").write_text(f"tasks = [{task.format('a')}, {task.format('b')}]")
    suite = load_suite("twice.toml")
    compare(suite, "ucb1", trials=2, train_steps=[5, 10], out="theirs")
    results = compare(suite, "random", trials=2, train_steps=[5, 10], reference="theirs")
    assert results.trials.query("published and env == 'a'")["trial"].tolist() == [0, 1]
    assert len(results.curve().query("published and env == 'a'")) == 4


def test_the_rank_diagram_marks_published_agents():
    results = compare(load_suite("paths"), "random", trials=1, reference=True)
    (view,) = suites_of(results)
    figure = view.diagram(styles_of(results))
    names = {label.get_text().partition(" (")[0] for label in figure.axes[0].get_yticklabels()}
    assert {"random", "pathucb*"} <= names
    assert "* Published." in figure.get_suptitle().replace("\n", " ")
