"""The tables of a comparison, and their summary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sigbandit.reporting import across_tasks, intervals, metrics
from sigbandit.settings import unknown
from sigbandit.storing.outcomes import Descriptions

LAST_ROUNDS = 200
PAPER_AGENT = "dissigucb"
SUMMARY_COLUMNS = [
    "env", "agent", "trials",
    "mean_regret", "mean_low", "mean_high", "median_regret", "median_low", "median_high", "share_of_random",
    "baseline", "difference", "difference_low", "difference_high", "win_rate", "seconds_per_round",
    "best_fixed_regret", "tuning_tied", "note",
]  # fmt: skip
SUITE_COLUMNS = ["agent", "tasks", "baseline", "ratio", "ratio_low", "ratio_high", "wins", "mean_rank", "note"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What figures and reports are made from. `sigbandit.Results` describes the attributes."""

    rounds: pd.DataFrame
    trials: pd.DataFrame
    failures: pd.DataFrame
    environments: Descriptions

    def summary(self, baseline: str | None = None) -> pd.DataFrame:
        """A row per environment and agent, in the order given. docs/results.md defines the columns.

        Differences are paired with `baseline`: by default the suite's, else dissigucb, else the first agent.
        """
        if baseline is not None and baseline not in set(self.trials["agent"]):
            raise unknown("unknown baseline", baseline, self.trials["agent"].unique())
        rows = []
        for env, played in self.trials.groupby("env", sort=False):
            about = self.environments[env]
            played, unit = _with_samples(played, about)
            by_agent = dict(list(played.set_index("trial").groupby("agent", sort=False)))
            reference = next(name for name in (baseline, *_baselines(about), *by_agent) if name in by_agent)
            for agent, trials in by_agent.items():
                row = {"env": env, "agent": agent, **_regret_summary(trials, unit), "baseline": reference}
                if agent != reference:
                    runs = {about["agents"][name].get("run") for name in (agent, reference)}
                    paired = _paired_summary(trials, by_agent[reference], unit, same_run=len(runs) == 1)
                    row |= paired | {
                        "note": paired["note"] if "difference" not in paired else row["note"] or paired["note"]
                    }
                if about["is_classification"]:
                    row |= self.classification(env, agent).mean().to_dict()
                rows.append(row)
        table = pd.DataFrame(rows)
        return table.reindex(columns=[*SUMMARY_COLUMNS, *table.columns.difference(SUMMARY_COLUMNS, sort=False)])

    def suite_summary(self, baseline: str | None = None, envs: Sequence[str] | None = None) -> pd.DataFrame:
        """A row per agent over `envs` (default: all), best first. An agent that lacks one of them is left out.

        `ratio` is the geometric mean of its mean regret over the baseline's, with a 95% interval over the tasks.
        """
        regrets, random_regrets = self.mean_regrets(envs)
        if regrets.empty:
            raise ValueError("no agent has finished a trial of every task")
        if baseline is not None and baseline not in regrets:
            raise unknown("not every task was played by the baseline", baseline, regrets.columns)
        defaults = _baselines(self.environments[regrets.index[0]])
        reference = str(next(name for name in (baseline, *defaults, *regrets) if name in regrets))
        ratios, ranks, rows = (
            across_tasks.ratios(regrets, random_regrets, reference),
            across_tasks.mean_ranks(regrets),
            [],
        )
        for agent in regrets:
            ratio, interval = across_tasks.geometric_mean(ratios[agent])
            wins = int((regrets[agent] < regrets[reference]).sum())
            note = "" if agent == reference else interval.why_none and f"no interval: {interval.why_none}"
            rows.append([agent, len(regrets), reference, ratio, interval.low, interval.high, wins, ranks[agent], note])
        return pd.DataFrame(rows, columns=SUITE_COLUMNS).sort_values("ratio", kind="stable", ignore_index=True)

    def mean_regrets(self, envs: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.Series]:
        """A row per environment, with a column for each agent that played them all; and that of random actions.

        Only the trials that all of those agents finished count.
        """
        trials = self.trials if envs is None else self.trials[self.trials["env"].isin(envs)]
        played = trials.groupby("agent", sort=False)["env"].transform("nunique")
        trials = trials[played == trials["env"].nunique()]
        trials = trials[trials.groupby(["env", "trial"])["agent"].transform("size") == trials["agent"].nunique()]
        regrets = trials.pivot_table("regret", "env", "agent", sort=False)
        return regrets, trials.groupby("env", sort=False)["random_regret"].mean()

    def by_trial(self, env: str, agent: str, column: str) -> list[np.ndarray]:
        """One column of `rounds`, as an array per trial."""
        ends = self.trials["rounds"].cumsum()
        chosen = (self.trials["env"] == env) & (self.trials["agent"] == agent)
        values = self.rounds[column].to_numpy()
        return [
            values[end - count : end] for end, count in zip(ends[chosen], self.trials["rounds"][chosen], strict=True)
        ]

    def agents_of(self, env: str) -> list[str]:
        """The agents that finished a trial of `env`."""
        return self.trials.loc[self.trials["env"] == env, "agent"].unique().tolist()

    def classification(self, env: str, agent: str) -> pd.DataFrame:
        """Per trial: accuracy, F1 and the commonest class's share, over all rounds, and over the last 200."""
        rows = []
        for truth, called in zip(
            *(self.by_trial(env, agent, name) for name in ("optimal_action", "action")), strict=True
        ):
            last = metrics.classification_scores(truth[-LAST_ROUNDS:], called[-LAST_ROUNDS:])
            late = {f"{name}_last_{LAST_ROUNDS}": score for name, score in last.items()}
            rows.append(metrics.classification_scores(truth, called) | late)
        return pd.DataFrame(rows)


def _baselines(about: dict[str, Any]) -> tuple[str | None, str]:
    return about.get("suite", {}).get("baseline"), PAPER_AGENT


def _with_samples(trials: pd.DataFrame, about: dict[str, Any]) -> tuple[pd.DataFrame, str]:
    """Numbers the independent samples: the trials or, where they sweep nights, the nights."""
    nights = [str([episode.get(name) for name in ("subject", "night", "recording")]) for episode in about["episodes"]]
    is_sweep = about.get("is_sweep", len(set(nights)) > 1)
    samples = np.array(nights)[trials["trial"]] if is_sweep else trials["trial"]
    # Format version 1 has no worst regret. With two actions it is twice the random one.
    worst = trials["worst_regret"].astype(float).fillna(np.maximum(2 * trials["random_regret"], trials["regret"]))
    return trials.assign(sample=samples, worst_regret=worst), "nights" if is_sweep else "trials"


def _per_sample(trials: pd.DataFrame) -> np.ndarray:
    return trials.groupby("sample")["regret"].mean().to_numpy()


def _regret_summary(trials: pd.DataFrame, unit: str) -> dict[str, Any]:
    regrets, random_regret = _per_sample(trials), trials["random_regret"].sum()
    mean = intervals.mean_interval(regrets, trials["worst_regret"].mean(), unit)
    median = intervals.median_interval(regrets, unit)
    ties = trials["tuning_ties"].astype(float)
    return {
        "trials": len(trials),
        **{"mean_regret": regrets.mean(), "mean_low": mean.low, "mean_high": mean.high},
        **{"median_regret": float(np.median(regrets)), "median_low": median.low, "median_high": median.high},
        "share_of_random": trials["regret"].sum() / random_regret if random_regret > 0 else np.nan,
        "seconds_per_round": trials["seconds"].sum() / trials["rounds"].sum(),
        "best_fixed_regret": trials["best_fixed_regret"].astype(float).mean(),
        "tuning_tied": (ties[ties > 0] > 1).mean(),
        "note": mean.why_none and f"no interval: {mean.why_none}",
    }


def _paired_summary(trials: pd.DataFrame, rivals: pd.DataFrame, unit: str, *, same_run: bool) -> dict[str, Any]:
    trials, rivals = trials.align(rivals, join="inner", axis=0)
    # Between two runs the environment's code or a library may have changed what a seed gives.
    if trials.empty or not (same_run or np.allclose(trials["random_regret"], rivals["random_regret"], atol=0)):
        return {"note": "not paired: it met other episodes than the baseline"}
    ours, theirs = _per_sample(trials), _per_sample(rivals)
    interval = intervals.difference_interval(ours, theirs, trials["worst_regret"].mean(), unit)
    are_repeats = intervals.are_identical(ours) and intervals.are_identical(theirs)
    return {
        "difference": (ours - theirs).mean(),
        "difference_low": interval.low,
        "difference_high": interval.high,
        "win_rate": np.nan if are_repeats else metrics.win_rate((trials["regret"] - rivals["regret"]).to_numpy()),
        "note": interval.why_none and f"no interval of the difference: {interval.why_none}",
    }
