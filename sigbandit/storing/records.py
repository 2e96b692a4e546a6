"""What is recorded of a run and of a trial. A result folder holds these records as JSON, under the same names."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sigbandit.description import TaskDescription

ROUND_VALUES = {"action": np.int64, "reward": np.float64, "regret": np.float64, "optimal_action": np.int64}
TIMELINE = ("time", "demand", "series")  # further values of a round, which only some tasks have

Versions = dict[str, str]  # of Python, sigbandit and each library


@dataclass(frozen=True)
class EpisodeRecord:
    """What all agents share in one trial."""

    env_seed: int
    agent_seed: int
    data_checksums: dict[str, str]
    subject: Any = None
    night: Any = None
    recording: str | None = None
    fold: int | None = None


@dataclass(frozen=True)
class AgentRecord:
    """An agent on one environment."""

    settings: dict[str, Any]
    grid: dict[str, Any]
    trials: list[str]  # the key of its trial on each episode
    curve: dict[str, list[str]] = field(default_factory=dict)  # the same for each smaller number of training steps
    n_envs: int = 1
    is_fixed: bool = False
    is_pretrained: bool = False
    knows_costs: bool = False
    run: int = 0
    run_id: str = ""  # trials without a digest of their episode are paired only if they share this id
    versions: Versions = field(default_factory=dict)


@dataclass(frozen=True)
class SuiteRecord:
    """A suite for which an environment was played."""

    name: str
    version: int
    baseline: str | None
    tasks: list[str]
    groups: dict[str, str] = field(default_factory=dict)  # the group of each task that has one, by the task's name
    changed: list[str] = field(default_factory=list)  # the arguments that the run gave in place of the suite's


@dataclass(frozen=True, kw_only=True)
class EnvRecord(TaskDescription):
    """A task's description, its protocol, and the agents that played it. A sweep is described by its first night."""

    id: str
    arguments: dict[str, Any]
    settings_key: str  # a digest of all that changes a score, apart from the data and the protocol
    seed: int
    episodes: list[EpisodeRecord]
    agents: dict[str, AgentRecord]
    is_described: bool = True  # format versions 1 to 4 lack the timing, and what agents were told
    feedback: str = ""  # a digest of what wrappers of the user's do to the rewards
    is_plain: bool = False  # built in, and with no wrappers but the named `wrappers`
    wrappers: list[str] = field(default_factory=list)
    is_sweep: bool = False
    tuning_budget: int | None = None
    train_steps: int | None = None  # the largest number
    training_episode: str = ""  # a digest of the first rounds of training, for finding published trials
    training_data: str = ""  # the same of a whole episode; empty for a simulator, and up to format version 4
    reference: bool = False
    reference_trials: list[dict[str, Any]] | None = None  # another folder's, in place of the package's
    suites: list[SuiteRecord] = field(default_factory=list)  # the latest comes last
    versions: Versions = field(default_factory=dict)

    @property
    def folds(self) -> int:
        """The number of groups of subjects that were tested in turn; 0 if they were not."""
        return len({episode.fold for episode in self.episodes} - {None})

    @property
    def unit(self) -> str:
        """What the independent samples of the task are."""
        if self.folds:
            return "subjects"
        return "nights" if self.is_sweep else "trials"

    def sample_of(self, trial: int) -> str | int:
        """A name of the independent sample that a trial belongs to."""
        episode = self.episodes[trial]
        if episode.fold is not None:
            return str(episode.subject)
        return str([episode.subject, episode.night, episode.recording]) if self.is_sweep else trial

    @property
    def uses_other_data(self) -> bool:
        """Whether a score depends on more data than the windows and the rewards of the episode that is scored."""
        return bool(self.tuning_budget or self.train_steps or self.windows_depend_on_actions)


Environments = dict[str, EnvRecord]  # by their names in the tables


@dataclass(frozen=True)
class RunRecord:
    """One call of `compare`."""

    number: int
    started: str
    reused: int
    environments: Environments
    is_upgraded: bool  # whether it was read from format versions 1 to 3


@dataclass(frozen=True)
class Figures:
    """What a trial measured, besides its rounds. `sigbandit.Results` describes them as columns of `trials`."""

    random_regret: float
    seconds: float | None = None
    tuned: dict[str, Any] = field(default_factory=dict)
    best_fixed_regret: float | None = None
    worst_regret: float | None = None
    tuning_ties: int | None = None
    train_steps: int | None = None
    episode: str = ""
    train_seconds: float | None = None
    regret_after_change: float | None = None
    unavailable: int | None = None
    episode_by_channel: str = ""  # a second digest; empty for a simulator, and up to format version 4


@dataclass(frozen=True)
class Provenance:
    """The versions, and the digests of the code, that played a trial."""

    versions: Versions = field(default_factory=dict)
    code: dict[str, str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Finished:
    """A trial that was played to its end."""

    key: str
    columns: dict[str, np.ndarray]  # the `ROUND_VALUES`, and any of `TIMELINE`
    figures: Figures
    provenance: Provenance


@dataclass(frozen=True)
class Failed:
    """A trial that raised."""

    key: str
    traceback: str


Outcome = Finished | Failed


class Place(NamedTuple):
    """Where a trial stands in the tables."""

    env: str
    agent: str
    trial: int


def listed_trials(environments: Environments) -> Iterator[tuple[Place, str]]:
    """Each trial's place and key, in the order of the tables."""
    for env, about in environments.items():
        for label, agent in about.agents.items():
            for trial, key in enumerate(agent.trials):
                yield Place(env, label, trial), key


def listed_points(environments: Environments) -> Iterator[tuple[Place, int, str]]:
    """The place, the training steps and the key of every point of the learning curves. No training is 0 steps."""
    for env, about in environments.items():
        for label, agent in about.agents.items():
            last_point = {str(about.train_steps or 0): agent.trials}
            for steps, keys in (agent.curve | last_point).items():
                for trial, key in enumerate(keys):
                    yield Place(env, label, trial), int(steps), key


def listed_keys(environments: Environments) -> list[str]:
    """The key of each trial and of each point of a curve, once."""
    return list(dict.fromkeys(key for *_, key in listed_points(environments)))


def fingerprint_in(key: str) -> str:
    """The fingerprint of a trial whose key is FINGERPRINT-RUN, or only FINGERPRINT."""
    return key.partition("-")[0]


def with_keys(agent: AgentRecord, new_key: Callable[[str], str]) -> AgentRecord:
    """`agent` with each trial under another key."""
    curve = {steps: list(map(new_key, keys)) for steps, keys in agent.curve.items()}
    return replace(agent, trials=list(map(new_key, agent.trials)), curve=curve)


def merged_curve(first: AgentRecord, second: AgentRecord) -> dict[str, list[str]]:
    """The points of both curves in rising order. Where both have a point, the one with more trials counts."""

    def steps_then_trials(point: tuple[str, list[str]]) -> tuple[int, int]:
        steps, keys = point
        return int(steps), len(keys)

    points = [*first.curve.items(), *second.curve.items()]
    return dict(sorted(points, key=steps_then_trials))  # of two points with the same steps, the later stays


def map_agents(environments: Environments, change: Callable[[AgentRecord], AgentRecord]) -> Environments:
    """`environments`, with `change` applied to every agent."""
    return {
        env: replace(about, agents={label: change(agent) for label, agent in about.agents.items()})
        for env, about in environments.items()
    }


def with_versions(environments: Environments, outcomes: Mapping[str, Outcome]) -> Environments:
    """Each agent gets the versions that its trials used, and each environment those of all its agents."""

    def filled(agent: AgentRecord) -> AgentRecord:
        finished = [outcome for outcome in map(outcomes.get, agent.trials) if isinstance(outcome, Finished)]
        return replace(agent, versions=_joined(trial.provenance.versions for trial in finished) or agent.versions)

    return {
        env: replace(about, versions=_joined(agent.versions for agent in about.agents.values()))
        for env, about in map_agents(environments, filled).items()
    }


def _joined(editions: Iterable[Versions]) -> Versions:
    """For each library, all of its versions once, with commas between them."""
    found: dict[str, list[str]] = defaultdict(list)
    for edition in editions:
        for name, version in edition.items():
            if version:
                found[name] += version.split(", ")
    return {name: ", ".join(dict.fromkeys(versions)) for name, versions in found.items()}
