"""Starts any agent anew when Page's CUSUM test finds that its rewards have fallen below its estimates."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from sigbandit_agents import checks
from sigbandit_agents.base import Agent, Estimates, Explanation
from sigbandit_agents.features.resampled import ResampledWindow
from sigbandit_agents.masks import MaskedCall
from sigbandit_agents.models.change_detection import Cusum, log_ratio_of_residual, log_ratio_of_win
from sigbandit_agents.models.latest_rounds import LatestRounds
from sigbandit_agents.models.reward_record import RewardRecord
from sigbandit_agents.storage import Arrays

FIRST_ROUNDS = 50  # that each new agent learns from before the test begins
KEPT_ROUNDS = 128  # the capacity for the latest rounds, from which a new agent learns


class Restarting(Agent):
    """Plays the agent that `new_agent` makes. On an alarm, a new one learns the rounds since the test's sum was 0.

    That agent needs `act`, `update` and `estimates`. To be saved, it must be an `Agent`.

    Arguments:
        threshold: the sum of log likelihood ratios that raises an alarm, where rewards are wins and losses.
        graded_threshold: the same for other rewards.

    Attributes:
        agent: the one that plays now.
        alarms: how many times it was replaced.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        threshold: float = 10.0,
        graded_threshold: float = 25.0,
        **common: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **common)
        self.threshold = checks.positive_number("threshold", threshold)
        self.graded_threshold = checks.positive_number("graded_threshold", graded_threshold)
        window = ResampledWindow(self.observation_shape)
        self.features = window
        checks.memory(f"{window.size:,} values in a window", 8 * KEPT_ROUNDS * window.size, "Use smaller windows")
        self._spaces = observation_space, action_space
        self._common = common
        self._detector = Cusum()
        self._latest = LatestRounds(KEPT_ROUNDS, window.size)
        self.alarms = 0
        self._start()

    @abstractmethod
    def new_agent(self, observation_space: Space, action_space: Space, **common: Any) -> Any:
        """An agent that has learnt nothing. `common` has those of `Agent`'s arguments that the caller gave."""

    def act(self, observation: ArrayLike, mask: ArrayLike | None = None) -> int:
        """The action of the agent that plays now."""
        return self._act(self._window(self.features(observation)), mask)

    def act_greedily(self, observation: ArrayLike, mask: ArrayLike | None = None) -> int:
        """The action with the highest estimate."""
        return self._chosen(self.estimates(observation)[0], mask)

    def reseed(self, seed: int) -> None:
        """Draw from `seed` from now on. It replaces the argument `seed`, which each new agent gets."""
        self.seed = checks.whole_number("seed", seed, minimum=0)
        self._common = self._common | {"seed": self.seed}
        super().reseed(seed)

    def _start(self) -> None:
        self.agent = self.new_agent(*self._spaces, **self._common)
        self._act = MaskedCall(self.agent.act)
        self._record = RewardRecord()
        if isinstance(self.agent, Agent):  # one generator serves both, so that `reseed` and `save` reach it
            self.rng = self.agent.rng

    def _window(self, features: np.ndarray) -> np.ndarray:
        return features.reshape(self.observation_shape)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        return self.agent.scores(self._window(features))

    def _estimates(self, features: np.ndarray) -> Estimates:
        return self.agent.estimates(self._window(features))

    def _estimated_reward(self, features: np.ndarray, action: int) -> float:
        means = self._estimates(features)[0]
        return float(means[action])

    def _acted(self) -> None:
        if isinstance(self.agent, Agent):
            self.agent._acted()

    def _learn(self, features: np.ndarray, action: int, reward: float) -> None:
        mean = self._estimated_reward(features, action)
        self._latest.push(features, time=0, action=action, reward=reward)
        if since_change := self._test_for_change(mean, reward):
            self._restart(since_change)
        else:
            self._teach(features, action, reward, mean)

    def _test_for_change(self, mean: float, reward: float) -> int:
        """The number of rounds since a change, if this reward raises the alarm. Otherwise 0."""
        record = self._record
        if record.rounds < FIRST_ROUNDS:
            return 0
        if record.has_two_values:
            # Where wins are rare, the chosen action's estimate is too high, which would look like a change.
            chance = min(record.chance_of(mean), record.chance_of(record.mean))
            won = record.chance_of(reward) > 0.5
            return self._detector.add(log_ratio_of_win(chance, won, self.n_actions), self.threshold)
        residual = record.standardised(reward - mean)
        return self._detector.add(log_ratio_of_residual(residual), self.graded_threshold)

    def _teach(self, features: np.ndarray, action: int, reward: float, mean: float) -> None:
        self.agent.update(self._window(features), action, reward)
        self._record.add(reward, reward - mean)

    def _restart(self, rounds: int) -> None:
        self.alarms += 1
        self._start()
        self._latest.forget_down_to(rounds)
        windows, _, actions, rewards = self._latest.rounds()
        for features, action, reward in zip(windows.copy(), actions.tolist(), rewards.tolist(), strict=True):
            self._teach(features, action, reward, self._estimated_reward(features, action))

    def _explanation(self, channels: Sequence[str]) -> Explanation:
        return self.agent._explanation(channels) if isinstance(self.agent, Agent) else super()._explanation(channels)

    def _arrays(self) -> Arrays:
        if not isinstance(self.agent, Agent):
            raise NotImplementedError(f"{type(self.agent).__name__} is no Agent, so it cannot be saved; use pickle")
        inner = {f"agent_{name}": array for name, array in self.agent._arrays().items()}
        own = self._detector.arrays() | self._latest.arrays() | self._record.arrays()
        return inner | own | {"alarms": np.array(self.alarms)}

    def _load_arrays(self, arrays: Arrays) -> None:
        super()._load_arrays(arrays)
        inner = {name.removeprefix("agent_"): array for name, array in arrays.items() if name.startswith("agent_")}
        self.agent._load_arrays(inner)
        self._latest.restore(arrays, self.n_actions)
        self._record.restore(arrays)
        self.alarms = int(arrays["alarms"])
