"""ForecastUCB: the agent for decisions on a series. docs/forecastucb.md gives the model and its limits."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from sigbandit_agents import checks
from sigbandit_agents.base import Agent, Estimates, Explanation
from sigbandit_agents.features.base import FeatureMap
from sigbandit_agents.models.forecasting.autoregression import FEATURES
from sigbandit_agents.models.forecasting.forecaster import Forecaster
from sigbandit_agents.models.forecasting.history import Continued, History
from sigbandit_agents.models.forecasting.payoff import AmountPayoff, ChannelPayoff, Posterior
from sigbandit_agents.storage import Arrays

SCENARIOS = (np.arange(32) + 0.5) / 32  # the quantiles over which a payoff is averaged
HISTORY_ROWS, HISTORY_VALUES = 1024, 8192
PAYOFF_ROUNDS = 128
FIRST_ROUNDS = 8  # in which the payoff is fitted for every decision, with the round that the window completes
REFIT_EVERY = 24
LARGEST_VALUE = 1e30


class WholeWindow(FeatureMap):
    """The window's values, row after row."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.size = int(np.prod(shape))

    def _compute(self, window: np.ndarray) -> np.ndarray:
        return np.where(np.abs(window) <= LARGEST_VALUE, window, np.nan).ravel()


class ForecastUCB(Agent):
    """Ours, for orders and choices whose reward depends on a series' next values. It needs no tuning.

    It forecasts those values from the windows, learns the payoff from its rewards and the next values, and takes the
    action with the best expected payoff. Windows must follow each other in time. The actions are the window's
    channels if there are as many and no `action_features`; otherwise they are amounts that should match channel 0.

    Arguments:
        exploration: how many standard deviations of the payoff's estimate are added to it.
    """

    forecaster: ClassVar[type[Forecaster]] = Forecaster

    def __init__(
        self, observation_space: Space, action_space: Space, *, exploration: float = 0.1, **common: Any
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self.features, channels = WholeWindow(self.observation_shape), self.observation_shape[-1]
        points, positions = self.features.size // channels, self.action_features
        capacity = max(2 * points, min(HISTORY_ROWS, HISTORY_VALUES // channels))
        chooses_channels = positions is None and self.n_actions == channels > 1
        forecast = channels if chooses_channels else 1
        size = 8 * (
            60 * capacity * forecast + 4 * capacity * channels + 3 * channels * forecast + 4000 * self.n_actions
        )
        checks.memory(f"ForecastUCB on {points:,} points × {channels:,} channels", size, "Use smaller windows")
        amounts = positions[:, 0] if positions is not None and positions.shape[1] == 1 else np.arange(self.n_actions)
        self._payoff = ChannelPayoff(channels) if chooses_channels else AmountPayoff(amounts)
        self._history, self._forecaster = History(points, channels, capacity), self.forecaster(channels, forecast)
        self._posterior = self._payoff.empty()
        # The rounds whose outcomes are known, in a ring; and the latest round, which waits for the next window.
        self._actions, self._rewards = np.zeros(PAYOFF_ROUNDS, np.int64), np.zeros(PAYOFF_ROUNDS)
        self._outcomes = np.zeros((PAYOFF_ROUNDS, forecast))
        self._latest_action, self._latest_reward = np.zeros((), np.int64), np.zeros(())
        self._known, self._rounds, self._next_refit = (np.zeros((), np.int64) for _ in range(3))

    @property
    def rounds(self) -> int:
        """The number of rounds that the agent has learnt from."""
        return int(self._rounds)

    def forecast(self, window: ArrayLike, quantiles: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95)) -> np.ndarray:
        """Quantiles of the value that comes after `window`; where actions are channels, a column for each.

        If windows advance by several rows, they are of the mean of that many.
        """
        levels = checks.real_array("quantiles", quantiles).ravel()
        if not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"quantiles must lie between 0 and 1, not {quantiles!r}")
        series = self._continued(self.features(window))
        values = self._forecaster.quantiles(series.rows, series.stride, levels)
        return values[:, 0] if values.shape[1] == 1 else values

    def _estimates(self, features: np.ndarray) -> Estimates:
        series = self._continued(features)
        posterior = self._fitted_payoff(series, with_latest=True) if self._known < FIRST_ROUNDS else self._posterior
        return self._payoff.expected(posterior, self._forecaster.quantiles(series.rows, series.stride, SCENARIOS))

    def _scores(self, features: np.ndarray) -> np.ndarray:
        mean, deviation = self._estimates(features)
        return mean + self.exploration * deviation

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        series = self._continued(features)
        self._history.add(series)
        if series.outcome is not None:
            row = self._known % PAYOFF_ROUNDS
            self._actions[row], self._rewards[row] = self._latest_action, self._latest_reward
            self._outcomes[row] = series.outcome[: self._outcomes.shape[1]]
            self._known += 1
        self._latest_action[...], self._latest_reward[...] = action, reward
        if self._rounds >= self._next_refit or self._known == FIRST_ROUNDS:
            self._next_refit[...] = self._rounds + min(1 + int(self._rounds) // 8, REFIT_EVERY)
            self._forecaster.fit(series.rows, series.stride)
            for held, fitted in zip(self._posterior, self._fitted_payoff(series, with_latest=False), strict=True):
                held[:] = fitted
        self._rounds += 1

    def _continued(self, features: np.ndarray) -> Continued:
        return self._history.continued(features.reshape(-1, self.observation_shape[-1]))

    def _fitted_payoff(self, series: Continued, *, with_latest: bool) -> Posterior:
        known = int(self._known)
        actions, outcomes, rewards = self._actions[:known], self._outcomes[:known], self._rewards[:known]
        if with_latest and series.outcome is not None:
            actions, rewards = np.append(actions, self._latest_action), np.append(rewards, self._latest_reward)
            outcomes = np.vstack([outcomes, series.outcome[: outcomes.shape[1]]])
        usual = series.rows[-self.observation_shape[0] :, : outcomes.shape[1]].mean(axis=0)
        return self._payoff.fit(actions, outcomes, rewards, usual, series.stride)

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        """The season, the forecast's coefficients, the unit of the actions and the payoff's coefficients."""
        model, (weights, units, means, _) = self._forecaster.model, self._posterior
        names = ["season", *(f"forecast: {name}" for name in FEATURES), "unit"]
        names += [f"payoff: {name}" for name in self._payoff.term_names]
        values = np.r_[model.season, model.coefficients, weights @ units, weights @ means]
        return Explanation(names, values[:, None], ["value"])

    def _arrays(self) -> Arrays:
        own = ("actions", "rewards", "outcomes", "latest_action", "latest_reward", "known", "rounds", "next_refit")
        payoff = {f"payoff_{name}": array for name, array in self._posterior._asdict().items()}
        return (
            {name: getattr(self, f"_{name}") for name in own}
            | payoff
            | self._history.arrays()
            | self._forecaster.arrays()
        )

    def _load_arrays(self, arrays: Arrays) -> None:
        super()._load_arrays(arrays)
        self._history.check()
        if self._known < 0 or not np.isin([*self._actions, self._latest_action], range(self.n_actions)).all():
            raise ValueError("its rounds are out of range")
