"""Steps without sales: the chance that the next step is one, and the closures that say nothing about demand."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import scipy  # its submodules are slow to import, and this way they load on first use

from sigbandit_agents.models.forecasting.autoregression import exponential_means
from sigbandit_agents.models.forecasting.censoring import leading_run

SELLING_DECAY = 0.9  # per season, in the share of a place's steps that sold
USUALLY_SELLS = 0.8  # a zero at a place with a greater share is a closure
FILLING_DECAY = 0.7  # per season, in the mean that replaces a closure
SHORTEST_STOP = 7  # steps without sales
SIMILAR_PAUSE = 2 / 3  # of the current pause's length
LATEST_SEASONS = 8
FEW_SEASONS = 5  # in more seasons than these, one exception is taken for a mistyped cell
LATEST_STEPS = 28
HIGHEST_FLOOR = 0.2  # as a share of the latest mean
FLAG_VALUES = 4  # a known column with more distinct values is no flag
SIGNIFICANCE = 0.02  # of the test for more zeros under a flag
CHANCE_AFTER_ONE = 0.5  # one closure under a flag may be a coincidence


class ZeroRule(Enum):
    """Why a step may sell nothing."""

    PLACE = auto()  # its place in the season does not sell
    STOP = auto()  # the product has stopped selling
    FLAG = auto()  # zeros are commoner under its value of a known flag
    FLAG_ONCE = auto()  # there was one closure under that value, and no sale


class ZeroChance(NamedTuple):
    """The chance that the next step sells nothing, and what its rule went by."""

    chance: float
    rule: ZeroRule | None = None
    season: int = 0  # of a place
    column: int = 0  # of a flag, among the known ones
    occasions: int = 0  # the separate runs of steps on which the flag had this value


def find_closures(demand: np.ndarray, season: int) -> np.ndarray:
    """Marks the zeros at places of the season that usually sell."""
    sold = demand > 0
    return ~sold & (_earlier_seasons(sold, season, SELLING_DECAY) > USUALLY_SELLS)


def filled(demand: np.ndarray, closures: np.ndarray, season: int) -> np.ndarray:
    """Replaces each closure by the mean of the earlier steps at its place that were not closed."""
    totals = _earlier_seasons(demand * ~closures, season, FILLING_DECAY)
    weights = _earlier_seasons(~closures, season, FILLING_DECAY)
    return np.divide(totals, weights, out=demand.copy(), where=closures)


def chance_of_zero(demand: np.ndarray, closures: np.ndarray, known: np.ndarray, season: int) -> ZeroChance:
    """For the next step, beyond the zeros that the filled series still shows. Row t of `known` is of step t + 1."""
    sold = demand > 0
    if not sold.any():
        return ZeroChance(0.0)  # the forecaster sees this by itself
    if _next_place_never_sells(sold, season):
        return ZeroChance(1.0, ZeroRule.PLACE, season=season)
    first = int(sold.argmax())  # earlier zeros precede the product
    sold, closures, known = sold[first + 1 :], closures[first + 1 :], known[first:]

    chances = []
    is_comparable = np.ones(len(sold), bool)  # the zeros that another value of a flag explains are left out
    for number, column in enumerate(known.T):
        if len(np.unique(column)) <= FLAG_VALUES:
            is_like_next = column[:-1] == column[-1]
            chances.append(_chance_in_group(sold, closures, is_like_next)._replace(column=number))
            if _chance_in_group(sold, closures, ~is_like_next).chance > 0.5:
                is_comparable &= is_like_next
    sold, closures = sold[is_comparable], closures[is_comparable]

    if _has_stopped(sold):
        chances.append(ZeroChance(1.0, ZeroRule.STOP))
    begins_closure = closures[1:] & sold[:-1]
    chances.append(ZeroChance(begins_closure.sum() / max(len(sold), 1)))
    return max(chances, key=lambda zero: zero.chance)


def runs(flags: np.ndarray) -> np.ndarray:
    """The start and the stop of each run of set flags.

    >>> runs(np.array([True, True, False, True])).tolist()
    [[0, 2], [3, 4]]
    """
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def unexplained_pauses(sold: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Marks the long pauses that lie mostly outside the group. They say nothing about the group's steps in them."""
    marks = np.zeros(len(sold), bool)
    for start, stop in runs(~sold).tolist():
        if stop - start >= SHORTEST_STOP and group[start:stop].mean() <= 0.5:
            marks[start:stop] = True
    return marks


def least_quantiles(demand: np.ndarray, season: int, levels: np.ndarray) -> np.ndarray:
    """A floor under the quantiles, so that a forecast is 0 no more often than the latest steps were.

    Where small sales alternate with large ones, a regression can predict less than nothing.
    """
    latest = demand[-LATEST_STEPS:]
    if not latest.any():
        return np.zeros(len(levels))
    same_place = demand[-season::-season][:LATEST_SEASONS] if 0 < season <= len(demand) else latest
    share_of_zeros = max(np.mean(latest == 0), np.mean(same_place == 0))
    smallest_sale = min(latest[latest > 0].min(), HIGHEST_FLOOR * latest.mean())
    return np.where(levels > share_of_zeros, smallest_sale, 0)


def _has_stopped(sold: np.ndarray) -> bool:
    """Whether the series ends in a long pause, and no earlier pause has ended at about this length."""
    pause = leading_run(~sold[::-1])
    if pause < SHORTEST_STOP:
        return False
    earlier_pauses = np.diff(np.flatnonzero(sold)) - 1
    return not ((earlier_pauses >= SIMILAR_PAUSE * pause) & (earlier_pauses <= pause)).any()


def _next_place_never_sells(sold: np.ndarray, season: int) -> bool:
    """Whether the next place sold in none of the latest seasons, while another place sold in all of them."""
    seasons = min(len(sold) // season, LATEST_SEASONS) if season else 0
    if not seasons:
        return False
    sales_by_place = sold[-seasons * season :].reshape(seasons, season).sum(axis=0)
    exceptions = 1 if seasons > FEW_SEASONS else 0
    return bool(sales_by_place[0] <= exceptions and sales_by_place.max() >= seasons - exceptions)


def _chance_in_group(sold: np.ndarray, closures: np.ndarray, group: np.ndarray) -> ZeroChance:
    """The chance of a closure among these steps; 0 if they have no more zeros than the others."""
    is_counted = ~unexplained_pauses(sold, group)
    sold, closures, group = sold[is_counted], closures[is_counted], group[is_counted]
    sales = int(sold[group].sum())
    closed = int(closures[group].sum())
    occasions = len(runs(group))
    if sales:
        if closed and _has_more_zeros(sold, group):
            return ZeroChance(closed / (closed + sales), ZeroRule.FLAG, occasions=occasions)
    elif closed > 1 or (group.sum() > 1 and _has_more_zeros(sold, group)):
        return ZeroChance(1.0, ZeroRule.FLAG, occasions=occasions)
    elif closed:
        return ZeroChance(CHANCE_AFTER_ONE, ZeroRule.FLAG_ONCE, occasions=occasions)
    return ZeroChance(0.0)


def _has_more_zeros(sold: np.ndarray, group: np.ndarray) -> bool:
    """Fisher's exact test of whether zeros are commoner in the group than outside it."""
    zeros = int((~sold).sum())
    size = int(group.sum())
    zeros_in_group = (~sold & group).sum()
    counts = np.arange(zeros_in_group, min(zeros, size) + 1)  # those at least as extreme
    log_ways = _log_choose(size, counts) + _log_choose(len(sold) - size, zeros - counts)
    return bool(np.exp(log_ways - _log_choose(len(sold), zeros)).sum() < SIGNIFICANCE)


def _log_choose(n: int, k: np.ndarray | int) -> np.ndarray:
    return -np.log(n + 1) - scipy.special.betaln(n - k + 1, k + 1)


def _earlier_seasons(values: np.ndarray, season: int, decay: float) -> np.ndarray:
    """For each step, the exponential mean of the earlier steps at its place; 0 if there are none."""
    step = max(season, 1)
    column = values.astype(float)[:, None]
    return exponential_means(column, step, step, decay, np.zeros_like(column))[:, 0]
