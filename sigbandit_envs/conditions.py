"""Conditions of real bandits, as wrappers: rewards that change, and actions that are missing.

They keep `regret`, `optimal_action` and `expected_rewards` true, and leave the episode's windows as they are.
"""

import math
import warnings
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from sigbandit_envs import checks

Step = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


def mask_in(info: dict[str, Any]) -> dict[str, Any]:
    """The part of an environment's or a vector environment's `info` that an agent may see."""
    return {name: info[name] for name in ("action_mask", "_action_mask") if name in info}


class Condition(gym.Wrapper):
    """A wrapper that counts rounds, has random draws of its own, and passes on `action_masks`."""

    def __init__(self, env: gym.Env) -> None:
        gym.Wrapper.__init__(self, env)
        self._rng = np.random.default_rng()
        self._round = 0

    def action_masks(self) -> np.ndarray:
        """1 for each action that is available in the next round, under the name that sb3-contrib looks for."""
        if self.env.has_wrapper_attr("action_masks"):
            return self.env.get_wrapper_attr("action_masks")()
        return np.ones(self._n_actions, np.int8)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        self._round = 0
        if seed is not None:  # the draws differ from the environment's, and from those of other conditions around it
            self._rng = np.random.default_rng([seed, *type(self).__name__.encode(), self._copies_within()])
        return self.env.reset(seed=seed, options=options)

    @property
    def rounds_played(self) -> int:
        """Since the reset. A wrapper around this one may have played some that the agent did not see."""
        return self._round

    @property
    def _n_actions(self) -> int:
        return int(self.action_space.n)  # type: ignore[attr-defined]

    def _round_at(self, share: float) -> int:
        """The first round after that share of the episode."""
        limit = self.spec.max_episode_steps if self.spec else None
        horizon = min(self.env.get_wrapper_attr("horizon"), limit or math.inf)
        return int(share * horizon + 1e-9)

    def _copies_within(self) -> int:
        """How many wrappers of this class lie within this one."""
        count = 0
        layer = self.env
        while isinstance(layer, gym.Wrapper):
            if type(layer) is type(self):
                count += 1
            layer = layer.env
        return count


class Permuting(Condition):
    """Permutes the actions' rewards, so that none keeps its own, in the rounds that `_is_permuted` chooses."""

    def __init__(self, env: gym.Env) -> None:
        Condition.__init__(self, env)
        if self._n_actions < 2:
            raise ValueError(f"{type(self).__name__} needs at least two actions, to exchange their rewards")
        self.change_round = 0
        self.permutation = np.arange(self._n_actions)

    def action_masks(self) -> np.ndarray:
        return super().action_masks()[self._inner_actions()]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        observation, info = super().reset(seed=seed, options=options)
        self.permutation = np.arange(self._n_actions)
        while (self.permutation == np.arange(self._n_actions)).any():
            self.permutation = self._rng.permutation(self._n_actions)
        self._plan_episode()
        return observation, self._with_mask(info)

    def step(self, action: Any) -> Step:
        inner = self._inner_actions()
        inner_action = int(inner[checks.action(action, self._n_actions)])
        observation, reward, terminated, truncated, info = self.env.step(inner_action)
        self._round += 1
        best = int(np.flatnonzero(inner == info["optimal_action"])[0])
        info = info | {"expected_rewards": info["expected_rewards"][inner], "optimal_action": best}
        return observation, reward, terminated, truncated, self._with_mask(info)

    def _plan_episode(self) -> None:
        """Set `change_round`, the first round that may be permuted."""
        raise NotImplementedError

    def _is_permuted(self) -> bool:
        """Whether the next round's rewards are permuted."""
        return self._round >= self.change_round

    def _inner_actions(self) -> np.ndarray:
        """What each action stands for in the round that comes next."""
        return self.permutation if self._is_permuted() else np.arange(self._n_actions)

    def _with_mask(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {"action_mask": self.action_masks()} if "action_mask" in info else info


class ChangePoint(Permuting, RecordConstructorArgs):
    """From the share `at` of the horizon on, the actions' rewards are permuted so that none keeps its own.

    The reset's seed draws the permutation. After a reset, `change_round` is the first round with the new rewards, and
    action `a` then earns what action `permutation[a]` would have. A mask from within this wrapper is permuted too.
    """

    def __init__(self, env: gym.Env, at: float = 0.5) -> None:
        RecordConstructorArgs.__init__(self, at=at)
        Permuting.__init__(self, env)
        self.at = checks.share("at", at)

    def _plan_episode(self) -> None:
        self.change_round = self._round_at(self.at)


class Rescoring(Condition):
    """Replaces the expected rewards of a round. A reward keeps its noise, and its delay."""

    def __init__(self, env: gym.Env) -> None:
        Condition.__init__(self, env)
        self._corrections: dict[int, tuple[float, float]] = {}  # by round: the inner reward, and what replaces it

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        self._corrections.clear()
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if "expected_rewards" not in info:
            raise ValueError("this wrapper needs a bandit with known regret, and this info lacks expected_rewards")
        inner = np.asarray(info["expected_rewards"])
        expected, best = self._rescored(inner, info.get("optimal_action", int(inner.argmax())))
        if expected[action] != inner[action]:
            self._corrections[self._round] = float(inner[action]), float(expected[action])
        # Under a delay, the step pays for earlier rounds.
        inner_paid = info.get("paid", {self._round: float(reward)})
        paid = {played: self._corrected(played, amount) for played, amount in inner_paid.items()}
        self._round += 1
        if "paid" in info:
            info = info | {"paid": paid}
        info = info | {
            "regret": float(expected[best] - expected[action]),
            "optimal_action": best,
            "expected_rewards": expected,
        }
        return observation, float(sum(paid.values())), terminated, truncated, info

    def _rescored(self, rewards: np.ndarray, best: int) -> tuple[np.ndarray, int]:
        """This round's expected rewards and best action, given those of the layer within."""
        raise NotImplementedError

    def _corrected(self, played: int, reward: float) -> float:
        if played not in self._corrections:
            return reward
        inner, replacement = self._corrections.pop(played)
        if self._is_changed_within(reward, inner):
            name = type(self).__name__
            problem = f"a wrapper within {name} changes the rewards, and so {name} pays wrong ones"
            warnings.warn(f"{problem}. Unless that wrapper only adds noise, put it outside {name}", stacklevel=2)
        return reward - inner + replacement

    def _is_changed_within(self, reward: float, expected: float) -> bool:
        has_no_noise = getattr(self.unwrapped, "noise_std", None) == 0
        return has_no_noise and not math.isclose(reward, expected, rel_tol=1e-5, abs_tol=1e-9)


class Masking(Rescoring):
    """Scores each round against its available actions, which a subclass chooses in `_next_available`."""

    def __init__(self, env: gym.Env) -> None:
        Rescoring.__init__(self, env)
        self._available = np.ones(self._n_actions, dtype=bool)

    def action_masks(self) -> np.ndarray:
        return self._available.astype(np.int8)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        observation, info = super().reset(seed=seed, options=options)
        return observation, self._with_next_mask(info, has_ended=False)

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = super().step(action)
        info = self._with_next_mask(info, has_ended=terminated or truncated)
        return observation, reward, terminated, truncated, info

    def _rescored(self, rewards: np.ndarray, best: int) -> tuple[np.ndarray, int]:
        offered = np.where(self._available, rewards, -np.inf)
        if offered[best] < offered.max():  # in a tie, as in an outage, the best action stays the true class
            best = int(offered.argmax())
        return np.where(self._available, rewards, rewards[self._available].min()), best

    def _next_available(self, offered: np.ndarray) -> np.ndarray:
        """Which actions are available next, among the ones that the layers within offer."""
        return offered

    def _with_next_mask(self, info: dict[str, Any], has_ended: bool) -> dict[str, Any]:
        masks = [info["action_mask"]] if "action_mask" in info else []
        if not has_ended:  # a user's `action_masks` need not know a round after the last
            masks.append(Condition.action_masks(self))
        offered = np.ones(self._n_actions, dtype=bool)
        for mask in masks:
            if np.shape(mask) != offered.shape:
                raise ValueError(f"a mask must have {self._n_actions} booleans, one per action, not {mask!r}")
            offered &= np.asarray(mask, dtype=bool)
        if not (offered.any() or has_ended):
            raise ValueError(f"no action is available in round {self._round}")
        self._available = self._next_available(offered)
        return info | {"action_mask": self.action_masks()}


class AvailableActions(Masking, RecordConstructorArgs):
    """In each round, each action is available with `probability`, and at least two are.

    `info["action_mask"]`, from `reset` and `step`, marks the next round's available actions. Regret is against the best
    available action. An unavailable one earns the worst available reward, and `expected_rewards` says so.
    Put a wrapper that scales the rewards outside this one.
    """

    def __init__(self, env: gym.Env, probability: float = 0.7) -> None:
        RecordConstructorArgs.__init__(self, probability=probability)
        Masking.__init__(self, env)
        self.probability = checks.share("probability", probability)

    def _next_available(self, offered: np.ndarray) -> np.ndarray:
        draws = np.where(offered, self._rng.random(self._n_actions), np.inf)
        available = draws < self.probability
        available[np.argsort(draws)[:2]] = True
        return available & offered


def with_masks_in_info(env: gym.Env) -> gym.Env:
    """`env`, scored by its masks if a layer of the user's has the method `action_masks`, as sb3-contrib's do."""
    layer = env
    while isinstance(layer, Condition) or not hasattr(layer, "action_masks"):
        if isinstance(layer, Masking) or not isinstance(layer, gym.Wrapper):
            return env
        layer = layer.env
    return Masking(env)
