"""The estimators' bias, error and coverage, on logs whose truth is known.

    python -m benchmarks.offline [LOGS]

Each log has 1,000 rounds of DisLinUCB with an intercept, which explores one time in five. The agents were trained on
another episode, and do not learn. The real task needs SIGBANDIT_REAL_DATA.
"""

import os
import sys
import warnings
from itertools import combinations
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sigbandit import offline
from sigbandit.reporting.formats import Table
from sigbandit_agents import AGENTS
from sigbandit_agents.exploring import chances_of

LOGS, ROUNDS, EPSILON = 40, 1000, 0.2
LOGGER, CANDIDATES = "dislinucb:intercept=True", ("windowucb", "dissigucb", "dislinucb", "random")
SIMULATED = {"horizon": ROUNDS, "steps_per_unit": 50, "noise_std": 0.1}


def tasks() -> dict[str, tuple[str, dict[str, Any]]]:
    records = Path(os.environ["SIGBANDIT_REAL_DATA"]) / "ecg/reporting"
    return {
        "OU extremes, simulated": ("OUExtremes-v0", SIMULATED),
        "Lévy area, simulated": ("LevyArea-v0", SIMULATED),
        "MIT-BIH 233": ("MITBIH-v0", {"record": 233, "path": records, "eval_rounds": ROUNDS}),
    }


def true_rewards(env: gym.Env, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """An episode's windows, and every action's noise-free reward."""
    windows, rewards = [env.reset(seed=seed)[0]], []
    for _ in range(env.unwrapped.horizon):
        window, *_, info = env.step(0)
        windows.append(window)
        rewards.append(info["expected_rewards"])
    return np.array(windows[:-1]), np.array(rewards)


def one_log(env_id: str, arguments: dict[str, Any], seed: int) -> pd.DataFrame:
    env, earlier = gym.make(env_id, **arguments), gym.make(env_id, **arguments, split="tune")
    warm, log = offline.collect(earlier, "random", seed=seed), offline.collect(env, LOGGER, EPSILON, seed)
    windows, rewards = true_rewards(env, seed)
    agents, truths = {}, {}
    for name in CANDIDATES:
        agent = AGENTS[name](env.observation_space, env.action_space, seed=0, ties="first")
        agents[name] = agent.fit(warm.windows[:200], warm.actions[:200], warm.rewards[:200])
        truths[name] = np.mean(
            [chances_of(agent, w, agent.n_actions) @ r for w, r in zip(windows, rewards, strict=True)]
        )
    with warnings.catch_warnings(action="ignore", category=offline.EstimateWarning):
        table = offline.evaluate(log, agents, seed, learn=False)
    return table.assign(truth=table["agent"].map(truths), log=seed)


def share_in_order(rows: pd.DataFrame, gap: float) -> float:
    """Of the pairs of agents whose true values differ by more than `gap` times their whole range."""
    agreed = [
        (a.value > b.value) == (a.truth > b.truth)
        for _, log in rows.groupby("log")
        for a, b in combinations(log.itertuples(), 2)
        if abs(a.truth - b.truth) > gap * np.ptp(log["truth"])
    ]
    return float(np.mean(agreed))


def table(logs: int) -> pd.DataFrame:
    lines = []
    for task, (env_id, arguments) in tasks().items():
        estimates = pd.concat(Parallel(-1)(delayed(one_log)(env_id, arguments, seed) for seed in range(logs)))
        for estimator, rows in estimates.groupby("estimator", sort=False):
            errors, covers = rows["value"] - rows["truth"], rows["truth"].between(rows["low"], rows["high"])
            lines.append(
                {
                    "task": task,
                    "estimator": estimator,
                    "bias": f"{errors.mean():+.4f}",
                    "RMS error": f"{np.sqrt(np.square(errors).mean()):.4f}",
                    "coverage": f"{covers.mean():.0%}",
                    "of the worst agent": f"{covers.groupby(rows['agent']).mean().min():.0%}",
                    "pairs in order": f"{share_in_order(rows, 0):.0%}",
                    "distinct pairs": f"{share_in_order(rows, 0.1):.0%}",
                }
            )
    return pd.DataFrame(lines)


if __name__ == "__main__":
    print(Table(table(int(sys.argv[1]) if sys.argv[1:] else LOGS)).markdown())
