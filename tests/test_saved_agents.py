import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT, drive, random_rounds, spaces
from sigbandit_agents import AGENTS, AdaSigUCB, DisSigUCB, load, storage

RELEASED = sorted((ROOT / "tests/fixtures").glob("v*/agents/*.npz"))


@pytest.fixture
def file():
    agent = AdaSigUCB(*spaces((6, 2), 3), seed=0, memory=8)
    drive(agent, *random_rounds(5))
    agent.save("agent.npz")
    return Path("agent.npz")


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_released_files_open_whole(path):
    expected = json.loads((path.parent / "expected.json").read_text())
    agent = load(path)
    assert type(agent) is AGENTS[path.stem]
    np.testing.assert_allclose(agent.scores(expected["window"]), expected["before"][path.stem], rtol=1e-5, atol=1e-6)
    agent.update(expected["window"], 1, 0.5)
    np.testing.assert_allclose(agent.scores(expected["window"]), expected["after"][path.stem], rtol=1e-5, atol=1e-6)


def test_every_kind_has_a_released_file():
    assert {path.stem for path in RELEASED} == set(AGENTS)


def rewrite(file, header=None, **arrays):
    old_header, old_arrays = storage.read(file)
    storage.write(file, old_header | (header or {}), old_arrays | arrays)


class Payload:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


DAMAGE = {
    "newer than this release": lambda file: rewrite(file, {"version": 2}),
    "another format": lambda file: rewrite(file, {"format": "other"}),
    "cls=": lambda file: rewrite(file, {"class": "os.system"}),
    "GiB": lambda file: rewrite(file, {"n_actions": 10**6}),
    "whitener is": lambda file: rewrite(file, whitener=np.zeros(3)),
    "NaN": lambda file: rewrite(file, reward_moments=np.full(2, np.nan)),
    "out of range": lambda file: rewrite(file, count=np.array(10**6)),
    "allow_pickle": lambda file: rewrite(file, count=np.array([Payload()])),
    "not a saved": lambda file: file.write_bytes(pickle.dumps(Payload())),
    "damaged": lambda file: file.write_bytes(file.read_bytes()[:-100]),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_bad_file_is_refused_untouched_and_runs_nothing(file, message):
    DAMAGE[message](file)
    content = file.read_bytes()
    with pytest.raises(ValueError, match=f"agent.npz.*{message}"):
        load(file)
    assert file.read_bytes() == content
    assert not Path("ran").exists()


def test_a_flipped_bit_is_refused_or_harmless(file):
    content, window = file.read_bytes(), np.ones((6, 2))
    expected = load(file).scores(window)
    for position in range(0, len(content), 13):
        file.write_bytes(content[:position] + bytes([content[position] ^ 4]) + content[position + 1 :])
        try:
            scores = load(file).scores(window)
        except ValueError as error:
            assert "agent.npz" in str(error)
        else:
            np.testing.assert_array_equal(scores, expected)


def test_a_failed_write_keeps_the_previous_file(file, monkeypatch):
    def full_disk(target, **arrays):
        target.write(b"half")
        raise OSError("no space left")

    content = file.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(OSError, match="no space"):
        load(file).save(file)
    assert file.read_bytes() == content
    assert list(Path().iterdir()) == [file]


def test_a_subclass_loads_when_it_is_named():
    class Mine(DisSigUCB):
        pass

    Mine(*spaces((6, 2), 3), depth=2).save("mine")
    assert load("mine", cls=Mine).depth == 2
