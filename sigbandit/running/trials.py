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
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import ThreadpoolController

from sigbandit.running.agent_specs import AgentSpec
from sigbandit.running.env_specs import Task, data_checksums
from sigbandit.running.own_loop import OwnLoop
from sigbandit.running.playing import play
from sigbandit.running.tuning import best_earner, candidates, side_by_side
from sigbandit.storing import modules
from sigbandit.storing.digests import plain
from sigbandit.storing.identity import Identity, Witness
from sigbandit.storing.inputs import watching
from sigbandit.storing.outcomes import Outcome
from sigbandit_envs import DataError

# Global generators and thread limits belong to the process, so its trials take turns.
_TURN = threading.RLock()
_OPEN: dict[tuple[str, bool], gym.Env] = {}


@dataclass(frozen=True)
class Trial:
    """`key` is its recipe: a digest of the environment, its data, the agent and the seeds."""

    key: str
    identity: Identity
    task: Task
    task_key: str
    checksums: dict[str, str]
    agent: AgentSpec
    env_seed: int
    agent_seed: int
    budget: int | None  # None: no tuning


@dataclass(frozen=True)
class HandedBack:
    """A worker's answer if it would not play the same trial as the run's own process."""

    key: str
    reason: str


def seeds(seed: int, trial: int) -> tuple[int, int]:
    """The environment's seed and the agents'. They differ, so no agent can foresee the draws."""
    env_seed, agent_seed = np.random.SeedSequence([seed, trial]).generate_state(2).tolist()
    return env_seed, agent_seed


def run_trial(trial: Trial, witness: Witness) -> Outcome:
    """Play a trial in this process. An exception becomes the outcome's `failure`."""
    try:
        with _TURN:
            if trial.identity.is_built_in:
                return Outcome(trial.key, *_seeded_play(trial), None, witness.record(trial.identity, None))
            with modules.importing_for_the_user(), watching() as inputs:
                had_torch, played = "torch" in sys.modules, _seeded_play(trial)
                if not had_torch and "torch" in sys.modules:  # it came too late to be seeded
                    played = _seeded_play(trial)
            return Outcome(trial.key, *played, None, witness.record(trial.identity, inputs))
    except (Exception, SystemExit):
        return Outcome(trial.key, {}, {}, traceback.format_exc())


def run_on_worker(key: str, pickled: bytes, run: str) -> Outcome | HandedBack:
    """Play a trial in another process than the run's, if that process has the same code."""
    try:
        with _TURN:
            witness = _worker_witness(run)
        with _TURN, modules.importing_for_the_user():
            trial = pickle.loads(pickled)
            trial.agent.factory  # noqa: B018 - this runs a plug-in's file
            if difference := witness.difference(trial.identity):
                return HandedBack(key, difference)
    except (Exception, SystemExit):
        return Outcome(key, {}, {}, traceback.format_exc())
    return run_trial(trial, witness)


def close_environments() -> None:
    """Close the environments that this process has kept for further trials."""
    with _TURN:
        while _OPEN:
            _OPEN.popitem()[1].close()


@lru_cache(maxsize=4)
def _worker_witness(run: str) -> Witness:
    """A worker outlives a run, and may hold what an earlier one loaded."""
    modules.forget_edited()
    close_environments()
    return Witness()


def _seeded_play(trial: Trial) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    factory, seed = trial.agent.factory, trial.agent_seed
    with seeded_globals(seed):
        tuned, ties = _tuned(trial) if trial.budget else ({}, 0)
        with _environment(trial, tuning=False) as env:
            if isinstance(factory, OwnLoop):
                with one_thread():
                    episode = factory.play(env, trial.env_seed, seed, trial.agent.settings)
            else:
                agent = trial.agent.build(env, seed, tuned)
                with one_thread():
                    episode = play(env, agent, trial.env_seed)
    facts = {name: value for name, value in vars(episode).items() if name != "columns"}
    return episode.columns, facts | {"tuned": plain(tuned), "tuning_ties": ties}


def _tuned(trial: Trial) -> tuple[dict[str, Any], int]:
    """The winning point of the grid, and how many points earned as much."""
    points = candidates(trial.agent.grid, trial.budget or 1, trial.agent_seed)
    with ExitStack() as stack:
        envs = [
            stack.enter_context(_environment(trial, tuning=True)) for _ in points[: 1 if trial.task.is_plain else None]
        ]
        rivals = [trial.agent.build(envs[0], trial.agent_seed, point) for point in points]
        if trial.task.is_plain:
            envs = side_by_side(envs[0], len(points))
        with one_thread():
            winner, ties = best_earner(envs, rivals, trial.env_seed, trial.agent_seed)
    return points[winner], ties


def _environment(trial: Trial, *, tuning: bool) -> Any:
    """A context. Consecutive trials share a plain environment; a wrapper might carry state from one to the next."""
    if any(key != trial.task_key for key, _ in _OPEN):  # only the latest task's is kept, so memory stays flat
        close_environments()
    if (trial.task_key, tuning) not in _OPEN:
        with warnings.catch_warnings(action="ignore"):  # planning has shown them once
            env = trial.task.make(split="tune") if tuning else trial.task.make()
        if not tuning and data_checksums(env) != trial.checksums:
            raise DataError(f"the data of {trial.task.name} here differs from the data that the run started with")
        if not trial.task.is_plain:
            return env
        _OPEN[trial.task_key, tuning] = env
    return nullcontext(_OPEN[trial.task_key, tuning])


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
