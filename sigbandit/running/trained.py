"""Agents that have learnt already, as factories that give each trial a copy."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from gymnasium import Space

from sigbandit_agents import Agent, load


@dataclass(frozen=True)
class Saved:
    """A saved agent. It carries the file's content, so workers need no copy, and a changed file is another agent."""

    name: str
    content: bytes

    def __call__(self, observation_space: Space, action_space: Space, *, seed: int) -> Any:
        return _fitted_to(self.load(), observation_space, action_space, seed)

    def load(self) -> Any:
        return load(self.name, content=self.content)


@dataclass(frozen=True)
class Trained:
    """An agent in memory, which stays as it is."""

    agent: Any

    @property
    def __name__(self) -> str:
        return type(self.agent).__name__

    def __call__(self, observation_space: Space, action_space: Space, *, seed: int) -> Any:
        return _fitted_to(deepcopy(self.agent), observation_space, action_space, seed)


def _fitted_to(agent: Any, observation_space: Any, action_space: Any, seed: int) -> Any:
    """Check that a built-in agent has the task's shapes, and reseed it for the trial."""
    if isinstance(agent, Agent):
        learnt, given = (agent.observation_shape, agent.n_actions), (observation_space.shape, int(action_space.n))
        if learnt != given:
            shapes = "windows of shape {} and {} actions".format
            raise ValueError(f"the agent was trained on {shapes(*learnt)}, and here there are {shapes(*given)}")
        agent.reseed(seed)
    return agent
