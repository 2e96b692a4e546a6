"""The `sigbandit` command. Each subcommand imports what it needs, so that --help is quick."""

from sigbandit.cli.commands import app, main, run_alone

__all__ = ["app", "main", "run_alone"]
