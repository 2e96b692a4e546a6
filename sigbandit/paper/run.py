"""Runs each part that has its data, and writes the figures, the tables and one page."""

from collections.abc import Callable

import pandas as pd

from sigbandit.paper import applications, synthetic
from sigbandit.paper.claims import Claim
from sigbandit.paper.setup import Options, Part
from sigbandit.progress import progress_bar
from sigbandit.reporting.formats import Table
from sigbandit.reporting.report import HOW_TO_READ, Section, page, table_files
from sigbandit.storing.own_files import write_files

PARTS: dict[str, Callable[[Options], Part]] = {
    "Figure 1 (eigenvalues)": synthetic.eigenvalues,
    "Figures 2 and 3 (diffusions)": synthetic.regret,
    "Figures 4 and 5 (Intel Lab)": applications.sensors,
    "Figure 6 and Table 2 (Sleep-EDF)": applications.sleep,
    "Figure 7 (New York staffing)": applications.staffing,
}
SOURCE = (
    'Section 7 of Guo, He and Li, "Signature Approach for Contextual Bandits with Nonlinear and Path-dependent '
    'Rewards", run again by `sigbandit paper`. Each figure names its data.'
)


def reproduce(options: Options, say: Callable[[str], None] = print) -> None:
    """Run each part whose data is present, and report progress through `say`."""
    sections: list[Section] = []
    claims: list[Claim] = []
    for name, run in PARTS.items():
        try:
            with progress_bar(name):
                part = run(options)
        except applications.NoDataError as missing:
            reason = f"Skipped: its data is not on this machine. {missing} With --simulated it runs on simulated data."
            sections.append(Section(name, [reason]))
            say(f"{name}\n{reason}\n")
            claims.append(Claim(name, "", "", "skipped: no data"))
            continue
        write_files(options.out, {**part.section.images, **part.files})
        sections.append(part.section)
        claims += part.claims
        say("\n".join([name, *(table.terminal() + "\n" for table in part.section.tables)]))
    judged = pd.DataFrame(claims, columns=["claim", "the paper", "ours", "verdict"])
    caption = "Each claim beside this run. Regrets are final, and verdicts rest on 95% intervals"
    table = Table(judged, caption, text_columns=list(judged))
    write_files(options.out, table_files("claims", [table], judged))
    sections.insert(0, Section("Claims and verdicts", tables=[table]))
    size = " This is the --quick version, with a fraction of the trials." if options.quick else ""
    html = page("The paper, reproduced", f"{SOURCE}{size} {HOW_TO_READ}", sections)
    (index,) = write_files(options.out, {"index.html": html})
    say(f"Figures and tables: {index}")
