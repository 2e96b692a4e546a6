"""Checks a comparison, gives each trial its recipe, and describes them for the manifest."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from sigbandit.running.agent_specs import AgentSpec
from sigbandit.running.env_specs import Task, data_checksums
from sigbandit.running.trained import Saved
from sigbandit.running.trials import Trial, seeds
from sigbandit.storing.digests import digest, plain
from sigbandit.storing.identity import Identity


@dataclass(frozen=True)
class Plan:
    """The trials on one environment."""

    trials: dict[str, Trial]  # by recipe, in the order of play; two labels for the same agent share theirs
    description: dict[str, Any]  # the manifest's entry for the environment


def plan(
    tasks: Sequence[Task], agents: Sequence[tuple[AgentSpec, Identity]], repeats: int, seed: int, budget: int | None
) -> Plan:
    """`repeats` trials of each task: of the one environment, or of each night of a sweep."""
    first = tasks[0]
    if budget and first.arguments.get("split", "eval") != "eval":
        raise ValueError(f"tuning would see the rounds of split={first.arguments['split']!r}; it needs split='eval'")
    trials: dict[str, Trial] = {}
    episodes: dict[int, dict[str, Any]] = {}
    keys: dict[tuple[str, int], str] = {}
    for position, task in enumerate(tasks):
        with task.make() as env:
            if task is first:
                env_identity, about = task.identity(env), _about(env, len(tasks))
                _check_early(task, env, [agent for agent, _ in agents], budget)
                identities = [env_identity | identity for _, identity in agents]
            checksums = data_checksums(env)
        night = plain({name: v for name, v in (task.arguments | task.night).items() if name in ("subject", "night")})
        task_key = digest([env_identity.key, night, checksums])
        night |= {"recording": Path(task.night["psg"]).name} if "psg" in task.night else {}
        # Every night has its first trial before any has its second, so more trials only lengthen the list.
        for number in range(position, repeats * len(tasks), len(tasks)):
            env_seed, agent_seed = seeds(seed, number)
            episodes[number] = {"env_seed": env_seed, "agent_seed": agent_seed, "data_checksums": checksums, **night}
            for (agent, _), identity in zip(agents, identities, strict=True):
                keys[agent.label, number] = key = digest([task_key, identity.key, env_seed, agent_seed])
                tries = budget if agent.grid else None
                trials[key] = Trial(key, identity, task, task_key, checksums, agent, env_seed, agent_seed, tries)
    description = {
        "id": first.id,
        **about,
        "arguments": plain(first.arguments),
        "task": env_identity.key,
        "is_sweep": bool(first.night),
        "seed": seed,
        "tuning_budget": budget,
        "episodes": [episodes[number] for number in sorted(episodes)],
        "agents": {
            agent.label: {
                "settings": plain(agent.settings),
                "grid": plain(agent.grid if budget else {}),
                "trials": [keys[agent.label, number] for number in sorted(episodes)],
            }
            for agent, _ in agents
        },
    }
    return Plan(trials, description)


def _check_early(task: Task, env: gym.Env, agents: Sequence[AgentSpec], budget: int | None) -> None:
    """A wrong setting is one error now, and not a traceback from every trial."""
    env.reset(seed=0)
    if absent := {"regret", "optimal_action", "expected_rewards"} - set(env.step(env.action_space.sample())[-1]):
        raise ValueError(f"{task.name} is no bandit with known regret: its info lacks {', '.join(sorted(absent))}")
    if budget and any(agent.grid for agent in agents):
        with warnings.catch_warnings(action="ignore"), task.make(split="tune") as tune_env:
            splits = [getattr(made.unwrapped, "split", None) for made in (tune_env, env)]
        if splits not in (["tune", "eval"], [None, None]):
            raise ValueError(f"tuning would see the rounds that {task.name} evaluates; it must pass split= on")
    for agent in (agent for agent in agents if agent.is_built_in or isinstance(agent.source, Saved)):
        variations = [{name: value} for name, values in agent.grid.items() for value in values] if budget else []
        try:
            for tuned in variations or [{}]:
                agent.build(env, 0, tuned)
        except ValueError as error:
            raise ValueError(f"{agent.label} on {task.name}: {error}") from None


def _about(env: gym.Env, nights: int) -> dict[str, Any]:
    inner = env.unwrapped
    data = getattr(inner, "data_description", "not stated")
    return {
        "data": data if nights == 1 else f"{nights} nights, the first: {data}",
        "regret_unit": getattr(inner, "regret_unit", ""),
        "is_classification": getattr(inner, "is_classification", False),
    }
