"""TimeSeriesArchive-v0: its rules and its reader."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from helpers import episode, write_set
from sigbandit_envs import DataError
from sigbandit_envs.archive.reader import read_cases


def toy(**arguments):
    return gym.make("TimeSeriesArchive-v0", **{"name": "Toy", "path": "."} | arguments)


def with_files(text, suffix=".ts"):
    for part in ("TRAIN", "TEST"):
        Path(f"Toy_{part}{suffix}").write_text(text)


def test_the_splits_share_out_the_pooled_cases():
    windows, slopes = write_set(Path("Toy"), "Toy")
    assert toy().unwrapped.action_names == ("down", "up")
    tune, rest = (episode(toy(split=split, tune_share=0.25), seed=3) for split in ("tune", "eval"))
    seen = np.concatenate([tune.windows, rest.windows])
    cases = [int(np.abs(windows - window).sum(axis=(1, 2)).argmin()) for window in seen]
    assert (len(tune.windows), sorted(cases)) == (4, list(range(16)))
    np.testing.assert_allclose(seen, windows[cases], rtol=1e-6)
    assert np.r_[tune.expected, rest.expected].argmax(axis=1).tolist() == (slopes[cases] > 0).tolist()
    assert [toy(path="Toy", max_rounds=5, split=split).unwrapped.horizon for split in ("eval", "all")] == [5, 16]


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        ("@CLASSLABEL True 2 10\n@DATA\n0,?,4:10\n0,1,2,3,4:2\n0,2,4:2", ".ts"),
        ("@timestamps true\n@classLabel true 2 10\n@data\n(0,0),(1,1),(4,4):10\n(0,0),(2,2),(4,4):2", ".ts"),
        ("10\t0\t2\t4\tNaN\tNaN\n2\t0\t1\t2\t3\t4\n2.0\t0\tNaN\t4\tNaN\tNaN", ".tsv"),
    ],
)
def test_cases_are_stretched_and_filled(text, suffix):
    with_files(text, suffix)
    env = toy(split="all")
    assert env.unwrapped.action_names == ("2", "10")
    assert {tuple(window.ravel()) for window in episode(env).windows} == {(0, 2, 4)}


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("@classLabel true a\n@data\n1,2:a\n1,2", {}, "line 4.*truncated"),
        ("@classLabel true a\n@data\n1,x:a", {}, "line 3.*no plain number"),
        ("@classLabel true a\n@data\n1,2:a\n1,2:3,4:a", {}, "line 4: 2 channels"),
        ("@targetLabel true\n@data\n1,2:0.5", {}, "no classes"),
        ("", {}, "empty"),
        ("", {"name": "gunpoint"}, "Did you mean 'GunPoint'"),
        ("", {"name": "../Toy"}, "a set's name"),
        ("", {"name": "ECG200", "download": False}, "zenodo.org/records/"),
        ("@classLabel true a\n@data\n" + "1,2:a\n" * 30, {"points": 9_000_000}, "past the limit.*lower points"),
    ],
)
def test_faults_are_named(text, arguments, message):
    with_files(text)
    with pytest.raises(DataError, match=message):
        toy(**arguments)


def test_the_reader_agrees_with_aeon_on_every_shared_set(real_data):
    from aeon.datasets import load_from_ts_file, load_from_tsv_file

    files = sorted((real_data / "archive").glob("*/*/*_T*.ts*"))
    assert files
    for file in files:
        theirs, labels = (load_from_ts_file if file.suffix == ".ts" else load_from_tsv_file)(str(file))
        for case, values, label in zip(read_cases(file), theirs, labels, strict=True):
            np.testing.assert_allclose(case.channels, values[:, : len(case.channels[0])], rtol=1e-12)
            assert np.isnan(values[:, len(case.channels[0]) :]).all()
            assert case.label.lower() == label if file.suffix == ".ts" else float(case.label) == float(label)


@pytest.mark.parametrize("has_stamps", [True, False])
def test_a_note_says_that_time_stamps_were_put_on_a_grid(has_stamps, tmp_path):
    cases = ["(0,1),(9,2):a", "(0,3),(2,1):b"] if has_stamps else ["1,2:a", "3,1:b"]
    for part in ("TRAIN", "TEST"):
        header = ["# made up", "", f"@timeStamps {has_stamps}", "@classLabel true a b", "@data"]
        (tmp_path / f"Own_{part}.ts").write_text("\n".join(header + cases))
    notes = gym.make("TimeSeriesArchive-v0", name="Own", path=tmp_path).unwrapped.notes
    assert any("put on an even grid" in note for note in notes) == has_stamps


def test_a_header_above_short_cases_is_refused():
    Path("short.tsv").write_text("label\t0\t1\t2\na\t5\t6\t8\nb\t3\t1\t2\n")
    with pytest.raises(DataError, match="looks like a header"):
        read_cases(Path("short.tsv"))


def test_a_short_first_case_may_count_up():
    Path("short.tsv").write_text("a\t0\t1\t2\nb\t3\t1\t2\n")
    assert len(read_cases(Path("short.tsv"))) == 2
