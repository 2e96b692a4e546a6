"""The `sigbandit evaluate` command."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sigbandit.cli.options import env_arguments
from sigbandit.cli.plots import SUFFIXES, checked_plot, write_plot
from sigbandit.settings import parse_value

DEFAULT_PLOT = Path("sigbandit-estimates.png")


def evaluate(
    log: Annotated[Path, Argument(help="A CSV, TSV, xlsx or Parquet file with a row per decision or sample.")],
    agent: Annotated[list[str] | None, Option(help="As for `sigbandit run`; a saved agent too. Repeat it.")] = None,
    time: Annotated[str | None, Option(help="The column or columns that order the rows. Default: 'time'.")] = None,
    context: Annotated[str | None, Option(metavar="A,B", help="The window's columns. Default: all others.")] = None,
    action: Annotated[str, Option(help="The column of actions. A row without one is no decision.")] = "action",
    reward: Annotated[str, Option(help="The column of rewards.")] = "reward",
    propensity: Annotated[
        str | None, Option(help="The column of each action's probability, or one number. Default: 'propensity'.")
    ] = None,
    window: Annotated[int, Option(help="Rows that a decision saw.")] = 1,
    lead: Annotated[int, Option(help="Rows between a window's last and its decision; 0 is the decision's own.")] = 0,
    reward_delay: Annotated[int, Option(help="Further decisions that were taken before a reward was known.")] = 0,
    read_arg: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="Such as series=id or dayfirst=true.")
    ] = None,
    learn: Annotated[bool, Option(help="Whether agents learn from the log as they go through it.")] = True,
    estimate_propensities: Annotated[bool, Option("--estimate-propensities", help="For a log without them.")] = False,
    seed: Annotated[int, Option(help="Fixes every draw.")] = 0,
    out: Annotated[Path | None, Option(help="Write estimates.csv, .md, .tex and .png into this folder.")] = None,
    plot: Annotated[
        Path | None,
        Option(callback=checked_plot, help=f"The plot: {SUFFIXES}. Default: OUT/estimates.png, or {DEFAULT_PLOT}."),
    ] = None,
) -> None:
    """Estimate from a log of decisions what agents would have earned."""
    from sigbandit import offline
    from sigbandit.offline.showing import as_table
    from sigbandit.progress import progress_bar
    from sigbandit.reporting.report import table_files
    from sigbandit.running.compile_notice import compile_notice
    from sigbandit.storing.own_files import write_files

    columns = [f"{role}={names}" for role, names in (("time", time), ("context", context)) if names]
    arguments = env_arguments([*columns, *(read_arg or [])], ["PathBandit-v0"])
    if propensity is not None:
        value = parse_value(propensity)
        arguments["propensity"] = float(value) if type(value) in (int, float) else propensity
    arguments |= {"action": action, "reward": reward}
    with progress_bar("reading"):
        arguments = {"reward_delay": reward_delay} | _with_usual_columns(log, arguments)
        decisions = offline.read_log(log, window=window, lead=lead, **arguments)
    # The table has the estimates' warnings as its notes.
    with compile_notice(), warnings.catch_warnings(action="ignore", category=offline.EstimateWarning):
        estimates = offline.evaluate(decisions, agent, seed, learn, estimate_propensities=estimate_propensities)
    table = as_table(estimates)
    print(table.terminal(), flush=True)
    if out:
        write_files(out, dict(table_files("estimates", [table], estimates)))
    if plot is None:
        plot = out / "estimates.png" if out else DEFAULT_PLOT
    written = write_plot(offline.plot(estimates), plot)
    print(f"Plot: {written}", file=sys.stderr)


def _with_usual_columns(log: Path, arguments: dict[str, Any]) -> dict[str, Any]:
    """Takes the columns 'time' and 'propensity' if the file has them, and says which columns make the context."""
    from sigbandit.progress import above_bars
    from sigbandit_envs.files.cache import existing_file
    from sigbandit_envs.tables.names import folded
    from sigbandit_envs.tables.reading import read_table

    if {"time", "propensity", "context"} <= set(arguments):
        return arguments
    reward, action = arguments["reward"], arguments["action"]
    reading: dict[str, Any] = {name: arguments.get(name) for name in ("encoding", "sheet")}
    names = read_table(existing_file(log, "log"), [reward, action], worded=[action], optional=None, **reading).header
    usual = {folded(name): name for name in names if folded(name) in ("time", "propensity")}
    arguments = usual | arguments
    if "context" not in arguments:
        taken = {"", "index", "(row name)"}
        for value in arguments.values():
            named = value if isinstance(value, list) else str(value).split(",")
            taken.update(folded(str(name)) for name in named)
        arguments["context"] = [name for name in names if folded(name) not in taken]
        print(above_bars(f"The context is {arguments['context']}; --context chooses other columns."), file=sys.stderr)
    return arguments
