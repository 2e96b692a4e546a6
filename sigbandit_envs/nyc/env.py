"""Weekly nurse staffing as a newsvendor problem (paper, section 7.4)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.base import SIMULATED, Batch, Round, WindowBandit
from sigbandit_envs.errors import DataError
from sigbandit_envs.nyc.epiquery import find_export, load_visits
from sigbandit_envs.nyc.simulator import SIMULATED_SYNDROME, simulate_visits
from sigbandit_envs.nyc.visits import DAY, MAX_DAILY_VISITS, PAPER_SYNDROME, DailyVisits, is_short_for_ili
from sigbandit_envs.series.rules import OrderPayoff, best_available
from sigbandit_envs.splits import InTimeOrder, Rows, Simulated

PAPER_START, PAPER_END = "2019-01-01", "2025-12-31"
PAPER_LEVELS = range(200, 1250, 10)
MAX_MISSING_DAYS = 28


class NewsvendorBandit(WindowBandit):
    """See a week of emergency visits; choose next week's staffing.

    Observation: (7, 1) daily visits.
    Actions: the staffing `levels`, by default 200, 210, … 1240. They are also the `action_features`.
    Reward: −(underage × shortfall + overage × surplus), where demand is visits / `visits_per_nurse`.
    Arguments: `start` and `end` (default: the paper's in "tune" and "eval", and otherwise the data's) are cut
    to the data's dates. Weeks are blocks of 7 days from `start`. The first `tune_weeks` rounds are the tune split and
    the rest the eval split. Up to 28 missing days in a row take the same weekday of the week before, and
    `info["imputed"]` is True in a round whose window or reward has one.
    `rules` has `rule-last`, which staffs for the week in the window.
    """

    unit = "visits"
    regret_unit = "nurse-weeks"
    point_spacing = (1, "days")

    def __init__(
        self,
        *,
        start: str | None = None,
        end: str | None = None,
        tune_weeks: int = 26,
        visits_per_nurse: float = 3,
        underage: float = 0.7,
        overage: float = 0.3,
        levels: Sequence[float] = PAPER_LEVELS,
        **common: Any,
    ) -> None:
        self.levels = checks.finite_array("levels", levels, ("levels",)).astype(float)
        names = [f"{level:g}" for level in self.levels]
        super().__init__(7, ["visits"], names, (0, MAX_DAILY_VISITS), **common)
        self.action_features = self.levels[:, None].copy()
        self.tune_weeks = checks.whole_number("tune_weeks", tune_weeks, minimum=0)
        self.visits_per_nurse = checks.positive_number("visits_per_nurse", visits_per_nurse)
        self.underage = checks.real_number("underage", underage, minimum=0)
        self.overage = checks.real_number("overage", overage, minimum=0)
        self._payoff = OrderPayoff(self.levels, self.underage, self.overage)
        self.rules = {"rule-last": self._last_weeks_best}
        self._given_dates = start, end

    def _choose_dates(self, *, papers: bool) -> None:
        """The dates that were given, and else the paper's or all of the data's."""
        start, end = self._given_dates
        self._start = _day("start", start or (PAPER_START if papers else "0001-01-01"))
        self._end = _day("end", end or (PAPER_END if papers else "9999-12-31"))
        if self._end < self._start:
            raise ValueError(f"end ({self._end}) is before start ({self._start})")

    def _use(self, data: DailyVisits) -> None:
        days = data.first_day + np.arange(len(data.counts)) * DAY
        in_range = np.flatnonzero((self._start <= days) & (days <= self._end))
        whole_weeks = len(in_range) // 7
        weeks = in_range[: 7 * whole_weeks].reshape(-1, 7)
        rounds = np.arange(len(weeks) - 1)
        self._rounds = self._split_of(rounds, self.tune_weeks, rows=Rows(rounds, rounds + 1))
        self._set_horizon(
            len(self._rounds),
            f"the data runs from {days[0]} to {days[-1]}, which gives {len(weeks)} weeks from start to end",
            f"Tuning takes {self.tune_weeks}: change start, end or tune_weeks, or use split='all'",
        )
        self._weeks = _fill_missing_days(data, in_range[0], in_range[-1])[weeks]
        self._week_starts = days[weeks[:, 0]]
        self._imputed = np.isnan(data.counts[weeks]).any(axis=1)
        self.demand = self._weeks[self._rounds + 1].sum(axis=1) / self.visits_per_nurse

    def _begin(self, rng: np.random.Generator) -> None:
        pass

    def _round(self, index: int) -> Round:
        window = self._weeks[self._rounds[index], :, None]
        (rewards,) = self._payoff(self.demand[index : index + 1, None])
        return window, rewards

    def _split_timeline(self) -> dict[str, np.ndarray]:
        measured = np.where(self._imputed[self._rounds + 1], np.nan, self.demand)
        return {"time": self._week_starts[self._rounds + 1], "demand": measured}

    def _last_weeks_best(self, window: np.ndarray, mask: Any = None) -> int:
        demand = np.sum(window, dtype=float) / self.visits_per_nurse
        return best_available(self._payoff(np.array([[demand]]))[0], mask)

    def blank_info(self) -> dict[str, Any]:
        return {**super().blank_info(), "imputed": False}

    def _details(self, index: int) -> dict[str, Any]:
        week = self._rounds[index]
        return {"imputed": bool(self._imputed[week] or self._imputed[week + 1])}


def _day(name: str, value: Any) -> np.datetime64:
    return checks.timestamp(name, value).astype("datetime64[D]")


def _fill_missing_days(data: DailyVisits, first: int, last: int) -> np.ndarray:
    counts = data.counts.copy()
    run = 0
    for day in np.flatnonzero(np.isnan(counts[: last + 1])).tolist():
        run = run + 1 if np.isnan(data.counts[day - 1]) else 1
        if run > MAX_MISSING_DAYS and day >= first:
            raise DataError(
                f"more than {MAX_MISSING_DAYS} days in a row are missing from {data.day(day - run + 1)} "
                "on; export that period again, or set start and end to avoid it"
            )
        counts[day] = counts[day - 7 if day >= 7 else day - 1]  # the data's first week has none before it
    return counts


class NYCNewsvendor(NewsvendorBandit):
    """`NewsvendorBandit` on an EpiQuery export: the file `path`, one that `sigbandit data` imported, or a public copy.

    `syndrome="ILI"` is influenza-like illness, whose export of 2016 to 2020 downloads, from `mirror` if one is given.
    It plays all its dates by default. An imported ILI export goes by its full name.
    Without `syndrome`, the task plays the paper's "Vomiting" or, if that was never imported, the syndrome imported
    last. If nothing was imported it plays ILI, with a warning.
    `dayfirst`, `duplicates` and `sheet` settle what a re-saved file leaves ambiguous.
    """

    def __init__(
        self,
        *,
        path: str | Path | None = None,
        syndrome: str | None = None,
        download: bool = True,
        mirror: str | None = None,
        dayfirst: bool | None = None,
        duplicates: str | None = None,
        sheet: str | None = None,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        export = find_export(path, syndrome, download=download, mirror=mirror)
        visits, checksum = load_visits(
            export.file, export.syndrome, dayfirst=dayfirst, duplicates=duplicates, sheet=sheet
        )
        self.data_checksums = {"export": checksum}
        self.data_description = f"EpiQuery {export.source}, {visits.syndrome}"
        if not visits.syndrome.casefold().startswith(PAPER_SYNDROME.casefold()):
            self.data_description += f", not the paper's {PAPER_SYNDROME}"
            self.data_caveat = f"New York's series is {visits.syndrome}, not the paper's {PAPER_SYNDROME}."
        self.is_simulated = visits.syndrome == SIMULATED_SYNDROME
        # An export whose own name for its series is "ILI" keeps the paper's dates, as any other syndrome does.
        is_ili = export.is_public or (is_short_for_ili(syndrome) and not is_short_for_ili(visits.syndrome))
        self._choose_dates(papers=self._split.is_tune_or_eval and not is_ili)
        self._use(visits)

    def _batch(self, indices: np.ndarray) -> Batch:
        weeks = self._rounds[indices]
        details = {"imputed": self._imputed[weeks] | self._imputed[weeks + 1]}
        return Batch(self._weeks[weeks, :, None].astype(np.float32), self._payoff(self.demand[indices, None]), details)


class NYCNewsvendorSim(NewsvendorBandit):
    """`NYCNewsvendor` on simulated visits, drawn at each reset unless `data_seed` fixes them."""

    data_description = SIMULATED

    def __init__(
        self, *, data_seed: int | None = None, start: str = PAPER_START, end: str = PAPER_END, **common: Any
    ) -> None:
        self.split_kind = Simulated if data_seed is None else InTimeOrder
        super().__init__(start=start, end=end, **common)
        self._choose_dates(papers=self._split.is_tune_or_eval)
        self._data_seed = None if data_seed is None else checks.whole_number("data_seed", data_seed, 0)
        self._use(simulate_visits(self._start, self._end, seed=self._data_seed or 0))

    def _begin(self, rng: np.random.Generator) -> None:
        if self._data_seed is None:
            self._use(simulate_visits(self._start, self._end, seed=self._data_rng(rng)))
