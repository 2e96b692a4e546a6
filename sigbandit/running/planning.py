"""Gives each trial of a comparison its fingerprint, and describes them for the manifest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from sigbandit.running.agent_specs import AgentSpec
from sigbandit.running.checking import check_agent, check_task, suits_as_default
from sigbandit.running.env_specs import Task, data_checksums
from sigbandit.running.policy import Policy
from sigbandit.running.rules import NamedRule
from sigbandit.running.trials import Protocol, Trial, seeds
from sigbandit.storing.digests import digest, plain
from sigbandit.storing.identity import Identity


@dataclass(frozen=True)
class Plan:
    """The trials on one environment."""

    trials: dict[str, Trial]  # by fingerprint, in the order of play; two labels for the same agent share theirs
    description: dict[str, Any]  # the manifest's entry for the environment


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
    first, budget = tasks[0], protocol.budget
    trials: dict[str, Trial] = {}
    episodes: dict[int, dict[str, Any]] = {}
    keys: dict[tuple[str, int], str] = {}
    for position, task in enumerate(tasks):
        with task.make() as env:
            if task is first:
                env_identity, about = task.identity(env), _about(env, len(tasks))
                check_task(task, env, [agent for agent, _ in agents], protocol)
                if are_defaults:
                    agents = [pair for pair in agents if suits_as_default(pair[0], task, env, protocol)]
                else:
                    for agent, _ in agents:
                        check_agent(agent, task, env, protocol)
                identities = [env_identity | identity for _, identity in agents]
            checksums = data_checksums(env)
            if protocol.train_steps:
                with task.make(split="train") as train_env:
                    checksums = checksums | data_checksums(train_env)
        night = plain({name: v for name, v in (task.arguments | task.night).items() if name in ("subject", "night")})
        task_key = digest([env_identity.key, night, checksums])
        night |= {"recording": Path(task.night["psg"]).name} if "psg" in task.night else {}
        # Every night has its first trial before any has its second, so more trials only lengthen the list.
        for number in range(position, repeats * len(tasks), len(tasks)):
            env_seed, agent_seed = seeds(seed, number)
            episodes[number] = {"env_seed": env_seed, "agent_seed": agent_seed, "data_checksums": checksums, **night}
            for (agent, _), identity in zip(agents, identities, strict=True):
                keys[agent.label, number] = key = digest(
                    [task_key, identity.key, env_seed, agent_seed, protocol.train_steps]
                )
                trials[key] = Trial(key, identity, task, task_key, checksums, agent, env_seed, agent_seed, protocol)
    description = {
        "id": first.id,
        **about,
        "arguments": plain(first.arguments),
        "settings_key": env_identity.key,
        "is_sweep": bool(first.night),
        "is_plain": first.is_plain,
        "seed": seed,
        "tuning_budget": budget,
        "train_steps": protocol.train_steps,
        "episodes": [episodes[number] for number in sorted(episodes)],
        "agents": {
            agent.label: {
                "settings": plain(agent.settings),
                "grid": plain(agent.grid if budget else {}),
                "is_fixed": isinstance(agent.factory, Policy),
                "knows_costs": isinstance(agent.source, NamedRule),
                "trials": [keys[agent.label, number] for number in sorted(episodes)],
            }
            for agent, _ in agents
        },
    }
    return Plan(trials, description)


def _with_scored_split(task: Task, protocol: Protocol) -> Task:
    split = task.arguments.get("split")
    if protocol.budget and split not in (None, "eval"):
        raise ValueError(f"tuning would see the rounds of split={split!r}; it needs split='eval'")
    if protocol.train_steps and split not in (None, "test"):
        raise ValueError(f"train_steps trains on 'train' and scores on 'test', so leave out split={split!r}")
    return replace(task, arguments=task.arguments | {"split": "test"}) if protocol.train_steps else task


def _about(env: gym.Env, nights: int) -> dict[str, Any]:
    inner = env.unwrapped
    data = getattr(inner, "data_description", "not stated")
    return {
        "data": data if nights == 1 else f"{nights} nights, the first: {data}",
        "regret_unit": getattr(inner, "regret_unit", ""),
        "is_classification": getattr(inner, "is_classification", False),
        "action_names": list(map(str, getattr(inner, "action_names", ()))),
        "split": str(getattr(inner, "split", "")),
    }
