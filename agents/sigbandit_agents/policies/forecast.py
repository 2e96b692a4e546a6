"""ForecastUCB: the agent for decisions on a series. docs/forecastucb.md gives the model and its limits."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from sigbandit_agents import checks, released_state
from sigbandit_agents.base import Agent, Estimates, Explanation
from sigbandit_agents.features.base import FeatureMap, point_count
from sigbandit_agents.features.channels import IRREGULAR_ROLES
from sigbandit_agents.models.forecasting import censoring
from sigbandit_agents.models.forecasting.forecaster import Forecaster
from sigbandit_agents.models.forecasting.history import Continued, History
from sigbandit_agents.models.forecasting.payoff import AmountPayoff, ChannelPayoff, Payoff, Posterior, SalesPayoff
from sigbandit_agents.models.forecasting.series_model import Forecasts, SeriesModel
from sigbandit_agents.storage import Arrays

SCENARIOS = (np.arange(32) + 0.5) / 32  # the quantiles over which a payoff is averaged
HISTORY_ROWS, HISTORY_VALUES = 1024, 8192  # the most that the series keeps, unless two windows hold more
PAYOFF_ROUNDS = 128
FIRST_ROUNDS = 8  # in which the payoff is fitted for every decision, with the round that the window completes
REFIT_EVERY = 24
SALES_OPTIMISM = 2.0  # times `exploration`. A larger order sells out less often, and so shows more of the demand.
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
    action with the best expected payoff. Windows must follow each other in time. The actions are the target channels
    if there are as many and no `action_features`; otherwise they are amounts that should match the first target.
    With `channel_roles`, it takes the sales of a sold-out step as a lower bound, and uses what is known ahead.

    Arguments:
        exploration: how many standard deviations of the payoff's estimate are added to it.

    Attributes:
        forecaster: a class with the methods `fit` and `quantiles`, which a subclass may replace. A saved agent
            holds the series, and fits such a forecaster again when it is loaded.
    """

    forecaster: ClassVar[Callable[[int, int], Forecasts]] = Forecaster

    def __init__(
        self, observation_space: Space, action_space: Space, *, exploration: float = 0.1, **common: Any
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self._build_model()

    def _build_model(self) -> None:
        self.features = WholeWindow(self.observation_shape)
        channels = self.observation_shape[-1]
        points = point_count(self.observation_shape)
        roles, self._payoff = self._roles_and_payoff()
        targets = roles.count("target")
        forecaster_channels = targets + roles.count("past")
        capacity = max(2 * points, min(HISTORY_ROWS, HISTORY_VALUES // forecaster_channels))
        size = 8 * (60 * capacity * targets + 4 * capacity * channels + 3 * channels * targets + 4000 * self.n_actions)
        checks.memory(f"ForecastUCB on {points:,} points × {channels:,} channels", size, "Use smaller windows")
        self._history = History(points, channels, capacity)
        self._model = SeriesModel(roles, type(self).forecaster)
        self._posterior = self._payoff.empty()
        self._rounds = np.zeros((), np.int64)
        self._next_refit = np.zeros((), np.int64)
        # The rounds whose outcomes are known, in a ring.
        self._known = np.zeros((), np.int64)  # how many there have been
        self._actions = np.zeros(PAYOFF_ROUNDS, np.int64)
        self._rewards = np.zeros(PAYOFF_ROUNDS)
        self._outcomes = np.zeros((PAYOFF_ROUNDS, targets))
        # The latest round, which waits for the next window.
        self._is_waiting = np.zeros((), np.int64)
        self._latest_action = np.zeros((), np.int64)
        self._latest_reward = np.zeros(())

    def _roles_and_payoff(self) -> tuple[list[str], Payoff]:
        roles = list(self.channel_roles or ["target"] * self.observation_shape[-1])
        positions = self.action_features
        if "target" not in roles or set(roles) & set(IRREGULAR_ROLES):
            raise ValueError(
                "ForecastUCB needs a regular series with a target, and these windows have the roles "
                f"{', '.join(dict.fromkeys(roles))}. Use PathUCB"
            )
        if positions is None and self.n_actions == roles.count("target") > 1:
            if "sold_out" in roles:
                raise ValueError("a channel with the role 'sold_out' needs actions that are amounts, not channels")
            return roles, ChannelPayoff(self.n_actions)
        first = roles.index("target")  # amounts match this target alone
        roles[first + 1 :] = ["past" if role == "target" else role for role in roles[first + 1 :]]
        amounts = positions[:, 0] if positions is not None and positions.shape[1] == 1 else np.arange(self.n_actions)
        payoff = SalesPayoff(amounts) if "sold_out" in roles else AmountPayoff(amounts)
        return roles, payoff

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
        values = self._model.quantiles(self._continued(self.features(window)), levels)
        return values[:, 0] if values.shape[1] == 1 else values

    def observe(self, rows: ArrayLike) -> None:
        """Append (rows, channels) to the series, and fit the forecast to it. This needs no actions and no rewards."""
        new = checks.finite("rows", checks.real_array("rows", rows))
        points = point_count(self.observation_shape)
        if new.shape[1:] != self.observation_shape[-1:] or len(self._history) + len(new) < points:
            raise ValueError(
                f"rows must have {self.observation_shape[-1]} columns, and the series at least {points} rows; "
                f"they have the shape {new.shape}"
            )
        series = self._model.completed(self._history.extended(new), refits=len(new) > 1)
        self._history.store(series)
        self._model.fit(series)
        self._is_waiting[...] = False
        self.has_learnt = True

    def _estimates(self, features: np.ndarray, optimism: float = 0.0) -> Estimates:
        """`optimism` raises the forecast by so many of its standard deviations."""
        series = self._continued(features)
        posterior = self._fitted_payoff(series, with_latest=True) if self._known < FIRST_ROUNDS else self._posterior
        scenarios = self._model.quantiles(series, SCENARIOS)
        if optimism:
            low, median = np.quantile(scenarios, censoring.LEVELS)
            deviation = median - low
            scenarios = scenarios + optimism * deviation
        return self._payoff.expected(posterior, scenarios)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        optimism = SALES_OPTIMISM * self.exploration if isinstance(self._payoff, SalesPayoff) else 0.0
        mean, deviation = self._estimates(features, optimism)
        return mean + self.exploration * deviation

    def _decided(self, features: np.ndarray) -> None:
        self._history.note_decision(self._window(features))

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        series = self._continued(features)
        if series.advance < 0:  # a round before the latest
            self._remember(action, reward, self._history.outcome_after(series))
            series = self._history.whole()
        else:
            self._add(series)
            self._latest_action[...] = action
            self._latest_reward[...] = reward
            self._is_waiting[...] = True
        if self._rounds >= self._next_refit or self._known == FIRST_ROUNDS:
            self._refit(series)
        self._rounds += 1

    def _refit(self, series: Continued) -> None:
        pause = min(1 + int(self._rounds) // 8, REFIT_EVERY)
        self._next_refit[...] = self._rounds + pause
        self._model.fit(series)
        posterior = self._fitted_payoff(series, with_latest=False)
        for held, fitted in zip(self._posterior, posterior, strict=True):
            held[:] = fitted

    def _add(self, series: Continued) -> None:
        had_lost_track = self._history.has_lost_track
        self._history.add(series)
        if self._is_waiting:
            self._remember(int(self._latest_action), float(self._latest_reward), series.outcome)
        if self._history.has_lost_track and not had_lost_track:
            warnings.warn(
                "ForecastUCB cannot join this update's window to the earlier ones, and starts a new series. "
                "Update it in the order of the rounds and more often, or use a longer window",
                stacklevel=4,
            )

    def _remember(self, action: int, reward: float, outcome: np.ndarray | None) -> None:
        if outcome is not None:
            row = self._known % PAYOFF_ROUNDS
            self._actions[row] = action
            self._rewards[row] = reward
            self._outcomes[row] = outcome[self._model.targets]
            self._known += 1

    def _window(self, features: np.ndarray) -> np.ndarray:
        return features.reshape(-1, self.observation_shape[-1])

    def _continued(self, features: np.ndarray) -> Continued:
        """The series up to this window, with the demand that its sold-out steps lost."""
        return self._model.completed(self._history.continued(self._window(features)))

    def _fitted_payoff(self, series: Continued, *, with_latest: bool) -> Posterior:
        """`with_latest` adds the round that is waiting, if `series` shows its outcome."""
        known = int(self._known)
        targets = self._model.targets
        actions, outcomes, rewards = self._actions[:known], self._outcomes[:known], self._rewards[:known]
        if with_latest and self._is_waiting and series.outcome is not None:
            actions = np.append(actions, self._latest_action)
            rewards = np.append(rewards, self._latest_reward)
            outcomes = np.vstack([outcomes, series.outcome[targets]])
        usual = series.rows[-self.observation_shape[0] :, targets].mean(axis=0)
        return self._payoff.fit(actions, outcomes, rewards, usual, series.stride)

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        """The season, the forecast's coefficients, the known effects, the actions' unit and the payoff's terms."""
        weights, units, means, _ = self._posterior
        learnt = self._model.explanation(channels) | {"unit": weights @ units}
        learnt |= {f"payoff: {name}": mean for name, mean in zip(self._payoff.term_names, weights @ means, strict=True)}
        return Explanation(list(learnt), np.array(list(learnt.values()))[:, None], ["value"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_model" not in state:
            released_state.upgrade_pickled_forecast_ucb(self)
        elif not hasattr(self._model, "is_robust"):
            released_state.turn_off_robustness(self._model)

    def _arrays(self) -> Arrays:
        own = ("actions", "rewards", "outcomes", "latest_action", "latest_reward", "is_waiting", "known", "rounds")
        payoff = {f"payoff_{name}": array for name, array in self._posterior._asdict().items()}
        held = {name: getattr(self, f"_{name}") for name in (*own, "next_refit")}
        return held | payoff | self._history.arrays() | self._model.arrays()

    def _load_arrays(self, arrays: Arrays) -> None:
        super()._load_arrays(released_state.forecast_ucb_arrays(arrays, self._arrays()))
        self._history.check()
        if self._known < 0 or not np.isin([*self._actions, self._latest_action], range(self.n_actions)).all():
            raise ValueError("its rounds are out of range")
        if len(self._history) and not hasattr(self._model.forecaster, "arrays"):
            self._model.fit(self._history.whole())
