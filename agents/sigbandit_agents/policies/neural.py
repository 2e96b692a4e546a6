"""NeuralLinear and NeuralUCB, on one small convolutional network. They need the extra `neural`."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks
from sigbandit_agents.base import Agent, Estimates, Explanation, Grid
from sigbandit_agents.features.resampled import ResampledWindow
from sigbandit_agents.features.scaling import Scaler
from sigbandit_agents.models.ridge import RidgeModel
from sigbandit_agents.models.round_memory import RoundMemory
from sigbandit_agents.storage import Arrays

CLIP = 10.0  # standard deviations of a channel or of the rewards
SHORTEST_PAUSE, LONGEST_PAUSE = 2, 32  # rounds between trainings
PRIOR_ROUNDS, PRIOR_NOISE = 12.0, 1.0  # NeuralLinear's inverse gamma prior, which has a = b = 6 in its paper


class _NeuralAgent(Agent):
    """The network is trained whenever the rounds have grown by a sixteenth, and at least every 32 rounds.

    Training continues from the last weights, as in the authors' code. The rounds so far also set the scales.

    Arguments:
        exploration: how many standard deviations are added to the estimate, or the scale of the posterior draw.
        ridge: the prior's precision.
        learning_rate: Adam's.
        train_steps: minibatches in each training.
        points: longer windows are averaged down to so many.
        memory: the most rounds kept. Then a quarter is forgotten, from the actions played most.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float,
        ridge: float,
        learning_rate: float,
        train_steps: int,
        points: int = 128,
        memory: int = 1024,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        checks.import_extra("torch", "neural", type(self).__name__)
        from sigbandit_agents.models.reward_network import RewardNetwork

        self.exploration = checks.positive_number("exploration", exploration, or_zero=True)
        self.ridge = checks.positive_number("ridge", ridge)
        self.learning_rate = checks.positive_number("learning_rate", learning_rate)
        self.train_steps = checks.whole_number("train_steps", train_steps)
        self.points = checks.whole_number("points", points)
        self.memory = checks.whole_number("memory", memory, minimum=8)
        window = ResampledWindow(self.observation_shape, self.points, self.channel_roles)
        self.features = window
        size = 32 * self.memory * (window.size + 20 * window.points)  # with the network's responses
        checks.memory(f"{type(self).__name__} with memory={memory:,} on {window.size:,} values", size, "Lower memory")
        self._shape = window.points, window.channels
        self._remembered = RoundMemory(self.memory, window.size)
        self._channels = Scaler(window.channels)
        self._rounds = np.array(0)
        self._next_training = np.array(0)
        self._reward_centre, self._reward_unit = np.array(0.0), np.array(1.0)
        network_seed = int(self.rng.integers(2**32))
        self.network = RewardNetwork(window.channels, self.n_actions, learning_rate, network_seed)
        self._latest: tuple[np.ndarray, Any] | None = None  # `update` reuses the work of `act`

    @abstractmethod
    def _evaluate(self, window: np.ndarray) -> Any:
        """What the algorithm needs from the network for a standardised window."""

    @abstractmethod
    def _predict(self, evaluated: Any) -> Estimates:
        """Each action's standardised reward and its deviation."""

    @abstractmethod
    def _observe(self, evaluated: Any, action: int, reward: float) -> None: ...

    def _after_training(self, windows: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
        """Called after each training, with the standardised rounds that it used."""

    def _estimates(self, features: np.ndarray) -> Estimates:
        mean, deviation = self._predict(self._evaluated(features))
        return self._reward_centre + self._reward_unit * mean, self._reward_unit * deviation

    def _evaluated(self, features: np.ndarray) -> Any:
        if self._latest is None or self._latest[0] is not features:
            window = self._channels(features.reshape(self._shape), CLIP)
            self._latest = features, self._evaluate(window)
        return self._latest[1]

    def _standardised(self, rewards: Any) -> Any:
        return np.clip((rewards - self._reward_centre) / self._reward_unit, -CLIP, CLIP)

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        self._observe(self._evaluated(features), action, float(self._standardised(reward)))
        self._remembered.add(features, 0, action, reward)
        self._rounds += 1
        self._latest = None
        if self._remembered.count == self.memory:
            self._remembered.forget_down_to(self.memory * 3 // 4)
        if self._rounds >= self._next_training:
            self._train()
            self._next_training[...] = self._rounds + np.clip(self._rounds // 16, SHORTEST_PAUSE, LONGEST_PAUSE)

    def _train(self) -> None:
        features, _, actions, rewards = self._remembered.rounds()
        self._channels.fit(features.reshape(-1, self._shape[1]))
        self._reward_centre[...] = rewards.mean()
        self._reward_unit[...] = rewards.std() if np.ptp(rewards) else 1
        windows = self._channels(features.reshape(-1, *self._shape), CLIP)
        standard_rewards = self._standardised(rewards)
        self.network.train(windows, actions, standard_rewards, self.train_steps, self.rng)
        self._after_training(windows, actions, standard_rewards)

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        plays, totals = self._remembered.by_action(self.n_actions)
        return Explanation(["rounds kept", "mean reward"], [plays, totals / np.maximum(plays, 1)])

    def _arrays(self) -> Arrays:
        own = {name: getattr(self, f"_{name}") for name in ("rounds", "next_training", "reward_centre", "reward_unit")}
        return own | self._remembered.arrays() | self._channels.arrays("channel") | self.network.arrays()

    def _load_arrays(self, arrays: Arrays) -> None:
        super()._load_arrays(arrays)
        self._remembered.restore(arrays, self.n_actions)


class NeuralLinear(_NeuralAgent):
    """Riquelme et al. 2018: Thompson sampling, with a Bayesian linear regression per arm on the network's last layer.

    The noise's variance has an inverse gamma prior. Drawing that variance and then the coefficients gives a reward with
    Student's t distribution, so the reward is drawn directly. After each training, the regressions are fitted again.
    """

    grid: ClassVar[Grid] = {
        "exploration": (0.03, 0.1, 1.0),  # 1 draws from the posterior itself, as the paper does
        "ridge": (0.01, 0.1, 1.0),
        "learning_rate": (0.0003, 0.001, 0.003),
    }

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 0.1,
        ridge: float = 0.1,
        learning_rate: float = 0.001,
        train_steps: int = 4,
        **common: Any,
    ) -> None:
        settings: dict[str, Any] = {"exploration": exploration, "ridge": ridge, "learning_rate": learning_rate}
        super().__init__(observation_space, action_space, train_steps=train_steps, **settings, **common)
        self._last_layer = Scaler(self.network.size)
        self._start_regressions()
        self._acted()

    def _start_regressions(self) -> None:
        self.model = RidgeModel(self.n_actions, self.network.size + 1, self.ridge)
        self._plays, self._squared_rewards = np.zeros((2, self.n_actions))

    def _acted(self) -> None:
        self._draws = self.rng.uniform(1e-12, 1, self.n_actions)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        from scipy.special import stdtrit

        mean, scale = self._estimates(features)
        return mean + self.exploration * scale * stdtrit(PRIOR_ROUNDS + self._plays, self._draws)

    def _evaluate(self, window: np.ndarray) -> np.ndarray:
        return self._regressors(self.network.last_layer(window[None]))[0]

    def _regressors(self, last_layers: np.ndarray) -> np.ndarray:
        """The last layers, standardised to a mean square length of 1, with a constant as the last column."""
        scaled = self._last_layer(last_layers) / self._last_layer.varying**0.5
        return np.column_stack([scaled, np.ones(len(scaled))])

    def _predict(self, evaluated: np.ndarray) -> Estimates:
        mean, width = self.model.estimates(evaluated)
        residuals = np.maximum(self._squared_rewards - np.square(self.model.targets).sum(axis=1), 0)
        return mean, width * np.sqrt((PRIOR_ROUNDS * PRIOR_NOISE + residuals) / (PRIOR_ROUNDS + self._plays))

    def _observe(self, evaluated: np.ndarray, action: int, reward: float) -> None:
        self.model.learn(evaluated, action, reward)
        self._plays[action] += 1
        self._squared_rewards[action] += reward**2

    def _after_training(self, windows: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
        last_layers = self.network.last_layer(windows)
        self._last_layer.fit(last_layers)
        self._start_regressions()
        for regressors, action, reward in zip(self._regressors(last_layers), actions, rewards, strict=True):
            self._observe(regressors, int(action), float(reward))

    def _arrays(self) -> Arrays:
        own = {"draws": self._draws, "plays": self._plays, "squared_rewards": self._squared_rewards}
        return super()._arrays() | own | self._last_layer.arrays("last_layer") | self.model.arrays()


class NeuralUCB(_NeuralAgent):
    """Zhou et al. 2020: score(a) = f(x, a) + exploration × √(ridge × gᵀZ⁻¹g), where g is f's gradient in the weights.

    Z = ridge × I + Σ g gᵀ over the rounds played. As in the paper's experiments, only its diagonal is kept.
    """

    grid: ClassVar[Grid] = {
        "exploration": (0.2, 0.5, 1.2),
        "ridge": (0.01, 0.1, 1.0),
        "learning_rate": (0.001, 0.003, 0.01),
    }

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 0.5,
        ridge: float = 0.1,
        learning_rate: float = 0.003,
        train_steps: int = 8,
        **common: Any,
    ) -> None:
        settings: dict[str, Any] = {"exploration": exploration, "ridge": ridge, "learning_rate": learning_rate}
        super().__init__(observation_space, action_space, train_steps=train_steps, **settings, **common)
        size = 16 * self.n_actions * self.network.n_weights
        checks.memory(f"NeuralUCB's gradients for {self.n_actions:,} actions", size, "Use fewer actions")
        self._precisions = np.full(self.network.n_weights, self.ridge)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        mean, deviation = self._estimates(features)
        return mean + self.exploration * deviation

    def _evaluate(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        predictions, gradients = self.network.with_gradients(window)
        return predictions, np.square(gradients)

    def _predict(self, evaluated: tuple[np.ndarray, np.ndarray]) -> Estimates:
        predictions, squared_gradients = evaluated
        return predictions, np.sqrt(squared_gradients @ (self.ridge / self._precisions))

    def _observe(self, evaluated: tuple[np.ndarray, np.ndarray], action: int, reward: float) -> None:
        _, squared_gradients = evaluated
        self._precisions += squared_gradients[action]

    def _arrays(self) -> Arrays:
        return super()._arrays() | {"precisions": self._precisions}
