"""One trial of one agent: the unit that is keyed, sent to a worker and stored."""

import random
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import ThreadpoolController

from sigbandit import fingerprints
from sigbandit.agent_specs import AgentSpec
from sigbandit.env_specs import Task, data_checksums
from sigbandit.playing import play
from sigbandit.tuning import best_earner, candidates
from sigbandit_envs import DataError, DataWarning

# Global generators and thread limits belong to the process, so its trials take turns.
_TURN = threading.RLock()
_OPEN: dict[tuple[str, bool], gym.Env] = {}


@dataclass(frozen=True)
class Trial:
    key: str
    task: Task
    task_key: str
    checksums: dict[str, str]
    own_code: str
    agent: AgentSpec
    env_seed: int
    agent_seed: int
    budget: int | None  # None: no tuning


@dataclass(frozen=True)
class Outcome:
    key: str
    columns: dict[str, np.ndarray]
    facts: dict[str, Any]  # seconds, random_regret, tuned
    failure: str | None = None  # a traceback


def seeds(seed: int, trial: int) -> tuple[int, int]:
    """The environment's seed and the agents'. They differ, so no agent can foresee the draws."""
    env_seed, agent_seed = np.random.SeedSequence([seed, trial]).generate_state(2).tolist()
    return env_seed, agent_seed


def run_trial(trial: Trial) -> Outcome:
    try:
        trial.agent.factory  # noqa: B018 - importing a plug-in must not use up seeded draws
        with _TURN, _seeded_globals(trial.agent_seed):
            env = _environment(trial, tuning=False)
            tuned = {}
            if trial.budget:
                tune_env = _environment(trial, tuning=True)
                points = candidates(trial.agent.grid, trial.budget, trial.agent_seed)
                rivals = [trial.agent.build(tune_env, trial.agent_seed, point) for point in points]
                with _one_thread():
                    tuned = points[best_earner(tune_env, rivals, trial.env_seed, trial.agent_seed)]
                rivals.clear()
            agent = trial.agent.build(env, trial.agent_seed, tuned)
            with _one_thread():
                episode = play(env, agent, trial.env_seed)
    except (Exception, SystemExit):
        return Outcome(trial.key, {}, {}, traceback.format_exc())
    facts = {
        "seconds": episode.seconds,
        "random_regret": episode.random_regret,
        "tuned": fingerprints.plain(tuned),
    }
    return Outcome(trial.key, episode.columns, facts)


def close_environments() -> None:
    with _TURN:
        while _OPEN:
            _OPEN.popitem()[1].close()


def _environment(trial: Trial, *, tuning: bool) -> gym.Env:
    """Consecutive trials share an environment. Only the latest task's is kept, so memory stays flat."""
    if trial.own_code != fingerprints.own_code():
        raise RuntimeError("this worker has another version of sigbandit than the run; install the same one")
    if any(key != trial.task_key for key, _ in _OPEN):
        close_environments()
    if (trial.task_key, tuning) not in _OPEN:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # planning has shown them once
            env = trial.task.make(split="tune") if tuning else trial.task.make()
        if not tuning and data_checksums(env) != trial.checksums:
            raise DataError(f"the data of {trial.task.id} here differs from the data that the run started with")
        _OPEN[trial.task_key, tuning] = env
    return _OPEN[trial.task_key, tuning]


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Makes agents that draw from the global generators reproducible."""
    saved = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].default_generator.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])


def _one_thread() -> Any:
    """One BLAS thread avoids oversubscription, and keeps sums in the same order for any number of jobs."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(loaded_modules: int) -> ThreadpoolController:
    return ThreadpoolController()  # finding the pools is slow, and only an import can add one
