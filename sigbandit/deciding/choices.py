"""The two kinds of decision on a series: an amount to order, and a channel or an hour. Both know the payoff."""

from typing import Any

import numpy as np
import pandas as pd

from sigbandit_envs.series.env import BestChannel, Newsvendor
from sigbandit_envs.series.export_times import skipped_by_clocks
from sigbandit_envs.series.rules import best_available, weighted_quantile

DIGITS = 3


class Amounts:
    """Any amount, or one of the `levels` if the user gave some."""

    def __init__(self, env: Newsvendor, *, has_levels: bool) -> None:
        self._env = env
        self._has_levels = has_levels
        self._demand = env.history[:, 0].astype(float)
        self._decimals = decimals_for(self._demand)

    def best(self, rows: np.ndarray, weights: np.ndarray, step: int) -> float:
        """The order for `step` that earns most on these rows. It is whole if all the demand before that step is."""
        env: Any = self._env
        if self._has_levels:
            earnings = weights @ env.payoff(rows)
            return float(env.levels[earnings.argmax()])
        amount = weighted_quantile(rows[:, 0], weights, env.payoff.critical_level)
        has_fractions = (self._demand[:step] % 1).any()
        return rounded(amount, self._decimals if has_fractions else 0)

    def label(self, order: float) -> float:
        """What the column `decision` shows."""
        return order

    def channel(self, order: float) -> int:
        """The channel of the history that the decision is about."""
        return 0

    def cost(self, order: float, actual: np.ndarray, step: int) -> float:
        """The loss against the best decision in hindsight, if `step` has the row `actual`."""
        shortfall = actual[0] - order
        return max(self._env.underage * shortfall, -self._env.overage * shortfall)


class Channels:
    """A decision is the number of a channel. With `period`, the channels are the times of a day.

    The methods mean what those of `Amounts` do.
    """

    def __init__(self, env: BestChannel, timezone: str | None) -> None:
        self._env = env
        self._timezone = timezone

    def best(self, rows: np.ndarray, weights: np.ndarray, step: int) -> int:
        return best_available(weights @ self._env.payoff(rows), self._exists(step))

    def label(self, channel: float) -> str:
        return self._env.action_names[int(channel)]

    def channel(self, channel: float) -> int:
        return int(channel)

    def cost(self, channel: float, actual: np.ndarray, step: int) -> float:
        rewards = self._env.payoff(actual[None])[0]
        best = best_available(rewards, self._exists(step))
        return float(rewards[best] - rewards[int(channel)])

    def _exists(self, step: int) -> np.ndarray | None:
        """False for the times that the clocks skip on the day of `step`. None stands for all True."""
        env = self._env
        if not (self._timezone and env.period):
            return None
        clocks = pd.to_timedelta([f"{name}:00" for name in env.action_names], errors="coerce")
        if clocks.hasnans:  # the period is no day, and its steps are numbered
            return None
        times = pd.Timestamp(env.times[step]).normalize() + clocks
        return ~skipped_by_clocks(times.to_numpy(), self._timezone)


def decimals_for(values: np.ndarray) -> int:
    """Enough for `DIGITS` significant digits of the usual value, and at least a whole number."""
    sizes = np.abs(values[values != 0])
    usual = np.median(sizes) if len(sizes) else 1
    return max(DIGITS - 1 - int(np.floor(np.log10(usual))), 0)


def rounded(value: float, decimals: int) -> float:
    """Adding 0 turns −0 into 0."""
    return round(float(value), decimals) + 0.0
