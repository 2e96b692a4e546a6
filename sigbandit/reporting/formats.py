"""Tables as text: for the terminal, CSV, Markdown and LaTeX. In each, a user's text stays text."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
    "µ": r"\textmu{}", "°": r"\textdegree{}", "×": r"$\times$", "−": "--",
}  # fmt: skip
LATEX_LINE_CHARACTERS, LATEX_PAGE_LINES = 64, 40


@dataclass(frozen=True)
class Table:
    """Cells that are all strings, with what a reader needs above and below them.

    The first column and the `text_columns` are aligned left, and the others, which hold numbers, right.
    """

    cells: pd.DataFrame
    caption: str = ""
    notes: Sequence[str] = ()
    text_columns: Sequence[str] = ()

    @property
    def is_text(self) -> list[bool]:
        return [not position or name in self.text_columns for position, name in enumerate(self.cells.columns)]

    def terminal(self) -> str:
        """As aligned plain text."""
        above, *below = (CONTROL.sub(" ", line) for line in (self.caption, *self.notes))
        return "\n".join(filter(None, [above, _aligned(self.cells, self.is_text), *below]))

    def markdown(self) -> str:
        """As a pipe table between two paragraphs."""
        notes = " ".join(map(_markdown_text, self.notes))
        table = _pipe_table(self.cells, self.is_text).rstrip()
        return "\n\n".join(filter(None, [_markdown_text(self.caption), table, notes])) + "\n"

    def latex(self) -> str:
        """As floats that each fit a page. They need the package booktabs."""
        caption = _latex_text(" ".join([f"{self.caption}.", *self.notes]))
        lines_per_row = 1 + self.cells.map(len).to_numpy().max() // 16
        pages = math.ceil(len(self.cells) / max(LATEX_PAGE_LINES // lines_per_row, 1))
        rows = math.ceil(len(self.cells) / pages)
        return "".join(
            f"\\begin{{table}}[htbp]\n\\centering\n\\caption{{{'Continued.' if first else caption}}}\n"
            f"\\footnotesize\\setlength{{\\tabcolsep}}{{2pt}}\n"
            f"{_tabular(self.cells.iloc[first : first + rows], self.is_text)}\\end{{table}}\n"
            for first in range(0, len(self.cells), rows)
        )


def _aligned(table: pd.DataFrame, is_text: list[bool]) -> str:
    rows = [
        list(table.columns),
        *([CONTROL.sub(" ", cell) for cell in row] for row in table.to_numpy().tolist()),
    ]
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    rows.insert(1, ["-" * width for width in widths])
    aligns = [str.ljust if text else str.rjust for text in is_text]
    lines = (
        "  ".join(align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def to_csv(table: pd.DataFrame) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    safe = table.map(lambda cell: "'" + cell if isinstance(cell, str) and FORMULA_START.match(cell) else cell)
    return safe.to_csv(index=False, lineterminator="\n")


def _pipe_table(table: pd.DataFrame, is_text: list[bool]) -> str:
    def line(cells: Any) -> str:
        return "| " + " | ".join(map(_markdown_text, cells)) + " |\n"

    rule = "|" + "".join("---|" if text else "--:|" for text in is_text) + "\n"
    return line(table.columns) + rule + "".join(map(line, table.to_numpy()))


def _tabular(table: pd.DataFrame, is_text: list[bool]) -> str:
    """If it is wider than a line, its cells wrap."""
    lengths = [max(map(len, [*table[name], *name.split()])) for name in table.columns]
    layout, aligns = "".join("l" if text else "r" for text in is_text), [""] * len(is_text)
    if sum(max(length, len(name)) for length, name in zip(lengths, table.columns, strict=True)) > LATEX_LINE_CHARACTERS:
        # Short columns get what they need, and the long ones share the rest of the line.
        ems = [0.45 * length + 0.5 if length <= 8 else 0 for length in lengths]
        shares = [0 if em else min(length, 24) for em, length in zip(ems, lengths, strict=True)]
        rest = f"\\dimexpr\\linewidth-{sum(ems):.2f}em-{2 * len(ems)}\\tabcolsep\\relax"
        widths = [
            f"{em:.2f}em" if em else f"{share / sum(shares) - 0.001:.3f}{rest}"
            for em, share in zip(ems, shares, strict=True)
        ]
        layout = "".join(f"p{{{width}}}" for width in widths)
        aligns = ["\\raggedright " if text else "\\raggedleft " for text in is_text]

    def line(cells: Any) -> str:
        return " & ".join(a + _latex_text(cell) for a, cell in zip(aligns, cells, strict=True)) + " \\tabularnewline\n"

    head = f"\\begin{{tabular}}{{{layout}}}\n\\toprule\n{line(table.columns)}\\midrule\n"
    return head + "".join(map(line, table.to_numpy())) + "\\bottomrule\n\\end{tabular}\n"


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$]|^[#+-](?= ))", r"\\\1", CONTROL.sub(" ", text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex_text(text: str) -> str:
    escaped = CONTROL.sub(" ", text).translate(str.maketrans(LATEX))
    return re.sub(
        r"(?:(?<=\w[:,=/])|(?<=\w\\_))(?=[A-Za-z])", r"\\allowbreak ", escaped
    )  # so that a long agent's name can wrap
