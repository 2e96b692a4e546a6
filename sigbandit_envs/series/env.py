"""Decisions on the next value of any series: how much to order, and which channel or hour to choose."""

import os
from abc import abstractmethod
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sigbandit_envs import checks
from sigbandit_envs.arguments import FileOrObject, KeyColumns
from sigbandit_envs.base import Batch, Round, WindowBandit, windows_at
from sigbandit_envs.checks import BOUND
from sigbandit_envs.errors import DataError
from sigbandit_envs.series import public_series, regular_series
from sigbandit_envs.series.regular_series import RegularSeries
from sigbandit_envs.series.rules import OrderPayoff, Payoff, rules_for
from sigbandit_envs.splits import Rows
from sigbandit_envs.tables.columns import column_names
from sigbandit_envs.tables.notes import Notes
from sigbandit_envs.tables.options import Reading

DEFAULT_LEVELS, HEADROOM = 41, 1.5
OFTEN = 0.05  # of the rounds


@dataclass(frozen=True)
class SeriesTask:
    """A series after its repairs, with its rounds and payoff."""

    source: RegularSeries
    values: np.ndarray  # without gaps
    missing: np.ndarray  # the values that were filled
    channel_names: list[str]
    action_names: list[str]
    payoff: Payoff
    targets: np.ndarray  # the row that decides each round
    notes: Notes


class SeriesBandit(WindowBandit):
    """A round's window ends one step before the value that decides its reward.

    The series is one of these:
        values: an array with a row per step, and NaN where a value is missing.
        table: a DataFrame or a file, whose rows the columns `time` order; or a .tsf file.
        name: a set of the Monash archive or a day-ahead market, in the folder `path` or downloaded.
    Where that has many series, `item` names the one to play. `season` is the number of steps in a season, and `window`
    is max(28, 2 × season) by default. The first `tune_rounds` rounds are the tune split, and the next `eval_rounds`
    (default: all) the eval split. `rules` has the simple rules by name, and `notes` lists every repair.
    """

    option_groups = (Reading,)

    _takes_many_series = False

    def __init__(
        self,
        columns: Any,
        settings: Any = None,  # unused; subclasses of earlier releases pass it
        *,
        values: ArrayLike | None = None,
        table: FileOrObject = None,
        name: str | None = None,
        item: Any = None,
        time: KeyColumns = None,
        season: int = 7,
        window: int | None = None,
        tune_rounds: int = 0,
        eval_rounds: int | None = None,
        path: str | Path | None = None,
        download: bool = True,
        mirror: str | None = None,
        **common: Any,
    ) -> None:
        how = Reading.taken_from(common)
        if sum(source is not None for source in (values, table, name)) != 1:
            raise ValueError(f"{type(self).__name__}-v0 needs one of values= (an array), table= (a file) and name=")
        if table is None and (time is not None or how.series is not None):
            raise ValueError("time= and series= name columns, so they need table=")
        self.season = checks.whole_number("season", season)
        self.window = max(28, 2 * self.season) if window is None else checks.whole_number("window", window)
        tune_rounds = checks.whole_number("tune_rounds", tune_rounds, minimum=0)
        eval_rounds = None if eval_rounds is None else checks.whole_number("eval_rounds", eval_rounds)
        if values is not None:
            source = regular_series.from_values(values)
        elif name is not None:
            file = public_series.obtain_series(name, path, download=download, mirror=mirror)
            source = regular_series.from_public_set(name, file, item, many=self._takes_many_series)
        else:
            table = Path(table).expanduser() if isinstance(table, str | os.PathLike) else table
            source = regular_series.from_table(table, time, columns, item, how, many=self._takes_many_series)
        self._task = task = self._task_on(source, deepcopy(source.notes))
        super().__init__(self.window, task.channel_names, task.action_names, (-BOUND, BOUND), **common)
        self.data_description, self.data_checksums = source.description, {"series": source.checksum}
        self.rules, self.notes = rules_for(task.payoff, self.window, self.season), list(task.notes.lines)
        rows = Rows(task.targets - self.window, task.targets)
        self._rounds = self._split_of(task.targets, tune_rounds, eval_rounds, rows=rows)
        advice = f"tune_rounds is {tune_rounds}. Set it to the number of first rounds to tune on"
        self._set_horizon(len(self._rounds), f"the data has {len(task.targets)}", advice)
        task.notes.warn(source.description)

    def latest_window(self) -> np.ndarray:
        """The window that ends with the data's last step, for a decision whose outcome is not known yet."""
        return self._task.values[-self.window :].astype(np.float32)

    @abstractmethod
    def _task_on(self, source: RegularSeries, notes: Notes) -> SeriesTask:
        """The rounds and the payoff on this series."""

    def _repair(self, source: RegularSeries, season: int, notes: Notes, is_demand: bool = False) -> list[np.ndarray]:
        """The values without gaps, and which were missing. Environments on the same series share both arrays."""
        self._repaired = regular_series.repaired(source, season, is_demand=is_demand)
        notes.take(self._repaired.notes)
        return [self._repaired.values, self._repaired.missing]

    def _targets(self, missing: np.ndarray, first: int, notes: Notes, advice: str) -> np.ndarray:
        """The rows from `first` on that decide a round. `missing` has a column per channel that rewards depend on."""
        if len(missing) <= first:
            raise DataError(
                f"the series is too short: it has {len(missing)} steps, and the first round needs {first + 1}. {advice}"
            )
        is_missing = np.asarray(missing.all(axis=1))
        targets, missing_before = np.arange(first, len(missing)), np.r_[0, is_missing.cumsum()]
        missing_in_window = missing_before[targets] - missing_before[targets - self.window]
        is_played = ~is_missing[targets] & (missing_in_window <= self.window / 2)
        if not is_played.any():
            raise DataError("the series gives no rounds: each lacks its next value or most of its window")
        if not is_played.all():
            notes.record_warning(
                f"{(~is_played).sum()} rounds lack their next value or most of their window, and are left out"
            )
        return targets[is_played]

    def _begin(self, rng: np.random.Generator) -> None:
        pass

    def _round(self, index: int) -> Round:
        target, values = self._rounds[index], self._task.values
        return values[target - self.window : target], self._task.payoff(values[target : target + 1])[0]

    def _batch(self, indices: np.ndarray) -> Batch:
        targets, values = self._rounds[indices], self._task.values
        windows = windows_at(values, self.window, targets - self.window)
        return Batch(windows, self._task.payoff(values[targets]), {"imputed": self._is_imputed[indices]})

    @cached_property
    def _is_imputed(self) -> np.ndarray:
        """For each round, whether a value in its window or in its target's row was filled."""
        filled_before = np.r_[0, self._task.missing.any(axis=1).cumsum()]
        return filled_before[self._rounds + 1] > filled_before[self._rounds - self.window]

    def blank_info(self) -> dict[str, Any]:
        return {**super().blank_info(), "imputed": False}

    def _details(self, index: int) -> dict[str, Any]:
        return {"imputed": bool(self._is_imputed[index])}


class Newsvendor(SeriesBandit):
    """See past demand; choose how much to order for the next step.

    Observation: (window, channels). Channel 0 is the column `demand`, and the `context` columns follow.
    Actions: the `levels`. By default they are 41, from 0 to 1.5 times the largest demand before the first round, and
    whole numbers if that demand is.
    Reward: −(underage × shortfall + overage × surplus).
    The first round orders for step number `warm_up`, counting from 0, or number `window` if that is later.
    """

    regret_unit = "units of cost"

    def __init__(
        self,
        *,
        demand: str = "demand",
        context: Sequence[str] | str | None = None,
        levels: ArrayLike | None = None,
        underage: float = 0.7,
        overage: float = 0.3,
        warm_up: int = 60,
        **common: Any,
    ) -> None:
        self._given_levels = (
            None if levels is None else checks.finite_array("levels", levels, ("levels",)).astype(float)
        )
        self.underage = checks.real_number("underage", underage, minimum=0)
        self.overage = checks.real_number("overage", overage, minimum=0)
        self.warm_up = checks.whole_number("warm_up", warm_up, minimum=0)
        columns = [str(demand), *([] if context is None else column_names("context", context))]
        super().__init__(columns, **common)
        self.levels = cast(OrderPayoff, self._task.payoff).levels.copy()
        self.action_features = self.levels[:, None].copy()

    def _task_on(self, source: RegularSeries, notes: Notes) -> SeriesTask:
        values, missing = self._repair(source, self.season, notes, is_demand=True)
        first = max(self.warm_up, self.window)
        targets = self._targets(missing[:, :1], first, notes, "Lower warm_up and window, or give more data")
        levels = _default_levels(values[:first, 0]) if self._given_levels is None else self._given_levels
        if (above := (values[targets, 0] > levels.max()).mean()) > OFTEN:
            notes.record_warning(
                f"demand exceeds the highest level, {levels.max():g}, in {above:.0%} of the rounds; pass levels="
            )
        names, payoff = [f"{level:.10g}" for level in levels], OrderPayoff(levels, self.underage, self.overage)
        return SeriesTask(source, values, missing, source.names, names, payoff, targets, notes)


class BestChannel(SeriesBandit):
    """See several channels; choose the one whose next value is highest or, with `goal="low"`, lowest.

    Observation: (window, channels): the `context` columns, or the series that `item` lists (default: all).
    Actions: the channels.
    Reward: the chosen channel's next value, or its negative.
    With `period=24`, one series is folded into a row per day and a channel per hour, so an action is an hour of
    tomorrow. If the series has times, days start at midnight. `season` and `window` then count days.
    """

    regret_unit = "the series' unit"
    _takes_many_series = True

    def __init__(
        self,
        *,
        context: Sequence[str] | str | None = None,
        goal: str = "high",
        period: int | None = None,
        **common: Any,
    ) -> None:
        if goal not in ("high", "low"):
            raise ValueError(f"goal must be 'high' or 'low', not {goal!r}")
        self.goal, self.period = goal, None if period is None else checks.whole_number("period", period, minimum=2)
        super().__init__(context, **common)

    def _task_on(self, source: RegularSeries, notes: Notes) -> SeriesTask:
        channels = source.values.shape[1]
        if self.period is None and channels == 1:
            raise ValueError("there is one channel, so nothing to choose. Give several; for hours, pass period=24")
        if self.period and channels > 1:
            raise ValueError(f"period folds one series, and there are {channels}; choose one with context= or item=")
        (values, missing), names = self._repair(source, self.period or 1, notes), source.names
        if self.period:
            rows, names = _days(source, self.period)
            values, missing = values[rows, 0], missing[rows, 0]
        targets = self._targets(missing, self.window, notes, "Lower window, or give more data")
        payoff = np.positive if self.goal == "high" else np.negative
        return SeriesTask(source, values, missing, names, names, payoff, targets, notes)


def _default_levels(demand: np.ndarray) -> np.ndarray:
    if not demand.any():
        raise DataError(f"demand is 0 in the first {len(demand)} steps, which set the levels; pass levels=")
    levels = np.linspace(0, HEADROOM * demand.max(), DEFAULT_LEVELS)
    return levels if (demand % 1).any() else np.unique(levels.round())


def _days(source: RegularSeries, period: int) -> tuple[np.ndarray, list[str]]:
    """The steps of each whole day as a row, and a name for each column."""
    first, names, times = 0, [str(step) for step in range(period)], source.times
    if times is not None and len(times) > period and times[period] - times[0] == np.timedelta64(1, "D"):
        first = int((times - times.astype("datetime64[D]"))[:period].argmin())
        names = [str(time)[11:16] for time in times[first : first + period].astype("datetime64[m]")]
    days = (len(source.values) - first) // period
    return first + np.arange(days * period).reshape(days, period), names
