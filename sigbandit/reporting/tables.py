"""A summary as tables that people read."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from sigbandit.reporting.comparison import LAST_ROUNDS, Comparison
from sigbandit.reporting.formats import Table


def number(value: float, like: float | None = None) -> str:
    """Three significant digits of `like`, and every digit before the point.

    >>> number(31028.4), number(3.449), number(-0.0312, like=3.449)
    ('31,028', '3.45', '-0.03')
    """
    if math.isnan(value):
        return ""
    scale = abs(value if like is None else like)
    return f"{value:,.{max(0, 2 - math.floor(math.log10(scale))) if scale else 0}f}"


def with_interval(value: float, low: float, high: float) -> str:
    """A value and, if it has one, its interval."""
    if math.isnan(low):
        return number(value)
    like = max(abs(value), min(abs(low), abs(high)), (high - low) / 10)
    return f"{number(value, like)} ({number(low, like)} to {number(high, like)})"


def readable(summary: pd.DataFrame, *, full: bool = True) -> pd.DataFrame:
    """The summary as strings. Without `full`: fewer columns, and no timing, so that it is the same in every run."""

    def percent(value: float) -> str:
        return "" if math.isnan(value) else f"{value:.0%}"

    columns: dict[str, Callable[[Any], str]] = {
        "agent": lambda r: r.agent,
        "trials": lambda r: str(r.trials),
        "mean regret (95%)": lambda r: with_interval(r.mean_regret, r.mean_low, r.mean_high),
        "median (95%)" if full else "median": lambda r: (
            with_interval(r.median_regret, r.median_low, r.median_high) if full else number(r.median_regret)
        ),
        "of random": lambda r: percent(r.share_of_random),
        "minus baseline (95%)": lambda r: (
            "baseline" if r.agent == r.baseline else with_interval(r.difference, r.difference_low, r.difference_high)
        ),
        "wins": lambda r: percent(r.win_rate),
    }
    if full:
        columns["µs per round"] = lambda r: number(1e6 * r.seconds_per_round)
    table = pd.DataFrame([{name: cell(row) for name, cell in columns.items()} for row in summary.itertuples()])
    scores = {"accuracy": "accuracy", "weighted_f1": "weighted F1", "macro_f1": "macro F1"}
    scores = {"accuracy": "accuracy", "majority_share": "majority", **scores}
    scores |= {f"{key}_last_{LAST_ROUNDS}": f"{name}, last {LAST_ROUNDS}" for key, name in scores.items()}
    for key, name in list(scores.items())[: None if full else 2]:
        if key in summary and summary[key].notna().any():
            table[name] = ["" if math.isnan(value) else f"{value:.3f}" for value in summary[key]]
    return table


def with_data(results: Comparison, summary: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """`table`, whose rows are those of `summary`, led by the environment and ended by its data."""
    data = [results.environments[env]["data"] for env in summary["env"]]
    table = table.assign(env=summary["env"].to_numpy(), data=data)
    return table[["env", *table.columns.drop("env")]]


def caption(results: Comparison, env: str) -> str:
    """What every table of `env` says of itself."""
    about = results.environments[env]
    unit = f"; regret in {about['regret_unit']}" if about["regret_unit"] else ""
    return f"data: {about['data']}{unit}; {'tuned' if about.get('tuning_budget') else 'not tuned'}"


def notes(results: Comparison, env: str, rows: pd.DataFrame) -> Iterator[str]:
    """What a reader of the summary's `rows` of `env` must know beside them."""
    about = results.environments[env]
    fullest = rows.dropna(subset="best_fixed_regret").sort_values("trials", kind="stable")["best_fixed_regret"]
    if len(fullest):
        yield f"The best fixed action in hindsight has regret {number(fullest.iloc[-1])}."
    for note, noted in rows[rows["note"] != ""].groupby("note", sort=False):
        yield f"{'All agents' if len(noted) == len(rows) else ', '.join(noted['agent'])}: {note}."
    if tied := [f"{row.agent} {row.tuning_tied:.0%}" for row in rows.itertuples() if row.tuning_tied > 0]:
        yield f"Trials in which tuning tied, and chose at random among the best: {', '.join(tied)}."
    has_data = bool(about["episodes"] and about["episodes"][0].get("data_checksums"))
    if has_data and rows["mean_low"].notna().any() and not about.get("is_sweep"):
        yield "All trials play the same data, so the intervals say nothing of other data."
    if mixed := [f"{name} {found}" for name, found in about.get("versions", {}).items() if ", " in str(found)]:
        yield f"These trials ran under several versions: {'; '.join(mixed)}."


def summary_tables(results: Comparison, summary: pd.DataFrame, *, full: bool = False) -> dict[str, Table]:
    """A table per environment, lowest regret first."""
    shown = {}
    for env, rows in summary.groupby("env", sort=False):
        rows = rows.sort_values("mean_regret", kind="stable")
        heading = f"{env} ({caption(results, env)})"
        shown[env] = Table(readable(rows, full=full), heading, list(notes(results, env, rows)))
    return shown


def summary_text(results: Comparison) -> str:
    """What the command line prints."""
    return "\n\n".join(table.terminal() for table in summary_tables(results, results.summary()).values())
