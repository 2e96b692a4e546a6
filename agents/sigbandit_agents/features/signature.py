"""A window as the paper's signature features."""

from collections.abc import Sequence

import numpy as np

from sigbandit_agents import checks
from sigbandit_agents.features.base import FeatureMap
from sigbandit_agents.signatures import feature_names, output_size, signature_features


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

    def names(self, channels: Sequence[str]) -> list[str]:
        return feature_names(channels, self.depth)

    def _compute(self, window: np.ndarray) -> np.ndarray:
        return signature_features(window, self.depth, self.window_length, backend=self.backend)
