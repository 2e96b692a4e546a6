"""Feature maps: from a checked window to a float64 vector, computed once per window."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from sigbandit_agents import checks
from sigbandit_agents.compiling import MATRIX, OUT_VECTOR, VECTOR, compiled
from sigbandit_agents.signatures import output_size, signature_features

MAX_FEATURE = 1e120  # models square and sum features
MEMO_BYTES = 2**24
MEMO_WINDOWS = 1024
KEY_BYTES = 256


class FeatureMap(ABC):
    """Remembers recent windows by their content, so `update` reuses what `act` computed, even much later.

    A vector observation is a window of one point.
    """

    size: int

    def __init__(self, shape: tuple[int, ...], *settings: Hashable) -> None:
        self.shape, self.channels = shape, shape[-1]
        self.identity = (type(self), shape, settings)
        self._memo: OrderedDict[bytes, tuple[bytes, np.dtype, np.ndarray]] = OrderedDict()

    @abstractmethod
    def _compute(self, window: np.ndarray) -> np.ndarray:
        """The features of a (points, channels) float64 window. NaN in the window must reach them."""

    def __call__(self, observation: Any) -> np.ndarray:
        if type(observation) is not np.ndarray:
            observation = checks.real_array("the observation", observation)
        if observation.shape != self.shape:
            raise ValueError(f"the observation must have shape {self.shape}, not {observation.shape}")
        content = observation.tobytes()
        # Hashing a whole window costs as much as its signature. An odd stride samples all of its parts.
        key = content[:: len(content) // KEY_BYTES | 1]
        known = self._memo.get(key)
        if known is not None and known[0] == content and known[1] == observation.dtype:
            return known[2]
        features = self._checked_features(observation)
        self._memo[key] = content, observation.dtype, features
        if len(self._memo) > min(MEMO_WINDOWS, MEMO_BYTES // (len(content) + features.nbytes) + 1):
            self._memo.popitem(last=False)
        return features

    def _checked_features(self, observation: np.ndarray) -> np.ndarray:
        window = checks.real_array("the observation", observation)
        try:
            features = self._compute(window if window.ndim == 2 else window[None])
            if _is_moderate(features):
                return features
        except ValueError:  # the signature's own check, which speaks of paths
            pass
        checks.finite("the observation", window)
        raise ValueError(
            f"an observation of scale {np.abs(window).max():g} gives features too large to use; rescale it"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_memo": OrderedDict()}


def share_features(agents: Iterable[Any]) -> None:
    """Give agents with equal feature maps the same one, so that they compute a window once between them."""
    maps: dict[Hashable, FeatureMap] = {}
    for agent in agents:
        if isinstance(own := getattr(agent, "features", None), FeatureMap):
            agent.features = maps.setdefault(own.identity, own)


class SignatureFeatures(FeatureMap):
    """The paper's pruned context vector."""

    def __init__(self, shape: tuple[int, ...], depth: int, window_length: float, backend: str = "numba") -> None:
        super().__init__(shape, depth, window_length, backend)
        self.size = output_size(self.channels, depth)
        self.depth = int(depth)
        self.window_length = checks.positive_number("window_length", window_length)
        self.backend = checks.one_of("backend", backend, ("numba", "esig"))
        if backend == "esig":
            checks.import_extra("esig", "esig", "backend='esig'")

    def _compute(self, window: np.ndarray) -> np.ndarray:
        return signature_features(window, self.depth, self.window_length, backend=self.backend)


class MeanFeatures(FeatureMap):
    """Each channel's mean over the window, and then 1 if there is an intercept."""

    def __init__(self, shape: tuple[int, ...], intercept: bool = False) -> None:
        self.intercept = checks.one_of("intercept", intercept, (False, True))
        super().__init__(shape, self.intercept)
        self.size = self.channels + self.intercept

    def _compute(self, window: np.ndarray) -> np.ndarray:
        features = np.empty(self.size)
        write_means(window, features)
        return features


@compiled(MATRIX, OUT_VECTOR, fastmath={"reassoc"})
def write_means(window: np.ndarray, out: np.ndarray) -> None:
    """The channels' means, then ones to the end of `out`."""
    points, channels = window.shape
    for channel in range(len(out)):
        total = 0.0
        for point in range(points if channel < channels else 0):
            total += window[point, channel]
        out[channel] = total / points if channel < channels else 1.0


@compiled(VECTOR)
def _is_moderate(features: np.ndarray) -> bool:
    moderate = True
    for value in features:
        moderate &= abs(value) < MAX_FEATURE
    return moderate
