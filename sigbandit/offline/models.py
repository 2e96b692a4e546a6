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
from sigbandit_agents.features.scaling import robust_moments

FIRST_ROUNDS = 2000  # which PathUCB's model predicts; it is the better one, and takes a millisecond a round
SUMMARY_FEATURES, CONVOLUTIONS, POINTS = 128, 168, 64
FOLDS, PENALTIES = 5, (10.0, 300.0, 10_000.0)
UNIFORM_SHARE = 0.02  # mixed into estimated probabilities, so that none is near 0


def predicted_rewards(log: Log, n_actions: int) -> np.ndarray:
    """(T, K), each row from the rounds whose rewards were known before it."""
    predicted, shape = np.zeros((len(log), n_actions)), log.windows.shape[1:]
    delay = log.reward_delay
    positions = log.action_features if n_actions == log.n_actions else None
    model = PathUCB(spaces.Box(-np.inf, np.inf, shape), spaces.Discrete(n_actions), seed=0, action_features=positions)
    for t in range(min(len(log), FIRST_ROUNDS)):
        predicted[t] = model.estimates(log.windows[t])[0]
        if t >= delay:
            model.update(log.windows[t - delay], log.actions[t - delay], log.rewards[t - delay])
    if len(log) > FIRST_ROUNDS:
        features = _features(log.windows, FIRST_ROUNDS)
        edges = [*(FIRST_ROUNDS * 2**n for n in range(((len(log) - 1) // FIRST_ROUNDS).bit_length())), len(log)]
        for first, stop in pairwise(edges):
            if (known := first - delay) > 0:
                weights = _ridge_per_action(features[:known], log.actions[:known], log.rewards[:known], n_actions)
                predicted[first:stop] = features[first:stop] @ weights
    lowest, highest = (known_before(ends.accumulate(log.rewards), delay) for ends in (np.minimum, np.maximum))
    reach = highest - lowest  # an extreme prediction would only add variance
    return predicted.clip((lowest - reach)[:, None], (highest + reach)[:, None])


def estimated_propensities(log: Log) -> np.ndarray:
    """Each logged action's chance, by a softmax regression on the window, fitted to the other folds.

    The folds together choose among three penalties.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax, softmax

    features, folds = _features(log.windows, len(log)), np.arange(len(log)) % FOLDS
    taken, shape = log.actions[:, None] == np.arange(log.n_actions), (features.shape[1], log.n_actions)

    available = np.ones_like(taken) if log.masks is None else log.masks
    offsets = np.where(available, 0, -np.inf)

    def loss(
        flat: np.ndarray, rows: np.ndarray, targets: np.ndarray, offset: Any, penalty: float
    ) -> tuple[float, np.ndarray]:
        weights, penalties = flat.reshape(shape), np.r_[1e-3, np.full(shape[0] - 1, penalty)][:, None]
        logs = log_softmax(rows @ weights + offset, axis=1)
        slope = rows.T @ (np.exp(logs) - targets) + penalties * weights
        return (penalties * weights**2).sum() / 2 - logs[targets].sum(), slope.ravel()

    def held_out(penalty: float) -> np.ndarray:
        chances = np.empty(len(log))
        for held in (folds == fold for fold in range(FOLDS)):
            others, start = (features[~held], taken[~held], offsets[~held], penalty), np.zeros(shape).ravel()
            fitted = minimize(loss, start, others, "L-BFGS-B", jac=True, options={"maxiter": 60}).x
            chances[held] = softmax(features[held] @ fitted.reshape(shape) + offsets[held], axis=1)[taken[held]]
        return (1 - UNIFORM_SHARE) * chances + UNIFORM_SHARE / available.sum(axis=1)

    return max(map(held_out, PENALTIES), key=lambda chances: np.log(chances).sum())


def _features(windows: np.ndarray, scaled_by: int) -> np.ndarray:
    """A constant; and the level, signature, variation and convolutions, standardised by the first windows."""
    stack = windows.reshape(len(windows), -1, windows.shape[-1])
    summary, rng = MultiscaleFeatures(stack.shape[1:]), np.random.default_rng(0)
    blocks = [summary.blocks[name] for name in ("level", "depth 1", "variation", "depth 2", "depth 3")]
    kept = np.concatenate([np.arange(block.start, block.stop) for block in blocks])[:SUMMARY_FEATURES]
    convolutions = FittedConvolutions(min(stack.shape[1], POINTS), stack.shape[2], CONVOLUTIONS, 64, rng)
    for index, window in enumerate(stack[:64]):
        convolutions.observe(index, averaged_down(window, POINTS), rng)
    features = np.ones((len(stack), 1 + len(kept) + convolutions.size))
    for row, window in zip(features, stack, strict=True):
        row[1 : 1 + len(kept)], row[1 + len(kept) :] = (
            summary(window)[kept],
            convolutions(averaged_down(window, POINTS)),
        )
    centres, variances = robust_moments(features[:scaled_by, 1:])
    varies = variances > np.square(1e-7 * centres) + 1e-300
    features[:, 1:] = ((features[:, 1:] - centres) * np.where(varies, variances, np.inf) ** -0.5).clip(-8, 8)
    return features


def _ridge_per_action(features: np.ndarray, actions: np.ndarray, rewards: np.ndarray, n_actions: int) -> np.ndarray:
    """A column of weights per action: a part that all share, plus its own part, fitted to the residuals."""
    shared = _ridge(features, rewards)
    weights, left = np.tile(shared[:, None], n_actions), rewards - features @ shared
    for action in np.flatnonzero(np.bincount(actions) > 2):
        weights[:, action] += _ridge(features[actions == action], left[actions == action])
    return weights


def _ridge(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """With the penalty that generalised cross-validation prefers. The first feature is a constant, and has none."""
    means, centred = features.mean(axis=0), targets - targets.mean()
    spectrum, axes = np.linalg.eigh(features.T @ features - len(features) * np.outer(means, means))
    spectrum, along = spectrum.clip(0), axes.T @ (features.T @ centred)
    penalties = len(features) * np.logspace(-5, 4, 19)[:, None]
    gains = 1 / (spectrum + penalties)
    errors = centred @ centred - (along**2 * gains * (2 - spectrum * gains)).sum(axis=1)
    freedom = np.maximum(len(features) - 1 - 1.2 * (spectrum * gains).sum(axis=1), 1e-3)
    weights = axes @ (gains[np.argmin(np.maximum(errors, 1e-12 * centred @ centred) / freedom**2)] * along)
    weights[0] += targets.mean() - means @ weights
    return weights
