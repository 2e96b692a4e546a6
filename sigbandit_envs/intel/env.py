"""Monitoring a network of temperature sensors (paper, section 7.2)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.base import SIMULATED, Round, WindowBandit
from sigbandit_envs.errors import DataError
from sigbandit_envs.files import cache
from sigbandit_envs.gaps import carry_forward
from sigbandit_envs.intel.intel_lab import load_intel
from sigbandit_envs.intel.simulator import mote_grid, simulate_temperatures
from sigbandit_envs.intel.temperatures import BIN, N_MOTES, VALID_CELSIUS, Temperatures
from sigbandit_envs.splits import InTimeOrder, Rows, Simulated

PAPER_START = "2004-02-28 01:00"
BINS_PER_HOUR = 12
ANCHOR_COVERAGE = 0.9


@dataclass(frozen=True)
class _Hours:
    """The readings hour by hour, which copies of an environment share."""

    numbers: np.ndarray  # counted from `start`
    filled: np.ndarray  # (hours, 12, motes), without gaps
    by_mote: np.ndarray  # each mote's statistic, NaN if it is silent


class SensorBandit(WindowBandit):
    """See the anchor motes' past hour; pick the mote that is nearest a statistic of the network's next.

    Observation: (12, n_anchors) five-minute means in °C, of the readings from 0 to 50 °C. Gaps carry the last value
    forward. In the hour of a mote's first reading, earlier points take that reading, and before it the others' mean.
    Actions: 54; action a is mote a + 1. `action_features` are their positions, if mote_locs.txt lies beside the file.
    Reward: −|the mote's statistic − the network's|, which is of the motes that report in that hour. A silent mote earns
    the worst reward of the hour, and an hour without any report is skipped.
    Arguments: `start` is the first window's hour (default: the paper's in "tune" and "eval", and otherwise the data's
    first); `tune_hours` and then `eval_hours` follow it. `anchors` (mote numbers) fixes the anchors; otherwise
    `n_anchors` are drawn from the motes that report in 90% of those hours.
    """

    unit = regret_unit = "°C"
    point_spacing = (60 / BINS_PER_HOUR, "minutes")

    def __init__(
        self,
        *,
        start: str | None = None,
        tune_hours: int = 24,
        eval_hours: int = 192,
        n_anchors: int = 4,
        anchors: Sequence[int] | None = None,
        **common: Any,
    ) -> None:
        self._start = None if start is None else checks.timestamp("start", start)
        if self._start is not None and self._start.astype(int) % BIN.astype(int):
            raise ValueError(f"start must be on a multiple of five minutes, not {start!r}")
        self.tune_hours = checks.whole_number("tune_hours", tune_hours, minimum=0)
        self.eval_hours = checks.whole_number("eval_hours", eval_hours)
        self._fixed_anchors = None if anchors is None else _mote_numbers(anchors)
        count = len(self._fixed_anchors or ()) or checks.whole_number("n_anchors", n_anchors)
        if count > N_MOTES:
            raise ValueError(f"n_anchors must be at most {N_MOTES}, not {n_anchors}")
        channels = [f"anchor {i + 1}" for i in range(count)]
        motes = [f"mote {i + 1}" for i in range(N_MOTES)]
        super().__init__(BINS_PER_HOUR, channels, motes, VALID_CELSIUS, **common)

    @abstractmethod
    def _statistic(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The statistic along `axis`, of the values that are not NaN."""

    def _use(self, data: Temperatures, source: object) -> None:
        """Play `data`. `source` is whatever decides its values."""
        start = self._start
        if start is None:
            if self._split.is_tune_or_eval:
                start = checks.timestamp("start", PAPER_START)
            else:
                start = data.start.astype("datetime64[h]")

        def by_hour() -> _Hours:
            bins, numbers = _by_hour(data, start)
            return _Hours(numbers, _fill(bins), self._statistic(bins, axis=1))

        hours = cache.shared([type(self)._statistic, source, start], by_hour)
        self._hours = hours
        self._hour_zero = start
        reports = ~np.isnan(hours.by_mote)
        self._choose_rounds(data, hours.numbers, reports.any(axis=1))
        self._choose_candidates(reports, hours.numbers)
        self.mote_statistics = hours.by_mote[self._windows + 1]
        self.network_statistics = self._statistic(self.mote_statistics, axis=1)
        error = np.abs(self.mote_statistics - self.network_statistics[:, None])
        self._all_rewards = -np.where(np.isnan(error), np.nanmax(error, axis=1, keepdims=True), error)

    def _choose_rounds(self, data: Temperatures, hour_numbers: np.ndarray, has_report: np.ndarray) -> None:
        last = self.tune_hours + self.eval_hours
        first, stop = {"tune": (0, self.tune_hours), "eval": (self.tune_hours, last)}.get(self.split, (0, np.inf))
        in_split = (first <= hour_numbers) & (hour_numbers < stop)
        hours = np.flatnonzero(in_split[:-1] & has_report[1:])  # a round needs a report in the hour after its window
        self._windows = hours if self._split.is_one_pass else self._split_of(hours, 0, rows=Rows(hours, hours + 1))
        advice = "Set start, tune_hours and eval_hours within them, or use split='all'"
        self._set_horizon(len(self._windows), f"the readings run from {data.start} to {data.end}", advice)

    def _choose_candidates(self, reports: np.ndarray, hour_numbers: np.ndarray) -> None:
        in_protocol = (hour_numbers >= 0) & (hour_numbers <= self.tune_hours + self.eval_hours)
        counted = reports[reports.any(axis=1) & in_protocol]
        coverage = counted.sum(axis=0) / max(len(counted), 1)
        self._candidates = np.flatnonzero(coverage >= ANCHOR_COVERAGE) + 1
        for mote in self._fixed_anchors or ():
            if not reports[:, mote - 1].any():
                raise DataError(f"anchor mote {mote} has no valid temperature in this data")
        if self._fixed_anchors is None and len(self._candidates) < len(self.channel_names):
            raise DataError(
                f"only {len(self._candidates)} motes report in {ANCHOR_COVERAGE:.0%} of the hours; "
                f"lower n_anchors from {len(self.channel_names)}, or name the anchors"
            )

    def _begin(self, rng: np.random.Generator) -> None:
        if self._fixed_anchors:
            self.anchors = self._fixed_anchors
        else:
            drawn = rng.choice(self._candidates, len(self.channel_names), replace=False)
            self.anchors = tuple(sorted(drawn.tolist()))
        self.channel_names = tuple(f"mote {mote}" for mote in self.anchors)
        self._anchor_hours = self._hours.filled[:, :, np.array(self.anchors) - 1]

    def _round(self, index: int) -> Round:
        return self._anchor_hours[self._windows[index]], self._all_rewards[index]

    def _split_timeline(self) -> dict[str, np.ndarray]:
        decided_hours = self._hours.numbers[self._windows + 1]
        return {"time": self._hour_zero + decided_hours * np.timedelta64(1, "h")}


def _mote_numbers(anchors: Any) -> tuple[int, ...]:
    motes = tuple(checks.whole_number("an anchor", mote) for mote in np.atleast_1d(anchors).tolist())
    if not motes or max(motes) > N_MOTES or len(set(motes)) < len(motes):
        raise ValueError(f"anchors must be distinct mote numbers from 1 to {N_MOTES}, not {anchors!r}")
    return motes


def _by_hour(data: Temperatures, start: np.datetime64) -> tuple[np.ndarray, np.ndarray]:
    """The bins as (hours, 12, motes), and each hour's number counted from `start`."""
    first_hour, before = divmod(int((data.start - start) // BIN), BINS_PER_HOUR)
    after = -(before + len(data.celsius)) % BINS_PER_HOUR
    padded = np.pad(data.celsius, ((before, after), (0, 0)), constant_values=np.nan)
    hours = padded.reshape(-1, BINS_PER_HOUR, N_MOTES)
    return hours, first_hour + np.arange(len(hours))


def _fill(hours: np.ndarray) -> np.ndarray:
    """Fill every gap with data from no later than the end of its hour."""
    filled = carry_forward(hours.reshape(-1, N_MOTES)).reshape(hours.shape)
    # Before a mote's first reading there is no earlier value. That reading is used within its own
    # hour, and the other motes' mean in earlier hours.
    for step in range(BINS_PER_HOUR - 2, -1, -1):
        np.copyto(filled[:, step], filled[:, step + 1], where=np.isnan(filled[:, step]))
    return np.where(np.isnan(filled), _mean(filled, axis=2)[..., None], filled)


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    counts = (~np.isnan(values)).sum(axis)
    return np.nansum(values, axis) / np.where(counts, counts, np.nan)


class _Mean(SensorBandit):
    def _statistic(self, values: np.ndarray, axis: int) -> np.ndarray:
        return _mean(values, axis)


class _Max(SensorBandit):
    def _statistic(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.fmax.reduce(values, axis)


class _Recorded(SensorBandit):
    def __init__(
        self,
        *,
        path: str | Path | None = None,
        download: bool = True,
        mirror: str | None = None,
        dayfirst: bool | None = None,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        lab = load_intel(path, download=download, mirror=mirror, dayfirst=dayfirst)
        self.action_features = lab.locations
        self.data_checksums = lab.checksums
        self.data_description = f"Intel Lab file {lab.name}"
        self._use(lab.temperatures, [lab.checksums, dayfirst])


class _Simulated(SensorBandit):
    data_description = SIMULATED

    def __init__(self, *, data_seed: int | None = None, start: str = PAPER_START, **common: Any) -> None:
        super().__init__(start=start, **common)
        self._first_hour = checks.timestamp("start", start)
        self._data_seed = None if data_seed is None else checks.whole_number("data_seed", data_seed, 0)
        self.action_features = mote_grid()
        self.split_kind = Simulated if data_seed is None else InTimeOrder
        self._simulate(self._data_seed or 0)
        self._task_candidates = self._candidates

    def _simulate(self, seed: int) -> None:
        hours = self.tune_hours + self.eval_hours + 1
        office = None if self._split.is_one_pass or self._data_seed is not None else self.task_seed
        self._use(simulate_temperatures(self._first_hour, hours, seed=seed, office_seed=office), [hours, seed, office])

    def _begin(self, rng: np.random.Generator) -> None:
        if self._data_seed is None:
            self._simulate(int(self._data_rng(rng).integers(2**63)))
        if not self._split.is_one_pass:  # the same anchors at every reset, whichever motes fall silent
            self._candidates = self._task_candidates
        super()._begin(rng)


class IntelLabMean(_Mean, _Recorded):
    """`SensorBandit` for the hourly mean, on the Intel Lab file at `path` (default: download it)."""


class IntelLabMax(_Max, _Recorded):
    """`SensorBandit` for the hourly maximum, on the Intel Lab file at `path` (default: download it)."""


class IntelLabMeanSim(_Mean, _Simulated):
    """`IntelLabMean` on simulated motes, drawn at each reset unless `data_seed` fixes them."""


class IntelLabMaxSim(_Max, _Simulated):
    """`IntelLabMax` on simulated motes, drawn at each reset unless `data_seed` fixes them."""
