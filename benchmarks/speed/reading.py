"""Parsing and reopening simulated files of the official sizes."""

from collections.abc import Iterator
from datetime import datetime
from functools import cache

import numpy as np

from benchmarks.speed.timing import Row, in_new_process, megabytes, under
from sigbandit_envs.data.cache import data_home
from sigbandit_envs.simulate import intel, sleep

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


def measure() -> Iterator[Row]:
    path, data = (
        data_home() / "simulated.txt.gz",
        intel.simulate_temperatures("2004-02-28 01:00", 900),
    )  # at 5 readings a bin, the official size
    readings = round(INTEL_LINES / np.isfinite(data.celsius).sum())
    intel.write_intel_file(path, data, readings_per_bin=readings)
    lab = f"simulated Intel file, {readings * np.isfinite(data.celsius).sum() / 1e6:.1f} million lines"
    elapsed, peak = opening("IntelLabMean-v0", {"path": str(path)})
    yield under(f"{lab}: parse", elapsed, 5)
    yield under(f"{lab}: peak memory", peak, 1000, megabytes)
    yield under(
        f"{lab}: from the cache",
        min(opening("IntelLabMean-v0", {"path": str(path)})[0] for _ in range(3)),
        0.2,
    )
    night = f"simulated night, {NIGHT_EPOCHS:,} epochs"
    for entry in (data_home() / "parsed").glob("sleep-*"):
        entry.unlink()
    yield under(f"{night}: parse", opening("SleepEDF-v0", full_night())[0], 2)
    yield under(f"{night}: from the cache", min(opening("SleepEDF-v0", full_night())[0] for _ in range(3)), 0.2)
