"""Classification of the cases of a UCR or UEA set, as a bandit."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.archive.reader import has_time_stamps
from sigbandit_envs.archive.sets import SIMULATED, load_set, obtain_set, zenodo_records
from sigbandit_envs.cases import CaseBandit
from sigbandit_envs.errors import DataError, DataWarning

ON_A_GRID = (
    "the cases have time stamps, and were put on an even grid without them; to keep the times, use PathBandit-v0 with "
    "windows= and times="
)


class TimeSeriesArchive(CaseBandit):
    """See one case of a set of the UCR and UEA archives, or of your own .ts or .tsv files; name its class.

    Observation: (points, channels). Cases are stretched linearly to `points` (default: their median length), and
    missing values are interpolated within their case.
    Actions: the classes, sorted. The right one earns 1, and any other 0.
    Arguments: `name` is looked up in the folder `path` (default: the data folder) and downloaded if absent.
    That folder holds NAME/NAME_TRAIN.ts and NAME/NAME_TEST.ts, or is the inner one.
    The test split is the TEST file, in order. The train split is the TRAIN file, shuffled, without the cases that the
    TEST file repeats. The other splits pool both files.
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
        self._set_shares(tune_share, max_rounds)
        points = None if points is None else checks.whole_number("points", points)
        files = obtain_set(name, path, download=download, mirror=mirror)
        data = load_set(files, points)
        self._data = data
        cases, points, channels = data.windows.shape
        super().__init__(points, [f"channel {i}" for i in range(channels)], data.classes, (-1e30, 1e30), **common)
        self.data_checksums = data.checksums
        source = "UCR/UEA archive set" if name in zenodo_records() else "the user's set"
        self.is_simulated = name in SIMULATED
        self.data_description = f"{source} {name}, simulated" if self.is_simulated else f"{source} {name}"
        self.notes = []
        if data.empty_channels:
            self.notes.append(f"{data.empty_channels} channels of cases have no value, and are 0")
            warnings.warn(f"{name}: {self.notes[-1]}", DataWarning, stacklevel=2)
        if any(map(has_time_stamps, files)):
            self.notes.append(ON_A_GRID)
        of_split = self._split.cases(np.arange(cases), data.also_in_test)
        repeated = int(data.also_in_test.sum())
        if self.split == "train" and repeated:
            message = f"{name}: {repeated} cases of the TRAIN file are in the TEST file too, and are left out of train"
            if not len(of_split):
                raise DataError(f"the train split has no rounds. {message}")
            warnings.warn(message, DataWarning, stacklevel=2)
        self._set_cases(data.windows, data.labels, np.eye(len(data.classes)), of_split)
