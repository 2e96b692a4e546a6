"""MITBIH-v0: its rules and its reader."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from helpers import episode, write_record
from sigbandit_envs import DataError
from sigbandit_envs.ecg import mitbih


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
