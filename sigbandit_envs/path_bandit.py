"""A bandit on the user's own arrays or table."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigbandit_envs import checks
from sigbandit_envs.base import Round, WindowBandit
from sigbandit_envs.errors import DataError, DataWarning

BOUND = 1e30
ONE_ACTION = (
    "there is one column of rewards, so there is one action and every agent has regret 0. rewards= needs a "
    "column for every action. For a log of decisions, which has only the reward of the action taken, use "
    "`sigbandit evaluate` or sigbandit.offline.read_log"
)
LEAK = (
    "lead={lead} is above stride={stride}, so a reward shows the future of the next window. sigbandit's runner holds "
    "each reward back until its row's time. In a loop of your own, use DelayedReward(env, {delay})"
)


class PathBandit(WindowBandit):
    """Your own windows and rewards.

    From arrays: `windows` (T, points, channels) and `rewards` (T, K).

    From a `table` (a DataFrame, or a CSV, TSV, xlsx or Parquet file): rows are ordered by the column `time`.
    A window is `window` rows of the `context` columns, and one starts every `stride` rows. Its rewards are
    the `rewards` columns, or 1 for the class in the `label` column, `lead` rows after its last row.
    Repairs are listed in `notes` and raised as a `DataWarning`. A window that spans a step longer than
    `max_gap` is no round. `duplicates`, `dayfirst`, `decimal`, `encoding` and `sheet` settle ambiguities.

    The first `tune_rounds` rounds are the tune split and the rest the eval split.
    """

    def __init__(
        self,
        *,
        windows: ArrayLike | None = None,
        rewards: Any = None,
        table: Any = None,
        time: str | None = None,
        context: Sequence[str] | str | None = None,
        label: str | None = None,
        window: int | None = None,
        stride: int = 1,
        lead: int = 1,
        max_gap: float | str | None = None,
        duplicates: str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        tune_rounds: int = 0,
        channel_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        action_features: ArrayLike | None = None,
        **common: Any,
    ) -> None:
        if (windows is None) == (table is None) or (table is None and rewards is None):
            raise ValueError("PathBandit-v0 needs either windows= and rewards= arrays, or table= and its columns")
        self.notes: list[str] = []
        checksums = {}
        if windows is not None:
            stack = np.array(checks.finite_array("windows", windows, ("T", "points", "channels")))
            self._all_rewards = checks.finite_array("rewards", rewards, ("T", "K")).astype(float)
            if len(stack) != len(self._all_rewards):
                raise ValueError(f"{len(stack)} windows but {len(self._all_rewards)} rows of rewards")
            # Windows laid end to end are a series too, so one `_round` serves both kinds of input.
            _, self._points, n_channels = stack.shape
            self._series = stack.reshape(-1, n_channels)
            self._firsts = np.arange(len(stack)) * self._points
            self.data_description = "the user's arrays"
        else:
            from sigbandit_envs.data import user_table

            self._points = checks.whole_number("window", window)
            reading = user_table.Reading(duplicates, dayfirst, decimal, encoding, sheet)
            series = user_table.read_series(table, time, context, rewards, label, reading)
            checks.window_size(self._points, len(series.channel_names))
            self._firsts, self._all_rewards = user_table.cut_rounds(series, self._points, stride, lead, max_gap)
            self._series, self.notes, checksums = series.context, series.notes, series.checksums
            channel_names = channel_names or series.channel_names
            action_names = action_names or series.action_names
            self.is_classification = label is not None
            self.data_description = series.description
        if np.abs(self._series[self._firsts[0] :]).max() > BOUND:
            raise ValueError(f"a window has a value beyond ±{BOUND:g}, the bound of observations; rescale it")

        channels = _names("channel", channel_names, self._series.shape[1])
        actions = _names("action", action_names, self._all_rewards.shape[1])
        super().__init__(self._points, channels, actions, (-BOUND, BOUND), **common)
        self.data_checksums = checksums
        if action_features is not None:
            self.action_features = _per_action(action_features, len(actions))
        tune_rounds = checks.whole_number("tune_rounds", tune_rounds, minimum=0)
        self._rounds = self._split_of(np.arange(len(self._firsts)), tune_rounds)
        self.horizon = len(self._rounds)
        if not self.horizon:
            raise DataError(
                f"the {self.split} split has no rounds: the data has {len(self._firsts)} and tune_rounds is "
                f"{tune_rounds}. Set tune_rounds to the number of first rounds to tune on"
            )
        if self.notes:
            warnings.warn(f"{self.data_description}: {'; '.join(self.notes)}", DataWarning, stacklevel=2)
        if len(actions) == 1:
            warnings.warn(ONE_ACTION, stacklevel=2)
        if table is not None and lead > stride:
            self.reward_delay = math.ceil(lead / stride) - 1
            warnings.warn(LEAK.format(lead=lead, stride=stride, delay=self.reward_delay), DataWarning, stacklevel=2)

    def _begin(self, rng: np.random.Generator) -> None:
        pass

    def _round(self, index: int) -> Round:
        row = self._rounds[index]
        first = self._firsts[row]
        return self._series[first : first + self._points], self._all_rewards[row]


def _names(kind: str, given: Sequence[str] | None, count: int) -> list[str]:
    if given is None:
        return [f"{kind} {i}" for i in range(count)]
    if len(given) != count:
        raise ValueError(f"{kind}_names has {len(given)} names for {count} {kind}s")
    return [str(name) for name in given]


def _per_action(features: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(features)
    array = checks.finite_array("action_features", array[:, None] if array.ndim == 1 else array, ("K", "n"))
    if len(array) != count:
        raise ValueError(f"action_features has {len(array)} rows for {count} actions")
    return array.astype(float)
