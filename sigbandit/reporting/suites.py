"""A suite's results as tables, and as a rank diagram."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sigbandit.reporting import across_tasks, summaries
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.formats import Table
from sigbandit.reporting.notes import Kind, Note
from sigbandit.reporting.rank_diagram import rank_diagram
from sigbandit.reporting.rank_tests import least_friedman_p, least_holm_p, rank_tests
from sigbandit.reporting.rows import protocol_of
from sigbandit.reporting.style import Styles
from sigbandit.reporting.tables import SIGNIFICANT, agent_cells, number, p_statement, p_value
from sigbandit.storing.records import SuiteRecord

ZERO_RULE = Note(
    f"So that a regret of 0 has a ratio, regrets are raised to at least {across_tasks.FLOOR:.1%} of random's. "
    "Any interval is a t interval over tasks. 'Share ratio' is the mean share of random's regret over the baseline's.",
    Kind.LEGEND,
)
UNEQUAL_TRIALS = Note(
    "Agents have different numbers of trials. Mean regrets are over each agent's own, ratios over those that it "
    "shares with the baseline, and ranks and tests over those that all share.",
    Kind.UNEQUAL_TRIALS,
)
WILCOXON = (
    "The test is exact and two-sided, on each task's mean regret as a share of random's, and leaves out ties. "
    "Holm's correction is over all the pairs."
)


@dataclass(frozen=True)
class SuiteView:
    """One suite among the results."""

    title: str
    summary: pd.DataFrame
    regrets: pd.DataFrame  # a row per task, and a column per agent in the summary's order
    differences: pd.DataFrame  # see `SuiteSummary`
    notes: list[Note]
    shares: pd.DataFrame  # the differences as shares of the regret of random actions
    protocol: str = ""
    data_notes: Sequence[Note] = ()  # the notes that every table and figure carries
    groups: dict[str, list[str]] = field(default_factory=dict)  # the tasks of each group
    published: Sequence[str] = ()  # the agents that were not played here

    @property
    def has_pairs(self) -> bool:
        """Whether at least two agents have a rank, so that there is something to test."""
        return len(self.differences.columns) > 1 and not self.differences.empty

    def overview(self) -> Table:
        """Each agent's ratio to the baseline, its wins against the baseline, and its mean rank."""
        baseline = self.summary["baseline"].iloc[0]
        ratio = "regret ratio (95%)" if self.summary["ratio_low"].notna().any() else "regret ratio"
        rows = [
            {
                "agent": name,
                ratio: _ratio_cell(row.ratio, row.ratio_low, row.ratio_high),
                "share ratio": _two_decimals(row.share_ratio),
                "tasks won": self._tasks_won(row),
                "mean rank": _two_decimals(row.mean_rank),
            }
            for name, row in zip(agent_cells(self.summary), self.summary.itertuples(), strict=True)
        ]
        caption = self._caption(f"geometric mean of regret as a multiple of {baseline}'s")
        return Table(pd.DataFrame(rows), caption, [*self._notes_on_tests(), ZERO_RULE, *self.notes, *self.data_notes])

    def _tasks_won(self, row: Any) -> str:
        if row.agent == row.baseline:
            return "baseline"
        return f"{row.wins} of {row.tasks}" if row.agent in self.differences else ""

    def group_tables(self) -> list[Table]:
        """The ratio in each group of tasks; no table if the suite has no groups."""
        if not self.groups:
            return []
        cells = {"agent": agent_cells(self.summary)}
        has_interval = False
        for group, tasks in self.groups.items():
            columns = summaries.group_columns(group)
            has_interval |= self.summary[columns["ratio_low"]].notna().any()
            ratios = self.summary[list(columns.values())].to_numpy()
            cells[f"{group} ({_tasks(len(tasks))})"] = [_ratio_cell(*ratio) for ratio in ratios]
        content = f"regret as a multiple of {self.summary['baseline'].iloc[0]}'s in each group"
        caption = self._caption(f"{content}, with 95% intervals" if has_interval else content)
        return [Table(pd.DataFrame(cells), caption, self._notes_on_data())]

    @cached_property
    def tests(self) -> pd.DataFrame:
        """See `Comparison.rank_tests`."""
        return rank_tests(self.shares)

    def tests_table(self) -> Table:
        """A row for each pair of agents."""
        pairs = self.tests[self.tests["test"] == "Wilcoxon"]
        rows = [
            [row.agent, row.rival, f"{row.wins} to {row.losses}", p_value(row.p), p_value(row.p_holm)]
            for row in pairs.itertuples()
        ]
        cells = pd.DataFrame(rows, columns=["agent", "rival", "tasks won and lost", "p", "p after Holm"])
        caption = self._caption("Wilcoxon's signed-rank test of each pair")
        notes = [WILCOXON, *self._notes_on_tests(), *self._notes_on_trials(), *self.data_notes]
        return Table(cells, caption, notes, text_columns=["rival"])

    def _notes_on_tests(self) -> list[str]:
        """What Friedman's test finds, and which tests could find nothing, whatever the results."""
        if not self.has_pairs:
            return []
        tasks, agents = self.differences.shape
        needed = next(enough for enough in count(1) if least_holm_p(agents, enough) < SIGNIFICANT)
        if least_friedman_p(agents, tasks) >= SIGNIFICANT:
            return [f"Too few tasks for any test of ranks to reach 5%: with {agents} agents, a pair needs {needed}."]
        p = self.tests["p"].iloc[0]
        notes = [f"Friedman's test that the {agents} agents rank alike on the {tasks} tasks: {p_statement(p)}."]
        if tasks < needed:
            notes.append(f"Too few tasks for any pair to differ at 5%: with {agents} agents, that takes {needed}.")
        return notes

    def _notes_on_trials(self) -> list[Note]:
        return [note for note in self.notes if note.kind == Kind.UNEQUAL_TRIALS]

    def _notes_on_data(self) -> list[Note]:
        return [*(note for note in self.notes if note.kind == Kind.SIMULATED), *self.data_notes]

    def pairwise(self) -> Table:
        """Wins between each pair of agents. Columns have numbers for names, so that the table stays narrow."""
        counts = across_tasks.wins(self.differences)
        is_diagonal = np.eye(len(counts), dtype=bool)
        wins = counts.astype(str).mask(is_diagonal, "")
        wins.columns = [str(place + 1) for place in range(len(wins))]
        wins.insert(0, "agent", [f"{place + 1}. {agent}" for place, agent in enumerate(wins.index)])
        caption = self._caption("tasks on which the row's agent has lower regret than the column's")
        return Table(wins, caption, [*self._notes_on_trials(), *self.data_notes])

    def diagram(self, styles: Styles) -> Figure:
        """Mean ranks on a line, with a bar that joins agents which `tests` does not tell apart."""
        ranks = across_tasks.mean_ranks(self.differences).sort_values(kind="stable")
        title = f"{self.title}: mean rank over {_tasks(len(self.differences))}, lower is better."
        notes = [*self._notes_on_tests(), *self._notes_on_data()]
        return rank_diagram(ranks, self.tests, styles, title, notes, self.published)

    def by_task(self) -> Table:
        """Each agent's mean regret on each task."""
        cells = self.regrets.map(number)
        cells = cells.rename(columns={"task": "task "})  # an agent of that name must not clash with the first column
        cells = cells.rename_axis(index="task", columns=None).reset_index()
        return Table(cells, self._caption("mean regret"), [*self._notes_on_trials(), *self.data_notes])

    def brief(self, footnotes: Iterable[Note]) -> str:
        """The overview and the regret on each task, for the terminal."""
        overview = self.overview()
        notes = [note for note in (*overview.notes, *footnotes) if note.kind != Kind.LEGEND]
        by_task = replace(
            self.by_task(),
            caption="Mean regret on each task (--details prints a table for each):",
            notes=list(dict.fromkeys(notes)),
        )
        above = [replace(table, notes=()) for table in (overview, *self.group_tables())]
        return "\n\n".join(table.terminal() for table in (*above, by_task))

    def with_its_data(self, exact: pd.DataFrame) -> pd.DataFrame:
        """Unrounded figures for a CSV file, with the suite's name and any notes on its data."""
        named = exact.assign(suite=self.title)
        return named.assign(data_notes=" ".join(self.data_notes)) if self.data_notes else named

    def _caption(self, content: str) -> str:
        return f"{self.title}: {content} ({self.protocol})"


def suites_of(results: Comparison, baseline: str | None = None) -> Iterator[SuiteView]:
    """Each suite of which some agent has finished every task that was played."""
    for (title, protocol), (suite, envs) in _tasks_by_suite(results).items():
        regrets, _ = results.mean_regrets(envs)
        if regrets.empty:
            continue
        wanted = next((name for name in (baseline, suite.baseline) if name in regrets), None)
        group_of = {env: record.groups[env] for env, record in _records(results, suite, envs) if env in record.groups}
        summary, differences, shares = summaries.suite_summary(results.described(envs), wanted, group_of)
        notes = list(_notes(results, suite, envs, summary))
        shown_protocol = summary["protocol"].iloc[0] if summary["protocol"].nunique() == 1 else protocol
        regrets = regrets[summary["agent"]]
        data_notes = list(map(Note, [*results.pooled_caveats(envs), *_counted_twice(summary, differences)]))
        groups = summaries.by_group(envs, group_of)
        published = summary.loc[summary["published"], "agent"].tolist()
        yield SuiteView(
            title, summary, regrets, differences, notes, shares, shown_protocol, data_notes, groups, published
        )


def _tasks_by_suite(results: Comparison) -> dict[tuple[str, str], tuple[SuiteRecord, list[str]]]:
    """Each suite with its tasks that have a finished trial, by the suite's title and the protocol."""
    finished = set(results.trials["env"])
    found: dict[tuple[str, str], tuple[SuiteRecord, list[str]]] = {}
    for env, about in results.about.items():
        if env not in finished:
            continue
        for suite in about.suites:
            title = f"Suite {suite.name}, version {suite.version}"
            _, envs = found.setdefault((title, protocol_of(about)), (suite, []))
            envs.append(env)
    return found


def _records(results: Comparison, suite: SuiteRecord, envs: list[str]) -> Iterator[tuple[str, SuiteRecord]]:
    """Each task with its own record of `suite`. The records may come from different runs."""
    for env in envs:
        for record in results.about[env].suites:
            if record.name == suite.name:
                yield env, record


def _counted_twice(summary: pd.DataFrame, differences: pd.DataFrame) -> Iterator[str]:
    """A note for each played agent with a published agent's regrets, as when a built-in one is given another name."""
    is_published = summary.set_index("agent")["published"]
    played = [agent for agent in differences if not is_published[agent]]
    published = [agent for agent in differences if is_published[agent]]
    for agent, other in product(played, published):
        if differences[agent].equals(differences[other]):
            yield f"{agent} has the regrets of the published {other}. If it is that agent, ranks count it twice."


def _tasks(number: int) -> str:
    return "1 task" if number == 1 else f"{number} tasks"


def _ratio_cell(ratio: float, low: float, high: float) -> str:
    return _two_decimals(ratio) if np.isnan(low) else f"{ratio:.2f} ({low:.2f} to {high:.2f})"


def _two_decimals(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.2f}"


def _notes(results: Comparison, suite: SuiteRecord, envs: list[str], summary: pd.DataFrame) -> Iterator[Note]:
    if changed := dict.fromkeys(name for _, record in _records(results, suite, envs) for name in record.changed):
        yield Note(f"The run gave its own arguments in place of the suite's: {', '.join(changed)}.")
    if absent := [name for name in suite.tasks if name not in envs]:
        yield Note(f"This is not the whole suite: it lacks {', '.join(absent)}.")
    if simulated := [env for env in envs if results.about[env].is_simulated]:
        where = "all tasks" if simulated == envs else "; ".join(simulated)
        yield Note(f"Simulated data: {where}.", Kind.SIMULATED)
    first, *others = (results.about[env].wrappers for env in envs)
    if common := [wrapper for wrapper in first if all(wrapper in own for own in others)]:
        yield Note(f"All tasks are under {' and '.join(common)}.")
    agents = dict.fromkeys(agent for env in envs for agent in results.about[env].agents)
    if partial := [agent for agent in agents if agent not in set(summary["agent"])]:
        yield Note(f"Left out, for lack of a finished trial on some task: {', '.join(partial)}.")
    trials = results.trials[results.trials["env"].isin(envs) & results.trials["agent"].isin(summary["agent"])]
    trial_counts = trials.groupby(["env", "agent"]).size()
    if trial_counts.groupby("env").nunique().max() > 1:
        yield UNEQUAL_TRIALS
    for note, rows in summary[summary["note"] != ""].groupby("note", sort=False):
        is_general = len(rows) >= max(len(summary) - 1, 2)  # the baseline's row has no note
        subject = "All agents" if is_general else ", ".join(rows["agent"])
        yield Note(f"{subject}: {note}.")
