"""ForecastUCB's time per round, early and late in a long run."""

from collections.abc import Iterator

import gymnasium as gym
import numpy as np

from benchmarks.speed.scaling import round_times
from benchmarks.speed.timing import Row, growth, measured
from sigbandit_agents import ForecastUCB


def measure() -> Iterator[Row]:
    demand = np.random.default_rng(0).poisson(np.resize([400, 420, 410, 450, 600, 800, 500], 50_560))
    times = round_times(gym.make("Newsvendor-v0", values=demand, levels=range(200, 1250, 10)), ForecastUCB)
    early, late = times[4500:5500].mean(), times[-1000:].mean()
    yield measured("ForecastUCB, mean round with 105 actions", times[1000:].mean())
    yield growth("ForecastUCB, mean round near 50,000 against near 5,000", late, early)
