"""The table layer, through PathBandit-v0: files as people save them, and users' rounds."""

import gzip
import warnings
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import episode
from sigbandit_envs import DataError, DataWarning
from sigbandit_envs.tables import files

FRAME = pd.DataFrame(
    {
        "time": pd.date_range("2024-01-10", periods=12, freq="12h"),
        "température": 1200.25 + 100 * np.arange(12),
        "gain": np.arange(12) / 2 - 3,
        "state": ["up", "down", "down"] * 4,
    }
)
CLEAN = FRAME.to_csv(index=False)
COLUMNS = {"time": "time", "context": ["température", "gain"], "label": "state", "window": 3}


def played(table, **arguments):
    return episode(gym.make("PathBandit-v0", table=table, **COLUMNS | arguments))


def saved(content, name="table.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def assert_clean(table, **arguments):
    result = played(table, **arguments)
    values = FRAME[["température", "gain"]].to_numpy()
    np.testing.assert_array_equal(result.windows, [values[t : t + 3] for t in range(9)])
    np.testing.assert_array_equal(result.expected, [[0, 1], [1, 0], [1, 0]] * 3)


def with_numbers(spell, **options):
    return FRAME.assign(**{name: FRAME[name].map(spell) for name in COLUMNS["context"]}).to_csv(index=False, **options)


def with_dates(form):
    return FRAME.to_csv(index=False, date_format=form)


def with_row(position, row):
    lines = CLEAN.splitlines()
    return "\n".join([*lines[:position], row, *lines[position:]])


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "space after separator": CLEAN.replace(",", ", "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "header case and spaces": CLEAN.replace("time,température", " TIME , TEMPE\u0301RATURE"),
    "other columns": FRAME.assign(note="a\nb").iloc[:, ::-1].to_csv(),
    "title": "Readings, January\nexported by;lab\n\n" + CLEAN,
    "fence": f"```csv\n{CLEAN}```\n",
    "empty rows": with_row(4, "\n  \n,,,"),
    "units row": with_row(1, "UTC,°C,m2,"),
    "repeated header": with_row(5, CLEAN.splitlines()[0]),
    "total row": CLEAN + "Total,21003,-3,\n",
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands commas": with_numbers("{:,}".format),
    "thousands points": with_numbers(lambda x: f"{x:_}".replace(".", ",").replace("_", "."), sep=";"),
    "thousands spaces": with_numbers(lambda x: f"{x:_}".replace(".", ",").replace("_", "\u202f"), sep=";"),
    "exponents": with_numbers("{:.8E}".format),
    "minus sign": with_numbers(lambda x: str(x).replace("-", "−")),
    "brackets": with_numbers(lambda x: f"({-x})" if x < 0 else x),
    "trailing minus": with_numbers(lambda x: f"{-x}-" if x < 0 else x),
    "units in cells": with_numbers("{} kg".format),
    "full-width digits": CLEAN.replace("1200", "１２００"),
    "day first": with_dates("%d/%m/%Y %H:%M"),
    "month first": with_dates("%m/%d/%y %I:%M %p"),
    "dotted dates": with_dates("%d.%m.%Y %H:%M:%S"),
    "month names": with_dates("%a, %d %b %Y %H:%M"),
    "long month names": with_dates("%B %d, %Y %H:%M"),
    "time zones": CLEAN.replace(":00:00", ":00:00Z").replace("10 12:00:00Z", "10 07:00:00-05:00"),
    "serial dates": FRAME.assign(time=45301 + np.arange(12) / 2).to_csv(index=False),
    "invisible characters": CLEAN.replace("up", "\x1b[1mup\x1b[0m\x00", 1),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SAVED)
def test_an_ordinary_file_gives_the_clean_result(kind):
    assert_clean(saved(SAVED[kind]))


@pytest.mark.filterwarnings("error")
def test_frames_spreadsheets_and_parquet():
    assert_clean(FRAME)
    assert_clean(FRAME.set_index("time").tz_localize("Europe/Paris").convert_dtypes())
    assert_clean(FRAME, time=None)
    FRAME.to_parquet("table.parquet")
    assert_clean("table.parquet")
    with pd.ExcelWriter("table.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="about")
        FRAME.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
    assert_clean(Path("table.xlsx").rename("misnamed.csv"))
    assert_clean(saved(FRAME.assign(id="a")[["id", *FRAME]].to_csv(index=False) + "Total,,21003,-3,"), time=None)


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=3, max_size=12),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %y", "%Y/%m/%d", "%Y%m%d", "%d.%m.%y"]),
    st.sampled_from([1, 100, 1000]),
    st.randoms(use_true_random=False),
)
def test_any_saved_table_reads_back_or_names_its_ambiguity(numbers, marks, encoding, dates, scale, random):
    frame = pd.DataFrame(
        {"t": pd.date_range("2023-12-01", periods=len(numbers), freq="3D"), "é": np.array(numbers) / scale}
    )
    shuffled = frame.iloc[random.sample(range(len(frame)), len(frame))]
    shuffled.to_csv("t.csv", sep=marks[0], decimal=marks[1], encoding=encoding, date_format=dates, index=False)
    arguments = {"time": "t", "context": "é", "rewards": "é", "label": None, "window": 1, "lead": 0}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            result = played("t.csv", **arguments)
        except DataError as error:
            assert "is ambiguous" in str(error)
            result = played("t.csv", **arguments, dayfirst=dates.startswith("%d"), decimal=marks[1])
    np.testing.assert_array_equal(result.expected[:, 0], frame["é"])


@given(st.data())
def test_a_damaged_file_never_crashes_the_reader(data):
    content = bytearray(CLEAN.encode())
    for _ in range(3):
        content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.sampled_from(b'",;\n\x00\xff-:.e9 '))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            assert np.isfinite(played(saved(bytes(content))).windows).all()
        except DataError as error:
            assert "table.csv" in str(error)


def test_ambiguities_name_the_argument_that_settles_them():
    early = FRAME.assign(time=pd.date_range("2024-01-01", periods=12))
    for content, message, settled in [
        (
            early.to_csv(index=False, date_format="%d/%m/%Y"),
            "line 3.*'02/01/2024'.*dayfirst=",
            {"dayfirst": True},
        ),
        (CLEAN + "2024-01-10,1,1,up\n", "line 14 and 2: conflicting.*duplicates=", {"duplicates": "first"}),
        (
            CLEAN.replace("é", "e").replace("up", "я").replace("down", "да").encode("cp1251"),
            "encoding=",
            {"encoding": "cp1251"},
        ),
    ]:
        names = {"context": ["temperature", "gain"]} if isinstance(content, bytes) else {}
        with pytest.raises(DataError, match=message):
            played(saved(content), **names)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            assert_clean("table.csv", **names, **settled)
    arguments = {"time": None, "context": "x", "rewards": "x", "label": None, "window": 1}
    with pytest.raises(DataError, match="'1,250' is ambiguous.*decimal="):
        played(saved("x;y\n1,250;0\n2,500;0\n"), **arguments)
    assert [played("table.csv", **arguments, decimal=mark).rewards[0] for mark in ",."] == [2.5, 2500]
    with pd.ExcelWriter("two.xlsx") as book:
        FRAME.head(5).to_excel(book, sheet_name="old")
        FRAME.to_excel(book, sheet_name="new")
    with pytest.raises(DataError, match="sheet="):
        played("two.xlsx")
    assert_clean("two.xlsx", sheet="new")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1300.25", "about 1300", "line 3, column 'température': 'about 1300' is not a number"),
        ("1300.25", "1.3 kg", "another unit"),
        ("1300.25", "inf", "infinite"),
        ("1300.25", '"1300,25"', "decimal mark"),
        ("1300.25", "1300,25", "5 fields under a header of 4"),
        ("down", '"down', "quotation mark"),
        ("2024-01-11 12", "2024-13-11 12", "line 5.*not a date"),
        ("2024-01-11 12:00:00", "", "line 5.*not a date"),
        ("gain", "gains", "no column 'gain'.*gains"),
        ("state", "state,gain", "2 columns named 'gain'"),
    ],
)
def test_faults_are_located(old, new, message):
    with pytest.raises(DataError, match=message):
        played(saved(CLEAN.replace(old, new, 1)))


def test_assumptions_about_labels_are_reported():
    with pytest.warns(DataWarning, match="one class"):
        assert_clean(saved(CLEAN.replace("up", "UP.", 1)))
    with pytest.warns(DataWarning, match="read as cp1252"):
        content = "x,y\n1,été\n2,hiver\n".encode("cp1252")
        assert gym.make(
            "PathBandit-v0", table=saved(content), context="x", label="y", window=1
        ).unwrapped.action_names == ("hiver", "été")


@pytest.mark.parametrize("spelling", ["{} €", "£{}", "{}\xa0°C", "{} µg/m³"])
def test_units_in_the_code_page_of_windows_are_left_off(spelling):
    with_units = FRAME.assign(température=FRAME["température"].map(spelling.format))
    content = with_units.to_csv(index=False).replace("température", "heat").encode("cp1252")
    assert_clean(saved(content), context=["heat", "gain"])


@pytest.mark.parametrize(
    ("cell", "encoding", "message"),
    [("41²", "utf-8", "not a number"), ("10³", "cp1252", "not a number"), ("5 кг", "cp1251", "encoding=")],
)
def test_a_superscript_is_no_digit_and_an_unknown_code_page_is_named(cell, encoding, message):
    with pytest.raises(DataError, match=message):
        played(saved(f"x,y\n1,a\n{cell},b\n3,a\n".encode(encoding)), time=None, context="x", label="y", window=1)


def test_metres_beside_kilometres_are_no_millions():
    with pytest.raises(DataError, match="another unit"):
        played(saved("x,y\n900 m,a\n1.2 km,b\n2 km,a\n"), time=None, context="x", label="y", window=1)


@pytest.mark.parametrize(("name", "cell"), [("t", "{} min"), ("t (min)", "{}")])
def test_times_in_minutes_are_not_silently_read_as_seconds(name, cell):
    table = pd.DataFrame({name: map(cell.format, range(300)), "x": range(300), "y": ["a", "b"] * 150})
    with pytest.warns(DataWarning, match="names another unit"):
        played(saved(table.to_csv(index=False)), time=name, context="x", label="y", window="2min", stride="1min")


def test_stride_and_lead_choose_the_rows():
    arguments = {"label": None, "rewards": ["gain", "température"], "stride": 4}
    assert played(FRAME, **arguments).expected[:, 0].tolist() == FRAME["gain"][[3, 7, 11]].tolist()
    assert played(FRAME, **arguments, lead=0).expected[:, 0].tolist() == FRAME["gain"][[2, 6, 10]].tolist()
    assert played(FRAME, **arguments, tune_rounds=2).windows[:, 0, 1].tolist() == [FRAME["gain"][8]]


def test_disorder_and_gaps_are_handled_causally_and_reported():
    frame = FRAME.drop(index=8).sample(frac=1, random_state=0)
    frame.loc[[0, 3], "gain"] = frame.loc[6, "state"] = np.nan
    with pytest.warns(DataWarning, match="time order.*2 missing values.*1 gaps in time.*first value.*lack a reward"):
        windows = played(frame).windows
    assert windows[0, :, 1].tolist() == [-2.5, -2, -2]
    assert len(windows) == 6
    frame.loc[frame.index > 3, "gain"] = 99
    with pytest.warns(DataWarning, match="3 rounds span a step longer than max_gap"):
        later = played(frame, max_gap="12h").windows
    np.testing.assert_array_equal(later[0], windows[0])


def test_files_that_unpack_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 100_000)
    big = (CLEAN + "\n" * 200_000).encode()
    with zipfile.ZipFile("big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", big)
    understated = gzip.compress(big) + gzip.compress(b"\n")  # its last size field says 1
    for name in ("big.zip", saved(gzip.compress(big), "big.gz"), saved(understated, "two.gz"), saved(big)):
        with pytest.raises(DataError, match=r"unpacks to [\d,]+ bytes.*limit of 100,000"):
            played(name)


def test_the_command_line_takes_a_table(cli):
    settings = [
        f"table={saved(SAVED['decimal commas'])}",
        "time=time",
        "context=température,gain",
        "rewards=[gain, température]",
        "window=3",
    ]
    done = cli("run", "PathBandit-v0", "--agent", "dissigucb", *(f"--env-arg={setting}" for setting in settings))
    assert "the user's table table.csv" in done.stdout
