"""The summaries of one task and of a suite, as pure functions of the rows of `described_trials`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sigbandit.reporting import across_tasks, intervals, metrics, pairing
from sigbandit.reporting.notes import Kind, note_columns
from sigbandit.reporting.rows import PRETRAINED, mean_over_samples
from sigbandit.settings import unknown

PAPER_AGENT = "dissigucb"
SUMMARY_COLUMNS = [
    "env", "agent", "trials",
    "mean_regret", "mean_low", "mean_high", "median_regret", "median_low", "median_high", "share_of_random",
    "baseline", "difference", "difference_low", "difference_high", "win_rate", "seconds_per_round",
    "best_fixed_regret", "tuning_tied", "note",
    "wins", "losses", "pairs", "sign_p", "mean_reward", "protocol", "knows_costs", "published",
    "regret_before_change", "regret_after_change", "unavailable_share", "tuned", "note_kind",
]  # fmt: skip
SUITE_COLUMNS = [
    "agent", "tasks", "baseline", "ratio", "ratio_low", "ratio_high", "wins", "mean_rank", "note",
    "share_ratio", "protocol", "knows_costs", "published", "tuned",
]  # fmt: skip

PairsByTask = dict[str, tuple[pd.DataFrame, pd.DataFrame]]  # an agent's trials, and the baseline's on the same episodes


class SuiteSummary(NamedTuple):
    """`differences` has mean regret minus the baseline's: a row per task, and a column per agent that has a rank.

    It is over the episodes that all of those agents met, and leaves out a task that has none.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    shares: pd.DataFrame  # the same, as shares of the regret of random actions


def by_agent(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each agent's rows of one task."""
    return dict(list(rows.groupby("agent", sort=False)))


def task_summary(rows: pd.DataFrame, baseline: str | None, scores: Sequence[str]) -> list[dict[str, Any]]:
    """A row per agent on one task, with the means of the columns `scores`. Each independent sample counts once."""
    agents = by_agent(rows)
    baseline = _chosen_baseline(baseline, rows)
    summary = []
    for agent, trials in agents.items():
        row = {"env": trials["env"].iloc[0], "agent": agent, **_regret_summary(trials), "baseline": baseline}
        if agent != baseline:
            paired = pairing.contrast(trials, agents[baseline])
            repeats_own_note = paired["note_kind"] == row["note_kind"] == Kind.NO_INTERVAL
            if repeats_own_note or not paired["note"]:
                del paired["note"], paired["note_kind"]  # the row keeps its own note
            row |= paired
        means = {name: mean_over_samples(trials, trials[name]) for name in scores}
        summary.append(row | _marks(trials) | means)
    return summary


def subject_summary(rounds: pd.DataFrame) -> pd.DataFrame:
    """The classification scores of each subject, and then of all subjects. `rounds` has the column `subject`."""
    summary = []
    for (env, agent), played in rounds.groupby(["env", "agent"], sort=False):
        for subject, own in [*played.groupby("subject", sort=False), (None, played)]:
            truth, called = own[["optimal_action", "action"]].to_numpy().T
            scores = metrics.classification_scores(truth, called)
            summary.append({"env": env, "agent": agent, "subject": subject, "rounds": len(own), **scores})
    if not summary:
        raise ValueError("no trial has a subject; play the sleep environments with nights=")
    subjects = pd.Series([row["subject"] for row in summary], dtype=object)  # so that None does not become NaN
    return pd.DataFrame(summary).assign(subject=subjects)


def suite_summary(rows: pd.DataFrame, baseline: str | None, groups: Mapping[str, str] | None = None) -> SuiteSummary:
    """A row per agent that has every task of `rows`, best first. `groups` has the group of each task that is in one."""
    rows = on_every_task(rows)
    _check_suite(rows, baseline)
    baseline = _chosen_baseline(baseline, rows)
    agents = by_agent(rows)
    pairs = _pairs(rows, baseline)
    means = {agent: _means(by_task) for agent, by_task in pairs.items()}
    is_beside_published = (rows["protocol"] == PRETRAINED) & rows["published"].any()
    unranked = set(rows.loc[is_beside_published, "agent"])
    ranked = [agent for agent in agents if agent not in unranked and means[agent]["own"].notna().all()]
    common = _on_common_episodes({agent: pairs[agent] for agent in ranked})
    differences = pd.DataFrame({agent: by_task["own"] - by_task["baseline"] for agent, by_task in common.items()})
    differences = differences.dropna()
    tasks_by_group = by_group(rows["env"].unique(), groups or {})
    ranks = across_tasks.mean_ranks(differences)
    summary = []
    for agent, by_task in means.items():
        row = {"agent": agent, "tasks": len(by_task), "baseline": baseline, "wins": 0} | _marks(agents[agent])
        if agent in unranked or (baseline in unranked and row["published"]):
            row["note"] = pairing.NO_VERDICT
        elif agent not in ranks:
            unpaired_tasks = by_task.index[by_task["own"].isna()]
            row["note"] = f"{pairing.NOT_PAIRED} on {', '.join(unpaired_tasks)}"
        else:
            row |= _ratios(by_task) | _group_ratios(by_task, tasks_by_group)
            row["mean_rank"] = ranks[agent]
            if agent == baseline:
                row["note"] = ""
        summary.append(row)
    of_groups = [column for group in tasks_by_group for column in group_columns(group).values()]
    table = pd.DataFrame(summary, columns=[*SUITE_COLUMNS, *of_groups])
    table = table.sort_values("ratio", kind="stable", ignore_index=True)
    differences = differences[[agent for agent in table["agent"] if agent in differences]]
    random_regrets = common.get(baseline, means[baseline])["random"].loc[differences.index]
    shares = differences.div(random_regrets.where(random_regrets > 0, 1), axis=0)
    return SuiteSummary(table, differences, shares)


def _check_suite(rows: pd.DataFrame, baseline: str | None) -> None:
    if rows.empty:
        raise ValueError("no agent has finished a trial of every task")
    if baseline is not None and baseline not in set(rows["agent"]):
        raise unknown("not every task was played by the baseline", baseline, rows["agent"].unique())
    example_of_protocol = dict(zip(rows["task_protocol"], rows["env"], strict=True))
    if len(example_of_protocol) > 1:
        mixed = "; ".join(f"{env}: {protocol}" for protocol, env in example_of_protocol.items())
        raise ValueError(f"these tasks were played under different protocols ({mixed}); choose some with envs=")


def by_group(tasks: Sequence[str], groups: Mapping[str, str]) -> dict[str, list[str]]:
    """The tasks of each group. `groups` has the group of each task that is in one."""
    found: dict[str, list[str]] = {}
    for task in tasks:
        if task in groups:
            found.setdefault(groups[task], []).append(task)
    return found


def group_columns(group: str) -> dict[str, str]:
    """The names that the suite summary's ratio and its interval have for one group."""
    return {name: f"{name}[{group}]" for name in ("ratio", "ratio_low", "ratio_high")}


def on_every_task(trials: pd.DataFrame) -> pd.DataFrame:
    """The trials of the agents that have finished a trial of every task."""
    tasks_of_agent = trials.groupby("agent", sort=False)["env"].transform("nunique")
    return trials[tasks_of_agent == trials["env"].nunique()]


def paired_means(rows: pd.DataFrame, baseline: str) -> dict[str, pd.DataFrame]:
    """Per agent, a row per task: its `own` mean regret, the `baseline`'s and `random`'s, on shared episodes."""
    return {agent: _means(by_task) for agent, by_task in _pairs(rows, baseline).items()}


def _pairs(rows: pd.DataFrame, baseline: str) -> dict[str, PairsByTask]:
    pairs: dict[str, PairsByTask] = {}
    for env, of_task in rows.groupby("env", sort=False):
        agents = by_agent(of_task)
        for agent, trials in agents.items():
            pairs.setdefault(agent, {})[env] = pairing.on_same_episodes(trials, agents[baseline])
    return pairs


def _means(pairs: PairsByTask) -> pd.DataFrame:
    means = {
        env: {
            "own": mean_over_samples(own, own["regret"]),
            "baseline": mean_over_samples(own, theirs["regret"]),
            "random": mean_over_samples(own, own["random_regret"]),
        }
        for env, (own, theirs) in pairs.items()
    }
    return pd.DataFrame(means).T


def _on_common_episodes(pairs: Mapping[str, PairsByTask]) -> dict[str, pd.DataFrame]:
    """Each agent's means over the trials that all have. Over other trials, equal agents would seem to differ."""
    common: dict[str, pd.Index] = {}
    for by_task in pairs.values():
        for env, (own, _) in by_task.items():
            common[env] = own.index.intersection(common.get(env, own.index))

    def cut(env: str, trials: pd.DataFrame) -> pd.DataFrame:
        return trials if len(trials) == len(common[env]) else trials.loc[common[env]]

    return {
        agent: _means({env: (cut(env, own), cut(env, theirs)) for env, (own, theirs) in by_task.items()})
        for agent, by_task in pairs.items()
    }


def _chosen_baseline(wanted: str | None, rows: pd.DataFrame) -> str:
    agents = rows["agent"].unique().tolist()
    preferred = (wanted, rows["suite_baseline"].iloc[0], PAPER_AGENT, *agents)
    return next(str(name) for name in preferred if name in agents)


def _marks(trials: pd.DataFrame) -> dict[str, Any]:
    """What tables say beside the agent's name."""
    is_pretrained = (trials["protocol"] == PRETRAINED).any()
    return {
        "protocol": PRETRAINED if is_pretrained else trials["protocol"].iloc[0],
        "knows_costs": trials["knows_costs"].any(),
        "published": trials["published"].any(),
        "tuned": any(isinstance(values, dict) and values for values in trials["tuned"]),
    }


def _ratios(by_task: pd.DataFrame) -> dict[str, Any]:
    own, theirs, random = by_task["own"], by_task["baseline"], by_task["random"]
    task_ratios = across_tasks.ratios(by_task, random, "baseline")["own"]
    ratio, interval = across_tasks.geometric_mean(task_ratios)
    return {
        "ratio": ratio,
        "ratio_low": interval.low,
        "ratio_high": interval.high,
        "wins": int((own < theirs).sum()),
        "share_ratio": across_tasks.share_ratio(own, theirs, random),
        "note": pairing.no_interval_note(interval),
    }


def _group_ratios(by_task: pd.DataFrame, tasks_by_group: dict[str, list[str]]) -> dict[str, float]:
    columns: dict[str, float] = {}
    for group, tasks in tasks_by_group.items():
        ratios = _ratios(by_task.loc[tasks])
        columns |= {column: ratios[name] for name, column in group_columns(group).items()}
    return columns


def _regret_summary(trials: pd.DataFrame) -> dict[str, Any]:
    def mean(values: pd.Series) -> float:
        return mean_over_samples(trials, values)

    regrets = pairing.regret_per_sample(trials)
    unit = trials["unit"].iloc[0]
    of_mean = intervals.mean_interval(regrets, mean(trials["worst_regret"]), unit)
    of_median = intervals.median_interval(regrets, unit)
    random_regret = mean(trials["random_regret"])
    after_change = trials["regret_after_change"].astype(float)
    if after_change.isna().any():  # the two parts would not add up to the mean
        after_change = pd.Series(np.nan, trials.index)
    weights = pd.Series(1, trials.index) if unit == "subjects" else trials["rounds"]
    ties = trials["tuning_ties"].astype(float)
    ties = ties[ties > 0]  # of the trials that were tuned: how many grid points were the best
    return {
        "trials": len(trials),
        "mean_regret": regrets.mean(),
        "mean_low": of_mean.low,
        "mean_high": of_mean.high,
        "median_regret": float(np.median(regrets)),
        "median_low": of_median.low,
        "median_high": of_median.high,
        "share_of_random": regrets.mean() / random_regret if random_regret > 0 else np.nan,
        "seconds_per_round": trials["seconds"].sum(min_count=1) / trials["rounds"].sum(),
        "mean_reward": mean(trials["mean_reward"] * weights) / mean(weights),
        "best_fixed_regret": mean(trials["best_fixed_regret"]),
        "regret_before_change": mean(trials["regret"] - after_change),
        "regret_after_change": mean(after_change),
        "unavailable_share": mean(trials["unavailable"].astype(float) / trials["rounds"]),
        "tuning_tied": (ties > 1).mean(),
        **note_columns(pairing.no_interval_note(of_mean), Kind.NO_INTERVAL),
    }
