"""Tests an agent for what the runner relies on."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sigbandit.description import describe
from sigbandit.running.agent_specs import AgentLike, AgentSpec, resolve_agents
from sigbandit.running.env_specs import EnvLike, resolve_task
from sigbandit.running.playing import one_thread
from sigbandit.running.trials import seeded_globals
from sigbandit_agents.masks import MaskedCall

ENV, ENV_KWARGS = "RealizedVolatility-v0", {"steps_per_unit": 20}
ROUNDS = 80
DELAY = 5  # in rounds, of the late rewards
AVAILABLE_SHARE = 0.4  # the chance that a mask allows an action


class Round(NamedTuple):
    """The arguments of `update`."""

    window: np.ndarray
    action: int
    reward: float


def check_agent(agent: AgentLike, env: EnvLike | None = None, env_kwargs: Mapping[str, Any] | None = None) -> None:
    """Play a few short episodes, and raise an AssertionError that names the first rule which the agent breaks.

    The rules are:

    - valid actions: `act` returns a whole number from 0 to K − 1.
    - inputs left unchanged: neither method changes a window or a mask.
    - the same result for a seed: only an agent without the argument `seed` may use the global generators.
    - masks: if `act` takes a mask, it returns an available action.
    - late rewards: updates may come five rounds late, so an agent that learns must use their window and action.

    Args:
        agent: a class, a factory or a name, as for `compare`.
        env: the environment to check it on. The default is a small simulated one with three actions.
        env_kwargs: the arguments of `env`.

    Examples:
        >>> check_agent("dissigucb")
    """
    (spec,) = resolve_agents([agent])
    if spec.source.has_own_loop:
        raise ValueError(f"{spec.label} runs its own loop; check_agent is for agents with act and update")
    default_kwargs = {} if env else ENV_KWARGS
    task = resolve_task(env or ENV, dict(env_kwargs or default_kwargs))
    with task.make() as made:
        episode = _Episode.of(spec, made)
        with _rule(spec, "valid actions"):
            actions = episode.play()
        with _rule(spec, "the same result for a seed"):
            _require(
                episode.play(global_seed=1) == actions,
                "two agents with one seed chose differently. Draw only from the argument `seed`, and keep all state in "
                "the agent itself",
            )
        with _rule(spec, "masks"):
            episode.play(with_masks=True)
        with _rule(spec, "late rewards"):
            _check_late_rewards(episode)


@dataclass(frozen=True)
class _Episode:
    """The first rounds of an environment, which many agents play."""

    spec: AgentSpec
    env: gym.Env
    windows: list[np.ndarray]
    rewards: np.ndarray

    @classmethod
    def of(cls, spec: AgentSpec, env: gym.Env) -> _Episode:
        window, _ = env.reset(seed=0)
        windows = [window]
        rewards: list[np.ndarray] = []
        done = False
        while not done and len(rewards) < ROUNDS:
            window, _, terminated, truncated, info = env.step(0)
            windows.append(window)
            rewards.append(info["expected_rewards"])
            done = terminated or truncated
        return cls(spec, env, windows[:-1], np.array(rewards))

    def play(
        self,
        *,
        global_seed: int = 0,
        with_masks: bool = False,
        delay: int = 0,
        shown: Callable[[np.ndarray], np.ndarray] = np.copy,
        told: Callable[[Round], Round] = lambda played: played,
    ) -> list[int]:
        """A new agent's actions. `shown` changes the windows of `act`, and `told` the arguments of `update`."""
        rng = np.random.default_rng(0)
        n_actions = self.rewards.shape[1]
        actions: list[int] = []
        # The runner seeds the global generators, on which an agent without the argument `seed` may rely.
        takes_seed = "seed" in (self.spec.source.keywords() or ())
        with seeded_globals(global_seed if takes_seed else 0), one_thread():
            agent = self.spec.source.build(self.env, describe(self.env), 0, self.spec.settings)
            act = MaskedCall(agent.act)
            for now, window in enumerate(self.windows):
                mask = {"mask": _mask(rng, n_actions)} if with_masks and act.takes_mask else {}
                action = self._called("act", act, shown(window), **mask)
                if not _is_action(action, n_actions):
                    raise _broken(self.spec, "valid actions", f"act gave {action!r}, not one of 0 to {n_actions - 1}")
                _require(not mask or mask["mask"][action], f"act gave {action}, which {mask} does not allow")
                actions.append(int(action))
                past = now - delay
                if past >= 0:
                    played = Round(self.windows[past], actions[past], self.rewards[past, actions[past]])
                    self._called("update", agent.update, *told(played))
        return actions

    def _called(
        self, method_name: str, method: Callable[..., Any], window: np.ndarray, *more: Any, **mask: np.ndarray
    ) -> Any:
        """Call `method` with copies of the window and of any mask, and check that the copies stay unchanged."""
        given = {"window": window, **mask}
        copies = {name: array.copy() for name, array in given.items()}
        result = method(copies["window"], *more, **{name: copies[name] for name in mask})
        for name, array in given.items():
            if not np.array_equal(copies[name], array):
                problem = f"{method_name} changed its {name}; copy it first"
                raise _broken(self.spec, "inputs left unchanged", problem)
        return result


def _check_late_rewards(episode: _Episode) -> None:
    """An agent that learns from the reward must learn for the round that `update` names, and not for its latest."""
    n_actions = episode.rewards.shape[1]
    other_window = episode.windows[0]
    usual = episode.play(delay=DELAY)

    def matters(**change: Any) -> bool:
        return episode.play(delay=DELAY, **change) != usual

    if n_actions > 1 and matters(told=lambda played: played._replace(reward=-played.reward)):
        advice = "A reward may come rounds later, so use the arguments of update, and not what the latest act stored"
        uses_action = matters(told=lambda played: played._replace(action=(played.action + 1) % n_actions))
        _require(uses_action, f"update ignores its action. {advice}")
        uses_window = matters(told=lambda played: played._replace(window=other_window))
        _require(uses_window or not matters(shown=lambda _: other_window), f"update ignores its window. {advice}")


def _is_action(action: Any, n_actions: int) -> bool:
    is_whole = not isinstance(action, tuple) and not np.ndim(action) and np.asarray(action).dtype.kind in "iu"
    return is_whole and 0 <= action < n_actions


def _mask(rng: np.random.Generator, n_actions: int) -> np.ndarray:
    """A random mask that allows at least one action."""
    mask = rng.random(n_actions) < AVAILABLE_SHARE
    mask[rng.integers(n_actions)] = True
    return mask


class _BrokenRuleError(AssertionError):
    pass


def _broken(spec: AgentSpec, rule: str, problem: object) -> _BrokenRuleError:
    return _BrokenRuleError(f"{spec.label} breaks the rule '{rule}': {problem}")


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise AssertionError(problem)


@contextmanager
def _rule(spec: AgentSpec, name: str) -> Iterator[None]:
    """Report an error within this context as a breach of the rule `name`."""
    try:
        yield
    except _BrokenRuleError, ImportError:
        raise
    except Exception as error:
        problem = error if type(error) is AssertionError else f"it raised {error!r}"
        raise _broken(spec, name, problem) from error
