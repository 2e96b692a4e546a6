"""`backtest`: past steps decided again, and what those decisions cost."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sigbandit.deciding.series import Refused, Series, each_series
from sigbandit.progress import with_progress
from sigbandit.running.playing import one_thread
from sigbandit_envs.checks import whole_number
from sigbandit_envs.errors import DataWarning
from sigbandit_envs.tables.notes import NoteKind

OURS = "forecastucb"
COLUMNS = ["item", "time", "agent", "decision", "outcome", "cost"]
SOLD_OUT_COLUMNS = ["sold_out", "least_extra", "most_extra"]
# A backtest passes on its series' warnings, apart from these kinds.
NOT_PASSED_ON = (
    NoteKind.ROUNDS_LEFT_OUT,
    NoteKind.LATER_STEPS,
    NoteKind.TIMES_TAKEN_AS_LOCAL,
    NoteKind.COMING_CLOSURE,
    NoteKind.USUAL_CLOSURE,
)


def backtest(env: str, env_kwargs: Mapping[str, Any] | None = None, steps: int = 100) -> pd.DataFrame:
    """What `decide` and the simple rules would have decided for each of the latest `steps` steps of each series.

    Returns:
        A row per `item`, `time` and `agent`, with its `decision`, the `outcome` and the `cost`. The outcome is the
        demand, or the chosen channel's value. The cost is the loss against the best decision in hindsight.

        With `sold_out=`, a step that is `sold_out` has the sales as its outcome, and the least possible cost. Do not
        rank by that. Add up `least_extra` and `most_extra`: whatever the demand was, the agent's cost minus
        ForecastUCB's lies between them.
    """
    steps = whole_number("steps", steps)
    arguments = env_kwargs or {}
    rows: list[dict[str, Any]] = []
    names_by_warning = defaultdict[str, list[str]](list)
    with one_thread():
        for series in each_series(env, arguments):
            if isinstance(series, Refused):
                warnings.warn(f"{series.name} is left out: {series.reason}", DataWarning, stacklevel=2)
                continue
            rows += _rows(series, steps)
            for line in series.own_warnings:
                if series.env.note_kinds.get(line) not in NOT_PASSED_ON:
                    names_by_warning[line].append(series.name)
    for line, (name, *others) in names_by_warning.items():
        is_of_one_series = name and not others
        warnings.warn(f"{name}: {line}" if is_of_one_series else line, DataWarning, stacklevel=2)
    has_sold_out = arguments.get("sold_out") is not None
    return pd.DataFrame(rows, columns=COLUMNS + SOLD_OUT_COLUMNS if has_sold_out else COLUMNS)


def _rows(series: Series, count: int) -> Iterator[dict[str, Any]]:
    """A row per agent for each of the latest `count` steps."""
    choices = series.choices
    is_sold_out = series.is_sold_out()
    for step in with_progress(series.env.round_steps[-count:].tolist(), "backtest", "step"):
        actual = series.history[step]
        ours = series.decision(step)
        decisions = {OURS: ours} | series.rivals_decisions(step)
        for agent, decision in decisions.items():
            if is_sold_out[step]:
                # Demand was at least the sales. The difference between two orders' costs is monotone in the demand,
                # and constant above both orders, so these two demands bound it.
                extremes = [actual, np.maximum(actual, max(decision, ours))]
                cheapest = np.maximum(actual, decision)
            else:
                extremes = [actual]
                cheapest = actual
            extras = [choices.cost(decision, case, step) - choices.cost(ours, case, step) for case in extremes]
            yield {
                "item": series.name,
                "time": series.time(step),
                "agent": agent,
                "decision": choices.label(decision),
                "outcome": _without_float32_digits(actual[choices.channel(decision)]),
                "cost": choices.cost(decision, cheapest, step),
                "sold_out": is_sold_out[step],
                "least_extra": min(extras),
                "most_extra": max(extras),
            }


def _without_float32_digits(value: float) -> float:
    """The environment holds float32, in which 0.1 is 0.10000000149."""
    return float(str(np.float32(value)))
