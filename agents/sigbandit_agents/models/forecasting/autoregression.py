"""A robust ridge regression of a series' next value on exponential means of its past. Channels share their weights."""

from typing import NamedTuple

import numpy as np

from sigbandit_agents.compiling import FLOAT, INT, MATRIX, OUT_MATRIX, compiled
from sigbandit_agents.storage import Arrays

BASE_DECAY = 0.85  # every feature is a distance from the mean with this decay
# Each has a name, its first lag, a decay per step, and the coefficient that the ridge shrinks towards.
RECENT = (
    ("last value", 1, 0.0, 0.3),
    ("second last", 2, 0.0, 0.0),
    ("third last", 3, 0.0, 0.0),
    ("short mean", 1, 0.5, 0.1),
    ("long mean", 1, 0.97, 0.1),
    ("longest mean", 1, 0.995, 0.0),
)
# The same, with lags and steps in seasons. Seven seasons are the week of an hourly series.
SEASONAL = (
    ("last season", 1, 0.0, 0.0),
    ("recent seasons", 1, 0.7, 0.3),
    ("all seasons", 1, 0.95, 0.3),
    ("every seventh season", 7, 0.7, 0.0),
)
FEATURES = {name: prior for name, *_, prior in RECENT} | {
    name + when: share * prior for name, *_, prior in SEASONAL for when, share in (("", 1), (", a step ago", -0.3))
}
PRIOR = np.array(list(FEATURES.values()))
RIDGE = 20.0  # times the residuals' variance
HUBER = 1.5  # the Huber loss is linear beyond this many mean absolute errors
FORGETTING = 0.998  # per row
LONGEST_SEASON = 400
SEASON_EVIDENCE = 3.0  # the least sum of three autocorrelations, times the root of the rows
LARGEST_ERROR = 2.5  # in spreads, of the errors that the other channels are to explain
# The expected size of an error is a mix of three mean absolute errors.
USUAL_SHARE, RECENT_SHARE, SEASONAL_SHARE = 0.5, 0.35, 0.15
RECENT_DECAY, SEASONAL_DECAY = 0.9, 0.85
OWN_SHARE, POOLED_SHARE = 0.7, 0.3  # of the usual one: the channel's own, and that of all channels
FIRST_ERROR = 0.05  # counted among the errors, so that no spread is 0


class Prediction(NamedTuple):
    """Each channel's predicted value and mean absolute error, and the same spread for each of its past errors."""

    centre: np.ndarray
    spread: np.ndarray
    errors: np.ndarray
    past_spreads: np.ndarray


class Autoregression:
    """Predicts a (rows, channels) series `lead` rows ahead. `inputs` has further regressors for each row."""

    def __init__(self, channels: int, inputs: int) -> None:
        self.season = np.zeros((), np.int64)  # 0 until one is found
        self.coefficients, self._of_inputs = PRIOR.copy(), np.zeros((inputs, channels))

    def fit(self, series: np.ndarray, inputs: np.ndarray, lead: int) -> None:
        self.season[...] = find_season(series, lead)
        base, features = self._features(series, lead)
        rows = slice(self._first_row(series, lead), len(series))
        if rows.start >= rows.stop:
            return
        features, targets = features[:, rows].reshape(len(PRIOR), -1), series[rows] - base[rows]
        recency, coefficients = FORGETTING ** np.arange(len(targets))[::-1, None], PRIOR
        for _ in range(2):  # iteratively reweighted least squares
            errors = targets - (coefficients @ features).reshape(targets.shape)
            spreads = self._spreads(errors, 1)[:-1]
            weights = recency / spreads**2 / np.maximum(np.abs(errors) / spreads / HUBER, 1)
            weights /= weights.mean()
            weighted, ridge = features * weights.ravel(), RIDGE * (weights * errors**2).mean() + 1e-9
            gram = weighted @ features.T + ridge * np.eye(len(PRIOR))
            coefficients = PRIOR + np.linalg.solve(gram, weighted @ (targets.ravel() - PRIOR @ features))
        self.coefficients[:] = coefficients
        errors = targets - (coefficients @ features).reshape(targets.shape)
        errors = errors.clip(-LARGEST_ERROR * spreads, LARGEST_ERROR * spreads)
        root = np.sqrt(weights.mean(axis=1, keepdims=True))
        self._of_inputs[:] = cross_validated_ridge(root * inputs[rows.start - lead : -lead], root * errors)

    def predict(self, series: np.ndarray, inputs: np.ndarray, lead: int) -> Prediction:
        base, features = self._features(series, lead)
        fitted = base + np.tensordot(self.coefficients, features, 1)
        fitted[lead:] += inputs @ self._of_inputs
        errors = (series - fitted[:-lead])[self._first_row(series, lead) :]
        spreads = self._spreads(errors, lead)
        return Prediction(fitted[-1], spreads[-1], errors, spreads[:-lead])

    def arrays(self, prefix: str) -> Arrays:
        held = {"season": self.season, "coefficients": self.coefficients, "of_inputs": self._of_inputs}
        return {f"{prefix}_{name}": array for name, array in held.items()}

    def _first_row(self, series: np.ndarray, lead: int) -> int:
        """The first row that has enough history to be predicted."""
        return max(min(max(int(self.season), 3), len(series) // 2), lead)

    def _features(self, series: np.ndarray, lead: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row and `lead` more: the base, and the features. Each uses only rows `lead` or more back."""
        start = np.broadcast_to(series[0], (len(series) + lead, series.shape[1]))
        base = exponential_means(series, lead, 1, BASE_DECAY, start)
        features = np.zeros((len(PRIOR), *base.shape))
        for feature, (_, lag, decay, _) in zip(features, RECENT, strict=False):
            np.subtract(exponential_means(series, lead - 1 + lag, 1, decay, base), base, out=feature)
        for place, (_, seasons, decay, _) in enumerate(SEASONAL):
            if lead <= (lag := seasons * int(self.season)) < len(base):
                seasonal = exponential_means(series, lag, lag, decay, base)
                level = exponential_means(seasonal[:-lead], lead, 1, BASE_DECAY, seasonal)[lag:]
                now, before = features[len(RECENT) + 2 * place :][:2, lag:]
                now[:], before[:] = seasonal[lag:] - level, seasonal[lag - lead : -lead] - level
        return base, features

    def _spreads(self, errors: np.ndarray, lead: int) -> np.ndarray:
        """The mean absolute error to expect in each row and `lead` more: a mix of the usual, recent and seasonal."""
        sizes, season = np.abs(errors), max(int(self.season), lead)
        own = (sizes.sum(axis=0) + FIRST_ERROR) / (len(sizes) + 1)
        usual = np.broadcast_to(OWN_SHARE * own + POOLED_SHARE * own.mean(), (len(sizes) + lead, len(own)))
        recent = exponential_means(sizes, lead, 1, RECENT_DECAY, usual)
        seasonal = exponential_means(sizes, season, season, SEASONAL_DECAY, usual)
        return USUAL_SHARE * usual + RECENT_SHARE * recent + SEASONAL_SHARE * seasonal


def find_season(series: np.ndarray, lead: int, evidence: float = SEASON_EVIDENCE) -> int:
    """The lag at which the series' changes correlate most, summed over its first three multiples. 0 if none does."""
    changes, lags = np.diff(series, axis=0), np.arange(3 * lead, min(len(series) // 2, LONGEST_SEASON) + 1, lead)
    if not len(lags):
        return 0
    changes = (changes / (np.abs(changes).mean(axis=0) + 1e-12)).clip(-3, 3)
    power = np.square(np.abs(np.fft.rfft(changes, 2 * len(series), axis=0))).sum(axis=1)
    covariances = np.r_[np.fft.irfft(power)[: len(series)], np.zeros(len(series))]
    sums = covariances[lags] + covariances[2 * lags] + covariances[3 * lags]
    if sums.max() <= evidence * covariances[0] / len(changes) ** 0.5:
        return 0
    # A multiple of the season correlates about as well as the season.
    return int(lags[(lags[sums.argmax()] % lags == 0) & (sums >= 0.8 * sums.max())][0])


def exponential_means(series: np.ndarray, lag: int, step: int, decay: float, start: np.ndarray) -> np.ndarray:
    """Row t is the mean of rows t − lag, t − lag − step, …, with weights 1, decay, …; or `start`'s if there are none.

    >>> exponential_means(np.array([[3.0], [6.0]]), 1, 1, 0.5, np.zeros((3, 1))).ravel().tolist()
    [0.0, 3.0, 5.0]
    """
    means = np.array(start, order="C")
    _fill_means(np.ascontiguousarray(series), lag, step, decay, means)
    return means


@compiled(MATRIX, INT, INT, FLOAT, OUT_MATRIX)
def _fill_means(series: np.ndarray, lag: int, step: int, decay: float, out: np.ndarray) -> None:
    total = 0.0  # of the weights
    for first in range(lag, len(out), step):
        total = 1 + decay * total
        share = 1 / total
        for t in range(first, min(first + step, len(out), len(series) + lag)):
            earlier = t - step if first > lag else t
            for c in range(series.shape[1]):
                out[t, c] = share * series[t - lag, c] + (1 - share) * out[earlier, c]


def cross_validated_ridge(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Weights with the penalty that generalised cross-validation prefers, counting each degree of freedom twice."""
    left, sizes, right = np.linalg.svd(inputs, full_matrices=False)
    penalties = (sizes.max(initial=0) ** 2 + 1e-30) * np.r_[np.inf, np.logspace(1, -3, 7)][:, None]
    along, kept = left.T @ targets, sizes**2 / (sizes**2 + penalties)
    errors = np.square(targets).sum() - (kept * (2 - kept)) @ np.square(along).sum(axis=1)
    best = np.argmin(errors / np.maximum(len(targets) - 2 * kept.sum(axis=1), 1e-3) ** 2)
    return right.T @ ((sizes / (sizes**2 + penalties[best]))[:, None] * along)
