import shutil
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from helpers import NIGHT_START, episode, write_night
from sigbandit_envs import DataError
from sigbandit_envs.sleep.night import read_hypnogram
from sigbandit_envs.sleep.simulator import SimulatedSignal, simulate_stages, write_hypnogram, write_psg
from sigbandit_envs.sleep.sleep_edf import NIGHTS

STAGES = [0, 1, 0, 5, 1, 2, 2, 3, -1, 3, 4, 4, 0]


def stages_of(**arguments):
    return episode(gym.make("SleepEDF-v0", **arguments)).expected.argmax(axis=1).tolist()


def test_the_protocol_starts_after_two_sleep_epochs_and_skips_unscored_ones(tmp_path):
    files = write_night(tmp_path, STAGES)
    assert stages_of(**files, split="all") == [stage for stage in STAGES if stage >= 0]
    assert stages_of(**files, split="tune", tune_rounds=3) == [2, 3, 3]
    assert stages_of(**files, tune_rounds=3) == [4, 4, 0]
    with pytest.raises(DataError, match="split='all'"):
        gym.make("SleepEDF-v0", **files)


def test_windows_are_means_of_four_samples_in_microvolts(tmp_path):
    signal = np.random.default_rng(0).normal(0, 50, (6000, 3))
    windows = episode(gym.make("SleepEDF-v0", **write_night(tmp_path, [1, 2], signal=signal), split="all")).windows
    np.testing.assert_allclose(windows, signal.reshape(2, 750, 4, 3).mean(axis=2), atol=0.04)


def test_an_offset_gives_shares_of_stages(tmp_path):
    files = write_night(tmp_path, [1, 2, 2, -1, 4, 0])
    on_grid, moved = (episode(gym.make("SleepEDF-v0", **files, split="all", offset_seconds=s)) for s in (0, 6))
    np.testing.assert_allclose(moved.expected, [[0, 0.8, 0.2, 0, 0, 0], [0, 0, 1, 0, 0, 0], [0.2, 0, 0, 0, 0.8, 0]])
    np.testing.assert_array_equal(moved.windows[0, :600], on_grid.windows[0, 150:])


@pytest.mark.parametrize(("lag", "stages", "first_second"), [(600, [3, 4, 0], 0), (590, [3, 4], 10), (-60, [2], 60)])
def test_header_times_align_the_two_files(lag, stages, first_second):
    write_hypnogram("h.edf", np.array([2] * 20 + [3, 4, 0, 1]), NIGHT_START)
    write_psg("p.edf", np.repeat(np.arange(90.0), 300).reshape(-1, 3), NIGHT_START + timedelta(seconds=lag))
    played = episode(gym.make("SleepEDF-v0", psg="p.edf", hypnogram="h.edf", split="all"))
    assert played.expected.argmax(axis=1).tolist() == stages
    assert played.windows[0, 0, 0] == pytest.approx(first_second, abs=0.1)


def test_no_observation_depends_on_later_data(tmp_path):
    stages = np.array([1, 1, 2, 2, 3, 3, 2, 4])
    signal = SimulatedSignal(stages, rate=100)[:]
    changed = np.concatenate([signal[:15000], 500 - 3 * signal[15000:]])
    nights = (
        write_night(tmp_path / "a", stages, signal=signal),
        write_night(tmp_path / "b", [*stages[:5], 0, 0, 5], signal=changed),
    )
    before, after = (episode(gym.make("SleepEDF-v0", **files, split="tune")).windows for files in nights)
    np.testing.assert_array_equal(before[:3], after[:3])
    assert (before[3] != after[3]).any()


def test_bad_files_are_named(tmp_path):
    files = write_night(tmp_path, STAGES)
    edf = edfio.read_edf(files["psg"])
    edf.drop_signals(["EEG Pz-Oz"])
    edf.write("two.edf")
    Path("cut.edf").write_bytes(files["psg"].read_bytes()[:-1000])
    Path("cut-h.edf").write_bytes(files["hypnogram"].read_bytes()[:-40])
    Path("text.edf").write_text("not found")
    write_hypnogram("later.edf", np.array(STAGES), NIGHT_START + timedelta(days=1))
    for change, message in [
        ({"psg": "two.edf"}, "no channel 'EEG Pz-Oz'"),
        ({"psg": "cut.edf"}, "truncated"),
        ({"hypnogram": "cut-h.edf"}, "truncated"),
        ({"psg": "text.edf"}, "not an EDF file"),
        ({"psg": "absent.edf"}, "does not exist"),
        ({"hypnogram": "later.edf"}, "same night"),
        ({"hypnogram": files["psg"]}, "no sleep stages"),
        ({"psg": files["hypnogram"]}, "EEG Fpz-Cz"),
    ]:
        with pytest.raises(DataError, match=message):
            gym.make("SleepEDF-v0", **files | change, split="all")


def test_a_suffix_in_capitals_is_read(tmp_path):
    files = {role: path.rename(path.with_suffix(".EDF")) for role, path in write_night(tmp_path, [1, 2]).items()}
    assert stages_of(**files, split="all") == [1, 2]


def test_the_nights_are_those_that_mne_knows():
    from mne.datasets.sleep_physionet.age import AGE_SLEEP_RECORDS

    records = pd.read_csv(AGE_SLEEP_RECORDS)
    assert set(NIGHTS) == set(zip(records["subject"], records["night"], strict=True))
    assert all(name.startswith(f"SC4{s:02d}{n}") for s, n, name in records[["subject", "night", "fname"]].to_numpy())


def test_simulated_stages_persist_and_have_their_rhythms():
    stages = np.concatenate([simulate_stages(seed=seed) for seed in range(3)])
    assert 0.85 < np.mean(stages[1:] == stages[:-1]) < 0.96
    spectra = np.abs(np.fft.rfft(SimulatedSignal(stages)[:].reshape(-1, 750, 3)[..., 0])) ** 2
    hertz = np.fft.rfftfreq(750, 1 / 25)
    loudest = [
        np.argmax([spectra[stages == stage][:, (low < hertz) & (hertz < high)].mean() for stage in range(5)])
        for low, high in ((1, 3), (9, 11))
    ]
    assert loudest == [3, 0]  # delta in N3, alpha awake


@pytest.mark.parametrize(("piece", "scored"), [(696, "33244443434333433334"), (718, "33222122222222222223")])
def test_real_excerpts(real_data, piece, scored):
    files = {
        "psg": real_data / f"sleep/SC4012_from_epoch{piece}.edf",
        "hypnogram": real_data / "sleep/hypnograms/SC4012EC-Hypnogram.edf",
    }
    played = episode(gym.make("SleepEDF-v0", **files, split="all"))
    assert played.expected.argmax(axis=1).tolist() == [min(int(stage), 3) for stage in scored]
    if piece == 696:
        np.testing.assert_allclose(played.windows[0, 0], [15.712, 4.754, -35.406], atol=1e-3)


def test_all_real_hypnograms_agree_with_edfio(real_data):
    paths = sorted((real_data / "sleep/hypnograms").glob("*.edf"))
    assert len(paths) == 54
    for path in paths:
        ours, theirs = read_hypnogram(path), edfio.read_edf(path)
        assert ours.start == datetime.combine(theirs.startdate, theirs.starttime)
        assert ours.ends.tolist() == [note.onset + note.duration for note in theirs.annotations]


def test_a_plain_make_plays_a_full_night_from_mnes_cache(real_data, tmp_path):
    folder = tmp_path / "mne/physionet-sleep-data"
    folder.mkdir(parents=True)
    scoring = read_hypnogram(shutil.copy(real_data / "sleep/hypnograms/SC4001EC-Hypnogram.edf", folder))
    stages = scoring.stages_at(30 * np.arange(2650))
    write_psg(folder / "SC4001E0-PSG.edf", SimulatedSignal(stages, rate=100)[:], scoring.start)
    onset = np.flatnonzero(stages > 0)[0]
    assert stages_of() == stages[onset + 202 : onset + 1202].tolist()
