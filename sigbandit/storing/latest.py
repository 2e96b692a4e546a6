"""The latest results of a folder, derived from its runs.

An agent's latest run is shown, unless it only repeats the first trials of a longer one. A run of another task, data or
protocol is shown in place of all earlier ones. The task is another if any of these has changed:

- the environment's arguments, apart from those that only locate its data;
- what a factory makes of it, as `running/probing.py` finds: its wrappers and their arguments, the noise, delay or
  scaling of its rewards, and the first rounds of its training;
- what agents are told.

The same data in a file of another format counts as the same, except with tuning, training or capped sales. A score then
depends on more than the episode's digest shows, so the checksums must match.
"""

from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, replace

from sigbandit.storing.episodes import are_same_by_channel, is_same_episode
from sigbandit.storing.records import AgentRecord, Environments, EnvRecord, Finished, RunRecord, merged_curve

TOLD = ("action_features", "channel_roles", "reward_delay", "feedback")


@dataclass(frozen=True)
class StoredTrials:
    """The keys of the trials that have ended, and the trial for the key of a finished one."""

    finished: Set[str]
    failed: Set[str]
    trial_of: Callable[[str], Finished]


def latest(runs: Iterable[RunRecord], stored: StoredTrials) -> Environments:
    """Every environment of the runs, which come oldest first, with the agents that met its latest episodes."""
    shown: Environments = {}
    for run in runs:
        for env, new in run.environments.items():
            shown[env] = _updated(shown[env], new, stored) if env in shown else new
    return shown


def displaced(old: EnvRecord, new: EnvRecord, stored: StoredTrials) -> dict[str, AgentRecord]:
    """The agents that have finished trials in `old`, and fewer or none on the same episodes in `new`."""
    remaining = new.agents if are_comparable(old, new, stored) else {}
    on_curves = {key for agent in new.agents.values() for keys in agent.curve.values() for key in keys}
    found = {}
    for label, agent in with_results(old, stored).items():
        remaining_trials = remaining[label].trials if label in remaining else []
        if len(remaining_trials) < len(agent.trials) and not on_curves.issuperset(agent.trials):
            found[label] = agent
    return found


def with_results(about: EnvRecord, stored: StoredTrials) -> dict[str, AgentRecord]:
    """The agents that have finished a trial."""
    return {label: agent for label, agent in about.agents.items() if not stored.finished.isdisjoint(agent.trials)}


def _updated(old: EnvRecord, new: EnvRecord, stored: StoredTrials) -> EnvRecord:
    """`old` after a later run's `new`. A run that only failed, or ended no trial, replaces no results."""
    earlier, later = with_results(old, stored), with_results(new, stored)
    has_failures = any(not stored.failed.isdisjoint(agent.trials) for agent in new.agents.values())
    if not later and not has_failures:
        return old
    if not are_comparable(old, new, stored):
        return new if later or not earlier else old
    agents = old.agents | new.agents
    for label, agent in earlier.items():
        latest_trials = agents[label].trials
        is_repeat = agent.trials[: len(latest_trials)] == latest_trials  # a repeat may have fewer trials
        if is_repeat:
            repeat = new.agents.get(label, agent)
            agents[label] = replace(agent, curve=merged_curve(repeat, agent))
        elif label not in later:
            agents[label] = agent
    names = {suite.name for suite in new.suites}
    suites = [suite for suite in old.suites if suite.name not in names] + new.suites
    return replace(new, episodes=max(new.episodes, old.episodes, key=len), agents=agents, suites=suites)


def are_comparable(old: EnvRecord, new: EnvRecord, stored: StoredTrials) -> bool:
    """Whether both have the same task and protocol, and the same episodes as far as both go."""
    return old.tuning_budget == new.tuning_budget and may_share_a_table(old, new, stored)


def may_share_a_table(old: EnvRecord, new: EnvRecord, stored: StoredTrials) -> bool:
    """As `are_comparable`, but one of the two may be untuned."""
    if (old.settings_key, old.train_steps) != (new.settings_key, new.train_steps) or differ_in_budget(old, new):
        return False
    if not tell_agents_the_same(old, new):
        return False
    pairs = list(zip(old.episodes, new.episodes, strict=False))
    differ_beyond_data = any(replace(first, data_checksums=second.data_checksums) != second for first, second in pairs)
    if differ_beyond_data:
        return False
    if all(first == second for first, second in pairs):
        return True
    if (old.uses_other_data or new.uses_other_data) and not have_same_data(old, new):
        return False
    # The same data in a file of another format has other checksums. Then the digests of the episodes decide.
    earlier, later = _trials(old, stored), _trials(new, stored)
    matches = [_met_the_same(earlier[trial], later[trial]) for trial in earlier.keys() & later.keys()]
    return bool(matches) and all(matches)


def differ_in_budget(old: EnvRecord, new: EnvRecord) -> bool:
    """Whether both were tuned, and one could try more points. Tables mark tuned agents, but not their budgets."""
    return bool(old.tuning_budget and new.tuning_budget and old.tuning_budget != new.tuning_budget)


def tell_agents_the_same(old: EnvRecord, new: EnvRecord) -> bool:
    """Whether agents know as much of both tasks, and learn the same rewards as soon. No episode's digest shows that."""
    if not (old.is_described and new.is_described):
        return True
    return all(getattr(old, name) == getattr(new, name) for name in TOLD)


def have_same_data(old: EnvRecord, new: EnvRecord) -> bool:
    """Whether each trial has the same checksums in both. Earlier formats, and runs without tuning, list fewer."""
    for first, second in zip(old.episodes, new.episodes, strict=False):
        fewer, more = sorted([first.data_checksums, second.data_checksums], key=len)
        if not fewer.items() <= more.items():
            return False
    return True


def _met_the_same(first: Finished, second: Finished) -> bool:
    """Whether two trials had the same windows, rewards and times, as far as both recorded them."""
    ours, theirs = first.figures, second.figures
    if not is_same_episode(ours.episode, theirs.episode):
        return False
    have_times = "time" in first.columns and "time" in second.columns
    if have_times and first.columns["time"].tolist() != second.columns["time"].tolist():
        return False
    return are_same_by_channel(ours.episode_by_channel, theirs.episode_by_channel)


def _trials(about: EnvRecord, stored: StoredTrials) -> dict[int, Finished]:
    """A finished trial of each number, if it has a digest of its episode."""
    keys: dict[int, str] = {}
    for agent in about.agents.values():
        keys |= {number: key for number, key in enumerate(agent.trials) if key in stored.finished}
    trials = {number: stored.trial_of(key) for number, key in keys.items()}
    return {number: trial for number, trial in trials.items() if trial.figures.episode}
