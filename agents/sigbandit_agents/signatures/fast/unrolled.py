"""The recurrence of `reference.py`, unrolled for one small shape so that its words stay in vector registers.

Its kernels write the same values, and return the same check, as the reference kernel.
"""

from functools import cache, partial, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from sigbandit_agents.compiling import FLOAT, MATRIX, OUT_MATRIX, OUT_VECTOR, STACK, compile_now
from sigbandit_agents.signatures.fast import lanes
from sigbandit_agents.signatures.fast.lanes import DOUBLE, INDEX, Lanes, repeat

MAX_TERMS, MAX_DEPTH, MAX_LETTERS = 400, 5, 16  # larger signatures would take seconds to compile
# A path is cut into pieces if it is long enough to make joining them cheap, and its words fit in the registers.
PIECES, PIECES_FROM_POINTS, PIECES_UP_TO_TERMS = 8, 48, 24
TIME = 0  # its letter, in a shape with time
ANY = -1  # a letter of a word that differs from lane to lane

Word = tuple[int, ...]
Signature = dict[Word, Lanes]


class Shape(NamedTuple):
    """What a kernel is compiled for."""

    channels: int
    depth: int
    with_time: int
    in_pieces: int


def _extended(signature: Signature, step: list[Lanes]) -> Signature:
    """The signature after one more straight step."""

    @cache
    def scaled(letter: int, divisor: int) -> Lanes:
        return step[letter] * (1 / divisor)

    @cache
    def horner(prefix: Word, n: int) -> Lanes:
        letter = prefix[-1]
        divisor = n - len(prefix) + 1
        if len(prefix) == 1:
            return signature[prefix] + scaled(letter, divisor)
        shorter = horner(prefix[:-1], n)
        if divisor == 2:
            # Halving is exact on either factor, and on this one it needs no register for each letter.
            return signature[prefix].plus_product(shorter * 0.5, step[letter])
        return signature[prefix].plus_product(shorter, scaled(letter, divisor))

    return {word: horner(word, len(word)) for word in signature}


def _joined(left: Signature, right: Signature) -> Signature:
    """Chen's identity."""
    joined = {word: left[word] + right[word] for word in left}
    for word in left:
        for k in range(1, len(word)):
            joined[word] = joined[word].plus_product(left[word[:k]], right[word[k:]])
    return joined


def _register_width() -> int:
    processor_features = cpu_target.target_context.codegen().magic_tuple()[2]
    return 8 if "+avx512f" in processor_features else 4


class _Unrolled:
    """Emits the code for one path. Each `_by_…` method is a way to fill the lanes, and gives every word."""

    def __init__(self, builder: Any, path: Any, points: Any, dt: Any, shape: Shape) -> None:
        self.builder = builder
        self.path = path
        self.dt = dt
        self.shape = shape
        self.last_point = builder.sub(points, INDEX(1))
        channels, depth, with_time, _ = shape
        words = [word for n in range(1, depth + 1) for word in product(range(channels + with_time), repeat=n)]
        left_out = {word for word in words if with_time and word[-1] == TIME}
        self.written = [word for word in words if word not in left_out]
        self.words = [word for word in words if word not in left_out or len(word) < depth]  # with their prefixes

    def emit(self, out: Any) -> Any:
        """Writes the output, and returns a sum that is finite only if the path and the output are."""
        b = self.builder
        values, total = self._by_pieces() if self.shape.in_pieces else self._by_first_letter()
        first = [self._load(INDEX(0), channel) for channel in range(self.shape.channels)]
        leading = first if self.shape.with_time else []
        for column, value in enumerate([*leading, DOUBLE(1), *values]):
            b.store(value, b.gep(out, [INDEX(column)]))
        return reduce(b.fadd, first, total)

    def _by_first_letter(self) -> tuple[list[Any], Any]:
        """A lane holds the words that start with its letter, so a register does the work of several words.

        Time gets no lane if that would double the registers. A word's first channel then decides its lane.
        """
        b = self.builder
        channels, depth, with_time, _ = self.shape
        channels_fill_registers = channels.bit_count() == 1 and channels >= _register_width()
        skipped = 1 if with_time and channels_fill_registers else 0  # letters without a lane
        letters = channels + with_time - skipped
        width = 1 << (letters - 1).bit_length()  # rounded up to a power of two

        def place(word: Word) -> tuple[Word, int]:
            """The word's name in the state, and its lane."""
            for i, letter in enumerate(word):
                if letter >= skipped:
                    return (*word[:i], ANY, *word[i + 1 :]), letter - skipped
            return word, 0

        def advance(words: list[Word], i: Any, values: list[Lanes]) -> list[Lanes]:
            moves = [b.fsub(self._load(b.add(i, INDEX(1)), c), self._load(i, c)) for c in range(channels)]
            if with_time:
                moves = [self.dt, *moves]
            step = [Lanes.of(b, [move] * width) for move in moves]
            step.append(Lanes.of(b, moves[skipped:] + [DOUBLE(0)] * (width - letters)))  # step[ANY]
            before = dict(zip(words, values, strict=True))
            return list(_extended(before, step).values())

        words = list(dict.fromkeys(place(word)[0] for word in self.words))
        signature: Signature = {}
        # Deep signatures are far too large for the registers, so they take one pass for each start of two letters.
        starts = [word for word in words if len(word) == 2] if depth > 3 and len(words) > 64 else [()]
        for start in starts:
            part = [word for word in words if word[: len(start)] == start[: len(word)]]
            zero = Lanes.of(b, [DOUBLE(0)] * width)
            values = repeat(self.last_point, [zero] * len(part), partial(advance, part))
            signature |= dict(zip(part, values, strict=True))
        written = [signature[name].lane(lane) for name, lane in map(place, self.written)]
        totals = reduce(Lanes.__add__, signature.values())
        return written, reduce(b.fadd, map(totals.lane, range(letters)))

    def _by_pieces(self) -> tuple[list[Any], Any]:
        """Each lane computes its own piece of the path, and Chen's identity joins them, neighbours first."""
        b = self.builder
        channels = self.shape.channels
        steps = b.sdiv(b.add(self.last_point, INDEX(PIECES - 1)), INDEX(PIECES))
        starts = [b.mul(steps, INDEX(piece)) for piece in range(PIECES)]
        zero = Lanes.of(b, [DOUBLE(0)] * PIECES)
        dt = Lanes.of(b, [self.dt] * PIECES)

        def point(offset: Any) -> list[Lanes]:
            # A piece that runs out repeats the last point, which changes no signature.
            ahead = [b.add(start, offset) for start in starts]
            rows = [b.select(b.icmp_signed("<", i, self.last_point), i, self.last_point) for i in ahead]
            return [Lanes.of(b, [self._load(row, c) for row in rows]) for c in range(channels)]

        def advance(i: Any, state: list[Lanes]) -> list[Lanes]:
            """The state has each piece's number of steps left, its previous point, and its words."""
            left, previous, values = state[0], state[1 : 1 + channels], state[1 + channels :]
            current = point(b.add(i, INDEX(1)))
            step = [now - before for now, before in zip(current, previous, strict=True)]
            time = Lanes(b, b.select(b.fcmp_ordered(">", left.value, zero.value), dt.value, zero.value))
            if self.shape.with_time:
                step = [time, *step]
            extended = _extended(named(values), step)
            return [left - left.constant(1), *current, *extended.values()]

        def join_neighbours(_: Any, values: list[Lanes]) -> list[Lanes]:
            earlier = named([value.every_other(0) for value in values])
            later = named([value.every_other(1) for value in values])
            return list(_joined(earlier, later).values())

        def named(values: list[Lanes]) -> Signature:
            return dict(zip(self.words, values, strict=True))

        steps_left = Lanes.of(b, [b.sitofp(b.sub(self.last_point, start), DOUBLE) for start in starts])
        first_state = [steps_left, *point(INDEX(0))] + [zero] * len(self.words)
        values = repeat(steps, first_state, advance)[1 + channels :]
        halvings = PIECES.bit_length() - 1
        values = repeat(INDEX(halvings), values, join_neighbours)
        signature = named(values)
        written = [signature[word].lane(0) for word in self.written]
        return written, reduce(Lanes.__add__, values).lane(0)

    def _load(self, point: Any, channel: int) -> Any:
        b = self.builder
        row_start = b.mul(point, INDEX(self.shape.channels))
        return b.load(b.gep(self.path, [b.add(row_start, INDEX(channel))]))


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


def kernel_for(points: int, channels: int, depth: int, with_time: bool, size: int, batch: bool) -> Any:
    """`kernel(paths, out, duration)` on unchecked, C-ordered float64 arrays; None for too large a signature."""
    if size > MAX_TERMS or depth > MAX_DEPTH or channels + with_time > MAX_LETTERS:
        return None
    in_pieces = points >= PIECES_FROM_POINTS and size <= PIECES_UP_TO_TERMS
    return _compiled(Shape(channels, depth, with_time, in_pieces), batch)


@cache
def _compiled(shape: Shape, batch: bool) -> Any:
    name = "_".join(str(int(value)) for value in shape)

    def one(path: np.ndarray, out: np.ndarray, duration: float) -> bool:
        return np.isfinite(_run_unrolled(path, out, duration / max(len(path) - 1, 1), name))

    def many(stack: np.ndarray, out: np.ndarray, duration: float) -> bool:
        dt = duration / max(stack.shape[1] - 1, 1)
        finite = True
        for row in range(len(stack)):
            finite &= np.isfinite(_run_unrolled(stack[row], out[row], dt, name))
        return finite

    function = many if batch else one
    # The name is the cache's file name. Shapes that shared one could be mixed up by concurrent processes.
    function.__qualname__ = f"{function.__name__}_{name}"
    arguments = (STACK, OUT_MATRIX, FLOAT) if batch else (MATRIX, OUT_VECTOR, FLOAT)
    return compile_now(function, *arguments, built_from=lanes, nogil=batch).get_overload(arguments)
