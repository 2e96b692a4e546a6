"""ForecastUCB with Amazon's pretrained Chronos-2 as its forecaster.

    pip install chronos-forecasting
    sigbandit run Newsvendor-v0 --env-arg table=sales.csv --env-arg time=date --env-arg demand=sold \
        --agent examples/chronos_forecaster.py:ChronosUCB --agent forecastucb --trials 1

The first use downloads the model from Hugging Face. It may have been trained on any public series.
"""

from functools import cache
from typing import Any

import numpy as np

from sigbandit_agents import ForecastUCB

MODEL = "amazon/chronos-2"  # or a folder
MOST_ROWS, MOST_VALUES = 672, 3072  # of the context, whose size sets the time of a forecast


@cache
def pipeline() -> Any:
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained(MODEL, device_map="cpu")


def predicted(context: np.ndarray, steps: int, levels: np.ndarray) -> np.ndarray:
    """(channels, steps, levels), from a context of (rows, channels)."""
    latest = context[-min(MOST_ROWS, max(MOST_VALUES // context.shape[1], 1)) :].T.astype(np.float32)
    (quantiles,), _ = pipeline().predict_quantiles([latest], prediction_length=steps, quantile_levels=levels.tolist())
    return np.asarray(quantiles, dtype=float)


class Chronos:
    """Forecasts the first `targets` channels. Chronos-2 takes the others as further series of the same group."""

    def __init__(self, channels: int, targets: int) -> None:
        self._targets = targets

    def fit(self, rows: np.ndarray, stride: int) -> None:
        """It is pretrained."""

    def quantiles(self, rows: np.ndarray, stride: int, levels: np.ndarray) -> np.ndarray:
        means = rows[len(rows) % stride :].reshape(-1, stride, rows.shape[1]).mean(axis=1)
        return predicted(means, 1, levels)[: self._targets, 0].T


class ChronosOfHours(Chronos):
    """For `period=`, where a row is a day of one series: it forecasts that series a day ahead."""

    def quantiles(self, rows: np.ndarray, stride: int, levels: np.ndarray) -> np.ndarray:
        return predicted(rows[:, : self._targets].reshape(-1, 1), self._targets, levels)[0].T


class ChronosUCB(ForecastUCB):
    forecaster = Chronos


class ChronosHoursUCB(ForecastUCB):
    forecaster = ChronosOfHours
