"""Lets a library with its own training loop play a trial."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from sigbandit.running.loop_env import LoopEnv, mask_or_all
from sigbandit.running.playing import Episode, ScoreTracker, scoring
from sigbandit.running.policy import Policy
from sigbandit.running.training import TrainingEnv
from sigbandit_envs.conditions import mask_in

RETURNS_NOTHING = (
    "train returns nothing. With train_steps it must return the trained model, or a function f(window) -> action"
)


@dataclass(frozen=True)
class OwnLoop:
    """An agent that is a training loop: `compare(env, {"name": OwnLoop(train)})`. It is never tuned.

    `train(env, seed)` steps `env`, which is the trial's one episode and whose `info` has only any `action_mask`.
    It has `horizon`, `action_features`, `channel_roles` and `action_masks()`.
    A reset never starts the episode again. During the episode, a reset gives the current window. After the episode's
    end, a reset or a step ends `train`. A late reward is part of the reward of the step at which it is due.

    With `train_steps`, `env` is the train split instead, and may be reset freely. `train` learns for
    `env.train_steps` steps, and returns the trained model or a function from a window to an action. To use
    `env.n_envs` copies, call `env.make_vec(n)` or, in any process, `env.make_copy()`. All count towards those steps.
    The train split pays at once a reward that `lead` would hold back.
    """

    train: Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.train):
            raise ValueError(f"OwnLoop needs a function train(env, seed), not {self.train!r}")

    def play(self, env: gym.Env, env_seed: int, seed: int, settings: dict[str, Any]) -> Episode:
        """Run `train` on the episode of `env_seed`."""
        with scoring(env, env_seed) as tracker, suppress(_EpisodeOver):
            self.train(_OneEpisode(env, tracker, seed), seed, **settings)
        if not tracker.done:
            raise RuntimeError(f"train returned after {tracker.rounds} rounds; it must step until the episode ends")
        return tracker.episode()

    def trained(self, env: TrainingEnv, seed: int, settings: dict[str, Any]) -> Policy:
        """Run `train` on the train split."""
        model = self.train(env, seed, **settings)
        if model is None:
            raise ValueError(RETURNS_NOTHING)
        return Policy(model)


class _EpisodeOver(BaseException):
    """Ends the user's loop. It is a BaseException, so that a library's `except Exception` does not catch it."""


class _OneEpisode(LoopEnv):
    """One episode as an environment."""

    def __init__(self, env: gym.Env, tracker: ScoreTracker, seed: int) -> None:
        super().__init__(env)
        self.action_space.seed(seed)
        self._tracker = tracker
        self._since = perf_counter()  # the start of the agent's time for this round

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        if self._tracker.done:
            raise _EpisodeOver
        super().reset(seed=seed)
        return deepcopy(self._tracker.observation), mask_in(self._tracker.info)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        if self._tracker.done:
            raise _EpisodeOver
        self._tracker.add_time(perf_counter() - self._since)
        due = self._tracker.step(action)
        reward = sum((amount for _, amount in due), 0.0)
        self._since = perf_counter()
        return self._tracker.observation, reward, False, self._tracker.done, mask_in(self._tracker.info)

    def action_masks(self) -> np.ndarray:
        return mask_or_all(self._tracker.info, self.action_space)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a trial has one episode, so its environment cannot be copied; step it in this process")
