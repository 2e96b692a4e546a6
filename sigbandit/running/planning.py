"""Checks a comparison, keys its trials by their content, and describes them for the manifest."""

import platform
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from sigbandit import fingerprints
from sigbandit.agent_specs import AgentSpec
from sigbandit.env_specs import Task, data_checksums
from sigbandit.trials import Trial, seeds
from sigbandit_envs import DataWarning

RECORDED_PACKAGES = ("sigbandit", "gymnasium", "numpy", "numba", "pandas", "mne")


@dataclass(frozen=True)
class Plan:
    trials: dict[str, Trial]  # by key; two labels for the same agent share their trials
    description: dict[str, Any]  # the manifest's entry for the environment


def plan(
    tasks: Sequence[Task],
    arguments: dict[str, Any],
    agents: Sequence[AgentSpec],
    repeats: int,
    seed: int,
    budget: int | None,
) -> Plan:
    """`repeats` trials of each task: of the one environment, or of each night of a sweep."""
    if budget and arguments.get("split", "eval") != "eval":
        raise ValueError(f"tuning would see the rounds of split={arguments['split']!r}; it needs split='eval'")
    versions = {name: fingerprints.package_version(name) for name in RECORDED_PACKAGES}
    code = fingerprints.own_code()
    agent_keys = [[agent.fingerprint(), _tuning_key(agent, budget)] for agent in agents]
    trials: dict[str, Trial] = {}
    episodes: list[dict[str, Any]] = []
    keys: list[list[str]] = [[] for _ in agents]
    for task in tasks:
        with task.make() as env:
            if task is tasks[0]:
                _check_early(task, env, agents, budget)
                about = _about(env, len(tasks))
            task_key, checksums = task.fingerprint(env), data_checksums(env)
        night = {name: task.arguments[name] for name in ("subject", "night") if name in task.arguments}
        for _ in range(repeats):
            env_seed, agent_seed = seeds(seed, len(episodes))
            episode = {"task": task_key, "env_seed": env_seed, "agent_seed": agent_seed}
            episodes.append({**episode, "data_checksums": checksums, **fingerprints.plain(night)})
            for agent, agent_key, own_keys in zip(agents, agent_keys, keys, strict=True):
                # NumPy's random streams can change between its releases.
                key = fingerprints.digest([code, versions["numpy"], episode, agent_key])
                tries = budget if agent.grid else None
                trials[key] = Trial(key, task, task_key, checksums, code, agent, env_seed, agent_seed, tries)
                own_keys.append(key)
    description = {
        **about,
        "arguments": fingerprints.plain(arguments),
        "seed": seed,
        "tuning_budget": budget,
        "versions": {"python": platform.python_version(), **versions},
        "code": code,
        "episodes": episodes,
        "agents": {
            agent.label: {
                "settings": fingerprints.plain(agent.settings),
                "grid": fingerprints.plain(agent.grid if budget else {}),
                "trials": own_keys,
            }
            for agent, own_keys in zip(agents, keys, strict=True)
        },
    }
    return Plan(trials, description)


def _tuning_key(agent: AgentSpec, budget: int | None) -> Any:
    return [budget, fingerprints.plain(list(agent.grid.items()))] if budget and agent.grid else None


def _check_early(task: Task, env: gym.Env, agents: Sequence[AgentSpec], budget: int | None) -> None:
    """A wrong setting is one error now, and not a traceback from every trial."""
    env.reset(seed=0)
    if absent := {"regret", "optimal_action", "expected_rewards"} - set(env.step(env.action_space.sample())[-1]):
        raise ValueError(f"{task.id} is no bandit with known regret: its info lacks {', '.join(sorted(absent))}")
    if budget and any(agent.grid for agent in agents):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            task.make(split="tune").close()
    for agent in (agent for agent in agents if agent.is_built_in):
        variations = [{name: value} for name, values in agent.grid.items() for value in values] if budget else []
        try:
            for tuned in variations or [{}]:
                agent.build(env, 0, tuned)
        except ValueError as error:
            raise ValueError(f"{agent.label} on {task.id}: {error}") from None


def _about(env: gym.Env, nights: int) -> dict[str, Any]:
    inner = env.unwrapped
    data = getattr(inner, "data_description", "not stated")
    return {
        "data": data if nights == 1 else f"{nights} nights, the first: {data}",
        "regret_unit": getattr(inner, "regret_unit", ""),
        "is_classification": getattr(inner, "is_classification", False),
    }
