"""The agents that see the whole window, against aeon's MiniRocket and pySigLib."""

import itertools
from collections.abc import Iterator

import gymnasium as gym
import numpy as np
import pysiglib
from aeon.transformations.collection.convolution_based import MiniRocket as AeonMiniRocket

from benchmarks.hard_cases import Sides
from benchmarks.speed.scaling import round_times
from benchmarks.speed.timing import Row, duration, fastest, growth, megabytes, seconds, speedup
from sigbandit_agents import PathUCB
from sigbandit_agents.features.convolutions import MiniRocket
from sigbandit_agents.signatures.kernel import signature_kernel

FEATURES, ROUNDS = 2016, 1500


def against_aeon(points: int, channels: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    windows = rng.standard_normal((ROUNDS, points, channels)).cumsum(axis=1).astype(np.float32)
    cases = np.ascontiguousarray(windows.transpose(0, 2, 1))
    theirs, ours = AeonMiniRocket(FEATURES, random_state=0).fit(cases[:64]), MiniRocket(points, channels, FEATURES, rng)
    ours.fit(windows[:64], rng)
    turn, shape = itertools.cycle(range(ROUNDS)), f"{points} × {channels}"
    own, single, batch = fastest(
        lambda: ours(windows[next(turn)]),
        lambda: theirs.transform(cases[next(turn), None]),
        lambda: theirs.transform(cases[:32]),
    )
    yield speedup(f"MiniRocket, {FEATURES:,} features of a window of {shape}", own, {"aeon, in a batch,": batch / 32})
    env = gym.make("PathBandit-v0", windows=windows, labels=windows[:, :: points // 4, 0][:, :5].argmax(axis=1))
    times = np.min([round_times(env, PathUCB) for _ in range(3)], axis=0)
    single = min(single, seconds(lambda: theirs.transform(cases[next(turn), None]), 200))
    yield speedup(
        f"PathUCB, a whole round at {shape}, its memory full", times[600:].mean(), {"aeon's features": single}
    )
    yield f"PathUCB, its slowest round at {shape}", duration(times.max()), "", ""
    held = sum(array.nbytes for array in PathUCB(env.observation_space, env.action_space)._arrays().values())
    yield f"PathUCB, all that it keeps at {shape}", megabytes(held / 2**20), "", ""


def kernels() -> Row:
    paths = 0.1 * np.random.default_rng(0).standard_normal((256, 25, 4)).cumsum(axis=1)
    repeated = np.repeat(paths[:1], len(paths), axis=0)
    contenders = lambda: signature_kernel(paths[0], paths), lambda: pysiglib.sig_kernel(repeated, paths, dyadic_order=0)
    np.testing.assert_allclose(contenders[0](), contenders[1](), rtol=1e-6)
    own, other = fastest(*contenders)
    return speedup("signature kernel of a path with 256 others, 25 × 4", own, {"pySigLib": other})


def measure() -> Iterator[Row]:
    for shape in ((468, 2), (750, 3)):
        yield from against_aeon(*shape)
    yield kernels()
    times = round_times(Sides(horizon=50_480, noise_std=1.0), PathUCB)
    yield growth("PathUCB, mean round near 50,000 against near 5,000", times[-960:].mean(), times[4520:5480].mean())
