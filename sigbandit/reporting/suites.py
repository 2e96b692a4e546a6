"""A suite's results as tables, and as a critical-difference diagram."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sigbandit.reporting import across_tasks
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.formats import Table
from sigbandit.reporting.style import ShownFigure, Styles, house_style
from sigbandit.reporting.tables import number

ZERO_RULE = (
    f"For ratios, a regret below {across_tasks.FLOOR:.1%} of that of random actions counts as that much, so 0 has one. "
    "The interval is over tasks."
)


@dataclass(frozen=True)
class SuiteView:
    """One suite among the results."""

    title: str
    summary: pd.DataFrame
    regrets: pd.DataFrame  # a row per task, and a column per agent in the summary's order
    notes: list[str]

    def overview(self) -> Table:
        """Each agent's ratio to the baseline, its wins against it, and its mean rank."""
        baseline = self.summary["baseline"].iloc[0]
        rows = [
            {
                "agent": row.agent,
                "regret ratio (95%)": f"{row.ratio:.2f}"
                + ("" if np.isnan(row.ratio_low) else f" ({row.ratio_low:.2f} to {row.ratio_high:.2f})"),
                "tasks won": "baseline" if row.agent == baseline else f"{row.wins} of {row.tasks}",
                "mean rank": f"{row.mean_rank:.2f}",
            }
            for row in self.summary.itertuples()
        ]
        caption = f"{self.title}: geometric mean of regret as a multiple of {baseline}'s"
        return Table(pd.DataFrame(rows), caption, [ZERO_RULE, *self.notes])

    def pairwise(self) -> Table:
        """Columns are numbered as the rows are, so that the table stays narrow."""
        wins = across_tasks.wins(self.regrets).astype(str).mask(np.eye(len(self.summary), dtype=bool), "")
        wins.columns = [str(place + 1) for place in range(len(wins))]
        wins.insert(0, "agent", [f"{place + 1}. {agent}" for place, agent in enumerate(wins.index)])
        return Table(wins, f"{self.title}: tasks on which the row's agent has lower regret than the column's")

    @house_style
    def diagram(self, styles: Styles) -> Figure:
        """Mean ranks on a line. A bar joins agents that Nemenyi's test does not tell apart."""
        ranks = self.summary.set_index("agent")["mean_rank"].sort_values(kind="stable")
        count, half = len(ranks), (len(ranks) + 1) // 2
        critical = across_tasks.critical_difference(count, len(self.regrets))
        groups = across_tasks.cliques(ranks.to_numpy(), critical)
        top = 0.4 * len(groups) + 0.8
        figure = ShownFigure(figsize=(9, 1.2 + 0.28 * (top + half)), layout="constrained")
        axes = figure.add_subplot()
        for place, (agent, rank) in enumerate(ranks.items()):
            is_left = place < half
            edge, depth = (0.8, top + place) if is_left else (count + 0.2, top + count - 1 - place)
            axes.plot([rank, rank, edge], [0, depth, depth], color=styles[agent]["color"], linewidth=1.4)
            label = f" {agent[:40]} ({rank:.2f}) "
            axes.text(edge, depth, label, ha="right" if is_left else "left", va="center")
        for level, (first, last) in enumerate(groups):
            span = ranks.iloc[first] - 0.03, ranks.iloc[last] + 0.03
            axes.plot(span, [0.4 * (level + 1)] * 2, color="black", linewidth=3, solid_capstyle="butt")
        axes.set(xlim=(0.8, count + 0.2), ylim=(top + half - 0.5, 0), xticks=range(1, count + 1), yticks=[])
        axes.xaxis.tick_top()
        axes.grid(visible=False)
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.spines["top"].set_visible(True)
        axes.set_title(
            f"{self.title}: mean rank over {len(self.regrets)} tasks, lower is better\n"
            f"A bar joins agents within the critical difference of {critical:.2f} (Nemenyi, 5%)"
        )
        return figure

    def by_task(self) -> Table:
        """Each agent's mean regret on each task."""
        cells = self.regrets.map(number).rename(columns=lambda agent: f"{agent} " if agent == "task" else agent)
        return Table(cells.rename_axis(index="task", columns=None).reset_index(), f"{self.title}: mean regret")


def suites_of(results: Comparison, baseline: str | None = None) -> Iterator[SuiteView]:
    """Each suite of which some agent has finished every task that was played."""
    finished = set(results.trials["env"])
    found: dict[str, list[str]] = {}
    for env, about in results.environments.items():
        if "suite" in about and env in finished:
            found.setdefault(f"Suite {about['suite']['name']}, version {about['suite']['version']}", []).append(env)
    for title, envs in found.items():
        regrets, _ = results.mean_regrets(envs)
        if not regrets.empty:
            summary = results.suite_summary(baseline if baseline in regrets else None, envs)
            yield SuiteView(title, summary, regrets[summary["agent"]], list(_notes(results, envs, summary)))


def _notes(results: Comparison, envs: list[str], summary: pd.DataFrame) -> Iterator[str]:
    if absent := [name for name in results.environments[envs[0]]["suite"]["tasks"] if name not in envs]:
        yield f"This is not the whole suite: it lacks {', '.join(absent)}."
    if simulated := [env for env in envs if "simulated" in results.environments[env]["data"]]:
        yield f"Simulated data: {'all tasks' if simulated == envs else ', '.join(simulated)}."
    agents = dict.fromkeys(agent for env in envs for agent in results.environments[env]["agents"])
    if partial := [agent for agent in agents if agent not in set(summary["agent"])]:
        yield f"Left out, for lack of a finished trial on some task: {', '.join(partial)}."
    for note, rows in summary[summary["note"] != ""].groupby("note", sort=False):
        yield f"{'All agents' if len(rows) >= len(summary) - 1 else ', '.join(rows['agent'])}: {note}."
