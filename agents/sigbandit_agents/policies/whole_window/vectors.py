"""Baselines on one vector of features for each window: its summaries, or the user's own."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from sigbandit_agents import checks
from sigbandit_agents.base import Grid
from sigbandit_agents.features.base import FeatureMap
from sigbandit_agents.features.channels import Channels
from sigbandit_agents.features.own import OwnFeatures
from sigbandit_agents.features.scaling import CLIP
from sigbandit_agents.features.summaries import Summaries
from sigbandit_agents.policies.whole_window.base import EXPLORATIONS, RIDGES, WholeWindowUCB
from sigbandit_agents.policies.whole_window.rocket import RocketUCB
from sigbandit_agents.storage import Arrays


class _VectorUCB(WholeWindowUCB):
    """The vector counts as a window of one point, so each feature is standardised.

    The whole vector is then scaled to unit mean square.
    """

    def __init__(self, observation_space: Space, action_space: Space, **common: Any) -> None:
        super().__init__(observation_space, action_space, **common)
        self._points = np.zeros((self.memory, self.features.size))

    @abstractmethod
    def _vector_map(self, roles: Channels) -> FeatureMap: ...

    def _feature_map(self) -> tuple[FeatureMap, tuple[int, int]]:
        features = self._vector_map(Channels.of(self.channel_roles, self.observation_shape[-1]))
        return features, (1, features.size)

    def _fit(self, windows: np.ndarray) -> np.ndarray:
        return self._embedded(windows)

    def _embedded(self, window: np.ndarray) -> np.ndarray:
        return window.squeeze(axis=-2).clip(-CLIP, CLIP) / self._channels.varying**0.5


class SummaryUCB(_VectorUCB):
    """Kernel UCB with a Gaussian kernel on summaries of the window, the usual baseline for irregular recordings.

    The summaries are each value's first, last, least, greatest and mean, and its deviation. The window's duration,
    counts and side information follow, if `channel_roles` names them.

    Arguments:
        bandwidth: of the kernel, in units of the typical distance between two windows.
    """

    grid: ClassVar[Grid] = {"bandwidth": (0.5, 1.0, 2.0), "ridge": RIDGES, "exploration": EXPLORATIONS}

    def __init__(self, observation_space: Space, action_space: Space, *, bandwidth: float = 0.5, **common: Any) -> None:
        self.bandwidth = checks.positive_number("bandwidth", bandwidth)
        super().__init__(observation_space, action_space, **common)

    def _vector_map(self, roles: Channels) -> FeatureMap:
        return Summaries(self.observation_shape, roles)

    def _kernel(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        typical_square = 2  # between two points of unit mean square
        squares = np.einsum("ij,ij->i", points, points) - 2 * points @ point + point @ point
        return np.exp(-squares / (2 * self.bandwidth**2 * typical_square))


class FeatureUCB(_VectorUCB):
    """LinUCB on your own features: a subclass defines `own_features`. All else is as in RocketUCB.

    Examples:
        >>> from gymnasium.spaces import Box, Discrete
        >>> class RangeUCB(FeatureUCB):
        ...     def own_features(self, window):
        ...         return window.max(axis=0) - window.min(axis=0)
        >>> agent = RangeUCB(Box(-9, 9, (2, 1)), Discrete(2))
        >>> agent = agent.fit([[[0], [1]], [[0], [5]]], actions=[0, 1], rewards=[1, 1])
        >>> agent.act([[2], [8]])
        1
    """

    grid: ClassVar[Grid] = RocketUCB.grid

    @abstractmethod
    def own_features(self, window: np.ndarray) -> ArrayLike:
        """The same number of values for every window.

        `__init__` calls it once, on an example window of positive values. A saved agent keeps that result, and `load`
        refuses a method that gives another.
        """

    def _vector_map(self, roles: Channels) -> FeatureMap:
        self._own = OwnFeatures(self.observation_shape, roles, self)
        return self._own

    def _kernel(self, point: np.ndarray, points: np.ndarray) -> np.ndarray:
        return points @ point

    def _arrays(self) -> Arrays:
        return super()._arrays() | self._own.arrays()

    def _load_arrays(self, arrays: Arrays) -> None:
        self._own.check_unchanged(arrays)
        super()._load_arrays(arrays)
