"""Picks an agent's hyperparameters on the tune split, by the reward that each candidate earns itself."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import repeat, tee, zip_longest
from typing import Any

import gymnasium as gym
import numpy as np

from sigbandit.running.agent_specs import Grid
from sigbandit.running.playing import Scorecard, rounds_of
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


def side_by_side(env: gym.Env, count: int) -> list[Any]:
    """`count` environments that share one pass over `env`, which is built in and has no wrapper of the user's.

    There no action changes the episode and a round has one noise draw, so each plays as `env` itself would.
    """
    steps = tee(map(env.step, repeat(0)), count)
    first = cache(lambda seed: env.reset(seed=seed)[0])
    return [_Replay(env.unwrapped, first, own) for own in steps]


def best_earner(envs: Sequence[Any], agents: Sequence[Any], env_seed: int, tie_seed: int) -> tuple[int, int]:
    """The agent that earned most in its environment, and how many earned as much."""
    share_features(agents)  # they take turns, so that a window's features are still remembered
    cards = [Scorecard(env, env_seed) for env in envs]
    for _ in zip_longest(*map(rounds_of, cards, agents)):
        pass
    earned = np.array([np.nansum(card.episode().columns["reward"]) for card in cards])
    tied = np.flatnonzero(earned == earned.max()).tolist()
    # Short tune splits tie often. Taking the first would favour one corner of every grid.
    return random.Random(tie_seed).choice(tied), len(tied)


class _Replay:
    """Plays any action, given the steps of action 0."""

    def __init__(self, unwrapped: gym.Env, first: Callable[[int], np.ndarray], steps: Iterator[Any]) -> None:
        self.unwrapped, self._first, self._steps = unwrapped, first, steps

    def reset(self, *, seed: int) -> tuple[np.ndarray, dict]:
        return self._first(seed).copy(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict]:
        following, reward, terminated, truncated, info = next(self._steps)
        expected = info["expected_rewards"]
        if action not in range(len(expected)):
            raise ValueError(f"action must be a whole number from 0 to {len(expected) - 1}, not {action!r}")
        return following.copy(), expected[action] + (reward - expected[0]), terminated, truncated, info
