"""How figures look: one colour per agent, from palettes made for colour-blind readers."""

import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sigbandit.reporting.png_files import DPI, write_png
from sigbandit.storing.own_files import PNG_SOFTWARE

# Okabe and Ito's palette for the main agents, Paul Tol's muted one for the rest, and greys for context-free agents.
# Line styles tell apart the nearer colours.
KNOWN = {
    "pathucb": ("#D55E00", "-"),
    "adasigucb": ("#882255", "-"),
    "forecastucb": ("#000000", "-"),
    "rocketucb": ("#332288", "-"),
    "rocketucb-restart": ("#332288", "-."),
    "rocketucb-sliding": ("#332288", ":"),
    "windowucb": ("#44AA99", "-."),
    "sigkernelucb": ("#AA4499", "-."),
    "dissigucb": ("#0072B2", "-"),
    "dislinucb": ("#E69F00", "-"),
    "dislinucb:intercept=True": ("#CC79A7", "-"),
    "kernelucb": ("#009E73", "-"),
    "sigts": ("#56B4E9", "-."),
    "lints": ("#999933", "-."),
    "glmucb": ("#882255", "-."),
    "random": ("#999999", ":"),
    "ucb1": ("#666666", "--"),
    "win-stay": ("#222222", (0, (5, 1, 1, 1, 1, 1))),
    "sample-greedy": ("#444444", (0, (1, 3))),
    "vw-squarecb": ("#999933", "--"),
    "neural-linear": ("#009E73", "--"),
    "neuralucb": ("#56B4E9", ":"),
    "ppo-conv": ("#56B4E9", "--"),
    "dqn-conv": ("#CC79A7", "--"),
    "sb3-ppo": ("#332288", "--"),
    "sb3-a2c": ("#44AA99", "--"),
    "sb3-dqn": ("#AA4499", "--"),
}
SPARE = ("#117733", "#CC6677", "#6699CC", "#661100", "#DDCC77", "#004488")
AGENT_FILE = re.compile(r"(?:[A-Za-z]:)?(?:[^:]*[/\\])?(?P<stem>[^:/\\]+)\.(?:py|npz)(?P<rest>:.*)?")

PANEL_INCHES = 4.3  # a figure of this width is still legible on a phone
FORMATS: dict[str, dict] = {"png": {"Software": PNG_SOFTWARE}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}

Styles = dict[str, dict[str, Any]]

# Names are the user's text, so a $ in one starts no formula.
house_style = matplotlib.rc_context(
    {
        "text.parse_math": False,
        "font.size": 10,
        "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
        "svg.hashsalt": "sigbandit",
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "#E8E8E8",
        "legend.frameon": False,
    }
)


def agent_styles(agents: Iterable[str]) -> Styles:
    """A colour, a line style and a label for each agent."""
    spare = itertools.cycle((colour, line) for line in ("-", "--", ":", "-.") for colour in SPARE)
    styles = {}
    for agent, label in short_names(agents).items():
        colour, line = KNOWN.get(agent) or next(spare)
        styles[agent] = {"color": colour, "linestyle": line, "label": label}
    return styles


def short_names(agents: Iterable[str]) -> dict[str, str]:
    """An agent from a file loses the folder and the suffix, unless it could then be taken for another.

    >>> list(short_names(["../squarecb.py", "mine.py:Mine:rate=0.5", "old/a.npz", "new/a.npz"]).values())
    ['squarecb', 'mine:Mine:rate=0.5', 'old/a.npz', 'new/a.npz']
    """
    names = {}
    for agent in agents:
        if file := AGENT_FILE.fullmatch(agent):
            names[agent] = file["stem"] + (file["rest"] or "")
        else:
            names[agent] = agent
    uses = Counter(names.values())
    return {agent: name if uses[name] == 1 else agent for agent, name in names.items()}


class ShownFigure(Figure):
    """A figure that a notebook displays without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    """The figure as a PNG file's content."""
    return image(figure, "png")


@house_style
def image(figure: Figure, format: str) -> bytes:
    """The content of a file in one of `FORMATS`, or a JPEG. It has no date, so a figure always gives one file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables beside it show such names
        if format == "png":
            write_png(figure, buffer, FORMATS[format])
        else:
            figure.savefig(buffer, format=format, dpi=DPI, metadata=FORMATS.get(format))
    return buffer.getvalue()
