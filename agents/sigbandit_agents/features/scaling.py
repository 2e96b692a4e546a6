"""Standardises features."""

import numpy as np

CLIP = 4.0  # standard deviations


class Scaler:
    """Standardises each of `size` columns by the rows that `fit` was given. One that did not vary becomes 0."""

    def __init__(self, size: int) -> None:
        self.centres, self.inverse_scales = np.zeros((2, size))

    @property
    def varying(self) -> int:
        """How many columns varied; at least 1."""
        return max(int(np.count_nonzero(self.inverse_scales)), 1)

    def fit(self, rows: np.ndarray) -> None:
        centres, deviations = rows.mean(axis=0, dtype=float), rows.std(axis=0, dtype=float)
        varies = deviations > 1e-7 * np.abs(centres) + 1e-150  # by more than float32 rounding
        self.centres[:], self.inverse_scales[:] = centres, 1 / np.where(varies, deviations, np.inf)

    def __call__(self, rows: np.ndarray, clip: float = CLIP) -> np.ndarray:
        return np.minimum(np.maximum((rows - self.centres) * self.inverse_scales, -clip), clip)

    def arrays(self, prefix: str) -> dict[str, np.ndarray]:
        return {f"{prefix}_centres": self.centres, f"{prefix}_inverse_scales": self.inverse_scales}


def robust_moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and variance, winsorised at 5%."""
    ordered, cut = np.sort(rows.T), len(rows) // 20
    low, high = ordered[:, cut, None], ordered[:, -1 - cut, None]
    clipped = np.where(low < high, ordered.clip(low, high), ordered) if cut else ordered
    centres = clipped.mean(axis=1)
    clipped -= centres[:, None]
    return centres, np.einsum("ij,ij->i", clipped, clipped) / len(rows)
