"""Cuts series with uneven times and gaps into rounds. The rows of one series and time count as one step."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sigbandit_envs import measurements
from sigbandit_envs.errors import DataError
from sigbandit_envs.measurements import Recorded, Spans
from sigbandit_envs.path_bandit.constants import Owners, Static, side_information
from sigbandit_envs.path_bandit.durations import Cutting, is_duration, unit_of
from sigbandit_envs.path_bandit.fields import Entries, MeasuredTable
from sigbandit_envs.path_bandit.own_rounds import OwnRounds, table_timeline
from sigbandit_envs.splits import Rows, rounds_until_known, simultaneous_rounds

MOST_WINDOWS = 20_000_000
LATE_REWARDS = (
    "a reward shows the future of later windows. sigbandit's runner holds each reward back by {delay} rounds. "
    "In a loop of your own, use DelayedReward(env, {delay})"
)
NO_REWARD_ROW = (
    ". A round needs its reward or label in the very row that lead= points to. If those have times of their own, "
    "pass stride=1 and lead=0 or 1, which reach every row"
)


def from_series(data: MeasuredTable, cutting: Cutting, points: int | None) -> OwnRounds:
    """The rounds that `cutting` makes of each path of `data`."""
    if data.wanted.label is not None and data.how.duplicates == "mean":
        raise ValueError("labels cannot be averaged; use duplicates='first', 'last' or 'keep'")
    data.note_unnamed_series()
    own_times = data.times
    data.times, max_gap = cutting.on_clock(data.times, data.notes)
    rewards_are_later = is_duration(cutting.lead) or cutting.lead > 0
    context = data.context_names(may_show_rewards=rewards_are_later)
    recorded = data.recorded(context, data.how.duplicates)
    steps = _steps(data, context)
    step_times = steps.get_level_values(1).to_numpy()
    actions, outcomes = _outcomes(data, steps)
    owners = Owners(data.table, data.paths, data.path_names, "series")
    static = side_information([data.field(name) for name in data.wanted.static], owners, data.how.keep_default_na)

    plain_unit = None if data.times.dtype == own_times.dtype else unit_of(own_times)
    rounds = _all_rounds(data, steps, recorded, cutting, plain_unit)
    lacks_outcome = np.isnan(outcomes[rounds["reward_step"]]).any(axis=1)
    left_out = {
        "have no measurement in their window": (rounds["first"] == rounds["stop"]).to_numpy(),
        "lack a reward or label": lacks_outcome,
        "end before their side information is given": _precede(static, data, rounds),
        "span a step longer than max_gap": _span_a_gap(rounds, step_times, max_gap),
    }
    for why, is_left_out in left_out.items():
        if is_left_out.any():
            data.notes.record_warning(f"{is_left_out.sum()} rounds {why} and are left out")
    rounds = rounds[~np.any(list(left_out.values()), axis=0)].sort_values("end", kind="stable")
    if rounds.empty:
        remedy = NO_REWARD_ROW if lacks_outcome.all() else ""
        raise DataError(f"the table gives no rounds: {'; '.join(data.notes.lines)}{remedy}")

    spans = Spans(*(rounds[name].to_numpy() for name in Spans._fields))
    side = {name: values[rounds["series"]] for name, values in static.channels.items()}
    if points is None and not is_duration(cutting.window):
        points = max(cutting.window, 2)
    windows = measurements.as_windows(recorded, spans, side, points, has_times=data.has_times)
    if data.how.duplicates == "keep" and not is_duration(cutting.window):
        _note_merged_rows(data, spans, cutting.window, windows.values.shape[1])
    reward_steps = rounds["reward_step"].to_numpy()
    rows = Rows(rounds["first_step"].to_numpy(), reward_steps, rounds["end"].to_numpy(), step_times[reward_steps])
    played = outcomes[rows.last] if data.wanted.label is None else outcomes[rows.last, 0].astype(int)
    delay = _reward_delay(data, rounds.assign(known=rows.known_at))
    own = OwnRounds.of_measured(
        recorded, windows, played, actions, data.description, data.notes, rows=rows, reward_delay=delay
    )
    # The timeline has the user's own times, and not the durations that they may have become.
    distinct, first_rows = np.unique(data.times, return_index=True)
    reward_times = own_times[first_rows[np.searchsorted(distinct, step_times[reward_steps])]]
    timeline = table_timeline(reward_times, data.has_times, rounds["series"].to_numpy(), data.path_names)
    return replace(own, **timeline)


def _steps(data: MeasuredTable, context: list[str]) -> pd.MultiIndex:
    """Each series' times, in order.

    The times of unused variables are left out, as they would show in the windows and could give labels away.
    """
    is_used = data.rows_in_use(context)
    if not is_used.all():
        data.notes.record(f"{(~is_used).sum()} rows of variables outside the context count as no row of their series")
    return pd.MultiIndex.from_arrays([data.paths[is_used], data.times[is_used]]).unique().sort_values()


def _note_merged_rows(data: MeasuredTable, spans: Spans, window: int, points: int) -> None:
    longest = int((spans.stop - spans.first).max())
    if longest > max(window, points):
        data.notes.record_warning(
            f"window={window} counts the rows of one time as one, so up to {longest} rows are fitted into {points} "
            f"points; pass points={longest} to lose none"
        )


def _outcomes(data: MeasuredTable, steps: pd.MultiIndex) -> tuple[list[str], np.ndarray]:
    """The actions' names, and a row for each step: its rewards or its class, or NaN."""
    actions, by_name = data.outcomes()
    columns = [by_name[name] for name in data.wanted.rewards] or list(by_name.values())
    if data.variables:
        columns = [_at_steps(data, entries, steps) for entries in columns]
    if data.how.duplicates == "keep":
        columns = [_last_of_each_time(data, entries) for entries in columns]
    elif data.variables:  # a column of a long table repeats its value for each variable
        columns = [_without_repeats(data, entries) for entries in columns]
    found = data.measurements(columns, data.how.duplicates)
    outcomes = np.full((len(steps), len(columns)), np.nan)
    step_of_value = steps.get_indexer(pd.MultiIndex.from_arrays([found.paths, found.times]))
    outcomes[step_of_value, found.channels] = found.values
    return actions, outcomes


def _at_steps(data: MeasuredTable, entries: Entries, steps: pd.MultiIndex) -> Entries:
    is_at_step = pd.MultiIndex.from_arrays([data.paths[entries.rows], data.times[entries.rows]]).isin(steps)
    return Entries(entries.rows[is_at_step], entries.values[is_at_step])


def _last_of_each_time(data: MeasuredTable, entries: Entries) -> Entries:
    rows, values = _without_repeats(data, entries)
    is_last = ~pd.MultiIndex.from_arrays([data.paths[rows], data.times[rows]]).duplicated(keep="last")
    if not is_last.all():
        data.notes.record_warning(
            f"a time has one reward or label, its last, so {(~is_last).sum()} earlier ones that differ are not used"
        )
    return Entries(rows[is_last], values[is_last])


def _without_repeats(data: MeasuredTable, entries: Entries) -> Entries:
    frame = pd.DataFrame({"path": data.paths[entries.rows], "time": data.times[entries.rows], "value": entries.values})
    kept = frame[~frame.duplicated(keep="last" if data.how.duplicates in ("last", "keep") else "first")]
    order = kept.sort_values("time", kind="stable").index
    return Entries(entries.rows[order], entries.values[order])


def _all_rounds(
    data: MeasuredTable, steps: pd.MultiIndex, recorded: Recorded, cutting: Cutting, plain_unit: str | None
) -> pd.DataFrame:
    """A row per round, with its series, the fields of `Spans`, and its first, last and reward's step."""
    found = list(_rounds_by_series(steps, recorded, cutting))
    rounds = pd.DataFrame({name: np.concatenate([part[name] for part in found]) for name in found[0]})
    if rounds.empty:
        problem = f"{data.table.source} has no series that is long enough for one round"
        if plain_unit:
            problem += f" (its times are plain numbers, and are read as {plain_unit})"
        raise DataError(f"{problem}; lower window or lead")
    if short := len(data.path_names) - rounds["series"].nunique():
        data.notes.record_warning(f"{short} series are too short for one round")
    return rounds


def _rounds_by_series(steps: pd.MultiIndex, recorded: Recorded, cutting: Cutting) -> Iterator[dict[str, np.ndarray]]:
    series_of_step = steps.get_level_values(0).to_numpy()
    step_times = steps.get_level_values(1).to_numpy()
    n_series = series_of_step[-1] + 1
    step_edges = np.searchsorted(series_of_step, np.arange(n_series + 1))
    row_edges = np.searchsorted(recorded.paths, np.arange(n_series + 1))
    for series in range(n_series):
        first_step = step_edges[series]
        origin = row_edges[series]
        times = step_times[first_step : step_edges[series + 1]]
        measured = recorded.times[origin : row_edges[series + 1]]
        if not len(times):
            continue
        start, end = _starts_and_ends(times, cutting)
        last = np.searchsorted(times, end, "right") - 1
        reward = np.searchsorted(times, end + cutting.lead) if is_duration(cutting.lead) else last + cutting.lead
        # A window by time leaves out a measurement at its very start, which the window before it has.
        side: Any = "right" if is_duration(cutting.window) else "left"
        rounds = {
            "series": np.full(len(end), series),
            "origin": np.full(len(end), origin),
            "first": origin + np.searchsorted(measured, start, side),
            "stop": origin + np.searchsorted(measured, end, "right"),
            "start": start,
            "end": end,
            "first_step": first_step + np.searchsorted(times, start, "right") - 1,
            "last_step": first_step + last,
            "reward_step": first_step + reward,
        }
        yield {name: column[reward < len(times)] for name, column in rounds.items()}


def _starts_and_ends(times: np.ndarray, cutting: Cutting) -> tuple[np.ndarray, np.ndarray]:
    """The start and the end of each whole window, in a series whose steps have these times.

    The first window by time ends one `window` after the first step; with a stride in rows, at a step from then on.
    """
    if not is_duration(cutting.window):
        firsts = np.arange(0, len(times) - cutting.window + 1, cutting.stride)
        return times[firsts], times[firsts + cutting.window - 1]
    first_end = times[0] + cutting.window
    if is_duration(cutting.stride):
        count = (times[-1] - first_end) // cutting.stride + 1
        if count > MOST_WINDOWS:
            raise DataError(f"a series would have {count:,} windows, past the limit of {MOST_WINDOWS:,}; raise stride")
        ends = first_end + cutting.stride * np.arange(count)
    else:
        ends = times[times >= first_end][:: cutting.stride]
    return ends - cutting.window, ends


def _precede(static: Static, data: MeasuredTable, rounds: pd.DataFrame) -> np.ndarray:
    """Whether each window ends before the first row that gives some of its side information."""
    is_early = np.zeros(len(rounds), dtype=bool)
    for rows in static.rows:
        first_given = pd.Series(data.times[rows]).groupby(data.paths[rows]).min()
        is_early |= rounds["end"].to_numpy() < first_given.reindex(rounds["series"]).to_numpy()
    return is_early


def _span_a_gap(rounds: pd.DataFrame, step_times: np.ndarray, max_gap: Any) -> np.ndarray:
    if max_gap is None:
        return np.zeros(len(rounds), dtype=bool)
    gaps_before = np.r_[0, np.cumsum(np.diff(step_times) > max_gap)]
    ends_in_gap = rounds["end"].to_numpy() - step_times[rounds["last_step"]] > max_gap
    return ends_in_gap | (gaps_before[rounds["first_step"]] < gaps_before[rounds["reward_step"]])


def _reward_delay(data: MeasuredTable, rounds: pd.DataFrame) -> int:
    """`rounds` are in time order, and `known` is the time of each one's reward."""
    delay = rounds_until_known(rounds["end"].to_numpy(), rounds["known"].to_numpy())
    delay = max(delay, simultaneous_rounds(rounds["end"].to_numpy(), rounds["series"].to_numpy()))
    next_end_of_series = rounds.groupby("series")["end"].shift(-1)
    if (rounds["known"] > next_end_of_series).any():
        data.notes.record_warning(LATE_REWARDS.format(delay=delay))
    elif delay:
        data.notes.record(f"the series overlap in time, so the runner holds each reward back by {delay} rounds")
    return delay
