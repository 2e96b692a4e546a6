"""The notes on a decision. docs/guides/decide-from-my-series.md has an overview."""

from collections.abc import Iterator

import numpy as np

from sigbandit.deciding import guards, pauses
from sigbandit.deciding.note import ENOUGH_SEASONS, Note
from sigbandit.deciding.series import Series
from sigbandit_agents.models.forecasting.autoregression import find_season
from sigbandit_agents.models.forecasting.outliers import usual_range
from sigbandit_agents.models.forecasting.zeros import ZeroRule
from sigbandit_envs.tables.notes import NoteKind

FEW_EXCEPTIONS = 2  # to a schedule. They are too few to learn an effect from.
# The kinds of warning that do not concern a decision, and those that do but need no check.
ONLY_OF_RUNS = (NoteKind.ROUNDS_LEFT_OUT, NoteKind.KNOWN_CARRIED)
HARMLESS = (
    NoteKind.LATE_FIRST_STEP,
    NoteKind.LATER_STEPS,
    NoteKind.TIMES_TAKEN_AS_LOCAL,
    NoteKind.OLD_GAP,
    NoteKind.CHANGED_WEEKDAY,
    NoteKind.USUAL_CLOSURE,
    NoteKind.EXPLAINED_VALUE,
)


def notes_on(series: Series, decision: float) -> list[Note]:
    """On the `decision` for the step after the data."""
    notes = [*_on_history(series), *_on_known_values(series), *_on_schedules(series), *_on_export(series)]
    if series.is_order:
        notes += pauses.notes_on(series, decision)
        doubts = guards.rests_on_last_step(series, decision), guards.far_from_rules(series, decision)
        notes += [Note(text) for text in doubts if text]
    return notes


def _on_history(series: Series) -> Iterator[Note]:
    env, history = series.env, series.history
    if series.is_order and not history[:, 0].any():
        yield Note("it has never sold", needs_check=False)
    if len(history) < ENOUGH_SEASONS * env.season:
        yield Note(f"it has only {len(history)} steps")
    if series.is_sold_out()[-env.window :].all():
        yield Note("its latest steps all sold out, so its demand is a guess")


def _on_known_values(series: Series) -> Iterator[Note]:
    """A row of the history has the known values of the step after it."""
    if series.env.lacks_next_known:
        yield Note("no row has this step's known values, so the usual ones are assumed")
    channels = series.channels("known")
    if not len(channels) or len(series.history) < 3:
        return
    coming = series.history[-1, channels]
    least, most = usual_range(series.history[:-1, channels])
    outside = np.flatnonzero((coming < least) | (coming > most))
    if len(outside):
        first = outside[0]
        name = series.env.channel_names[channels[first]]
        span = f"{least[first]:g} to {most[first]:g}"
        text = f"{name!r} is {coming[first]:g}, and is held within its past range of {span}"
        yield Note(f"{text}. So are {len(outside) - 1} more known values" if len(outside) > 1 else text)


def _on_schedules(series: Series) -> Iterator[Note]:
    """The effect of a known value that keeps to a schedule is learnt as a season, so it stays when the value moves."""
    history = series.history
    channels = series.channels("known")
    if not len(channels):
        return
    learnt_season = find_season(history[:, series.channels("target")], 1)
    seasons = sorted({series.season, learnt_season})
    for channel in channels:
        values = history[:, channel]
        broken = [season for season in seasons if _leaves_schedule(values, season)]
        if not broken:
            continue
        zero = series.zero_chance(len(history))
        if zero.rule is ZeroRule.FLAG and zero.chance == 1:  # nothing will sell, so no effect matters
            return
        yield Note(
            f"{series.env.channel_names[channel]!r} repeated every {broken[0]} steps, so its effect cannot be told "
            f"from the season's; it is now {values[-1]:g}, out of turn, and the forecast may not show that"
        )


def _leaves_schedule(values: np.ndarray, season: int) -> bool:
    """Whether the last value breaks a pattern that the earlier ones repeated in each season."""
    past = values[:-1]
    if season < 2 or len(past) < 3 * season:
        return False
    pattern = np.array([np.median(past[place::season]) for place in range(season)])
    is_exception = values != np.resize(pattern, len(values))
    return bool(np.ptp(pattern) > 0 and is_exception[-1] and is_exception[:-1].sum() <= FEW_EXCEPTIONS)


def _on_export(series: Series) -> Iterator[Note]:
    """The environment's warnings, which include those about the whole table."""
    env = series.env
    for line in env.warnings:
        kind = env.note_kinds.get(line)
        if kind not in ONLY_OF_RUNS:
            yield Note(line, needs_check=kind not in HARMLESS)
    if series.chooses_time_of_day:
        in_utc = [line for line, kind in env.note_kinds.items() if kind == NoteKind.TIMES_IN_UTC]
        yield from (Note(line, needs_check=False) for line in in_utc)
