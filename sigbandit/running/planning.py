"""Gives each trial of a comparison its fingerprint, and describes them for the manifest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import gymnasium as gym

from sigbandit.running.agent_specs import AgentSpec
from sigbandit.running.checking import check_agent, check_task, suits_as_default
from sigbandit.running.env_specs import Task, data_checksums
from sigbandit.running.probing import conditions_of
from sigbandit.running.trials import Protocol, Trial, seeds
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
    training = [{"split": "train"}] if protocol.train_steps else []
    with tasks[0].make() as env:
        check_task(tasks[0], env, [agent for agent, _ in agents], protocol)
        if are_defaults:
            agents = [pair for pair in agents if suits_as_default(pair[0], tasks[0], env, protocol)]
        else:
            for agent, _ in agents:
                check_agent(agent, tasks[0], env, protocol)
        env_identity = tasks[0].identity(env, conditions_of(tasks[0], protocol))
        record = _record(tasks, env, env_identity.key, seed, protocol)
        checksums = [data_checksums(env) | _checksums(tasks[0], training)]
    checksums += [_checksums(task, [{}, *training]) for task in tasks[1:]]
    trials: dict[str, Trial] = {}
    episodes: dict[int, EpisodeRecord] = {}
    keys: dict[tuple[str, int], str] = {}
    for position, (task, found) in enumerate(zip(tasks, checksums, strict=True)):
        night = plain({name: v for name, v in (task.arguments | task.night).items() if name in ("subject", "night")})
        task_key = digest([env_identity.key, night, found])
        night |= {"recording": Path(task.night["psg"]).name} if "psg" in task.night else {}
        # Every night has its first trial before any has its second, so more trials only lengthen the list.
        for number in range(position, repeats * len(tasks), len(tasks)):
            trial_seeds = seeds(seed, number)
            episodes[number] = EpisodeRecord(*trial_seeds, found, **night)
            for agent, agent_identity in agents:
                identity = env_identity | agent_identity
                keys[agent.label, number] = key = digest([task_key, identity.key, *trial_seeds, protocol.train_steps])
                trials[key] = Trial(key, identity, task, task_key, found, agent, trial_seeds, protocol)
    numbers = sorted(episodes)
    entered = {a.label: _agent_record(a, [keys[a.label, number] for number in numbers], protocol) for a, _ in agents}
    return Plan(trials, replace(record, episodes=[episodes[number] for number in numbers], agents=entered))


def _with_scored_split(task: Task, protocol: Protocol) -> Task:
    split = task.arguments.get("split")
    if protocol.budget and split not in (None, "eval"):
        raise ValueError(f"tuning would see the rounds of split={split!r}; it needs split='eval'")
    if protocol.train_steps and split not in (None, "test"):
        raise ValueError(f"train_steps trains on 'train' and scores on 'test', so leave out split={split!r}")
    return replace(task, arguments=task.arguments | {"split": "test"}) if protocol.train_steps else task


def _checksums(task: Task, splits: Sequence[dict[str, str]]) -> dict[str, str]:
    checksums: dict[str, str] = {}
    for split in splits:
        with task.make(**split) as env:
            checksums |= data_checksums(env)
    return checksums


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
        is_plain=task.is_plain,
        is_sweep=bool(task.night),
        tuning_budget=protocol.budget,
        train_steps=protocol.train_steps,
    )


def _agent_record(agent: AgentSpec, trials: list[str], protocol: Protocol) -> AgentRecord:
    source, grid = agent.source, plain(agent.grid if protocol.budget else {})
    return AgentRecord(plain(agent.settings), grid, trials, source.is_fixed, source.is_pretrained, source.knows_costs)
