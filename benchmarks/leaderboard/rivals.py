"""Our agent against each suite's strongest rival, from the published trials."""

import pandas as pd

from benchmarks.leaderboard.conditions import with_interval
from sigbandit.reporting.formats import Table
from sigbandit.reporting.reference import published_trials

OURS = ["pathucb", "forecastucb", "adasigucb"]
AGENT_OF_SUITE = {
    "archive-unseen": "pathucb",
    "archive": "pathucb",
    "ecg": "pathucb",
    "irregular": "pathucb",
    "robustness": "pathucb",
    "drift": "pathucb",
    "decisions": "forecastucb",
    "censored": "forecastucb",
    "paths": "pathucb",
    "paper": "pathucb",
}


def against_strongest(trials: pd.DataFrame, agent: str) -> list[str]:
    """The strongest rival played every task, is not ours, and has the lowest geometric mean of regret."""
    regrets = trials.pivot_table("regret", "env", "agent")
    others = regrets.drop(columns=OURS, errors="ignore").dropna(axis=1)
    ratios = others.rdiv(regrets[agent], axis=0)
    rival = ratios.prod().idxmax()
    won = (ratios[rival] < 1).sum()
    return [agent, rival, with_interval(ratios[rival]), f"{won} of {len(ratios)}"]


def rivals() -> list[Table]:
    trials = published_trials()
    online = trials[trials["train_steps"].isna()]
    rows = [
        [suite, *against_strongest(online[online["suite"] == suite], agent)] for suite, agent in AGENT_OF_SUITE.items()
    ]
    columns = ["suite", "our agent", "strongest rival", "regret ratio (95%)", "tasks won"]
    return [Table(pd.DataFrame(rows, columns=columns))]
