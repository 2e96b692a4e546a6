"""The one play loop. An agent is handed observations and its own rewards, and never `info`."""

import sys
import warnings
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from time import perf_counter
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numba.core import event
from threadpoolctl import ThreadpoolController

from sigbandit.description import TaskDescription, describe, layers, skips_rounds, timeline
from sigbandit.storing.episodes import ChannelProjection, Projection, episode_digest
from sigbandit.storing.records import Figures
from sigbandit_agents.masks import MaskedCall
from sigbandit_envs.errors import UnpaidRewardsWarning

Payment = tuple[int, float]  # a round, and its reward

BLOCK = 256  # rounds whose rewards are checked and summed together
TOLERANCE = 1e-5  # of a round's largest reward, for an `info` that was computed in float32
INFO_ADVICE = "A wrapper that changes the actions must change regret, optimal_action and expected_rewards to match"


class Seeds(NamedTuple):
    """A trial's two seeds. They differ, so no agent can predict the environment's draws."""

    env: int
    agent: int


@dataclass(frozen=True)
class Episode:
    """What an agent did in an episode, and the regret of three reference policies on the same rounds."""

    columns: dict[str, np.ndarray]  # action, reward, regret, optimal_action, and those of the task's `timeline`
    figures: Figures


class _Compiles(event.Listener):
    """Counts the times that numba has compiled or loaded code."""

    count = 0

    def on_start(self, _: Any) -> None:
        self.count += 1

    def on_end(self, _: Any) -> None:
        pass


class RewardTracker:
    """One episode of `env`. The tracker records each reward, and returns the reward with its round when due."""

    def __init__(self, env: Any, seed: int, task: TaskDescription | None = None) -> None:
        self._env = env
        self.observation, self.info = quiet_reset(env, seed)
        self.task = task or describe(env)
        self._act: MaskedCall | None = None
        self._held: list[Payment] = []
        self._awaited: dict[int, tuple[Any, Any]] = {}  # the window and action of each round that is not yet due
        self.rewards = array("d")  # NaN until paid
        self.rounds = 0
        self.done = False

    @property
    def mask(self) -> np.ndarray | None:
        """The actions that are available in the next round, if the environment says."""
        return np.array(self.info["action_mask"], dtype=bool) if "action_mask" in self.info else None

    def play_round(self, agent: Any) -> None:
        """Let `agent`, which is the same in every round, act and learn from the rewards that are then due."""
        # Candidates in tuning share a window. A copy made only now is still in the processor's cache when it is read.
        observation = self.observation.copy() if isinstance(self.observation, np.ndarray) else self.observation
        self._act = self._act or MaskedCall(agent.act)
        mask = self.mask
        started = perf_counter()
        action = self._act(observation, mask)
        seconds = perf_counter() - started
        self._awaited[self.rounds] = observation, action
        due = self.step(action)
        started = perf_counter()
        for played, reward in due:
            window, taken = self._awaited.pop(played)
            agent.update(window, taken, reward)
        self.add_time(seconds + perf_counter() - started)

    def step(self, action: Any) -> list[Payment]:
        """Take an action, and return the rewards that are now due."""
        now = self.rounds
        self.observation, reward, terminated, truncated, info = self._env.step(action)
        self.rounds = now + 1
        self.done = terminated or truncated
        self.info = info
        self.rewards.append(np.nan)
        if "paid" in info:
            paid = self._paid(float(reward), info["paid"])
            if self.done:
                paid += self._still_owed()
        else:
            paid = [(now, float(reward))]
        for played, amount in paid:
            self.rewards[played] = amount
        if not self.task.reward_delay:
            return paid
        last_due = now if self.done else now - self.task.reward_delay
        held = self._held + paid
        self._held = [(played, amount) for played, amount in held if played > last_due]
        return [(played, amount) for played, amount in held if played <= last_due]

    def add_time(self, seconds: float) -> None:
        """Receive the agent's time for a round. Only a `ScoreTracker` stores it."""

    def _paid(self, reward: float, paid: Any) -> list[Payment]:
        """A step's payments. `paid` has the rewards as they were before any wrapper around the delay changed them."""
        if isinstance(paid, np.ndarray):
            raise ValueError("ArrayInfo is for recorders; give the runner the environment without it")
        if len(paid) == 1:
            (played,) = paid
            return [(played, reward)]
        _, outer = next(self._delays(), (None, []))
        return _through(outer, paid)

    def _still_owed(self) -> list[Payment]:
        """What a wrapper such as `TimeLimit` left unpaid, by ending the episode outside a delay."""
        return [payment for delay, outer in self._delays() for payment in _through(outer, delay.owed)]

    def _delays(self) -> Iterator[tuple[Any, list[gym.RewardWrapper]]]:
        """Each wrapper that owes rewards, outermost first, with the reward wrappers around it, innermost first."""
        outer: list[gym.RewardWrapper] = []
        for layer in layers(self._env):
            if hasattr(type(layer), "owed"):
                yield layer, outer
            elif isinstance(layer, gym.RewardWrapper):
                outer = [layer, *outer]


def quiet_reset(env: gym.Env, seed: int) -> tuple[Any, dict[str, Any]]:
    """Reset without the warning about unpaid rewards, which the runner collects itself."""
    with warnings.catch_warnings(action="ignore", category=UnpaidRewardsWarning):
        return env.reset(seed=seed)


def _through(wrappers: list[gym.RewardWrapper], paid: dict[int, Any]) -> list[Payment]:
    """The payments as they are after each of the reward wrappers has changed them."""
    for wrapper in wrappers:
        paid = {played: wrapper.reward(amount) for played, amount in paid.items()}
    return [(played, float(amount)) for played, amount in paid.items()]


class ScoreTracker(RewardTracker):
    """A tracker that also stores the actions, the regrets and the time. Tuning needs none of them."""

    def __init__(self, env: Any, seed: int) -> None:
        super().__init__(env, seed)
        self._actions = array("q")
        self._best_actions = array("q")
        self._regrets = array("d")
        self._totals = np.zeros(1)  # of each action's expected rewards; the first sum gives it its length
        self._best_total, self._worst_total = 0.0, 0.0
        self._windows, self._rewards = Projection(), Projection()
        self._window_channels, self._reward_channels = ChannelProjection(), ChannelProjection()
        self._note_window()
        self._expected: list[np.ndarray] = []
        self._had_missing_actions = False
        self._unavailable = 0  # rounds in which the agent took a missing action
        self._gain_of_masks = 0.0  # of random actions, from keeping to the available ones
        self._typical_seconds = array("d")
        self._compiling_seconds = array("d")
        self.compiles = _Compiles()
        self._compiles_before = -1  # the first round also has first imports, and other compilers' work

    def step(self, action: Any) -> list[Payment]:
        mask = self.mask  # of this round; the step replaces it
        due = super().step(action)
        info = self.info
        self._actions.append(int(action))
        self._regrets.append(info["regret"])
        self._best_actions.append(info["optimal_action"])
        expected = np.array(info["expected_rewards"])
        self._expected.append(expected)
        self._rewards.add(expected)
        if mask is not None:
            self._gain_of_masks += expected[mask].mean() - expected.mean()
            if not mask[action]:
                self._unavailable += 1
            if not mask.all():
                self._had_missing_actions = True
        if not self.done:
            self._note_window()
        if len(self._expected) == BLOCK:
            self._sum_expected()
        return due

    def add_time(self, seconds: float) -> None:
        """Record the agent's time for a round."""
        if self._compiles_before == self.compiles.count:
            self._typical_seconds.append(seconds)
        else:
            self._compiling_seconds.append(seconds)
        self._compiles_before = self.compiles.count

    def episode(self) -> Episode:
        """The finished episode. A round in which numba compiled counts with the mean time of the others."""
        self._sum_expected()
        columns = {
            "action": self._actions,
            "reward": self.rewards,
            "regret": self._regrets,
            "optimal_action": self._best_actions,
        }
        seconds = self._typical_seconds or self._compiling_seconds or [0.0]
        change = self.task.change_round
        has_changed = change is not None and change < self.rounds and not skips_rounds(self._env, self.rounds)
        figures = Figures(
            random_regret=float(self._best_total - self._totals.mean() - self._gain_of_masks),
            seconds=float(np.mean(seconds)) * self.rounds,
            best_fixed_regret=max(float(self._best_total - self._totals.max()), 0.0),
            worst_regret=float(self._best_total - self._worst_total),
            episode=episode_digest(self._windows, self._rewards),
            episode_by_channel="" if self.task.draws_new_data else f"{self._window_channels} {self._reward_channels}",
            regret_after_change=sum(self._regrets[change:], 0.0) if has_changed else None,
            unavailable=self._unavailable if self._had_missing_actions else None,
        )
        arrays = {name: np.array(values) for name, values in columns.items()}
        return Episode(arrays | timeline(self._env, self.rounds), figures)

    def _note_window(self) -> None:
        # Capped sales depend on the agent, so such trials are paired by the hidden demand.
        window = self._env.unwrapped.hidden_window() if self.task.windows_depend_on_actions else self.observation
        if not isinstance(window, np.ndarray):
            window = gym.spaces.flatten(self._env.observation_space, window)
        self._windows.add(window)
        if not self.task.draws_new_data:
            self._window_channels.add(window)

    def _sum_expected(self) -> None:
        """Check the latest block of rounds, and add its expected rewards to the totals."""
        if not self._expected:
            return
        expected = np.array(self._expected)
        self._check_info(expected)
        if not self.task.draws_new_data:
            # The differences between actions are digested too, since a large common part would hide them.
            differences = expected - expected[:, :1].astype(float)
            channels = np.hstack([expected, differences])
            missing_rounds = BLOCK - len(channels)
            self._reward_channels.add(np.pad(channels, ((0, missing_rounds), (0, 0))))
        self._totals = self._totals + expected.sum(axis=0)
        self._best_total += expected.max(axis=1).sum()
        self._worst_total += expected.min(axis=1).sum()
        self._expected.clear()

    def _check_info(self, expected: np.ndarray) -> None:
        """Refuse the latest rounds, whose rewards are `expected`, if the keys of their `info` contradict each other."""
        first = self.rounds - len(expected)

        def require(holds: np.ndarray, problem: str) -> None:
            if not holds.all():
                raise ValueError(f"in round {first + holds.argmin()}, the environment's {problem}")

        def have_regret(actions: Any, regrets: Any) -> np.ndarray:
            # Unlike an index, this also copes with an action that does not exist.
            is_taken = np.arange(expected.shape[1]) == np.array(actions)[:, None]
            rewards = np.where(is_taken, expected, -np.inf).max(axis=1)
            error = np.abs(expected.max(axis=1) - rewards - regrets)
            return error <= TOLERANCE * np.abs(expected).max(axis=1)

        require(np.isfinite(expected).all(axis=1), "info['expected_rewards'] has NaN or infinity")
        is_best = have_regret(self._best_actions[first:], 0)
        require(is_best, f"info['optimal_action'] is not the best action. {INFO_ADVICE}")
        regrets = np.array(self._regrets[first:])
        is_true_regret = have_regret(self._actions[first:], regrets)
        require(is_true_regret, f"info['regret'] is not that of the action taken. {INFO_ADVICE}")


@contextmanager
def scoring(env: gym.Env, seed: int) -> Iterator[ScoreTracker]:
    """A tracker that notices when numba compiles."""
    tracker = ScoreTracker(env, seed)
    with event.install_listener("numba:compiler_lock", tracker.compiles):
        yield tracker


def play(env: gym.Env, agent: Any, seed: int) -> Episode:
    """One whole episode."""
    with scoring(env, seed) as tracker:
        while not tracker.done:
            tracker.play_round(agent)
    return tracker.episode()


def one_thread() -> Any:
    """One BLAS thread avoids oversubscription, and keeps sums in the same order for any number of jobs."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(loaded_modules: int) -> ThreadpoolController:
    return ThreadpoolController()  # finding the pools is slow, and only an import can add one
