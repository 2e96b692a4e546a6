"""One self-contained HTML page, its figures as files, and its tables as CSV, Markdown and LaTeX."""

import base64
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.figure import Figure

from sigbandit.progress import progress_bar
from sigbandit.reporting import tables
from sigbandit.reporting.citations import citations_for
from sigbandit.reporting.compact import compact_table
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.csv_files import csv_file
from sigbandit.reporting.curves import MeanCurves
from sigbandit.reporting.figures import environment_figures, regret_figure, styles_of
from sigbandit.reporting.formats import Table
from sigbandit.reporting.rows import under_wrappers
from sigbandit.reporting.style import FORMATS, image, png
from sigbandit.reporting.suites import SuiteView, suites_of
from sigbandit.reporting.timelines import timeline_figure
from sigbandit.storing.own_files import is_ours, write_files

if TYPE_CHECKING:
    import jinja2

LONGEST_NAME = 60  # characters; a file's name may have 255 bytes
OPTIONAL_FILES = ("regret.*", "suite.*", "tests.*", "curve.*", "subjects.*", "figures/*")
SHOWN_SETTINGS = ("arguments", "seed", "tuning_budget", "train_steps", "versions")
HOW_TO_READ = (
    "Regret is the noise-free reward lost against the best action of each round; lower is better. Within a trial "
    "all agents met the same episode. Ranges are 95% intervals over trials or nights. 'Of random' is regret as a "
    "share of what uniformly random actions would lose. The sign test gives the chance of a count of wins at least so "
    "one-sided, if the agent and the baseline were equally good."
)


@dataclass
class Section:
    """A part of a page."""

    heading: str
    paragraphs: list[str] = field(default_factory=list)
    images: dict[str, bytes] = field(default_factory=dict)  # PNGs, by their description
    tables: list[Table] = field(default_factory=list)
    details: dict[str, str | Table] = field(default_factory=dict)  # folded away, under their labels
    lead: Table | None = None  # shown before the images


class _Figures:
    """Each figure of a report goes into its section, and into a file of its own."""

    def __init__(self, format: str) -> None:
        if format not in FORMATS:
            raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
        self.format = format
        self.files: dict[str, bytes] = {}

    def add(self, section: Section, description: str, figure: Figure) -> None:
        shown = png(figure)
        section.images[description] = shown
        self.files[self._unused_name(description)] = shown if self.format == "png" else image(figure, self.format)

    def _unused_name(self, description: str) -> str:
        stem = re.sub(r"[\W_]+", "-", description.lower())[:LONGEST_NAME].strip("-")
        name = f"figures/{stem}.{self.format}"
        number = 1
        while name in self.files:
            number += 1
            name = f"figures/{stem}-{number}.{self.format}"
        return name


def write_report(
    results: Comparison, folder: str | Path, baseline: str | None = None, format: str = "png"
) -> list[Path]:
    """Write the report into `folder`, and return the paths of its files. docs/results.md lists them."""
    if results.trials.empty:
        raise ValueError("there is no finished trial to report")
    figures = _Figures(format)
    steps = len(results.about) + 2  # the summaries come before the tasks, and the main figure after them
    with progress_bar("report", steps, "part", delay=0, mininterval=0) as bar:
        files = _report_files(results, baseline, figures, bar.update)
        bar.update()
    folder = Path(folder).expanduser()
    written = write_files(folder, files | figures.files)
    _warn_of_stale_files(folder, written)
    return written


def _report_files(
    results: Comparison, baseline: str | None, figures: _Figures, advance: Callable[[], object]
) -> dict[str, str | bytes]:
    """The contents by file name, apart from the sections' figures, which go into `figures`."""
    summary = results.summary(baseline)
    suites = list(suites_of(results, baseline))
    by_subject = tables.subject_tables(results)
    sections = [_suite_section(results, suite, figures) for suite in suites]
    by_task = tables.summary_tables(results, summary)
    in_brief = tables.with_footnotes_once(by_task)
    table_of = dict(zip(by_task, in_brief, strict=True))
    advance()
    for env in results.about:
        section = _task_section(results, env, summary, table_of.get(env), figures)
        if env in by_subject:
            section.tables.insert(0, by_subject[env])
        sections.append(section)
        advance()
    _drop_repeated_notes(sections)

    main = main_figure(results)
    files: dict[str, str | bytes] = {
        "report.html": page("sigbandit report", HOW_TO_READ, sections),
        **{f"regret.{kind}": image(main, kind) for kind in dict.fromkeys(["png", figures.format])},
        **table_files("summary", in_brief, tables.with_data(results, summary)),
        "compact.tex": compact_table(results),
        **_suite_files(suites),
    }
    if curves := mean_curves(results):
        files |= table_files("curve", [curves.table()], tables.with_data(results, results.curve()))
    if by_subject:
        files |= table_files("subjects", by_subject.values(), tables.with_data(results, results.subject_summary()))
    return files


def _suite_files(suites: list[SuiteView]) -> dict[str, str]:
    files: dict[str, str] = {}
    if suites:
        overviews = [table for suite in suites for table in (suite.overview(), *_further_tables(suite))]
        exact = pd.concat([suite.with_its_data(suite.summary) for suite in suites])
        files |= table_files("suite", overviews, exact)
    if tested := [suite for suite in suites if suite.has_pairs]:
        exact = pd.concat([suite.with_its_data(suite.tests) for suite in tested])
        files |= table_files("tests", [suite.tests_table() for suite in tested], exact)
    return files


def _warn_of_stale_files(folder: Path, written: list[Path]) -> None:
    """Name the files that are left from an earlier report, since a paper that includes one would mix two reports."""
    found = [path for pattern in OPTIONAL_FILES for path in sorted(folder.glob(pattern))]
    stale = [path.relative_to(folder).as_posix() for path in found if path not in written and is_ours(path)]
    if stale:
        warnings.warn(f"{folder} still has files of an earlier report: {', '.join(stale)}", stacklevel=4)


def mean_curves(results: Comparison, envs: Iterable[str] | None = None) -> MeanCurves | None:
    """The mean learning curves over `envs` (default: all). Only tasks with several points count."""
    rows = results.curve()
    rows = rows[rows["env"].isin(results.about if envs is None else list(envs))]
    points_of_task = rows.groupby("env")["train_steps"].transform("nunique")
    rows = rows[points_of_task > 1]
    if rows.empty:
        return None
    samples = [results.about[env].sample_of(trial) for env, trial in zip(rows["env"], rows["trial"], strict=True)]
    by_sample = rows.assign(trial=samples).groupby(["env", "agent", "trial", "train_steps", "published"], sort=False)
    return MeanCurves.of(by_sample.mean().reset_index(), _pooled_data(results, list(rows["env"].unique())))


def _pooled_data(results: Comparison, envs: list[str]) -> str:
    """What a caption says of the data and the wrappers of these tasks together."""
    tasks = [results.about[env] for env in envs]
    if len({task.data for task in tasks}) == 1:
        data = tasks[0].data
    else:
        simulated = sum(task.is_simulated for task in tasks)
        caveats = [caveat.removesuffix(".") for caveat in results.pooled_caveats(envs)]
        data = "; ".join([f"{simulated or 'none'} of them simulated", *caveats])
    conditions = {under_wrappers(task) for task in tasks}
    wrappers = conditions.pop() if len(conditions) == 1 else "; some under wrappers"
    return data + wrappers


def main_figure(results: Comparison) -> Figure:
    """The learning curves if there are any, and otherwise the cumulative regret."""
    curves = mean_curves(results)
    return curves.figure(styles_of(results)) if curves else regret_figure(results)


def page(title: str, introduction: str, sections: Sequence[Section]) -> str:
    """A self-contained HTML page."""
    return _templates().get_template("page.html").render(title=title, introduction=introduction, sections=sections)


def table_files(stem: str, shown: Iterable[Table], exact: pd.DataFrame) -> dict[str, str]:
    """The tables as Markdown and LaTeX, and the unrounded figures as CSV."""
    shown = list(shown)
    return {
        f"{stem}.csv": csv_file(exact),
        f"{stem}.md": "\n".join(table.markdown() for table in shown),
        f"{stem}.tex": "\n".join(table.latex() for table in shown),
    }


def html_tables(shown: Iterable[Table]) -> str:
    """Tables for a notebook."""
    return "".join(map(_templates().get_template("table.html").module.table, shown))  # type: ignore[attr-defined]


@cache
def _templates() -> jinja2.Environment:
    import jinja2  # a run needs this module only for its plot

    options: dict[str, Any] = {"autoescape": True, "trim_blocks": True, "undefined": jinja2.StrictUndefined}
    templates = jinja2.Environment(loader=jinja2.PackageLoader(str(__package__), "."), **options)
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return templates


def _drop_repeated_notes(sections: list[Section]) -> None:
    """Keep each note only under the first table that has it."""
    seen: set[str] = set()
    for section in sections:
        for place, table in enumerate(section.tables):
            section.tables[place] = replace(table, notes=[note for note in table.notes if note not in seen])
            seen.update(table.notes)


def _add_curves(section: Section, results: Comparison, envs: Iterable[str], figures: _Figures) -> None:
    if curves := mean_curves(results, envs):
        figures.add(section, f"Learning curves on {section.heading}", curves.figure(styles_of(results), is_narrow=True))
        section.tables.append(curves.table())


def _further_tables(suite: SuiteView) -> list[Table]:
    return [*suite.group_tables(), suite.by_task(), suite.pairwise()]


def _suite_section(results: Comparison, suite: SuiteView, figures: _Figures) -> Section:
    section = Section(suite.title, tables=_further_tables(suite), lead=suite.overview())
    if sources := citations_for(results.about[env] for env in suite.regrets.index):
        section.paragraphs.append(f"If you publish these results, cite the data: {' '.join(sources)}")
    _add_curves(section, results, suite.regrets.index, figures)
    if suite.has_pairs:
        figures.add(section, f"Ranks in {suite.title}", suite.diagram(styles_of(results)))
        section.details["Wilcoxon's test of each pair"] = suite.tests_table()
    return section


def _task_section(
    results: Comparison, env: str, summary: pd.DataFrame, in_brief: Table | None, figures: _Figures
) -> Section:
    """`in_brief` is the task's table in summary.md. A task without a finished trial has no such table."""
    rows = tables.best_first(summary[summary["env"] == env])
    section = Section(env, [tables.caption(results, env)])
    if in_brief:
        section.lead = Table(tables.summary_cells(results, env, rows, full=True), "Final regret", in_brief.notes)
        for description, figure in environment_figures(results, env, rows).items():
            figures.add(section, description, figure)
        if timeline := timeline_figure(results, env, list(rows["agent"])):
            figures.add(section, f"Timeline of {env}", timeline)
        _add_curves(section, results, [env], figures)
        if results.has_true_classes(env):
            _add_classification(section, results, env, rows[~rows["published"]])
        if rows["mean_low"].notna().any():
            section.tables.append(tables.means_table(rows))
    _add_tuned_values(section, results.trials[results.trials["env"] == env])
    _add_failures(section, results.failures[results.failures["env"] == env])
    settings = {name: getattr(results.about[env], name) for name in SHOWN_SETTINGS}
    section.details["Settings"] = json.dumps(settings, indent=1, ensure_ascii=False)
    return section


def _add_classification(section: Section, results: Comparison, env: str, played: pd.DataFrame) -> None:
    confusions = {agent: results.confusion(env, agent) for agent in played["agent"]}
    section.tables += [tables.classification_table(played), tables.recall_table(confusions)]
    for agent, counts in confusions.items():
        section.details[f"Confusion matrix of {agent}"] = tables.confusion_table(counts)


def _add_tuned_values(section: Section, trials: pd.DataFrame) -> None:
    for agent, tuned in trials.groupby("agent", sort=False)["tuned"]:
        counts = Counter(json.dumps(values) for values in tuned if values)
        if counts:
            lines = (f"{count} × {values}" for values, count in counts.most_common())
            section.details[f"Values that tuning chose for {agent}"] = "\n".join(lines)


def _add_failures(section: Section, failures: pd.DataFrame) -> None:
    for agent, failed in failures.groupby("agent", sort=False):
        if not section.lead:  # otherwise the notes of that table say so
            section.paragraphs.append(f"{agent} failed in {len(failed)} trial(s), which are left out.")
        section.details[f"Traceback of {agent}"] = failed["traceback"].iloc[0]
