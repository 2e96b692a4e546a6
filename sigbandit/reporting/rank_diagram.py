"""The rank diagram of a suite. Its bars come from the table of tests, so the two cannot disagree."""

import textwrap
from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sigbandit.reporting.style import PANEL_INCHES, ShownFigure, Styles, house_style
from sigbandit.reporting.tables import SIGNIFICANT

MOST_NAMED_PAIRS = 2
BAR_SPACING = 0.4  # in rows of the diagram


class Bars(NamedTuple):
    """Which agents Wilcoxon's test with Holm's correction does not tell apart."""

    groups: list[list[str]]  # the agents under each bar, best first
    unjoined: list[tuple[str, str]]  # pairs that do not differ, but whose bar would cover a pair that does


def bars_of(ranks: pd.Series, tests: pd.DataFrame) -> Bars:
    """The longest spans of the sorted mean `ranks` in which no two agents differ. `tests` are `rank_tests`' rows."""
    differing = {frozenset([row.agent, row.rival]) for row in tests.itertuples() if row.p_holm < SIGNIFICANT}
    ends = combinations_with_replacement(ranks.unique(), 2)
    spans = [set(ranks.index[ranks.between(low, high)]) for low, high in ends]
    alike = [span for span in spans if len(span) > 1 and not any(pair <= span for pair in differing)]
    longest = [span for span in alike if not any(span < other for other in alike)]
    unjoined = []
    for pair in combinations(ranks.index, 2):
        has_bar = any(span.issuperset(pair) for span in longest)
        if not has_bar and frozenset(pair) not in differing:
            unjoined.append(pair)
    groups = [[agent for agent in ranks.index if agent in span] for span in longest]
    return Bars(groups, unjoined)


@house_style
def rank_diagram(
    ranks: pd.Series, tests: pd.DataFrame, styles: Styles, title: str, notes: Sequence[str], published: Sequence[str]
) -> Figure:
    """The sorted mean `ranks` on a line, with a bar over agents that the tests do not tell apart."""
    bars = bars_of(ranks, tests)
    names = {agent: _shortened(styles[agent]["label"]) for agent in ranks.index}
    starred = ranks.index.intersection(published)
    if len(starred):
        names |= {agent: f"{names[agent]}*" for agent in starred}
        notes = [*notes, "* Published."]
    heading = textwrap.fill(" ".join([title, _meaning_of(bars, names), *notes]), 60)
    count = len(ranks)
    first_row = BAR_SPACING * (len(bars.groups) + 2)  # below the bars
    rows = first_row + np.arange(count)
    height = 0.8 + 0.16 * len(heading.splitlines()) + 0.22 * rows[-1]
    figure = ShownFigure(figsize=(PANEL_INCHES, height), layout="constrained")
    axes = figure.add_subplot()
    for row, (agent, rank) in zip(rows, ranks.items(), strict=True):
        axes.plot([rank, rank, 0.8], [0, row, row], color=styles[agent]["color"], linewidth=1.4)
    for level, group in enumerate(bars.groups, start=1):
        # The dots show a bar of no length too, as for two agents of equal rank.
        axes.plot(ranks[group].to_numpy(), [BAR_SPACING * level] * len(group), "o-k", linewidth=2.5, markersize=4.5)
    tick_step = 1 + count // 10
    axes.set(xlim=(0.8, count + 0.2), ylim=(rows[-1] + 0.5, 0), xticks=range(1, count + 1, tick_step))
    axes.set_yticks(rows, [f"{names[agent]} ({rank:.2f})" for agent, rank in ranks.items()])
    axes.tick_params(axis="y", length=0)
    axes.xaxis.tick_top()
    axes.grid(visible=False)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    figure.suptitle(heading, fontsize=9)
    return figure


def _meaning_of(bars: Bars, names: dict[str, str]) -> str:
    test = f"Wilcoxon's test (Holm's correction, {SIGNIFICANT:.0%})"
    if len(bars.unjoined) > MOST_NAMED_PAIRS:
        others = f"{len(bars.unjoined)} pairs without a bar; see the table of tests"
    else:
        others = ", or ".join(f"{names[agent]} and {names[rival]}" for agent, rival in bars.unjoined)
    if not bars.groups:
        return f"{test} tells all pairs apart, except {others}." if others else f"{test} tells all pairs apart."
    joined = f"A bar joins agents that {test} does not tell apart."
    return f"{joined} Nor does it tell apart {others}." if others else joined


def _shortened(name: str) -> str:
    """A long name loses its middle, since agents differ in the class or file at its start, or in its last settings."""
    return name if len(name) <= 26 else f"{name[:10]}…{name[-15:]}"
