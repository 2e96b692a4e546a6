"""What `sigbandit run` prints. For a suite, the summary comes first."""

from sigbandit.reporting import tables
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.report import mean_curves
from sigbandit.reporting.suites import suites_of


def results_text(results: Comparison, *, details: bool = False) -> str:
    """A suite has its tasks' own tables only with `details`."""
    suites, curves = list(suites_of(results)), mean_curves(results)
    if suites and not details:
        footnotes = tables.footnotes(tables.summary_tables(results, results.summary())).values()
        parts = [suite.brief(footnotes) for suite in suites]
    else:
        parts = [*(suite.overview().terminal() for suite in suites), tables.summary_text(results)]
    return "\n\n".join([*parts, *([curves.table().terminal()] if curves else [])])
