"""Compiles functions with numba on first use, and keeps the machine code on disk."""

from collections.abc import Callable
from typing import Any

import numba
from numba import types

# Argument types. A read-only type also accepts a writable array, so each function compiles once.
INT, FLOAT = types.int64, types.float64
VECTOR, MATRIX, STACK = (types.Array(FLOAT, ndim, "C", readonly=True) for ndim in (1, 2, 3))
OUT_VECTOR, OUT_MATRIX, OUT_STACK = (types.Array(FLOAT, ndim, "C") for ndim in (1, 2, 3))
INDICES = types.Array(INT, 1, "C", readonly=True)

# Sums may be reordered and fused, which lets loops use vector lanes. NaN and infinity keep their meaning.
FAST_SUMS = {"reassoc", "contract"}


def compile_now(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    options |= {"error_model": "numpy"}
    try:
        return numba.njit(arguments, cache=True, **options)(function)
    except (RuntimeError, OSError):  # no folder for the cache is writable
        return numba.njit(arguments, **options)(function)


def compiled(*arguments: Any, **options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator. Unlike `numba.njit` with a signature, it costs nothing until the first call."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        kernel = None

        def call(*values: Any) -> Any:
            nonlocal kernel
            if kernel is None:
                kernel = compile_now(function, *arguments, **options)
            return kernel(*values)

        call.__doc__ = function.__doc__
        return call

    return decorate
