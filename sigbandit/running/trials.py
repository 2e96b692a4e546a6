"""One trial of one agent: the unit that is sent to a worker and stored."""

import pickle
import random
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from importlib import invalidate_caches
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import ThreadpoolController

from sigbandit.running import user_code
from sigbandit.running.agent_specs import AgentSpec
from sigbandit.running.env_specs import Task, data_checksums
from sigbandit.running.own_loop import OwnLoop
from sigbandit.running.playing import Episode, play
from sigbandit.running.policy import FixedAgent, Policy, without_exploring
from sigbandit.running.rules import NamedRule
from sigbandit.running.training import TrainingEnv, train_agent
from sigbandit.running.tuning import candidates, highest_earning, side_by_side
from sigbandit.storing.digests import plain
from sigbandit.storing.identity import OWN_CODE_DIGEST, Identity
from sigbandit.storing.outcomes import Outcome
from sigbandit_envs.errors import DataError, RedrawnSplitWarning

# Global generators and thread limits belong to the process, so its trials take turns.
_TURN = threading.RLock()
_OPEN: dict[tuple[str, str | None], gym.Env] = {}  # by task and split
_IMPORTED_ON_WORKER: set[str] = set()


@dataclass(frozen=True)
class Protocol:
    """What comes before the episode that is scored: tuning, training, or neither."""

    budget: int | None = None  # the grid points that tuning tries
    train_steps: int | None = None


@dataclass(frozen=True)
class Trial:
    """`key` is its fingerprint: a digest of the environment, its data, the agent, the protocol and the seeds."""

    key: str
    identity: Identity
    task: Task
    task_key: str
    checksums: dict[str, str]
    agent: AgentSpec
    env_seed: int
    agent_seed: int
    protocol: Protocol


def seeds(seed: int, trial: int) -> tuple[int, int]:
    """The environment's seed and the agents'. They differ, so no agent can predict the environment's draws."""
    env_seed, agent_seed = np.random.SeedSequence([seed, trial]).generate_state(2).tolist()
    return env_seed, agent_seed


def run_trial(trial: Trial) -> Outcome:
    """Play a trial in this process. An exception becomes the outcome's `failure`."""
    try:
        with _TURN:
            had_torch, played = "torch" in sys.modules, _seeded_play(trial)
            if not had_torch and "torch" in sys.modules and not trial.agent.is_built_in:  # too late to be seeded
                played = _seeded_play(trial)
        return Outcome(trial.key, *played, None, trial.identity.record())
    except (Exception, SystemExit):
        return Outcome(trial.key, {}, {}, traceback.format_exc())


def run_on_worker(key: str, pickled: bytes, run: str, own_code: str, sources: dict[str, str | None]) -> Outcome:
    """Play a trial in another process than the run's. The digests are those of the run's code."""
    with _TURN:
        _begin_run(run)
        before = set(sys.modules)
        try:
            if own_code != OWN_CODE_DIGEST:
                raise RuntimeError("this worker has another version of sigbandit than the run; install the same one")
            trial = pickle.loads(pickled)
            for name in {trial.agent.module, trial.task.module} & sources.keys() & sys.modules.keys():
                if user_code.source_digest(name) != sources[name]:
                    raise RuntimeError(f"this worker has another version of {name} than the run; reload or copy it")
            return run_trial(trial)
        except (Exception, SystemExit):
            return Outcome(key, {}, {}, traceback.format_exc())
        finally:
            _IMPORTED_ON_WORKER.update(set(sys.modules) - before)


def close_environments() -> None:
    """Close the environments that this process has kept for further trials."""
    with _TURN:
        while _OPEN:
            _OPEN.popitem()[1].close()


@lru_cache(maxsize=1)
def _begin_run(run: str) -> None:
    """A cluster's worker outlives a run, so it drops the user's modules and the data that earlier runs loaded."""
    close_environments()
    user_code.unload(_IMPORTED_ON_WORKER)
    _IMPORTED_ON_WORKER.clear()
    invalidate_caches()


def _seeded_play(trial: Trial) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    factory, seed = trial.agent.factory, trial.agent_seed
    with seeded_globals(seed):
        tuned, ties = _tuned(trial) if trial.protocol.budget and trial.agent.grid else ({}, 0)
        steps = None
        with _environment(trial) as env:
            if trial.protocol.train_steps:
                agent, steps = _trained(trial, env, trial.protocol.train_steps)
                episode = _played(env, agent, trial)
            elif isinstance(factory, OwnLoop):
                with one_thread():
                    episode = factory.play(env, trial.env_seed, seed, trial.agent.settings)
            else:
                episode = _played(env, trial.agent.build(env, seed, tuned), trial)
    facts = {name: value for name, value in vars(episode).items() if name != "columns"}
    facts |= {"tuned": plain(tuned), "tuning_ties": ties}
    return episode.columns, facts if steps is None else facts | {"train_steps": steps}


def _played(env: gym.Env, agent: Any, trial: Trial) -> Episode:
    with one_thread():  # entered after the agent is built, which may load a library with threads of its own
        return play(env, agent, trial.env_seed)


def _trained(trial: Trial, test_env: gym.Env, steps: int) -> tuple[FixedAgent, int]:
    """The agent as it plays the test split, and the steps that it trained for."""
    factory, seed = trial.agent.factory, trial.agent_seed
    if isinstance(factory, Policy | NamedRule):
        return trial.agent.build(test_env, seed), 0
    with _environment(trial, "train") as env:
        if isinstance(factory, OwnLoop):
            offered = TrainingEnv(env, steps, trial.env_seed, seed)
            with one_thread():
                policy = factory.trained(offered, seed, trial.agent.settings)
            return policy(test_env.observation_space, test_env.action_space), offered.steps_taken
        agent = trial.agent.build(env, seed)
        with one_thread():
            train_agent(env, agent, steps, trial.env_seed)
    return FixedAgent(without_exploring(agent), test_env.action_space), steps


def _tuned(trial: Trial) -> tuple[dict[str, Any], int]:
    """The winning point of the grid, and how many points earned as much."""
    points = candidates(trial.agent.grid, trial.protocol.budget or 1, trial.agent_seed)
    # Each trial tunes fresh agents, so none carries what it saw to another division of the data.
    with ExitStack() as stack, warnings.catch_warnings(action="ignore", category=RedrawnSplitWarning):
        envs = [stack.enter_context(_environment(trial, "tune")) for _ in points[: 1 if trial.task.is_plain else None]]
        rivals = [trial.agent.build(envs[0], trial.agent_seed, point) for point in points]
        if trial.task.is_plain:
            envs = side_by_side(envs[0], len(points))
        with one_thread():
            winner, ties = highest_earning(envs, rivals, trial.env_seed, trial.agent_seed)
    return points[winner], ties


def _environment(trial: Trial, split: str | None = None) -> Any:
    """A context with the environment that is scored, or with another split of it.

    Consecutive trials share a plain environment; a wrapper might carry state from one to the next.
    """
    if any(key != trial.task_key for key, _ in _OPEN):  # only the latest task's is kept, so memory stays flat
        close_environments()
    if (trial.task_key, split) not in _OPEN:
        with warnings.catch_warnings(action="ignore"):  # planning has shown them once
            env = trial.task.make(split=split) if split else trial.task.make()
        if split != "tune" and not data_checksums(env).items() <= trial.checksums.items():
            raise DataError(f"the data of {trial.task.name} here differs from the data that the run started with")
        if not trial.task.is_plain:
            return env
        _OPEN[trial.task_key, split] = env
    return nullcontext(_OPEN[trial.task_key, split])


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Makes agents that draw from the global generators reproducible, and puts the caller's back."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed)
        if generator := getattr(sys.modules.get("torch"), "default_generator", None):
            stack.callback(generator.set_state, generator.get_state())
            generator.manual_seed(seed)
        yield


def one_thread() -> Any:
    """One BLAS thread avoids oversubscription, and keeps sums in the same order for any number of jobs."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(loaded_modules: int) -> ThreadpoolController:
    return ThreadpoolController()  # finding the pools is slow, and only an import can add one
