"""Checks before any trial, so that a wrong setting is one error and not a traceback from every trial."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from sigbandit.running.agent_specs import SERIES_AGENTS, AgentSpec
from sigbandit.running.env_specs import Task
from sigbandit.running.own_loop import OwnLoop
from sigbandit.running.playing import quiet_reset
from sigbandit.running.policy import Policy
from sigbandit.running.rules import RULES
from sigbandit.running.trials import Protocol
from sigbandit_agents.checks import TooLargeError
from sigbandit_envs.checks import MOST_ROUNDS

COMPARED_ROUNDS = 50


def check_task(task: Task, env: gym.Env, agents: Sequence[AgentSpec], protocol: Protocol) -> None:
    """Refuse an environment that reports no regret, or whose learning split repeats the one that is scored."""
    horizon = getattr(env.unwrapped, "horizon", 0)
    if horizon > MOST_ROUNDS and not _has_time_limit(env):
        raise ValueError(
            f"{task.name} has {horizon:,} rounds, and a trial keeps at most {MOST_ROUNDS:,}; lower horizon"
        )
    env.reset(seed=0)
    if absent := {"regret", "optimal_action", "expected_rewards"} - set(env.step(env.action_space.sample())[-1]):
        raise ValueError(f"{task.name} is no bandit with known regret: its info lacks {', '.join(sorted(absent))}")
    if protocol.train_steps:
        _check_apart(task, env, "training", "train", "test")
    elif protocol.budget and any(agent.grid for agent in agents):
        _check_apart(task, env, "tuning", "tune", "eval")


def check_agent(agent: AgentSpec, task: Task, env: gym.Env, protocol: Protocol) -> None:
    """Refuse what can be known to fail without running the user's training code."""
    try:
        if isinstance(agent.factory, Policy):
            agent.build(env, 0).act(quiet_reset(env, 0)[0])
            _warn_of_seen_data(agent, env)
        elif isinstance(agent.factory, OwnLoop) and protocol.train_steps:
            agent.factory.check_returns()
        elif agent.is_built_in:
            points = [{name: value} for name, values in agent.grid.items() for value in values if protocol.budget]
            for tuned in points or [{}]:
                agent.build(env, 0, tuned)
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{agent.label} on {task.name}: {error}") from None


def suits_as_default(agent: AgentSpec, task: Task, env: gym.Env, protocol: Protocol) -> bool:
    """Whether a default agent is meant for the task and fits it. One that does not fit is left out with a warning."""
    rules = getattr(env.unwrapped, "rules", {})
    if agent.label in SERIES_AGENTS and not (agent.label in rules if agent.label in RULES else rules):
        return False
    try:
        check_agent(agent, task, env, protocol)
    except TooLargeError as error:
        warnings.warn(f"a default agent is left out: {error}", stacklevel=2)
        return False
    return True


def _has_time_limit(env: gym.Env) -> bool:
    return isinstance(env, gym.Wrapper) and (isinstance(env, gym.wrappers.TimeLimit) or _has_time_limit(env.env))


def _warn_of_seen_data(agent: AgentSpec, env: gym.Env) -> None:
    split = getattr(env.unwrapped, "split", "test")
    if agent.factory.is_trained and split != "test" and getattr(env.unwrapped, "data_description", "") != "simulated":
        warnings.warn(
            f"{agent.label} is scored on split={split!r}, which shares data with 'train'. "
            "If it was trained on this data set, score it on split='test'",
            stacklevel=2,
        )


def _check_apart(task: Task, scored: gym.Env, learning: str, split: str, scored_split: str) -> None:
    problem = f"{learning} would see the rounds that {task.name} evaluates"
    with warnings.catch_warnings(action="ignore"), task.make(split=split) as env:
        if [getattr(made.unwrapped, "split", None) for made in (env, scored)] not in (
            [split, scored_split],
            [None] * 2,
        ):
            raise ValueError(f"{problem}; it must pass split= on")
        if task.is_plain:
            return
        pairs = list(zip(_first_rounds(env), _first_rounds(scored), strict=False))
    rounds_vary = len({ours for ours, _ in pairs}) > 1  # where all rounds are alike, a repeated episode reveals nothing
    if rounds_vary and all(ours == theirs for ours, theirs in pairs):
        raise ValueError(
            f"{problem}: its {split!r} and {scored_split!r} splits play the same episode. Give each split its own "
            "data; a simulator draws from `self._split_rng(rng)` in `_begin`"
        )


def _first_rounds(env: Any) -> list[bytes]:
    """Each round's window and rewards."""
    window, rounds, done = quiet_reset(env, 0)[0], list[bytes](), False
    while not done and len(rounds) < COMPARED_ROUNDS:
        seen = np.asarray(gym.spaces.flatten(env.observation_space, window)).tobytes()
        window, _, terminated, truncated, info = env.step(0)
        rounds.append(seen + np.asarray(info["expected_rewards"]).tobytes())
        done = terminated or truncated
    return rounds
