"""How the rewards of different actions are related, as covariances between actions."""

import numpy as np

MAX_SIZE = 30.0  # times the usual level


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
    """For actions that are positive amounts, such as orders or bids: reward = level × f(amount / level).

    f has a Matérn kernel on the ratio's logarithm. The level is the sum of a window's channel means, and a window
    whose level is not positive has no part in this kernel.
    """

    def __init__(self, positions: np.ndarray | None, length: float) -> None:
        self.applies = bool(positions is not None and positions.shape[1] == 1 and 0 < positions.min() < positions.max())
        self._logs = np.log(positions[:, 0]) if positions is not None and self.applies else np.arange(2.0)
        self._length, self._usual_level = length * self._logs.std(), np.ones(())

    def matrix(self, means: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Between rounds with these channel means. It takes their median level as the unit."""
        self._usual_level[...] = np.median(np.abs(means.sum(axis=1))) or 1
        rounds = self._placed(means, actions)
        return self._between(rounds, rounds)

    def rows(self, new: np.ndarray, means: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """For each action on a new window: the kernel with each of those rounds, and then with itself."""
        ratios, size = own = self._placed(new, slice(None))
        return np.column_stack([self._between(own, self._placed(means, actions)), np.full(len(ratios), size**2)])

    def arrays(self) -> dict[str, np.ndarray]:
        return {"usual_level": self._usual_level}

    def _placed(self, means: np.ndarray, actions: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        sizes = (means.sum(axis=-1) / self._usual_level).clip(0, MAX_SIZE)
        return (self._logs[actions] - np.log(sizes + 1e-30)) / self._length, sizes

    @staticmethod
    def _between(first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        distances = np.minimum(np.abs(first[0][:, None] - second[0]), 40)
        return (1 + distances) * np.exp(-distances) * first[1][..., None] * second[1]
