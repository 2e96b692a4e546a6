"""A step of 64 copies, beside Gymnasium's vector CartPole and beside our own sync form."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.speed.timing import Row, fastest, seconds, speedup
from sigbandit_envs import make_vec

COPIES, STEPS = 64, 1200  # enough steps for every task to start new episodes


def stepper(envs: Any, steps: int = STEPS) -> Callable[[], None]:
    actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=(steps, COPIES))
    envs.reset(seed=0)

    def run() -> None:
        for row in actions:
            envs.step(row)

    return run


def write_set(folder: Path, cases: int, points: int) -> dict[str, Any]:
    rng, name = np.random.default_rng(0), f"Set{cases}"
    for part in ("TRAIN", "TEST"):
        rows = np.c_[rng.integers(4, size=cases), rng.normal(size=(cases, points))]
        np.savetxt(folder / f"{name}_{part}.tsv", rows, fmt="%.5g", delimiter="\t")
    return {"name": name, "path": folder}


def write_record(folder: Path) -> np.ndarray:
    """Half an hour of two leads, with a beat every 0.8 seconds."""
    import wfdb

    stored, beats = np.random.default_rng(0).integers(-400, 400, (650_000, 2)), np.arange(400, 649_000, 288)
    scales = {"fmt": ["212"] * 2, "adc_gain": [200.0] * 2, "baseline": [0] * 2}
    wfdb.wrsamp("200", 360, ["mV"] * 2, ["MLII", "V1"], d_signal=stored, write_dir=str(folder), **scales)
    wfdb.wrann("200", "atr", beats, ["N"] * len(beats), write_dir=str(folder))
    return stored.astype(np.float32)


def gatherer(signal: np.ndarray) -> Callable[[], None]:
    """Copies windows of MIT-BIH's size, and does nothing else."""
    every = np.lib.stride_tricks.sliding_window_view(signal.ravel(), 936)
    firsts = 2 * (np.random.default_rng(0).integers(1300, size=COPIES) + np.arange(STEPS)[:, None] % 256) * 288

    def run() -> None:
        for row in firsts:
            every[row]

    return run


def compared(
    what: str, env_id: str, arguments: dict[str, Any], peers: dict[str, Any], steps: int = STEPS
) -> Iterator[Row]:
    ours, sync = (
        make_vec(env_id, COPIES, split="train", **arguments),
        gym.make_vec(env_id, COPIES, split="train", **arguments),
    )
    contenders = {"gym.make_vec": stepper(sync, steps), **peers}
    batched, *times = fastest(stepper(ours, steps), *contenders.values(), repeats=5)
    for peer, time in zip(contenders, times, strict=True):
        yield speedup(f"a step of {COPIES} copies of {what}", batched / steps, {peer: time / steps})


def training() -> Row:
    from examples.torch_ppo import train

    arguments = {"windows": np.random.default_rng(0).normal(size=(2000, 150, 1)), "split": "train"}
    arguments["labels"] = arguments["windows"][:, 0, 0] > 0
    makers = make_vec, gym.make_vec
    runs = [lambda make=make: train(make("PathBandit-v0", COPIES, **arguments), 100_000, 0) for make in makers]
    ours, sync = np.min([[seconds(run) for run in runs] for _ in range(3)], axis=0)
    return speedup("100,000 steps of `examples/torch_ppo.py` on windows of 150 × 1", ours, {"gym.make_vec": sync})


def measure() -> Iterator[Row]:
    cart_pole = {"CartPole": stepper(gym.make_vec("CartPole-v1", COPIES, "vector_entry_point"))}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for cases, points in ((200, 500), (50, 150)):
            what = f"an archive set of {cases} training cases × {points} points"
            yield from compared(what, "TimeSeriesArchive-v0", write_set(folder, cases, points), cart_pole)
        demand = {"values": np.random.default_rng(0).poisson(30, 2000)}
        yield from compared("`Newsvendor-v0`", "Newsvendor-v0", demand, cart_pole)
        alone = {"gathering the windows": gatherer(write_record(folder))}
        yield from compared("`MITBIH-v0`", "MITBIH-v0", {"path": folder}, alone)
    yield from compared("`OUExtremes-v0`", "OUExtremes-v0", {}, {}, steps=101)
    yield training()
