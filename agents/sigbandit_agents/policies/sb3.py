"""Stable-Baselines3's algorithms as bandit agents that learn online, in one pass.

`model.learn` would step the environment itself. These agents instead keep the rounds that `update` gives
them and call the algorithm's own `train`, so they are scored on the actions that they really took.
"""

import random
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks, storage
from sigbandit_agents.base import Agent, Explanation, Grid
from sigbandit_agents.features import SignatureFeatures

LEARNING_RATES = (0.001, 0.003, 0.01)
HIDDEN_UNITS = 32
CLIP = 5.0


class _Spaces(gym.Env):
    """Tells Stable-Baselines3 the spaces. It is never played."""

    def __init__(self, size: int, n_actions: int) -> None:
        self.observation_space = gym.spaces.Box(-CLIP, CLIP, (size,), np.float32)
        self.action_space = gym.spaces.Discrete(n_actions)


class _SB3Agent(Agent):
    """A small network on signature features, with gamma = 0 as no action changes a later round.

    Features and rewards are standardised by the rounds so far.

    Arguments:
        depth: the longest words of the signature.
        learning_rate: the optimiser's.
        exploration: PPO's and A2C's entropy coefficient; DQN's least chance of a random action.
        train_every: rounds between trainings.
    """

    grid: ClassVar[Grid] = {
        "depth": (1, 2, 3),
        "learning_rate": LEARNING_RATES,
        "exploration": (0.01, 0.03, 0.1),
    }
    kept_rounds: ClassVar[int | None] = None  # None: only those since the last training

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        depth: int = 2,
        learning_rate: float = 0.003,
        exploration: float = 0.03,
        train_every: int = 8,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        sb3 = checks.import_extra("stable_baselines3", "sb3", type(self).__name__)
        self.features = SignatureFeatures(self.observation_shape, depth, 1.0, roles=self.channel_roles)
        self.depth = self.features.depth
        self.learning_rate = checks.positive_number("learning_rate", learning_rate)
        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self.train_every = checks.whole_number("train_every", train_every, minimum=2)
        rows = self.kept_rounds or self.train_every
        size = self.features.size
        checks.memory(f"{rows:,} rounds of {size:,} features", 16 * size * (rows + HIDDEN_UNITS * 4), "Lower depth")
        self._rounds = np.zeros((rows, size + 1))  # features, then the reward
        self._actions = np.zeros(rows, dtype=np.int64)
        self._count = np.zeros((), dtype=np.int64)
        self._mean, self._squares = np.zeros((2, size + 1))  # of each column, by Welford's method
        settings = {"learning_rate": self.learning_rate, "gamma": 0.0, "device": "cpu"}
        with self._own_randomness():
            self.model = self._build(sb3, env=_Spaces(size, self.n_actions), **settings)
        self.model.set_logger(sb3.common.logger.Logger(None, []))
        self._acted()

    @abstractmethod
    def _build(self, sb3: Any, **settings: Any) -> Any: ...

    @abstractmethod
    def _train(self, observations: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None: ...

    def _acted(self) -> None:
        # The first draw decides whether DQN explores, and the others are one per action.
        self._draws = self.rng.gumbel(size=self.n_actions + 1)

    def _standardised(self, rows: np.ndarray) -> np.ndarray:
        size = rows.shape[-1]
        spread = np.sqrt(self._squares[:size] / max(int(self._count), 1))
        scaled = np.divide(rows - self._mean[:size], spread, out=np.zeros_like(rows), where=spread > 0)
        return scaled.clip(-CLIP, CLIP).astype(np.float32)

    def _tensor(self, features: np.ndarray) -> Any:
        return self.model.policy.obs_to_tensor(self._standardised(features))[0]

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        row = np.append(features, reward)
        slot = self._count % len(self._rounds)
        self._rounds[slot] = row
        self._actions[slot] = action
        self._count += 1
        before = row - self._mean
        self._mean += before / self._count
        self._squares += before * (row - self._mean)
        if self._count % self.train_every == 0:
            rows = self._standardised(self._rounds[: self._count])
            with self._own_randomness():
                self._train(rows[:, :-1], self._actions[: len(rows)], rows[:, -1])

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        """The length of each standardised feature's weights into the hidden layer."""
        first_layer = next(self.model.policy.parameters()).detach().numpy()
        return Explanation(self.features.names(channels), np.linalg.norm(first_layer, axis=0)[:, None], ["weight"])

    @contextmanager
    def _own_randomness(self) -> Iterator[None]:
        """Stable-Baselines3 draws from the global generators. Seed them from ours, and put them back."""
        import torch

        seed = int(self.rng.integers(2**32))
        python_state = random.getstate()
        numpy_state = np.random.get_state()
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            np.random.seed(seed)
            try:
                yield
            finally:
                random.setstate(python_state)
                np.random.set_state(numpy_state)

    def _arrays(self) -> storage.Arrays:
        policy = self.model.policy
        own = ("rounds", "actions", "count", "mean", "squares", "draws")
        arrays = {name: getattr(self, f"_{name}") for name in own}
        arrays |= {f"policy/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
        for index, state in policy.optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{name}": tensor.numpy() for name, tensor in state.items()}
        return arrays

    def _load_arrays(self, arrays: storage.Arrays) -> None:
        import torch

        state: dict[int, dict[str, Any]] = {}
        for key, array in arrays.items():
            if key.startswith("optimizer/"):
                _, index, name = key.split("/")
                state.setdefault(int(index), {})[name] = torch.tensor(array)
        optimizer = self.model.policy.optimizer
        optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
        super()._load_arrays(arrays)


class _OnPolicy(_SB3Agent):
    """`exploration` is the entropy coefficient. Scores are logits plus Gumbel noise: their argmax is a sample."""

    def _on_policy_settings(self) -> dict[str, Any]:
        network = {"net_arch": [HIDDEN_UNITS]}
        return {"n_steps": self.train_every, "ent_coef": self.exploration, "policy_kwargs": network}

    def _scores(self, features: np.ndarray) -> np.ndarray:
        return self._greedy_scores(features) + self._draws[1:]

    def _greedy_scores(self, features: np.ndarray) -> np.ndarray:
        logits = self.model.policy.get_distribution(self._tensor(features)).distribution.logits
        return logits.detach().numpy()[0].astype(np.float64)

    def _train(self, observations: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
        import torch

        with torch.no_grad():
            values, log_chances, _ = self.model.policy.evaluate_actions(
                torch.tensor(observations), torch.tensor(actions)
            )
        buffer = self.model.rollout_buffer
        starts = ends = np.ones(1)  # each round is a whole episode
        buffer.reset()
        for i in range(len(actions)):
            buffer.add(observations[i], actions[i : i + 1], rewards[i], starts, values[i], log_chances[i])
        buffer.compute_returns_and_advantage(last_values=torch.zeros(1), dones=ends)
        self.model.train()


class SB3PPO(_OnPolicy):
    """Stable-Baselines3's PPO, learning online."""

    def _build(self, sb3: Any, **settings: Any) -> Any:
        return sb3.PPO("MlpPolicy", batch_size=self.train_every, n_epochs=4, **self._on_policy_settings(), **settings)


class SB3A2C(_OnPolicy):
    """Stable-Baselines3's A2C, learning online."""

    def _build(self, sb3: Any, **settings: Any) -> Any:
        return sb3.A2C("MlpPolicy", **self._on_policy_settings(), **settings)


class SB3DQN(_SB3Agent):
    """Stable-Baselines3's DQN, learning online.

    The chance of a random action falls as K / rounds, and not below `exploration`.
    """

    kept_rounds = 1024

    def _build(self, sb3: Any, **settings: Any) -> Any:
        return sb3.DQN(
            "MlpPolicy", buffer_size=self.kept_rounds, policy_kwargs={"net_arch": [HIDDEN_UNITS]}, **settings
        )

    def _scores(self, features: np.ndarray) -> np.ndarray:
        uniform = np.exp(-np.exp(-self._draws[0]))  # the distribution function of a Gumbel draw
        chance_to_explore = max(self.exploration, self.n_actions / (self._count + 1))
        if uniform < chance_to_explore:
            return self._draws[1:].copy()
        return self._greedy_scores(features)

    def _greedy_scores(self, features: np.ndarray) -> np.ndarray:
        return self.model.q_net(self._tensor(features)).detach().numpy()[0].astype(np.float64)

    def _train(self, observations: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
        # The standardisation moves, so the buffer is written anew. With gamma = 0 no next observation counts.
        buffer = self.model.replay_buffer
        n = len(actions)
        buffer.observations[:n, 0] = observations
        buffer.actions[:n, 0, 0] = actions
        buffer.rewards[:n, 0] = rewards
        buffer.pos = n % buffer.buffer_size
        buffer.full = n == buffer.buffer_size
        self.model.train(gradient_steps=self.train_every // 2, batch_size=64)
