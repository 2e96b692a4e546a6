"""One LaTeX table of tasks by agents, for a paper."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from sigbandit.reporting import pairing, summaries
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.formats import latex_text
from sigbandit.reporting.rows import PRETRAINED, protocol_with_folds
from sigbandit.reporting.style import short_names
from sigbandit.reporting.tables import number

LABEL = "tab:regret"
MOST_AGENTS_ON_ONE_LINE = 5  # with more, the spread stands under the mean
SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


def compact_table(results: Comparison) -> str:
    """Mean regret with its standard deviation, and each task's lowest in bold. It needs booktabs and graphicx."""
    rows = results.described()
    names = short_names(rows["agent"])
    is_stacked = len(names) > MOST_AGENTS_ON_ONE_LINE
    body = []
    unranked = []
    has_spread = False
    for env, of_task in rows.groupby("env", sort=False):
        agents = summaries.by_agent(of_task)
        shared = _on_shared_episodes(agents)
        regrets = {agent: pairing.regret_per_sample(trials) for agent, trials in (shared or agents).items()}
        is_ranked = bool(shared) and not pairing.mixes_pretrained_and_published(of_task)
        if not is_ranked:
            unranked.append(env)
        means = [float(values.mean()) for values in regrets.values()]
        lowest = min(means) if is_ranked and len(agents) > 1 else np.nan
        sizes = [len(values) for values in regrets.values()]
        has_spread |= max(sizes) > 1
        cells = [_cell(regrets[agent], lowest, is_stacked) if agent in regrets else "--" for agent in names]
        body.append(_line([latex_text(env), _range_of(sizes), *cells]))
    caption = " ".join(
        [*_legend(rows, has_spread, unranked), *_protocols(results, rows), *_marks(rows, names), *_data(results, rows)]
    )
    return _table_float(caption, names.values(), body)


def _table_float(caption: str, agents: Iterable[str], body: list[str]) -> str:
    headings = [latex_text(agent) for agent in agents]
    alignments = "lr" + "r" * len(headings)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering",
        rf"\caption{{{latex_text(caption)}}}",
        rf"\label{{{LABEL}}}",
        r"\footnotesize\setlength{\tabcolsep}{4pt}",
        SHRINK_TO_FIT + "{%",
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        _line(["task", "n", *headings]),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _on_shared_episodes(agents: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Each agent's trials on the episodes that all of them met. Empty if there is no such episode."""
    shared, *others = agents.values()
    for trials in others:
        shared = pairing.on_same_episodes(shared, trials)[0].reset_index()
    if shared.empty:
        return {}
    return {agent: trials[trials["trial"].isin(shared["trial"])] for agent, trials in agents.items()}


def _range_of(sizes: list[int]) -> str:
    fewest, most = min(sizes), max(sizes)
    return str(most) if fewest == most else f"{fewest}--{most}"


def _cell(regrets: np.ndarray, lowest: float, is_stacked: bool) -> str:
    mean = regrets.mean()
    shown = number(mean)
    if np.isclose(mean, lowest, rtol=1e-9, atol=0):
        shown = rf"\textbf{{{shown}}}"
    if len(regrets) == 1:
        return shown
    spread = rf"{{\scriptsize$\pm$\,{number(regrets.std(ddof=1), like=mean)}}}"
    if is_stacked:
        return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{shown}\\{spread}\end{{tabular}}"
    return rf"{shown}\,{spread}"


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _legend(rows: pd.DataFrame, has_spread: bool, unranked: list[str]) -> Iterator[str]:
    spread = " ± standard deviation" if has_spread else ""
    yield f"Final regret in each task's own unit: mean{spread} over n {' or '.join(rows['unit'].unique())}."
    if rows["agent"].nunique() > 1 and len(unranked) < rows["env"].nunique():
        yield "Only episodes that all agents met count. The lowest mean is in bold, which is no test of significance."
    if unranked:
        yield f"No agent is marked on {', '.join(unranked)}: episodes differ, or {pairing.NO_VERDICT}."


def _protocols(results: Comparison, rows: pd.DataFrame) -> Iterator[str]:
    protocols: dict[str, list[str]] = {}
    for env in rows["env"].unique():
        protocols.setdefault(protocol_with_folds(results.about[env]), []).append(env)
    for protocol, envs in protocols.items():
        yield f"Protocol: {protocol}." if len(protocols) == 1 else f"Protocol of {', '.join(envs)}: {protocol}."


def _marks(rows: pd.DataFrame, names: dict[str, str]) -> Iterator[str]:
    marks = {
        "Told the costs": rows["knows_costs"],
        "Pretrained": rows["protocol"] == PRETRAINED,
        "Tuned": rows["tuned"].map(lambda values: isinstance(values, dict) and bool(values)),
        "Published results": rows["published"],
    }
    for mark, applies in marks.items():
        agents = rows.loc[applies.astype(bool), "agent"].unique()
        if marked := [names[agent] for agent in agents]:
            yield f"{mark}: {', '.join(marked)}."


def _data(results: Comparison, rows: pd.DataFrame) -> Iterator[str]:
    envs = rows["env"].unique().tolist()
    facts: dict[str, list[str]] = {}
    for env in envs:
        about = results.about[env]
        if about.is_simulated:
            facts.setdefault("Simulated data", []).append(env)
        if about.wrappers:
            facts.setdefault(f"Under {' and '.join(about.wrappers)}", []).append(env)
    for fact, tasks in facts.items():
        where = "all tasks" if tasks == envs else "; ".join(tasks)
        yield f"{fact}: {where}."
    yield from results.pooled_caveats(envs)
