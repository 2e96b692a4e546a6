"""Tables as text: for the terminal, CSV, Markdown and LaTeX. In each, a user's text stays text."""

import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from sigbandit.results import LAST_ROUNDS, Results

FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
    "µ": r"\textmu{}", "°": r"\textdegree{}",
}  # fmt: skip
TEXT_COLUMNS = {"env", "agent", "data", "baseline", "task, data"}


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
    if math.isnan(low):
        return number(value)
    like = max(abs(low), abs(high))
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
    scores |= {f"{key}_last_{LAST_ROUNDS}": f"{name}, last {LAST_ROUNDS}" for key, name in scores.items()}
    for key, name in list(scores.items())[: None if full else 1]:
        if key in summary and summary[key].notna().any():
            table[name] = ["" if math.isnan(value) else f"{value:.3f}" for value in summary[key]]
    return table


def with_data(results: Results, summary: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """`table`, whose rows are those of `summary`, led by the environment and ended by its data."""
    data = [results.environments[env]["data"] for env in summary["env"]]
    table = table.assign(env=summary["env"].to_numpy(), data=data)
    return table[["env", *table.columns.drop("env")]]


def caption(results: Results, env: str) -> str:
    about = results.environments[env]
    unit = f"; regret in {about['regret_unit']}" if about["regret_unit"] else ""
    return f"data: {about['data']}{unit}; {'tuned' if about.get('tuning_budget') else 'not tuned'}"


def to_terminal(table: pd.DataFrame) -> str:
    rows = [
        list(table.columns),
        *([CONTROL.sub(" ", cell) for cell in row] for row in table.to_numpy().tolist()),
    ]
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    rows.insert(1, ["-" * width for width in widths])
    aligns = [str.ljust if name in TEXT_COLUMNS else str.rjust for name in table.columns]
    lines = (
        "  ".join(align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def summary_text(results: Results) -> str:
    """What the command line prints: a table per environment."""
    return "\n\n".join(
        f"{env} ({CONTROL.sub(' ', caption(results, env))})\n{to_terminal(readable(rows, full=False))}"
        for env, rows in results.summary().groupby("env", sort=False)
    )


def to_csv(table: pd.DataFrame) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    safe = table.map(lambda cell: "'" + cell if isinstance(cell, str) and FORMULA_START.match(cell) else cell)
    return safe.to_csv(index=False, lineterminator="\n")


def to_markdown(table: pd.DataFrame) -> str:
    def line(cells: Any) -> str:
        escaped = (re.sub(r"([\\`*_\[\]|~$])", r"\\\1", CONTROL.sub(" ", cell)) for cell in cells)
        return "| " + " | ".join(escaped).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;") + " |\n"

    rule = "|" + "".join("---|" if name in TEXT_COLUMNS else "--:|" for name in table.columns) + "\n"
    return line(table.columns) + rule + "".join(map(line, table.to_numpy()))


def to_latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs the package booktabs."""

    def line(cells: Any) -> str:
        return " & ".join(CONTROL.sub(" ", cell).translate(str.maketrans(LATEX)) for cell in cells) + " \\\\\n"

    layout = "".join("l" if name in TEXT_COLUMNS else "r" for name in table.columns)
    body = "".join(map(line, table.to_numpy()))
    head = f"\\begin{{tabular}}{{{layout}}}\n\\toprule\n{line(table.columns)}\\midrule\n"
    return head + body + "\\bottomrule\n\\end{tabular}\n"
