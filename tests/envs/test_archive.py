"""TimeSeriesArchive-v0 and MITBIH-v0: their rules, their readers and their downloads."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from helpers import ROOT, episode, write_record, write_set
from sigbandit_envs import DataError
from sigbandit_envs.data import archive, mitbih
from sigbandit_envs.data.archive_reader import read_cases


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
    assert len(files) == 50
    for file in files:
        theirs, labels = (load_from_ts_file if file.suffix == ".ts" else load_from_tsv_file)(str(file))
        for case, values, label in zip(read_cases(file), theirs, labels, strict=True):
            np.testing.assert_allclose(case.channels, values[:, : len(case.channels[0])], rtol=1e-12)
            assert np.isnan(values[:, len(case.channels[0]) :]).all()
            assert case.label.lower() == label if file.suffix == ".ts" else float(case.label) == float(label)


def test_the_addresses_are_those_of_aeon_and_wfdb():
    from aeon.datasets.tsc_datasets import tsc_zenodo
    from wfdb.io.download import PN_INDEX_URL

    assert dict(archive.zenodo_records().items() - tsc_zenodo.items()) == {"InsectWingbeat": 21871184}
    assert mitbih.BASE_URL.removesuffix("mitdb/1.0.0") == PN_INDEX_URL


@pytest.fixture
def zenodo(server, monkeypatch):
    write_set(server.folder / "GunPoint", "GunPoint")
    files = [
        {
            "key": file.name,
            "size": file.stat().st_size,
            "checksum": f"md5:{hashlib.md5(file.read_bytes()).hexdigest()}",
            "links": {"self": f"{server.url}/GunPoint/{file.name}"},
        }
        for file in (server.folder / "GunPoint").iterdir()
    ]
    (server.folder / str(archive.zenodo_records()["GunPoint"])).write_text(json.dumps({"files": files}))
    monkeypatch.setattr(archive, "RECORDS_URL", server.url)
    return "TimeSeriesArchive-v0", server.folder / "GunPoint/GunPoint_TEST.ts"


@pytest.fixture
def physionet(server, monkeypatch):
    write_record(server.folder, 200, "N" * 9)
    sums = [f"{hashlib.sha256(file.read_bytes()).hexdigest()} {file.name}\n" for file in server.folder.glob("200.*")]
    (server.folder / "SHA256SUMS.txt").write_text("".join(sums))
    monkeypatch.setenv("SIGBANDIT_MITBIH_MIRROR", server.url)
    return "MITBIH-v0", server.folder / "200.dat"


@pytest.fixture(params=["zenodo", "physionet"])
def source(request):
    return request.getfixturevalue(request.param)


def test_a_download_is_retried_and_kept(source, server, capfd):
    name, served = source
    server.faults += ["error", None, "cut"]
    gym.make(name, split="all")
    assert next(Path("data").rglob(served.name)).read_bytes() == served.read_bytes()
    assert "%|" in capfd.readouterr().err
    server.requests.clear()
    gym.make(name, split="all")
    assert server.requests == []


@pytest.mark.parametrize("from_mirror", [False, True])
def test_no_file_is_fetched_or_parsed_twice(zenodo, server, monkeypatch, from_mirror):
    parsed, read = [], archive.read_cases
    monkeypatch.setattr(archive, "read_cases", lambda file: parsed.append(file.name) or read(file))
    server.faults += [None, "error"] if from_mirror else [None, None, "error"]
    gym.make(zenodo[0], mirror=server.url if from_mirror else None)
    assert parsed == ["GunPoint_TRAIN.ts", "GunPoint_TEST.ts"]
    assert [path for path in set(server.requests) if server.requests.count(path) > 1] == ["/GunPoint/GunPoint_TEST.ts"]


def test_a_mirrors_file_that_does_not_parse_is_not_fetched_again_or_kept(zenodo, server):
    zenodo[1].write_text("<html>")
    with pytest.raises(DataError, match="could not download the set GunPoint"):
        gym.make(zenodo[0], mirror=server.url)
    assert (len(server.requests), list(Path("data").rglob("*.ts"))) == (2, [])


def test_a_wrong_checksum_leaves_no_file(source):
    name, served = source
    served.write_bytes(served.read_bytes().replace(b"1", b"2"))
    with pytest.raises(DataError, match="3 attempts.*hash"):
        gym.make(name, split="all")
    assert [file.name for file in Path("data").rglob("*") if file.name == served.name or file.suffix == ".tmp"] == []


def test_the_commands_and_scripts_get_both(zenodo, physionet, server, cli):
    assert "16 cases of 12 points × 2" in cli("data", "get", "archive", "GunPoint", "--mirror", server.url).stdout
    assert "9 beats" in cli("data", "get", "ecg").stdout
    status = cli("data").stdout
    assert "archives: GunPoint" in status
    assert "1 of 48 records" in status
    for script, arguments, said in (("archive.py", ["GunPoint"], "16 cases"), ("ecg.py", [], "9 beats")):
        command = [sys.executable, ROOT / "data_scripts" / script, *arguments]
        assert said in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_beats_are_rounds_but_near_the_ends():
    signal = write_record(Path("ecg"), 106, "NLA+E~Ff/N")
    played = episode(gym.make("MITBIH-v0", record=106, path="ecg", split="all"))
    assert played.expected.argmax(axis=1).tolist() == [0, 1, 2, 3, 4, 4]
    np.testing.assert_allclose(played.windows[0], signal[140:608], rtol=1e-6)


@pytest.mark.parametrize("suffix", ["dat", "atr", "hea"])
def test_a_truncated_record_is_named(suffix):
    write_record(Path("ecg"), 200, "N" * 9)
    file = Path(f"ecg/200.{suffix}")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 4 * 2])
    with pytest.raises(DataError, match="damaged or truncated"):
        gym.make("MITBIH-v0", path="ecg", split="all")


def test_the_records_are_the_published_ones(real_data):
    listed = (real_data / "ecg/SHA256SUMS.txt").read_text().split()
    assert sorted(int(name[:3]) for name in listed if name.endswith(".dat") and len(name) == 7) == mitbih.RECORDS
    with pytest.raises(DataError, match="no record 110.*109, 111"):
        gym.make("MITBIH-v0", record=110)


@pytest.mark.parametrize(
    ("record", "counts", "points"),
    [
        (106, [1506, 0, 520, 0, 0], [[-0.455, -0.075], [1.995, 0.185]]),
        (208, [1585, 2, 991, 372, 2], [[-0.08, 0.06], [1.465, -0.04]]),
    ],
)
def test_real_records(real_data, record, counts, points):
    played = episode(gym.make("MITBIH-v0", record=record, path=real_data / "ecg/development", split="all"))
    assert played.expected.sum(axis=0).tolist() == counts
    np.testing.assert_allclose(played.windows[0, [0, 360]], points, atol=1e-6)
