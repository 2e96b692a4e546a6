"""A backtest where sold-out steps hide the demand, or where the export has an accident."""

import numpy as np
import pandas as pd
import pytest

import sigbandit
from sigbandit_envs import DataWarning

DAYS = pd.date_range("2024-01-01", periods=100)
MEAN = np.resize([20, 22, 21, 25, 40, 55, 30], len(DAYS))
DEMAND = np.random.default_rng(0).poisson(MEAN)
ARGUMENTS = {"time": "date", "demand": "sold", "sold_out": "out"}


def sales(stock):
    return pd.DataFrame({"date": DAYS, "sold": np.minimum(DEMAND, stock), "out": stock <= DEMAND})


def costs(rows, demand):
    shortfall = demand - rows["decision"]
    return np.maximum(0.7 * shortfall, -0.3 * shortfall)


def extra_costs(rows, demand):
    own = costs(rows, demand)
    return own - own.where(rows["agent"] == "forecastucb").groupby(rows["time"]).transform("max")


@pytest.mark.parametrize("stock", [35, 0.9 * MEAN // 1, 1.2 * MEAN // 1])
def test_the_bounds_hold_for_the_true_demand_and_some_demand_reaches_each(stock):
    rows = sigbandit.backtest("Newsvendor-v0", ARGUMENTS | {"table": sales(stock)}, steps=30)
    demand = rows["time"].map(dict(zip(DAYS, DEMAND, strict=True)))
    assert rows["sold_out"].any()
    assert extra_costs(rows, demand).between(rows["least_extra"] - 1e-9, rows["most_extra"] + 1e-9).all()
    possible = [rows["outcome"] + lost * rows["sold_out"] for lost in range(80)]
    extras = np.array([extra_costs(rows, each) for each in possible])
    np.testing.assert_allclose(rows[["least_extra", "most_extra"]].T, [extras.min(0), extras.max(0)], atol=1e-9)
    np.testing.assert_allclose(rows["cost"], np.min([costs(rows, each) for each in possible], axis=0))


@pytest.mark.parametrize(("stock", "verdict"), [(35, "cannot tell"), (58, "forecastucb")])
def test_the_command_names_the_cheaper_one_only_if_the_bounds_agree(cli, stock, verdict):
    sales(stock).to_csv("sales.csv", index=False)
    options = [f"--env-arg={name}={value}" for name, value in (ARGUMENTS | {"table": "sales.csv"}).items()]
    said = cli("decide", "Newsvendor-v0", *options, "--backtest", "--steps", 40).stdout
    assert next(line for line in said.splitlines() if line.startswith("rule-mean")).endswith(verdict)
    assert f"{(DEMAND[-40:] >= stock).sum()} of 40 steps sold out" in said
    assert "total cost" not in said


def test_a_backtest_warns_of_what_it_leaves_out():
    table = pd.DataFrame({"date": DAYS, "item": "loaf", "demand": np.where(DAYS[-2] == DAYS, 4006381333931, DEMAND)})
    with pytest.warns(DataWarning, match="loaf: row .* far from its other values"):
        rows = sigbandit.backtest("Newsvendor-v0", {"table": table, "time": "date", "series": "item"}, steps=3)
    assert DAYS[-2] not in set(rows["time"])
    assert list(rows) == ["item", "time", "agent", "decision", "outcome", "cost"]


@pytest.mark.parametrize(("given", "rows"), [({}, 28), ({"window": 21}, 21)])
def test_the_rules_see_as_many_steps_as_in_a_run_where_there_are_so_many(given, rows):
    found = sigbandit.backtest("Newsvendor-v0", {"values": DEMAND} | given).query("agent == 'rule-mean'")
    steps = range(len(DEMAND) - len(found), len(DEMAND))
    expected = [np.quantile(DEMAND[:step][-rows:], 0.7, method="inverted_cdf") for step in steps]
    assert found["decision"].tolist() == expected


def test_a_series_own_warning_is_passed_on_and_the_tables_is_given_once():
    table = pd.DataFrame({"date": DAYS, "sold": np.where(np.arange(len(DAYS)) == 90, -3, DEMAND)})
    shuffled = table.sample(frac=1, random_state=0)
    with pytest.warns(DataWarning) as caught:
        sigbandit.backtest("Newsvendor-v0", {"table": shuffled, "time": "date", "demand": "sold"}, steps=20)
    said = " ".join(str(warning.message) for warning in caught)
    assert (said.count("negative"), said.count("sorted")) == (1, 1)
