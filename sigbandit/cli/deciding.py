"""The `sigbandit decide` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from sigbandit.cli.options import env_arguments

if TYPE_CHECKING:
    import pandas as pd


def decide(
    env: Annotated[str, Argument(help="Newsvendor-v0 or BestChannel-v0.")],
    env_arg: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="An argument of the environment.")] = None,
    out: Annotated[Path | None, Option(help="Write the rows to this CSV file too.")] = None,
    backtest: Annotated[
        bool, Option("--backtest", help="Decide the latest steps again, and print the cost beside the rules'.")
    ] = False,
    steps: Annotated[int, Option(help="How many steps of each series the backtest decides.")] = 100,
) -> None:
    """Decide the next order, channel or hour for every series of a file."""
    from sigbandit import deciding
    from sigbandit.deciding import tables
    from sigbandit.reporting.csv_files import csv_file
    from sigbandit.running.compile_notice import compile_notice
    from sigbandit.storing.own_files import write_files

    arguments = env_arguments(env_arg or [], [env])
    with compile_notice():
        rows = deciding.backtest(env, arguments, steps) if backtest else deciding.decide(env, arguments)
    if rows.empty:
        raise ValueError("no series is long enough for a backtest")
    rows["time"] = _times_as_text(rows["time"])
    print((tables.of_backtest(rows) if backtest else tables.of_decisions(rows)).terminal())
    if out:
        cells = rows.astype(object).map(_for_csv, na_action="ignore")
        (written,) = write_files(out.parent, {out.name: csv_file(cells)})
        print(f"Written: {written}", file=sys.stderr)
    if rows["decision"].isna().all():
        raise ValueError("no series could be decided")


def _times_as_text(times: pd.Series) -> pd.Series:
    """The time of day is left out if it is midnight in every row."""
    if times.dtype.kind != "M":
        return times
    has_clock = (times.dropna() != times.dropna().dt.normalize()).any()
    return times.dt.strftime("%Y-%m-%d %H:%M" if has_clock else "%Y-%m-%d")


def _for_csv(cell: Any) -> Any:
    """A whole number without its ".0", and any other without the noise of its last digits."""
    return f"{cell:.10g}" if isinstance(cell, float) and cell >= 0 else cell
