"""Kinds of table that are met in public data: each is read rightly or refused."""

import shlex
import warnings
from datetime import datetime, time, timedelta
from pathlib import Path

import gymnasium as gym
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigbandit
from helpers import episode, random_rounds
from sigbandit_envs import DataError, DataWarning

pytestmark = [
    pytest.mark.filterwarnings("ignore:there is one column"),
    pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning"),
]
CLEAN = [[1, 2], [2, 3]]


def make(text, **arguments):
    if isinstance(text, str) and "\n" in text:
        Path("t.csv").write_text(text)
        text = "t.csv"
    usual = {"time": "t", "context": ["x"], "window": 2} | ({} if "label" in arguments else {"rewards": ["x"]})
    return gym.make("PathBandit-v0", table=text, **usual | arguments).unwrapped


def windows(env):
    return episode(env).windows[..., 0].tolist()


def timed(*times, header="t"):
    return f"{header},x\n" + "".join(f"{cell},{row}\n" for row, cell in enumerate(times, 1))


def valued(*cells):
    return "t,x\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells, 1))


DAYS = "2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04"
HOURS = [f"15.01.2024 0{hour}:00 - 15.01.2024 0{hour + 1}:00" for hour in range(4)]
READ = {
    "clean": (timed(*DAYS), {}, ""),
    "century": (timed("12/30/68", "12/31/68", "1/1/69", "1/2/69"), {}, "1968 to 1969"),
    "year first": (timed("24-01-30", "24-01-31", "24-02-01", "24-02-02"), {}, "year first"),
    "day first by order": (timed("11/01/2024", "12/01/2024", "01/02/2024", "02/02/2024"), {}, "day first"),
    "short years": (timed("13/01/24", "14/01/24", "15/01/24", "16/01/24"), {}, "day first"),
    "midnight": (timed("23:58", "23:59", "00:00", "00:01"), {}, "midnight"),
    "hours past 24": (timed("23:58", "23:59", "24:00", "100:01"), {}, ""),
    "clock numbers": (timed(2358, 2359, 0, 1), {}, "23:58"),
    "date numbers": (timed(30012024, 31012024, "01022024", "02022024"), {}, "30/01/2024"),
    "year.month": (timed("2023.8", "2023.9", "2023.10", "2023.11"), {}, "a year and a month"),
    "quarters": (timed("2023Q3", "2023Q4", "2024Q1", "2024Q2"), {}, ""),
    "quarters first": (timed("Q3 2023", "Q4 2023", "Q1 2024", "Q2 2024"), {}, ""),
    "weeks": (timed("2023-W51", "2023-W52", "2024-W01", "2024-W02"), {}, ""),
    "intervals": (timed(*HOURS), {}, "its start"),
    "tight intervals": (timed("22:00-23:00", "23:00-00:00", "00:00-01:00", "01:00-02:00"), {}, "its start"),
    "zone names": (timed(*(f"2024-11-03 {t}" for t in ("1:00 EDT", "1:30 EDT", "1:00 EST", "1:30 EST"))), {}, ""),
    "some offsets": (timed("2024-01-01T05:00+05:00", *(f"2024-01-01T0{h}:00" for h in (1, 2, 3))), {}, "as UTC"),
    "date and clock": (
        timed(*(f"2024-01-0{d},{h}:00" for d in (1, 2) for h in (10, 11)), header="day,clock"),
        {"time": ["day", "clock"]},
        "",
    ),
    "dotted clock": (
        timed(*(f"1{d}/03/2004,{h}.00.00" for d in (3, 4) for h in (9, 18)), header="Date,Time"),
        {"time": "Date,Time"},
        "",
    ),
    "parts": (
        timed("2023,12,31,22", "2023,12,31,23", "2024,1,1,0", "2024,1,1,1", header="a,b,c,d"),
        {"time": list("abcd")},
        "",
    ),
    "named parts": (
        timed("30,Dec,23", "31,Dec,23", "1,Jan,24", "2,Jan,24", header="day,month,year"),
        {"time": ["day", "month", "year"]},
        "",
    ),
    "row names": ('"t","x"\n' + "".join(f'"{i}","{day}",{i}\n' for i, day in enumerate(DAYS, 1)), {}, "as R writes"),
    "three-row header": (
        "Price,Close\nTicker,ZZZ\nDate,\n" + timed(*DAYS)[4:],
        {"time": "Date", "context": "Close", "rewards": "Close"},
        "3 lines",
    ),
    "unnamed index": (timed(*DAYS, header=""), {"time": "index"}, ""),
    "footer": (timed(202401, 202402, 202403, 202404) + "\nMade for a demo in March\n", {}, "line 7"),
    "footer with commas": (timed(*DAYS) + "Source: A, B, and C (2024)\n", {}, "line 6"),
    "stacked": (
        timed(202401, 202402, 202403, 202404) + "\nYearly sums\nt,x\n2023,70\n2024,80\n",
        {"time": None},
        "first table",
    ),
    "stacked, no title": (timed(202401, 202402, 202403, 202404) + "\nt,x\n2023,70\n", {}, "first table"),
    "spaces": (timed(1, 2, 3, 4).replace(",", "   "), {}, ""),
    "commented header": ("# a title\n# t x\n1 1\n2 2\n# moved\n3 3\n4 4\n", {}, "comments"),
    "prose with the names": ("# Here x is given for each t\n# t x\n1 1\n2 2\n3 3\n4 4\n", {}, "above the header"),
    "hash tags": (timed("#a,1", "#b,2", "#c,3", "#d,4", header="tag,t"), {}, ""),
    "a unit": (valued("1 K", "2 K", "3 K", "4 K"), {}, "'K' is taken for a unit"),
    "metres": (valued("1m", "2m", "3m", "4m"), {}, "'m' is taken for a unit"),
}


@pytest.mark.parametrize("kind", READ)
def test_it_reads_as_the_clean_table_and_says_how(kind):
    text, arguments, note = READ[kind]
    env = make(text, **arguments)
    assert windows(env) == CLEAN
    assert note in "; ".join(env.notes)
    assert "sorted" not in "; ".join(env.notes)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (timed("14:05", "2024/01/03", "2024/01/02"), {}, "line 2.*time of day among dates"),
        (timed("24-01-27", "24-01-28", "24-01-29"), {}, "line 2.*several.*yearfirst=True"),
        (timed("24-01-28", "22-03-27", "25-01-29", "23-02-26"), {}, "none of those"),
        (timed("27/02/24", "28/02/24", "31/02/24", "01/03/24", "02/03/24"), {}, "line 4.*yearfirst=True"),
        (timed("2024-11-02", "2024-12-02", "13/02/2024", "14/02/2024"), {}, "line 4.*swapped"),
        (timed("08:00", "12:00", "16:00", "09:00"), {}, "line 5.*add the dates"),
        (timed(*(f"2024-01-01 {hour}:00" for hour in (11, 12, 1, 2))), {}, "line 4.*AM and PM"),
        (timed("2024-11-01", "2024-12-01", "2024-01-02", "2024-02-02"), {}, "day precedes the month"),
        (READ["date and clock"][0], {"time": "day"}, r"time=\['day', 'clock'\]"),
        (timed("2023,2,28", "2023,2,29", header="y,m,d"), {"time": list("ymd")}, "line 3.*no day of its month"),
        ("id,t,x\na,1,1\na,2,2\nb,1,3\nb,2,4\n", {}, "series='id'"),
        (valued("1,5", "2,5", "3,5"), {}, "3 fields"),
        (valued("5 mW", "6 MW", "7 mW"), {}, "line 3.*another unit"),
        (valued("0.5", "60%", "0.7"), {}, "line 3.*another unit"),
        ("t x y\n1 1 1\n2 2\n3 3 3\n", {}, "line 3.*needs a mark"),
        ("t,x\n1,1\nrestarted\n2,2\n3,3\n", {}, "line 3.*'restarted'"),
    ],
)
def test_it_is_refused_with_the_way_on(text, arguments, message):
    with pytest.raises(DataError, match=message):
        make(text, **arguments)


def test_suffixes_multiply():
    with pytest.warns(DataWarning, match="K as × 1,000.*kelvin"):
        assert windows(make(valued("1.5K", "2.5K", "3.5K", "4.5K"))) == [[1500, 2500], [2500, 3500]]
    assert windows(make(valued(900, "", "1.2K", "", 950, 960))) == [[900, 900], [1200, 1200], [1200, 950]]
    assert windows(make(valued("$1.5m", "$2B", "$3", "$4"))) == [[1.5e6, 2e9], [2e9, 3]]


def test_na_is_no_class_unless_asked_for():
    text = "t,x,y\n1,1,up\n2,2,down\n3,3,NA\n4,4,up\n"
    with pytest.warns(DataWarning, match="keep_default_na=False"):
        assert make(text, label="y").action_names == ("down", "up")
    assert make(text, label="y", keep_default_na=False).action_names == ("down", "NA", "up")
    assert make(text, label="y", na_values="down", keep_default_na=False).action_names == ("NA", "up")


def test_a_code_for_missing_is_suspected_or_named():
    with pytest.warns(DataWarning, match=r"na_values=\[-999\]"):
        make(valued(5, -999, 7, 8))
    assert windows(make(valued(5, "-999.0", 7, 8), na_values=[-999])) == [[5, 5], [5, 7]]
    assert windows(make(valued(5, "MM", 7, 8), na_values=["MM"])) == [[5, 5], [5, 7]]
    assert make(valued(97, 98, 99, 96)).notes == []


def test_words_in_the_first_rows_are_data():
    text = "door,state\ntrue,open\nfalse,shut\ntrue,open\n1,open\n0,shut\n1,open\n"
    assert windows(make(text, time=None, context="door", label="state")) == [[1, 0], [0, 1], [1, 1], [1, 0]]


@pytest.mark.parametrize("order", [range(6), [0, 3, 1, 4, 2, 5]])
def test_no_window_mixes_two_series(order):
    rows = [
        f"{name},2024-01-01T0{h}:{minute}:00Z,{x + h}"
        for name, minute, x in (("a", "00", 1), ("b", 30, 7))
        for h in range(3)
    ]
    text = "\n".join(["id,t,x", *(rows[i] for i in order)])
    with pytest.warns(DataWarning, match="series='id'"):
        make(text)
    env = make(text, series="id")
    assert windows(env) == [[1, 2], [7, 8]]
    assert env.reward_delay == 1  # a's reward is from 02:00, after b's decision at 01:30


def test_a_missing_value_is_not_filled_from_another_series():
    assert windows(make("s,x\na,1\na,2\na,3\nb,\nb,5\nb,6\nb,7\n", time=None, series="s")) == [[1, 2], [5, 6]]


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss"])
def test_a_spreadsheets_clock_may_pass_24_hours(form):
    book = openpyxl.Workbook()
    book.active.append(["t", "x"])
    for row, days in enumerate((0.98, 0.99, 1.0, 1.01), 1):
        book.active.append([days, row])
        book.active.cell(row + 1, 1).number_format = form
    book.save("t.xlsx")
    assert windows(make("t.xlsx")) == CLEAN


def test_frames_indexes_and_checksums():
    frames = [pd.DataFrame({"x": [1, 2, 3, 4]}, pd.to_datetime(list(DAYS)).as_unit(unit)) for unit in ("s", "ns")]
    envs = [make(frame[::-1], time="index") for frame in frames]
    assert windows(envs[0]) == CLEAN
    assert envs[0].data_checksums == envs[1].data_checksums == make(timed(*DAYS)).data_checksums
    assert windows(make(pd.DataFrame({"t": [time(23), time(23, 30), time(0), time(1)], "x": [1, 2, 3, 4]}))) == CLEAN


@pytest.mark.parametrize("per_second", [1, 1000])
def test_max_gap_works_on_unix_times(per_second):
    text = timed(*((1_700_000_000 + 86_400 * day) * per_second for day in (0, 1, 2, 3, 9, 10)))
    assert windows(make(text, max_gap="2D")) == CLEAN


FORMS = [
    "%Y-%m-%d", "%Y/%m/%d", "%y-%m-%d", "%y/%m/%d", "%y.%m.%d", "%d/%m/%Y", "%m/%d/%Y",
    "%d/%m/%y", "%m/%d/%y", "%d.%m.%Y", "%m.%d.%Y", "%d.%m.%y", "%d-%b-%y", "%y-%b-%d",
    "%b %d %Y", "%d%b%Y", "%Y-%d-%m", "%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d",
]  # fmt: skip


@settings(max_examples=400)
@given(
    st.datetimes(datetime(1950, 1, 1), datetime(2040, 1, 1)),
    st.sampled_from([1, 7, 30, 365]).flatmap(
        lambda days: st.lists(st.integers(days, days + 2), min_size=3, max_size=14)
    ),
    st.sampled_from(FORMS),
    st.sampled_from(["", " %H:%M", "T%H:%M:%S", " %I:%M %p"]),
)
def test_ordered_times_keep_their_order_or_are_refused(start, steps, date, clock):
    cells = [(start + timedelta(days=int(days))).strftime(date + clock) for days in np.cumsum([0, *steps])]
    try:
        played = windows(make(timed(*cells), window=1, lead=0))
    except DataError as error:
        assert "line" in str(error)
    else:
        assert played == [[row + 1] for row in range(len(cells))]


@given(
    st.integers(0, 1439),
    st.lists(st.integers(1, 700), min_size=3, max_size=14),
    st.sampled_from(["%H:%M", "%I:%M:%S %p"]),
)
def test_times_of_day_keep_their_order(start, steps, form):
    cells = [(datetime(2024, 1, 1) + timedelta(minutes=int(m))).strftime(form) for m in np.cumsum([start, *steps])]
    assert windows(make(timed(*cells), window=1, lead=0)) == [[row + 1] for row in range(len(cells))]


def test_labels_for_arrays_give_accuracy_and_f1():
    stack = random_rounds(30)[0]
    labels = np.where(stack[:, -1, 0] > 0, "up", "down")
    env = gym.make("PathBandit-v0", windows=stack, labels=labels)
    assert np.array(env.unwrapped.action_names)[episode(env).expected.argmax(axis=1)].tolist() == labels.tolist()
    row = sigbandit.compare("PathBandit-v0", "dissigucb", {"windows": stack, "labels": labels}, 1).summary().iloc[0]
    assert row["accuracy"] == pytest.approx(1 - row["mean_regret"] / 30)
    assert 0 < row["weighted_f1"] <= 1
    with pytest.raises(ValueError, match="no value at 1"):
        gym.make("PathBandit-v0", windows=stack[:2], labels=[1.0, np.nan])


def test_arrays_with_channels_first_are_suspected():
    with pytest.warns(DataWarning, match=r"transpose\(0, 2, 1\)"):
        gym.make("PathBandit-v0", windows=np.zeros((4, 3, 100)), labels=[0, 1, 0, 1])
    with warnings.catch_warnings(action="error"):
        gym.make("PathBandit-v0", windows=np.zeros((4, 100, 3)), labels=[0, 1, 0, 1])


def test_inspect_shows_the_reading_and_its_command_runs(cli):
    rows = [f"1{3 + i // 20}.01.2024;{i % 20}:00;{i},5;{'ja' if i % 3 else 'nö'}" for i in range(40)]
    Path("my file.csv").write_bytes("\n".join(["Export", "Tag;Zeit;Höhe, cm;Lage", *rows, "", "Ende"]).encode("cp1252"))
    said = cli("data", "inspect", "my file.csv").stdout
    for fact in (
        "cp1252",
        "semicolon",
        "header: line 2",
        "Höhe, cm",
        "2024-01-13 00:00:00 to 2024-01-14 19:00",
        "'Ende'",
    ):
        assert fact in said
    assert "accuracy" in cli(*shlex.split(said.splitlines()[-1])[1:], "--agent", "random").stdout


def test_the_real_occupancy_file_plays_as_it_is(real_data):
    file = real_data / "streams/occupancy.txt"
    played = episode(make(file, time="date", context=["Light", "CO2"], label="Occupancy", window=30, stride=10))
    frame = pd.read_csv(file)
    np.testing.assert_allclose(played.windows[5], frame[["Light", "CO2"]][50:80], rtol=1e-6)
    assert played.expected.argmax(axis=1).tolist() == frame["Occupancy"][30::10].tolist()
