"""How the rewards of different actions are related, as covariances between actions."""

import numpy as np

ACTION_LENGTH = 0.65


def action_kernels(n_actions: int, positions: np.ndarray | None) -> np.ndarray:
    """Shared, own and, given positions, nearby. The last two are centred: they say how actions differ."""
    kernels = [np.eye(n_actions)]
    if positions is not None and np.ptp(positions, axis=0).any():
        varying = positions[:, np.ptp(positions, axis=0) > 0]
        scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0) / varying.shape[1] ** 0.5
        squares = np.square(scaled).sum(axis=1)
        kernels.append(np.exp(-(squares[:, None] + squares - 2 * scaled @ scaled.T) / (2 * ACTION_LENGTH**2)))
    centred = [k - k.mean(axis=0) - k.mean(axis=1, keepdims=True) + k.mean() for k in kernels]
    return np.array([np.ones((n_actions, n_actions)), *(k / (k.diagonal().mean() or 1) for k in centred)])
