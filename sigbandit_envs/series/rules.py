"""The payoffs of decisions on a series, and the simple rules that people use for them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

RECENT_DECAY = 0.85
Payoff = Callable[[np.ndarray], np.ndarray]  # from (rows, channels) values to (rows, actions) rewards


@dataclass(frozen=True, eq=False)
class OrderPayoff:
    """−(underage × shortfall + overage × surplus) of each level, where channel 0 is the demand."""

    levels: np.ndarray
    underage: float
    overage: float

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        shortfall = rows[:, :1] - self.levels
        return -np.maximum(self.underage * shortfall, -self.overage * shortfall)

    @property
    def critical_level(self) -> float:
        """The best order is this quantile of the demand."""
        return self.underage / ((self.underage + self.overage) or 1)


class SalesPayoff(OrderPayoff):
    """underage × sales − overage × leftovers. Unlike the cost, it does not show the demand beyond the order."""

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        sales = np.minimum(rows[:, :1], self.levels)
        return self.underage * sales - self.overage * (self.levels - sales)


@dataclass(frozen=True)
class ChannelPayoff:
    """`sign` times the values of the first `channels`."""

    channels: int
    sign: float

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self.sign * rows[:, : self.channels]


@dataclass(frozen=True, eq=False)
class Rule:
    """Plays the action that would have earned most on a window's rows, each counted with its weight."""

    payoff: Payoff
    weights: np.ndarray

    def __call__(self, window: np.ndarray, mask: ArrayLike | None = None) -> int:
        return best_available(self.weights @ self.payoff(np.asarray(window, dtype=float)), mask)


def best_available(rewards: np.ndarray, mask: ArrayLike | None) -> int:
    """The action with the highest reward, among those that `mask` allows."""
    return int((rewards if mask is None else np.where(mask, rewards, -np.inf)).argmax())


def weighted_quantile(values: np.ndarray, weights: np.ndarray, level: float) -> float:
    """The least of the values at or below which that share of the weight lies."""
    counted = weights > 0
    return float(np.quantile(values[counted], level, weights=weights[counted], method="inverted_cdf"))


def rules_for(payoff: Payoff, window: int, season: int) -> dict[str, Rule]:
    """The rules by name. A window that is shorter than a season has no seasonal rules."""
    steps_ahead = np.arange(window, 0, -1)  # from each row to the next value
    weights = {
        "rule-last": steps_ahead == 1,
        "rule-season": steps_ahead == season,
        "rule-seasons": steps_ahead % season == 0,
        "rule-mean": np.ones(window),
        "rule-recent": RECENT_DECAY ** (steps_ahead - 1),
    }
    return {name: Rule(payoff, row.astype(float)) for name, row in weights.items() if row.any()}
