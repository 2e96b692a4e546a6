"""The `sigbandit` command. Each subcommand imports what it needs, so that --help is quick."""

import gc
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from sigbandit.cli_data import data_app
from sigbandit.settings import parse_texts, parse_value, split_commas

if TYPE_CHECKING:
    from sigbandit.results import Results

DEFAULT_PLOT = Path("sigbandit-regret.png")
# Names and paths are text even where they look like numbers.
TEXT_ARGUMENTS = {"path", "psg", "hypnogram", "table", "mirror", "time", "label", "sheet", "syndrome", "encoding"}
NAME_LISTS = {"context", "rewards", "channel_names", "action_names"}

app = typer.Typer(
    help="Compare agents on contextual bandits whose context is a window of a path.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(data_app, name="data")

Jobs = Annotated[int, Option(help="Local processes; -1 for one per core.")]


@app.command("list")
def list_names() -> None:
    """List the environments and the agents."""
    from sigbandit.agent_specs import installed_plugins
    from sigbandit_agents import AGENTS
    from sigbandit_envs import ENVIRONMENTS

    agents = {name: (cls.__doc__ or "").splitlines()[0].rstrip(".") for name, cls in AGENTS.items()}
    agents |= {name: f"Plug-in {entry.value}" for name, entry in installed_plugins().items() if name not in agents}
    for heading, rows in (
        ("Environments", {name: row[1] for name, row in ENVIRONMENTS.items()}),
        ("Agents", agents),
    ):
        print(heading, *(f"  {name:<22} {text}" for name, text in rows.items()), sep="\n")


@app.command()
def run(
    envs: Annotated[list[str], Argument(metavar="ENV...", help="Environment ids; see `sigbandit list`.")],
    agent: Annotated[
        list[str] | None,
        Option(
            help="NAME, NAME:KEY=VALUE,..., module:Class or file.py:Class. Repeat it. Default: seven built-in ones."
        ),
    ] = None,
    env_arg: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="An argument of the environments.")] = None,
    trials: Annotated[int | None, Option(help="Episodes per environment (10), or per night with --nights (1).")] = None,
    seed: Annotated[int, Option(help="Fixes every episode and every agent's draws.")] = 0,
    tune: Annotated[bool, Option("--tune", help="Pick hyperparameters per trial on the tune split.")] = False,
    grid: Annotated[
        list[str] | None,
        Option(metavar="AGENT:KEY=[A,B],...", help="Tune an agent over this grid in place of its own."),
    ] = None,
    budget: Annotated[int, Option(help="The most grid points that tuning tries for an agent.")] = 27,
    nights: Annotated[str | None, Option(help="Sleep-EDF: a trial per night, for 'all' or the 'local' ones.")] = None,
    out: Annotated[Path | None, Option(help="Store the trials in this folder, and reuse those it holds.")] = None,
    plot: Annotated[Path | None, Option(help=f"The regret plot. Default: OUT/regret.png, or ./{DEFAULT_PLOT}.")] = None,
    jobs: Jobs = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")] = None,
) -> None:
    """Compare agents: print a summary table and draw a regret plot."""
    from sigbandit.runner import TrialsFailedError, compare

    plot = plot or (out / "regret.png" if out else DEFAULT_PLOT)
    options: dict[str, Any] = {"nights": nights, "budget": budget, "jobs": jobs, "scheduler": scheduler}
    try:
        results = compare(
            envs,
            agent,
            _env_arguments(env_arg or []),
            trials,
            seed,
            tune,
            out,
            grids=_grids(grid or []),
            progress=True,
            **options,
        )
    except TrialsFailedError as failure:
        _show(failure.results, plot)
        print(f"\n{failure}", file=sys.stderr)
        raise typer.Exit(1) from None
    _show(results, plot)


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder written by `sigbandit run --out`.")],
    out: Annotated[Path | None, Option(help="Where to write. Default: DIR.")] = None,
    baseline: Annotated[str | None, Option(help="The agent to pair the others with. Default: dissigucb.")] = None,
) -> None:
    """Write an HTML report, and tables as CSV, Markdown and LaTeX."""
    from sigbandit.reporting.report import write_report
    from sigbandit.store import load_results

    print(*write_report(load_results(folder), out or folder, baseline), sep="\n")


@app.command()
def paper(
    out: Annotated[Path, Option(help="Where to write.")] = Path("results/paper"),
    simulated: Annotated[bool, Option("--simulated", help="Use simulated data where the real data is absent.")] = False,
    quick: Annotated[bool, Option("--quick", help="Run a fraction of the trials.")] = False,
    intel: Annotated[Path | None, Option(exists=True, help="An Intel Lab file. Default: the downloaded one.")] = None,
    sleep: Annotated[
        Path | None, Option(exists=True, help="A folder of Sleep-EDF nights. Default: MNE's cache.")
    ] = None,
    nyc: Annotated[Path | None, Option(exists=True, help="An EpiQuery export. Default: the imported one.")] = None,
    syndrome: Annotated[str | None, Option(help="The export's syndrome. Default: Vomiting.")] = None,
    jobs: Jobs = -1,
) -> None:
    """Reproduce the figures and tables of the paper's section 7."""
    from sigbandit.paper.run import reproduce
    from sigbandit.paper.setup import Options

    reproduce(Options(out, simulated, quick, jobs, True, intel, sleep, nyc, syndrome))


def _env_arguments(pairs: list[str]) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for key, text in parse_texts(pairs).items():
        if key in NAME_LISTS:
            names = split_commas(text[1:-1] if text[:1] + text[-1:] == "[]" else text)
            arguments[key] = [name.strip().strip("'\"") for name in names]
        else:
            arguments[key] = text if key in TEXT_ARGUMENTS else parse_value(text)
    return arguments


def _grids(options: list[str]) -> dict[str, dict[str, list[Any]]]:
    grids: dict[str, dict[str, list[Any]]] = {}
    for option in options:
        agent, colon, pairs = option.rpartition(":")
        if not colon:
            raise ValueError(f"a grid is written AGENT:KEY=[A,B],KEY=[A,B], not {option!r}")
        for key, text in parse_texts(split_commas(pairs)).items():
            values = parse_value(text)
            grids.setdefault(agent, {})[key] = values if isinstance(values, list) else [values]
    return grids


def _show(results: "Results", plot: Path) -> None:
    if results.trials.empty:
        return
    from sigbandit.reporting.figures import regret_figure
    from sigbandit.reporting.style import png
    from sigbandit.reporting.tables import summary_text
    from sigbandit_envs.data.cache import replacing

    print(summary_text(results), flush=True)
    try:
        with replacing(plot) as scratch:
            scratch.write_bytes(png(regret_figure(results)))
    except OSError as error:
        warnings.warn(f"cannot write {plot} ({error.strerror}); choose another place with --plot", stacklevel=1)
    else:
        print(f"Regret plot: {plot}", file=sys.stderr)


def main() -> None:
    # Importing numba, pandas and matplotlib makes many objects and no garbage. Scanning them again and
    # again, and once more at exit, is a large part of a short run.
    gc.set_threshold(200_000)
    try:
        _with_plain_errors(lambda: app(prog_name="sigbandit"))
    finally:
        gc.freeze()


def run_alone(command: Callable[..., None]) -> None:
    """Run one command as a script of its own."""
    script = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    script.command()(command)
    _with_plain_errors(script)


def _with_plain_errors(program: Callable[[], None]) -> None:
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"  # type: ignore[assignment]
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        program()
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"error: {error}")
