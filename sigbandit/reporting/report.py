"""One self-contained HTML page, and the summary as CSV, Markdown and LaTeX."""

import base64
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from sigbandit.reporting import tables
from sigbandit.reporting.citations import citations_for
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.curves import MeanCurves
from sigbandit.reporting.figures import environment_figures, regret_figure, styles_of
from sigbandit.reporting.formats import Table, to_csv
from sigbandit.reporting.style import png
from sigbandit.reporting.suites import SuiteView, suites_of
from sigbandit.storing.own_files import write_files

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


def write_report(results: Comparison, folder: str | Path, baseline: str | None = None) -> list[Path]:
    """Write report.html, regret.png and summary.csv, .md and .tex into `folder`; for a suite, suite.* too."""
    if results.trials.empty:
        raise ValueError("there is no finished trial to report")
    summary = results.summary(baseline)
    shown = tables.summary_tables(results, summary).values()
    suites = list(suites_of(results, baseline))
    sections = [_suite_section(results, suite) for suite in suites]
    of_envs = {env: _section(results, env, summary) for env in results.about}
    by_subject = tables.subject_tables(results)
    for env, table in by_subject.items():
        of_envs[env].tables.insert(0, table)
    sections += of_envs.values()
    files: dict[str, str | bytes] = {
        "report.html": page("sigbandit report", HOW_TO_READ, sections),
        "regret.png": png(main_figure(results)),
        **table_files("summary", shown, tables.with_data(results, summary)),
    }
    if suites:
        overviews = [table for suite in suites for table in (suite.overview(), suite.pairwise())]
        files |= table_files("suite", overviews, pd.concat([s.summary.assign(suite=s.title) for s in suites]))
    if curves := mean_curves(results):
        files |= table_files("curve", [curves.table()], tables.with_data(results, results.curve()))
    if by_subject:
        files |= table_files("subjects", by_subject.values(), tables.with_data(results, results.subject_summary()))
    return write_files(Path(folder).expanduser(), files)


def mean_curves(results: Comparison, envs: Iterable[str] | None = None) -> MeanCurves | None:
    """The learning curves over those of `envs` (default: all) that have one."""
    rows = results.curve()
    rows = rows[rows["env"].isin(results.about if envs is None else list(envs))]
    rows = rows[rows.groupby("env")["train_steps"].transform("nunique") > 1]
    data = [results.about[env].data for env in rows["env"].unique()]
    if not data:
        return None
    simulated = sum("simulated" in text for text in data)
    return MeanCurves.of(rows, data[0] if len(set(data)) == 1 else f"{simulated or 'none'} of them simulated")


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
        f"{stem}.csv": to_csv(exact),
        f"{stem}.md": "\n".join(table.markdown() for table in shown),
        f"{stem}.tex": "\n".join(table.latex() for table in shown),
    }


def html_tables(shown: Iterable[Table]) -> str:
    """Tables for a notebook."""
    return "".join(map(_templates().get_template("table.html").module.table, shown))  # type: ignore[attr-defined]


@cache
def _templates() -> jinja2.Environment:
    options: dict[str, Any] = {"autoescape": True, "trim_blocks": True, "undefined": jinja2.StrictUndefined}
    templates = jinja2.Environment(loader=jinja2.PackageLoader(str(__package__), "."), **options)
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return templates


def _add_curves(section: Section, results: Comparison, envs: Iterable[str]) -> None:
    if curves := mean_curves(results, envs):
        section.images[f"Learning curves on {section.heading}"] = png(curves.figure(styles_of(results), is_narrow=True))
        section.tables.append(curves.table())


def _suite_section(results: Comparison, suite: SuiteView) -> Section:
    section = Section(suite.title, tables=[suite.pairwise(), suite.by_task()], lead=suite.overview())
    if sources := citations_for(results.about[env] for env in suite.regrets.index):
        section.paragraphs.append(f"If you publish these results, cite the data: {' '.join(sources)}")
    _add_curves(section, results, suite.regrets.index)
    if suite.differences.shape[1] > 1:
        section.images["Critical-difference diagram"] = png(suite.diagram(styles_of(results)))
    return section


def _section(results: Comparison, env: str, summary: pd.DataFrame) -> Section:
    about, rows = results.about[env], tables.best_first(summary[summary["env"] == env])
    section = Section(env, [tables.caption(results, env)])
    if len(rows):
        shown = tables.summary_tables(results, rows, full=True)[env]
        section.lead = Table(shown.cells, "Final regret", shown.notes)
        section.images |= {name: png(figure) for name, figure in environment_figures(results, env, rows).items()}
        _add_curves(section, results, [env])
        if about.is_classification:
            played = rows[~rows["published"]]
            confusions = {agent: results.confusion(env, agent) for agent in played["agent"]}
            section.tables += [tables.classification_table(played), tables.recall_table(confusions)]
            for agent, counts in confusions.items():
                section.details[f"Confusion matrix of {agent}"] = tables.confusion_table(counts)
        if rows["mean_low"].notna().any():
            section.tables.append(tables.means_table(rows))
    for agent, tuned in results.trials[results.trials["env"] == env].groupby("agent", sort=False)["tuned"]:
        counts = Counter(json.dumps(values) for values in tuned if values)
        if counts:
            lines = (f"{count} × {values}" for values, count in counts.most_common())
            section.details[f"Values that tuning chose for {agent}"] = "\n".join(lines)
    for agent, failed in results.failures[results.failures["env"] == env].groupby("agent", sort=False):
        section.paragraphs.append(f"{agent} failed in {len(failed)} trial(s), which the figures and tables leave out.")
        section.details[f"Traceback of {agent}"] = failed["traceback"].iloc[0]
    settings = {
        name: getattr(about, name) for name in ("arguments", "seed", "tuning_budget", "train_steps", "versions")
    }
    section.details["Settings"] = json.dumps(settings, indent=1, ensure_ascii=False)
    return section
