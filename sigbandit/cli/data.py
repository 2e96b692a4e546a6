"""The `sigbandit data` commands."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperGroup

Folder = Annotated[Path | None, Option(help="The folder to keep them in. Default: the data folder.")]
Mirror = Annotated[str | None, Option(metavar="URL", help="A folder on another server that has the same files.")]


class GetCommands(TyperGroup):
    """The commands below, which have options of their own, and one for every other data set of fixed files.

    The data sets are looked up only when they are needed, since importing them would slow every command.
    """

    def list_commands(self, ctx: Any) -> list[str]:
        from sigbandit_envs.catalogue import data_sets

        described = [name for name, data_set in data_sets().items() if data_set.files]
        return list(dict.fromkeys([*super().list_commands(ctx), *described]))

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name in self.commands or cmd_name not in self.list_commands(ctx):
            return super().get_command(ctx, cmd_name)
        return _get_command_for(cmd_name)


def _get_command_for(name: str) -> Any:
    from sigbandit_envs.catalogue import data_sets

    data_set = data_sets()[name]
    command = typer.Typer(add_completion=False, rich_markup_mode=None)

    @command.command(name, help=f"{data_set.title}: {' and '.join(data_set.files)}.")
    def get(path: Folder = None, mirror: Mirror = None) -> None:
        for file in data_set.obtain(path, mirror=mirror):
            print(f"{data_set.title}: {file}")

    return typer.main.get_command(command)


data_app = typer.Typer(help="Get, import and describe the real data sets.", rich_markup_mode=None)
get_app = typer.Typer(
    cls=GetCommands, help="Download, verify and cache a data set.", no_args_is_help=True, rich_markup_mode=None
)
data_app.add_typer(get_app, name="get")


@data_app.callback(invoke_without_command=True)
def status(context: typer.Context) -> None:
    """With no command, say which data is on this machine."""
    if context.invoked_subcommand is None:
        from sigbandit.cli import datasets

        print(datasets.status())


@get_app.command("intel")
def get_intel(
    path: Annotated[Path | None, Option(help="Check and cache a copy of your own; download nothing.")] = None,
    mirror: Mirror = None,
) -> None:
    """The Intel Lab readings (34 MB)."""
    from sigbandit.cli import datasets

    print(datasets.prepare_intel(path, mirror))


@get_app.command("sleep")
def get_sleep(
    subject: int = 0,
    night: int = 1,
    every: Annotated[bool, Option("--all", help="All 153 nights (7.6 GB).")] = False,
    path: Annotated[Path | None, Option(help="The folder to keep them in. Default: MNE's cache.")] = None,
    mirror: Mirror = None,
) -> None:
    """A night of Sleep-EDF (50 MB), or all of them."""
    from sigbandit.cli import datasets
    from sigbandit_envs.sleep.sleep_edf import NIGHTS

    for line in datasets.prepare_sleep(NIGHTS if every else [(subject, night)], path, mirror):
        print(line)


@get_app.command("archive")
def get_archive(
    names: Annotated[list[str], Argument(metavar="NAME...", help="Such as GunPoint.")],
    path: Folder = None,
    mirror: Mirror = None,
) -> None:
    """Sets of the UCR and UEA time series archives."""
    from sigbandit.cli import datasets

    for name in names:
        print(datasets.prepare_archive_set(name, path, mirror))


@get_app.command("series")
def get_series(
    names: Annotated[list[str], Argument(metavar="NAME...", help="Such as us_births_dataset or NP.")],
    path: Folder = None,
    mirror: Mirror = None,
) -> None:
    """Sets of the Monash forecasting archive, and day-ahead electricity markets."""
    from sigbandit_envs.series.public_series import obtain_series

    for name in names:
        print(f"{name}: {obtain_series(name, path, mirror=mirror)}")


@get_app.command("ecg")
def get_ecg(
    records: Annotated[list[int] | None, Argument(metavar="[RECORD]...", help="Default: 200.")] = None,
    every: Annotated[bool, Option("--all", help="All 48 records (95 MB).")] = False,
    path: Folder = None,
    mirror: Mirror = None,
) -> None:
    """Records of the MIT-BIH Arrhythmia Database (2 MB each)."""
    from sigbandit.cli import datasets
    from sigbandit_envs.ecg.mitbih import RECORDS

    named = records or [200]
    for record in RECORDS if every else named:
        print(datasets.prepare_ecg(record, path, mirror))


@data_app.command("inspect")
def inspect(
    file: Annotated[Path, Argument(help="A CSV, TSV, xlsx, Parquet or .tsf file.")],
    env_arg: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="An argument of PathBandit-v0.")] = None,
) -> None:
    """Show how a table of yours is read, and a command to play it."""
    from sigbandit.cli.inspecting import inspect_table
    from sigbandit.cli.options import env_arguments
    from sigbandit.progress import progress_bar

    with progress_bar("reading"):
        text = inspect_table(file, env_arguments(env_arg or [], ["PathBandit-v0"]))
    print(text)


@data_app.command("import")
def import_nyc(
    file: Annotated[Path, Argument(help="An EpiQuery export, as downloaded or re-saved.")],
    syndrome: Annotated[str | None, Option(help="Import only this one. Default: all in the file.")] = None,
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="For ambiguous dates.")] = None,
    duplicates: Annotated[str | None, Option(help="For conflicting rows: first, last or mean.")] = None,
    sheet: Annotated[str | None, Option(help="For a workbook with several exports.")] = None,
) -> None:
    """Import New York's visits, so that NYCNewsvendor-v0 needs no path."""
    from sigbandit.cli import datasets

    print(datasets.import_nyc(file, syndrome, dayfirst=dayfirst, duplicates=duplicates, sheet=sheet))
