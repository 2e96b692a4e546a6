"""The effect of what is known ahead, such as a promotion. It is taken out of the past, and put into the forecast."""

from abc import ABC, abstractmethod

import numpy as np
import scipy  # its submodules are slow to import, and this way they load on first use

from sigbandit_agents.models.forecasting.autoregression import cross_validated_ridge, find_season
from sigbandit_agents.models.forecasting.outliers import usual_range
from sigbandit_agents.storage import Arrays

LEVEL_ROWS = 29  # of the moving mean that stands for the level
SEASON_EVIDENCE = 7.0  # more than the forecaster asks, since a season that is not there would absorb the effects
RIDGE = 25.0  # times the dispersion, for columns of range 1
TAIL = 2.0  # the penalty is that of a Student's t prior: it fades for large effects, such as a closure's
HUBER = 2.0  # the Huber loss is linear beyond this many mean absolute errors
SMALLEST_MEAN = 0.1  # as a share of the mean demand. A smaller mean counts as this when errors are standardised.
ITERATIONS = 6
LEAST_DIVISOR = 0.5  # dividing demand by a smaller factor would magnify its noise
LARGEST_LOG = 4.0  # of a factor
CLOSED_EXPOSURE = 1e-3  # not 0, so that the level is defined within a long closure
TINY = 1e-9


class KnownEffects(ABC):
    """Row t of `known` has the values of step t + 1, as a window shows them. `values` has a column per target."""

    def __init__(self, known: int, targets: int) -> None:
        self._centre = np.zeros(known)  # the known values of an ordinary step
        self._fitted_rows = np.zeros((), np.int64)
        self.coefficients = np.zeros((known, targets))
        self.holds_range = np.ones((), np.int64)  # 0 in agents that earlier releases saved
        self.range = np.zeros((2, known))  # the least and the greatest known values of the past

    def fit(self, values: np.ndarray, known: np.ndarray, closures: np.ndarray | None = None) -> None:
        """After a gap the series starts again, and the old fit stays until it is half as long as it was.

        The steps that `closures` marks have no weight in the effects on demand.
        """
        if len(values) > 2 and 2 * len(values) >= self._fitted_rows:
            self._fitted_rows[...] = len(values)
            self._centre[:] = np.median(known, axis=0)
            if self.holds_range:
                self.range[:] = usual_range(known[:-1])
            season = find_season(values, 1, SEASON_EVIDENCE)
            is_open = np.ones(len(values), bool) if closures is None else ~closures
            self.coefficients[:] = self._fitted(values[1:], self._unusual(known[:-1]), season, is_open[1:])

    @abstractmethod
    def removed(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The values as they would have been on ordinary steps."""

    @abstractmethod
    def applied(self, forecast: np.ndarray, known: np.ndarray) -> np.ndarray:
        """A forecast for an ordinary step, changed to one for the next step."""

    def arrays(self) -> Arrays:
        return {
            "known_centre": self._centre,
            "known_coefficients": self.coefficients,
            "known_rows": self._fitted_rows,
            "known_range": self.range,
            "holds_range": self.holds_range,
        }

    @abstractmethod
    def _fitted(self, values: np.ndarray, known: np.ndarray, season: int, is_open: np.ndarray) -> np.ndarray:
        """The coefficients. Here all arrays have the same step in a row."""

    def _unusual(self, known: np.ndarray) -> np.ndarray:
        """The distance from an ordinary step. A value outside the past range counts as its edge."""
        held = known.clip(*self.range) if self.holds_range else known
        return held - self._centre

    def _effects(self, known: np.ndarray) -> np.ndarray:
        """The effect on each step and on the next. It is 0 on the first step, whose known values no window shows."""
        effects = self._unusual(known) @ self.coefficients
        return np.vstack([np.zeros(effects.shape[1]), effects])


class AddedEffects(KnownEffects):
    """For several targets: a ridge regression, after the level and the season are taken out of both sides."""

    def removed(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        return values - self._effects(known)[:-1]

    def applied(self, forecast: np.ndarray, known: np.ndarray) -> np.ndarray:
        return forecast + self._effects(known[-1:])[-1]

    def _fitted(self, values: np.ndarray, known: np.ndarray, season: int, is_open: np.ndarray) -> np.ndarray:
        equal_weights = np.ones(len(values))
        values = _without_level_and_season(values, season, equal_weights)
        known = _without_level_and_season(known, season, equal_weights)
        units = _units(known)
        return cross_validated_ridge(known / units, values) / units[:, None]


class MultipliedEffects(KnownEffects):
    """For demand: a robust negative binomial regression. Unlike logarithms, it allows for days with no sales."""

    def removed(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """A step with a small factor says little about demand, so it is partly replaced by the level."""
        factors = self._factors(known)[:-1]
        divisors = np.maximum(factors, LEAST_DIVISOR)
        level = _moving_mean(values / factors, factors / divisors)
        return (values + (divisors - factors) * level.clip(0)) / divisors

    def applied(self, forecast: np.ndarray, known: np.ndarray) -> np.ndarray:
        return forecast * self._factors(known[-1:])[-1]

    def _factors(self, known: np.ndarray) -> np.ndarray:
        return _bounded_exp(self._effects(known))

    def _fitted(self, values: np.ndarray, known: np.ndarray, season: int, is_open: np.ndarray) -> np.ndarray:
        units = _units(known)
        known = known / units
        coefficients = np.zeros(len(units))
        demand = values[:, 0].clip(0) / (values.clip(0).mean() or 1)
        exposure = np.where(is_open, 1, CLOSED_EXPOSURE)
        demand = demand * exposure
        for _ in range(ITERATIONS):  # iteratively reweighted least squares
            factors = exposure * _bounded_exp(known @ coefficients)
            means = factors * _level_and_season(demand, factors, season) + TINY
            errors = demand - means
            variances = np.maximum(means, SMALLEST_MEAN) * (1 + means)
            sizes = np.abs(errors) / np.sqrt(variances)
            huber_weights = 1 / np.maximum(sizes / (HUBER * sizes.mean() + TINY), 1)
            dispersion = np.mean(huber_weights * sizes**2) + TINY
            penalties = RIDGE * dispersion / (1 + TAIL * coefficients**2)

            weights = huber_weights / (1 + means)
            irregular = _without_level_and_season(known, season, weights * means)
            curvature = (irregular.T * weights * means) @ irregular + np.diag(penalties)
            slope = irregular.T @ (weights * errors) - penalties * coefficients
            coefficients += np.linalg.solve(curvature, slope).clip(-1, 1)
        return (coefficients / units)[:, None]


def _bounded_exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(logs.clip(-LARGEST_LOG, LARGEST_LOG))


def _units(known: np.ndarray) -> np.ndarray:
    """Each column's range. It is infinite for a constant one, which then has no effect."""
    ranges = np.ptp(known, axis=0)
    return np.where(ranges > 0, ranges, np.inf)


def _moving_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = scipy.ndimage.uniform_filter1d(weights * values, LEVEL_ROWS, axis=0)
    return weighted / scipy.ndimage.uniform_filter1d(weights, LEVEL_ROWS, axis=0)


def _level_and_season(demand: np.ndarray, factors: np.ndarray, season: int) -> np.ndarray:
    """The demand to expect without the `factors`."""
    places = np.arange(len(demand)) % max(season, 1)
    level = _moving_mean(demand / factors, factors).clip(0)
    pattern = np.bincount(places, demand) / (np.bincount(places, level * factors) + TINY)
    return level * pattern[places]


def _without_level_and_season(columns: np.ndarray, season: int, weights: np.ndarray) -> np.ndarray:
    """The columns without their moving mean, and then without the mean of each place in the season."""
    rest = columns - _moving_mean(columns, weights[:, None])
    places = np.arange(len(columns)) % max(season, 1)
    totals = np.column_stack([np.bincount(places, weights * column) for column in rest.T])
    means_by_place = totals / np.bincount(places, weights)[:, None]
    return rest - means_by_place[places]
