import gzip
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import episode
from sigbandit_envs import DataError
from sigbandit_envs.intel.intel_lab import Temperatures, load_intel
from sigbandit_envs.intel.reader import FIELDS, read_temperatures
from sigbandit_envs.intel.simulator import mote_grid, simulate_temperatures, write_intel_file

START = np.datetime64("2004-02-28T01:00:00")
QUIRKS = """\
2004-02-28 01:07:00.5 1
2004-02-28 01:06:00.123456 2 1 22.5 37.0 45.08 2.69
2004-02-28 01:00:16.02785 3 1 19 37.0933 45.08 2.69964
2004-02-28 01:04:59 4 1 21 37.0933  2.69964
2004-02-28 01:01:00.1 5 2  37.0933 45.08 2.69964
2004-02-28 01:01:00.1 6 3 122.153 -3.91901 11.04 2.03397
2004-02-28 01:01:00.1 7 65407 20 37 45 2.6
2004-02-28 01:01:00.1 8 54 18.25
"""


def lab(celsius, name="IntelLabMean-v0", **arguments):
    write_intel_file("lab.txt", Temperatures(START, celsius))
    return gym.make(name, path="lab.txt", split="all", **arguments)


def as_csv(text):
    return ",".join(FIELDS) + "\n" + text.replace(" ", ",")


def zipped(text):
    with zipfile.ZipFile("copy.zip", "w") as archive:
        archive.writestr("data.txt", text)
        archive.writestr("__MACOSX/._data.txt", "x")
    return Path("copy.zip").read_bytes()


COPIES = {
    "unpacked": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": zipped,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "trailing spaces": lambda text: text.replace("\n", " \n").encode(),
    "blank lines and a fence": lambda text: f"```text\n\n{text}   \n```\n".encode(),
    "csv": lambda text: as_csv(text).encode(),
    "csv without a header": lambda text: text.replace(" ", ",").encode(),
    "csv with a title": lambda text: f"Intel Lab\n\n{as_csv(text).upper()}".encode(),
    "decimal commas": lambda text: as_csv(text).replace(",", ";").replace(".", ",").encode(),
    "day first": lambda text: as_csv(text).replace("2004-02-28", "28/02/2004").encode(),
    "one time column": lambda text: as_csv(text).replace("date,time", "Timestamp").replace("-28,", "-28 ").encode(),
}


@pytest.mark.parametrize("kind", COPIES)
def test_every_copy_gives_the_same_readings(kind):
    Path("copy").write_bytes(COPIES[kind](QUIRKS))
    data = read_temperatures(Path("copy"))
    expected = np.full((2, 54), np.nan)
    expected[:, 0], expected[0, 53] = (20, 22.5), 18.25
    assert data.start == START
    np.testing.assert_array_equal(data.celsius, expected)


@given(st.integers(0, 1000), st.integers(1, 3))
def test_written_files_read_back(seed, readings):
    data = simulate_temperatures(START, 2, seed=seed)
    write_intel_file("lab.txt", data, readings_per_bin=readings, seed=seed)
    np.testing.assert_allclose(read_temperatures(Path("lab.txt")).celsius, data.celsius, atol=1e-4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(QUIRKS.encode() * 50)[:-20], "truncated or damaged"),
        (b"", "empty"),
        (b"a,b\n1,2\n", "no column"),
        (QUIRKS.replace("22.5", "warm").encode(), "not in the Intel Lab layout"),
        (QUIRKS.splitlines()[5].encode(), "no reading"),
        (QUIRKS.replace("2004", "1970", 2).encode(), "stray dates"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused(content, message):
    Path("bad").write_bytes(content)
    with pytest.raises(DataError, match=message):
        load_intel("bad")


def test_rewards_gaps_and_silence():
    celsius = np.full((48, 54), np.nan)
    celsius[:, :3] = 20, 21, 25
    celsius[:12, 0] = np.arange(12) + 10
    celsius[[0, 5, 6], 0] = np.nan
    celsius[12, 1] = 33
    celsius[24:36] = np.nan  # an outage
    mean = episode(lab(celsius, anchors=[1]))
    assert len(mean.windows) == 2
    assert mean.windows[0, :, 0].tolist() == [11, 11, 12, 13, 14, 14, 14, 17, 18, 19, 20, 21]
    assert (mean.windows[1] == 20).all()
    np.testing.assert_allclose(mean.expected[0, :4], -np.array([7, 1, 8, 8]) / 3)
    assert episode(lab(celsius, "IntelLabMax-v0", anchors=[1])).expected[0, :4].tolist() == [-13, 0, -8, -13]
    with pytest.raises(DataError, match="mote 5 has no valid"):
        lab(celsius, anchors=[5])


def test_anchors_are_drawn_from_reliable_motes():
    celsius = np.full((240, 54), np.nan)
    celsius[:, :6] = 20
    celsius[:24, 4] = celsius[:36, 5] = np.nan  # 90% and 85% of the hours
    env = lab(celsius, n_anchors=2)
    assert {mote for seed in range(30) if env.reset(seed=seed) for mote in env.unwrapped.anchors} == {
        1,
        2,
        3,
        4,
        5,
    }
    with pytest.raises(DataError, match="only 5 motes"):
        lab(celsius, n_anchors=6)


@pytest.mark.parametrize("name", ["IntelLabMean-v0", "IntelLabMax-v0"])
@pytest.mark.parametrize("t", [0, 1, 4])
def test_no_observation_depends_on_later_data(name, t):
    celsius = simulate_temperatures(START, 9).celsius
    celsius[:20, 0] = celsius[55:65, 1] = np.nan  # gaps that later data could fill
    changed = celsius.copy()
    changed[12 * (t + 1) :] = simulate_temperatures(START, 9, seed=1).celsius[12 * (t + 1) :]
    before, after = (episode(lab(data, name, anchors=[1, 2, 3])).windows for data in (celsius, changed))
    np.testing.assert_array_equal(before[: t + 1], after[: t + 1])
    assert (before[t + 1] != after[t + 1]).any()


def test_locations_beside_the_file_are_the_action_features():
    celsius = simulate_temperatures(START, 3).celsius
    assert lab(celsius).unwrapped.action_features is None
    np.savetxt("mote_locs.txt", np.c_[1:55, mote_grid()][::-1])
    np.testing.assert_array_equal(lab(celsius).unwrapped.action_features, mote_grid())


def test_the_simulator_has_days_space_and_dropouts():
    celsius = pd.DataFrame(simulate_temperatures("2004-03-01", 24 * 20).celsius)
    by_hour = celsius.mean(axis=1).groupby(celsius.index // 12 % 24).mean()
    assert 11 <= by_hour.idxmax() <= 16
    assert 0.03 < celsius.isna().mean().mean() < 0.2
    correlation = celsius.sub(celsius.mean(axis=1), axis=0).corr().to_numpy()
    distance = np.linalg.norm(mote_grid()[:, None] - mote_grid(), axis=2)
    assert correlation[distance == 5].mean() > correlation[distance > 25].mean() + 0.3


def test_the_real_file_against_pandas(real_data):
    path = real_data / "intel/ten_minute_means.txt.gz"
    played = episode(gym.make("IntelLabMean-v0", path=path, start="2004-03-01 00:00", anchors=[1], split="tune"))
    rows = pd.read_csv(path, sep=" ", names=FIELDS).query("date == '2004-03-01' and 0 <= temperature <= 50")
    first = rows[rows["time"].str.startswith("00:") & (rows["moteid"] == 1)]["temperature"]
    np.testing.assert_allclose(played.windows[0, :, 0], first.repeat(2), rtol=1e-6)
    means = rows[rows["time"].str.startswith("01:")].groupby("moteid")["temperature"].mean()
    np.testing.assert_allclose(played.expected[0, means.index - 1], -(means - means.mean()).abs(), atol=1e-9)
    assert gym.make("IntelLabMax-v0", path=path, start="2004-03-01 00:00").unwrapped.horizon == 192
