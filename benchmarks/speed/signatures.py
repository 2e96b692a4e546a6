"""Signature features against pySigLib and iisignature, which are handed paths that already have time."""

from collections.abc import Iterator

import iisignature
import numpy as np
import pysiglib

from benchmarks.speed.timing import Row, fastest, speedup
from sigbandit_agents import signature, signature_features

SHAPES = [(1001, 2, 3), (750, 4, 3), (750, 4, 2), (12, 5, 3)]  # points, channels with time, depth
WIDE_OR_DEEP = [(100, 40, 2), (100, 12, 3), (100, 4, 6), (100, 2, 10)]
BATCH = 400


def walks(count: int, points: int, letters: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulated paths, without and with time."""
    paths = np.random.default_rng(0).standard_normal((count, points, letters - 1)).cumsum(axis=1) / points**0.5
    times = np.broadcast_to(np.linspace(0, 1, points)[:, None], (count, points, 1))
    return paths, np.concatenate([times, paths], axis=2)


def pruned(first_points: np.ndarray, peer: np.ndarray) -> np.ndarray:
    """The paper's features from a peer's full signatures, with or without their leading 1."""
    count, channels = first_points.shape
    words = peer[:, peer.shape[1] % (channels + 1) :].reshape(count, -1, channels + 1)
    return np.hstack([first_points, np.ones((count, 1)), words[..., 1:].reshape(count, -1)])


def on_shape(points: int, letters: int, depth: int) -> tuple[Row, Row]:
    paths, timed = walks(BATCH, points, letters)
    path, timed_path = paths[0].copy(), timed[0].copy()
    for peer in (pysiglib.signature(timed, depth, n_jobs=1), iisignature.sig(timed, depth)):
        np.testing.assert_allclose(signature_features(paths, depth), pruned(paths[:, 0], peer), atol=1e-10)
        np.testing.assert_allclose(signature_features(path, depth), pruned(paths[:, 0], peer)[0], atol=1e-10)
    ours, batch = fastest(lambda: signature_features(paths, depth), lambda: pysiglib.signature(timed, depth, n_jobs=1))
    single, *peers = fastest(
        lambda: signature_features(path, depth),
        lambda: pysiglib.signature(timed_path, depth, n_jobs=1),
        lambda: iisignature.sig(timed_path, depth),
    )
    shape = f"{points} × {letters}, depth {depth}"
    return (
        speedup(f"features per path, batch of {BATCH}, {shape}", ours / BATCH, {"pySigLib": batch / BATCH}),
        speedup(
            f"features of one path, {shape}",
            single,
            dict(zip(("pySigLib", "iisignature"), peers, strict=True)),
        ),
    )


def general(points: int, letters: int, depth: int) -> Row:
    path = walks(1, points, letters)[1][0]
    np.testing.assert_allclose(signature(path, depth)[1:], iisignature.sig(path, depth), atol=1e-10)
    ours, peer = fastest(lambda: signature(path, depth), lambda: iisignature.sig(path, depth))
    return speedup(f"general kernel, {points} × {letters}, depth {depth}", ours, {"iisignature": peer})


def measure() -> Iterator[Row]:
    for rows in zip(*(on_shape(*shape) for shape in SHAPES), strict=True):
        yield from rows
    yield from (general(*shape) for shape in WIDE_OR_DEEP)
    paths = walks(4000, 750, 4)[0]
    two, one = fastest(lambda: signature_features(paths, 3, threads=2), lambda: signature_features(paths, 3))
    yield speedup("batch of 4,000, 750 × 4, depth 3, `threads=2`", two, {"one thread": one})
