"""ForecastUCB's time per round, early and late in a long run; and the time of `sigbandit decide` on real sales."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
import numpy as np

from benchmarks import series
from benchmarks.leaderboard import tasks
from benchmarks.leaderboard.sales import BAKERY_KNOWN
from benchmarks.speed.commands import command
from benchmarks.speed.scaling import round_times
from benchmarks.speed.timing import Row, growth, measured
from sigbandit_agents import ForecastUCB


def measure() -> Iterator[Row]:
    demand = np.random.default_rng(0).poisson(np.resize([400, 420, 410, 450, 600, 800, 500], 50_560))
    times = round_times(gym.make("Newsvendor-v0", values=demand, levels=range(200, 1250, 10)), ForecastUCB)
    early, late = times[4500:5500].mean(), times[-1000:].mean()
    yield measured("ForecastUCB, mean round with 105 actions", times[1000:].mean())
    yield growth("ForecastUCB, mean round near 50,000 against near 5,000", late, early)
    if os.environ.get("SIGBANDIT_REAL_DATA"):
        yield deciding()


def deciding() -> Row:
    """The whole command, with its imports and its reading."""
    with tempfile.TemporaryDirectory() as folder:
        series.bakery(tasks.data_folder()).to_csv(file := Path(folder, "bakery.csv"), index=False)
        settings = [f"table={file}", "time=date", "series=store,product", f"known={','.join(BAKERY_KNOWN)}"]
        elapsed = min(command(" --env-arg ".join(["decide Newsvendor-v0", *settings]))[0] for _ in range(3))
    return measured("`sigbandit decide` on the real bakery's 105 series of 1,215 days, with 5 known columns", elapsed)
