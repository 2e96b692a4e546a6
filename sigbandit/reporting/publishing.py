"""Turns results into rows of published trials: for the package's own file, or from someone else's folder."""

import json
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from sigbandit.reporting import reference
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.rows import PRETRAINED
from sigbandit.storing.frames import PLACE
from sigbandit.storing.latest import differ_in_budget, have_same_data, tell_agents_the_same
from sigbandit.storing.records import Environments, EnvRecord, fingerprint_in


def as_published(results: Comparison) -> pd.DataFrame:
    """The played trials that others can be paired with, with `reference.COLUMNS`.

    That leaves out pretrained agents, noisy rewards, and environments or wrappers that are not built in.
    """
    about = results.about
    trials = results.described([env for env in about if not reference.why_incomparable(about[env])])
    trials = trials[~trials["published"].astype(bool) & (trials["protocol"] != PRETRAINED)]
    curves = {place: _curve(rounds.to_numpy()) for place, rounds in results.rounds.groupby(PLACE)["regret"]}
    tasks = [about[env] for env in trials["env"]]
    seasons = pd.Series([task.season for task in tasks], index=trials.index, dtype=float)
    trials = trials.assign(
        suite=[task.suites[-1].name if task.suites else None for task in tasks],
        wrappers=[" ".join(task.wrappers) or None for task in tasks],
        season=seasons.where(trials["knows_costs"].astype(bool)),
        tuned=[json.dumps(values) if values else None for values in trials["tuned"]],
        regret_curve=[curves[place] for place in trials[PLACE].itertuples(index=False, name=None)],
        training_episode=[task.training_episode or None for task in tasks],
        training_data=[task.training_data or None for task in tasks],
    )
    is_trained = np.array([bool(task.train_steps) for task in tasks], dtype=bool)
    trained = _row_per_point(trials[is_trained], results.curve())
    parts = [part for part in (trials[~is_trained], trained) if len(part)]
    rows = pd.concat(parts, ignore_index=True) if parts else trials
    return rows.reindex(columns=reference.FOLDER_COLUMNS)


def _row_per_point(trials: pd.DataFrame, curve: pd.DataFrame) -> pd.DataFrame:
    """A trial with training is published as one row for each point of its learning curve."""
    of_points = ["regret", "random_regret", "train_steps", "train_seconds"]
    points = curve.query("not published").round({"train_seconds": 2})
    return points[[*PLACE, *of_points]].merge(trials.drop(columns=[*of_points, "regret_curve"]))


def with_trials_of(theirs: Comparison, environments: Environments, built_in: Collection[str] = ()) -> Environments:
    """`environments`, in which each record holds the trials of `theirs` that may be of the same episodes.

    The trials are kept in the record, so that its results open without the other folder. An agent with the name of one
    of ours is marked as theirs, unless ours is `built_in` and has the same settings.
    """
    rows = as_published(theirs)
    found = {}
    for env, about in environments.items():
        alike = [name for name, other in theirs.about.items() if _may_stand_for(other, about)]
        same = [name for name in alike if theirs.about[name].settings_key == about.settings_key]
        chosen = same or alike
        repeated = {label for label in built_in if _is_repeated(label, about, [theirs.about[name] for name in chosen])}
        marked = {label: label + reference.THEIRS for label in about.agents if label not in repeated}
        of_task = rows[rows["env"].isin(chosen)].replace({"agent": marked})
        records = of_task.to_json(orient="records", double_precision=15)
        found[env] = replace(about, reference_trials=json.loads(records))
    return found


def _is_repeated(label: str, ours: EnvRecord, theirs: list[EnvRecord]) -> bool:
    """Whether that label stands for the same agent, with the same settings and tuning, in all these records."""
    agents = [about.agents[label] for about in (ours, *theirs) if label in about.agents]
    return len({fingerprint_in(agent.trials[0]) for agent in agents}) == 1


def _may_stand_for(theirs: EnvRecord, ours: EnvRecord) -> bool:
    """Whether their trials score as ours would, if the digests of the episodes match too."""
    if theirs.id != ours.id or differ_in_budget(theirs, ours) or not tell_agents_the_same(theirs, ours):
        return False
    if not theirs.uses_other_data:
        return True
    return theirs.settings_key == ours.settings_key and theirs.folds == ours.folds and have_same_data(theirs, ours)


def _curve(regrets: np.ndarray) -> str:
    """The text of the column `regret_curve`."""
    rounds = reference.curve_rounds(len(regrets))[:-1]  # the last point is the column `regret`
    totals = regrets.cumsum()[rounds - 1]
    return " ".join(f"{total:.3g}" for total in totals)
