"""`decide`: a row per series, for the step after its data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sigbandit.deciding.choices import decimals_for, rounded
from sigbandit.deciding.notes import notes_on
from sigbandit.deciding.series import Refused, Series, each_series
from sigbandit.running.playing import one_thread

QUANTILES = {"low": 0.1, "median": 0.5, "high": 0.9}
COLUMNS = ["item", "time", "decision", *QUANTILES, "note", "check"]


def decide(env: str, env_kwargs: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """ForecastUCB's decision for the step after the data, with a row for each series.

    It keeps no state, so the same data gives the same answer.

    Args:
        env: "Newsvendor-v0" or "BestChannel-v0".
        env_kwargs: its arguments. With `item`, only that series is decided.

    Returns:
        The `item`, the `time` that is decided, the `decision`, the forecast's `low`, `median` and `high` (10%, 50% and
        90%), a `note`, and `check`, which is True where a person should look before the decision is used. A series
        that cannot be decided has no decision, and the reason as its note.

    Examples:
        >>> decide("Newsvendor-v0", {"values": [20, 30] * 20, "season": 2})[["time", "decision", "check"]]
           time  decision  check
        0    40      20.0  False
    """
    with one_thread():
        rows = [_row(series) for series in each_series(env, env_kwargs or {})]
    return pd.DataFrame(rows, columns=COLUMNS)


def _row(series: Series | Refused) -> dict[str, Any]:
    if isinstance(series, Refused):
        return {"item": series.name, "note": series.reason, "check": True}
    step = len(series.history)
    decision = series.decision(step)
    quantiles = series.forecast(step, list(QUANTILES.values()))[:, series.choices.channel(decision)]
    decimals = decimals_for(series.history[:, 0])
    notes = notes_on(series, decision)
    return {
        "item": series.name,
        "time": series.time(step),
        "decision": series.choices.label(decision),
        **{name: rounded(value, decimals) for name, value in zip(QUANTILES, quantiles, strict=True)},
        "note": "; ".join(note.text for note in notes),
        "check": any(note.needs_check for note in notes),
    }
