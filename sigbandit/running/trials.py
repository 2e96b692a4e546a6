"""One trial of one agent: the unit that is sent to a worker and stored."""

import pickle
import random
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import invalidate_caches
from typing import Any

import gymnasium as gym
import numpy as np

from sigbandit.running import user_code
from sigbandit.running.agent_specs import AgentSpec
from sigbandit.running.env_specs import Task, data_checksums
from sigbandit.running.playing import Episode, Seeds, one_thread
from sigbandit.running.sources import play_alone
from sigbandit.running.tuning import candidates, highest_earning, side_by_side
from sigbandit.storing.digests import plain
from sigbandit.storing.identity import OWN_CODE_DIGEST, Identity
from sigbandit.storing.records import Failed, Finished, Outcome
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
    seeds: Seeds
    protocol: Protocol


def seeds(seed: int, trial: int) -> Seeds:
    """The seeds of a trial's environment and of its agents."""
    return Seeds(*np.random.SeedSequence([seed, trial]).generate_state(2).tolist())


def run_trial(trial: Trial) -> Outcome:
    """Play a trial in this process."""
    try:
        with _TURN:
            had_torch, episode = "torch" in sys.modules, _seeded_play(trial)
            if not had_torch and "torch" in sys.modules and not trial.agent.source.is_built_in:  # too late to be seeded
                episode = _seeded_play(trial)
        return Finished(trial.key, episode.columns, episode.figures, trial.identity.provenance())
    except (Exception, SystemExit):
        return Failed(trial.key, traceback.format_exc())


def run_on_worker(key: str, pickled: bytes, run: str, own_code: str, sources: dict[str, str | None]) -> Outcome:
    """Play a trial in another process than the run's. The digests are those of the run's code."""
    with _TURN:
        _begin_run(run)
        before = set(sys.modules)
        try:
            if own_code != OWN_CODE_DIGEST:
                raise RuntimeError("this worker has another version of sigbandit than the run; install the same one")
            trial = pickle.loads(pickled)
            for name in {trial.agent.source.module, trial.task.module} & sources.keys() & sys.modules.keys():
                if user_code.source_digest(name) != sources[name]:
                    raise RuntimeError(f"this worker has another version of {name} than the run; reload or copy it")
            return run_trial(trial)
        except (Exception, SystemExit):
            return Failed(key, traceback.format_exc())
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


def _seeded_play(trial: Trial) -> Episode:
    source, settings, steps = trial.agent.source, trial.agent.settings, trial.protocol.train_steps
    with seeded_globals(trial.seeds.agent):
        tuned, ties = _tuned(trial) if trial.protocol.budget and trial.agent.grid else ({}, 0)
        with _environment(trial) as env:
            if steps:
                with _environment(trial, "train") as train_env:
                    agent, steps = source.train(train_env, env, steps, trial.seeds, settings)
                episode = play_alone(env, agent, trial.seeds.env)
            else:
                episode = source.play(env, trial.seeds, settings | tuned)
    return replace(episode, figures=replace(episode.figures, tuned=plain(tuned), tuning_ties=ties, train_steps=steps))


def _tuned(trial: Trial) -> tuple[dict[str, Any], int]:
    """The winning point of the grid, and how many points earned as much."""
    agent = trial.agent
    points = candidates(agent.grid, trial.protocol.budget or 1, trial.seeds.agent)
    # Each trial tunes fresh agents, so none carries what it saw to another division of the data.
    with ExitStack() as stack, warnings.catch_warnings(action="ignore", category=RedrawnSplitWarning):
        envs = [stack.enter_context(_environment(trial, "tune")) for _ in points[: 1 if trial.task.is_plain else None]]
        rivals = [agent.source.build(envs[0], trial.seeds.agent, agent.settings | point) for point in points]
        if trial.task.is_plain:
            envs = side_by_side(envs[0], len(points))
        with one_thread():
            winner, ties = highest_earning(envs, rivals, *trial.seeds)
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
