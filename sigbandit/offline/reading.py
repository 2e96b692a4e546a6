"""A log from a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sigbandit.offline.logs import Log, check_propensities
from sigbandit.settings import unknown
from sigbandit_envs import checks
from sigbandit_envs.errors import DataError
from sigbandit_envs.path_bandit import user_table
from sigbandit_envs.tables.classes import class_key
from sigbandit_envs.tables.names import folded
from sigbandit_envs.tables.notes import Notes
from sigbandit_envs.tables.options import Reading
from sigbandit_envs.tables.series import Series

MAX_VALUES = 2**29


def read_log(
    table: Any,
    time: Sequence[str] | str | None = None,
    context: Sequence[str] | str | None = None,
    action: str = "action",
    reward: str = "reward",
    propensity: str | float | None = None,
    window: int = 1,
    *,
    lead: int = 0,
    max_gap: float | str | None = None,
    action_names: Sequence[str] | None = None,
    available: Sequence[str] | None = None,
    reward_delay: int = 0,
    **reading: Any,
) -> Log:
    """The decisions in a DataFrame or a file. Each row with an action is one; other rows only feed the windows.

    Arguments:
        time, context, action, reward: the columns. Rows with one time keep the file's order.
        propensity: the column with each action's probability, or one number if the logger drew uniformly.
        window: rows of `context` that a decision saw. They end `lead` rows before its own; at 0, with its own.
        action_names: all the actions, in the order of an agent's numbers. Default: those in the log, sorted.
        available: a column for each action, which is 1 where the action was available and 0 where not. Columns that are
            named after the actions are matched by name, and others are taken in the actions' order.
        reward_delay: how many further decisions were taken before a decision's reward was known.
        reading: `series`, `na_values`, `dayfirst` and the other arguments by which PathBandit-v0 reads a table.
    """
    for name in reading:
        if name not in Reading.names():
            raise unknown("read_log has no argument", name, Reading.names())
    points = checks.whole_number("window", window)
    channels = user_table.column_names("context", context)
    unseen = (folded(str(action)), folded(str(reward)))
    leaks = [name for name in channels if folded(name) in unseen]
    if leaks and not lead:
        raise ValueError(f"the context has {leaks[0]!r}, which a decision cannot have seen in its own row; pass lead=1")
    outcomes = [reward, propensity] if isinstance(propensity, str) else [reward]
    flags = [] if available is None else user_table.column_names("available", available)
    has_rule_for_duplicates = "duplicates" in reading
    reading.setdefault("duplicates", "keep")
    how = Reading(**reading)
    data = user_table.load_series(table, time, channels, [*outcomes, *flags], action, how)
    has_action = ~np.isnan(data.classes)
    if not has_rule_for_duplicates:
        _warn_of_copies(data, has_action)
    rounds = user_table.cut_rounds(data, points, 1, lead, max_gap, "a reward or a propensity", only=has_action)
    size = len(rounds.firsts) * points * len(channels)
    if size > MAX_VALUES:
        raise DataError(f"the windows have {size:,} values, past the limit of {MAX_VALUES:,}; lower window")
    reward_delay = _reward_delay(checks.whole_number("reward_delay", reward_delay, minimum=0), data, rounds)
    order = np.argsort(data.times[rounds.outcomes], kind="stable")
    firsts, rows = rounds.firsts[order], rounds.outcomes[order]
    values = data.outcomes[rows]  # the columns of `outcomes`, and then those of `flags`
    chances: Any = propensity
    if isinstance(propensity, str):
        chances = values[:, 1]
        check_propensities(chances, f"{data.description}, line", data.lines[rows])
    numbers, names = _numbered(data.class_names, action_names, data.notes)
    windows = data.context.astype(np.float32)[firsts[:, None] + np.arange(points)]
    taken = numbers[data.classes[rows].astype(int)]
    about: dict[str, Any] = {"action_names": names, "reward_delay": reward_delay, "description": data.description}
    if flags:
        available_by_column = values[:, len(outcomes) :]
        about["masks"] = available_by_column[:, _columns_by_action(flags, names, data.notes)]
    rewards = values[:, 0]
    log = Log(windows, taken, rewards, chances, **about)
    log.notes = data.notes.lines
    data.notes.warn(data.description)
    return log


def _warn_of_copies(data: Series, has_action: np.ndarray) -> None:
    """An agent learns a row's reward, and is then scored on its copy. Without times, copies cannot be told."""
    rows = pd.DataFrame(np.column_stack([data.series, data.classes, data.context, data.outcomes]))
    is_copy = rows.assign(time=data.times).duplicated().to_numpy() & has_action
    if is_copy.any():
        data.notes.record_warning(
            f"{is_copy.sum():,} decisions repeat another in every column that is read, first in line "
            f"{data.lines[is_copy.argmax()]}. Copies flatter agents that learn, so remove them; "
            "if they are decisions of their own, pass duplicates='keep'"
        )


def _reward_delay(given: int, data: Series, rounds: user_table.Rounds) -> int:
    """Decisions of one time on different series cannot have known each other's rewards."""
    decisions = pd.DataFrame({"time": data.times[rounds.outcomes], "series": data.series[rounds.outcomes]})
    by_time = decisions.groupby("time")["series"]
    simultaneous = by_time.size()[by_time.nunique() > 1]
    delay = max(given, int(simultaneous.max()) - 1) if len(simultaneous) else given
    if delay > given:
        data.notes.record(f"the series share their times, so each reward is held back by {delay} decisions")
    if not given and rounds.delay > delay:
        data.notes.record_warning(
            "a reward's row lies after the end of later windows, which flatters agents that learn. "
            f"If a reward was known only at its own row, pass reward_delay={rounds.delay}"
        )
    return delay


def _columns_by_action(columns: list[str], actions: list[str] | None, notes: Notes) -> list[int]:
    """For each action, the place of its column of `available`. Without names, the actions are 0, 1, 2, and so on."""
    in_order = list(range(len(columns)))
    column_keys = [class_key(name) for name in columns]
    action_keys = [class_key(str(name)) for name in actions or in_order]
    if sorted(column_keys) == sorted(action_keys):
        return [column_keys.index(key) for key in action_keys]
    if len(columns) == len(action_keys):
        for place, (name, key) in enumerate(zip(columns, column_keys, strict=True)):
            if key in action_keys and action_keys.index(key) != place:
                raise DataError(
                    f"the column {name!r} of available= is named after an action, but others are not; "
                    f"name them all so, or list them in the actions' order, {actions or in_order}"
                )
        if actions:
            pairs = ", ".join(f"{column} for {action}" for column, action in zip(columns, actions, strict=True))
            notes.record(f"available= is taken in the actions' order: {pairs}")
    return in_order


def _numbered(found: list[str], given: Sequence[Any] | None, notes: Notes) -> tuple[np.ndarray, list[str] | None]:
    """Each logged action's number, and all the names. Actions that are 0, 1, 2, … with few gaps keep their numbers."""
    if given is not None:
        return _numbers_among(found, given), list(map(str, given))
    whole = [int(name) for name in found] if all(map(str.isdecimal, found)) else []
    has_few_gaps = bool(whole) and whole[0] == 0 and whole[-1] < 2 * len(found)
    if has_few_gaps and len(set(whole)) == len(whole):
        return np.array(whole), None
    if not any(class_key(name).is_word for name in found):
        mapping = ", ".join(f"{name} is action {number}" for number, name in enumerate(found[:6]))
        if len(found) > 6:
            mapping += ", …"
        suggestion = list(range(whole[-1] + 1)) if whole and whole[-1] < 10 else ""
        notes.record_warning(
            f"the actions are numbered anew: {mapping}. If an agent numbers them "
            f"otherwise, or there are more, list them all in its order with action_names={suggestion}"
        )
    return np.arange(len(found)), found


def _numbers_among(found: list[str], given: Sequence[Any]) -> np.ndarray:
    """The place of each logged action among the `given` names."""
    keys = [class_key(str(name)) for name in given]
    by_key = {key: place for place, key in enumerate(keys)}
    # A number also matches by its value, so the name 7 finds the logged action 007.
    by_value = {key.value: place for place, key in enumerate(keys) if not key.is_word}
    places = []
    for key in map(class_key, found):
        place = by_key.get(key)
        if place is None and not key.is_word:
            place = by_value.get(key.value)
        places.append(place)
    absent = [name for name, place in zip(found, places, strict=True) if place is None or places.count(place) > 1]
    if absent:
        raise DataError(f"the log has the actions {absent[:10]}, which action_names lacks")
    return np.array(places)
