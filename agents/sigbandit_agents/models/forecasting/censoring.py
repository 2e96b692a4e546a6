"""The demand that a sold-out step hides, estimated as in the E step of a Tobit model."""

import math

import numpy as np
from scipy import special

# Only the lower half of a forecast is used, since capped sales say little about the upper half.
LEVELS = np.array([special.ndtr(-1), 0.5])
# Sales far above the forecast, and many sold-out steps in a row, suggest that the forecast is too low.
WIDENING, SURPRISING_RUN, LONGEST_RUN = 2.6, 14, 56
LEAST_DEVIATION = 0.005  # as a share of the mean sales, so that a history that was always capped is raised too
# Each estimate builds on the last. So that they stay finite, none exceeds this multiple of the largest recent sales.
HEADROOM, RECENT_STEPS = 1.5, 56


def lost_demand(sales: np.ndarray, sold_out: np.ndarray, forecast: np.ndarray) -> float:
    """For the last of these steps: the mean of demand − sales, given that demand reached the sales.

    `forecast` has its quantiles at `LEVELS`. Demand is taken to be normal around the median.
    """
    low, median = forecast
    run = int(np.cumprod(sold_out[::-1][:LONGEST_RUN]).sum())
    usual = max(median - low, LEAST_DEVIATION * max(median, sales.mean()))
    if usual <= 0:
        return 0.0
    surprise = max(special.ndtr((sales[-1] - median) / usual), min(run / SURPRISING_RUN, 1) ** 2)
    deviation = usual * (1 + surprise * (WIDENING * math.sqrt(run) - 1))
    z = (sales[-1] - median) / deviation
    hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
    largest = sales[-RECENT_STEPS:].max() or sales.max()
    return float(max(min(deviation * (hazard - z), HEADROOM * largest - sales[-1]), 0))
