"""Classification of the cases of a UCR or UEA set, as a bandit."""

from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.base import Round, WindowBandit
from sigbandit_envs.data.archive import SIMULATED, load_set, obtain_set, zenodo_records
from sigbandit_envs.errors import DataError


class TimeSeriesArchive(WindowBandit):
    """See one case of a set of the UCR and UEA archives, or of your own .ts or .tsv files; name its class.

    Observation: (points, channels). Cases are stretched linearly to `points` (default: their median length), and
    missing values are interpolated within their case.
    Actions: the classes, sorted. The right one earns 1, and any other 0.
    Arguments: `name` is looked up in the folder `path` (default: the data folder) and downloaded if absent. Train
    and test cases are pooled, and a reset's seed shuffles them. The first `tune_share` of them are the tune split and
    the rest the eval split, each up to `max_rounds`.
    """

    regret_unit = "wrong classes"
    is_classification = True

    def __init__(
        self,
        *,
        name: str = "GunPoint",
        path: str | Path | None = None,
        download: bool = True,
        mirror: str | None = None,
        points: int | None = None,
        max_rounds: int = 1000,
        tune_share: float = 0.2,
        **common: Any,
    ) -> None:
        self.max_rounds = checks.whole_number("max_rounds", max_rounds)
        self.tune_share = checks.real_number("tune_share", tune_share, minimum=0)
        if self.tune_share > 1:
            raise ValueError(f"tune_share must be at most 1, not {tune_share!r}")
        points = None if points is None else checks.whole_number("points", points)
        self._data = data = load_set(obtain_set(name, path, download=download, mirror=mirror), points)
        cases, points, channels = data.windows.shape
        super().__init__(points, [f"channel {i}" for i in range(channels)], data.classes, (-1e30, 1e30), **common)
        self.data_checksums = data.checksums
        source = "UCR/UEA archive set" if name in zenodo_records() else "the user's set"
        self.data_description = f"{source} {name}{', simulated' * (name in SIMULATED)}"
        self._cases = self._of_split(np.arange(cases))
        self.horizon = len(self._cases)
        if not self.horizon:
            raise DataError(
                f"the {self.split} split has none of the {cases} cases; change tune_share, or use split='all'"
            )

    def _of_split(self, cases: np.ndarray) -> np.ndarray:
        chosen = self._split_of(cases, round(self.tune_share * len(cases)))
        return chosen if self.split == "all" else chosen[: self.max_rounds]

    def _begin(self, rng: np.random.Generator) -> None:
        self._cases = self._of_split(rng.permutation(len(self._data.labels)))

    def _round(self, index: int) -> Round:
        case = self._cases[index]
        return self._data.windows[case], self._only(self._data.labels[case])
