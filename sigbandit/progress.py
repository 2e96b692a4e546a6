"""Shows on a terminal that slow work goes on. It writes to standard error, and nothing where that is no terminal."""

import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 1.0  # shorter work shows nothing
TICK_SECONDS = 0.5
ERASE_BARS = "\r\x1b[J"  # from the start of this line to the end of the screen


class _Bar(tqdm):
    monitor_interval = 0  # `_ticking` takes the place of tqdm's own thread


_Bar.set_lock(threading.RLock())  # the default lock serves several processes, and starts one more to track it


@contextmanager
def progress_bar(
    description: str, total: int | None = None, unit: str = "step", *, shown: bool | None = None, **options: Any
) -> Iterator[tqdm]:
    """A bar that vanishes when the work ends. Without a `total` it has only the time so far.

    By default it is `shown` on a terminal. `options` are tqdm's.
    """
    if shown is None:
        shown = sys.stderr.isatty()
    defaults: dict[str, Any] = {"leave": False, "delay": QUIET_SECONDS, "miniters": 0, "smoothing": 0}
    if total is None:
        defaults["bar_format"] = "{desc} [{elapsed}]"
    with _Bar(desc=description, total=total, unit=unit, disable=not shown, **defaults | options) as bar:
        if shown:
            with _ticking(bar):
                yield bar
        else:
            yield bar


def with_progress[T](items: Collection[T], description: str, unit: str, shown: bool | None = None) -> Iterator[T]:
    """The items, which a `progress_bar` counts."""
    with progress_bar(description, len(items), unit, shown=shown) as bar:
        for item in items:
            yield item
            bar.update()


def above_bars(text: str) -> str:
    """`text` for standard error. On a terminal it takes the place of any bars, which come back below it."""
    return ERASE_BARS + text if sys.stderr.isatty() else text


@contextmanager
def _ticking(bar: tqdm) -> Iterator[None]:
    """tqdm draws a bar only when it is updated, and a single step may take long."""
    has_ended = threading.Event()

    def tick() -> None:
        while not has_ended.wait(TICK_SECONDS):
            bar.update(0)

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()
