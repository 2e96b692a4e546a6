"""The results of a comparison, in memory and in a folder."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sigbandit.reporting import tables
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.reference import with_published
from sigbandit.settings import unknown
from sigbandit.storing import outcomes as stored
from sigbandit.storing.digests import digest, plain
from sigbandit.storing.frames import as_frames
from sigbandit.storing.outcomes import Descriptions, Outcome
from sigbandit.storing.store import Run, Store, with_keys, with_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN_COLUMNS = ["run", "started", "envs", "agents", "seed", "tuned", "trials", "finished", "reused", "train_steps"]


@dataclass(frozen=True, repr=False, eq=False)
class Results(Comparison):
    """What `compare` and `load_results` return. A notebook shows its summary.

    Attributes:
        rounds: a row per scored round: env, agent, trial, round, action, reward, regret, optimal_action.
        trials: a row per trial, with its final `regret` and the `tuned` hyperparameters. The `published` ones
            come last, and have no rounds.
        failures: a row per trial that raised, with its `traceback`.
        environments: each environment's data, arguments, seeds, versions and agents, as in the manifest.
        records: the code and the versions that played each trial, by its key.
    """

    records: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def assemble(cls, descriptions: Descriptions, outcomes: Mapping[str, Outcome]) -> "Results":
        """The results of the listed trials that have an outcome."""
        records = {key: outcome.record for key, outcome in outcomes.items()}
        rounds, trials, failures = as_frames(descriptions, outcomes)
        return cls(
            rounds, with_published(trials, descriptions), failures, with_versions(descriptions, outcomes), records
        )

    def plot(self) -> "Figure":
        """Cumulative regret, a panel per environment."""
        from sigbandit.reporting.figures import regret_figure

        if self.trials.empty:
            raise ValueError("there is no finished trial to plot")
        return regret_figure(self)

    def report(self, folder: str | Path, baseline: str | None = None) -> list[Path]:
        """Write report.html, regret.png and summary.csv, .md and .tex into `folder`, and return their paths."""
        from sigbandit.reporting.report import write_report

        return write_report(self, folder, baseline)

    def save(self, folder: str | Path) -> int:
        """Add these results to a result folder as a new run, and return its number. Later runs can reuse them."""
        fingerprints: dict[str, str] = {}
        taken: set[str] = set()
        for key in stored.listed_keys(self.environments):
            fingerprint = key.partition("-")[0]  # two runs' trials of one fingerprint need a file each
            fingerprints[key] = digest(key) if fingerprint in taken else fingerprint
            taken.add(fingerprint)
        run = Run(Store(folder), with_keys(self.environments, fingerprints.__getitem__), {})
        for key, outcome in self._outcomes().items():
            run.add(Outcome(fingerprints[key], *outcome, self.records.get(key, {})))
        run.finish()
        return run.number

    def _outcomes(self) -> dict[str, tuple[dict[str, np.ndarray], dict[str, Any], str | None]]:
        keys = {tuple(place): key for *place, key in stored.listed_trials(self.environments)}
        columns = {name: self.rounds[name].to_numpy() for name in stored.ROUND_VALUES}
        found: dict[str, Any] = {keys[tuple(place)]: ({}, {}, text) for *place, text in self.failures.to_numpy()}
        for row, end in zip(self.played.to_dict("records"), self.played["rounds"].cumsum(), strict=True):
            played = {name: values[end - row["rounds"] : end] for name, values in columns.items()}
            facts = {name: plain(row[name]) for name in stored.FACTS if pd.notna(row.get(name))}
            found[keys[row["env"], row["agent"], row["trial"]]] = played, facts, None
        return found

    def __repr__(self) -> str:
        return f"<Results: {len(self.trials)} trials on {', '.join(self.environments)}>"

    def _repr_html_(self) -> str | None:
        from sigbandit.reporting.report import html_tables
        from sigbandit.reporting.suites import suites_of

        if self.trials.empty:
            return None
        overviews = [suite.overview() for suite in suites_of(self)]
        return html_tables([*overviews, *tables.summary_tables(self, self.summary()).values()])


def load_results(folder: str | Path, run: int | None = None) -> Results:
    """Open a result folder: its latest results, or those of one `run` of `list_runs`.

    Trials that an interrupted run did not reach are left out, with a warning.
    """
    store = _existing(folder)
    numbers = {str(number): number for number in store.run_numbers()}
    if run is not None and str(run) not in numbers:
        raise unknown(f"{folder} has no run", str(run), numbers)
    descriptions = store.shown() if run is None else store.run(numbers[str(run)])["environments"]
    keys = stored.listed_keys(descriptions)
    outcomes = store.read(keys)
    if missing := len(keys) - len(outcomes):
        warnings.warn(f"{folder} lacks {missing} of its {len(keys)} trials; repeat the run to finish it", stacklevel=2)
    return Results.assemble(descriptions, outcomes)


def list_runs(folder: str | Path) -> pd.DataFrame:
    """A row per run of a result folder, oldest first, with how many of its trials have finished."""
    store, rows = _existing(folder), []
    finished = {key for keys in store.stored_keys().values() for key in keys}
    for number in store.run_numbers():
        manifest = store.run(number)
        envs, keys = manifest["environments"], stored.listed_keys(manifest["environments"])
        first: dict[str, Any] = next(iter(envs.values()), {})
        agents = dict.fromkeys(agent for about in envs.values() for agent in about["agents"])
        played = [", ".join(envs), ", ".join(agents), first.get("seed"), bool(first.get("tuning_budget"))]
        counts = [len(keys), len(finished.intersection(keys)), manifest.get("reused", 0)]
        rows.append([number, manifest.get("started", ""), *played, *counts, first.get("train_steps") or 0])
    return pd.DataFrame(rows, columns=RUN_COLUMNS)


def _existing(folder: str | Path) -> Store:
    store = Store(folder)
    if not store.run_numbers():
        raise FileNotFoundError(f"{folder} is not a result folder: it has no manifest.json")
    return store
