"""ForecastUCB's forecaster: quantiles of the mean of the rows that come next."""

from typing import NamedTuple

import numpy as np

from sigbandit_agents.models.forecasting.autoregression import (
    BASE_DECAY,
    FEATURES,
    Autoregression,
    Prediction,
    exponential_means,
)
from sigbandit_agents.storage import Arrays

SPIKE = 4.0  # times a channel's mean absolute change
LUMPY = 0.015  # a channel with spikes in a larger share of its rows has lumps, which are kept
LATEST_ERRORS = 2000
DEFAULT_ERRORS = (-1.2, 0.0, 1.2)  # counted among the errors, so that a short series has a range too


class _Prepared(NamedTuple):
    series: np.ndarray  # the forecast channels as asinh(value / unit): linear near 0, and logarithmic for spikes
    unit: float
    inputs: np.ndarray
    is_lumpy: np.ndarray  # of the forecast channels


class Forecaster:
    """Forecasts the first `forecast` of `channels` channels: one alone, or all.

    Of several, their mean and their distances from it are forecast apart, since only the distances decide a choice.
    """

    def __init__(self, channels: int, forecast: int) -> None:
        self.keeps_lumps = np.ones((), np.int64)  # 0 in agents that earlier releases saved
        self._forecast, inputs = forecast, self._prepared(np.ones((1, channels)), 1, forecast).inputs.shape[1]
        self.model = Autoregression(forecast, inputs)
        self._of_mean = Autoregression(1, 0)
        self._fitted_rows = np.zeros((), np.int64)

    def fit(self, rows: np.ndarray, stride: int) -> None:
        """After a gap the series starts again, and the old fit stays until the series is half as long as it was."""
        if 2 * len(rows) >= self._fitted_rows:
            self._fitted_rows[...] = len(rows)
            for model, series, inputs in self._parts(self._prepared(rows, stride, self._forecast)):
                model.fit(series, inputs, stride)

    def quantiles(self, rows: np.ndarray, stride: int, levels: np.ndarray) -> np.ndarray:
        """(levels, forecast channels), of the mean of the next `stride` rows."""
        prepared = self._prepared(rows, stride, self._forecast)
        parts = [model.predict(series, inputs, stride) for model, series, inputs in self._parts(prepared)]
        centre, spread = sum(part.centre for part in parts), np.sqrt(sum(part.spread**2 for part in parts))
        if len(parts) > 1 and prepared.is_lumpy.any():
            errors = spread * np.column_stack([_error_quantiles(own, levels) for own in _own_errors(parts).T])
        else:
            errors = spread * _error_quantiles((parts[0].errors / parts[0].past_spreads).ravel(), levels)[:, None]
        values = prepared.unit * np.sinh((centre + errors).clip(-30, 30))
        return values.clip(0) if rows[:, : self._forecast].min() >= 0 else values

    def arrays(self) -> Arrays:
        own = {"fitted_rows": self._fitted_rows, "keeps_lumps": self.keeps_lumps}
        return own | self.model.arrays("series") | self._of_mean.arrays("mean")

    def explanation(self) -> dict[str, float]:
        coefficients = zip(FEATURES, self.model.coefficients, strict=True)
        return {"season": float(self.model.season)} | {f"forecast: {name}": value for name, value in coefficients}

    def _inputs(self, values: np.ndarray, forecast: int) -> np.ndarray:
        """How far each channel lies from its recent mean. A lone forecast channel is in the regression already."""
        others = np.ascontiguousarray(values[:, forecast == 1 :])
        others = others - others.mean(axis=1, keepdims=True) if forecast > 1 else others
        return others - exponential_means(others, 0, 1, BASE_DECAY, others)

    def _prepared(self, rows: np.ndarray, stride: int, forecast: int) -> _Prepared:
        if stride > 1:  # a moving mean of `stride` rows, which is then forecast `stride` rows ahead
            rows = np.lib.stride_tricks.sliding_window_view(rows, stride, axis=0).mean(axis=2)
        units = np.abs(rows).mean(axis=0)
        units[:forecast] = units[:forecast].mean()
        raw = np.arcsinh(rows / np.where(units > 0, units, 1))
        shortened = _without_spikes(raw.copy())
        is_lumpy = ((shortened != raw).sum(axis=0) > max(LUMPY * len(raw), 1)) & bool(self.keeps_lumps)
        values = np.where(is_lumpy, raw, shortened)
        return _Prepared(values[:, :forecast], float(units[0]), self._inputs(values, forecast), is_lumpy[:forecast])

    def _parts(self, prepared: _Prepared) -> list[tuple[Autoregression, np.ndarray, np.ndarray]]:
        series, inputs = prepared.series, prepared.inputs
        if self._forecast == 1:
            return [(self.model, series, inputs)]
        mean = series.mean(axis=1, keepdims=True)
        return [(self.model, series - mean, inputs), (self._of_mean, mean, inputs[:, :0])]


def _error_quantiles(errors: np.ndarray, levels: np.ndarray) -> np.ndarray:
    ordered = np.sort(np.r_[DEFAULT_ERRORS, errors[-LATEST_ERRORS:]])
    return np.interp(levels * len(ordered) - 0.5, np.arange(len(ordered)), ordered)


def _own_errors(parts: list[Prediction]) -> np.ndarray:
    """Each channel's standardised errors. Those of a lumpy channel are so unlike the others' that none are pooled."""
    count = min(len(part.errors) for part in parts)
    errors = sum(part.errors[len(part.errors) - count :] for part in parts)
    return errors / np.sqrt(sum(part.past_spreads[len(part.errors) - count :] ** 2 for part in parts))


def _without_spikes(values: np.ndarray) -> np.ndarray:
    """Clips each value that lies far beyond both its neighbours.

    A level shift, and the last value, stay as they are.
    """
    if len(values) > 2:
        limit = SPIKE * np.abs(np.diff(values, axis=0)).mean(axis=0)
        low, high = np.minimum(values[:-2], values[2:]), np.maximum(values[:-2], values[2:])
        values[1:-1] = values[1:-1].clip(low - limit, high + limit)
    return values
