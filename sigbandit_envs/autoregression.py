"""First-order autoregressions."""

import numpy as np


def autoregression(shocks: np.ndarray, decay: float, previous: np.ndarray | float = 0.0) -> np.ndarray:
    """x[k] = decay × x[k − 1] + shocks[k] along the first axis, from x[−1] = previous.

    A scan in log(n) passes. `scipy.signal.lfilter` does the same, and is slow to import.
    """
    values = np.array(shocks, dtype=np.float64)
    values[0] += decay * previous
    shift = 1
    while shift < len(values):
        values[shift:] += decay**shift * values[:-shift]
        shift *= 2
    return values


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> np.ndarray:
    """Stationary noise of unit variance whose correlation falls to 1/e in `memory` steps."""
    decay = np.exp(-1 / memory)
    shocks = rng.standard_normal(shape) * np.sqrt(1 - decay**2)
    return autoregression(shocks, decay, rng.standard_normal(shape[1:]))
