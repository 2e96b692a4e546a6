"""Estimates from a long log."""

import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.speed.timing import Row, growth, measured, seconds
from sigbandit import offline

AGENTS = ["dissigucb", "dislinucb", "dislinucb:intercept=True", "lints", "sigts"]


def evaluating(rounds: int) -> float:
    rng = np.random.default_rng(0)
    windows, actions = rng.standard_normal((rounds, 30, 2)).cumsum(axis=1), rng.integers(3, size=rounds)
    log = offline.Log(windows, actions, (actions - 1) * windows[:, -1, 0] + rng.standard_normal(rounds), 1 / 3)
    with warnings.catch_warnings(action="ignore", category=offline.EstimateWarning):
        return seconds(lambda: offline.evaluate(log, AGENTS))


def measure() -> Iterator[Row]:
    _, short, long = map(evaluating, (100, 10_000, 100_000))
    yield measured("`offline.evaluate`, five linear agents on 100,000 simulated rounds of 30 × 2", long)
    yield growth("the same, against 10,000 rounds", long, short)
