"""Newsvendor-v0 and BestChannel-v0: their windows, rewards and rules, and where their series come from."""

import hashlib
import json
import shlex
import zipfile
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import sigbandit
from helpers import episode
from sigbandit_envs import DataError, DataWarning
from sigbandit_envs.series import public_series, tsf
from sigbandit_envs.series.env import Newsvendor

RNG = np.random.default_rng(0)
DEMAND, PANEL = RNG.poisson(50, 120).astype(float), RNG.standard_normal((60, 4))
DAYS = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=120), "demand": DEMAND, "heat": RNG.random(120)})
TSF = (
    "# café\r\n@attribute series_name string\r\n@attribute start_timestamp date\r\n@frequency daily\r\n@data\r\n"
    "A:2020-01-01 00-00-00:1,2,3,4,5\r\nB:2020-01-02 00-00-00:9,?,7,6,5\r\n"
).encode("cp1252")


def played(env_id, **arguments):
    return episode(gym.make(env_id, **{"split": "all", **arguments}))


def cost(demand, level):
    return 0.7 * max(demand - level, 0) + 0.3 * max(level - demand, 0)


def rows_and_weights(window, season):
    return {
        "rule-last": (window[-1:], [1]),
        "rule-season": (window[-season:][:1], [1]),
        "rule-seasons": (window[::-1][season - 1 :: season], [1] * (len(window) // season)),
        "rule-mean": (window, [1] * len(window)),
        "rule-recent": (window[::-1], 0.85 ** np.arange(len(window))),
    }


def test_the_newsvendor_and_its_rules_are_the_plain_computation():
    env = gym.make("Newsvendor-v0", table=DAYS, time="day", context="heat", season=5, split="all")
    seen, levels = episode(env), np.unique(np.linspace(0, 1.5 * DEMAND[:60].max(), 41).round())
    np.testing.assert_array_equal(env.unwrapped.action_features[:, 0], levels)
    rows = DAYS[["demand", "heat"]].to_numpy(np.float32)
    np.testing.assert_array_equal(seen.windows, [rows[t - 28 : t] for t in range(60, 120)])
    np.testing.assert_allclose(seen.expected, [[-cost(demand, q) for q in levels] for demand in DEMAND[60:]])
    np.testing.assert_array_equal(env.unwrapped.latest_window(), rows[-28:])
    for window in seen.windows[::7]:
        for name, (values, weights) in rows_and_weights(window[:, 0].astype(float), 5).items():
            costs = [np.dot(weights, [cost(value, q) for value in values]) for q in levels]
            assert costs[env.unwrapped.rules[name](window)] == pytest.approx(min(costs))


@pytest.mark.parametrize(("goal", "sign"), [("high", 1), ("low", -1)])
def test_the_best_channel_and_its_rules_are_the_plain_computation(goal, sign):
    env = gym.make("BestChannel-v0", values=PANEL, goal=goal, split="all")
    seen = episode(env)
    np.testing.assert_allclose(seen.windows, [PANEL[t - 28 : t] for t in range(28, 60)], rtol=1e-6)
    np.testing.assert_array_equal(seen.expected, sign * PANEL[28:])
    for window in seen.windows:
        for name, (values, weights) in rows_and_weights(window, 7).items():
            assert env.unwrapped.rules[name](window) == (sign * np.dot(weights, values)).argmax()


@pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning")
def test_nothing_that_a_round_shows_depends_on_later_values():
    gaps = np.where(np.arange(120) % 11 == 3, np.nan, DEMAND)
    before, after = (played("Newsvendor-v0", values=np.r_[gaps[:90], gaps[90:] * scale]) for scale in (1, 9))
    known = (~np.isnan(gaps[60:90])).sum()
    np.testing.assert_array_equal(before.windows[: known + 1], after.windows[: known + 1])
    np.testing.assert_array_equal(before.expected[:known], after.expected[:known])


def test_a_missing_day_takes_the_week_befores_value_and_is_no_round():
    with pytest.warns(DataWarning, match="1 missing values, the first at step 70.*1 rounds lack"):
        seen = played("Newsvendor-v0", table=DAYS.drop(70), time="day")
    assert len(seen.rewards) == 59
    assert seen.windows[10, -2:, 0].tolist() == [DEMAND[69], DEMAND[63]]
    assert [info["imputed"] for info in seen.infos[9:11]] == [False, True]


def test_negative_demand_and_demand_above_the_levels_are_named():
    with pytest.warns(DataWarning, match="1 negative values of demand, as low as -4, are taken as 0"):
        assert played("Newsvendor-v0", values=np.r_[DEMAND[:60], -4]).expected[0, 0] == 0
    with pytest.warns(DataWarning, match="exceeds the highest level, 20, in 100%"):
        played("Newsvendor-v0", values=DEMAND, levels=[10, 20])


@pytest.mark.parametrize("form", ["typed", "offsets", "local"])
@pytest.mark.parametrize(("start", "note"), [("2024-03-27", "1 missing values"), ("2024-10-23", "comes twice")])
def test_days_start_at_local_midnight_through_a_clock_change(form, start, note):
    times = pd.date_range(f"{start} 17:00", periods=24 * 8, freq="h", tz="Europe/Oslo")
    written = {"typed": times, "offsets": times.astype(str), "local": times.tz_localize(None).astype(str)}[form]
    table = pd.DataFrame({"time": written, "price": 100.0 * times.day + times.hour})
    with pytest.warns(DataWarning, match=note):
        env = gym.make("BestChannel-v0", table=table, time="time", context="price", period=24, window=2, split="all")
    assert env.unwrapped.action_names[:2] == ("00:00", "01:00")
    assert (episode(env).expected % 100 == np.arange(24)).all()
    assert env.unwrapped.horizon == 5


def test_months_are_steps_and_one_of_many_series_is_chosen_or_all_are_channels():
    months = pd.date_range("2000-01-31", periods=40, freq="ME")
    long = pd.concat(
        pd.DataFrame({"m": months, "shop": name, "demand": PANEL[:40, i] + 9}) for i, name in enumerate("ab")
    )
    arguments = {"table": long, "time": "m", "series": "shop"}
    np.testing.assert_allclose(played("BestChannel-v0", **arguments, context="demand").expected, PANEL[28:40, :2] + 9)
    assert played("Newsvendor-v0", **arguments, item="b", warm_up=0).windows[0, 0, 0] == np.float32(PANEL[0, 1] + 9)
    with pytest.raises(DataError, match="2 series: a, b.*pass item='a'"):
        gym.make("Newsvendor-v0", **arguments)


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        ("Newsvendor-v0", {}, "needs one of values="),
        ("Newsvendor-v0", {"values": DEMAND[:60]}, "too short: it has 60 steps, and the first round needs 61"),
        ("Newsvendor-v0", {"values": np.zeros(99)}, "pass levels="),
        ("Newsvendor-v0", {"values": np.r_[DEMAND, np.inf]}, "infinite"),
        ("Newsvendor-v0", {"values": np.full(99, np.nan)}, "has no value"),
        ("Newsvendor-v0", {"values": ["a"]}, "array of numbers"),
        ("Newsvendor-v0", {"table": DAYS, "demand": "sold"}, "no column 'sold'"),
        ("Newsvendor-v0", {"table": DAYS.assign(t=RNG.random(120).cumsum()), "time": "t"}, "not evenly|few have a row"),
        ("Newsvendor-v0", {"name": "us_birth"}, "no public series 'us_birth'"),
        ("Newsvendor-v0", {"name": "NP", "download": False}, "zenodo.org/records/4624805"),
        ("BestChannel-v0", {"values": DEMAND}, "nothing to choose"),
        ("BestChannel-v0", {"values": PANEL, "period": 24}, "folds one series"),
        ("BestChannel-v0", {"values": PANEL, "goal": "max"}, "goal must be"),
        ("BestChannel-v0", {"table": DAYS}, "context= must name"),
    ],
)
def test_bad_input_is_named(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **arguments)


@pytest.mark.parametrize("name", ["development/nn5_daily_dataset_with_missing_values", "reporting/m4_hourly_dataset"])
def test_the_tsf_reader_agrees_with_aeons(real_data, name):
    from aeon.datasets import load_from_tsf_file

    file = real_data / f"series/{name}.tsf"
    theirs, ours = load_from_tsf_file(str(file))[0], tsf.read_tsf(file)
    assert [series.name for series in ours] == theirs["series_name"].tolist()
    for series, (_, row) in zip(ours, theirs.iterrows(), strict=True):
        np.testing.assert_array_equal(series.values(), np.array(list(row["series_value"]), dtype=float))
        assert series.times()[0] == row["start_timestamp"]


@pytest.mark.filterwarnings("ignore::sigbandit_envs.DataWarning")
def test_public_sets_come_from_zenodo_once_and_their_series_line_up_in_time(server, monkeypatch, cli):
    with zipfile.ZipFile(server.folder / "hospital_dataset.zip", "w") as archive:
        archive.writestr("hospital_dataset.tsf", TSF)
    hours = pd.date_range("2020", periods=96, freq="h")
    pd.DataFrame({" Prices": range(96), "a": 1, "b": 2}, hours).to_csv(server.folder / "BE.csv")
    for file in list(server.folder.iterdir()):
        entry = {"key": file.name, "size": file.stat().st_size, "links": {"self": f"{server.url}/{file.name}"}}
        entry["checksum"] = "md5:" + hashlib.md5(file.read_bytes()).hexdigest()
        (server.folder / str(public_series.public_records()[file.stem])).write_text(json.dumps({"files": [entry]}))
    monkeypatch.setattr("sigbandit_envs.files.zenodo.RECORDS_URL", server.url)
    for _ in range(2):
        assert played("BestChannel-v0", name="hospital_dataset", window=2).expected.tolist() == [[4, 7], [5, 6]]
        assert played("BestChannel-v0", name="BE", period=24, window=3).expected.tolist() == [list(range(72, 96))]
    assert len(server.requests) == 4
    assert played("Newsvendor-v0", name="hospital_dataset", item=1, window=2, warm_up=0).windows[0, 0] == 9
    assert "BE.csv" in cli("data", "get", "series", "BE", "--path", "here", "--mirror", server.url).stdout


@pytest.mark.parametrize(("name", "folder"), [("decisions", "reporting"), ("decisions-development", "development")])
def test_each_suite_plays_only_its_own_files(real_data, name, folder):
    tasks, _ = sigbandit.load_suite(name).playable({"path": real_data / "series" / folder, "download": False})
    assert len(tasks) == 12


@pytest.mark.filterwarnings("ignore:a default agent is left out")
def test_the_rules_are_default_agents_and_their_rows_say_that_they_know_the_costs():
    results = sigbandit.compare(["Newsvendor-v0"], None, {"values": DEMAND[:70]}, 1, jobs=1)
    rows, env = results.summary().set_index("agent"), gym.make("Newsvendor-v0", values=DEMAND[:70])
    assert list(rows.index[rows["knows_costs"]]) == list(env.unwrapped.rules)
    assert {"forecastucb", "pathucb"} < set(rows.index)
    assert "rule-mean (knows the costs)" in results._repr_html_()
    actions = list(map(env.unwrapped.rules["rule-season"], episode(env).windows))
    assert results.rounds.query("agent == 'rule-season'")["action"].tolist() == actions
    with pytest.raises(ValueError, match="no such rule: it has only rule-last"):
        sigbandit.compare("NYCNewsvendorSim-v0", "rule-mean")


def test_the_last_weeks_rule_staffs_for_the_week_in_the_window():
    env = gym.make("NYCNewsvendorSim-v0").unwrapped
    assert env.levels[env.rules["rule-last"](np.full((7, 1), 300.0))] == 700


def test_inspect_suggests_decisions_that_run(real_data, cli):
    folder = real_data / "series/development"
    said = cli("data", "inspect", folder / "yaz_target.csv").stdout
    assert ("label=" in said, "run Newsvendor-v0" in said, "run BestChannel-v0" in said) == (False, True, True)
    Path("np.csv").write_text(pd.read_csv(folder / "NP.csv.gz", nrows=24 * 40).to_csv(index=False))
    (command,) = (line for line in cli("data", "inspect", "np.csv").stdout.splitlines() if "period=24" in line)
    assert "goal=low" in command
    assert "rule-last" in cli(*shlex.split(command)[1:], "--agent", "rule-last").stdout


def test_a_subclass_with_another_price_has_its_own_payoff_and_shares_the_repaired_series():
    class Priced(Newsvendor):
        def __init__(self, price, **common):
            self.price = price
            super().__init__(**common)

        def _task_on(self, source, notes):
            task = super()._task_on(source, notes)
            return replace(task, payoff=replace(task.payoff, underage=self.price))

    cheap, dear = (Priced(price, values=np.arange(70.0), levels=[0]) for price in (1, 5))
    assert [episode(env).rewards[0] for env in (cheap, dear)] == [-60, -300]
    assert np.shares_memory(cheap._task.values, dear._task.values)
