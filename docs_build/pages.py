"""MkDocs hooks: the pages that are made at build time, links to files outside docs/, and formulas as MathML."""

import html
import re
import runpy
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import sigbandit
import sigbandit_agents
from sigbandit_envs import ENVIRONMENTS

ROOT = Path(__file__).parent.parent
BASES = (
    "base.WindowBandit",
    "cases.CaseBandit",
    "diffusion.env.DiffusionBandit",
    "intel.env.SensorBandit",
    "sleep.env.SleepBandit",
    "nyc.env.NewsvendorBandit",
    "series.base.SeriesBandit",
)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    pages = {
        "index.md": _text("README.md").replace("](docs/", "](").replace("](LICENSE)", "](LICENSE.md)"),
        "CHANGELOG.md": _text("CHANGELOG.md").replace("](docs/", "]("),
        "LICENSE.md": _text("LICENSE"),
        "CITATION.cff": _text("CITATION.cff"),
        "examples/tour.ipynb": _text("examples/tour.ipynb"),
        "api.md": _api_page(),
        **runpy.run_path(str(ROOT / "docs_build/gallery.py"))["gallery_files"](),
    }
    for example in (ROOT / "examples").glob("*.py"):
        pages[f"examples/{example.stem}.md"] = f"# `{example.name}`\n\n```python\n{example.read_text('utf-8')}```\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the site, the examples are pages beside the others."""
    return re.sub(r"\]\(\.\./((?:\.\./)?examples/[\w.]+)\)", lambda m: f"]({m[1].replace('.py', '.md')})", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site loads no script from elsewhere."""
    return FORMULA.sub(lambda m: convert(html.unescape(m[2]), display="block" if m[1] == "div" else "inline"), content)


def _api_page() -> str:
    agents = [name for name in sigbandit_agents.__all__ if name != "AGENTS"]
    environments = [*BASES, *(entry for entry, _ in ENVIRONMENTS.values())]
    helpers = "tables.options.Reading", "wrappers", "conditions", "vector.make_vec", "sb3.SB3VecEnv"
    sections = {
        "Comparing": [f"sigbandit.{name}" for name in sigbandit.__all__ if name != "offline"]
        + ["sigbandit.reporting.comparison.Comparison"],
        "Logs": [f"sigbandit.offline.{name}" for name in sigbandit.offline.__all__],
        "Agents and signatures": [f"sigbandit_agents.{name}" for name in (*agents, "theory", "models.kernels")],
        "Environments": [f"sigbandit_envs.{name.replace(':', '.')}" for name in (*environments, *helpers)],
    }
    lines = [
        "# API",
        "A class also takes the arguments of its bases. `help()` and `sigbandit list NAME` show them all.",
    ]
    for heading, names in sections.items():
        lines += [f"## {heading}", *(f"::: {name}" for name in names)]
    return "\n\n".join(lines)


def _text(name: str) -> str:
    return (ROOT / name).read_text("utf-8")
