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

from functools import cache, lru_cache, reduce
from itertools import product
from typing import Any, NamedTuple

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

PIECES = 8
ANY = -1  # as a word's first letter: lane i has letter i there

Word = tuple[int, ...]
Signature = dict[Word, Lanes]


class Shape(NamedTuple):
    channels: int
    depth: int
    with_time: int
    in_pieces: int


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
    """Emits the code for one path. Each `_by_…` method is a way to fill the lanes, and gives every word."""

    def __init__(self, builder: Any, path: Any, points: Any, dt: Any, shape: Shape) -> None:
        self.builder, self.path, self.dt, self.shape = builder, path, dt, shape
        self.last_point = builder.sub(points, INDEX(1))
        channels, depth, with_time, _ = shape
        words = [word for n in range(1, depth + 1) for word in product(range(channels + with_time), repeat=n)]
        self.written = [word for word in words if word[-1] or not with_time]
        self.words = [word for word in words if len(word) < depth or word[-1] or not with_time]  # prefixes too

    def emit(self, out: Any) -> Any:
        """Writes the output, and returns a sum that is finite only if the path and the output are."""
        b = self.builder
        values, total = self._by_pieces() if self.shape.in_pieces else self._by_first_letter()
        first = [self._load(INDEX(0), channel) for channel in range(self.shape.channels)]
        for column, value in enumerate([*(first if self.shape.with_time else []), DOUBLE(1), *values]):
            b.store(value, b.gep(out, [INDEX(column)]))
        return reduce(b.fadd, first, total)

    def _by_first_letter(self) -> tuple[list[Any], Any]:
        """Lane i holds the words that start with letter i, so a register does the work of several words."""
        b, letters = self.builder, self.shape.channels + self.shape.with_time
        width = 1 << (letters - 1).bit_length()
        words = list(dict.fromkeys((ANY, *word[1:]) for word in self.words))

        def advance(i: Any, values: list[Lanes]) -> list[Lanes]:
            moves = [b.fsub(self._load(b.add(i, INDEX(1)), c), self._load(i, c)) for c in range(self.shape.channels)]
            moves = [self.dt] * self.shape.with_time + moves
            step = [Lanes.of(b, [move] * width) for move in moves]
            step.append(Lanes.of(b, moves + [DOUBLE(0)] * (width - letters)))  # step[ANY]
            return list(_extended(dict(zip(words, values, strict=True)), step).values())

        values = repeat(self.last_point, [Lanes.of(b, [DOUBLE(0)] * width)] * len(words), advance)
        signature, total = dict(zip(words, values, strict=True)), sum(values[1:], values[0])
        written = [signature[ANY, *word[1:]].lane(word[0]) for word in self.written]
        return written, reduce(b.fadd, map(total.lane, range(letters)))

    def _by_pieces(self) -> tuple[list[Any], Any]:
        """Each lane walks its own piece of the path, and Chen's identity joins them, neighbours first."""
        b, channels = self.builder, self.shape.channels
        steps = b.sdiv(b.add(self.last_point, INDEX(PIECES - 1)), INDEX(PIECES))
        starts = [b.mul(steps, INDEX(piece)) for piece in range(PIECES)]
        zero, dt = Lanes.of(b, [DOUBLE(0)] * PIECES), Lanes.of(b, [self.dt] * PIECES)

        def point(offset: Any) -> list[Lanes]:
            # A piece that runs out repeats the last point, which changes no signature.
            ahead = [b.add(start, offset) for start in starts]
            rows = [b.select(b.icmp_signed("<", i, self.last_point), i, self.last_point) for i in ahead]
            return [Lanes.of(b, [self._load(row, c) for row in rows]) for c in range(channels)]

        def advance(i: Any, state: list[Lanes]) -> list[Lanes]:
            left, previous, values = state[0], state[1 : 1 + channels], state[1 + channels :]
            current = point(b.add(i, INDEX(1)))
            step = [now - before for now, before in zip(current, previous, strict=True)]
            time = Lanes(b, b.select(b.fcmp_ordered(">", left.value, zero.value), dt.value, zero.value))
            extended = _extended(named(values), [time] * self.shape.with_time + step)
            return [left - left.constant(1), *current, *extended.values()]

        def join_neighbours(_: Any, values: list[Lanes]) -> list[Lanes]:
            return list(_joined(*(named([value.every_other(i) for value in values]) for i in (0, 1))).values())

        def named(values: list[Lanes]) -> Signature:
            return dict(zip(self.words, values, strict=True))

        steps_left = Lanes.of(b, [b.sitofp(b.sub(self.last_point, start), DOUBLE) for start in starts])
        values = repeat(steps, [steps_left, *point(INDEX(0)), *[zero] * len(self.words)], advance)[1 + channels :]
        values = repeat(INDEX(PIECES.bit_length() - 1), values, join_neighbours)
        return [named(values)[word].lane(0) for word in self.written], sum(values[1:], values[0]).lane(0)

    def _load(self, point: Any, channel: int) -> Any:
        b = self.builder
        return b.load(b.gep(self.path, [b.add(b.mul(point, INDEX(self.shape.channels)), INDEX(channel))]))


@intrinsic(prefer_literal=True)
def _run_unrolled(typing_context: Any, path: Any, out: Any, dt: Any, name: Any) -> Any:
    if not isinstance(name, types.StringLiteral):
        return None
    shape = Shape(*map(int, name.literal_value.split("_")))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(path)(context, builder, values[0])
        target = context.make_array(out)(context, builder, values[1])
        points = builder.extract_value(source.shape, 0)
        return _Unrolled(builder, source.data, points, values[2], shape).emit(target.data)

    return FLOAT(path, out, FLOAT, name), generate


@cache
def unrolled_kernel(shape: Shape, batch: bool) -> Any:
    """`kernel(paths, out, duration)`, on C-ordered float64 arrays, which it does not check."""
    name = "_".join(str(int(value)) for value in shape)

    def one(path: np.ndarray, out: np.ndarray, duration: float) -> bool:
        return np.isfinite(_run_unrolled(path, out, duration / max(len(path) - 1, 1), name))

    def many(stack: np.ndarray, out: np.ndarray, duration: float) -> bool:
        finite, dt = True, duration / max(stack.shape[1] - 1, 1)
        for row in range(len(stack)):
            finite &= np.isfinite(_run_unrolled(stack[row], out[row], dt, name))
        return finite

    function = many if batch else one
    # The name is the cache's file name. Shapes that shared one could be mixed up by concurrent processes.
    function.__qualname__ = f"{function.__name__}_{name}"
    arguments = (STACK, OUT_MATRIX, FLOAT) if batch else (MATRIX, OUT_VECTOR, FLOAT)
    return compile_now(function, *arguments, nogil=batch).get_overload(arguments)


@lru_cache(maxsize=8)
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
