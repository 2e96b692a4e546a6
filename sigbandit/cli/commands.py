"""The subcommands, and how their errors are shown."""

import gc
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from sigbandit import __version__
from sigbandit.cli.data import data_app
from sigbandit.cli.deciding import decide
from sigbandit.cli.evaluating import evaluate
from sigbandit.cli.options import env_arguments, step_counts, tuning_grids
from sigbandit.cli.plots import SUFFIXES, checked_plot, write_plot
from sigbandit.running.importing import frozen_imports

if TYPE_CHECKING:
    from sigbandit.results import Results

DEFAULT_PLOT = Path("sigbandit-regret.png")
HELP = {"help_option_names": ["-h", "--help"]}

app = typer.Typer(
    help="Compare agents on contextual bandits whose context is a window of a path.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings=HELP,
)
app.add_typer(data_app, name="data")

Folder = Annotated[Path, Argument(metavar="DIR", help="A folder written by `sigbandit run --out`.")]
Jobs = Annotated[int, Option(help="Local processes; -1 for one per core.")]


def _say_version(wanted: bool) -> None:
    if wanted:
        print(f"sigbandit {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, Option("--version", callback=_say_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command("list")
def list_names(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="An environment or an agent to describe.")] = None,
) -> None:
    """List the environments and the agents, or the arguments of one."""
    from sigbandit.cli import listing

    print(listing.everything() if name is None else listing.manual_of(name))


@app.command()
def runs(folder: Folder) -> None:
    """List the runs in a result folder."""
    from sigbandit.reporting.formats import Table
    from sigbandit.results import list_runs

    print(Table(list_runs(folder).astype(str), text_columns=["envs", "agents"]).terminal())


@app.command()
def run(
    envs: Annotated[list[str] | None, Argument(metavar="[ENV]...", help="Ids; see `sigbandit list`.")] = None,
    suite: Annotated[
        str | None, Option(metavar="NAME", help="Play a suite in place of ENV: a built-in one, or a TOML file.")
    ] = None,
    agent: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]SPEC",
            help="AGENT, AGENT:KEY=VALUE,..., module:Class, file.py:Class or saved.npz, shown as NAME. Repeat it.",
        ),
    ] = None,
    env_arg: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="An argument of the environments.")] = None,
    wrapper: Annotated[
        list[str] | None,
        Option(metavar="NAME:KEY=VALUE", help="Such as ChangePoint:at=0.5, or your own file.py:Class. Repeat it."),
    ] = None,
    trials: Annotated[int | None, Option(help="Episodes per environment (10), or per night with --nights (1).")] = None,
    seed: Annotated[int, Option(help="Fixes every episode and every agent's draws.")] = 0,
    tune: Annotated[bool, Option("--tune", help="Pick hyperparameters per trial on the tune split.")] = False,
    train_steps: Annotated[
        str | None,
        Option(metavar="N,...", help="Train for N steps, and score on the test split. Several give a curve."),
    ] = None,
    n_envs: Annotated[int, Option(help="Copies of the environment for libraries that train in their own loop.")] = 1,
    grid: Annotated[
        list[str] | None,
        Option(metavar="AGENT:KEY=[A,B],...", help="Tune an agent over this grid in place of its own."),
    ] = None,
    budget: Annotated[int, Option(help="The most grid points that tuning tries for an agent.")] = 27,
    nights: Annotated[str | None, Option(help="Sleep-EDF: a trial per night, for 'all' or the 'local' ones.")] = None,
    folds: Annotated[
        int | None, Option(help="Sleep-EDF: test this many groups of subjects in turn, after training on the others.")
    ] = None,
    out: Annotated[Path | None, Option(help="Store the trials in this folder, and reuse built-in ones.")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Your own code is unchanged: reuse its stored trials too.")
    ] = False,
    reference: Annotated[
        bool, Option("--reference", help="Add the published results of the same episodes, without playing them.")
    ] = False,
    reference_from: Annotated[
        Path | None, Option(metavar="DIR", help="Take the published results from this result folder.")
    ] = None,
    details: Annotated[bool, Option("--details", help="With a suite, print a table for each task too.")] = False,
    plot: Annotated[
        Path | None,
        Option(callback=checked_plot, help=f"The regret plot: {SUFFIXES}. Default: OUT/regret.png, or {DEFAULT_PLOT}."),
    ] = None,
    jobs: Jobs = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")] = None,
) -> None:
    """Compare agents: print a summary table and draw a regret plot."""
    with frozen_imports():
        from sigbandit.running.compile_notice import compile_notice
        from sigbandit.running.runner import TrialsFailedError, compare
        from sigbandit.running.suites import load_suite

    if bool(envs) == bool(suite):
        raise typer.BadParameter("give either environments or --suite; `sigbandit list` shows both")
    if plot is None:
        plot = out / "regret.png" if out else DEFAULT_PLOT
    try:
        with compile_notice():
            results = compare(
                envs or load_suite(str(suite)),
                agent,
                env_arguments(env_arg or [], envs or []),
                trials,
                seed,
                tune,
                out,
                grids=tuning_grids(grid or []),
                progress=True,
                train_steps=None if train_steps is None else step_counts(train_steps),
                n_envs=n_envs,
                resume=resume,
                reference=reference_from or reference,
                folds=folds,
                wrappers=wrapper or (),
                nights=nights,
                budget=budget,
                jobs=jobs,
                scheduler=scheduler,
            )
    except TrialsFailedError as failure:
        _show(failure.results, plot, details)
        print(f"\n{failure}", file=sys.stderr)
        raise typer.Exit(1) from None
    _show(results, plot, details)


@app.command()
def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Result folders. Several are joined.")],
    out: Annotated[Path | None, Option(help="Where to write. Default: the first DIR.")] = None,
    format: Annotated[str, Option(help="Of the figures' files: png, pdf or svg.")] = "png",
    baseline: Annotated[
        str | None, Option(help="The agent to pair the others with. Default: the suite's, or dissigucb.")
    ] = None,
    run: Annotated[int | None, Option(help="One run of `sigbandit runs`. Default: the latest results.")] = None,
    agent: Annotated[list[str] | None, Option(metavar="NAME", help="Report only this agent. Repeat it.")] = None,
    env: Annotated[list[str] | None, Option(metavar="NAME", help="Report only this task. Repeat it.")] = None,
) -> None:
    """Write an HTML report, its figures as files, and its tables as CSV, Markdown and LaTeX."""
    from sigbandit.progress import progress_bar
    from sigbandit.results import load_results

    with progress_bar("reading"):
        results = load_results(folders, run)
    written = results.report(out or folders[0], baseline, format, agents=agent or None, envs=env or None)
    report_folder, figure_folder = written[0].parent, written[-1].parent
    documents = [path for path in written if path.parent == report_folder]
    print(*documents, f"{figure_folder}: {len(written) - len(documents)} figures", sep="\n")


app.command()(decide)
app.command()(evaluate)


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
    from sigbandit.running.compile_notice import compile_notice

    options = Options(out, simulated, quick, jobs, progress=True, intel=intel, sleep=sleep, nyc=nyc, syndrome=syndrome)
    with compile_notice():
        reproduce(options)


def _show(results: Results, plot: Path, details: bool) -> None:
    if results.trials.empty:
        return
    from sigbandit.progress import progress_bar
    from sigbandit.reporting.terminal import results_text

    with progress_bar("summing up"):
        text = results_text(results, details=details)
    print(text, flush=True)
    try:
        with progress_bar("drawing"):
            written = write_plot(results.plot(), plot)
    except OSError as error:
        warnings.warn(f"cannot write {plot} ({error.strerror}); choose another place with --plot", stacklevel=1)
    else:
        print(f"Regret plot: {written}", file=sys.stderr)


def main() -> None:
    """Run the command."""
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
    script.command(context_settings=HELP)(command)
    _with_plain_errors(script)


def _with_plain_errors(program: Callable[[], None]) -> None:
    warnings.formatwarning = _warning_line  # type: ignore[assignment]
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        program()
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"error: {error}")


def _warning_line(message: object, *_: object, **__: object) -> str:
    from sigbandit.progress import above_bars

    return above_bars(f"warning: {message}\n")
