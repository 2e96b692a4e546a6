"""ForecastUCB's model of the series: it corrects for sold-out steps and known effects, and asks the forecaster."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sigbandit_agents.models.forecasting import censoring, zeros
from sigbandit_agents.models.forecasting.autoregression import find_season
from sigbandit_agents.models.forecasting.history import Continued
from sigbandit_agents.models.forecasting.known_effects import AddedEffects, KnownEffects, MultipliedEffects
from sigbandit_agents.models.forecasting.outliers import without_wild_values
from sigbandit_agents.storage import Arrays

REFIT_GROWTH = 1.5  # while a long history is estimated, the model is refitted whenever it has grown by this factor
CAPPED_ROWS = 7  # that are kept of a start in which every step sold out


class Forecasts(Protocol):
    """The interface of a forecaster. It is made as `cls(channels, targets)`, and forecasts the first `targets`."""

    def fit(self, rows: np.ndarray, stride: int) -> None:
        """Learn from the series so far, of shape (rows, channels). It is called now and then, not in every round."""

    def quantiles(self, rows: np.ndarray, stride: int, levels: np.ndarray) -> np.ndarray:
        """(levels, targets): quantiles of the mean of the `stride` rows after `rows`. It must change no state."""


class _Cleaned(NamedTuple):
    """The channels of a series by their roles, and its closures."""

    demand: np.ndarray  # the targets, with the demand that was lost, and without wild values
    past: np.ndarray
    known: np.ndarray
    closures: np.ndarray | None  # None unless the series is one of amounts that has zeros


class SeriesModel:
    """The forecaster sees the targets, and then the channels whose role is "past"."""

    def __init__(self, roles: Sequence[str], forecaster: Callable[[int, int], Forecasts]) -> None:
        role_of_channel = np.array(roles)
        self.targets = np.flatnonzero(role_of_channel == "target")
        self._past = np.flatnonzero(role_of_channel == "past")
        self._known = np.flatnonzero(role_of_channel == "known")
        self._sold_out = np.flatnonzero(role_of_channel == "sold_out")
        self.forecaster = forecaster(len(self.targets) + len(self._past), len(self.targets))
        self.effects: KnownEffects | None = None
        if len(self._known):
            kind = MultipliedEffects if len(self.targets) == 1 else AddedEffects
            self.effects = kind(len(self._known), len(self.targets))
        # Whether it has rules for zeros, wild values and short stocks. It is 0 in agents that earlier releases saved.
        self.is_robust = np.ones((), np.int64)
        self.season = np.zeros((), np.int64)  # its own, since a user's forecaster may have none

    def completed(self, series: Continued, *, refits: bool = False) -> Continued:
        """The series with the lost demand of its new rows. Each estimate uses the forecast from the rows before."""
        if not len(self._sold_out):
            return series._replace(lost=np.zeros(len(series.rows)))
        sales = series.rows[:, self.targets[0]]
        sold_out = series.rows[:, self._sold_out[0]] > 0
        is_new = np.isnan(series.lost)
        lost = np.nan_to_num(series.lost)
        fitted_rows = 0
        for row in np.flatnonzero(is_new & sold_out).tolist():
            before = series._replace(rows=series.rows[:row], lost=lost[:row], stride=1)
            if refits and row > REFIT_GROWTH * fitted_rows:
                self.fit(before)
                fitted_rows = row
            forecast = self.quantiles(before, censoring.LEVELS)[:, 0] if row else np.full(2, sales[0])
            short_stock = censoring.SHORT_STOCK if self.is_robust else 0
            lost[row] = censoring.lost_demand(sales[: row + 1], sold_out[: row + 1], forecast, short_stock)
        return series._replace(lost=lost)

    def fit(self, series: Continued) -> None:
        series = self._without_capped_start(series)
        if self.is_robust and len(self.targets) == 1:
            self.season[...] = find_season(self._cleaned(series).demand, 1)
        cleaned = self._cleaned(series)
        if self.effects:
            self.effects.fit(self._filled(cleaned.demand, cleaned.closures), cleaned.known, cleaned.closures)
        self.forecaster.fit(self._adjusted(cleaned), series.stride)

    def quantiles(self, series: Continued, levels: np.ndarray) -> np.ndarray:
        """(levels, targets)."""
        cleaned = self._cleaned(self._without_capped_start(series))
        rows = self._adjusted(cleaned)
        if cleaned.closures is None:
            values = self._forecast(rows, series.stride, levels)
        else:
            values = self._forecast_with_zeros(cleaned, rows, levels)
        return self.effects.applied(values, cleaned.known) if self.effects else values

    def zero_chance(self, series: Continued) -> zeros.ZeroChance:
        """The chance of 0 that `quantiles` mixes in, and the rule that gave it."""
        return self._zero_chance(self._cleaned(self._without_capped_start(series)))

    def _zero_chance(self, cleaned: _Cleaned) -> zeros.ZeroChance:
        if cleaned.closures is None:
            return zeros.ZeroChance(0.0)
        return zeros.chance_of_zero(cleaned.demand[:, 0], cleaned.closures, cleaned.known, int(self.season))

    def _forecast_with_zeros(self, cleaned: _Cleaned, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The quantiles of a mixture of 0 and the forecaster's distribution."""
        chance = self._zero_chance(cleaned).chance
        values = np.zeros((len(levels), 1))
        is_above = levels > chance
        if is_above.any():
            levels_if_open = (levels[is_above] - chance) / (1 - chance)
            floor = zeros.least_quantiles(rows[:, 0], int(self.season), levels_if_open)
            values[is_above] = np.maximum(self._forecast(rows, 1, levels_if_open), floor[:, None])
        return values

    def _forecast(self, rows: np.ndarray, stride: int, levels: np.ndarray) -> np.ndarray:
        values = np.asarray(self.forecaster.quantiles(rows, stride, levels), dtype=float)
        if values.shape != (len(levels), len(self.targets)) or not np.isfinite(values).all():
            raise ValueError(
                f"{type(self.forecaster).__name__}.quantiles must give finite numbers of shape "
                f"{len(levels), len(self.targets)}: a row per level, and a column per target. It gave {values!r}"
            )
        return values

    def explanation(self, channels: Sequence[str]) -> dict[str, float]:
        """What the forecaster has learnt, if it says; and each known channel's mean coefficient."""
        learnt: dict[str, float] = {}
        if hasattr(self.forecaster, "explanation"):
            learnt |= self.forecaster.explanation()
        if self.effects:
            for channel, coefficients in zip(self._known.tolist(), self.effects.coefficients, strict=True):
                learnt[f"effect: {channels[channel]}"] = coefficients.mean()
        return learnt

    def arrays(self) -> Arrays:
        """A forecaster without a method `arrays` is not saved, and is fitted again after loading."""
        arrays = {"is_robust": self.is_robust, "season_of_sales": self.season}
        if hasattr(self.forecaster, "arrays"):
            arrays |= self.forecaster.arrays()
        if self.effects:
            arrays |= self.effects.arrays()
        return arrays

    def _without_capped_start(self, series: Continued) -> Continued:
        """Before the first step that did not sell out, every estimate is a guess. Only the latest few are kept."""
        if not len(self._sold_out):
            return series
        capped = censoring.leading_run(series.rows[:, self._sold_out[0]] > 0)
        first = max(capped - CAPPED_ROWS * series.stride, 0)
        return series._replace(rows=series.rows[first:], lost=series.lost[first:])

    def _cleaned(self, series: Continued) -> _Cleaned:
        demand = series.rows[:, self.targets] + series.lost[:, None]
        closures = None
        is_amount = len(self.targets) == 1
        if self.is_robust and (is_amount or self.effects):  # otherwise only the forecaster reads the values
            demand = without_wild_values(demand, int(self.season))
            if is_amount and series.stride == 1 and demand.min() == 0:
                closures = zeros.find_closures(demand[:, 0], int(self.season))
        return _Cleaned(demand, series.rows[:, self._past], series.rows[:, self._known], closures)

    def _filled(self, demand: np.ndarray, closures: np.ndarray | None) -> np.ndarray:
        if closures is None:
            return demand
        return zeros.filled(demand[:, 0], closures, int(self.season))[:, None]

    def _adjusted(self, cleaned: _Cleaned) -> np.ndarray:
        """The rows that the forecaster sees: demand as it would have been on ordinary, open steps."""
        demand = self.effects.removed(cleaned.demand, cleaned.known) if self.effects else cleaned.demand
        return np.ascontiguousarray(np.hstack([self._filled(demand, cleaned.closures), cleaned.past]))
