"""How often the summary's 95% intervals contain the true value: python -m benchmarks.coverage

Each agent plays a pool of 1,000 simulated trials, whose mean and median stand for the truth. Samples of 3, 5, 10 and
30 trials are drawn from the pools. The intervals' one constant was chosen on pools of another seed (777), and on
the lognormal and exponential cases.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from sigbandit import compare
from sigbandit.reporting import intervals
from sigbandit.reporting.formats import Table

ENVS = ["BrownianExtremes-v0", "GBMExtremes-v0", "OUExtremes-v0", "GBMLinear-v0", "Drawdown-v0"]
AGENTS = ["dissigucb", "dislinucb", "kernelucb", "ucb1"]
POOL, SAMPLES, SIZES = 1000, 2000, (3, 5, 10, 30)

Case = tuple[str, str, np.ndarray, np.ndarray | None, float]  # statistic, name, regrets, the baseline's, worst


def cases() -> Iterator[Case]:
    trials = compare(ENVS, AGENTS, trials=POOL, jobs=-1, progress=True).trials
    rng = np.random.default_rng(0)
    drawn = {
        "dissigucb": rng.normal(5, 1, POOL),
        "lognormal": rng.lognormal(1, 1, POOL),
        "exponential": rng.exponential(5, POOL),
    }
    pools = {"drawn": (pd.DataFrame(drawn), 200.0)} | {
        env: (played.pivot(index="trial", columns="agent", values="regret"), played["worst_regret"].mean())
        for env, played in trials.groupby("env")
    }
    for env, (pool, worst) in pools.items():
        for agent, regrets in pool.items():
            name = f"{'normal' if (env, agent) == ('drawn', 'dissigucb') else agent}, {env}"
            yield from ((statistic, name, regrets.to_numpy(), None, worst) for statistic in ("mean", "median"))
            if agent != "dissigucb":
                yield "paired difference", name, regrets.to_numpy(), pool["dissigucb"].to_numpy(), worst


def measure(case: Case, size: int) -> dict[str, float]:
    """The coverage of our interval and of a plain t interval, and the median ratio of their widths."""
    statistic, _, regrets, rivals, worst = case
    values = regrets if rivals is None else regrets - rivals
    truth = np.median(values) if statistic == "median" else values.mean()
    samples = np.random.default_rng(size).integers(POOL, size=(SAMPLES, size))
    if rivals is not None:
        found = [intervals.difference_interval(regrets[rows], rivals[rows], worst) for rows in samples]
    elif statistic == "mean":
        found = [intervals.mean_interval(regrets[rows], worst) for rows in samples]
    else:
        found = [intervals.median_interval(regrets[rows]) for rows in samples]
    low, high = np.array([interval[:2] for interval in found]).T
    shown = ~np.isnan(low)
    half = stats.t.ppf(0.975, size - 1) * stats.sem(values[samples], axis=1)
    return {
        "ours": np.mean(((low <= truth) & (truth <= high))[shown]) if shown.any() else np.nan,
        "t": np.mean(np.abs(values[samples].mean(axis=1) - truth) <= half) if statistic != "median" else np.nan,
        "width": np.median((high - low)[shown] / (2 * half[shown]))
        if shown.any() and statistic != "median"
        else np.nan,
    }


def main() -> None:
    rows = [{"of": case[0], "case": case[1], "trials": n, **measure(case, n)} for case in cases() for n in SIZES]
    table = []
    for (statistic, size), group in pd.DataFrame(rows).groupby(["of", "trials"]):
        has_ours, has_t = group["ours"].notna().any(), group["t"].notna().any()
        table.append(
            {
                "interval of the": statistic,
                "trials": str(size),
                "cases": str(len(group)),
                "lowest coverage": f"{group['ours'].min():.1%}" if has_ours else "none shown",
                "median coverage": f"{group['ours'].median():.1%}" if has_ours else "",
                "a t interval's lowest": f"{group['t'].min():.1%}" if has_t else "",
                "median width, as t's": f"{group['width'].median():.1f} ×" if has_ours and has_t else "",
            }
        )
    print(Table(pd.DataFrame(table)).markdown())


if __name__ == "__main__":
    main()
