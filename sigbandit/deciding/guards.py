"""The last guards, for accidents that no check of the export foresees. Each doubts an order, and never changes it.

The thresholds were chosen on the development series of benchmarks/orders.py.
"""

import numpy as np

from sigbandit.deciding.choices import decimals_for, rounded
from sigbandit.deciding.series import Series
from sigbandit_agents.models.forecasting.zeros import unexplained_pauses

# The quantiles of a forecast outside which a step surprises. The lower is the stricter, as most accidents lower a step.
LOW_LEVEL, HIGH_LEVEL = 0.1, 0.99
ORDINARY_CHANGE = 0.2  # of a step, against the same place in earlier seasons
LARGE_MOVE = 0.25  # of an order
FAR_FACTOR = 1.5
FAR_FACTOR_IF_SOLD_OUT = 2  # the rules take sales for demand, so they order too little
SMALL_SHARE = 0.1  # of the mean demand. No smaller distance is far, and neither is one of `SMALL_COUNT` units.
SMALL_COUNT = 2
ALIKE_STEPS = 5
ALIKE_DISTANCE = 0.25  # beyond the nearest step's, where each known column has a range of 1


def rests_on_last_step(series: Series, order: float) -> str | None:
    """A surprising last step may be a true change or an accident, and only a person can tell which."""
    last = len(series.history) - 1
    if last not in series.env.round_steps:  # it was closed or missing, and its value is filled in
        return None
    actual = series.history[last, 0]
    usual = _in_earlier_seasons(series, last)
    if abs(actual - usual) <= ORDINARY_CHANGE * usual:  # this spares most series a second fit
        return None
    mended = series.afresh()
    low, expected, high = mended.forecast(last, [LOW_LEVEL, 0.5, HIGH_LEVEL])[:, 0]
    if low <= actual <= high:
        return None
    if actual < low and usual > expected:  # a forecast that was too low would hide how much is missing
        expected = usual
    mended.history[last, 0] = expected
    mended.history[last, series.channels("sold_out")] = 0
    other_order = mended.decision(last + 1)
    rounding = 1 if _has_whole_units(series) else 0
    if abs(order - other_order) <= max(LARGE_MOVE * other_order, rounding):
        return None
    shown = rounded(expected, decimals_for(series.history[:, 0]))
    return f"the last step had {actual:g}; with the expected {shown:.10g}, the order would be {other_order:.10g}"


def far_from_rules(series: Series, order: float) -> str | None:
    """The simple rules share no code with the forecaster, so they do not share its mistakes."""
    step = len(series.history)
    recent = slice(-series.env.window, None)
    theirs = series.rules_decisions(step, series.env.window)
    if len(series.channels("known")):  # the rules do not see that a promotion or a closure is coming
        theirs["steps with like known values"] = series.choices.best(series.history, _like_steps(series), step)
    margin = max(SMALL_SHARE * series.history[recent, 0].mean(), SMALL_COUNT if _has_whole_units(series) else 0)
    factor_above = FAR_FACTOR_IF_SOLD_OUT if series.is_sold_out()[recent].any() else FAR_FACTOR
    lowest = min(theirs.values()) / FAR_FACTOR - margin
    highest = max(theirs.values()) * factor_above + margin
    if lowest <= order <= highest:
        return None
    shown = ", ".join(f"{name} {amount:.10g}" for name, amount in theirs.items())
    return f"the order is far from those of all the simple rules ({shown})"


def _in_earlier_seasons(series: Series, step: int) -> float:
    """The mean at that step's place in the season; NaN if the window is shorter than a season."""
    if "rule-seasons" not in series.env.rules:
        return np.nan
    return float(np.average(series.window(step)[:, 0], weights=series.env.rules["rule-seasons"].weights))


def _has_whole_units(series: Series) -> bool:
    return not (series.history[:, 0] % 1).any()


def _like_steps(series: Series) -> np.ndarray:
    """A weight per step: 1 for the latest few whose known values are nearest to the decided step's, and otherwise 0."""
    known = series.history[:, series.channels("known")]  # a row has the known values of the step after it
    ranges = np.ptp(known, axis=0)
    scaled_gaps = np.abs(known[:-1] - known[-1]) / np.where(ranges > 0, ranges, 1)
    distances = np.r_[np.inf, scaled_gaps.sum(axis=1)]  # so no row has those of the first step
    sold = series.history[:, 0] > 0
    is_near = distances <= distances.min() + ALIKE_DISTANCE
    distances[unexplained_pauses(sold, is_near)] = np.inf
    nearest, second = np.argsort(distances)[:2]
    # One occasion without sales does not show that its known values stop the sales, so further steps count too.
    may_be_coincidence = not sold[nearest] and series.zero_chance(len(sold)).occasions < 2
    reach = distances[second if may_be_coincidence else nearest]
    steps = np.flatnonzero(distances <= reach + ALIKE_DISTANCE)[-ALIKE_STEPS:]
    return np.isin(np.arange(len(known)), steps).astype(float)
