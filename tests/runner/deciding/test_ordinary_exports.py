"""Exports in which a decision could go wrong without a word, or ask for a needless check. All data is made up."""

import numpy as np
import pandas as pd
import pytest
from shops import DAY, DAYS, decided, shop, with_rows

import sigbandit
from sigbandit_envs import DataWarning

OSLO = {"time": "date", "context": "price", "period": 24, "goal": "low", "timezone": "Europe/Oslo", "window": 2}
pytestmark = pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning")


def prices():
    """Up to the day after the one on which Oslo's clocks skip 02:00, the cheapest hour."""
    hours = pd.date_range("2024-03-01", "2024-04-01 23:00", freq="h", tz="Europe/Oslo")
    return pd.DataFrame({"date": hours, "price": 20.0 + 5 * abs(hours.hour - 2)})


def test_no_cost_is_charged_against_an_hour_that_the_clocks_skip():
    rows = sigbandit.backtest("BestChannel-v0", OSLO | {"table": prices()}, steps=2).query("agent == 'forecastucb'")
    assert (rows["outcome"].tolist(), rows["cost"].tolist()) == ([25, 20], [0, 0])


def test_a_day_that_lacks_its_last_hour_is_decided_with_a_note():
    whole, cut = (sigbandit.decide("BestChannel-v0", OSLO | {"table": t}).iloc[0] for t in (prices(), prices()[:-1]))
    assert (whole.time, whole.check) == (pd.Timestamp("2024-04-02"), False)
    assert (cut.time, cut.check) == (pd.Timestamp("2024-04-01"), True)
    assert "end early, at 2024-04-01 22:00" in cut.note


@pytest.mark.parametrize(("gaps", "since"), [("zero_when_open", "2024-04-15"), ("closed", "2024-04-08")])
def test_a_backtest_warns_of_a_weekday_that_opens_midway(gaps, since):
    table = shop(DAYS[(DAYS.day_of_week != 6) | (DAYS >= "2024-04-14")])
    with pytest.warns(DataWarning, match=f"from {since} on shows that Sunday is open"):
        sigbandit.backtest("Newsvendor-v0", {"table": table, "time": "date", "gaps": gaps}, steps=1)
    assert not decided(table, gaps=gaps).check
    assert decided(shop(DAYS[DAYS.day_of_week != 6]), gaps=gaps).note == ""


@pytest.mark.parametrize("arguments", [{"duplicates": "sum"}, {"step": "1D"}])
def test_overlapping_exports_are_noted_and_single_sales_are_not(arguments):
    row = decided(pd.concat([shop(), shop()[50:57]], ignore_index=True), **arguments)
    assert row.check
    assert "row 141 and 6 more: exact copies" in row.note
    assert "copies" not in decided(pd.concat([shop(), shop()[50:57].assign(demand=1)]), **arguments).note
    assert "copies" not in decided(pd.concat([shop(), shop()[::5]]).assign(demand=1), **arguments).note


def test_a_negative_mark_of_selling_out_is_noted():
    row = decided(shop(out=np.resize([0, -1], 140)), sold_out="out")
    assert row.check
    assert "row 2: 'out' is -1, and its 70 negative values" in row.note


@pytest.mark.parametrize(("gaps", "demand"), [("zero_when_open", 0), ("closed", np.nan)])
def test_a_declared_closure_is_passed_over(gaps, demand):
    table = shop(DAYS[DAYS.day_of_week != 6], is_open=1)
    table.loc[[30, 70], ["demand", "is_open"]] = demand, 0
    monday = DAYS[-1] + DAY
    for coming in ([0], [0, 1]):
        days = pd.date_range(monday, periods=len(coming))
        row = decided(with_rows(table, days, is_open=coming), known="is_open", gaps=gaps)
        assert (row.time, row.check, row.decision) == (monday + DAY, True, pytest.approx(105, abs=10))
        assert "2024-05-20 counts as closed, like every earlier step with 'is_open' = 0" in row.note
        assert "range" not in row.note
    assert decided(with_rows(table, [monday], is_open=1), known="is_open", gaps=gaps).time == monday


def test_a_holiday_on_which_the_shop_has_sold_is_no_closure():
    table = shop(holiday=np.isin(range(140), [30, 70]) * 1)
    table.loc[30, "demand"] = 0
    table = with_rows(table, [DAYS[-1] + DAY], holiday=1)
    assert decided(table, known="holiday", gaps="zero_when_open").time == DAYS[-1] + DAY


@pytest.mark.parametrize(("gaps", "demand"), [("zero_when_open", 0), ("closed", np.nan)])
@pytest.mark.parametrize("is_open", [0, 1])
def test_a_coming_row_on_a_closed_weekday_needs_a_check_if_it_is_unusual(gaps, demand, is_open):
    table = shop(is_open=1)[:-1]
    table.loc[table["date"].dt.day_of_week == 6, ["demand", "is_open"]] = demand, 0
    row = decided(with_rows(table, [DAYS[-1], DAYS[-1] + DAY], is_open=[is_open, 1]), known="is_open", gaps=gaps)
    assert (row.time, row.check) == (DAYS[-1] + DAY, bool(is_open))
    assert row.note == "row 140: 2024-05-19 counts as closed, like every Sunday, so the next open step is decided"


def test_a_pre_order_says_which_step_is_decided():
    row = decided(with_rows(shop(), [DAYS[-1] + DAY], demand=1))
    assert row.time == DAYS[-1] + 2 * DAY
    assert "The step after 2024-05-20 is decided, since that one has sales already" in row.note


@pytest.mark.parametrize(
    ("offers", "demand", "is_kept"),
    [([70], 800, True), ([71], 800, False), ([70], 4006381333931, False), (range(0, 140, 10), 800, False)],
)
def test_a_far_value_is_kept_on_a_rare_promotion(offers, demand, is_kept):
    table = with_rows(shop(offer=np.isin(range(140), offers) * 1), [DAYS[-1] + DAY], offer=0)
    table.loc[70, "demand"] = demand
    arguments = {"table": table, "time": "date", "known": "offer"}
    assert (demand in sigbandit.backtest("Newsvendor-v0", arguments, steps=70)["outcome"].values) == is_kept
    assert decided(table, known="offer").check != is_kept


def test_local_times_need_no_check():
    row = decided(shop(), timezone="Europe/Oslo")
    assert ("no offset" in row.note, row.check) == (True, False)


@pytest.mark.parametrize(("day", "check"), [(50, False), (137, True)])
def test_a_gap_needs_a_check_only_while_it_is_new(day, check):
    hours = pd.date_range(DAYS[0], periods=140 * 4, freq="6h")
    for row in decided(shop(hours).drop(4 * day), step="1D"), decided(shop().drop(day)):
        assert (bool(row.note), row.check) == (True, check)


def test_many_old_gaps_need_a_check():
    assert decided(shop().drop(range(20, 100, 5))).check


def test_one_series_closed_weekday_is_not_anothers():
    weekdays_only = shop(DAYS[DAYS.day_of_week != 6], item="a", offer=0)
    table = pd.concat([weekdays_only, shop(DAYS[:-1], item="b", offer=0)])
    table = with_rows(table, [DAYS[-1]] * 2, item=["a", "b"], offer=0)
    arguments = {"table": table, "time": "date", "series": "item", "known": "offer", "gaps": "closed"}
    rows = sigbandit.decide("Newsvendor-v0", arguments)
    assert rows["time"].tolist() == [DAYS[-1] + DAY, DAYS[-1]]
    assert rows["note"][1] == ""


def test_a_flag_that_was_never_set_is_no_closure():
    table = with_rows(shop(offer=0), [DAYS[-1] + DAY], offer=1)
    assert decided(table, known="offer", gaps="zero_when_open").time == DAYS[-1] + DAY


def test_an_ordinary_known_value_explains_no_far_value():
    table = shop(temperature=np.linspace(10, 20, 140))
    table.loc[70, "demand"] = 800
    assert "It is left out" in decided(table, known="temperature").note


def sale_lines():
    days = DAYS[-56:].repeat(np.random.default_rng(0).poisson(30, 56))
    seconds = np.random.default_rng(1).integers(8 * 3600, 18 * 3600, len(days))
    return pd.DataFrame({"date": (days + pd.to_timedelta(seconds, unit="s")).sort_values(), "demand": 1})


@pytest.mark.parametrize("demand", ["demand", None])
@pytest.mark.parametrize(("unit", "days"), [("s", 1), ("s", 56), ("h", 5), ("D", 28)])
def test_overlapping_sale_lines_are_noted(demand, unit, days):
    lines = sale_lines().assign(date=lambda table: table.date.dt.floor(unit))
    row = decided(pd.concat([lines, lines[lines.date >= DAYS[-days]]]), step="1D", demand=demand)
    assert row.check
    assert "comes twice" in row.note
    assert not decided(lines, step="1D", demand=demand).check


def test_an_overlap_or_an_early_end_of_one_shop_is_noted_for_that_shop():
    lines = sale_lines().assign(item="loaf")
    overlapping = pd.concat([lines, lines[-100:]])
    cut = lines[lines.date < DAYS[-1] + pd.Timedelta(hours=13)]
    for faulty, words in [(overlapping, "comes twice"), (cut, "its rows end early")]:
        table = pd.concat([lines.assign(shop="A"), faulty.assign(shop="B")])
        arguments = {"table": table, "time": "date", "series": ["shop", "item"], "step": "1D", "gaps": "zero"}
        rows = sigbandit.decide("Newsvendor-v0", arguments)
        assert rows.check.tolist() == [False, True]
        assert words in rows.note[1]


def test_a_dot_that_may_mark_thousands_is_noted(tmp_path):
    file = tmp_path / "sales.csv"
    shop().assign(demand=[f"{10 * sold:,.0f}".replace(",", ".") for sold in shop().demand]).to_csv(file, index=False)
    assert decided(file).check
    assert "may mark thousands" in decided(file).note
    assert decided(file, decimal=",").decision == decided(shop().eval("demand = 10 * demand")).decision
    assert "thousands" not in decided(file, decimal=".").note
    shop().assign(demand=["0", *(f"{sold / 7:.3f}" for sold in shop().demand[1:])]).to_csv(file, index=False)
    assert "thousands" not in decided(file).note


def test_a_weekday_that_first_sold_last_week_is_noted():
    table = shop(DAYS[(DAYS.day_of_week != 0) | (DAYS[-7] == DAYS)])
    row = decided(table, gaps="zero_when_open")
    assert row.check
    assert "may now open" in row.note
    with pytest.warns(DataWarning, match="may now open"):
        sigbandit.backtest("Newsvendor-v0", {"table": table, "time": "date", "gaps": "zero_when_open"}, steps=1)
    assert not decided(shop(DAYS[(DAYS.day_of_week != 0) | (DAYS[-14] == DAYS)]), gaps="zero_when_open").check


@pytest.mark.parametrize("empty", ["", '""'])
def test_an_empty_line_in_a_table_without_times_is_noted(tmp_path, empty):
    file = tmp_path / "sales.csv"
    cells = ["demand", *map(str, shop().demand)]
    file.write_text("\n".join([*cells[:120], empty, *cells[121:]]))
    assert decided(file, time=None).check
    assert "line 121: empty lines" in decided(file, time=None).note
    file.write_text("\n\n".join(cells))
    assert not decided(file, time=None).check


def test_dates_that_a_western_zone_moves_are_noted():
    table = shop(DAYS.tz_localize("UTC"))
    row = decided(table, timezone="America/Los_Angeles")
    assert row.check
    assert "midnight UTC" in row.note
    assert "midnight UTC" not in decided(table, timezone="Asia/Tokyo").note


def test_unknown_words_for_selling_out_get_the_accepted_ones():
    with pytest.raises(ValueError, match="true, false, yes, no, on, off"):
        decided(shop(out="nein"), sold_out="out")


def test_sale_lines_take_a_coming_row_whose_demand_is_empty():
    row = decided(with_rows(sale_lines().assign(fair=0), [DAYS[-1] + DAY], fair=0), step="1D", known="fair")
    assert (row.time, row.check) == (DAYS[-1] + DAY, False)
