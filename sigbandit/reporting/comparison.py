"""The tables of a comparison, and what can be asked of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sigbandit.reporting import metrics, pairing, reference, summaries
from sigbandit.reporting.rank_tests import rank_tests
from sigbandit.reporting.rows import (
    CLASS_SCORES,
    NO_TRUE_CLASS,
    SCORE_COLUMNS,
    classification_scores,
    described_trials,
    scores_of_trials,
)
from sigbandit.settings import unknown
from sigbandit.storing.frames import PLACE, curve_frame
from sigbandit.storing.manifests import from_json
from sigbandit.storing.records import Environments, Outcome


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What figures and reports are made from. `sigbandit.Results` describes the attributes."""

    rounds: pd.DataFrame
    trials: pd.DataFrame
    failures: pd.DataFrame
    environments: dict[str, dict[str, Any]]
    tests: dict[str, Outcome] = field(default_factory=dict, kw_only=True)  # every point of the curves, by its key

    @cached_property
    def about(self) -> Environments:
        """`environments` as typed records."""
        return from_json(self.environments)

    @property
    def played(self) -> pd.DataFrame:
        """The trials that have rounds: all but the published ones."""
        return self.trials[~self.trials["published"].astype(bool)]

    def pooled_caveats(self, envs: Iterable[str]) -> list[str]:
        """What a table or a figure that pools these tasks must say of their data, and of failed trials."""
        envs = list(envs)
        of_data = dict.fromkeys(self.about[env].data_caveat for env in envs if self.about[env].data_caveat)
        return [*of_data, *self.failure_notes(envs)]

    def failure_notes(self, envs: Iterable[str]) -> list[str]:
        """A sentence for each agent with failed trials. Leaving out such trials can make an agent look better."""
        failed = self.failures[self.failures["env"].isin(list(envs))]
        counts = failed.groupby("agent", sort=False).size()
        return [f"{agent} failed in {count} trial(s), which are left out." for agent, count in counts.items()]

    def marked_change(self, env: str, trial: int | None = None) -> int | None:
        """The round at which a figure of `trial` (default: of all trials) marks the change of the rewards.

        None if there is no change, or if the regret from that round on is not the recorded `regret_after_change`.
        """
        change = self.about[env].change_round
        if change is None:
            return None
        trials = self.played[self.played["env"] == env].set_index(["agent", "trial"])
        if trial is not None:
            trials = trials.xs(trial, level="trial", drop_level=False)
        later = self.rounds[(self.rounds["env"] == env) & (self.rounds["round"] >= change)]
        sums = later.groupby(["agent", "trial"])["regret"].sum().reindex(trials.index)
        return change if np.allclose(sums, trials["regret_after_change"].astype(float)) else None

    def had_missing_actions(self, env: str) -> bool:
        """Whether a mask left out an action in some round of `env`."""
        return bool(self.trials.loc[self.trials["env"] == env, "unavailable"].notna().any())

    def has_true_classes(self, env: str) -> bool:
        """Whether `env` has classification scores: it has classes, and every round offered the true one."""
        return self.about[env].is_classification and not self.had_missing_actions(env)

    def described(self, envs: Sequence[str] | None = None) -> pd.DataFrame:
        """The trials of `envs` (default: all), with columns for their protocol and their independent sample."""
        trials = self.trials if envs is None else self.trials[self.trials["env"].isin(envs)]
        return described_trials(trials, self.about)

    def summary(self, baseline: str | None = None) -> pd.DataFrame:
        """A row per environment and agent, in the order given. docs/results.md defines the columns.

        Differences are paired with `baseline`: by default the suite's, else dissigucb, else the first agent.
        The sign test leaves out ties, and counts identical repeats of one episode once; `win_rate` is then empty.
        Where actions are missing, some rounds have no right answer, so there are no scores of classes.
        """
        if baseline is not None and baseline not in set(self.trials["agent"]):
            raise unknown("unknown baseline", baseline, self.trials["agent"].unique())
        scores = scores_of_trials(self.rounds, set(filter(self.has_true_classes, self.about)))
        has_classes = any(about.is_classification for about in self.about.values())
        averaged = SCORE_COLUMNS if has_classes else []
        scores = scores.reindex(columns=[*PLACE, "mean_reward", *averaged])
        trials = self.described().merge(scores, how="left", on=PLACE)
        rows = []
        for _, of_task in trials.groupby("env", sort=False):
            rows += summaries.task_summary(of_task, baseline, averaged)
        return pd.DataFrame(rows, columns=[*summaries.SUMMARY_COLUMNS, *averaged])

    def subject_summary(self) -> pd.DataFrame:
        """For sweeps of nights: the scores of all a subject's rounds, with a row per environment, agent and subject.

        Each agent's last row, whose subject is None, has the scores of all its rounds together.
        """
        sweeps = [env for env, about in self.about.items() if about.is_sweep]
        subjects = self.described(sweeps)[[*PLACE, "subject"]].dropna()
        summary = summaries.subject_summary(subjects.merge(self.rounds, on=PLACE))
        without_true_class = [env for env in self.about if self.had_missing_actions(env)]
        summary.loc[summary["env"].isin(without_true_class), CLASS_SCORES] = np.nan
        return summary

    def curve(self) -> pd.DataFrame:
        """A row per environment, agent, trial and `train_steps`, with the test's `regret` and the `train_seconds`.

        It also has the `accuracy` on tasks with classes, the `random_regret`, and whether the row is `published`.
        """
        parts = [curve_frame(self.about, self.tests), *reference.published_curves(self.played, self.about)]
        filled = [part for part in parts if len(part)]
        return pd.concat(filled or parts, ignore_index=True)

    def published_curves(self, env: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each published agent on `env`: a few rounds, and each trial's cumulative regret after them."""
        return dict(self._published_curves[env])

    @cached_property
    def _published_curves(self) -> dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]:
        """A report asks for each environment's curves four times, and matching the episodes is slow."""
        played = self.played
        return {env: reference.regret_curves(played[played["env"] == env], about) for env, about in self.about.items()}

    def contrast(self, env: str, agent: str, rival: str) -> dict[str, Any]:
        """The summary's paired columns, such as `wins`, `pairs` and `sign_p`, for any two agents."""
        agents = summaries.by_agent(self.described([env]))
        return pairing.contrast(agents[agent], agents[rival])

    def suite_summary(self, baseline: str | None = None, envs: Sequence[str] | None = None) -> pd.DataFrame:
        """A row per agent over `envs` (default: all), best first. An agent that lacks one of them is left out.

        `ratio` is the geometric mean of its mean regret over the baseline's, with a 95% interval over the tasks. On
        each task, both means are over the episodes that both agents met. `ratio[GROUP]` is the same over one group.
        Ranks are over the episodes that all agents met, and equal regrets share their ranks.
        """
        latest_suites = {env: about.suites[-1] for env, about in self.about.items() if about.suites}
        groups = {env: suite.groups[env] for env, suite in latest_suites.items() if env in suite.groups}
        return summaries.suite_summary(self.described(envs), baseline, groups).table

    def rank_tests(self, baseline: str | None = None, envs: Sequence[str] | None = None) -> pd.DataFrame:
        """Over `envs` (default: all): Friedman's test, and Wilcoxon's for each pair of agents, with Holm's correction.

        The tests take each task's mean regret as a share of that of random actions, so that tasks are comparable.
        """
        shares = summaries.suite_summary(self.described(envs), baseline).shares
        if len(shares) == 0:
            raise ValueError("no task has an episode that all the agents met")
        return rank_tests(shares)

    def mean_regrets(self, envs: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.Series]:
        """The mean regrets of the agents, and the mean regret of random actions, each with a row per environment.

        An agent has a column only if it played every environment.
        """
        trials = summaries.on_every_task(self.described(envs))
        by_sample = trials.groupby(["env", "agent", "sample"], sort=False)
        samples = by_sample[["regret", "random_regret"]].mean().reset_index()
        regrets = samples.pivot_table(values="regret", index="env", columns="agent", sort=False)
        return regrets, samples.groupby("env", sort=False)["random_regret"].mean()

    def paired_means(self, baseline: str, envs: Sequence[str], agents: Sequence[str]) -> dict[str, pd.DataFrame]:
        """Per agent, a row per task: its `own` mean regret, the `baseline`'s and `random`'s, on shared episodes."""
        means = summaries.paired_means(self.described(envs), baseline)
        return {agent: means[agent].loc[list(envs)] for agent in agents}

    def confusion(self, env: str, agent: str) -> pd.DataFrame:
        """Rounds, summed over the trials, with a row per best action (the true class) and a column per action taken."""
        if env not in self.about:
            raise unknown("unknown environment", env, self.about)
        if agent not in self.agents_of(env):
            raise unknown(f"no trial of {env} was finished by", agent, self.agents_of(env))
        if self.about[env].is_classification and self.had_missing_actions(env):
            raise ValueError(f"{env} has no confusion matrix: {NO_TRUE_CLASS}")
        rounds = pd.concat(self._rounds_by_trial(env, agent))
        truth, taken = rounds[["optimal_action", "action"]].to_numpy().T
        names = list(self.about[env].action_names)
        if not names:
            actions = self.rounds.loc[self.rounds["env"] == env, ["action", "optimal_action"]].to_numpy()
            names = [str(action) for action in range(actions.max() + 1)]
        counts = metrics.confusion_matrix(truth, taken, len(names))
        return pd.DataFrame(counts, pd.Index(names, name="true"), pd.Index(names, name="chosen"))

    def by_trial(self, env: str, agent: str, column: str) -> list[np.ndarray]:
        """One column of `rounds`, as an array per trial."""
        values = self.rounds[column]
        return [values.iloc[rows].to_numpy() for rows in self._rows_by_trial(env, agent)]

    def knows_costs(self, env: str, agent: str) -> bool:
        """Whether the agent is one of the environment's rules, which are told its costs."""
        rows = self.described([env])
        return bool(rows.loc[rows["agent"] == agent, "knows_costs"].any())

    def agents_of(self, env: str) -> list[str]:
        """The agents that played and finished a trial of `env`."""
        is_played = (self.trials["env"] == env) & ~self.trials["published"].astype(bool)
        return self.trials["agent"][is_played].unique().tolist()

    def classification(self, env: str, agent: str) -> pd.DataFrame:
        """Per trial: accuracy, F1 and the commonest class's share, over all rounds, and over the last 200."""
        scores = pd.DataFrame(map(classification_scores, self._rounds_by_trial(env, agent)))
        return scores * np.nan if self.had_missing_actions(env) else scores

    def _rounds_by_trial(self, env: str, agent: str) -> list[pd.DataFrame]:
        return [self.rounds.iloc[rows] for rows in self._rows_by_trial(env, agent)]

    def _rows_by_trial(self, env: str, agent: str) -> list[np.ndarray]:
        """For each trial of the agent, the positions of its rounds in `rounds`, in the order of play."""
        numbers = self.trials["trial"][(self.trials["env"] == env) & (self.trials["agent"] == agent)]
        rows = np.flatnonzero((self.rounds["env"] == env) & (self.rounds["agent"] == agent))
        rows = rows[np.argsort(self.rounds["round"].to_numpy()[rows], kind="stable")]
        trial_of_row = self.rounds["trial"].to_numpy()[rows]
        return [rows[trial_of_row == trial] for trial in np.intersect1d(numbers, trial_of_row)]
