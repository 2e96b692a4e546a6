"""Tells a user at a terminal why the first run after an install is slow."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from numba.core import event

from sigbandit.progress import above_bars

NOTICE = "Compiling the agents' code, which takes some seconds. It is normally needed only once."
# This variable names a file, and local workers inherit it. Only the process that creates the file gives the notice.
MARK = "SIGBANDIT_COMPILE_NOTICE"


class _Notice(event.Listener):
    """numba sends no event for code that it loads from its cache."""

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("sigbandit_agents."):
            with suppress(OSError):  # the notice has been given
                Path(os.environ[MARK]).touch(exist_ok=False)
                print(above_bars(NOTICE), file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compile_notice() -> Iterator[None]:
    """Within this context, a terminal gets one line when agents' code is first compiled, here or in a local worker."""
    if not sys.stderr.isatty():
        yield
        return
    with TemporaryDirectory() as folder, event.install_listener("numba:compile", _Notice()):
        os.environ[MARK] = str(Path(folder, "given"))
        try:
            yield
        finally:
            del os.environ[MARK]


def listen_in_worker() -> None:
    """Let this worker give the notice, if its run is within `compile_notice`."""
    if MARK in os.environ:
        event.register("numba:compile", _Notice())
