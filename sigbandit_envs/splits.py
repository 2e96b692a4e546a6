"""Divides rounds in time order into a training part and a test part that share no row of the data."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

ONE_PASS, TRAIN_AND_TEST = ("eval", "tune", "all"), ("train", "test")
SPLITS = (*ONE_PASS, *TRAIN_AND_TEST)
SAMPLED_WINDOWS = 8  # enough to tell whether consecutive windows overlap


class Rows(NamedTuple):
    """For each round, the first and the last row of the data that its window or its reward uses."""

    first: np.ndarray
    last: np.ndarray


def training_count(total: int, share: float) -> int:
    """How many of `total` rounds or subjects are for training.

    >>> training_count(10, 0.7), training_count(4, 0.7)
    (7, 2)
    """
    return int(share * total + 1e-9)


def divide_in_time(rows: Rows, share: float) -> dict[str, np.ndarray]:
    """The rounds of "train", which are the first `share`, and of "test": the later ones that use none of their rows."""
    count, size = training_count(len(rows.first), share), rows.last.max(initial=0) + 2
    begun, ended = (np.bincount(edges[:count], minlength=size) for edges in (rows.first, rows.last + 1))
    used_before = np.r_[0, np.cumsum((begun - ended).cumsum() > 0)]  # rows of training before each row
    is_apart = used_before[rows.last[count:] + 1] == used_before[rows.first[count:]]
    return {"train": np.arange(count), "test": count + np.flatnonzero(is_apart)}


def rows_of_windows(sample: Sequence[np.ndarray], rounds: int, reward_delay: int = 0) -> Rows:
    """The rows of rounds of which only the windows are known. `sample` has the first few.

    If each repeats the end of the one before, they slide along one series, and a reward is taken to use the rows up to
    the end of the window with which it is paid. Otherwise every round is a case of its own.
    """
    points = len(sample[0])
    for stride in range(1, points if len(sample) > 1 else 0):
        if all(np.array_equal(window[stride:], following[:-stride]) for window, following in pairwise(sample)):
            first = stride * np.arange(rounds)
            return Rows(first, first + points - 1 + stride * (1 + reward_delay))
    return Rows(np.arange(rounds), np.arange(rounds))
