"""Checks of environments' arguments."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

BOUND = 1e30  # of the observations of tasks on the user's data
MAX_WINDOW_VALUES = 10_000_000
MOST_ROUNDS = 100_000_000  # of an episode that the runner plays; its table of rounds then takes several GB


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, minimum: float = -math.inf) -> float:
    """`value` as a finite float of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if float(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, not {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """`value` as a finite float above 0."""
    if real_number(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value!r}")
    return float(value)


def share(name: str, value: Any) -> float:
    """`value` as a float from 0 to 1."""
    if not 0 <= real_number(name, value) <= 1:
        raise ValueError(f"{name} must be from 0 to 1, not {value!r}")
    return float(value)


def action(value: Any, n_actions: int) -> int:
    """`value` as one of the actions."""
    is_whole = type(value) is int or (np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iu")
    if not is_whole or not 0 <= value < n_actions:
        raise ValueError(f"action must be a whole number from 0 to {n_actions - 1}, not {value!r}")
    return int(value)


def finite_array(name: str, value: Any, axes: tuple[str, ...]) -> np.ndarray:
    """`value` as an array with the named axes, none of them empty, and only finite numbers."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim != len(axes) or not array.size:
        raise ValueError(f"{name} must have shape ({', '.join(axes)}), not {array.shape}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name} has NaN or infinity at {index}")
    return array


def timestamp(name: str, value: Any) -> np.datetime64:
    """An ISO date or date and time, to the second."""
    text = str(value).strip()
    try:
        if len(text) >= 10 and text[4] == "-":
            return np.datetime64(text).astype("datetime64[s]")
    except ValueError:
        pass
    raise ValueError(f"{name} must be a date such as '2004-03-01' or '2004-03-01 13:00', not {value!r}")


def window_size(points: int, channels: int) -> None:
    """Refuse a window past the limit."""
    if points * channels > MAX_WINDOW_VALUES:
        raise ValueError(
            f"a window of {points:,} points × {channels:,} channels is past the limit of "
            f"{MAX_WINDOW_VALUES:,} values; use a shorter window, coarser sampling or fewer channels"
        )
