"""A bandit on the user's own arrays or table."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sigbandit_envs import checks
from sigbandit_envs.arguments import FileOrObject, KeyColumns
from sigbandit_envs.base import Batch, Round, WindowBandit, windows_at
from sigbandit_envs.cases import CaseOrder, cases_by_round, divided_at_random
from sigbandit_envs.checks import BOUND
from sigbandit_envs.errors import DataWarning
from sigbandit_envs.files import cache
from sigbandit_envs.files.contents import content_key, source_key
from sigbandit_envs.path_bandit import pandas_arrays, user_arrays
from sigbandit_envs.path_bandit.own_rounds import OwnRounds
from sigbandit_envs.splits import FixedFiles, Rows, rounds_until_known, training_count
from sigbandit_envs.tables.notes import NoteKind, Notes
from sigbandit_envs.tables.options import Reading

ONE_ACTION = (
    "there is one column of rewards, so there is one action and every agent has regret 0. rewards= needs a "
    "column for every action. For a log of decisions, which has only the reward of the action taken, use "
    "`sigbandit evaluate` or sigbandit.offline.read_log"
)
LEAK = (
    "lead={lead} is above stride={stride}, so a reward shows the future of the next window. sigbandit's runner holds "
    "each reward back until its row's time. In a loop of your own, use DelayedReward(env, {delay})"
)
LATE_REWARDS = (
    "with lead={lead}, a reward shows the future of later windows. sigbandit's runner holds each reward back by "
    "{delay} rounds. In a loop of your own, use DelayedReward(env, {delay})"
)
SAME_END = (
    "some windows end in the same row as a later one, or after it. sigbandit's runner holds each reward back by "
    "{delay} rounds. In a loop of your own, use DelayedReward(env, {delay})"
)
LEAD_WITHOUT_STARTS = "lead={lead} has no effect without starts=, the row at which each window starts"
OUT_OF_ORDER = (
    "the windows share rows and are not in the order of starts, so early rounds show the future of later ones, "
    "and scores will be too good; sort the arrays by starts"
)
ENDS_OUT_OF_ORDER = (
    "some windows end before an earlier one, which shows their future; sort the arrays by starts plus length"
)


class PathBandit(WindowBandit):
    """Your own windows and rewards.

    From arrays: `windows` (T, points, channels), and `rewards` (T, K) or `labels` (T,). If the windows were cut
    from one series, `starts` (T,) has the row at which each starts, and its reward is known `lead` rows after its last.
    "train" and "test" are then in the order of `starts`, and share no row. The other splits keep the given order.
    Without `starts` the windows are separate cases, unless each of the first eight is the one before, shifted equally.

    From a `table` (a DataFrame, or a CSV, TSV, xlsx or Parquet file): rows are ordered by `time`, which is one column
    or several. A window is `window` rows of the `context` columns, and one starts every `stride` rows. Its rewards are
    the `rewards` columns, or 1 for the class in the `label` column, `lead` rows after its last row. No window mixes
    two of the series that the columns `series` name, or spans a step longer than `max_gap`. Every repair is
    listed in `notes`, and uncertain ones are raised as a `DataWarning`.

    Paths may be irregular. These arguments give windows of `points` points (default: the median number of rows) that
    have the values, the time, counts of measurements and side information, as `channel_roles` says:
        windows, times: lists of arrays of unequal lengths, with NaN for what was not measured.
        case: the column whose every id is one round, with one label or one row of rewards. A reset shuffles the cases,
            and `task_seed` divides them into "train" and "test".
        window, stride, lead: durations such as "20min". Times that are plain numbers are then seconds.
        variable, value: the columns of a table with a row per measurement. `context` then names variables.
        static: side information, as columns of the table or as an array with a row per window.

    The first `tune_rounds` rounds are the tune split and the rest the eval split.
    """

    option_groups = (Reading,)

    def __init__(
        self,
        *,
        windows: ArrayLike | Sequence[ArrayLike] | None = None,
        times: ArrayLike | Sequence[ArrayLike] | None = None,
        rewards: ArrayLike | Sequence[str] | None = None,
        labels: ArrayLike | None = None,
        starts: ArrayLike | None = None,
        table: FileOrObject = None,
        time: KeyColumns = None,
        context: Sequence[str] | str | None = None,
        label: str | None = None,
        case: KeyColumns = None,
        variable: str | None = None,
        value: str | None = None,
        static: ArrayLike | Sequence[str] | None = None,
        window: int | str | None = None,
        stride: int | str = 1,
        lead: int | str = 1,
        points: int | None = None,
        max_gap: float | str | None = None,
        tune_rounds: int = 0,
        channel_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        action_features: ArrayLike | None = None,
        **common: Any,
    ) -> None:
        how = Reading.taken_from(common)
        if (windows is None) == (table is None):
            raise ValueError("PathBandit-v0 needs either windows= and rewards= arrays, or table= and its columns")
        if starts is not None and windows is None:
            raise ValueError("starts= is for windows=; a table's rows are known")
        matching = Notes()  # on how the arguments fit each other
        if windows is not None:
            if any(column is not None for column in (case, variable, value)):
                raise ValueError("case=, variable= and value= name columns of table=; with windows=, each is a case")
            for_tables = {"time": time, "context": context, "label": label, "window": window, "max_gap": max_gap}
            _note_unused(for_tables, stride, how, matching)
            pandas_arrays.note_other_time_indices(windows, times, matching)
            by_row = {"windows": windows, "times": times, "rewards": rewards, "labels": labels}
            pandas_arrays.note_other_indices(by_row | {"static": static, "starts": starts}, matching)
            windows = pandas_arrays.in_one_order("windows", windows, "columns", channel_names, matching)
            rewards = pandas_arrays.in_one_order("rewards", rewards, "index", action_names, matching)
            if times is None:
                pandas_arrays.note_unused_times(windows, matching)
            if channel_names is None:
                channel_names = pandas_arrays.shared_names(windows)
            own = _of_arrays(windows, times, static, rewards, labels, points, channel_names)
        else:
            from sigbandit_envs.path_bandit.table_arguments import TableArguments

            if labels is not None:
                raise ValueError("with table=, give either rewards= (one column per action) or label= (a column)")
            if times is not None:
                raise ValueError("times= is for windows=; with table=, time= names the column of the times")
            given = TableArguments(
                how=how, time=time, context=context, rewards=rewards, label=label, static=static, case=case,
                variable=variable, value=value, window=window, stride=stride, lead=lead, max_gap=max_gap, points=points,
            )  # fmt: skip
            key = ["table", source_key(table), content_key(list(vars(given).values()))]
            own = cache.shared(key, lambda: given.rounds(table))
        self._own = own
        self.notes = list(own.notes.lines)
        own_actions = own.action_names or list(getattr(rewards, "columns", []))
        user_arrays.note_moved_names("action", action_names, own_actions, matching)
        user_arrays.note_moved_names("channel", channel_names, own.channel_names or (), matching)
        self._add_notes(matching)
        if action_names is None:
            action_names = own.action_names
        actions = user_arrays.names_of("action", action_names, own.n_actions)
        super().__init__(own.points, _channel_names(own, channel_names), actions, (-BOUND, BOUND), **common)
        if own.channel_roles:
            self.channel_roles = own.channel_roles
            self.view = "scaled"
        self.data_description = own.description
        self.data_checksums = own.checksums
        self.is_classification = own.outcomes.ndim == 1
        if action_features is not None:
            self.action_features = _per_action(action_features, len(actions))
        tune_rounds = checks.whole_number("tune_rounds", tune_rounds, minimum=0)
        rounds = np.arange(len(own.firsts))
        rows = own.rows
        self.reward_delay = own.reward_delay
        self._timeline = own.timeline
        self.time_unit = own.time_unit
        self.time_zone = "UTC" if NoteKind.TIMES_IN_UTC in own.notes.kinds.values() else ""
        if not own.channel_roles:
            self.point_spacing = 1, "rows"
        if windows is not None:
            rounds, rows = self._rounds_of_arrays(starts, checks.whole_number("lead", lead, minimum=0))
        self._choose_rounds(rounds, rows, tune_rounds)
        own.notes.warn(own.description)
        if len(actions) == 1:
            warnings.warn(ONE_ACTION, stacklevel=2)
        if table is not None and not own.channel_roles and int(lead) > int(stride):
            self.reward_delay = max(math.ceil(int(lead) / int(stride)) - 1, own.reward_delay)
            warnings.warn(LEAK.format(lead=lead, stride=stride, delay=self.reward_delay), DataWarning, stacklevel=2)

    def _choose_rounds(self, rounds: np.ndarray, rows: Rows | None, tune_rounds: int) -> None:
        """Keep those of all `rounds` that belong to the split, and set the horizon."""
        self._case_order: CaseOrder | None = None
        if self._own.are_cases:
            self.split_kind = FixedFiles
            self._case_order = CaseOrder(self, len(rounds), divided_at_random(self, len(rounds)), tune_rounds)
            self._rounds = self._case_order.of_split(rounds)
        else:
            self._rounds = self._split_of(rounds, tune_rounds, rows=rows)
            late = training_count(len(rounds), self.train_share) - len(self._rounds)
            if self.split == "train" and late:
                self.notes.append(f"{late} training rounds are left out, as their rewards come after the test begins")
        advice = f"tune_rounds is {tune_rounds}. Set it to the number of first rounds to tune on"
        self._set_horizon(len(self._rounds), f"the data has {len(rounds)}", advice)

    def _rounds_of_arrays(self, starts: ArrayLike | None, lead: int) -> tuple[np.ndarray, Rows | None]:
        """The rounds in the order of play, and the rows that each uses. Sets `reward_delay` and the times."""
        has_starts = starts is not None
        own = self._own
        given_order = np.arange(len(own.firsts))
        if starts is None:
            if self._split.is_one_pass and lead <= 1:
                return given_order, None
            guessed, notes = own.guessed_rows
            self._add_notes(notes)
            if lead <= 1:
                return given_order, guessed
            are_separate_cases = guessed.last[0] == 0
            if are_separate_cases:
                self._warn(LEAD_WITHOUT_STARTS.format(lead=lead))
                return given_order, guessed
            starts = guessed.first
        first_rows = user_arrays.checked_starts(starts, len(given_order))
        assert own.lengths is not None
        last_rows = first_rows + own.lengths - 1
        if has_starts:
            self._timeline = {"time": last_rows + lead}
            self.time_unit = "rows"
        time_order = np.argsort(last_rows, kind="stable")
        window_ends = last_rows[time_order]
        rows = Rows(first_rows[time_order], window_ends + lead)
        wait = max(lead, 1)  # windows that end in one row cannot know each other's rewards
        self.reward_delay = rounds_until_known(window_ends, window_ends + wait)
        is_by_starts = bool((np.diff(first_rows) >= 0).all())
        if self._split.is_one_pass and is_by_starts:  # then a short window may end before an earlier one
            earliest_end_from_here = np.minimum.accumulate(last_rows[::-1])[::-1]
            self.reward_delay = rounds_until_known(earliest_end_from_here, last_rows + wait)
        if self.reward_delay:
            message = LATE_REWARDS if lead else SAME_END
            self._warn(message.format(lead=lead, delay=self.reward_delay))
        if not self._split.is_one_pass:
            return time_order, rows
        share_rows = (rows.first[1:] <= rows.last[:-1]).any()
        if share_rows and (time_order != given_order).any():
            self._warn(ENDS_OUT_OF_ORDER if is_by_starts else OUT_OF_ORDER)
        return given_order, None

    def _add_notes(self, notes: Notes) -> None:
        self.notes += notes.lines
        notes.warn(self._own.description)

    def _warn(self, text: str) -> None:
        notes = Notes()
        notes.record_warning(text)
        self._add_notes(notes)

    def _begin(self, rng: np.random.Generator) -> None:
        if self._case_order:
            self._rounds = self._case_order.draw(rng)

    def _round(self, index: int) -> Round:
        own = self._own
        row = self._rounds[index]
        first = own.firsts[row]
        rewards = self._only(own.outcomes[row]) if self.is_classification else own.outcomes[row]
        return own.values[first : first + own.points], rewards

    def _split_timeline(self) -> dict[str, np.ndarray]:
        return {name: values[self._rounds] for name, values in self._timeline.items()}

    def _batch(self, indices: np.ndarray) -> Batch:
        return self._batch_of(self._rounds[indices])

    def _batches(self, copies: Sequence[Self]) -> Iterator[Batch]:
        if not self._case_order:
            return super()._batches(copies)
        return map(self._batch_of, cases_by_round([copy._rounds for copy in copies]))

    def _batch_of(self, rows: np.ndarray) -> Batch:
        own = self._own
        outcomes = self._only_each(own.outcomes[rows]) if self.is_classification else own.outcomes[rows]
        return Batch(windows_at(own.values, own.points, own.firsts[rows]), outcomes, {})


def _note_unused(for_tables: dict[str, Any], stride: int | str, how: Reading, notes: Notes) -> None:
    """Warn of the arguments that were given with `windows`, but only apply to a table."""
    unused = [name for name, given in for_tables.items() if given is not None]
    if stride != 1:
        unused.append("stride")
    unused += [name for name, default in vars(Reading()).items() if getattr(how, name) is not default]
    for name in unused:
        notes.record_warning(f"{name}= is for table=, and has no effect with windows=, which are taken as they are")


def _of_arrays(
    windows: Any, times: Any, static: Any, rewards: Any, labels: Any, points: int | None, names: Sequence[str] | None
) -> OwnRounds:
    if times is None and static is None and points is None and not user_arrays.are_uneven(windows):
        key = ["arrays", content_key([windows, rewards, labels, names])]
        return cache.shared(key, lambda: user_arrays.from_arrays(windows, rewards, labels, names))
    from sigbandit_envs.path_bandit import uneven_arrays

    for name, given in {"windows": windows, "times": times}.items():
        if given is not None and not np.iterable(given):
            raise ValueError(f"{name} must have an array for each window, not {given!r}")
    listed_windows = list(windows)
    listed_times = None if times is None else list(times)
    arguments = listed_windows, listed_times, static, rewards, labels, points, names
    static_key = content_key(list(static.items())) if isinstance(static, dict) else None
    key = ["uneven arrays", content_key(arguments), static_key]
    return cache.shared(key, lambda: uneven_arrays.from_arrays(*arguments))


def _channel_names(own: OwnRounds, given: Sequence[str] | None) -> list[str]:
    """The names of all channels. `given` renames the channels of values, and the channels that count them follow."""
    names = list(own.channel_names or ())
    if given is None:
        return names
    roles = own.channel_roles or ("past",) * own.values.shape[1]
    values = user_arrays.names_of("channel", given, roles.count("past"))
    counts = {f"{old} count": f"{new} count" for old, new in zip(names, values, strict=False)}
    added = zip(names[len(values) :], roles[len(values) :], strict=True)
    return values + [counts[name] if role == "count" else name for name, role in added]


def _per_action(features: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(features)
    array = checks.finite_array("action_features", array[:, None] if array.ndim == 1 else array, ("K", "n"))
    if len(array) != count:
        raise ValueError(f"action_features has {len(array)} rows for {count} actions")
    return array.astype(float)
