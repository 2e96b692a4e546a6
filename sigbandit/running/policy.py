"""A fixed policy as an agent of the runner: it chooses actions, and learns nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigbandit.settings import name_of


@dataclass(frozen=True)
class Policy:
    """A fixed policy: `compare(env, {"ppo": Policy(model)}, {"split": "test"})`.

    `policy` is a function from a window to an action, a model with Stable-Baselines3's `predict`, or a trained agent.
    Models and agents play without exploring, if they can.
    """

    policy: Any

    def __post_init__(self) -> None:
        if isinstance(self.policy, type) or not (self.is_trained or callable(self.policy)):
            raise ValueError(
                f"a policy is a function f(window) -> action, or a trained model with predict(), not {self.policy!r}"
            )

    @property
    def __name__(self) -> str:
        return name_of(self.policy)

    @property
    def is_trained(self) -> bool:
        """Whether it is a model or an agent, and no plain function."""
        return hasattr(self.policy, "predict") or hasattr(self.policy, "act")

    def __call__(self, observation_space: Any, action_space: Any) -> "FixedAgent":
        policy = self.policy
        if not hasattr(policy, "predict"):
            return FixedAgent(without_exploring(policy) if self.is_trained else policy, action_space)
        known = getattr(policy, "observation_space", observation_space), getattr(policy, "action_space", action_space)
        if known[0].shape != observation_space.shape or known[1] != action_space:
            spaces = "observations of shape {0.shape} and actions {1}".format
            raise ValueError(
                f"the model was made for {spaces(*known)}, and here there are {spaces(observation_space, action_space)}"
                ". Score it on the environment and the wrappers that it was trained on, or give a function that "
                "prepares the window and calls it"
            )
        return FixedAgent(lambda window: policy.predict(window, deterministic=True)[0], action_space)

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        # A worker needs a Stable-Baselines3 model's network, but not its buffers and its training environments.
        return Policy, (self.policy.policy if is_stable_baselines(type(self.policy)) else self.policy,)


class FixedAgent:
    """Plays the actions that `choose` gives, and ignores rewards."""

    def __init__(self, choose: Callable[[Any], Any], action_space: Any) -> None:
        self._choose, self._n_actions = choose, int(action_space.n)

    def act(self, observation: Any) -> int:
        action = self._choose(observation)
        if isinstance(action, tuple) or np.ndim(action) or np.asarray(action).dtype.kind not in "iu":
            raise ValueError(f"the policy must return one whole number as its action, not {action!r}")
        if not 0 <= action < self._n_actions:
            raise ValueError(f"the policy must return an action from 0 to {self._n_actions - 1}, not {action!r}")
        return int(action)

    def update(self, observation: Any, action: int, reward: float) -> None:
        pass


def without_exploring(agent: Any) -> Callable[[Any], Any]:
    """The agent's `act_greedily` if it has one, and otherwise its `act`."""
    return getattr(agent, "act_greedily", agent.act)


def is_stable_baselines(factory: Any) -> bool:
    """Whether `factory` is an algorithm of Stable-Baselines3, or built on one."""
    return any(base.__module__ == "stable_baselines3.common.base_class" for base in getattr(factory, "__mro__", ()))
