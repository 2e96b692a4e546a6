"""The demand that a sold-out step hides, estimated as in the E step of a Tobit model."""

import math

import numpy as np
from scipy import special

# Only the lower half of a forecast is used, since capped sales say little about the upper half.
LEVELS = np.array([special.ndtr(-1), 0.5])
WIDENING = 1.5  # demand has a longer upper tail than lower
LONGEST_RUN = 9  # the variance grows with each sold-out step in a row, up to this many
LEAST_DEVIATION = 0.02  # as a share of the mean sales, so that a history that was always capped is raised too
# Each estimate builds on the last. So that they stay finite, none exceeds this multiple of the largest recent sales.
HEADROOM, RECENT_STEPS = 1.5, 56


def lost_demand(sales: np.ndarray, sold_out: np.ndarray, forecast: np.ndarray) -> float:
    """For the last of these steps: the mean of demand − sales, given that demand reached the sales.

    `forecast` has its quantiles at `LEVELS`. Demand is taken to be normal around the median.
    """
    low, median = forecast
    run = int(np.cumprod(sold_out[::-1][:LONGEST_RUN]).sum())
    deviation = WIDENING * math.sqrt(run) * max(median - low, LEAST_DEVIATION * max(median, sales.mean()))
    if deviation <= 0:
        return 0.0
    z = (sales[-1] - median) / deviation
    hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
    largest = sales[-RECENT_STEPS:].max() or sales.max()
    return float(max(min(deviation * (hazard - z), HEADROOM * largest - sales[-1]), 0))
