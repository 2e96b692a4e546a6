"""The newsvendor who sees sales and not demand, and the field's rules for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sigbandit_envs import checks
from sigbandit_envs.base import Round
from sigbandit_envs.series.base import SeriesTask
from sigbandit_envs.series.env import Newsvendor
from sigbandit_envs.series.regular_series import RegularSeries
from sigbandit_envs.series.rules import OrderPayoff, SalesPayoff, best_available
from sigbandit_envs.tables.notes import Notes

GRADIENT_STEP = 0.2  # times the mean demand before the first round
KAPLAN_MEIER_SEASONS = 8
RAISE = 1.2  # of the largest sales, where the estimate ends below the critical quantile


class CensoredNewsvendor(Newsvendor):
    """See past sales, which your own orders have capped; choose how much to order for the next step.

    Observation: channel 0 has the sales, which are the lesser of the demand and the order. Channel 1 is 1 where demand
    reached the order. Steps before the first round show the demand. Further channels are those of `Newsvendor-v0`.
    Reward: underage × sales − overage × leftovers. The regret equals that of `Newsvendor-v0`.
    The rules see only sales. The gradient and Kaplan-Meier rules read the episode's, and not only a window's.
    """

    windows_depend_on_actions = True
    _has_batches = False

    def __init__(self, **common: Any) -> None:
        super().__init__(**common)
        self._sales = self._task.values[:, :2].copy()  # with the channel that marks sold-out steps
        self.rules |= {
            "rule-gradient": SalesRule(self, gradient_order),
            "rule-kaplan-meier": SalesRule(self, kaplan_meier_order),
            "rule-kaplan-meier-huh": SalesRule(self, huh_kaplan_meier_order),
        }

    def _task_on(self, source: RegularSeries, notes: Notes) -> SeriesTask:
        if "sold_out" not in source.roles:
            never = np.where(np.isnan(source.values[:, 0]), np.nan, 0)
            values = np.insert(source.values, 1, never, axis=1)
            names = [source.names[0], "sold out", *source.names[1:]]
            source = replace(source, values=values, names=names, roles=["target", "sold_out", *source.roles[1:]])
        task = super()._task_on(source, notes)
        return replace(task, payoff=SalesPayoff(**vars(task.payoff)))

    def _begin_episode(self, seed: int | None) -> None:
        self._sales[:] = self._task.values[:, :2]
        super()._begin_episode(seed)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play a round. Later windows show its sales."""
        if self._played is not None and self._played < self.horizon:
            order = self.levels[checks.action(action, len(self.levels))]
            demand = self._sales[self._next_step, 0]
            if demand >= order:
                self._sales[self._next_step] = order, 1
        return super().step(action)

    def _round(self, index: int) -> Round:
        window, rewards = super()._round(index)
        return self._with_sales(window, self._rounds[index]), rewards

    def latest_window(self) -> np.ndarray:
        return self._with_sales(super().latest_window(), len(self._sales)).astype(np.float32)

    def hidden_window(self) -> np.ndarray:
        """The next round's window with the demand, by which the runner pairs trials. No agent may see it."""
        return self._task.values[self._next_step - self.window : self._next_step].astype(np.float32)

    def seasons_of_sales(self) -> Seasons:
        """What has been shown so far of the next step's place in the season."""
        steps = np.arange(self._next_step % self._task.season, self._next_step, self._task.season)
        steps = steps[~self._task.missing[steps, 0]]
        if not len(steps):  # that place has had no value yet, so the last step stands for it
            steps = np.array([self._next_step - 1])
        sales, sold_out = self._sales[self._repaired.origins[steps, 0]].T
        before = max(int((steps < self._rounds[self._first_round]).sum()), 1)
        return Seasons(sales, sold_out > 0, before, cast(OrderPayoff, self.payoff))

    @property
    def _next_step(self) -> int:
        return int(self._rounds[self._first_round + min(self._played or 0, self.horizon - 1)])

    def _with_sales(self, window: np.ndarray, stop: int) -> np.ndarray:
        """A filled step repeats the sales of an earlier one, and not its demand."""
        origins = self._repaired.origins[stop - self.window : stop, 0]
        return np.hstack([self._sales[origins], window[:, 2:]])


@dataclass(frozen=True, eq=False)
class Seasons:
    """The sales at one place of each earlier season. The first `before` of them precede the episode's orders."""

    sales: np.ndarray
    sold_out: np.ndarray
    before: int
    payoff: OrderPayoff


@dataclass(frozen=True, eq=False)
class SalesRule:
    """Plays the level that is nearest to `order` of the sales that `env` has shown in its episode so far."""

    env: CensoredNewsvendor
    order: Callable[[Seasons], float]

    def __call__(self, window: np.ndarray, mask: ArrayLike | None = None) -> int:
        return best_available(-np.abs(self.env.levels - self.order(self.env.seasons_of_sales())), mask)


def gradient_order(seen: Seasons) -> float:
    """Huh and Rusmevichientong (2009): a step against the gradient of the cost, whose size falls as 1 / √t."""
    first = seen.sales[: seen.before]
    underage, overage = seen.payoff.underage, seen.payoff.overage
    order = float(np.quantile(first, seen.payoff.critical_level))
    size = GRADIENT_STEP * (first.mean() or 1) / (max(underage, overage) or 1)
    for t, sold_out in enumerate(seen.sold_out[seen.before :].tolist(), 1):
        order = max(order + size / t**0.5 * (underage if sold_out else -overage), 0)
    return order


def huh_kaplan_meier_order(seen: Seasons) -> float:
    """Huh et al. (2011): the critical quantile of the Kaplan-Meier estimate from all sales so far."""
    sales = seen.sales
    ascending = np.lexsort((seen.sold_out, sales))  # in a tie, a sold-out step had the larger demand
    is_exact = ~seen.sold_out[ascending]
    at_risk = np.arange(len(sales), 0, -1)
    survival = np.cumprod(1 - is_exact / at_risk)
    is_enough = survival <= 1 - seen.payoff.critical_level + 1e-12
    if is_enough.any():
        return float(sales[ascending][is_enough.argmax()])
    # A small raise would be rounded back to the same level, and that order would sell out for good.
    higher_levels = seen.payoff.levels[seen.payoff.levels.astype(sales.dtype) > sales.max()]
    next_level = higher_levels.min() if len(higher_levels) else 0
    return float(max(RAISE * sales.max(), next_level))


def kaplan_meier_order(seen: Seasons) -> float:
    """The same from the latest seasons only. It follows a changing demand, and never settles on a steady one."""
    recent = slice(-KAPLAN_MEIER_SEASONS, None)
    return huh_kaplan_meier_order(replace(seen, sales=seen.sales[recent], sold_out=seen.sold_out[recent]))
