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
NOT_REPEATED = (
    None,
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
    steps, arguments = whole_number("steps", steps), env_kwargs or {}
    rows: list[dict[str, Any]] = []
    findings = defaultdict[str, list[str]](list)
    with one_thread():
        for series in each_series(env, arguments):
            if isinstance(series, Refused):
                warnings.warn(f"{series.name} is left out: {series.reason}", DataWarning, stacklevel=2)
                continue
            rows += _rows(series, steps)
            for line in series.env.warnings:
                if series.env.note_kinds.get(line) not in NOT_REPEATED:
                    findings[line].append(series.name)
    for line, (name, *others) in findings.items():
        warnings.warn(f"{name}: {line}" if name and not others else line, DataWarning, stacklevel=2)
    has_sold_out = arguments.get("sold_out") is not None
    return pd.DataFrame(rows, columns=COLUMNS + SOLD_OUT_COLUMNS if has_sold_out else COLUMNS)


def _rows(series: Series, count: int) -> Iterator[dict[str, Any]]:
    choices, is_sold_out = series.choices, series.is_sold_out()
    for step in with_progress(series.env.round_steps[-count:].tolist(), "backtest", "step"):
        came = series.history[step]
        ours = series.decision(step)
        for agent, decision in ({OURS: ours} | series.rules_decisions(step)).items():
            # After a sell-out, demand was at least the sales. The difference between two orders' costs is monotone in
            # the demand, and constant above both orders, so these two cases bound it.
            cases = [came, np.maximum(came, max(decision, ours))] if is_sold_out[step] else [came]
            extras = [choices.cost(decision, case, step) - choices.cost(ours, case, step) for case in cases]
            yield {
                "item": series.name,
                "time": series.time(step),
                "agent": agent,
                "decision": choices.label(decision),
                "outcome": _without_float32_digits(came[choices.channel(decision)]),
                "cost": choices.cost(decision, np.maximum(came, decision) if is_sold_out[step] else came, step),
                "sold_out": is_sold_out[step],
                "least_extra": min(extras),
                "most_extra": max(extras),
            }


def _without_float32_digits(value: float) -> float:
    return float(str(np.float32(value)))
