"""The rows of `decide` and `backtest` as the command prints them. Their times are text already."""

from typing import Any

import numpy as np
import pandas as pd

from sigbandit.deciding.backtesting import OURS
from sigbandit.reporting.formats import Table

AMOUNT = "{:,.2f}".format


def of_decisions(rows: pd.DataFrame) -> Table:
    """Without the columns that are empty. `check` stands before the note, which may be long."""
    cells = rows.drop(columns="check").map(_as_text)
    cells.insert(cells.columns.get_loc("note"), "check", np.where(rows["check"], "yes", ""))
    count = rows["check"].sum()
    notes = [f"Rows to check: {count:,} of {len(rows):,}."] if count else []
    filled = cells.loc[:, cells.any()]
    return Table(filled, notes=notes, text_columns=["time", "check", "note"])


def of_backtest(rows: pd.DataFrame) -> Table:
    """A ranking by total cost, unless sold-out steps leave the costs unknown."""
    caption = f"Backtest of {rows['item'].nunique():,} series, {rows['time'].min()} to {rows['time'].max()}"
    if "sold_out" in rows and rows["sold_out"].any():
        return _bounds(rows, caption)
    totals = rows.groupby("agent")["cost"].agg(["size", "sum"]).sort_values("sum")
    cells = {"decisions": totals["size"].map("{:,}".format), "total cost": totals["sum"].map(AMOUNT)}
    return Table(pd.DataFrame(cells).reset_index(), caption)


def _bounds(rows: pd.DataFrame, caption: str) -> Table:
    """For each rule, the least and the most that it can have cost beyond ForecastUCB."""
    is_ours = rows["agent"] == OURS
    totals = rows[~is_ours].groupby("agent", sort=False)[["least_extra", "most_extra"]].sum()
    totals = totals.round(2) + 0.0  # adding 0 turns −0 into 0
    least, most = totals["least_extra"], totals["most_extra"]
    cheaper = np.select([least > 0, most < 0], [OURS, totals.index], "cannot tell")
    cells = pd.DataFrame({"extra cost, at least": least.map(AMOUNT), "at most": most.map(AMOUNT), "cheaper": cheaper})
    notes = [
        f"{rows.loc[is_ours, 'sold_out'].sum():,} of {is_ours.sum():,} steps sold out, so their costs are unknown.",
        f"A rule's extra cost is its total minus {OURS}'s. The bounds hold for any demand on those steps.",
    ]
    return Table(cells.rename_axis("rule").reset_index(), caption, notes, text_columns=["cheaper"])


def _as_text(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    return f"{cell:.10g}" if isinstance(cell, float) else str(cell)
