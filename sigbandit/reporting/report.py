"""One self-contained HTML page, and the summary as CSV, Markdown and LaTeX."""

import base64
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd

from sigbandit.reporting import tables
from sigbandit.reporting.figures import environment_figure, regret_figure
from sigbandit.reporting.style import png
from sigbandit.results import Results
from sigbandit_envs.data.cache import replacing

HOW_TO_READ = (
    "Regret is the noise-free reward lost against the best action of each round; lower is better. Within a trial "
    "all agents met the same episode. Ranges are 95% bootstrap intervals over trials. 'Minus baseline' and 'wins' "
    "compare an agent with the baseline trial by trial. 'Of random' is regret as a share of what uniformly random "
    "actions would lose."
)


@dataclass
class Section:
    heading: str
    paragraphs: list[str] = field(default_factory=list)
    images: dict[str, bytes] = field(default_factory=dict)  # PNGs, by their description
    tables: list[pd.DataFrame] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)


def write_report(results: Results, folder: str | Path, baseline: str | None = None) -> list[Path]:
    """Write report.html, regret.png and summary.csv, .md and .tex into `folder`."""
    if results.trials.empty:
        raise ValueError("there is no finished trial to report")
    summary = results.summary(baseline)
    shown = tables.with_data(results, summary, tables.readable(summary))
    sections = [_section(results, env, summary) for env in results.environments]
    files: dict[str, str | bytes] = {
        "report.html": page("sigbandit report", HOW_TO_READ, sections),
        "regret.png": png(regret_figure(results)),
        **table_files("summary", shown, tables.with_data(results, summary, summary)),
    }
    return write_files(Path(folder).expanduser(), files)


def page(title: str, introduction: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(title=title, introduction=introduction, sections=sections)


def table_files(stem: str, shown: pd.DataFrame, exact: pd.DataFrame) -> dict[str, str]:
    return {
        f"{stem}.csv": tables.to_csv(exact),
        f"{stem}.md": tables.to_markdown(shown),
        f"{stem}.tex": tables.to_latex(shown),
    }


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> list[Path]:
    for name, content in files.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
    return [folder / name for name in files]


def _section(results: Results, env: str, summary: pd.DataFrame) -> Section:
    about, rows = results.environments[env], summary[summary["env"] == env]
    section = Section(env, [tables.caption(results, env)])
    if len(rows):
        section.images[f"Regret on {env}"] = png(environment_figure(results, env, summary))
        shown = tables.readable(rows)
        regret, scores = shown.loc[:, :"µs per round"], shown.loc[:, "µs per round":].iloc[:, 1:]
        section.tables = [regret, *([pd.concat([shown["agent"], scores], axis=1)] if scores.size else [])]
    for agent, tuned in results.trials[results.trials["env"] == env].groupby("agent", sort=False)["tuned"]:
        counts = Counter(json.dumps(values) for values in tuned if values)
        if counts:
            lines = (f"{count} × {values}" for values, count in counts.most_common())
            section.details[f"Values that tuning chose for {agent}"] = "\n".join(lines)
    for agent, failed in results.failures[results.failures["env"] == env].groupby("agent", sort=False):
        section.paragraphs.append(f"{agent} failed in {len(failed)} trial(s), which the figures and tables leave out.")
        section.details[f"Traceback of {agent}"] = failed["traceback"].iloc[0]
    settings = {name: about.get(name) for name in ("arguments", "seed", "tuning_budget", "versions")}
    section.details["Settings"] = json.dumps(settings, indent=1, ensure_ascii=False)
    return section
