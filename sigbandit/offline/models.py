"""Models of a log's rewards and of its logger. Neither sees the round that it predicts."""

from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium import spaces

from sigbandit.offline.estimators import known_before
from sigbandit.offline.logs import Log
from sigbandit_agents import PathUCB
from sigbandit_agents.features.fitted_convolutions import FittedConvolutions
from sigbandit_agents.features.multiscale import MultiscaleFeatures
from sigbandit_agents.features.resampled import averaged_down
from sigbandit_agents.features.scaling import has_spread, inverse_deviations, robust_moments, standardised

FIRST_ROUNDS = 2000  # which PathUCB's model predicts; it is the better one, and takes a millisecond a round
SUMMARY_FEATURES = 128
CONVOLUTIONS = 168
POINTS = 64  # to which a window is averaged down for the convolutions
FITTING_WINDOWS = 64  # the first ones, to which the convolutions are fitted
CLIP = 8  # standard deviations
FOLDS = 5
PENALTIES = (10.0, 300.0, 10_000.0)
UNIFORM_SHARE = 0.02  # mixed into estimated probabilities, so that none is near 0


def predicted_rewards(log: Log, n_actions: int) -> np.ndarray:
    """(T, K) predicted rewards. Each row is predicted from the rounds whose rewards were known before it."""
    predicted = np.zeros((len(log), n_actions))
    shape = log.windows.shape[1:]
    delay = log.reward_delay
    positions = log.action_features if n_actions == log.n_actions else None
    model = PathUCB(spaces.Box(-np.inf, np.inf, shape), spaces.Discrete(n_actions), seed=0, action_features=positions)
    for t in range(min(len(log), FIRST_ROUNDS)):
        predicted[t] = model.estimates(log.windows[t])[0]
        if t >= delay:
            model.update(log.windows[t - delay], log.actions[t - delay], log.rewards[t - delay])
    if len(log) > FIRST_ROUNDS:
        features = _features(log.windows, FIRST_ROUNDS)
        # A ridge model is fitted anew whenever the number of rounds has doubled.
        starts = [FIRST_ROUNDS]
        while 2 * starts[-1] < len(log):
            starts.append(2 * starts[-1])
        for first, stop in pairwise([*starts, len(log)]):
            known = first - delay
            if known > 0:
                weights = _ridge_per_action(features[:known], log.actions[:known], log.rewards[:known], n_actions)
                predicted[first:stop] = features[first:stop] @ weights
    lowest = known_before(np.minimum.accumulate(log.rewards), delay)
    highest = known_before(np.maximum.accumulate(log.rewards), delay)
    reach = highest - lowest  # an extreme prediction would only add variance
    return predicted.clip((lowest - reach)[:, None], (highest + reach)[:, None])


def estimated_propensities(log: Log) -> np.ndarray:
    """Each logged action's chance, by a softmax regression on the window, fitted to the other folds.

    The folds together choose among three penalties.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax, softmax

    features = _features(log.windows, len(log))
    folds = np.arange(len(log)) % FOLDS
    taken = log.actions[:, None] == np.arange(log.n_actions)
    n_features = features.shape[1]
    shape = (n_features, log.n_actions)

    available = np.ones_like(taken) if log.masks is None else log.masks
    offsets = np.where(available, 0, -np.inf)

    def loss(
        flat: np.ndarray, rows: np.ndarray, targets: np.ndarray, offset: Any, penalty: float
    ) -> tuple[float, np.ndarray]:
        """The penalised negative log-likelihood, and its gradient."""
        weights = flat.reshape(shape)
        penalties = np.full((n_features, 1), penalty)
        penalties[0] = 1e-3  # the constant is almost free
        log_chances = log_softmax(rows @ weights + offset, axis=1)
        gradient = rows.T @ (np.exp(log_chances) - targets) + penalties * weights
        return (penalties * weights**2).sum() / 2 - log_chances[targets].sum(), gradient.ravel()

    def held_out(penalty: float) -> np.ndarray:
        chances = np.empty(len(log))
        for fold in range(FOLDS):
            held = folds == fold
            arguments = (features[~held], taken[~held], offsets[~held], penalty)
            start = np.zeros(shape).ravel()
            fitted = minimize(loss, start, arguments, "L-BFGS-B", jac=True, options={"maxiter": 60}).x
            of_every_action = softmax(features[held] @ fitted.reshape(shape) + offsets[held], axis=1)
            chances[held] = of_every_action[taken[held]]
        return (1 - UNIFORM_SHARE) * chances + UNIFORM_SHARE / available.sum(axis=1)

    return max(map(held_out, PENALTIES), key=lambda chances: np.log(chances).sum())


def _features(windows: np.ndarray, scaled_by: int) -> np.ndarray:
    """A constant; and the level, signature, variation and convolutions, standardised by the first windows."""
    stack = windows.reshape(len(windows), -1, windows.shape[-1])
    _, points, channels = stack.shape
    summary = MultiscaleFeatures((points, channels))
    rng = np.random.default_rng(0)
    blocks = [summary.blocks[name] for name in ("level", "depth 1", "variation", "depth 2", "depth 3")]
    kept = np.concatenate([np.arange(block.start, block.stop) for block in blocks])[:SUMMARY_FEATURES]
    convolutions = FittedConvolutions(min(points, POINTS), channels, CONVOLUTIONS, FITTING_WINDOWS, rng)
    for index, window in enumerate(stack[:FITTING_WINDOWS]):
        convolutions.observe(index, averaged_down(window, POINTS), rng)
    first_convolution = 1 + len(kept)
    features = np.ones((len(stack), first_convolution + convolutions.size))
    for row, window in zip(features, stack, strict=True):
        row[1:first_convolution] = summary(window)[kept]
        row[first_convolution:] = convolutions(averaged_down(window, POINTS))
    centres, variances = robust_moments(features[:scaled_by, 1:])
    scales = inverse_deviations(variances, has_spread(centres, variances))
    features[:, 1:] = standardised(features[:, 1:], centres, scales, CLIP)
    return features


def _ridge_per_action(features: np.ndarray, actions: np.ndarray, rewards: np.ndarray, n_actions: int) -> np.ndarray:
    """A column of weights per action: a part that all share, plus its own part, fitted to the residuals."""
    shared = _ridge(features, rewards)
    weights = np.tile(shared[:, None], n_actions)
    residuals = rewards - features @ shared
    for action in np.flatnonzero(np.bincount(actions) > 2):
        is_taken = actions == action
        weights[:, action] += _ridge(features[is_taken], residuals[is_taken])
    return weights


def _ridge(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Ridge weights, with the penalty that generalised cross-validation prefers.

    The first feature is a constant, and has no penalty.
    """
    n_rounds = len(features)
    means = features.mean(axis=0)
    centred = targets - targets.mean()
    spectrum, axes = np.linalg.eigh(features.T @ features - n_rounds * np.outer(means, means))
    spectrum = spectrum.clip(0)
    along_axes = axes.T @ (features.T @ centred)
    penalties = n_rounds * np.logspace(-5, 4, 19)[:, None]
    gains = 1 / (spectrum + penalties)  # a row per penalty
    squared_errors = centred @ centred - (along_axes**2 * gains * (2 - spectrum * gains)).sum(axis=1)
    effective_parameters = (spectrum * gains).sum(axis=1)
    freedom = np.maximum(n_rounds - 1 - 1.2 * effective_parameters, 1e-3)
    scores = np.maximum(squared_errors, 1e-12 * centred @ centred) / freedom**2
    weights = axes @ (gains[np.argmin(scores)] * along_axes)
    weights[0] += targets.mean() - means @ weights
    return weights
