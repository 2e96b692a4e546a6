"""The leaderboard's first table, which comes from the published trials."""

import pandas as pd

from benchmarks.leaderboard.rivals import against_strongest, rivals
from helpers import ROOT


def test_the_strongest_rival_is_not_ours_played_every_task_and_has_the_least_geometric_mean():
    regrets = {
        "pathucb": [1, 50],
        "adasigucb": [1, 1],
        "of one task": [1, None],
        "steady": [20, 20],
        "uneven": [4, 50],
    }
    trials = pd.DataFrame(regrets).rename_axis(index="env", columns="agent").stack().dropna()
    row = against_strongest(trials.reset_index(name="regret"), "pathucb")
    assert row == ["pathucb", "uneven", "0.50", "1 of 2"]


def test_the_leaderboard_opens_with_the_figures_of_the_published_trials():
    lines = (ROOT / "docs/leaderboard.md").read_text("utf-8").splitlines()
    (table,) = rivals()
    for suite, *cells in table.cells.to_numpy():
        (line,) = (line for line in lines if line.startswith(f"| [`{suite}`]"))
        assert " | ".join(cells) in line
