"""How the rewards of different actions are related, as covariances between actions."""

import numpy as np


def action_kernels(n_actions: int, positions: np.ndarray | None, lengths: tuple[float, ...] = (0.65,)) -> np.ndarray:
    """Shared, own and, given positions, nearby at each length. All but the first say only how actions differ."""
    kernels = [np.eye(n_actions)]
    if positions is not None and np.ptp(positions, axis=0).any():
        varying = positions[:, np.ptp(positions, axis=0) > 0]
        scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0) / varying.shape[1] ** 0.5
        squares = np.square(scaled).sum(axis=1)
        distances = squares[:, None] + squares - 2 * scaled @ scaled.T
        kernels += [np.exp(-distances / (2 * length**2)) for length in lengths]
    centred = [k - k.mean(axis=0) - k.mean(axis=1, keepdims=True) + k.mean() for k in kernels]
    return np.array([np.ones((n_actions, n_actions)), *(k / (k.diagonal().mean() or 1) for k in centred)])


class RelativeKernel:
    """Where actions are positive amounts, such as orders or bids: two rounds are alike if they took the same amount
    relative to their windows' levels. It is a Matérn kernel on log(amount / level), and 0 where that is undefined.
    """

    def __init__(self, positions: np.ndarray | None, length: float) -> None:
        self.applies = bool(positions is not None and positions.shape[1] == 1 and 0 < positions.min() < positions.max())
        self._logs = np.log(positions[:, 0]) if positions is not None and self.applies else np.arange(2.0)
        self._rate = 1 / (length * self._logs.std())

    def ratios(self, levels: np.ndarray, actions: np.ndarray | slice) -> np.ndarray:
        """For windows with these channel means, in units of the kernel's length."""
        totals = levels.sum(axis=-1)
        return (self._logs[actions] - np.log(np.where(totals > 0, totals, np.nan))) * self._rate

    def __call__(self, ratios: np.ndarray, others: np.ndarray) -> np.ndarray:
        distances = np.fmin(np.abs(ratios[:, None] - others), 40)
        return (1 + distances) * np.exp(-distances)
