"""Picks an agent's hyperparameters on the tune split, by the reward that each candidate earns itself."""

import math
import random
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from sigbandit.agent_specs import Grid
from sigbandit_agents.features import share_features

DEFAULT_BUDGET = 27


def candidates(grid: Grid, budget: int, seed: int) -> list[dict[str, Any]]:
    """Every point of the grid, or a random `budget` of them."""
    size = math.prod(len(values) for values in grid.values())
    chosen = range(size) if size <= budget else sorted(random.Random(seed).sample(range(size), budget))
    points = []
    for index in chosen:
        positions = np.unravel_index(index, [len(values) for values in grid.values()])
        points.append({name: values[int(i)] for (name, values), i in zip(grid.items(), positions, strict=True)})
    return points


def best_earner(env: gym.Env, agents: Sequence[Any], env_seed: int, tie_seed: int) -> int:
    earned = _play_side_by_side(env, agents, env_seed)
    # Short tune splits tie often. Taking the first would favour one corner of every grid.
    return random.Random(tie_seed).choice(np.flatnonzero(earned == earned.max()).tolist())


def _play_side_by_side(env: gym.Env, agents: Sequence[Any], seed: int) -> np.ndarray:
    """Each agent's total reward, the same as if it had played alone.

    No action changes the episode and a round has one noise draw, so one pass serves all the candidates,
    and they can share each window's features.
    """
    share_features(agents)
    earned = np.zeros(len(agents))
    observation, _ = env.reset(seed=seed)
    done = False
    while not done:
        following, reward, terminated, truncated, info = env.step(0)
        rewards = (info["expected_rewards"] + (reward - info["expected_rewards"][0])).tolist()
        for i, agent in enumerate(agents):
            window = observation.copy()
            action = agent.act(window)
            if action not in range(len(rewards)):
                raise ValueError(f"action must be a whole number from 0 to {len(rewards) - 1}, not {action!r}")
            agent.update(window, action, rewards[action])
            earned[i] += rewards[action]
        observation, done = following, terminated or truncated
    return earned
