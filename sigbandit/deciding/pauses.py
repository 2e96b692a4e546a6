"""The notes on steps without sales: why an order is 0, and where the forecast lags behind a fresh start.

A `place` is a position in the season, such as a weekday. `sold` says for each step whether anything sold.
"""

from collections.abc import Iterator

import numpy as np

from sigbandit.deciding.note import ENOUGH_SEASONS, Note
from sigbandit.deciding.series import Series
from sigbandit_agents.models.forecasting.censoring import leading_run
from sigbandit_agents.models.forecasting.zeros import (
    FLAG_VALUES,
    LATEST_SEASONS,
    SHORTEST_STOP,
    ZeroChance,
    ZeroRule,
    runs,
)

REGULAR_SHARE = 0.7  # a product sells regularly if it does in a greater share of the steps
SEASONS_TO_RECOVER = 2  # after a pause
SHORT_PAUSE = 3  # steps, of a product that always sold
MISSED_SEASONS = 2  # after so many closures in a row, a place of the season may stay closed


def notes_on(series: Series, order: float) -> Iterator[Note]:
    """On the `order` for the step after the data."""
    sold = series.history[:, 0] > 0
    if not sold.any():
        return
    zero = series.zero_chance(len(sold))
    if zero.rule is ZeroRule.FLAG_ONCE:
        yield Note(f"it sold nothing on the one earlier step with {_flag(series, zero)}, so it may not sell")
    elif zero.rule and zero.chance >= series.env.payoff.critical_level:
        yield _on_rule(series, sold, zero)
    else:
        doubt = (
            _current_pause(series, sold, order)
            or _recent_return(series, sold)
            or _new_place(series, sold)
            or _shut_place(series)
        )
        if doubt:
            yield Note(doubt)


def _on_rule(series: Series, sold: np.ndarray, zero: ZeroChance) -> Note:
    """An order of 0 needs a check, unless its cause is of long standing."""
    pause = leading_run(~sold[::-1])
    is_long_gone = pause >= _long_time(series)
    if zero.rule is ZeroRule.STOP:
        needs_check = not is_long_gone or _reopens(series, sold, _known_rows_of(pause))
        return Note(f"it has not sold for {pause} steps, so it is taken to have stopped", needs_check)
    if zero.rule is ZeroRule.FLAG:
        how_often = "never" if zero.chance == 1 else "seldom"
        needs_check = zero.occasions < 2 and not is_long_gone
        return Note(f"it has {how_often} sold with {_flag(series, zero)}", needs_check)
    if _reopens(series, sold, _known_rows_of_place(zero.season)):
        return Note("it does not sell at this place of the season, but the known value that went with that has changed")
    if _at_next_place(sold, zero.season)[:ENOUGH_SEASONS].any():
        return Note("it is taken not to sell at this place of the season, though it lately did once")
    return Note("it does not sell at this place of the season", needs_check=False)


def _current_pause(series: Series, sold: np.ndarray, order: float) -> str | None:
    """For the steps without sales at the end, where no rule gives 0."""
    pause = leading_run(~sold[::-1])
    is_long = pause >= _shortest_pause(series)
    sold_before = sold[: len(sold) - pause]
    if is_long and _reopens(series, sold, _known_rows_of(pause)):
        return f"it is back after {pause} steps without sales, so the order may be far too low"
    if pause >= _long_time(series) or not _sold_regularly(series, sold_before):
        return None
    if order == 0 and not is_long:
        return "the order is 0, though it sold regularly until lately"
    always_sold = sold_before[-_long_time(series) :].all()
    if is_long or (always_sold and pause >= SHORT_PAUSE):
        return f"it sold regularly, but not in the last {pause} steps"
    return None


def _recent_return(series: Series, sold: np.ndarray) -> str | None:
    """The forecast takes most of a long pause for low demand."""
    shortest = _shortest_pause(series)
    for start, stop in runs(~sold)[::-1].tolist():
        since = series.history[stop:, 0]
        is_recent = 0 < len(since) < SEASONS_TO_RECOVER * shortest
        if stop - start < shortest or not is_recent:
            continue
        is_new_product = start == 0
        has_sold_ever_since = len(since) > 1 and since.all()
        if is_new_product or has_sold_ever_since or _sold_regularly(series, sold[:start]):
            return (
                f"it has sold {since.mean():.3g} a step since a pause of {stop - start} steps, "
                "and the order may be far too low"
            )
    return None


def _new_place(series: Series, sold: np.ndarray) -> str | None:
    """Such as a weekday on which the shop has begun to open."""
    season = series.season
    at_place = _at_next_place(sold & series.is_open(), season)
    times = leading_run(at_place)
    before = at_place[times : times + LATEST_SEASONS]
    is_new = 0 < times < LATEST_SEASONS and len(before) >= ENOUGH_SEASONS and not before.any()
    if season > 1 and is_new and _sold_regularly(series, sold[: len(sold) - times * season]):
        return f"it has sold at this place of the season only in the last {times} of the seasons"
    return None


def _shut_place(series: Series) -> str | None:
    """Such as a weekday on which the shop has ceased to open. Its filled steps repeat the sales from before."""
    season = series.season
    times = leading_run(~_at_next_place(series.is_open(), season))
    if times >= MISSED_SEASONS and season > 1:
        return f"this place of the season was closed or missing the last {times} times, so it may be so again"
    return None


def _at_next_place(per_step: np.ndarray, season: int) -> np.ndarray:
    """The values at the decided step's place in the earlier seasons, the latest first."""
    return per_step[-season::-season]


def _known_rows_of(steps: int) -> slice:
    """The rows of the history with the known values of its latest `steps`. Each is the row before its step."""
    return slice(-steps - 1, -1)


def _known_rows_of_place(season: int) -> slice:
    """The rows with the known values of the decided step's place, in the `LATEST_SEASONS`."""
    latest = -season - 1
    earliest = -LATEST_SEASONS * season - 1
    return slice(latest, earliest - 1, -season)


def _reopens(series: Series, sold: np.ndarray, rows: slice) -> bool:
    """Whether these rows mostly had a flag's value under which nothing ever sold, and the next step has another."""
    for values in series.history[:, series.channels("known")].T:  # a row has the values of the step after it
        if len(np.unique(values)) > FLAG_VALUES or not len(values[rows]):
            continue
        earlier = np.median(values[rows])
        sold_under_it = sold[1:][values[:-1] == earlier]
        if earlier != values[-1] and len(sold_under_it) > 1 and not sold_under_it.any():
            return True
    return False


def _flag(series: Series, zero: ZeroChance) -> str:
    channel = series.channels("known")[zero.column]
    return f"{series.env.channel_names[channel]!r} at {series.history[-1, channel]:g}"


def _sold_regularly(series: Series, sold: np.ndarray) -> bool:
    return bool(len(sold) and sold[-_long_time(series) :].mean() > REGULAR_SHARE)


def _shortest_pause(series: Series) -> int:
    return max(series.season, SHORTEST_STOP)


def _long_time(series: Series) -> int:
    return ENOUGH_SEASONS * _shortest_pause(series)
