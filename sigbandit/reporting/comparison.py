"""The tables of a comparison, and their summary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sigbandit.reporting import across_tasks, intervals, metrics, pairing
from sigbandit.settings import unknown
from sigbandit.storing.outcomes import Descriptions

LAST_ROUNDS = 200
PAPER_AGENT = "dissigucb"
SUMMARY_COLUMNS = [
    "env", "agent", "trials",
    "mean_regret", "mean_low", "mean_high", "median_regret", "median_low", "median_high", "share_of_random",
    "baseline", "difference", "difference_low", "difference_high", "win_rate", "seconds_per_round",
    "best_fixed_regret", "tuning_tied", "note",
    "wins", "losses", "pairs", "sign_p", "mean_reward", "protocol", "knows_costs", "published",
]  # fmt: skip
SUITE_COLUMNS = [
    "agent", "tasks", "baseline", "ratio", "ratio_low", "ratio_high", "wins", "mean_rank", "note",
    "share_ratio", "protocol", "knows_costs", "published",
]  # fmt: skip


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What figures and reports are made from. `sigbandit.Results` describes the attributes."""

    rounds: pd.DataFrame
    trials: pd.DataFrame
    failures: pd.DataFrame
    environments: Descriptions

    @property
    def played(self) -> pd.DataFrame:
        """The trials that have rounds: all but the published ones."""
        return self.trials[~self.trials["published"].astype(bool)]

    def summary(self, baseline: str | None = None) -> pd.DataFrame:
        """A row per environment and agent, in the order given. docs/results.md defines the columns.

        Differences are paired with `baseline`: by default the suite's, else dissigucb, else the first agent.
        """
        if baseline is not None and baseline not in set(self.trials["agent"]):
            raise unknown("unknown baseline", baseline, self.trials["agent"].unique())
        rows = []
        for env in self.trials["env"].unique():
            about, (by_agent, unit) = self.environments[env], self._samples(env)
            reference = next(name for name in (baseline, *_baselines(about), *by_agent) if name in by_agent)
            for agent, trials in by_agent.items():
                row = {"env": env, "agent": agent, **_regret_summary(trials, unit), "baseline": reference}
                if agent != reference:
                    paired = pairing.contrast(trials, by_agent[reference], unit)
                    repeats_own_note = row["note"] and paired["note"].startswith("no interval")
                    row |= paired | {"note": row["note"] if repeats_own_note else paired["note"] or row["note"]}
                row |= {"protocol": protocol_of(about), **self._marks([env], agent)}
                if not row["published"]:
                    row["mean_reward"] = pd.Series(np.concatenate(self.by_trial(env, agent, "reward"))).mean()
                if about["is_classification"] and not row["published"]:
                    row |= self.classification(env, agent).mean().to_dict()
                rows.append(row)
        table = pd.DataFrame(rows)
        return table.reindex(columns=[*SUMMARY_COLUMNS, *table.columns.difference(SUMMARY_COLUMNS, sort=False)])

    def contrast(self, env: str, agent: str, rival: str) -> dict[str, Any]:
        """The summary's paired columns, such as `wins`, `pairs` and `sign_p`, for any two agents."""
        by_agent, unit = self._samples(env)
        return pairing.contrast(by_agent[agent], by_agent[rival], unit)

    def suite_summary(self, baseline: str | None = None, envs: Sequence[str] | None = None) -> pd.DataFrame:
        """A row per agent over `envs` (default: all), best first. An agent that lacks one of them is left out.

        `ratio` is the geometric mean of its mean regret over the baseline's, with a 95% interval over the tasks. On
        each task, both means are over the episodes that both agents met.
        """
        regrets, _ = self.mean_regrets(envs)
        if regrets.empty:
            raise ValueError("no agent has finished a trial of every task")
        if baseline is not None and baseline not in regrets:
            raise unknown("not every task was played by the baseline", baseline, regrets.columns)
        protocols = {protocol_of(self.environments[env]): env for env in regrets.index}
        if len(protocols) > 1:
            mixed = "; ".join(f"{env}: {protocol}" for protocol, env in protocols.items())
            raise ValueError(f"these tasks were played under different protocols ({mixed}); choose some with envs=")
        defaults = _baselines(self.environments[regrets.index[0]])
        reference = str(next(name for name in (baseline, *defaults, *regrets) if name in regrets))
        means = self.paired_means(reference, list(regrets.index), list(regrets))
        ranks, rows = across_tasks.mean_ranks(differences_of(means)), []
        for agent, by_task in means.items():
            row = {"agent": agent, "tasks": len(regrets), "baseline": reference, "protocol": next(iter(protocols))}
            row |= self._marks(list(regrets.index), agent)
            if agent not in ranks:
                unpaired = ", ".join(by_task.index[by_task["own"].isna()])
                rows.append(row | {"wins": 0, "note": f"{pairing.NOT_PAIRED} on {unpaired}"})
                continue
            own, theirs, random = (by_task[name] for name in ("own", "baseline", "random"))
            ratio, interval = across_tasks.geometric_mean(across_tasks.ratios(by_task, random, "baseline")["own"])
            row |= {"ratio": ratio, "ratio_low": interval.low, "ratio_high": interval.high, "mean_rank": ranks[agent]}
            row |= {"wins": int((own < theirs).sum()), "share_ratio": across_tasks.share_ratio(own, theirs, random)}
            note = "" if agent == reference else interval.why_none and f"no interval: {interval.why_none}"
            rows.append(row | {"note": note})
        return pd.DataFrame(rows, columns=SUITE_COLUMNS).sort_values("ratio", kind="stable", ignore_index=True)

    def mean_regrets(self, envs: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.Series]:
        """A row per environment, with a column for each agent that played them all; and that of random actions."""
        trials = self.trials if envs is None else self.trials[self.trials["env"].isin(envs)]
        played = trials.groupby("agent", sort=False)["env"].transform("nunique")
        trials = trials[played == trials["env"].nunique()]
        regrets = trials.pivot_table("regret", "env", "agent", sort=False)
        return regrets, trials.groupby("env", sort=False)["random_regret"].mean()

    def paired_means(self, baseline: str, envs: Sequence[str], agents: Sequence[str]) -> dict[str, pd.DataFrame]:
        """Per agent, a row per task: its `own` mean regret, the `baseline`'s and `random`'s, on shared episodes."""
        rows: dict[str, list[tuple[float, float, float]]] = {agent: [] for agent in agents}
        for env in envs:
            by_agent, _ = self._samples(env)
            for agent in agents:
                own, theirs = pairing.on_same_episodes(by_agent[agent], by_agent[baseline])
                rows[agent].append((own["regret"].mean(), theirs["regret"].mean(), own["random_regret"].mean()))
        return {agent: pd.DataFrame(means, list(envs), ["own", "baseline", "random"]) for agent, means in rows.items()}

    def confusion(self, env: str, agent: str) -> pd.DataFrame:
        """Rounds, summed over the trials, with a row per best action (the true class) and a column per action taken."""
        if env not in self.environments:
            raise unknown("unknown environment", env, self.environments)
        if agent not in self.agents_of(env):
            raise unknown(f"no trial of {env} was finished by", agent, self.agents_of(env))
        truth, taken = (np.concatenate(self.by_trial(env, agent, name)) for name in ("optimal_action", "action"))
        names = self.environments[env].get("action_names")
        if not names:  # format versions 1 and 2 do not store them
            rounds = self.rounds.loc[self.rounds["env"] == env, ["action", "optimal_action"]]
            names = list(map(str, range(rounds.to_numpy().max() + 1)))
        counts = metrics.confusion_matrix(truth, taken, len(names))
        return pd.DataFrame(counts, pd.Index(names, name="true"), pd.Index(names, name="chosen"))

    def by_trial(self, env: str, agent: str, column: str) -> list[np.ndarray]:
        """One column of `rounds`, as an array per trial."""
        ends = self.trials["rounds"].cumsum()
        chosen = (self.trials["env"] == env) & (self.trials["agent"] == agent)
        values = self.rounds[column].to_numpy()
        return [
            values[end - count : end] for end, count in zip(ends[chosen], self.trials["rounds"][chosen], strict=True)
        ]

    def knows_costs(self, env: str, agent: str) -> bool:
        """Whether the agent is one of the environment's rules, which are told its costs."""
        entry = self.environments[env]["agents"].get(agent)
        return agent.startswith("rule-") if entry is None else entry.get("knows_costs", False)

    def agents_of(self, env: str) -> list[str]:
        """The agents that played and finished a trial of `env`."""
        played = self.played
        return played.loc[played["env"] == env, "agent"].unique().tolist()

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

    def _marks(self, envs: Sequence[str], agent: str) -> dict[str, bool]:
        """What tables say beside the agent's name."""
        published = any(agent not in self.agents_of(env) for env in envs)
        return {"knows_costs": self.knows_costs(envs[0], agent), "published": published}

    def _samples(self, env: str) -> tuple[dict[str, pd.DataFrame], str]:
        """Each agent's trials, with their independent `sample` numbered; and whether those are trials or nights."""
        about, trials = self.environments[env], self.trials[self.trials["env"] == env]
        nights = [str([episode.get(key) for key in ("subject", "night", "recording")]) for episode in about["episodes"]]
        is_sweep = about.get("is_sweep", len(set(nights)) > 1)
        samples = np.array(nights)[trials["trial"]] if is_sweep else trials["trial"]
        # Format version 1 has no worst regret. With two actions it is twice the random one.
        worst = trials["worst_regret"].astype(float).fillna(np.maximum(2 * trials["random_regret"], trials["regret"]))
        trials = trials.assign(sample=samples, worst_regret=worst).set_index("trial")
        return dict(list(trials.groupby("agent", sort=False))), "nights" if is_sweep else "trials"


def protocol_of(about: dict[str, Any]) -> str:
    """How the agents of an environment's entry were scored."""
    steps = about.get("train_steps")
    return f"trained for {steps:,} steps, then tested" if steps else "one online pass"


def differences_of(paired_means: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Mean regret minus the baseline's: a row per task, and a column per agent that is paired on all of them."""
    differences = {agent: means["own"] - means["baseline"] for agent, means in paired_means.items()}
    return pd.DataFrame(differences).dropna(axis=1)


def _baselines(about: dict[str, Any]) -> tuple[str | None, str]:
    return about.get("suite", {}).get("baseline"), PAPER_AGENT


def _regret_summary(trials: pd.DataFrame, unit: str) -> dict[str, Any]:
    regrets, random_regret = pairing.regret_per_sample(trials), trials["random_regret"].sum()
    mean = intervals.mean_interval(regrets, trials["worst_regret"].mean(), unit)
    median = intervals.median_interval(regrets, unit)
    ties = trials["tuning_ties"].astype(float)
    return {
        "trials": len(trials),
        **{"mean_regret": regrets.mean(), "mean_low": mean.low, "mean_high": mean.high},
        **{"median_regret": float(np.median(regrets)), "median_low": median.low, "median_high": median.high},
        "share_of_random": trials["regret"].sum() / random_regret if random_regret > 0 else np.nan,
        "seconds_per_round": trials["seconds"].sum(min_count=1) / trials["rounds"].sum(),
        "best_fixed_regret": trials["best_fixed_regret"].astype(float).mean(),
        "tuning_tied": (ties[ties > 0] > 1).mean(),
        "note": mean.why_none and f"no interval: {mean.why_none}",
    }
