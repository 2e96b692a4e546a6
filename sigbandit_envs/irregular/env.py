"""Decisions on real paths with uneven times."""

from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.cases import CaseBandit, divided_at_random
from sigbandit_envs.checks import BOUND
from sigbandit_envs.irregular.gestures import GESTURES, read_gestures
from sigbandit_envs.irregular.icu import ICU, RECORDED_HOURS, read_stays
from sigbandit_envs.irregular.loading import load
from sigbandit_envs.splits import training_count

FILLED_GAPS = "-1 is taken as not measured; a gap takes the stay's last earlier value, or else its first, or else 0"


class ICUMortality(CaseBandit):
    """See the first `hours` of a stay in intensive care; choose routine care, or escalate.

    This is a benchmark and no clinical tool. The outcomes were recorded, so the actions change none of them.
    Observation: (points, channels): 37 variables in their units, the hours since admission, each variable's count of
    measurements, and the patient's age, height, weight, gender and type of unit. `channel_roles` tells them apart.
    Actions: 0 is "routine", which costs `miss_cost` if the patient died in hospital. 1 is "escalate", which costs 1
    if the patient survived. A reward is minus the cost.
    Arguments: set-a.tar.gz and Outcomes-a.txt, of PhysioNet's challenge of 2012, are looked up in the folder `path`
    (default: the data folder) and downloaded if absent. `points` is by default the median number of times at which a
    stay has measurements. `task_seed` divides the stays into "train" and "test".
    """

    view = "scaled"
    regret_unit = "needless escalations"
    data_description = "PhysioNet challenge 2012, set A"

    def __init__(
        self,
        *,
        path: str | Path | None = None,
        download: bool = True,
        mirror: str | None = None,
        hours: float = 48,
        miss_cost: float = 6,
        points: int | None = None,
        max_rounds: int = 1000,
        tune_share: float = 0.2,
        **common: Any,
    ) -> None:
        self.hours = checks.positive_number("hours", hours)
        if self.hours > RECORDED_HOURS:
            raise ValueError(f"hours must be at most the {RECORDED_HOURS} that were recorded, not {hours!r}")
        self.miss_cost = checks.positive_number("miss_cost", miss_cost)
        self._set_shares(tune_share, max_rounds)
        points = None if points is None else checks.whole_number("points", points, minimum=2)
        files = ICU.obtain(path, download=download, mirror=mirror)
        archive, outcomes = files
        self._data, checksums = load(
            "icu", files, [self.hours, points], lambda: read_stays(archive, outcomes, self.hours, points)
        )
        windows, names, self.channel_roles = self._data.windows
        super().__init__(windows.shape[1], names, ["routine", "escalate"], (-BOUND, BOUND), **common)
        self.data_checksums = checksums
        self.notes = [FILLED_GAPS]
        if_survived, if_died = [0.0, -1.0], [-self.miss_cost, 0.0]
        of_split = divided_at_random(self, len(windows))
        self._set_cases(windows, self._data.labels, np.array([if_survived, if_died]), of_split)


class Gestures(CaseBandit):
    """See a pen gesture of Wobbrock, Wilson and Li (2007); name its shape.

    Observation: (points, 3): x and y in pixels, where y grows downwards, and the seconds since the pen came down.
    Actions: the 16 shapes, sorted. The right one earns 1, and any other 0.
    Arguments: xml.zip is looked up in the folder `path` (default: the data folder) and downloaded if absent. `points`
    is by default the median length. "train" has the first `train_share` of the writers, and "test" the others.
    """

    view = "screen"
    regret_unit = "wrong classes"
    is_classification = True
    data_description = "pen gestures of Wobbrock et al. 2007"

    def __init__(
        self,
        *,
        path: str | Path | None = None,
        download: bool = True,
        mirror: str | None = None,
        points: int | None = None,
        max_rounds: int = 1000,
        tune_share: float = 0.2,
        **common: Any,
    ) -> None:
        self._set_shares(tune_share, max_rounds)
        points = None if points is None else checks.whole_number("points", points, minimum=2)
        files = GESTURES.obtain(path, download=download, mirror=mirror)
        (archive,) = files
        self._data, checksums = load("gestures", files, points, lambda: read_gestures(archive, points))
        windows, names, self.channel_roles = self._data.windows
        super().__init__(windows.shape[1], names, self._data.classes, (-BOUND, BOUND), **common)
        self.data_checksums = checksums
        self.notes: list[str] = []
        writers = np.unique(self._data.people)
        training_writers = writers[: training_count(len(writers), self.train_share)]
        is_for_training = np.isin(self._data.people, training_writers)
        # In the archive's order, a shape comes ten times in a row.
        shuffled = np.random.default_rng(self.task_seed).permutation(len(windows))
        is_in_split = is_for_training if self.split == "train" else ~is_for_training
        of_split = shuffled[is_in_split[shuffled]]
        self._set_cases(windows, self._data.labels, np.eye(len(self._data.classes)), of_split)
