"""Gives each trial of a comparison its fingerprint, and describes them for the manifest."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product

import gymnasium as gym

from sigbandit.running.agent_specs import AgentSpec
from sigbandit.running.checking import check_fit, check_task, suits_as_default
from sigbandit.running.env_specs import Night, Task, data_checksums
from sigbandit.running.playing import Seeds
from sigbandit.running.probing import conditions_of, first_rounds
from sigbandit.running.sources import Protocol
from sigbandit.running.trials import Data, Training, Trial, seeds
from sigbandit.storing.digests import digest, plain
from sigbandit.storing.identity import Identity
from sigbandit.storing.records import AgentRecord, EnvRecord, EpisodeRecord


@dataclass(frozen=True)
class Plan:
    """The trials on one environment."""

    trials: dict[str, Trial]  # by fingerprint, in the order of play; two labels for the same agent share theirs
    record: EnvRecord


def plan(
    tasks: Sequence[Task],
    agents: Sequence[tuple[AgentSpec, Identity]],
    repeats: int,
    seed: int,
    protocol: Protocol,
    *,
    are_defaults: bool = False,
) -> Plan:
    """`repeats` trials of each task: of the one environment, or of each night of a sweep."""
    tasks = [_with_scored_split(task, protocol) for task in tasks]
    with tasks[0].make() as env:
        check_task(tasks[0], env, [agent for agent, _ in agents], protocol)
        if are_defaults:
            agents = [pair for pair in agents if suits_as_default(pair[0], tasks[0], env, protocol)]
        else:
            for agent, _ in agents:
                check_fit(agent, tasks[0], env, protocol)
        env_identity = tasks[0].identity(env, conditions_of(tasks[0], protocol))
        record = _record(tasks, env, env_identity.key, seed, protocol)
        first_checksums = data_checksums(env)
    nights = _data_of_nights(tasks, env_identity.key, first_checksums, protocol)
    trials: dict[str, Trial] = {}
    episodes, keys = [], defaultdict[tuple[str, int], list[str]](list)  # by agent and number of steps
    # Every night has its first trial before any has its second, so more trials only lengthen the list.
    for number, (repeat, (task, night, data, train_data)) in enumerate(product(range(repeats), nights)):
        trial_seeds = seeds(seed, number)
        train_seeds = trial_seeds if night.fold is None else seeds(seed, repeat, night.fold + 1)
        episodes.append(_episode_record(trial_seeds, night, data, train_data))
        for (agent, agent_identity), steps in product(agents, protocol.points or [0]):
            identity, training = env_identity | agent_identity, None
            if train_data and not agent.source.is_fixed:
                # A loop cannot be paused, so each of its points has a training of its own.
                of_loop = [steps, protocol.n_envs] if agent.source.has_own_loop else []
                shared = digest([train_data.key, identity.key, *train_seeds, *of_loop])
                training = Training(shared, train_data, train_seeds, steps)
            key = digest([data.key, identity.key, *trial_seeds, [training.key, steps] if training else bool(steps)])
            trials[key] = Trial(key, identity, task, data, agent, trial_seeds, protocol, training)
            keys[agent.label, steps].append(key)
    entered = {agent.label: _agent_record(agent, keys, protocol) for agent, _ in agents}
    places = {id(task): place for place, task in enumerate(tasks)}
    order = sorted(trials.values(), key=lambda trial: places[id(trial.task)])  # so that a night is opened once
    return Plan({trial.key: trial for trial in order}, replace(record, episodes=episodes, agents=entered))


def _with_scored_split(task: Task, protocol: Protocol) -> Task:
    split = task.arguments.get("split")
    if protocol.budget and split not in (None, "eval"):
        raise ValueError(f"tuning would see the rounds of split={split!r}; it needs split='eval'")
    if protocol.train_steps and split not in (None, "test"):
        raise ValueError(f"train_steps trains on 'train' and scores on 'test', so leave out split={split!r}")
    return replace(task, arguments=task.arguments | {"split": "test"}) if protocol.train_steps else task


def _data_of_nights(
    tasks: Sequence[Task], task_key: str, first_checksums: dict[str, str], protocol: Protocol
) -> list[tuple[Task, Night, Data, Data | None]]:
    """Each task with its night, the data that is scored, and the data that is trained on."""
    nights, of_folds = [], dict[int | None, Data]()
    for task in tasks:
        night = task.night or Night({}, task.arguments.get("subject"), task.arguments.get("night"))
        checksums = first_checksums if task is tasks[0] else _checksums(task)
        data, train_data = Data(digest([task_key, plain([night.subject, night.night]), checksums]), checksums), None
        if protocol.train_steps and (train_data := of_folds.get(night.fold)) is None:
            checksums = _checksums(task, split="train")
            chosen = night.training or [night.subject, night.night]
            train_data = Data(digest([task_key, plain(chosen), checksums]), checksums)
            if night.fold is not None:
                of_folds[night.fold] = train_data
        nights.append((task, night, data, train_data))
    return nights


def _checksums(task: Task, **split: str) -> dict[str, str]:
    with closing(task.make(**split)) as env:
        return data_checksums(env)


def _episode_record(trial_seeds: Seeds, night: Night, data: Data, train_data: Data | None) -> EpisodeRecord:
    checksums = data.checksums
    if train_data:  # a fold's would list most of the files again for every night
        checksums = checksums | (train_data.checksums if night.fold is None else {"other folds": train_data.key})
    return EpisodeRecord(*trial_seeds, checksums, plain(night.subject), plain(night.night), night.recording, night.fold)


def _record(tasks: Sequence[Task], env: gym.Env, key: str, seed: int, protocol: Protocol) -> EnvRecord:
    """The record of `env`, which is the first task's, as yet without episodes and agents."""
    task, inner = tasks[0], env.unwrapped
    data = getattr(inner, "data_description", "not stated")
    return EnvRecord(
        id=task.id,
        data=data if len(tasks) == 1 else f"{len(tasks)} nights, the first: {data}",
        regret_unit=getattr(inner, "regret_unit", ""),
        is_classification=getattr(inner, "is_classification", False),
        arguments=plain(task.arguments),
        settings_key=key,
        seed=seed,
        episodes=[],
        agents={},
        action_names=list(map(str, getattr(inner, "action_names", ()))),
        split=str(getattr(inner, "split", "")),
        noise_std=plain(getattr(inner, "noise_std", 0.0)),
        season=plain(getattr(inner, "season", None)),
        is_plain=task.is_built_in,
        wrappers=list(map(str, task.wrappers)),
        is_sweep=bool(task.night),
        tuning_budget=protocol.budget,
        train_steps=protocol.train_steps,
        training_episode=_training_episode(task) if protocol.points and task.is_built_in else "",
    )


def _training_episode(task: Task) -> str:
    with warnings.catch_warnings(action="ignore"), closing(task.make(split="train")) as env:
        return first_rounds(env).digest


def _agent_record(agent: AgentSpec, keys: Mapping[tuple[str, int], list[str]], protocol: Protocol) -> AgentRecord:
    source = agent.source
    return AgentRecord(
        settings=plain(agent.settings),
        grid=plain(agent.grid if protocol.budget else {}),
        trials=keys[agent.label, protocol.train_steps or 0],
        curve={str(steps): keys[agent.label, steps] for steps in protocol.points[:-1]},
        n_envs=protocol.n_envs if source.has_own_loop else 1,
        is_fixed=source.is_fixed,
        is_pretrained=source.is_pretrained,
        knows_costs=source.knows_costs,
    )
