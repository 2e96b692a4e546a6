"""Tests of whether agents differ over the tasks of a suite (Demšar 2006)."""

from itertools import combinations

import numpy as np
import pandas as pd

from sigbandit.reporting import across_tasks

COLUMNS = ["test", "agent", "rival", "tasks", "wins", "losses", "p", "p_holm"]


def rank_tests(shares: pd.DataFrame) -> pd.DataFrame:
    """Friedman's test of all agents, and then Wilcoxon's signed-rank test of each pair. `shares` has a row per task."""
    from scipy.stats import wilcoxon

    pairs = []
    for agent, rival in combinations(shares, 2):
        differences = (shares[agent] - shares[rival]).to_numpy()
        untied = differences[differences != 0]
        p = float(wilcoxon(untied).pvalue) if len(untied) else 1.0
        pairs.append(["Wilcoxon", agent, rival, len(shares), (untied < 0).sum(), (untied > 0).sum(), p, np.nan])
    friedman = ["Friedman", None, None, len(shares), None, None, across_tasks.friedman_test(shares), np.nan]
    tests = pd.DataFrame([friedman, *pairs], columns=COLUMNS).astype({"wins": "Int64", "losses": "Int64"})
    tests.loc[1:, "p_holm"] = holm(tests["p"].to_numpy()[1:])
    return tests


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjusted p-values.

    >>> holm(np.array([0.04, 0.01, 0.03])).round(2).tolist()
    [0.06, 0.03, 0.06]
    """
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
