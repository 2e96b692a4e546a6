"""What the tasks on a series share: its source, its repairs and its rounds."""

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigbandit_envs import checks
from sigbandit_envs.arguments import FileOrObject, KeyColumns, signature_of
from sigbandit_envs.base import Batch, Round, WindowBandit, windows_at
from sigbandit_envs.checks import BOUND
from sigbandit_envs.errors import DataError
from sigbandit_envs.series import public_series, repairs
from sigbandit_envs.series.options import Columns, Stepping
from sigbandit_envs.series.panel import Panel
from sigbandit_envs.series.regular_series import GAPS_ADVICE, RegularSeries, Source
from sigbandit_envs.series.rules import Payoff, rules_for
from sigbandit_envs.splits import Rows
from sigbandit_envs.tables.columns import column_names
from sigbandit_envs.tables.notes import NoteKind, Notes
from sigbandit_envs.tables.options import Reading

ValuesAndMissing = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class SeriesTask:
    """A series after its repairs, with its rounds and payoff."""

    source: RegularSeries  # with the same steps
    values: np.ndarray  # without gaps, and as the windows show them
    missing: np.ndarray  # the values that were filled
    season: int  # without the steps that are always closed
    action_names: list[str]
    payoff: Payoff
    targets: np.ndarray  # the row that decides each round


def default_window(season: int) -> int:
    """The steps that a window has, unless `window` is given."""
    return max(28, 2 * season)


class SeriesBandit(WindowBandit):
    """A round's window ends one step before the value that decides its reward.

    The series is one of these:
        values: an array with a row per step, and NaN where a value is missing.
        table: a DataFrame or a file, whose rows the columns `time` order; or a .tsf file.
        name: a set of the Monash archive or a day-ahead market, in the folder `path` or downloaded.
    Where that has many series, `item` names the one to play. `season` is the number of steps in a season, and `window`
    is max(28, 2 × season) by default. The first `tune_rounds` rounds are the tune split, and the next `eval_rounds`
    (default: all) the eval split. `rules` has the simple rules by name, and `payoff` gives each action's reward for
    rows of values. `notes` lists every repair, and `warnings` those that should be checked.

    Arguments for exports:
        gaps: what a step without a value is. "fill": unknown. "zero": nothing was sold. "closed": no round.
            "zero_when_open": closed if no series of the table sold anything, and otherwise zero.
            An unknown step has no round, and a round is also left out if over half of its window is unknown.
        step: gathers the rows into steps such as "1D". Demand is added up, and other values are averaged.
        timezone: the zone in which days start and hours are named, for times with an offset from UTC.
            The hour that clocks repeat is played once, and a longer step adds up both.
        known: columns that are known before their step. A window's last row has those of the step to decide.
    """

    option_groups = (Reading,)
    time_unit = "steps"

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
        gaps: str = "fill",
        step: str | None = None,
        timezone: str | None = None,
        known: Sequence[str] | str | None = None,
        season: int = 7,
        window: int | None = None,
        tune_rounds: int = 0,
        eval_rounds: int | None = None,
        path: str | Path | None = None,
        download: bool = True,
        mirror: str | None = None,
        **common: Any,
    ) -> None:
        self.season = checks.whole_number("season", season)
        self.gaps = gaps
        self._has_closed_steps = Stepping(gaps).has_closed_steps
        self.window = default_window(self.season) if window is None else checks.whole_number("window", window)
        tune_rounds = checks.whole_number("tune_rounds", tune_rounds, minimum=0)
        eval_rounds = None if eval_rounds is None else checks.whole_number("eval_rounds", eval_rounds)
        given = {"values": values, "table": table, "name": name, "path": path, "download": download, "mirror": mirror}
        given |= {"time": time, "gaps": gaps, "step": step, "timezone": timezone, "known": known}
        if not isinstance(columns, Columns):
            columns = Columns(named_columns("context", columns) or None)
        source = self._source(columns, given, Reading.taken_from(common)).series(item, many=self._takes_many_series)
        notes = deepcopy(source.notes)  # the source is shared with other environments
        task = self._task_on(source, notes)
        self._task = task
        channel_names = [*task.source.names, *task.source.known_names]
        super().__init__(self.window, channel_names, task.action_names, (-BOUND, BOUND), **common)
        self.channel_roles = (*task.source.roles, *["known"] * len(task.source.known_names))
        self.point_spacing = _spacing(task.source.times[: len(task.values)])
        self.data_description = source.description
        self.data_checksums = {"series": source.checksum, "times": source.checksum_of_times}
        self.rules: dict[str, Any] = rules_for(task.payoff, self.window, task.season)
        self.payoff = task.payoff
        self.notes = list(notes.lines)
        self.warnings = list(notes.warning_lines)
        self.note_kinds = dict(notes.kinds)
        if self.times.dtype.kind == "m":
            self.time_unit = "seconds"
        self.time_zone = "UTC" if NoteKind.TIMES_IN_UTC in notes.kinds.values() else ""
        rows = Rows(task.targets - self.window, task.targets)
        self._rounds = self._split_of(task.targets, tune_rounds, eval_rounds, rows=rows)
        advice = f"tune_rounds is {tune_rounds}. Set it to the number of first rounds to tune on"
        self._set_horizon(len(self._rounds), f"the data has {len(task.targets)}", advice)
        notes.warn(source.description)

    @classmethod
    def read_panel(cls, *, leave_out: bool = False, **arguments: Any) -> Panel:
        """All the series that these arguments name. Pass it as `table=`, to make many tasks from one reading.

        With `leave_out`, the tasks leave out what the checks of an export find. Otherwise they only warn of it.
        """
        bound = signature_of(cls).bind(**arguments)
        bound.apply_defaults()
        given = dict(bound.arguments)
        source = cls._source(cls._columns(given), given, Reading.taken_from(given))
        return replace(source.panel(leave_out=leave_out), leave_out=leave_out)

    @classmethod
    def _columns(cls, given: Mapping[str, Any]) -> Columns:
        return Columns(named_columns("context", given["context"]) or None)

    @classmethod
    def _source(cls, columns: Columns, given: Mapping[str, Any], how: Reading) -> Source:
        values, data, name, time = (given[key] for key in ("values", "table", "name", "time"))
        if sum(source is not None for source in (values, data, name)) != 1:
            raise ValueError(f"{cls.__name__}-v0 needs one of values= (an array), table= (a file) and name=")
        if data is None and (time is not None or how.series is not None):
            raise ValueError("time= and series= name columns, so they need table=")
        if name is not None:
            data = public_series.obtain_series(name, given["path"], download=given["download"], mirror=given["mirror"])
        data = Path(data).expanduser() if isinstance(data, str | os.PathLike) else data
        columns = replace(columns, known=named_columns("known", given["known"]))
        stepping = Stepping(given["gaps"], given["step"], given["timezone"])
        source = Source(data if values is None else values, values is not None, name, time, columns, how, stepping)
        if not source.is_table and (columns.known or columns.sold_out or stepping.step or stepping.timezone):
            raise ValueError("known=, sold_out=, step= and timezone= need table=, a DataFrame or a file with columns")
        if stepping.gaps == "zero_when_open" and time is None:
            raise ValueError("gaps='zero_when_open' needs table= and time=, to see when any series sold")
        return source

    @property
    def history(self) -> np.ndarray:
        """Every step, as (steps, channels) and as the windows show them."""
        return self._task.values.astype(np.float32)

    @property
    def times(self) -> np.ndarray:
        """The time of each step of `history`, and last that of the step after it. Without times, the steps' numbers."""
        return self._task.source.times[: len(self._task.values) + 1]

    @property
    def round_steps(self) -> np.ndarray:
        """The step of `history` that decides each round of the split."""
        return self._rounds.copy()

    @property
    def lacks_next_known(self) -> bool:
        """Whether the data lacks a known value of the step after it. `latest_window` then has the recent median."""
        return bool(np.isnan(self._task.source.known[len(self._task.values)]).any())

    def latest_window(self) -> np.ndarray:
        """The window that ends with the data's last step, for a decision whose outcome is not known yet."""
        return self._task.values[-self.window :].astype(np.float32)

    @abstractmethod
    def _task_on(self, source: RegularSeries, notes: Notes) -> SeriesTask:
        """The rounds and the payoff on this series."""

    def _open_steps(self, source: RegularSeries) -> tuple[RegularSeries, int]:
        return repairs.without_closed_steps(source, self.season) if self._has_closed_steps else (source, self.season)

    def _repair(self, source: RegularSeries, season: int, notes: Notes, is_demand: bool = False) -> ValuesAndMissing:
        """The values without gaps, and which were missing. Environments on the same series share the values."""
        self._repaired = repairs.repaired(source, season, is_demand=is_demand, is_closed=self._has_closed_steps)
        notes.take(self._repaired.notes)
        return self._repaired.values, self._repaired.missing

    def _with_known_ahead(self, source: RegularSeries, values: np.ndarray, missing: np.ndarray) -> ValuesAndMissing:
        """Moves the known channels up a row, so that each row has those of the step after it."""
        if not source.known_names:
            return values, missing
        known = slice(len(source.names), None)
        following = source.known[len(values)]
        usual = np.median(values[-self.window :, known], axis=0)
        values, missing = values.copy(), missing.copy()
        values[:, known] = np.vstack([values[1:, known], np.where(np.isnan(following), usual, following)])
        missing[:, known] = np.vstack([missing[1:, known], np.zeros(len(following), dtype=bool)])
        return values, missing

    def _targets(self, missing: np.ndarray, first: int, notes: Notes, advice: str) -> np.ndarray:
        """The rows from `first` on that decide a round. `missing` has a column per channel that rewards depend on."""
        if len(missing) <= first:
            raise DataError(
                f"the series is too short: it has {len(missing)} steps, and the first round needs {first + 1}. {advice}"
            )
        is_missing = np.asarray(missing.all(axis=1))
        targets = np.arange(first, len(missing))
        missing_before = np.r_[0, is_missing.cumsum()]
        missing_in_window = missing_before[targets] - missing_before[targets - self.window]
        is_closed = self._has_closed_steps
        is_played = ~is_missing[targets]
        if not is_closed:
            is_played &= missing_in_window <= self.window / 2
        if not is_played.any():
            problem = "the series gives no rounds: each lacks its next value or most of its window"
            raise DataError(f"{problem}. {advice if is_closed else GAPS_ADVICE}")
        if not is_played.all() and not is_closed:
            left_out = f"{(~is_played).sum()} rounds lack their next value or most of their window, and are left out"
            notes.record_warning(left_out, NoteKind.ROUNDS_LEFT_OUT)
        return targets[is_played]

    def _begin(self, rng: np.random.Generator) -> None:
        pass

    def _round(self, index: int) -> Round:
        target = self._rounds[index]
        values = self._task.values
        return values[target - self.window : target], self._task.payoff(values[target : target + 1])[0]

    def _split_timeline(self) -> dict[str, np.ndarray]:
        times = self.times[self._rounds]
        return {"time": times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times}

    def _batch(self, indices: np.ndarray) -> Batch:
        targets = self._rounds[indices]
        values = self._task.values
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


def _spacing(times: np.ndarray) -> tuple[float, str]:
    """The length of a step in the largest unit that fits, if the steps are dated and all equally long."""
    lengths = np.diff(times)
    if times.dtype.kind == "M" and (lengths == lengths[0]).all():
        for name, seconds in {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}.items():
            count = float(lengths[0].astype("timedelta64[us]") / np.timedelta64(seconds, "s"))
            if count >= 1:
                return count, name
    return 1, "steps"


def named_columns(argument: str, names: Any) -> tuple[str, ...]:
    """One column's name, several or none."""
    is_none = names is None or (isinstance(names, list | tuple) and not names)
    return () if is_none else tuple(column_names(argument, names))
