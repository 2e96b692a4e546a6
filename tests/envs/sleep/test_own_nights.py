"""A lab's nights in a table, and results across subjects."""

import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from helpers import Always, episode, stamps, write_night
from sigbandit import OwnLoop, compare, load_results
from sigbandit_envs import DataError

pytestmark = pytest.mark.filterwarnings("ignore:.*lists one recording as several nights")

SUBJECTS = ["anna", "NA", "007", "=dee"]
HEADER = "subject,night,psg,hypnogram\n"
OWN = {"recordings": "lab/nights.csv", "classes": 5, "rate": 1}


def row(subject, night, number):
    return f"{subject},{night},{number}/xE0-PSG.edf,{number}/xEC-Hypnogram.edf\n"


@pytest.fixture(autouse=True)
def lab():
    """Each subject's two nights are one file. Its signal is noise around 100 times the subject's number."""
    for number in range(4):
        rng = np.random.default_rng(number)
        write_night(Path("lab", str(number)), rng.integers(5, size=40), "x", rng.normal(100 * number, 9, (120_000, 3)))
    rows = [row(subject, night, number) for number, subject in enumerate(SUBJECTS) for night in (1, 2)]
    Path("lab/nights.csv").write_text(HEADER + "".join(rows))


def whose(window):
    return SUBJECTS[round(window.mean() / 100)]


class Memoriser(Always):
    """Tries the actions on each window until one pays."""

    def __init__(self, *spaces):
        self.earned = {}

    def act(self, window):
        return int(np.argmax(self.earned.get(window.tobytes(), 0)))

    def update(self, window, action, reward):
        self.earned.setdefault(window.tobytes(), np.full(5, 0.5))[action] = reward


def test_a_night_is_chosen_by_subject_from_a_file_or_a_frame():
    frame = pd.DataFrame({"subject": [7, 7], "psg": [Path(f"lab/{n}/xE0-PSG.edf") for n in (3, 1)]})
    frame["hypnogram"] = [f"lab/{n}/xEC-Hypnogram.edf" for n in (3, 1)]
    for arguments, expected in [
        ({"subject": "007", "night": 2}, "007"),
        ({"subject": "NA"}, "NA"),
        ({"recordings": frame, "subject": 7, "night": 2}, "NA"),
    ]:
        assert whose(episode(gym.make("SleepEDF-v0", **OWN | arguments, split="all")).windows) == expected


def test_without_a_subject_train_and_test_divide_all_of_them():
    envs = [gym.make("SleepEDF-v0", **OWN, split=split) for split in ("train", "test")]
    assert [{whose(env.reset(seed=seed)[0]) for seed in range(20)} for env in envs] == [{"anna", "NA"}, {"007", "=dee"}]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (row("eve", 1, 9), r"line 10: the file .*xE0-PSG.edf does not exist"),
        (row("Anna ", 2, 0), "line 10 repeats night 2 of anna"),
        (row("eve", 1, 0), "line 10 gives eve the recording .* anna's too"),
        (row("", 1, 0), "line 10 has no subject"),
        (row("anna", "", 0), "line 10 has no night"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(line, message):
    Path("lab/nights.csv").write_text(Path("lab/nights.csv").read_text() + line)
    with pytest.raises(DataError, match=message):
        gym.make("SleepEDF-v0", **OWN, subject="NA")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (OWN, {"folds": 5, "train_steps": 9}, "at least as many subjects, and there are 4"),
        (OWN, {"folds": 1, "train_steps": 9}, "folds must be a whole number of at least 2"),
        (OWN, {"folds": 2}, "needs train_steps"),
        ({"path": "lab/0"}, {"nights": [(0, 1)], "folds": 2, "train_steps": 9}, "there are 1"),
        (OWN | {"subject": "ana"}, {}, "no subject 'ana'. Did you mean 'anna'"),
        (OWN | {"subject": "anna", "night": 3}, {}, r"no night 3 of anna, only \[1, 2\]"),
    ],
)
def test_bad_choices_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        compare("SleepEDF-v0", "random", arguments, **options)


def test_a_memoriser_is_at_chance_across_subjects_though_perfect_on_what_it_has_seen():
    results = compare("SleepEDF-v0", [Memoriser], OWN, nights="local", train_steps=2000, folds=2)
    assert results.summary()["accuracy"][0] == pytest.approx(0.2, abs=0.08)
    assert results.trials[["subject", "night"]].to_numpy().tolist() == [[s, n] for s in SUBJECTS for n in (1, 2)]
    agent, seen = Memoriser(), episode(gym.make("SleepEDF-v0", **OWN, subject="anna", split="all"))
    for window, rewards in [*zip(seen.windows, seen.expected, strict=True)] * 5:
        agent.update(window, action := agent.act(window), rewards[action])
    assert [agent.act(window) for window in seen.windows] == seen.expected.argmax(axis=1).tolist()


def test_each_fold_is_trained_once_and_on_the_other_subjects_only():
    trainings = []

    def train(env, seed):
        trainings.append(sorted({whose(env.reset()[0]) for _ in range(30)}))
        known = trainings[-1]
        return lambda window: int(whose(window) in known)

    results = compare("SleepEDF-v0", OwnLoop(train), OWN, train_steps=9, folds=3)
    assert trainings == [["007", "NA"], ["007", "=dee", "anna"], ["=dee", "NA", "anna"]]
    assert not results.rounds["action"].any()


class Counting(Always):
    """Its action would tell of an earlier night: it depends on how often it has acted, and on the global generator."""

    def act(self, window):
        self.arm += 1
        return (self.arm // 7 + np.random.randint(2)) % 5


class Locked(Counting):
    def __init__(self, *spaces):
        super().__init__(*spaces)
        self.lock = threading.Lock()


def test_a_nights_result_is_the_same_for_any_jobs_after_a_resume_and_without_copies():
    def played(agents, **more):
        return compare("SleepEDF-v0", agents, OWN, train_steps=30, folds=2, **more).rounds

    agents = {"counting": Counting, "ucb": "dislinucb"}
    expected = played(agents, out="out")
    for name in sorted(stamps())[::2]:
        Path("out/trials", name).unlink()
    pd.testing.assert_frame_equal(played(agents, out="out", resume=True), expected)
    pd.testing.assert_frame_equal(played(agents, jobs=2), expected)
    pd.testing.assert_frame_equal(played(agents | {"counting": Locked}), expected)


def test_one_command_gives_a_table_across_subjects(cli):
    settings = [f"--env-arg={name}={value}" for name, value in OWN.items()]
    said = cli("run", "SleepEDF-v0", *settings, "--folds=2", "--train-steps=50", "--agent=random", "--out=out").stdout
    assert "on other subjects, in 2 folds" in said
    assert all(text in said.partition("by subject")[2] for text in (*SUBJECTS, "all subjects", "kappa", "macro F1"))
    results = load_results("out")
    summary = results.subject_summary()
    assert summary["subject"].tolist() == [*SUBJECTS, None]
    for scores, trials in ((summary.iloc[1], [2, 3]), (summary.iloc[-1], range(8))):
        truth, called = results.rounds[results.rounds["trial"].isin(trials)][["optimal_action", "action"]].to_numpy().T
        assert scores["accuracy"] == pytest.approx(metrics.accuracy_score(truth, called))
        assert scores["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, called))
        assert scores["macro_f1"] == pytest.approx(metrics.f1_score(truth, called, average="macro"))
    assert "fewer than 5 subjects" in results.summary()["note"][0]
    results.report("out")
    assert pd.read_csv("out/subjects.csv")["subject"][3] == "'=dee"


def test_sleep_edf_itself_has_folds_of_the_nights_on_disk(tmp_path):
    nights = [(0, 1), (0, 2), (1, 1), (2, 2)]
    for subject, night in nights:
        write_night(tmp_path / "mne", [1, 2], f"SC4{subject:02d}{night}", np.full((6000, 3), 10.0 * subject + night))

    def train(env, seed):
        seen = {round(env.reset()[0].mean()) // 10 for _ in range(20)}
        return lambda window: len(seen) * (round(window.mean()) // 10 not in seen)

    results = compare("SleepEDF-v0", OwnLoop(train), {"download": False}, nights="local", train_steps=9, folds=2)
    assert results.rounds.groupby("trial")["action"].max().tolist() == [1, 1, 2, 1]
    assert list(zip(results.trials["subject"], results.trials["night"], strict=True)) == nights


def test_a_folder_does_not_pair_agents_that_were_trained_on_other_subjects():
    compare("SleepEDF-v0", "random", OWN, nights=[("anna", 1), ("NA", 1)], train_steps=9, folds=2, out="out")
    with pytest.warns(UserWarning, match="other settings"):
        nights = [("anna", 1), ("NA", 1), ("007", 1)]
        compare("SleepEDF-v0", "ucb1", OWN, nights=nights, train_steps=9, folds=2, out="out")
