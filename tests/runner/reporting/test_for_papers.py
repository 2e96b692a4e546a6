"""A suite's short output, its figures and tests as files, and results that two people share."""

import shutil
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import SHORT, Always
from sigbandit import Policy, compare, load_results, load_suite
from sigbandit.reporting.formats import Table
from sigbandit.reporting.rank_tests import rank_tests
from sigbandit.reporting.tables import summary_text
from sigbandit_agents import AGENTS
from sigbandit_envs import ENVIRONMENTS

TASK, SIX = "OUExtremes-v0", [name for name in ENVIRONMENTS if "Extremes" in name or "Linear" in name]


def test_a_suite_prints_its_answer_first_and_each_footnote_once(cli):
    command = "run", "--suite", "paths", "--agent", "ucb1", "--reference", "--plot", "regret.pdf"
    brief, details = cli(*command).stdout, cli(*command, "--details").stdout
    assert len(brief.splitlines()) <= 25 < len(details.splitlines())
    for said in (brief, details):
        assert said.startswith("Suite paths")
        assert said.count("Published agents were not played here") == said.count("Friedman's test") == 1
    assert details.count("'Won' counts") == 1
    assert details.count("Lowest median regret") == 3
    assert Path("regret.pdf").read_bytes().startswith(b"%PDF")


def test_a_footnote_of_some_tasks_names_them():
    results = compare(SIX[:3], "random", SHORT, 1)
    results.environments[SIX[0]]["noise_std"] = 1
    for about in results.environments.values():
        about["reference"] = True
    said = summary_text(results)
    assert said.count("no episode matches") == 1
    assert f"({SIX[1]}; {SIX[2]})" in said


def test_the_page_has_each_footnote_once():
    page = compare(SIX[:2], ["ucb1", "random"], SHORT, 5).report("out")[0].read_text("utf-8")
    assert page.count("wide on purpose") == page.count("counts the episodes") == 1


def test_the_rank_tests_are_scipys_and_an_exact_count():
    shares = pd.DataFrame(np.random.default_rng(0).random((10, 3)) + np.array([0, 0.2, 0.6]), columns=list("abc"))
    _, *pairs = rank_tests(shares.assign(d=shares["a"])).itertuples()
    for pair in (pair for pair in pairs if pair.rival != "d"):
        differences = shares[pair.agent] - shares[pair.rival]
        observed = abs(np.sign(differences) @ differences.abs().rank())
        exact = np.mean([abs(np.dot(signs, range(1, 11))) >= observed for signs in product((-1, 1), repeat=10)])
        assert pair.p == pytest.approx(exact) == stats.wilcoxon(differences).pvalue
        assert pair.wins == (differences < 0).sum()
    ordered = sorted(pairs, key=lambda pair: pair.p)
    assert (ordered[-1].agent, ordered[-1].rival, ordered[-1].p) == ("a", "d", 1)
    for place, pair in enumerate(ordered):
        assert pair.p_holm == pytest.approx(min(1, max((6 - i) * ordered[i].p for i in range(place + 1))))


def test_the_tests_take_regret_as_a_share_of_randoms():
    results = compare(SIX, ["dissigucb", "dislinucb", "ucb1"], SHORT, 2)
    regrets, random = results.mean_regrets()
    for pair in results.rank_tests()[1:].itertuples():
        assert pair.p == stats.wilcoxon((regrets[pair.agent] - regrets[pair.rival]) / random).pvalue


@pytest.mark.parametrize("format", ["pdf", "svg"])
def test_each_figure_is_a_file_whose_name_is_safe(format):
    Path("mine.toml").write_text(
        'tasks = [{name = "../a b", env = "OUExtremes-v0"}, {name = "A/B", env = "OULinear-v0"}]\nname = "<x>"'
    )
    results = compare(load_suite("mine.toml"), {"<a & $b$>": "ucb1", "random": "random"}, SHORT, 2)
    written = results.report("out", format=format)
    figures = [path for path in written if path.suffix == f".{format}"]
    assert {path.relative_to("out").with_suffix("").as_posix() for path in figures} == {
        "regret",
        "figures/ranks-in-suite-x-version-1",
        *(f"figures/timeline-of-a-b{again}" for again in ("", "-2")),
        *(f"figures/{kind}-on-a-b{again}" for kind in ("regret", "final-regret") for again in ("", "-2")),
    }
    for path in figures:
        assert path.read_bytes().startswith(b"%PDF") if format == "pdf" else ElementTree.parse(path)
    assert pd.read_csv("out/tests.csv")["test"].tolist() == ["Friedman", "Wilcoxon"]
    assert "Too few tasks" in Path("out/tests.tex").read_text("utf-8")
    with pytest.raises(ValueError, match="format must be one of png, pdf, svg"):
        results.report("out", format="eps")


def test_a_latex_table_that_is_too_wide_goes_on_with_its_first_column():
    cells = pd.DataFrame({"agent": ["first"]} | {f"column{place}": [f"cell{place}."] for place in range(14)})
    text = Table(cells, "Wide").latex()
    assert text.count("first") == text.count("begin{table}") == 2
    assert all(text.count(f"cell{place}.") == 1 for place in range(14))


def test_folders_are_joined_and_paired(cli):
    compare(TASK, {"mine": Always, "random": "random"}, SHORT, 3, out="a")
    compare([TASK, "OULinear-v0"], {"mine": "dissigucb", "random": "random", "ucb1": "ucb1"}, SHORT, 4, out="b")
    joined = load_results(["a", "b"])
    rows = joined.summary("mine").query("env == @TASK").set_index("agent")
    assert rows["trials"].to_dict() == {"mine": 3, "random": 4, "mine (b)": 4, "ucb1": 4}
    assert rows.loc["ucb1", "pairs"] == 3
    assert rows.loc["mine (b)", "mean_regret"] == load_results("b").summary()["mean_regret"][0]
    joined.save("both")
    assert load_results("both").trials.equals(joined.trials)
    cli("report", "a", "b", "--out", "out")
    assert "mine (b)" in Path("out/summary.md").read_text("utf-8")
    assert "one folder" in cli("report", "a", "b", "--run", 1, ok=False).stderr


def test_other_episodes_stay_apart_and_tuned_agents_are_marked_when_folders_are_joined():
    for folder, settings in {"a": {}, "seed": {"seed": 1}, "tuned": {"tune": True}}.items():
        compare(TASK, "ucb1", SHORT, 2, out=folder, **settings)
    with pytest.warns(UserWarning, match="seed has OUExtremes-v0 with another task, seed"):
        trials = load_results(["a", "seed", "tuned"]).trials
    assert set(zip(trials["env"], trials["agent"], strict=True)) == {
        (TASK, "ucb1"),
        (TASK, "ucb1 (tuned)"),
        (f"{TASK} (seed)", "ucb1"),
    }


def test_another_folder_serves_as_published_trials_and_need_not_stay(cli):
    theirs = compare({"their name": TASK}, {"theirs": "dissigucb:depth=2"}, SHORT, 3, out="theirs", tune=True, budget=2)
    options = [word for name, value in SHORT.items() for word in ("--env-arg", f"{name}={value}")]
    said = cli("run", TASK, *options, "--agent", "random", "--trials", 2, "--reference-from", "theirs", "--out", "ours")
    assert "theirs (tuned, published)" in said.stdout
    for settings in ({"seed": 1}, {"wrappers": "DelayedReward:delay=2"}, {"train_steps": 5}):
        assert not compare(TASK, "random", SHORT, 2, reference="theirs", **settings).trials["published"].any()
    shutil.rmtree("theirs")
    ours = load_results("ours")
    assert ours.trials.query("published")["regret"].tolist() == pytest.approx(theirs.trials["regret"][:2].tolist())
    assert list(ours.published_curves(TASK)) == ["theirs"]
    with pytest.raises(FileNotFoundError, match="not a result folder"):
        compare(TASK, "random", reference="theirs")


def test_another_folders_agent_with_our_name_stays_unless_it_is_the_same_built_in_one():
    def always(action):
        class Agent(Always):
            def act(self, window):
                return action

        return Agent

    theirs = compare(TASK, {"own": always(0), "random": "random", "other": "ucb1"}, SHORT, 1, out="theirs")
    ours = compare(TASK, {"own": always(1), "random": "random", "other": "win-stay"}, SHORT, 1, reference="theirs")
    published = ours.trials.query("published").set_index("agent")["regret"]
    expected = theirs.trials.set_index("agent")["regret"]
    assert published.to_dict() == pytest.approx({"own (theirs)": expected["own"], "other (theirs)": expected["other"]})


@pytest.mark.parametrize("folders", [["ours", "first"], ["first", "ours"]])
def test_an_agent_counts_once_if_its_folder_is_both_the_reference_and_joined(folders):
    compare(TASK, {"own": "ucb1"}, SHORT, 1, out="first")
    compare(TASK, {"own": "win-stay"}, SHORT, 1, out="ours", reference="first")
    assert load_results("ours").trials["agent"].tolist() == ["own", "own (theirs)"]
    joined = load_results(folders).trials
    assert joined["published"].tolist() == [False, False]


def test_the_references_agent_stays_beside_a_third_folders_agent_of_its_name():
    compare(TASK, {"own": "ucb1"}, SHORT, 1, out="first")
    compare(TASK, {"own": "win-stay"}, SHORT, 1, out="ours", reference="first")
    compare(TASK, {"own": "dislinucb"}, SHORT, 1, out="third")
    for folders in (["ours", "third"], ["third", "ours"]):
        assert load_results(folders).trials.query("published")["agent"].tolist() == ["own (theirs)"]


def test_noisy_trials_of_another_folder_do_not_join_and_trained_ones_do():
    compare(TASK, "ucb1", SHORT | {"noise_std": 1}, 1, out="noisy")
    assert not compare(TASK, "random", SHORT, 1, reference="noisy").trials["published"].any()
    theirs = compare(TASK, "dissigucb", SHORT, 1, out="trained", train_steps=[10, 30]).curve()
    ours = compare(TASK, "random", SHORT, 1, reference="trained", train_steps=30).curve().query("published")
    assert ours["regret"].tolist() == pytest.approx(theirs["regret"].tolist())


def test_a_pretrained_agent_of_another_folder_does_not_join():
    compare(TASK, {"rule": Policy(lambda window: 0), "ucb1": "ucb1"}, SHORT, 1, out="theirs")
    assert compare(TASK, "random", SHORT, 1, reference="theirs").trials["agent"].tolist() == ["random", "ucb1"]


def test_joined_folders_have_published_rows_if_either_had():
    compare(TASK, "ucb1", trials=1, out="a")
    compare(TASK, "sample-greedy", trials=1, out="b", reference=True)
    assert load_results(["a", "b"]).trials.set_index("agent").loc["pathucb", "published"]


def test_the_list_has_every_name_once_with_the_recommended_agents_first(cli):
    names = [line.split()[0] for line in cli("list").stdout.splitlines() if line.startswith("  ")]
    assert [name for name in [*ENVIRONMENTS, *AGENTS] if names.count(name) != 1] == []
    assert [name for name in names if name in AGENTS][:2] == ["pathucb", "forecastucb"]
