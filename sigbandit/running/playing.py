"""Plays one episode. An agent is handed observations and its own rewards, and never `info`."""

from array import array
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np


@dataclass(frozen=True)
class Episode:
    columns: dict[str, np.ndarray]  # action, reward, regret, optimal_action
    seconds: float  # in the agent's act and update
    random_regret: float  # the exact expectation for uniformly random actions


def play(env: gym.Env, agent: Any, seed: int) -> Episode:
    actions, rewards, regrets, best_actions = array("q"), array("d"), array("d"), array("q")
    seconds = best_total = 0.0
    totals = np.zeros(1)
    observation, _ = env.reset(seed=seed)
    done = False
    while not done:
        started = perf_counter()
        action = agent.act(observation)
        acted = perf_counter()
        following, reward, terminated, truncated, info = env.step(action)
        stepped = perf_counter()
        agent.update(observation, action, reward)
        seconds += (acted - started) + (perf_counter() - stepped)
        actions.append(int(action))
        rewards.append(float(reward))
        regrets.append(info["regret"])
        best_actions.append(info["optimal_action"])
        best_total += info["expected_rewards"][info["optimal_action"]]
        totals = totals + info["expected_rewards"]
        observation, done = following, terminated or truncated
    columns = {"action": actions, "reward": rewards, "regret": regrets, "optimal_action": best_actions}
    return Episode(
        {name: np.array(values) for name, values in columns.items()},
        seconds,
        float(best_total - totals.mean()),
    )
