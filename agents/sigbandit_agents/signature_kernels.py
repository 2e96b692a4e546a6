"""The compiled signature kernels.

Write S(w) for the signature's coordinate at the word w = i₁…iₙ, with S() = 1. Chen's identity joins two
consecutive pieces of a path:

    (S ⊗ T)(w) = Σₖ S(i₁…iₖ) T(iₖ₊₁…iₙ)

A straight step by x has T(w) = x[i₁]…x[iₙ] / n!, which gives the recurrence, in Horner's form:

    h() = 1,    h(i₁…iₖ) = S(i₁…iₖ) + h(i₁…iₖ₋₁) x[iₖ] / (n − k + 1),    new S(w) = h(w)

Words of one length n share h on their common prefixes. Small signatures run this unrolled, on vector
lanes; any other runs it as loops. Both write either the full signature or, `with_time`, the paper's
features: time is added as letter 0, the first point leads, and words that end in time are left out.
Both return whether every value is finite, which is also the check of the input: a NaN or an infinity in
a path reaches the first level.
"""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sigbandit_agents.compiling import (
    FLOAT,
    INDICES,
    INT,
    MATRIX,
    OUT_MATRIX,
    OUT_VECTOR,
    STACK,
    compile_now,
    compiled,
)
from sigbandit_agents.lanes import DOUBLE, INDEX, Lanes, repeat

LANES = 8

Word = tuple[int, ...]
Signature = dict[Word, Lanes]


def _extended(signature: Signature, step: list[Lanes]) -> Signature:
    @cache
    def scaled(letter: int, divisor: int) -> Lanes:
        return step[letter] * (1 / divisor)

    @cache
    def horner(prefix: Word, n: int) -> Lanes:
        factor = scaled(prefix[-1], n - len(prefix) + 1)
        if len(prefix) == 1:
            return signature[prefix] + factor
        return signature[prefix].plus_product(horner(prefix[:-1], n), factor)

    return {word: horner(word, len(word)) for word in signature}


def _joined(left: Signature, right: Signature) -> Signature:
    joined = {word: left[word] + right[word] for word in left}
    for word in left:
        for k in range(1, len(word)):
            joined[word] = joined[word].plus_product(left[word[:k]], right[word[k:]])
    return joined


class _Unrolled:
    """Emits the code for one shape. The lanes hold `paths` paths, or `pieces` pieces of one path."""

    def __init__(
        self, builder: Any, channels: int, depth: int, with_time: bool, paths: int, pieces: int
    ) -> None:
        self.builder, self.channels, self.with_time, self.pieces = builder, channels, with_time, pieces
        self.paths, self.lanes = paths, paths * pieces
        words = [word for n in range(1, depth + 1) for word in product(range(channels + with_time), repeat=n)]
        self.written = [word for word in words if word[-1] or not with_time]
        self.words = [word for word in words if len(word) < depth or word in self.written]  # with prefixes

    def emit(self, source: Any, target: Any, first_path: Any, n_paths: Any, points: Any, dt: Any) -> Any:
        b = self.builder
        last_point = b.sub(points, INDEX(1))
        steps = b.sdiv(b.add(last_point, INDEX(self.pieces - 1)), INDEX(self.pieces))
        # Spare lanes repeat the last path, and spare steps the last point, which changes no signature.
        rows = [
            self._least(b.add(first_path, INDEX(i // self.pieces)), b.sub(n_paths, INDEX(1)))
            for i in range(self.lanes)
        ]
        starts = [b.mul(steps, INDEX(i % self.pieces)) for i in range(self.lanes)]
        bases = [b.gep(source, [b.mul(b.mul(row, points), INDEX(self.channels))]) for row in rows]

        def point(offset: Any) -> list[Lanes]:
            indices = [self._least(b.add(start, offset), last_point) for start in starts]
            cells = [
                b.gep(base, [b.mul(i, INDEX(self.channels))]) for base, i in zip(bases, indices, strict=True)
            ]
            return [
                Lanes.of(b, [b.load(b.gep(cell, [INDEX(c)])) for cell in cells]) for c in range(self.channels)
            ]

        first = point(INDEX(0))
        zero = first[0].constant(0)
        steps_left = Lanes.of(b, [b.sitofp(b.sub(last_point, start), DOUBLE) for start in starts])
        time_step = Lanes.of(b, [dt] * self.lanes)

        def advance(i: Any, state: list[Lanes]) -> list[Lanes]:
            left, previous, values = state[0], state[1 : 1 + self.channels], state[1 + self.channels :]
            current = point(b.add(i, INDEX(1)))
            step = [now - before for now, before in zip(current, previous, strict=True)]
            if self.with_time:
                moving = b.fcmp_ordered(">", left.value, zero.value)
                step.insert(0, Lanes(b, b.select(moving, time_step.value, zero.value)))
            return [left - left.constant(1), *current, *_extended(self._named(values), step).values()]

        def join_neighbours(_: Any, values: list[Lanes]) -> list[Lanes]:
            earlier, later = (self._named([value.every_other(i) for value in values]) for i in (0, 1))
            return list(_joined(earlier, later).values())

        values = repeat(steps, [steps_left, *first, *[zero] * len(self.words)], advance)[1 + self.channels :]
        if self.pieces > 1:
            values = repeat(INDEX(self.pieces.bit_length() - 1), values, join_neighbours)
        signature = self._named(values)
        output = [*(first if self.with_time else []), zero.constant(1), *(signature[w] for w in self.written)]
        for lane in range(self.paths):
            row = b.gep(target, [b.mul(rows[lane], INDEX(len(output)))])
            for column, value in enumerate(output):
                b.store(value.lane(lane), b.gep(row, [INDEX(column)]))
        return self._zero_if_finite([*first, *output])

    def _named(self, values: list[Lanes]) -> Signature:
        return dict(zip(self.words, values, strict=True))

    def _least(self, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.icmp_signed("<", a, b), a, b)

    def _zero_if_finite(self, values: list[Lanes]) -> Any:
        while len(values) > 1:  # pairwise, so that the additions overlap
            values = [sum(values[i + 1 : i + 2], values[i]) for i in range(0, len(values), 2)]
        total = DOUBLE(0)
        for lane in range(self.paths):
            total = self.builder.fadd(total, (values[0] * 0).lane(lane))
        return total


@intrinsic(prefer_literal=True)
def _run_unrolled(
    typing_context: Any, source: Any, target: Any, first: Any, count: Any, dt: Any, shape: Any
) -> Any:
    if not isinstance(shape, types.StringLiteral):
        return None
    channels, depth, with_time, paths, pieces = map(int, shape.literal_value.split("_"))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        read, write = (
            context.make_array(kind)(context, builder, v)
            for kind, v in zip((source, target), values, strict=False)
        )
        points = builder.extract_value(read.shape, source.ndim - 2)
        emitter = _Unrolled(builder, channels, depth, bool(with_time), paths, pieces)
        return emitter.emit(read.data, write.data, values[2], values[3], points, values[4])

    return FLOAT(source, target, INT, INT, FLOAT, shape), generate


@cache
def unrolled_kernel(channels: int, depth: int, with_time: bool, *, batch: bool, long: bool) -> Any:
    """`kernel(paths, out, duration)`, on C-ordered float64 arrays, which it does not check."""
    paths, pieces = (1, LANES) if long else (LANES if batch else 1, 1)
    shape = f"{channels}_{depth}_{with_time:d}_{paths}_{pieces}"

    def one(path: np.ndarray, out: np.ndarray, duration: float) -> bool:
        return _run_unrolled(path, out, 0, 1, duration / max(len(path) - 1, 1), shape) == 0

    def many(stack: np.ndarray, out: np.ndarray, duration: float) -> bool:
        check = 0.0
        for first in range(0, len(stack), paths):
            check += _run_unrolled(
                stack, out, first, len(stack), duration / max(stack.shape[1] - 1, 1), shape
            )
        return check == 0

    function = many if batch else one
    # The name is the cache's file name. Shapes that shared one could be mixed up by concurrent processes.
    function.__qualname__ = f"{function.__name__}_{shape}"
    arguments = (STACK, OUT_MATRIX, FLOAT) if batch else (MATRIX, OUT_VECTOR, FLOAT)
    return compile_now(function, *arguments, nogil=batch).get_overload(arguments)


@cache
def general_order(letters: int, depth: int, with_time: bool) -> np.ndarray:
    """Where `general_kernel` holds each word that it writes."""
    order, start = [np.zeros(1, dtype=np.int64)], 1
    level = np.zeros(1, dtype=np.int64)
    for _ in range(depth):
        positions = level[:, None] + len(level) * np.arange(letters)
        order.append(start + positions[:, int(with_time) :].ravel())
        level = positions.ravel()
        start += len(level)
    return np.concatenate(order)


@compiled(STACK, OUT_MATRIX, FLOAT, INT, INT, INDICES, nogil=True, fastmath={"contract"})
def general_kernel(
    stack: np.ndarray, out: np.ndarray, duration: float, depth: int, with_time: int, order: np.ndarray
) -> bool:
    """Holds each level with the last letter varying slowest, so the inner loop runs over all prefixes."""
    _, points, channels = stack.shape
    letters = channels + with_time
    signature = np.empty(order[-1] + 1)
    horner, spare = np.empty(letters ** (depth - 1)), np.empty(letters ** (depth - 1))
    step = np.full(letters, duration / max(points - 1, 1))
    check = 0.0
    for row in range(len(stack)):
        path = stack[row]
        signature[:] = 0
        signature[0] = 1
        for t in range(1, points):
            for c in range(channels):
                step[with_time + c] = path[t, c] - path[t - 1, c]
            for n in range(depth, 0, -1):
                horner[0] = 1
                start, size = np.uint64(1), np.uint64(1)  # unsigned indices need no wrap-around test
                for k in range(1, n):
                    for letter in range(np.uint64(letters)):
                        factor, at = step[letter] / (n - k + 1), letter * size
                        for i in range(size):
                            spare[at + i] = signature[start + at + i] + horner[i] * factor
                    horner, spare = spare, horner
                    size *= np.uint64(letters)
                    start += size
                for letter in range(np.uint64(with_time if n == depth else 0), np.uint64(letters)):
                    factor, at = step[letter], start + letter * size
                    for i in range(size):
                        signature[at + i] += horner[i] * factor
        for c in range(channels):
            check += 0 * path[0, c]
            if with_time:
                out[row, c] = path[0, c]
        for i in range(len(order)):
            out[row, with_time * channels + i] = signature[order[i]]
            check += 0 * signature[order[i]]
    return check == 0
