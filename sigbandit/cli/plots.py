"""The option --plot, whose suffix chooses the format."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_OF_SUFFIX = {".png": "png", ".pdf": "pdf", ".svg": "svg", ".jpg": "jpeg", ".jpeg": "jpeg"}
SUFFIXES = ", ".join(FORMAT_OF_SUFFIX)


def checked_plot(path: Path | None) -> Path | None:
    """Refuse an unknown suffix before the command's work, and not after it."""
    if path and path.suffix and path.suffix.lower() not in FORMAT_OF_SUFFIX:
        raise typer.BadParameter(f"its suffix must be one of {SUFFIXES}, not {path.suffix}")
    return path


def write_plot(figure: Figure, path: Path) -> Path:
    """Return the path that was written. A name without a suffix gets a PNG."""
    from sigbandit.reporting.style import image
    from sigbandit.storing.own_files import write_files

    content = image(figure, FORMAT_OF_SUFFIX[path.suffix.lower() or ".png"])
    (written,) = write_files(path.parent, {path.name: content})
    return written
