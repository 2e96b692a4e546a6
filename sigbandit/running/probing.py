"""Finds out what a factory or a wrapper has made of a task, since its name and its arguments do not say."""

import inspect
import warnings
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sigbandit.running.env_specs import Task
from sigbandit.running.playing import ScoreTracker, layers
from sigbandit.running.sources import Protocol
from sigbandit.running.trials import seeded_globals
from sigbandit.storing.digests import is_data, plain
from sigbandit.storing.identity import without_locations
from sigbandit_envs.vector import CHECKERS

PROBED_ROUNDS = 50


class Probe(NamedTuple):
    """The first rounds of the episode of seed 0, in which the actions take turns."""

    seen: list[bytes]  # each round's window and expected rewards
    digest: str  # of the same, as text
    feedback: list[float]  # what each step paid, minus its action's expected reward: noise, delays and scaling


def first_rounds(env: gym.Env) -> Probe:
    """Raises ValueError if the keys of `info` contradict each other."""
    seen, feedback = [], []
    with seeded_globals(0):
        tracker = ScoreTracker(env, 0)
        while not tracker.done and tracker.rounds < PROBED_ROUNDS:
            window = np.asarray(gym.spaces.flatten(env.observation_space, tracker.observation))
            action = tracker.rounds % int(env.action_space.n)  # type: ignore[attr-defined]
            paid = sum(reward for _, reward in tracker.step(action))
            expected = np.asarray(tracker.info["expected_rewards"])
            seen.append(window.tobytes() + expected.tobytes())
            feedback.append(paid - float(expected[action]))
    return Probe(seen, tracker.episode().figures.episode, feedback)


def conditions_of(task: Task, protocol: Protocol) -> list[Any]:
    """What changes a score, but not the digest of the episode that is scored. A built-in task's arguments say all."""
    if task.is_built_in:
        return []
    with warnings.catch_warnings(action="ignore"):
        found = _conditions(task, {})
        if protocol.train_steps:
            found += _conditions(task, {"split": "train"})
        return found


def _conditions(task: Task, split: dict[str, str]) -> list[Any]:
    measured = []
    for _ in range(2):
        with task.make(**split) as env:
            settings = [_settings(layer) for layer in layers(env) if not isinstance(layer, CHECKERS)]
            probe = first_rounds(env)
        numbers = [*probe.feedback, *map(float, probe.digest.split() if split else ())]
        measured.append([f"{number:.3g}" for number in numbers])
    return [settings, measured[0] if measured[0] == measured[1] else "not fixed by the seed"]


def _settings(layer: gym.Env) -> list[Any]:
    """The class, and those arguments of its constructor that it keeps as attributes."""
    kept = {name.lstrip("_"): value for name, value in vars(layer).items() if is_data(value)}
    arguments = {name: kept[name] for name in inspect.signature(type(layer)).parameters if name in kept}
    return [type(layer).__name__, plain(without_locations(arguments))]
