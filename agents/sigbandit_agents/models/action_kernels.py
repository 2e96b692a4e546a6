"""How the rewards of different actions are related, as covariances between actions."""

import numpy as np

from sigbandit_agents.released_state import RemovedClass


def action_kernels(n_actions: int, positions: np.ndarray | None, lengths: tuple[float, ...] = (0.65,)) -> np.ndarray:
    """The constant kernel, the identity and, given positions, a Gaussian kernel for each length.

    All but the first are centred over the actions, so that a reward for one action counts against the others.
    """
    kernels = [np.eye(n_actions)]
    if positions is not None and np.ptp(positions, axis=0).any():
        varying = positions[:, np.ptp(positions, axis=0) > 0]
        scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0) / varying.shape[1] ** 0.5
        squares = np.square(scaled).sum(axis=1)
        distances = squares[:, None] + squares - 2 * scaled @ scaled.T
        kernels += [np.exp(-distances / (2 * length**2)) for length in lengths]
    return np.array([np.ones((n_actions, n_actions)), *map(_centred, kernels)])


def _centred(kernel: np.ndarray) -> np.ndarray:
    """Centred over the actions, and scaled to unit mean variance."""
    centred = kernel - kernel.mean(axis=0) - kernel.mean(axis=1, keepdims=True) + kernel.mean()
    return centred / (centred.diagonal().mean() or 1)


RelativeKernel = RemovedClass  # released pickles name it
