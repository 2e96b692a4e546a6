"""Reads a file's series, and gives each a forecaster. Unlike in a run, decisions then know the costs."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sigbandit.deciding.choices import Amounts, Channels
from sigbandit.description import describe
from sigbandit.progress import progress_bar, with_progress
from sigbandit.running.env_specs import resolve_task
from sigbandit_agents import ForecastUCB
from sigbandit_agents.models.forecasting.zeros import ZeroChance
from sigbandit_envs.checks import BOUND, whole_number
from sigbandit_envs.errors import DataError, DataWarning
from sigbandit_envs.series.base import SeriesBandit, default_window
from sigbandit_envs.series.censored import CensoredNewsvendor
from sigbandit_envs.series.env import Newsvendor
from sigbandit_envs.series.panel import Panel
from sigbandit_envs.series.rules import rules_for

SCENARIOS = (np.arange(99) + 0.5) / 99  # the quantiles of a forecast that stand for it, all equally likely
FEWEST_SEASONS = 2
FIRST_OPEN_STEPS = 3  # of a newly opened place of the season. Their median stands for its earlier, closed steps.


class _Agent(ForecastUCB):
    """ForecastUCB, which also tells why it expects no sales."""

    def zero_chance(self, window: np.ndarray) -> ZeroChance:
        return self._model.zero_chance(self._continued(self.features(window)))


class Series:
    """One series with its forecaster. A `step` is a row of `history`, and `len(history)` is the step after the data."""

    _observed: np.ndarray  # the steps that the agent has seen

    def __init__(self, name: str, env: Any, arguments: Mapping[str, Any], table_warnings: Sequence[str]) -> None:
        self.name = name
        self.env = env
        self.own_warnings = [line for line in env.warnings if line not in table_warnings]
        self.history = env.history.astype(float)
        self.is_order = isinstance(env, Newsvendor)
        self.chooses_time_of_day = not self.is_order and bool(env.period)
        self.choices: Amounts | Channels
        if self.is_order:
            self.choices = Amounts(env, has_levels=arguments.get("levels") is not None)
        else:
            self.choices = Channels(env, arguments.get("timezone"))
        self._window_of_a_run = env.window if arguments.get("window") else default_window(env.season)
        self._task = describe(env)
        self._forget()

    def afresh(self) -> Series:
        """A copy whose forecaster has seen nothing yet, and whose history may be changed."""
        other = copy(self)
        other.history = self.history.copy()
        other._forget()
        return other

    def channels(self, role: str) -> np.ndarray:
        """The numbers of the channels that have this role."""
        return np.flatnonzero(np.array(self._task.channel_roles) == role)

    def is_sold_out(self) -> np.ndarray:
        """For each step."""
        return self.history[:, self.channels("sold_out")].any(axis=1)

    def is_open(self) -> np.ndarray:
        """False for each step that is known to be filled in, because it was closed or missing."""
        steps = np.arange(len(self.history))
        rounds = self.env.round_steps
        is_in_first_window = steps < rounds[0]
        return np.isin(steps, rounds) | is_in_first_window

    @property
    def season(self) -> int:
        """In steps of `history`, which lacks those that are closed as a rule."""
        rule = self.env.rules.get("rule-season")
        if not rule:
            return self.env.season
        row_one_season_ago = int(rule.weights.argmax())
        return self.env.window - row_one_season_ago

    def window(self, step: int) -> np.ndarray:
        """The rows just before `step`."""
        return self.history[step - self.env.window : step]

    def time(self, step: int) -> Any:
        time = self.env.times[step]
        if not isinstance(time, np.datetime64):
            return time.item()
        return pd.Timestamp(time).normalize() if self.chooses_time_of_day else pd.Timestamp(time)

    def forecast(self, step: int, levels: ArrayLike) -> np.ndarray:
        """(levels, targets): quantiles of `step`, from the steps before it. Steps must be asked for in their order."""
        window = self._observe(step)
        return self._agent.forecast(window, levels).reshape(np.size(levels), -1)

    def zero_chance(self, step: int) -> ZeroChance:
        """The chance of no sales that the forecast of `step` holds, and its rule."""
        window = self._observe(step)
        return self._agent.zero_chance(window)

    def decision(self, step: int) -> float:
        """What earns most on the forecast."""
        return self.choices.best(self.forecast(step, SCENARIOS), np.ones(len(SCENARIOS)), step)

    def rules_decisions(self, step: int, rows: int) -> dict[str, float]:
        """What each simple rule decides from that many rows before `step`."""
        window = self.history[step - rows : step]
        rules = rules_for(self.env.rules["rule-last"].payoff, rows, self.season)
        return {name: self.choices.best(window, rule.weights, step) for name, rule in rules.items()}

    def rivals_decisions(self, step: int) -> dict[str, float]:
        """The rules with as many rows as in a run. Our shorter window would weaken them, and not the forecaster."""
        return self.rules_decisions(step, min(self._window_of_a_run, step))

    def _observe(self, step: int) -> np.ndarray:
        """Shows the agent the steps before `step`, and returns their last window."""
        if step > len(self._observed):
            past = self._past(step)
            if not np.array_equal(past[: len(self._observed)], self._observed):
                self._forget()
            self._agent.observe(past[len(self._observed) :])
            self._observed = past
        return self._observed[step - self.env.window : step]

    def _past(self, step: int) -> np.ndarray:
        """A weekday that opened late has other days' demand in its closed steps. Here they get its own."""
        past = self.history[:step].copy()
        if not self.is_order:
            return past
        rounds = self.env.round_steps
        season = self.season
        for place in range(season):
            first_open = rounds[(rounds % season == place) & (rounds < step)][:FIRST_OPEN_STEPS]
            opened_late = len(first_open) and first_open[0] >= rounds[0] + FEWEST_SEASONS * season
            if opened_late:
                past[place : first_open[0] : season, 0] = np.median(past[first_open, 0])
        return past

    def _forget(self) -> None:
        spaces = self.env.observation_space, self.env.action_space
        task = self._task
        self._agent = _Agent(*spaces, action_features=task.action_array(), channel_roles=task.channel_roles)
        self._observed = self.history[:0]


class Refused(NamedTuple):
    """A series that cannot be decided."""

    name: str
    reason: str


def each_series(env: str, arguments: Mapping[str, Any]) -> Iterator[Series | Refused]:
    """The table is read once, and its own warnings are raised once."""
    cls = _environment_class(env, arguments)
    with progress_bar("reading"):
        panel = cls.read_panel(leave_out=True, **arguments)
    panel.notes.warn(panel.description)
    common = _arguments_for_one_series(cls, panel, arguments)
    for item in with_progress(_items(cls, panel, arguments), "deciding", "series"):
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                made = cls(**common | {"item": item})
        except DataError as error:
            yield Refused(_name(item), str(error))
        else:
            yield Series(_name(item), made, arguments, panel.notes.warning_lines)


def _environment_class(env: str, arguments: Mapping[str, Any]) -> Any:
    cls = resolve_task(env, dict(arguments)).creator
    if not (isinstance(cls, type) and issubclass(cls, SeriesBandit)):
        raise ValueError(f"decide takes Newsvendor-v0 or BestChannel-v0, not {env!r}")
    return Newsvendor if cls is CensoredNewsvendor else cls  # a real history was capped by its own orders


def _items(cls: type, panel: Panel, arguments: Mapping[str, Any]) -> list[Any]:
    """An item per decision. Where the series are the channels to choose from, that one item is None or a list."""
    # With several targets in each series, those are its channels.
    decides_each = issubclass(cls, Newsvendor) or arguments.get("period") or panel.roles.count("target") > 1
    item = arguments.get("item")
    if item is None:
        return panel.default_items if decides_each else [None]
    panel.chosen(item, many=not decides_each)  # a wrong name is an error, and not a note
    return [item]


def _arguments_for_one_series(cls: type, panel: Panel, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A decision needs less data than a run does."""
    defaults = {"window": FEWEST_SEASONS * whole_number("season", arguments.get("season", 7))}
    fixed: dict[str, Any] = {"table": panel, "values": None, "name": None, "split": "all"}
    if issubclass(cls, Newsvendor):
        defaults["warm_up"] = 0
        if arguments.get("levels") is None:
            fixed["levels"] = [BOUND]  # an order is a quantile of the forecast, so it needs no default levels
    return defaults | dict(arguments) | fixed


def _name(item: Any) -> str:
    if isinstance(item, list | tuple):
        return "/".join(map(str, item))
    return "" if item is None else str(item)
