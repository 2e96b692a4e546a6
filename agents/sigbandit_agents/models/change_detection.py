"""Page's CUSUM test (1954) for rewards that have fallen below a model's predictions."""

import math

import numpy as np

from sigbandit_agents.storage import Arrays

# These bounds keep a single surprise from raising an alarm.
LOWEST_CHANCE, HIGHEST_CHANCE = 0.02, 0.95
LOWEST_RESIDUAL = -3.0
FALL = 2.0  # of a graded reward after a change, in standard deviations


class Cusum:
    """Sums each round's log likelihood ratio of a change against none. The sum never falls below 0."""

    def __init__(self) -> None:
        self._sum = np.zeros(())
        self._rounds = np.zeros((), np.int64)  # since the sum was 0

    def add(self, log_ratio: float, threshold: float) -> int:
        """Returns 0, or on an alarm the number of rounds since the sum was 0, which dates the change.

        After an alarm, the sum starts again from 0.
        """
        total = float(self._sum) + log_ratio
        rounds = int(self._rounds) + 1
        goes_on = 0 < total <= threshold
        self._sum[...] = total if goes_on else 0
        self._rounds[...] = rounds if goes_on else 0
        return rounds if total > threshold else 0

    def arrays(self) -> Arrays:
        return {"cusum_sum": self._sum, "cusum_rounds": self._rounds}


def log_ratio_of_win(chance: float, won: bool, n_actions: int) -> float:
    """After a change, the action wins half as often as a guess, or as the model's `chance` if that is lower."""
    before = min(max(chance, LOWEST_CHANCE), HIGHEST_CHANCE)
    after = min(1 / n_actions, before) / 2
    return math.log(after / before if won else (1 - after) / (1 - before))


def log_ratio_of_residual(residual: float) -> float:
    """The standardised residual is normal with variance 1. Its mean is 0, and −`FALL` after a change."""
    return -FALL * max(residual, LOWEST_RESIDUAL) - FALL**2 / 2
