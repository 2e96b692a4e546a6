"""The demand that a sold-out step hides, estimated as in the E step of a Tobit model."""

import math

import numpy as np
import scipy  # its submodules are slow to import, and this way they load on first use

# Only the lower half of a forecast is used, since capped sales say little about the upper half.
LEVELS = np.array([0.15865525393145707, 0.5])  # one standard deviation below the median, and the median
# Sales far above the forecast, and many sold-out steps in a row, suggest that the forecast is too low.
WIDENING = 2.6
SURPRISING_RUN = 14
LONGEST_RUN = 56
LEAST_DEVIATION = 0.005  # as a share of the mean sales, so that a history that was always capped is raised too
# Each estimate builds on the last. So that they stay finite, none exceeds this multiple of the largest recent sales.
# A history that was always capped therefore raises the order by half at first.
HEADROOM = 1.5
RECENT_STEPS = 56
# Sales below this share of the forecast show a short stock, and say nothing about demand. To raise the forecast for
# them would raise it without end where most steps sell out.
SHORT_STOCK = 0.7


def lost_demand(
    sales: np.ndarray, sold_out: np.ndarray, forecast: np.ndarray, short_stock: float = SHORT_STOCK
) -> float:
    """For the last of these steps: the mean of demand − sales, given that demand reached the sales.

    `forecast` has its quantiles at `LEVELS`. Demand is taken to be normal around the median.
    """
    low, median = forecast
    usual_deviation = max(median - low, LEAST_DEVIATION * max(median, sales.mean()))
    if usual_deviation <= 0:
        return 0.0

    run = min(leading_run(sold_out[::-1]), LONGEST_RUN)
    surprise_of_sales = scipy.special.ndtr((sales[-1] - median) / usual_deviation)
    surprise_of_run = min(run / SURPRISING_RUN, 1) ** 2
    surprise = max(surprise_of_sales, surprise_of_run)
    deviation = usual_deviation * (1 + surprise * (WIDENING * math.sqrt(run) - 1))

    z = (sales[-1] - median) / deviation
    hazard = math.sqrt(2 / math.pi) / scipy.special.erfcx(z / math.sqrt(2))
    is_short_stock = 0 <= sales[-1] < short_stock * median
    mean_excess = median - sales[-1] if is_short_stock else deviation * (hazard - z)
    largest_sales = sales[-RECENT_STEPS:].max() or sales.max()
    room = HEADROOM * largest_sales - sales[-1]
    return float(max(min(mean_excess, room), 0))


def leading_run(flags: np.ndarray) -> int:
    """How many of the flags are set before the first that is not."""
    return len(flags) if flags.all() else int(flags.argmin())
