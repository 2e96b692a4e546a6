"""A made-up shop's export, for the tests of `decide`."""

import numpy as np
import pandas as pd

import sigbandit

DAYS = pd.date_range("2024-01-01", periods=140)  # Monday to Sunday
DAY = pd.Timedelta(days=1)


def shop(times=DAYS, **columns):
    return pd.DataFrame({"date": times, "demand": np.random.default_rng(0).poisson(100, len(times)) * 1.0, **columns})


def with_rows(table, times, **columns):
    return pd.concat([table, pd.DataFrame({"date": times, **columns})], ignore_index=True)


def decided(table, **arguments):
    return sigbandit.decide("Newsvendor-v0", {"table": table, "time": "date"} | arguments).iloc[0]
