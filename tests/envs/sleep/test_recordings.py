"""SleepEDF-v0 on any lab's files."""

from datetime import UTC, date, datetime, time
from pathlib import Path

import edfio
import gymnasium as gym
import mne
import numpy as np
import pandas as pd
import pytest
from edfio import EdfAnnotation as Note
from scipy.signal import resample_poly

import sigbandit
from helpers import ROOT, episode, stamps, write_night
from sigbandit_envs import DataError, DataWarning
from sigbandit_envs.sleep.night import CHANNELS

W, N1, N2, N3, REM, MOVEMENT = range(6)
DAY = {"recording": edfio.Recording(startdate=date(2024, 5, 1))}
FOUR = [Note(30 * i, 30, f"Sleep stage {mark}") for i, mark in enumerate("W12R")]


def write(values=20.0, rate=100, seconds=120, notes=FOUR, names=CHANNELS, name="p.edf", start=time(23, 59), **options):
    """A recording, and its hypnogram h.edf."""
    values, is_bdf = np.broadcast_to(values, round(rate * seconds)).astype(float), name.endswith(".bdf")
    signal, file = (edfio.BdfSignal, edfio.Bdf) if is_bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(values + i, rate, label=label, physical_dimension="uV", physical_range=(-400, 400))
        for i, label in enumerate(names)
    ]
    file(signals, starttime=start, **{"annotations": [] if start.microsecond else None} | DAY | options).write(name)
    edfio.Edf([], starttime=time(23, 59), annotations=notes, **DAY).write("h.edf")


def make(**arguments):
    return gym.make("SleepEDF-v0", **{"psg": "p.edf", "hypnogram": "h.edf", "split": "all"} | arguments)


def stages(**arguments):
    expected = episode(make(**arguments)).expected
    assert (expected.max(axis=1) == 1).all()
    return expected.argmax(axis=1).tolist()


def with_unit(unit):
    Path("p.edf").write_bytes(Path("p.edf").read_bytes().replace(b"uV      ", unit.ljust(8), 3))


@pytest.mark.parametrize(
    ("unit", "value"),
    [(b"uv", 20), (b"UV", 20), ("µV".encode(), 20), ("μV".encode(), 20), (b"\xb5V", 20), (b"nV", 0.02), (b"mV", 2e4)],
)
def test_units_are_converted(unit, value):
    write()
    with_unit(unit)
    assert episode(make()).windows[0, 0, 0] == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("unit", [b"", b"degC"])
def test_an_unknown_unit_is_refused_or_given(unit):
    write()
    with_unit(unit)
    with pytest.raises(DataError, match="signal_unit="):
        make()
    assert episode(make(signal_unit="uV")).windows[0, 0, 0] == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize(
    ("notes", "expected"),
    [
        ([Note(10 + 30 * i, 30, f"Sleep stage {mark}") for i, mark in enumerate("W2R")], [W, N2, REM]),
        ([Note(0, 120, "Sleep stage 2"), Note(30, 30, "Movement time")], [N2, MOVEMENT, N2, N2]),
        ([Note(0, 60, "Sleep Stage R"), Note(60, 60, "SLEEP STAGE N1"), Note(70, 3, "1")], [REM, REM, N1, N1]),
        ([Note(30 * i, None, text) for i, text in enumerate(("W", "n1", "N3", "REM"))], [W, N1, N3, REM]),
        ([Note(0, None, "Wake"), Note(5, 1, "Lights off"), Note(60, None, "N2")], [W, W, N2, N2]),
    ],
)
def test_scoring_is_aligned(notes, expected):
    write(notes=notes)
    assert stages() == expected


def test_a_start_within_a_second_counts():
    write(np.arange(12_000) / 100 + 0.8, start=time(23, 59, 0, 800_000))  # each sample is its time
    assert stages() == [N1, N2, REM]
    assert episode(make()).windows[0, 0, 0] == pytest.approx(30.015, abs=0.01)


@pytest.mark.parametrize(
    ("rate", "record", "name"), [(100, 1.1, "p.edf"), (256, 1, "p.edf"), (10, 1, "p.edf"), (512, 1, "p.bdf")]
)
def test_any_rate_is_averaged_with_no_look_ahead(rate, record, name):
    seconds = np.arange(121 * rate) / rate
    write(np.where(seconds < 60, seconds, -300), rate, 121, name=name, data_record_duration=record)
    played = episode(make(psg=name)).windows[..., 0]
    assert played.shape == (4, 750)
    np.testing.assert_allclose(played[:2].ravel(), np.arange(1500) / 25 + 0.02 - 0.5 / rate, atol=0.01 + 0.5 / rate)
    np.testing.assert_allclose(played[2:], -300, atol=0.01)


def test_a_long_recording_has_no_seams():
    values = np.random.default_rng(0).uniform(-300, 300, 128 * 720)
    write(values, 128, 720, notes=[Note(0, 720, "Sleep stage W")])
    means = values.repeat(25).reshape(-1, 128).mean(axis=1)
    np.testing.assert_allclose(episode(make()).windows[..., 0].ravel(), means, atol=0.02)


def test_channels_rate_and_classes_are_chosen():
    write(names=["C3-M2", "C4-M1", "E1"], notes=[*FOUR[:3], Note(90, 30, "Movement time")])
    with pytest.raises(DataError, match=r"channels= from \['C3-M2', 'C4-M1', 'E1'\]"):
        make()
    played = episode(make(channels=["E1", "c3-m2"], rate=50, classes=5))
    assert (played.windows.shape, played.expected.shape) == ((3, 1500, 2), (3, 5))
    np.testing.assert_allclose(played.windows[0, 0], [22, 20], atol=0.01)


def test_the_signal_is_what_mne_reads(tmp_path):
    files = write_night(tmp_path, [1, 2, 2])
    volts = mne.io.read_raw_edf(files["psg"], include=list(CHANNELS), verbose="error").get_data()
    played = episode(make(**files, rate=100)).windows
    np.testing.assert_allclose(played.reshape(-1, 3), 1e6 * volts.T, rtol=1e-6)


def test_a_recording_with_a_gap_is_refused():
    write(start=time(23, 59, 0, 500_000))
    Path("p.edf").write_bytes(Path("p.edf").read_bytes().replace(b"+119.5\x14", b"+219.5\x14"))
    with pytest.raises(DataError, match="discontinuous"):
        make()


HYPNOGRAMS = [
    "W\nN1\nN2\nR\n",
    "Stage\r\nwake\r\nstage 1\r\nS2\r\nrem",
    "W,1,2,R",
    "0\n1\n2\n5\n",
    "epoch,stage\n1,W\n2,N1\n3,N2\n4,R\n",
    "1 W\n2 N1\n3 N2\n4 R\n",
    "0,30,W\n30,30,N1\n60,30,N2\n90,30,R\n",
    "stage;start;end\nW;0,0;30,0\nN1;30,0;60,0\nN2;60,0;90,0\nR;90,0;120,0\n",
    "onset\tduration\tdescription\n0\t30\tSleep stage W\n30\t30\tN1\n41\t3\tArousal\n60\t30\tN2\n90\t30\tR\n",
    "# MNE-Annotations\n# onset, duration, description\n0.0,30.0,W\n30.0,30.0,N1\n60.0,30.0,N2\n90.0,30.0,R\n",
    "Signal ID: profile\nRate: 30 s\n\n23:59:00,000; Wake\n23:59:30,000; N1\n00:00:00,000; N2\n00:00:30,000; REM\n",
    "time,stage\n2024-05-01 23:59:00,W\n2024-05-01 23:59:30,N1\n2024-05-02 00:00:00,N2\n2024-05-02 00:00:30,R\n",
]


@pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning")
@pytest.mark.parametrize("text", HYPNOGRAMS)
def test_text_hypnograms(text):
    write()
    Path("h.txt").write_text(text)
    assert stages(hypnogram="h.txt") == [W, N1, N2, REM]


def test_doubtful_hypnograms_are_refused_or_reported():
    write()
    for text, message in (
        ("0\n1\n2\n4\n", "stage_codes="),
        ("W\nN1\nN7\nR\n", "line 3.*'N7'"),
        ("\n", "no sleep stages"),
    ):
        Path("h.txt").write_text(text)
        with pytest.raises(DataError, match=message):
            make(hypnogram="h.txt")
    Path("h.txt").write_text("0\n1\n2\n4\n")
    assert stages(hypnogram="h.txt", stage_codes={0: "W", 1: "N1", 2: "N2", 4: "R"}) == [W, N1, N2, REM]
    Path("h.txt").write_text("W\n" * 120)
    for _ in range(2):  # the second time from the cache
        with pytest.warns(DataWarning, match="lasts 60 minutes, and the signal 2"):
            make(hypnogram="h.txt", epoch_seconds=30)


def timed_raw(has_date=True):
    """Each sample is its own time in seconds, as µV."""
    raw = mne.io.RawArray(
        np.tile(np.arange(12_000) / 1e8, (3, 1)), mne.create_info(list(CHANNELS), 100, "eeg"), verbose="error"
    )
    raw.set_meas_date(datetime(2024, 5, 1, 23, 59, tzinfo=UTC) if has_date else None)
    return raw.set_annotations(mne.Annotations([0, 30, 60, 90], 30, [note.text for note in FOUR]))


@pytest.mark.parametrize("source", ["array", "array without a date", "edf", "fif"])
@pytest.mark.parametrize("hypnogram", [None, "h.edf", "h.txt"])
@pytest.mark.parametrize(("crop", "first", "stop"), [((0, None), 0, 4), ((30, None), 1, 4), ((41.5, 100), 2, 3)])
@pytest.mark.filterwarnings("ignore:.*one file has no start time")
def test_a_raw_plays_with_its_stages_however_it_is_cropped(source, hypnogram, crop, first, stop):
    write(np.arange(12_000) / 100, annotations=FOUR)
    Path("h.txt").write_text("W\nN1\nN2\nR\n")
    raw = mne.io.read_raw("p.edf", verbose="error") if source == "edf" else timed_raw(source != "array without a date")
    psg = raw.crop(*crop)
    before = raw.copy()
    if source == "fif":
        raw.save(psg := "night_raw.fif", verbose="error")
    played = episode(make(psg=psg, hypnogram=hypnogram))
    assert played.expected.argmax(axis=1).tolist() == [W, N1, N2, REM][first:stop]
    np.testing.assert_allclose(played.windows[:, 0, 0], 30 * np.arange(first, stop) + 0.015, atol=0.01)
    assert (raw.preload, raw.ch_names, raw.annotations) == (before.preload, before.ch_names, before.annotations)
    np.testing.assert_array_equal(raw.get_data(), before.get_data())


@pytest.mark.parametrize("name", ["p.edf", "p.bdf", "p.rec"])
def test_a_file_plays_with_its_own_annotations_whatever_its_suffix(name):
    write(name=name, annotations=FOUR)
    assert stages(psg=name, hypnogram=None) == [W, N1, N2, REM]


def test_a_raw_goes_through_the_runner_and_other_data_is_another_task():
    trials = [
        sigbandit.compare("SleepEDF-v0", "ucb1", {"psg": raw, "split": "all"}, 2, out="out", jobs=jobs).trials
        for raw, jobs in ((timed_raw(), 2), (timed_raw(), 1))
    ]
    assert (len(stamps()), trials[0].equals(trials[1])) == (2, True)
    assert (
        make(psg=timed_raw().crop(30), hypnogram=None).unwrapped.data_checksums
        != make(psg=timed_raw(), hypnogram=None).unwrapped.data_checksums
    )


def test_a_raw_has_the_guards_of_a_file():
    write()
    with_unit(b"degC")
    with pytest.raises(DataError, match="signal_unit="):
        make(psg=mne.io.read_raw("p.edf", verbose="error"))
    in_microvolts = timed_raw().apply_function(lambda volts: 1e6 * volts)
    with pytest.raises(DataError, match="may not be in volts"):
        make(psg=in_microvolts)
    assert episode(make(psg=in_microvolts, signal_unit="uV")).windows[1, 0, 0] == pytest.approx(30.015)
    Path("p.edf").write_bytes(Path("p.edf").read_bytes()[:-700])
    with pytest.raises(DataError, match="truncated"):
        make(psg=mne.io.read_raw("p.edf", verbose="error"), signal_unit="uV")


def test_channels_of_two_rates_are_each_read_at_their_own():
    write()
    steps = {name: np.repeat([0.0, 100], 60 * rate) for name, rate in (("fast", 100), ("slow", 1))}
    signals = [edfio.EdfSignal(v, len(v) // 120, label=name, physical_dimension="uV") for name, v in steps.items()]
    edfio.Edf(signals, starttime=time(23, 59), **DAY).write("p.edf")
    np.testing.assert_allclose(episode(make(channels=["slow", "fast"])).windows[1], 0, atol=0.01)
    raw = mne.io.read_raw("p.edf", verbose="error")
    assert len(stages(psg=raw, channels="fast")) == 4
    with pytest.raises(DataError, match="looks ahead.*pass psg='.*p.edf'"):
        make(psg=raw, channels="slow")


@pytest.mark.parametrize(
    "changes",
    [
        {236: b"0       "},
        {88: b" " * 80, 168: b" " * 8},
        {88: b" " * 80, 168: b"00.00.00"},
        {88: b" " * 80, 168: b"1.5.24  "},
        {168: b"01.05.yy"},
        {184: b"999     ", 244: b"1,0     "},
    ],
    ids=["no record count", "blank date", "zero date", "unpadded date", "year yy", "fields that MNE refuses"],
)
@pytest.mark.filterwarnings("ignore:.*one file has no date")
def test_odd_headers(changes):
    write(start=time(23, 59, 30), seconds=90)
    content = bytearray(Path("p.edf").read_bytes())
    for place, field in changes.items():
        content[place : place + len(field)] = field
    Path("p.edf").write_bytes(content)
    assert stages() == [N1, N2, REM]
    assert episode(make()).windows[0, 0, 0] == pytest.approx(20, rel=1e-3)


def test_a_year_of_four_digits_counts():
    write()
    Path("p.edf").write_bytes(Path("p.edf").read_bytes().replace(b"MAY-2024", b"MAY-1975").replace(b"05.24", b"05.75"))
    Path("h.txt").write_text("time,stage\n1975-05-01 23:59:30,N1\n1975-05-02 00:00:00,N2\n")
    assert stages(hypnogram="h.txt") == [N1, N2]


def test_a_labs_folder_is_swept():
    Path("lab").mkdir()
    for name in ("n1-PSG.edf", "n11.bdf", "n2.edf"):
        write(name=f"lab/{name}", names=["C3"])
    Path("lab/n1_hypnogram.txt").write_text("W\nW\nN1\nN1\n")
    Path("lab/n11.csv").write_text("onset,stage\n0,N2\n30,N2\n60,R\n")
    with pytest.warns(DataWarning, match="n2.edf has no hypnogram"):
        results = sigbandit.compare(
            "SleepEDF-v0", "random", {"path": "lab", "channels": ["C3"], "split": "all"}, nights="local"
        )
    assert [e["recording"] for e in results.environments["SleepEDF-v0"]["episodes"]] == ["n1-PSG.edf", "n11.bdf"]
    assert results.rounds["optimal_action"].tolist() == [W, W, N1, N1, N2, N2, REM]


@pytest.mark.parametrize("rate", [100, 256])
def test_the_real_eeg_plays_with_its_stages(real_data, rate):
    eeg = pd.read_csv(real_data / "streams/sleep_eeg_100hz.csv.gz", header=None)[0].to_numpy()
    changes = real_data / "streams/sleep_eeg_stages.csv"
    signal = edfio.EdfSignal(resample_poly(eeg, rate, 100), rate, label="EEG", physical_dimension="uV")
    edfio.Edf([signal]).write("p.edf")
    codes = {1: "N3", 2: "N2", 3: "N1", 4: "REM", 5: "Wake"}
    played = episode(make(hypnogram=changes, channels="EEG", stage_codes=codes))
    onsets, scored = pd.read_csv(changes).to_numpy().T
    expected = scored[np.searchsorted(onsets, 25 + 30 * np.arange(167)) - 1].astype(int)
    np.testing.assert_array_equal(played.expected, np.eye(6)[np.array([0, N3, N2, N1, REM, W])[expected]])
    assert np.corrcoef(played.windows.ravel(), eeg[1001 : 1001 + 501_000].reshape(-1, 4).mean(axis=1))[0, 1] > 0.99


def test_a_raw_that_was_joined_from_pieces_is_refused_with_a_hypnogram_and_plays_its_own_stages():
    write()
    raw = mne.io.read_raw("p.edf", preload=True, verbose="error")
    raw.set_annotations(mne.Annotations([0, 30, 60, 90], 30, [note.text for note in FOUR]))
    joined = mne.concatenate_raws([raw.copy().crop(0, 29.99), raw.copy().crop(60)])
    joined.save("joined_raw.fif")
    for psg in (joined, "joined_raw.fif"):
        with pytest.raises(DataError, match="joined from pieces.*leave out hypnogram="):
            make(psg=psg)
    assert stages(psg=joined, hypnogram=None) == [W, N2, REM]


def test_stage_codes_name_the_concepts_of_an_xml_file():
    write(seconds=240)
    file = ROOT / "tests/fixtures/cases/stages_ontology.xml"
    with pytest.raises(DataError, match="stage_codes"):
        make(hypnogram=file)
    codes = {"SRO:Wake": "W", "SRO:Stage1Sleep": "N1", "SRO:Stage2Sleep": "N2", "SRO:Stage3Sleep": "N3"}
    assert stages(hypnogram=file, stage_codes=codes) == [W, W, N1, N1, N2, N2, N3, N3]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_line_break_in_a_cell_of_a_hypnogram_is_a_space(end):
    write()
    text = 'onset,stage,note\n0,W,"lights\noff, at ""23:59"""\n30,"Sleep stage\n1",5" away\n60,N2,\n90,{},"\n"\n'
    Path("h.csv").write_text(text.format("R"), newline=end)
    assert stages(hypnogram="h.csv") == [W, N1, N2, REM]
    Path("h.csv").write_text(text.format("X"), newline=end)
    with pytest.raises(DataError, match="line 7 has the unknown stage 'X'"):
        make(hypnogram="h.csv")


def changes_of_stage(header, times):
    write(seconds=1200)
    rows = (f"{time},{stage}" for time, stage in zip(times, ["W", "N2", "R"], strict=True))
    Path("h.csv").write_text("\n".join([header, *rows]))
    return {"hypnogram": "h.csv"}


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Onset (min),Stage", [0, 5, 15]),
        ("onset_ms,Stage", [0, 300_000, 900_000]),
        ("Start epoch,Stage", [1, 11, 31]),
        ("startSample,Stage", [0, 30_000, 90_000]),
        ("Onset,Stage", ["0 min", "5 min", "15 min"]),
        ("Onset,Stage\n[h],[-]", [0, 0.1, 0.25]),
        ("Duration (epochs),Stage", [10, 20, 10]),
        ("Time (mm:ss),Stage", ["00:00", "05:00", "15:00"]),
    ],
)
def test_times_that_name_another_unit_are_refused(header, times):
    with pytest.raises(DataError, match="write its times as seconds"):
        make(**changes_of_stage(header, times))


@pytest.mark.parametrize("times", [[0, 30_000, 90_000], ["00:00", "05:00", "15:00"], [0, 1, 15]])
def test_changes_that_do_not_fit_the_signal_get_a_warning(times):
    with pytest.warns(DataWarning, match="check that its times are seconds"):
        make(**changes_of_stage("Time,Stage", times))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "times"),
    [("Epoch start (s),Stage", [0, 300, 900]), ("Time (h:mm:ss),Stage", ["0:00:00", "0:05:00", "0:15:00"])],
)
def test_seconds_and_clocks_are_not_taken_for_another_unit(header, times):
    assert stages(**changes_of_stage(header, times)) == [W] * 10 + [N2] * 20 + [REM] * 10


@pytest.mark.parametrize("text", ["onset,duration,stage\n0,{0},W\n{0},30,N2", "onset,stage\n0,W\n{0},N2"])
@pytest.mark.parametrize(("seconds", "is_too_long"), [(30_000, False), (120_000, True)])
def test_a_raw_may_be_cropped_but_not_from_a_hypnogram_of_over_a_day(text, seconds, is_too_long, recwarn):
    write()
    raw = mne.io.read_raw_edf("p.edf", verbose="error")
    of_unknown_length = mne.io.RawArray(raw.get_data(), raw.info, verbose="error")
    Path("h.csv").write_text(text.format(seconds))
    make(psg=of_unknown_length, hypnogram="h.csv")
    assert any("and the signal" in str(warning.message) for warning in recwarn) == is_too_long
