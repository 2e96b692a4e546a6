"""A user's rounds, and how arrays become them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.checks import BOUND
from sigbandit_envs.path_bandit.overlap import rows_without_starts
from sigbandit_envs.splits import Rows
from sigbandit_envs.tables.notes import Notes

MANY_CHANNELS = 10


@dataclass(frozen=True)
class OwnRounds:
    """Round i sees `points` rows of `values` from `firsts[i]` on. `outcomes` has its row of rewards, or its class."""

    values: np.ndarray
    points: int
    firsts: np.ndarray
    outcomes: np.ndarray
    rows: Rows | None  # of the series that the windows were cut from; arrays do not tell
    description: str
    notes: Notes
    action_names: list[str] | None = None
    channel_names: list[str] | None = None
    checksums: dict[str, str] = field(default_factory=dict)
    reward_delay: int = 0

    def __post_init__(self) -> None:
        if np.nanmax(np.abs(self.values[self.firsts.min() :])) > BOUND:
            raise ValueError(f"a window has a value beyond ±{BOUND:g}, the bound of observations; rescale it")

    @cached_property
    def guessed_rows(self) -> tuple[Rows, Notes]:
        """For arrays without `starts`. Copies of an environment share this search."""
        notes = Notes()
        return rows_without_starts(self.values.reshape(len(self.firsts), self.points, -1), notes), notes

    @property
    def n_actions(self) -> int:
        return len(self.action_names) if self.action_names else self.outcomes.shape[1]


def from_arrays(windows: Any, rewards: Any, labels: Any, *, has_channel_names: bool) -> OwnRounds:
    """Concatenate the windows into one series, so that arrays are played as tables are."""
    if (rewards is None) == (labels is None):
        raise ValueError("PathBandit-v0 needs either windows= and rewards= arrays, or windows= and labels=")
    stack, notes = np.array(checks.finite_array("windows", windows, ("T", "points", "channels"))), Notes()
    count, points, channels = stack.shape
    if channels > points and channels >= MANY_CHANNELS and not has_channel_names:
        notes.record_warning(
            f"windows of {points} points × {channels} channels look like MNE's or aeon's (cases, channels, points); "
            "if so, pass windows.transpose(0, 2, 1), and if not, channel_names= ends this warning"
        )
    if labels is None:
        names, outcomes = None, checks.finite_array("rewards", rewards, ("T", "K")).astype(float)
    else:
        names, outcomes = _classes(labels)
    if len(outcomes) != count:
        raise ValueError(f"{count} windows but {len(outcomes)} {'rows of rewards' if labels is None else 'labels'}")
    firsts = np.arange(count) * points
    return OwnRounds(stack.reshape(-1, channels), points, firsts, outcomes, None, "the user's arrays", notes, names)


def checked_starts(starts: Any, count: int) -> np.ndarray:
    """The row at which each of `count` windows starts."""
    rows = checks.finite_array("starts", starts, ("T",))
    if len(rows) != count or (rows % 1).any():
        raise ValueError(f"starts must be {count} whole numbers: for each window, the row at which it starts")
    return rows.astype(np.int64)


def _classes(labels: Any) -> tuple[list[str], np.ndarray]:
    import pandas as pd

    from sigbandit_envs.tables.classes import MAX_CLASSES

    array = np.asarray(labels, dtype=None if hasattr(labels, "dtype") else object)
    if array.ndim != 1:
        raise ValueError(f"labels must have shape (T,), not {array.shape}; a column per action goes in rewards=")
    if (missing := pd.isna(array)).any():
        raise ValueError(f"labels has no value at {missing.argmax()}; leave that window out")
    try:
        classes, places = np.unique(array, return_inverse=True)
    except TypeError:
        raise ValueError("labels must be all numbers or all text") from None
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"labels has {len(classes):,} classes, past the limit of {MAX_CLASSES:,}")
    return [f"{name:.15g}" if isinstance(name, float) else str(name) for name in classes.tolist()], places
