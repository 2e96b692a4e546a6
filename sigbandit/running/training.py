"""Training on the train split, before an agent is scored on the test split."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from sigbandit.running.playing import RewardTracker

SPARE_STEPS = 10_000  # a library finishes its rollout, so a loop may overshoot; far beyond that, it is stopped


def training_rounds(env: gym.Env, agent: Any, env_seed: int) -> Iterator[None]:
    """Lets `agent` play and learn one more round at each `next`. Every agent of a trial meets the same episodes."""
    seeds = _episode_seeds(env_seed)
    while True:
        tracker = RewardTracker(env, int(seeds.integers(2**32)))
        while not tracker.done:
            tracker.play_round(agent)
            yield


class TrainingEnv(gym.Env):
    """The train split as an `OwnLoop` sees it. It is no wrapper, so nothing leads to the other actions' rewards."""

    split = "train"

    def __init__(self, env: gym.Env, train_steps: int, env_seed: int, seed: int) -> None:
        self.observation_space, self.action_space = deepcopy((env.observation_space, env.action_space))
        self.action_space.seed(seed)
        self.action_features = deepcopy(getattr(env.unwrapped, "action_features", None))
        self.train_steps, self.steps_taken = train_steps, 0
        self._env, self._seeds = env, _episode_seeds(env_seed)

    @property
    def horizon(self) -> int:
        return self._env.get_wrapper_attr("horizon")

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        seed = int(self._seeds.integers(2**32)) if seed is None else seed
        return self._env.reset(seed=seed, options=options)[0], {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        if self.steps_taken >= self.train_steps + SPARE_STEPS:
            raise RuntimeError(
                f"train has taken {self.steps_taken:,} steps where train_steps is {self.train_steps:,}; "
                "learn for env.train_steps steps, and then return the model"
            )
        observation, reward, terminated, truncated, _ = self._env.step(action)
        self.steps_taken += 1
        return observation, float(reward), terminated, truncated, {}


def _episode_seeds(env_seed: int) -> np.random.Generator:
    return np.random.default_rng([env_seed, 1])
