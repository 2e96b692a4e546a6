"""ForecastUCB's model of the series: it corrects for sold-out steps and known effects, and asks the forecaster."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from sigbandit_agents.models.forecasting import censoring
from sigbandit_agents.models.forecasting.history import Continued
from sigbandit_agents.models.forecasting.known_effects import AddedEffects, KnownEffects, MultipliedEffects
from sigbandit_agents.storage import Arrays

REFIT_GROWTH = 1.5  # while many sold-out rows are estimated at once
CAPPED_ROWS = 7


class Forecasts(Protocol):
    """The interface of a forecaster. It is made as `cls(channels, targets)`, and forecasts the first `targets`."""

    def fit(self, rows: np.ndarray, stride: int) -> None:
        """Learn from the series so far, of shape (rows, channels). It is called now and then, not in every round."""

    def quantiles(self, rows: np.ndarray, stride: int, levels: np.ndarray) -> np.ndarray:
        """(levels, targets): quantiles of the mean of the `stride` rows after `rows`. It must change no state."""


class SeriesModel:
    """The forecaster sees the targets, and then the channels whose role is "past"."""

    def __init__(self, roles: Sequence[str], forecaster: Callable[[int, int], Forecasts]) -> None:
        self.targets, self._past, self._known, self._sold_out = (
            np.flatnonzero(np.array(roles) == role) for role in ("target", "past", "known", "sold_out")
        )
        self.forecaster = forecaster(len(self.targets) + len(self._past), len(self.targets))
        effects = MultipliedEffects if len(self.targets) == 1 else AddedEffects
        self.effects: KnownEffects | None = effects(len(self._known), len(self.targets)) if len(self._known) else None

    def completed(self, series: Continued, *, refits: bool = False) -> Continued:
        """The series with the lost demand of its new rows. Each estimate uses the forecast from the rows before."""
        if not len(self._sold_out):
            return series._replace(lost=np.zeros(len(series.rows)))
        is_new, lost, fitted_rows = np.isnan(series.lost), np.nan_to_num(series.lost), 0
        sales, sold_out = series.rows[:, self.targets[0]], series.rows[:, self._sold_out[0]] > 0
        for row in np.flatnonzero(is_new & sold_out).tolist():
            before = series._replace(rows=series.rows[:row], lost=lost[:row], stride=1)
            if refits and row > REFIT_GROWTH * fitted_rows:
                self.fit(before)
                fitted_rows = row
            forecast = self.quantiles(before, censoring.LEVELS)[:, 0] if row else np.full(2, sales[0])
            lost[row] = censoring.lost_demand(sales[: row + 1], sold_out[: row + 1], forecast)
        return series._replace(lost=lost)

    def fit(self, series: Continued) -> None:
        series = self._without_capped_start(series)
        if self.effects:
            self.effects.fit(self._demand(series), series.rows[:, self._known])
        self.forecaster.fit(self._adjusted(series), series.stride)

    def quantiles(self, series: Continued, levels: np.ndarray) -> np.ndarray:
        """(levels, targets)."""
        series = self._without_capped_start(series)
        values = np.asarray(self.forecaster.quantiles(self._adjusted(series), series.stride, levels), dtype=float)
        if values.shape != (len(levels), len(self.targets)) or not np.isfinite(values).all():
            raise ValueError(
                f"{type(self.forecaster).__name__}.quantiles must give finite numbers of shape "
                f"{len(levels), len(self.targets)}: a row per level, and a column per target. It gave {values!r}"
            )
        return self.effects.applied(values, series.rows[:, self._known]) if self.effects else values

    def explanation(self, channels: Sequence[str]) -> dict[str, float]:
        """What the forecaster has learnt, if it says; and each known channel's mean coefficient."""
        learnt: dict[str, float] = getattr(self.forecaster, "explanation", dict)()
        effects = zip(self._known.tolist(), self.effects.coefficients.mean(axis=1), strict=True) if self.effects else ()
        return learnt | {f"effect: {channels[channel]}": effect for channel, effect in effects}

    def arrays(self) -> Arrays:
        """A forecaster without a method `arrays` is not saved, and is fitted again after loading."""
        return getattr(self.forecaster, "arrays", dict)() | (self.effects.arrays() if self.effects else {})

    def _without_capped_start(self, series: Continued) -> Continued:
        """Before the first step that did not sell out, every estimate is a guess. Only the latest few are kept."""
        if not len(self._sold_out):
            return series
        capped = int(np.cumprod(series.rows[:, self._sold_out[0]] > 0).sum())
        first = max(capped - CAPPED_ROWS * series.stride, 0)
        return series._replace(rows=series.rows[first:], lost=series.lost[first:])

    def _demand(self, series: Continued) -> np.ndarray:
        return series.rows[:, self.targets] + series.lost[:, None]

    def _adjusted(self, series: Continued) -> np.ndarray:
        demand = self._demand(series)
        demand = self.effects.removed(demand, series.rows[:, self._known]) if self.effects else demand
        return np.ascontiguousarray(np.hstack([demand, series.rows[:, self._past]]))
