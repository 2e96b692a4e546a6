"""A table in which each case, such as a patient, is one round."""

import numpy as np

from sigbandit_envs import measurements
from sigbandit_envs.errors import DataError
from sigbandit_envs.path_bandit.constants import Owners, shown_as, side_information
from sigbandit_envs.path_bandit.fields import MeasuredTable
from sigbandit_envs.path_bandit.own_rounds import OwnRounds

ONE_OUTCOME = (
    "a case has one label or one row of rewards. For a round at each time, pass series= and window=, not case="
)


def from_cases(data: MeasuredTable, points: int | None) -> OwnRounds:
    """One round for each path of `data`."""
    owners = Owners(data.table, data.paths, data.path_names, "case")
    actions, outcomes = _outcomes(data, owners)
    static = side_information([data.field(name) for name in data.wanted.static], owners, data.how.keep_default_na)
    recorded = data.recorded(data.context_names(may_show_rewards=False), data.how.duplicates or "keep")
    cases = np.flatnonzero(~np.isnan(outcomes).any(axis=1))
    if not len(cases):
        raise DataError(f"no case of {data.table.source} has all its rewards")
    if lacking := len(outcomes) - len(cases):
        data.notes.record_warning(f"{lacking} cases lack a reward or label and are left out")
    spans = measurements.whole_paths(recorded, cases)
    empty = cases[spans.first == spans.stop]
    if empty.size:
        raise DataError(
            f"{data.table.source}: the case {data.path_names[empty[0]]!r} is empty, with no value in any channel "
            f"({len(empty)} of {len(cases)} cases are); delete its rows, or add to context="
        )
    side = {name: values[cases] for name, values in static.channels.items()}
    windows = measurements.as_windows(recorded, spans, side, points, has_times=data.has_times)
    played = outcomes[cases] if data.wanted.label is None else outcomes[cases, 0].astype(int)
    return OwnRounds.of_measured(recorded, windows, played, actions, data.description, data.notes, are_cases=True)


def _outcomes(data: MeasuredTable, owners: Owners) -> tuple[list[str], np.ndarray]:
    """The actions' names, and a row for each case: its rewards or its class, or NaN."""
    actions, columns = data.outcomes()
    if data.wanted.label is None:
        values = [owners.one_each(columns[name], f"the reward {name!r}", shown_as([]), ONE_OUTCOME) for name in actions]
    else:
        label = data.wanted.label
        values = [owners.one_each(columns[label], f"the label {label!r}", shown_as(actions), ONE_OUTCOME)]
    return actions, np.column_stack(values)
