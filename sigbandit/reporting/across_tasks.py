"""Statistics over tasks, from a table of mean regrets with a row per task and a column per agent."""

import numpy as np
import pandas as pd

from sigbandit.reporting import intervals

FLOOR = 0.001  # of the regret of random actions
MIN_TASKS = 3


def ratios(regrets: pd.DataFrame, random_regrets: pd.Series, baseline: str) -> pd.DataFrame:
    """Each regret as a multiple of the baseline's. One below the floor counts as the floor, so 0 has a ratio."""
    floored = regrets.clip(lower=FLOOR * random_regrets + 1e-300, axis=0)
    return floored.div(floored[baseline], axis=0)


def share_ratio(regrets: pd.Series, rivals: pd.Series, random_regrets: pd.Series) -> float:
    """The mean share of random's regret, over a rival's. Unlike a mean of ratios, it needs no floor."""
    ours, theirs = ((values / random_regrets[random_regrets > 0]).mean() for values in (regrets, rivals))
    return float(ours / theirs) if theirs > 0 else np.nan


def geometric_mean(values: pd.Series) -> tuple[float, intervals.Interval]:
    """With a t interval on the logarithms, which takes the tasks as a sample of such tasks."""
    logs = np.log(values.to_numpy())
    interval = intervals.t_interval(logs, "tasks", MIN_TASKS)
    return float(np.exp(logs.mean())), interval._replace(low=np.exp(interval.low), high=np.exp(interval.high))


def mean_ranks(regrets: pd.DataFrame) -> pd.Series:
    """The lowest regret on a task has rank 1, and equal regrets share their ranks."""
    return regrets.rank(axis=1).mean()


def friedman_test(regrets: pd.DataFrame) -> float:
    """The p-value that all agents rank alike, with the correction for ties. Unlike SciPy's, it takes two agents."""
    from scipy.special import chdtrc

    agents = regrets.shape[1]
    centred = regrets.rank(axis=1).to_numpy() - (agents + 1) / 2
    if not centred.any():
        return 1.0
    return float(chdtrc(agents - 1, (agents - 1) * np.square(centred.sum(axis=0)).sum() / np.square(centred).sum()))


def critical_difference(agents: int, tasks: int) -> float:
    """The least difference of mean ranks that Nemenyi's test finds at 5% (Demšar 2006)."""
    from scipy.stats import studentized_range

    return float(studentized_range.ppf(0.95, agents, np.inf) * (agents * (agents + 1) / (12 * tasks)) ** 0.5)


def cliques(ranks: np.ndarray, critical: float) -> list[tuple[int, int]]:
    """The first and last place of each largest group of sorted `ranks` that the test does not tell apart."""
    ends = np.searchsorted(ranks, ranks + critical) - 1
    return [(first, int(end)) for first, end in enumerate(ends) if end > first and (not first or end > ends[first - 1])]


def wins(regrets: pd.DataFrame) -> pd.DataFrame:
    """On how many tasks the row's agent has lower regret than the column's."""
    values = regrets.to_numpy()
    return pd.DataFrame((values[:, :, None] < values[:, None]).sum(axis=0), regrets.columns, regrets.columns)
