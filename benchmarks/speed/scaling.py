"""How time and memory grow with the size of a run, and AdaSigUCB's time per round."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
import numpy as np

from benchmarks.speed.reading import full_night
from benchmarks.speed.timing import Row, growth, in_new_process, measured, megabytes
from sigbandit_agents import AdaSigUCB, Agent, KernelUCB
from sigbandit_envs import ENVIRONMENTS
from sigbandit_envs.files.cache import data_home
from sigbandit_envs.sleep.sleep_edf import NIGHTS

AGENTS = ["adasigucb", "dissigucb", "kernelucb:budget=200", "glmucb", "ucb1"]
# The arguments of `compare` at the usual size and at ten times that.
SIZES = {
    "horizon": [f"'OUExtremes-v0', {AGENTS}, dict(horizon={n}), 1" for n in (1000, 10_000)],
    "window length": [f"'OUExtremes-v0', {AGENTS}, dict(window_length={n}), 3" for n in (1, 10)],
    "trials": [f"'OUExtremes-v0', {AGENTS}, trials={n}" for n in (10, 100)],
    "nights": [f"'SleepEDF-v0', 'dissigucb', dict(path=FOLDER), nights=NIGHTS[:{n}]" for n in (4, 40)],
}


def run_of(arguments: str, folder: str) -> tuple[float, float]:
    """Seconds for a comparison, and the most MB that it allocates. The fixed cost of the imports is in neither."""
    (elapsed, peak), _ = in_new_process(
        f"import time, tracemalloc, sigbandit\nfrom sigbandit_envs.sleep.sleep_edf import NIGHTS\n"
        f"FOLDER = {folder!r}\n"
        f"sigbandit.compare('OUExtremes-v0', {AGENTS}, trials=1)\n"
        f"t = time.perf_counter()\nsigbandit.compare({arguments})\nprint(time.perf_counter() - t)\n"
        f"tracemalloc.start()\nsigbandit.compare({arguments})\n"
        "print(tracemalloc.get_traced_memory()[1] / 2**20)"
    )
    return elapsed, peak


def forty_nights() -> str:
    """Forty files that differ in their headers, so that each is parsed and cached on its own."""
    folder = data_home() / "nights"
    folder.mkdir()
    for subject, night in NIGHTS[:40]:
        for role, name in (("psg", "E0-PSG"), ("hypnogram", "EC-Hypnogram")):
            with Path(shutil.copy(str(full_night()[role]), folder / f"SC4{subject:02d}{night}{name}.edf")).open(
                "r+b"
            ) as file:
                file.seek(8)
                file.write(f"{subject}-{night} X X X".encode())
    return str(folder)


def round_times(env: gym.Env, cls: type[Agent] = AdaSigUCB, **settings: object) -> np.ndarray:
    agent = cls(
        env.observation_space,
        env.action_space,
        seed=0,
        action_features=env.unwrapped.action_features,
        **settings,
    )
    times = np.zeros(env.unwrapped.horizon)
    window, _ = env.reset(seed=0)
    for t in range(len(times)):
        started = time.perf_counter()
        action = agent.act(window)
        times[t] = time.perf_counter() - started
        following, reward, *_ = env.step(action)
        started = time.perf_counter()
        agent.update(window, action, reward)
        times[t] += time.perf_counter() - started
        window = following
    return times


def adasigucb() -> Iterator[Row]:
    times = {}
    for name, (entry_point, _) in ENVIRONMENTS.items():
        if "Sim" in name or entry_point.startswith(("diffusion", "path_tasks")):  # the others have their shapes
            times[name] = np.min([round_times(gym.make(name)) for _ in range(3)], axis=0)
    slowest = max(times, key=lambda name: times[name].mean())
    yield measured(f"AdaSigUCB, mean round on its slowest task (`{slowest}`)", times[slowest].mean())
    yield measured("AdaSigUCB, the slowest single round of any task", max(t.max() for t in times.values()))
    long = round_times(gym.make("OUExtremes-v0", horizon=50_500, noise_std=0.1))
    yield growth(
        "AdaSigUCB, mean round near 50,000 against near 1,000",
        long[-1000:].mean(),
        long[500:1500].mean(),
    )


def measure() -> Iterator[Row]:
    folder = forty_nights()
    for name, sizes in SIZES.items():
        (small, small_peak), (large, large_peak) = (run_of(arguments, folder) for arguments in sizes)
        yield growth(f"10 × the {name}: time", large, small)
        yield growth(f"10 × the {name}: memory allocated", large_peak, small_peak, megabytes)
    for budget in (None, 200):
        times = round_times(gym.make("OUExtremes-v0", horizon=10_000), KernelUCB, budget=budget)
        what = f"KernelUCB, `budget={budget}`, round near 10,000 against near 1,000"
        yield growth(what, np.median(times[-400:]), np.median(times[800:1200]))
    yield from adasigucb()
