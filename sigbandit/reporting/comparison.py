"""The results of a comparison, and their summary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sigbandit import metrics
from sigbandit.settings import unknown
from sigbandit.trials import Outcome

ROUND_VALUES = {"action": np.int64, "reward": np.float64, "regret": np.float64, "optimal_action": np.int64}
TRIAL_COLUMNS = ["env", "agent", "trial", "env_seed", "rounds", "regret", "random_regret", "seconds", "tuned"]
LAST_ROUNDS = 200
PAPER_AGENT = "dissigucb"

Descriptions = dict[str, dict[str, Any]]  # the manifest's entry for each environment


def listed_trials(descriptions: Descriptions) -> Iterator[tuple[str, str, int, str]]:
    """(env, agent, trial, key), in the order of the tables."""
    for env, description in descriptions.items():
        for agent, entry in description["agents"].items():
            for trial, key in enumerate(entry["trials"]):
                yield env, agent, trial, key


@dataclass(frozen=True, repr=False, eq=False)
class Results:
    """Attributes:

    rounds: a row per round: env, agent, trial, round, action, reward, regret, optimal_action.
    trials: a row per trial, with its final `regret` and the `tuned` hyperparameters.
    failures: a row per trial that raised, with its `traceback`.
    environments: each environment's data, arguments, seeds, versions and agents, as in the manifest.
    """

    rounds: pd.DataFrame
    trials: pd.DataFrame
    failures: pd.DataFrame
    environments: Descriptions

    @classmethod
    def assemble(cls, descriptions: Descriptions, outcomes: Mapping[str, Outcome]) -> "Results":
        rows, failures, played = [], [], []
        for env, agent, trial, key in listed_trials(descriptions):
            if (outcome := outcomes.get(key)) is None:
                continue
            if outcome.failure:
                failures.append((env, agent, trial, outcome.failure))
                continue
            regrets, env_seed = outcome.columns["regret"], descriptions[env]["episodes"][trial]["env_seed"]
            row = {"env": env, "agent": agent, "trial": trial, "env_seed": env_seed}
            rows.append({**row, "rounds": len(regrets), "regret": regrets.sum(), **outcome.facts})
            played.append(outcome.columns)
        trials = pd.DataFrame(rows, columns=TRIAL_COLUMNS)
        rounds = trials[["env", "agent", "trial"]].take(np.repeat(trials.index, trials["rounds"].astype(int)))
        rounds = rounds.reset_index(drop=True)
        rounds["round"] = np.concatenate([np.arange(count) for count in (0, *trials["rounds"])])
        for name, kind in ROUND_VALUES.items():
            rounds[name] = np.concatenate([np.empty(0, kind), *(columns[name] for columns in played)])
        return cls(
            rounds,
            trials,
            pd.DataFrame(failures, columns=["env", "agent", "trial", "traceback"]),
            descriptions,
        )

    def __repr__(self) -> str:
        return f"<Results: {len(self.trials)} trials on {', '.join(self.environments)}>"

    def summary(self, baseline: str | None = None) -> pd.DataFrame:
        """A row per environment and agent. docs/results.md defines the columns.

        Differences are paired with `baseline`: by default dissigucb if it played, else the first agent.
        """
        if baseline is not None and baseline not in set(self.trials["agent"]):
            raise unknown("unknown baseline", baseline, self.trials["agent"].unique())
        rows = []
        for env, played in self.trials.groupby("env", sort=False):
            by_agent = dict(list(played.set_index("trial").groupby("agent", sort=False)))
            reference = next(name for name in (baseline, PAPER_AGENT, *by_agent) if name in by_agent)
            for agent, trials in by_agent.items():
                row = {"env": env, "agent": agent, **_regret_summary(trials), "baseline": reference}
                if agent != reference:
                    row |= _paired_summary((trials["regret"] - by_agent[reference]["regret"]).dropna().to_numpy())
                if self.environments[env]["is_classification"]:
                    row |= self.classification(env, agent).mean().to_dict()
                rows.append(row)
        table = pd.DataFrame(rows)
        return table.reindex(columns=[*SUMMARY_COLUMNS, *table.columns.difference(SUMMARY_COLUMNS, sort=False)])

    def by_trial(self, env: str, agent: str, column: str) -> list[np.ndarray]:
        """One column of `rounds`, as an array per trial."""
        ends = self.trials["rounds"].cumsum()
        chosen = (self.trials["env"] == env) & (self.trials["agent"] == agent)
        values = self.rounds[column].to_numpy()
        return [
            values[end - count : end] for end, count in zip(ends[chosen], self.trials["rounds"][chosen], strict=True)
        ]

    def agents_of(self, env: str) -> list[str]:
        return self.trials.loc[self.trials["env"] == env, "agent"].unique().tolist()

    def classification(self, env: str, agent: str) -> pd.DataFrame:
        """Per trial: accuracy and F1 over all rounds, and over the last 200."""
        rows = []
        for truth, called in zip(
            *(self.by_trial(env, agent, name) for name in ("optimal_action", "action")), strict=True
        ):
            last = metrics.classification_scores(truth[-LAST_ROUNDS:], called[-LAST_ROUNDS:])
            late = {f"{name}_last_{LAST_ROUNDS}": score for name, score in last.items()}
            rows.append(metrics.classification_scores(truth, called) | late)
        return pd.DataFrame(rows)


SUMMARY_COLUMNS = [
    "env", "agent", "trials",
    "mean_regret", "mean_low", "mean_high", "median_regret", "median_low", "median_high", "share_of_random",
    "baseline", "difference", "difference_low", "difference_high", "win_rate", "seconds_per_round",
]  # fmt: skip


def _regret_summary(trials: pd.DataFrame) -> dict[str, float]:
    regrets, random_regret = trials["regret"].to_numpy(), trials["random_regret"].sum()
    row = {"trials": len(trials), "mean_regret": regrets.mean(), "median_regret": float(np.median(regrets))}
    for statistic in ("mean", "median"):
        row[f"{statistic}_low"], row[f"{statistic}_high"] = metrics.bootstrap_interval(regrets, statistic)
    row["share_of_random"] = regrets.sum() / random_regret if random_regret > 0 else np.nan
    row["seconds_per_round"] = trials["seconds"].sum() / trials["rounds"].sum()
    return row


def _paired_summary(differences: np.ndarray) -> dict[str, float]:
    if not len(differences):
        return {}
    low, high = metrics.bootstrap_interval(differences)
    return {
        "difference": differences.mean(),
        "difference_low": low,
        "difference_high": high,
        "win_rate": metrics.win_rate(differences),
    }
