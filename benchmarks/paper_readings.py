"""python -m benchmarks.paper_readings: the paper's claims under other readings of its text, for docs/paper.md.

The last table needs SIGBANDIT_REAL_DATA (see docs/data.md).
"""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd

from benchmarks.development import recorded
from benchmarks.leaderboard import tasks
from sigbandit import compare
from sigbandit.reporting.formats import Table
from sigbandit_agents import Agent, DisLinUCB, DisSigUCB, signature_features
from sigbandit_agents.theory import smallest_gram_eigenvalues

TRIALS = 400
TASKS = [f"{process}{reward}" for reward in ("Extremes", "Linear") for process in ("Brownian", "GBM", "OU")]
# Each has the reward's noise, the rule for ties, and whether DisLinUCB averages another path.
READINGS = {
    "as written": (0.0, "first", False),
    "noise of 0.1": (0.1, "first", False),
    "noise of 1": (1.0, "first", False),
    "random ties": (0.0, "random", False),
    "another path": (0.0, "first", True),
}


def log_prices(windows: np.ndarray) -> np.ndarray:
    """GBM's windows are log returns, and each starts where the one before ends."""
    return windows + np.r_[0, windows[:-1, -1, 0].cumsum()][:, None, None]


def regret(cls: type[Agent], windows: np.ndarray, rewards: np.ndarray, noise: float, ties: str, seed: int) -> float:
    agent = cls(gym.spaces.Box(-np.inf, np.inf, windows.shape[1:]), gym.spaces.Discrete(2), seed=seed, ties=ties)
    shocks, total = noise * np.random.default_rng([seed, 1]).standard_normal(len(windows)), 0.0
    for window, row, shock in zip(windows, rewards, shocks, strict=True):
        action = agent.act(window)
        agent.update(window, action, row[action] + shock)
        total += row.max() - row[action]
    return total


def median_regrets() -> Table:
    cells = {}
    for task in TASKS:
        trials = []
        for seed in range(TRIALS):
            windows, rewards, _ = recorded(f"{task}-v0", seed)
            other = np.exp(log_prices(windows)) if task.startswith("GBM") else windows - windows[:, :1]
            trials.append([
                [
                    regret(DisSigUCB, windows, rewards, noise, ties, seed),
                    regret(DisLinUCB, other if averages_other else windows, rewards, noise, ties, seed),
                ]
                for noise, ties, averages_other in READINGS.values()
            ])  # fmt: skip
        cells[task] = [f"{ours:.1f} against {theirs:.1f}" for ours, theirs in np.median(trials, axis=0)]
    return Table(pd.DataFrame(cells, list(READINGS)).T.rename_axis("task").reset_index())


def eigenvalues() -> Table:
    """At depth 3 and round 100, as a median over trials."""
    smallest: dict[str, list[float]] = {"Y": [], "log Y": []}
    for seed in range(TRIALS):
        windows = recorded("GBMExtremes-v0", seed).windows
        features, first = signature_features(windows, 3), log_prices(windows)[:, 0, 0]
        for name, values in (("Y", np.exp(first)), ("log Y", first)):
            smallest[name].append(smallest_gram_eigenvalues(np.column_stack([values, features[:, 1:]]))[-1])
    rows = [[name, f"{np.median(values):.2g}"] for name, values in smallest.items()]
    return Table(pd.DataFrame(rows, columns=["GBM's first feature", "smallest eigenvalue"]))


def first_actions() -> Table:
    """For how many rounds each untuned agent plays the actions 0, 1, 2, … in order, on the ILI file."""
    agents = ["dislinucb:ties=first", *(f"dissigucb:ties=first,depth={n}" for n in (1, 2, 3)), "kernelucb:ties=first"]
    actions = compare(tasks.ili(1).suite, agents, trials=1).rounds.groupby("agent", sort=False)["action"]
    in_order = actions.apply(lambda taken: str(np.cumprod(taken.to_numpy() == np.arange(len(taken))).sum()))
    return Table(in_order.rename("rounds in order").reset_index())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in (median_regrets, eigenvalues, first_actions):
        print(table().markdown(), flush=True)
