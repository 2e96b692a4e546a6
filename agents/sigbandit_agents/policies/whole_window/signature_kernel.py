"""Kernel UCB with the signature kernel."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space

from sigbandit_agents import checks, released_state
from sigbandit_agents.base import Grid
from sigbandit_agents.features.channels import Channels
from sigbandit_agents.policies.whole_window.base import EXPLORATIONS, RIDGES, WholeWindowUCB
from sigbandit_agents.signatures.functions import elapsed_shares
from sigbandit_agents.signatures.kernel import signature_kernel
from sigbandit_agents.storage import Arrays

DURATION = 16.0  # of a path, whose channels have deviation 1
SMALLEST_MOVEMENT = 1e-9  # in standard deviations; below it, a flat window's rounding errors would be magnified
LIFTED, SHAPE = 0, 1  # the columns of a point's last row


class SigKernelUCB(WholeWindowUCB):
    """Kernel UCB with the untruncated signature kernel (Salvi et al. 2021).

    The path is the window with standardised channels, downsampled, with time added. Two kernels on it are summed:

    - The lifted kernel sees where the path lies. A first point at 0 is added, and a Gaussian kernel lifts the points.
      Those signatures are nearly parallel, so two are compared by exp((cosine − 1) / its typical size).
    - The shape's kernel sees how the path moves, wherever it lies. It is the cosine of the plain signatures, of paths
      scaled to a duration of 1 and a quadratic variation of 1. It has half the weight. The lifted kernel alone
      misses a wandering path's area, which the path's position and the long time axis hide.

    Arguments:
        points: the length to which the window is downsampled. A round's time grows as its square.
        bandwidth: of the Gaussian kernel that lifts the points, in standard deviations.
    """

    grid: ClassVar[Grid] = {"bandwidth": (1.0, 2.0, 4.0), "ridge": RIDGES, "exploration": EXPLORATIONS}
    shape_weight = 0.5  # the lifted kernel's is 1
    _time: int | None = None  # released pickles lack it

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        points: int = 24,
        bandwidth: float = 2.0,
        memory: int = 512,
        **common: Any,
    ) -> None:
        self.points = checks.whole_number("points", points)
        self.bandwidth = checks.positive_number("bandwidth", bandwidth)
        super().__init__(observation_space, action_space, memory=memory, **common)
        self._time = Channels.of(self.channel_roles, self.observation_shape[-1]).time
        checks.memory(f"{memory:,} paths of {points:,} points", 8 * memory * (self._shape[0] + 1) ** 2, "Lower points")
        # A point's rows are a first point at 0, the path, and the squared norms of its two signatures.
        # The path's first column is the time.
        self._points = np.zeros((memory, self._shape[0] + 2, self._shape[1] + 1))
        self._typical = np.ones(())  # the mean of 1 − cosine

    def _fit(self, windows: np.ndarray) -> np.ndarray:
        points = np.array([self._embedded(window) for window in windows])
        distances = [1 - self._lifted_cosines(points[i], points[:i]) for i in range(1, min(len(points), 32))]
        self._typical[...] = max(np.concatenate(distances).mean(), 1e-6) if distances else 1
        return points

    def _embedded(self, window: np.ndarray) -> np.ndarray:
        point = np.zeros(self._points.shape[1:])
        point[1:-1, 0] = self._clock(window)
        point[1:-1, 1:] = window / window.shape[1] ** 0.5
        path_from_zero = point[:-1]
        point[-1, LIFTED] = max(signature_kernel(path_from_zero, path_from_zero[None], self.bandwidth)[0], 1)
        shapes = _shapes(point[None])
        point[-1, SHAPE] = max(signature_kernel(shapes[0], shapes)[0], 1)
        return point

    def _clock(self, window: np.ndarray) -> np.ndarray:
        """Each point's time. A time channel also stays among the path's channels, where it shows the duration."""
        if self._time is None:
            return np.linspace(0, DURATION, len(window))
        return DURATION * elapsed_shares(window[:, self._time])

    def _kernel(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        lifted = np.exp((self._lifted_cosines(point, points) - 1) / self._typical)
        if not self.shape_weight:  # a released agent's points lack the shapes' norms
            return lifted
        return lifted + self.shape_weight * _shape_cosines(point, points)

    def _lifted_cosines(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        products = signature_kernel(point[:-1], points[:, :-1], self.bandwidth)
        return (products / np.sqrt(point[-1, LIFTED] * points[:, -1, LIFTED])).clip(-1, 1)

    def _arrays(self) -> Arrays:
        return super()._arrays() | {"typical": self._typical}

    def _structure(self) -> dict[str, Any]:
        return {"shape_weight": self.shape_weight}

    def _take_structure(self, structure: dict[str, Any] | None) -> None:
        saved = (structure or released_state.SIG_KERNEL_UCB)["shape_weight"]
        self.shape_weight = checks.positive_number("shape_weight", saved, or_zero=True)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | self._structure()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(released_state.SIG_KERNEL_UCB | state)


def _shape_cosines(point: np.ndarray, points: np.ndarray) -> np.ndarray:
    products = signature_kernel(_shapes(point[None])[0], _shapes(points))
    return (products / np.sqrt(point[-1, SHAPE] * points[:, -1, SHAPE])).clip(-1, 1)


def _shapes(points: np.ndarray) -> np.ndarray:
    """Each point's path from its own start. The scaling keeps every step short, so an outlier cannot overflow."""
    paths = points[:, 1:-1] - points[:, 1:2]
    steps = np.diff(paths, axis=1)[..., 1:]
    quadratic_variations = np.einsum("ijk,ijk->i", steps, steps)
    units = np.full((len(paths), 1, paths.shape[2]), DURATION)
    units[:, 0, 1:] = np.maximum(np.sqrt(quadratic_variations), SMALLEST_MOVEMENT)[:, None]
    return paths / units
