"""Turns results into rows of published trials: for the package's own file, or from someone else's folder."""

import json

import numpy as np
import pandas as pd

from sigbandit.reporting import reference
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.rows import PRETRAINED
from sigbandit.storing.frames import PLACE


def as_published(results: Comparison) -> pd.DataFrame:
    """The played trials that others can be paired with, with `reference.COLUMNS`.

    That leaves out pretrained agents, noisy rewards, and environments or wrappers that are not built in.
    """
    about = results.about
    trials = results.described([env for env in about if not reference.why_incomparable(about[env])])
    trials = trials[~trials["published"].astype(bool) & (trials["protocol"] != PRETRAINED)]
    curves = {place: _curve(rounds.to_numpy()) for place, rounds in results.rounds.groupby(PLACE)["regret"]}
    tasks = [about[env] for env in trials["env"]]
    trials = trials.assign(
        suite=[task.suites[-1].name if task.suites else None for task in tasks],
        wrappers=[" ".join(task.wrappers) or None for task in tasks],
        season=pd.Series([task.season for task in tasks], trials.index, float).where(
            trials["knows_costs"].astype(bool)
        ),
        tuned=[json.dumps(values) if values else None for values in trials["tuned"]],
        regret_curve=[curves[place] for place in trials[PLACE].itertuples(index=False, name=None)],
        training_episode=[task.training_episode or None for task in tasks],
    )
    is_trained = np.array([bool(task.train_steps) for task in tasks], dtype=bool)
    of_points = ["regret", "random_regret", "train_steps", "train_seconds"]
    points = results.curve().query("not published").round({"train_seconds": 2})[[*PLACE, *of_points]]
    trained = points.merge(trials[is_trained].drop(columns=[*of_points, "regret_curve"]))
    parts = [part for part in (trials[~is_trained], trained) if len(part)]
    return (pd.concat(parts, ignore_index=True) if parts else trials).reindex(columns=reference.COLUMNS)


def _curve(regrets: np.ndarray) -> str:
    return " ".join(f"{total:.3g}" for total in regrets.cumsum()[reference.curve_rounds(len(regrets))[:-1] - 1])
