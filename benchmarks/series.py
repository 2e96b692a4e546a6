"""Decisions on the real series, by kind: those that chose ForecastUCB, and those that it is reported on."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sigbandit import load_suite

ROUNDS = 600
NN5 = "nn5_daily_dataset_with_missing_values"
ENDS = {"high": "highest", "low": "lowest"}

Tasks = dict[str, tuple[str, dict[str, Any]]]


def order(**arguments: Any) -> tuple[str, dict[str, Any]]:
    return "Newsvendor-v0", arguments | {"eval_rounds": ROUNDS}


def both_goals(label: str, **arguments: Any) -> Tasks:
    return {
        f"{label}, {end}": ("BestChannel-v0", arguments | {"goal": goal, "eval_rounds": ROUNDS})
        for goal, end in ENDS.items()
    }


def development(data: Path) -> dict[str, Tasks]:
    folder = data / "series/development"
    public, timed = {"path": folder}, {"time": "timestamp", "demand": "value"}
    bikes = {"table": folder / "bike_hour.csv", "time": ["dteday", "hr"]}
    yaz, roads = pd.read_csv(folder / "yaz_target.csv"), pd.read_csv(folder / "los_speed.csv.gz").to_numpy()
    wind = pd.read_csv(folder / "irish_wind.csv").iloc[:, 3:].to_numpy()
    orders = {
        **{f"NN5 T{i}": order(name=NN5, item=f"T{i}", **public) for i in (1, 2, 30, 60, 90)},
        **{f"YAZ {dish}": order(values=yaz[dish].to_numpy()) for dish in ("steak", "fish", "calamari", "chicken")},
        "births": order(name="us_births_dataset", **public),
        "river": order(name="saugeenday_dataset", **public),
        "NP load": order(name="NP", item=1, season=24, **public),
        "bikes": order(demand="cnt", season=24, **bikes),
        "casual bikes": order(demand="casual", season=24, **bikes),
        "taxis": order(table=folder / "nyc_taxi.csv", season=48, **timed),
        "CPU": order(table=folder / "cpu_utilization_asg_misconfiguration.csv", season=12, **timed),
        "wind": order(values=wind[:, 0]),
    }
    channels = {
        **both_goals("wind", values=wind),
        **both_goals("roads 1-20", values=roads[:, :20]),
        **both_goals("roads 21-40", values=roads[:, 20:40]),
        **both_goals("NN5 T1-T10", name=NN5, item=list(range(10)), **public),
        **both_goals("NN5 T41-T50", name=NN5, item=list(range(40, 50)), **public),
        **both_goals("roads 101-110, later", values=roads[1000:, 100:110]),
        **both_goals("wind, six stations, later", values=wind[3000:, 3:9]),
        **both_goals("YAZ", values=yaz.to_numpy()),
    }
    hours = {
        **both_goals("NP price", name="NP", period=24, **public),
        **both_goals("PJM price", name="PJM", period=24, **public),
        **both_goals("PJM load", name="PJM", item=1, period=24, **public),
        **both_goals("taxis", table=folder / "nyc_taxi.csv", time="timestamp", context="value", period=48),
    }
    return {"orders": orders, "channels": channels, "hours": hours}


def bakery(data: Path) -> pd.DataFrame:
    """A row per day and `item`, which is a store's product."""
    folder = data / "series/reporting"
    table = pd.read_csv(folder / "bakery_data.csv.gz").assign(demand=pd.read_csv(folder / "bakery_target.csv"))
    return table.assign(item=table["store"].astype(str) + "/" + table["product"].astype(str))


def reporting(data: Path) -> dict[str, Tasks]:
    """The suite `decisions`, and files that cannot be downloaded by name."""
    folder = data / "series/reporting"
    kinds: dict[str, Tasks] = {"orders": {}, "channels": {}, "hours": {}}
    for task in load_suite("decisions").with_arguments({"path": folder}):
        kind = "orders" if task.id == "Newsvendor-v0" else "hours" if "period" in task.arguments else "channels"
        kinds[kind][task.name] = task.id, task.arguments
    loaves = {key: rows["demand"].to_numpy() for key, rows in bakery(data).groupby(["store", "product"], sort=False)}
    loaves = {key: demand for key, demand in loaves.items() if demand[:60].any()}  # the others open later
    tweets = {file.stem.rpartition("_")[2]: pd.read_csv(file)["value"] for file in sorted(folder.glob("Twitter_*"))}
    with zipfile.ZipFile(folder / "beijing_multisite.zip") as archive:
        stations = [pd.read_csv(archive.open(name)) for name in sorted(archive.namelist()) if name.endswith(".csv")]
    traffic = {"table": folder / "Metro_Interstate_Traffic_Volume.csv.gz", "time": "date_time", "duplicates": "first"}
    kinds["orders"] |= {
        **{f"bakery {store}/{item}": order(values=loaves[store, item]) for store, item in list(loaves)[::20]},
        **{f"tweets {name}": order(values=tweets[name].to_numpy()) for name in ("AAPL", "KO")},
        "requests": order(table=folder / "elb_request_count_8c0756.csv", time="timestamp", demand="value"),
        "I-94 traffic": order(demand="traffic_volume", season=24, **traffic),
    }
    kinds["channels"] |= {
        **both_goals("tweets", values=pd.DataFrame(tweets).to_numpy()[:5000]),
        **both_goals("Beijing PM2.5", values=np.column_stack([rows["PM2.5"] for rows in stations]), season=24),
        **both_goals("bakery, 10 stores", values=np.column_stack([v for k, v in loaves.items() if k[1] == 101][:10])),
    }
    return kinds
