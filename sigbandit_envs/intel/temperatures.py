"""The motes' temperatures, as the Intel Lab reader and the simulator give them."""

from dataclasses import dataclass

import numpy as np

N_MOTES = 54
BIN = np.timedelta64(300, "s")
VALID_CELSIUS = (0.0, 50.0)


@dataclass(frozen=True)
class Temperatures:
    """`celsius[i, m]` is mote m + 1's mean in the i-th five minutes from `start`, or NaN."""

    start: np.datetime64
    celsius: np.ndarray

    @property
    def end(self) -> np.datetime64:
        return self.start + len(self.celsius) * BIN
