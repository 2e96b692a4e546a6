"""Parsing and reopening simulated files of the official sizes."""

from collections.abc import Iterator
from datetime import datetime
from functools import cache

import gymnasium as gym
import numpy as np
import pandas as pd

from benchmarks.speed.timing import Row, fastest, growth, in_new_process, measured, megabytes
from sigbandit_envs.files.cache import data_home
from sigbandit_envs.intel import simulator as intel
from sigbandit_envs.sleep import simulator as sleep

INTEL_LINES = 2_313_682
NIGHT_EPOCHS = 2650


@cache
def full_night() -> dict[str, object]:
    psg, hypnogram = str(data_home() / "night-PSG.edf"), str(data_home() / "night-Hypnogram.edf")
    stages, start = sleep.simulate_stages(NIGHT_EPOCHS), datetime(1989, 4, 24, 16, 13)
    sleep.write_psg(psg, sleep.SimulatedSignal(stages, rate=100)[:], start)
    sleep.write_hypnogram(hypnogram, stages, start)
    return {"psg": psg, "hypnogram": hypnogram}


def opening(env_id: str, arguments: dict[str, object]) -> tuple[float, float]:
    """Seconds for `gym.make` and `reset` in a new process, with the imports that they cause, and its memory."""
    (elapsed,), peak = in_new_process(
        "import time, gymnasium, sigbandit_envs\nstarted = time.perf_counter()\n"
        f"gymnasium.make({env_id!r}, **{arguments!r}).reset()\nprint(time.perf_counter() - started)"
    )
    return elapsed, peak


def long_table() -> Row:
    rng, path = np.random.default_rng(0), str(data_home() / "table.csv")
    frame = pd.DataFrame(rng.standard_normal((10**6, 3)).round(3), columns=["x", "y", "z"])
    frame.assign(t=pd.date_range("2020", periods=10**6, freq="min"), state=rng.choice(["up", "down"], 10**6)).to_csv(
        path
    )
    arguments = {"table": path, "time": "t", "context": ["x", "y", "z"], "label": "state", "window": 10}
    ours, theirs = fastest(
        lambda: gym.make("PathBandit-v0", **arguments), lambda: pd.read_csv(path, parse_dates=["t"]), repeats=3
    )
    return growth("opening a simulated table of a million rows, against `pandas.read_csv` with dates", ours, theirs)


def copies_of_a_table() -> Iterator[Row]:
    path, rng = str(data_home() / "copied.csv"), np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((60_000, 8)).round(3)).add_prefix("x")
    frame.assign(state=rng.choice(["up", "down"], len(frame))).to_csv(path, index=False)
    arguments = {"table": path, "context": list(frame), "label": "state", "window": 30, "split": "train"}
    ((one,), small), ((many,), large) = (
        in_new_process(
            "import time, gymnasium, sigbandit_envs.path_bandit.env\nstarted = time.perf_counter()\n"
            f"gymnasium.make_vec('PathBandit-v0', {copies}, **{arguments!r}).reset(seed=0)\n"
            "print(time.perf_counter() - started)"
        )
        for copies in (1, 64)
    )
    what = "64 copies of a simulated table of 60,000 rows, against one"
    yield growth(f"{what}: time", many, one)
    yield growth(f"{what}: peak memory", large, small, megabytes)


def measure() -> Iterator[Row]:
    yield from copies_of_a_table()
    yield long_table()
    path, data = (
        data_home() / "simulated.txt.gz",
        intel.simulate_temperatures("2004-02-28 01:00", 900),
    )  # at 5 readings a bin, the official size
    readings = round(INTEL_LINES / np.isfinite(data.celsius).sum())
    intel.write_intel_file(path, data, readings_per_bin=readings)
    lab = f"simulated Intel file, {readings * np.isfinite(data.celsius).sum() / 1e6:.1f} million lines"
    elapsed, peak = opening("IntelLabMean-v0", {"path": str(path)})
    yield measured(f"{lab}: parse", elapsed)
    yield measured(f"{lab}: peak memory", peak, megabytes)
    yield measured(
        f"{lab}: from the cache",
        min(opening("IntelLabMean-v0", {"path": str(path)})[0] for _ in range(3)),
    )
    night = f"simulated night, {NIGHT_EPOCHS:,} epochs"
    for entry in (data_home() / "parsed").glob("sleep-*"):
        entry.unlink()
    yield measured(f"{night}: parse", opening("SleepEDF-v0", full_night())[0])
    yield measured(f"{night}: from the cache", min(opening("SleepEDF-v0", full_night())[0] for _ in range(3)))
