"""Tells an outage from a change, after an alarm."""

from typing import NamedTuple

import numpy as np

from sigbandit_agents.models.change_detection import HIGHEST_CHANCE, LOWEST_CHANCE
from sigbandit_agents.storage import Arrays

WINS_IN_OUTAGE = 0.1  # as a share of the usual ones
LONGEST_OUTAGE = 400  # rounds; a longer one counts as a change
# A graded reward is taken as at most so many deviations off. After a change it may be unlike any action's.
FARTHEST, FARTHEST_AFTER_CHANGE = 3.0, 2.0


class States(NamedTuple):
    """A number for each state that the task may be in."""

    outage: float
    unchanged: float
    changed: float


class AlarmCause:
    """A hidden Markov filter over the `States`. An outage ends in one of the other two states, which last."""

    at_alarm = States(outage=0.5, unchanged=0.0, changed=0.5)
    after_outage = States(outage=0.94, unchanged=0.05, changed=0.01)  # a round later
    odds_to_explore = 2.0
    sure = 0.95

    def __init__(self) -> None:
        self._belief = np.zeros(len(States._fields))  # zeros while no alarm is open
        self._rounds = np.zeros((), np.int64)

    @property
    def belief(self) -> States:
        return States(*self._belief)

    @property
    def is_open(self) -> bool:
        return bool(self._belief.any())

    @property
    def suspects_change(self) -> bool:
        """Whether other actions than the best are worth trying."""
        return self.belief.changed > self.odds_to_explore * self.belief.unchanged

    @property
    def is_change(self) -> bool:
        return bool(self.belief.changed > self.sure or self._rounds >= LONGEST_OUTAGE)

    @property
    def is_over(self) -> bool:
        return self.belief.unchanged > self.sure

    def open(self) -> None:
        self._belief[:] = self.at_alarm
        self._rounds[...] = 0

    def close(self) -> None:
        self._belief[:] = 0

    def add(self, likelihoods: States) -> None:
        """Weigh the states by a round's reward, and then predict the next round's."""
        weights = self._belief * likelihoods
        now = States(*(weights / weights.sum()))
        lasting = np.array(now._replace(outage=0))
        self._belief[:] = lasting + now.outage * np.array(self.after_outage)
        self._rounds += 1

    def arrays(self) -> Arrays:
        return {"cause_belief": self._belief, "cause_rounds": self._rounds}


def likelihoods_of_win(chances: np.ndarray, action: int, won: bool) -> States:
    """`chances` are the model's. After a change, the action has the chance of one of the others."""
    chances = chances.clip(LOWEST_CHANCE, HIGHEST_CHANCE)
    of_win = States(
        outage=WINS_IN_OUTAGE * chances[action],
        unchanged=chances[action],
        changed=np.delete(chances, action).mean(),
    )
    if won:
        return of_win
    return States(*(1 - np.array(of_win)))


def likelihoods_of_residuals(residuals: np.ndarray, action: int, worst: int) -> States:
    """`residuals` are the standardised differences between one reward and each action's estimate.

    In an outage, every action pays as the action `worst` does.
    """
    likelihoods = _bell_curve(np.minimum(np.abs(residuals), FARTHEST))
    of_other_actions = np.delete(likelihoods, action).mean()
    changed = max(of_other_actions, _bell_curve(np.array(FARTHEST_AFTER_CHANGE)))
    return States(outage=likelihoods[worst], unchanged=likelihoods[action], changed=float(changed))


def _bell_curve(residuals: np.ndarray) -> np.ndarray:
    return np.exp(-(residuals**2) / 2)
