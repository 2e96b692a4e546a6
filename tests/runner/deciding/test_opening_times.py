"""Exports that leave in doubt when the shop is open, or what the coming step is. All data is made up."""

import numpy as np
import pandas as pd
import pytest
from shops import DAY, DAYS, decided, shop, with_rows

WITH_CLOSURES = pytest.mark.parametrize("gaps", ["zero_when_open", "closed"])
pytestmark = pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning")


def hours(weeks, short_from="2024"):
    """From 8 to 18, and on Saturdays to 13. They end with a Saturday."""
    times = pd.date_range("2024-01-01", periods=168 * weeks, freq="h")
    is_short = (times.day_of_week == 5) & (times >= short_from)
    return times[(times.day_of_week < 6) & (times.hour >= 8) & (times.hour < np.where(is_short, 13, 18))]


@pytest.mark.parametrize("count", [1, 9])
def test_coming_rows_of_zero_need_a_check(count):
    table = with_rows(shop(), pd.date_range("2024-05-20", periods=count), demand=0)
    row = decided(table, gaps="zero_when_open")
    assert row.check
    assert "nothing was sold from 2024-05-20 on" in row.note


def test_a_last_row_of_zero_on_a_closed_weekday_needs_none():
    table = shop()
    table.loc[DAYS.day_of_week == 6, "demand"] = 0
    row = decided(table, gaps="zero_when_open")
    assert (row.time, row.note) == (DAYS[-1] + DAY, "")


def test_last_rows_of_zero_in_hours_that_are_always_shut_need_none():
    table = with_rows(shop(hours(6)), pd.date_range("2024-02-10 13:00", periods=5, freq="h"), demand=0)
    assert not decided(table, gaps="zero_when_open", season=24).check


def test_a_last_step_of_zero_is_not_said_to_have_sales():
    assert "that one has rows of 0" in decided(with_rows(shop(), [DAYS[-1] + DAY], demand=0), gaps="zero").note


@WITH_CLOSURES
@pytest.mark.parametrize(("weeks", "check"), [(3, True), (6, False)])
def test_hours_that_are_always_shut_on_a_weekday_are_passed_over(gaps, weeks, check):
    row = decided(shop(hours(weeks)), gaps=gaps, season=24)
    assert (row.time, row.check) == (pd.Timestamp("2024-01-01 08:00") + 7 * weeks * DAY, check)


@WITH_CLOSURES
def test_a_coming_row_of_a_shut_hour_is_passed_over(gaps):
    table = with_rows(shop(hours(6), offer=0), pd.to_datetime(["2024-02-10 13:00", "2024-02-12 08:00"]), offer=0)
    row = decided(table, gaps=gaps, season=24, known="offer")
    assert (row.time, row.check) == (pd.Timestamp("2024-02-12 08:00"), False)
    assert "only the next step" not in row.note


def test_an_hour_that_was_shut_only_once_is_decided():
    assert decided(shop(hours(2)), gaps="closed", season=24).time == pd.Timestamp("2024-01-13 13:00")


def test_an_hour_that_has_lately_been_shut_needs_a_check():
    row = decided(shop(hours(6, short_from="2024-01-22")), gaps="zero_when_open", season=24)
    assert (row.time, row.check) == (pd.Timestamp("2024-02-10 13:00"), True)
    assert "Saturday at 13:00 was closed" in row.note


@pytest.mark.parametrize("is_out", [DAYS.day_of_week == 0, DAYS > "2024-05-09", DAYS[-2] < DAYS])
def test_a_step_that_sold_out_without_sales_was_open(is_out):
    table = shop(out=is_out)
    table.loc[is_out, "demand"] = 0
    row, always_open = (decided(table, sold_out="out", gaps=gaps) for gaps in ("zero_when_open", "zero"))
    assert row.to_dict() == always_open.to_dict()


def test_a_mark_of_selling_out_without_a_value_opens_no_day():
    is_sunday = DAYS.day_of_week == 6
    table = shop(out=is_sunday)
    table.loc[is_sunday, "demand"] = np.nan
    assert decided(table[:-1], sold_out="out", gaps="zero_when_open").time == DAYS[-1] + DAY


@WITH_CLOSURES
def test_a_last_week_that_lacks_days_is_left_out(gaps):
    table = shop(DAYS[DAYS.day_of_week < 6])
    is_lost = table["date"] == "2024-05-14"
    whole, short = (decided(rows, gaps=gaps, step="1W", season=1) for rows in (table, table[~is_lost]))
    assert (whole.check, short.check, short.time) == (False, True, whole.time)
    assert "has 5 open days, and not the usual 6" in short.note
    assert short.decision == decided(table[:-6], gaps=gaps, step="1W", season=1).decision


@pytest.mark.parametrize(
    ("arguments", "hour"), [({"duplicates": "sum"}, 0), ({"duplicates": "mean"}, 0), ({"step": "1D"}, 9)]
)
def test_coming_rows_that_disagree_need_a_check(arguments, hour):
    table = shop(offer=np.random.default_rng(1).integers(2, size=140))
    times = DAYS[-1] + DAY + pd.to_timedelta([0, hour], "h")
    row, agreed = (decided(with_rows(table, times, offer=o), known="offer", **arguments) for o in ([1, 0], [1, 1]))
    assert row.check
    assert "disagree" not in agreed.note
    assert "row 141 and 1 more: the coming rows of 2024-05-20 disagree on 'offer'" in row.note


def test_known_values_that_always_vary_within_a_step_do_not_disagree():
    table = shop(warmth=np.random.default_rng(1).normal(size=140))
    table.loc[133:, "demand"] = np.nan
    assert "disagree" not in decided(table, known="warmth", step="1W", season=1).note
    table = with_rows(table, [DAYS[-1]], warmth=9)
    assert "disagree" in decided(table, known="warmth", step="1W", season=1).note


@pytest.mark.parametrize("step", ["2h", "3h", "6h"])
def test_the_hour_that_the_clocks_skip_is_no_lacking_row(step):
    table = shop(pd.date_range("2024-03-20", "2024-03-31 23:00", freq="h", tz="Europe/Berlin"))
    arguments = {"step": step, "season": 4, "timezone": "Europe/Berlin"}
    assert "lacks some" not in decided(table, **arguments).note
    assert "lacks some" in decided(table.drop(index=len(table) - 3), **arguments).note
