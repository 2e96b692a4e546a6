"""The results of a comparison, in memory and in a folder."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from sigbandit.reporting import tables
from sigbandit.reporting.comparison import Comparison
from sigbandit.reporting.reference import with_published
from sigbandit.reporting.selection import Names, selected
from sigbandit.settings import unknown
from sigbandit.storing.digests import digest, plain
from sigbandit.storing.frames import FIGURES, PLACE, as_frames, trial_columns
from sigbandit.storing.joining import Part, joined
from sigbandit.storing.manifests import to_json
from sigbandit.storing.records import (
    Environments,
    Failed,
    Figures,
    Finished,
    Outcome,
    Place,
    Provenance,
    fingerprint_in,
    listed_keys,
    listed_points,
    listed_trials,
    map_agents,
    with_keys,
    with_versions,
)
from sigbandit.storing.store import Run, Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN_COLUMNS = ["run", "started", "envs", "agents", "seed", "tuned", "trials", "finished", "reused", "train_steps"]


@dataclass(frozen=True, repr=False, eq=False)
class Results(Comparison):
    """What `compare` and `load_results` return. A notebook shows its summary.

    Attributes:
        rounds: a row per scored round: env, agent, trial, round, action, reward, regret, optimal_action and time.
            Orders add `demand`, and a table of several series adds `series`. `reward` is the round's own, whenever it
            was paid. `demand` is the sales with `sold_out`, and is empty in a week of New York that has a filled day.

            `time` is empty for shuffled cases, for arrays without `starts`, under a wrapper that skips rounds, and in
            folders of formats 1 to 4. Durations are in seconds, and so are times of day, from the first midnight. A
            series without dates has its time column's number, or else the step's. A step of months has its month's
            first day, and a day of `period` its first open hour. Timestamps beside numbers make a column of objects;
            rounds.parquet then has the numbers in `time_as_number`.
        trials: a row per trial: env, agent, trial, env_seed, rounds, the final `regret`, and the agent's `seconds`.
            `random_regret`, `best_fixed_regret` and `worst_regret` are those of three reference policies. Where they
            apply, it has `regret_after_change`, the `tuned` settings and their `tuning_ties`, `train_steps` and
            `train_seconds`, the rounds with an `unavailable` action, and the `subject` and `night`. The digests
            `episode` and `episode_by_channel` pair the trials. The `published` ones come last, and have no rounds.
        failures: a row per trial that raised, with its `traceback`.
        environments: each environment's data, arguments, seeds, versions and agents, as in the manifest.
        records: the code and the versions that played each trial, by its key.
    """

    records: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def assemble(cls, environments: Environments, outcomes: Mapping[str, Outcome]) -> Results:
        """The results of the listed trials that have an outcome."""
        records = {key: asdict(trial.provenance) for key, trial in outcomes.items() if isinstance(trial, Finished)}
        rounds, trials, failures = as_frames(environments, outcomes)
        described = to_json(with_versions(environments, outcomes))
        trained = {key: outcomes[key] for _, steps, key in listed_points(environments) if steps and key in outcomes}
        return cls(rounds, with_published(trials, environments), failures, described, records, tests=trained)

    def plot(self, *, agents: Names = None, envs: Names = None) -> Figure:
        """Cumulative regret, a panel per environment; or the learning curves, if there are any.

        `agents` and `envs` choose what is drawn, and its order.
        """
        from sigbandit.reporting.report import main_figure

        shown = selected(self, agents, envs)
        if shown.trials.empty:
            raise ValueError("there is no finished trial to plot")
        return main_figure(shown)

    def report(
        self,
        folder: str | Path,
        baseline: str | None = None,
        format: str = "png",
        *,
        agents: Names = None,
        envs: Names = None,
    ) -> list[Path]:
        """Write report.html, the tables as CSV, Markdown and LaTeX, and each figure as "png", "pdf" or "svg".

        With `agents` or `envs`, every table, test and figure covers only the chosen ones. Returns the files' paths.
        """
        from sigbandit.reporting.report import write_report

        return write_report(selected(self, agents, envs), folder, baseline, format)

    def save(self, folder: str | Path) -> int:
        """Add these results to a result folder as a new run, and return its number. Later runs can reuse them."""
        fingerprints: dict[str, str] = {}
        taken: set[str] = set()
        for key in listed_keys(self.about):
            fingerprint = fingerprint_in(key)
            # Two runs' trials of one fingerprint need a file each.
            fingerprints[key] = digest(key) if fingerprint in taken else fingerprint
            taken.add(fingerprint)
        planned = map_agents(self.about, lambda agent: with_keys(agent, fingerprints.__getitem__))
        run = Run(Store(folder), planned, {})
        outcomes = {outcome.key: outcome for outcome in self._outcomes()}
        for key, outcome in (outcomes | self.tests).items():
            run.add(replace(outcome, key=fingerprints[key]))
        run.finish()
        return run.number

    def _outcomes(self) -> Iterator[Outcome]:
        """The trials, rebuilt from the tables."""
        keys = dict(listed_trials(self.about))
        rows = self.played.set_index(PLACE).to_dict("index")
        for *place, traceback in self.failures[[*PLACE, "traceback"]].to_numpy():
            yield Failed(keys[Place(*place)], traceback)
        for place, rounds in self.rounds.sort_values("round", kind="stable").groupby(PLACE, sort=False):
            if place in rows:
                row = rows[place]
                key = keys[place]
                figures = Figures(**{name: plain(row[name]) for name in FIGURES if pd.notna(row[name])})
                yield Finished(key, trial_columns(rounds), figures, Provenance(**self.records.get(key, {})))

    def __repr__(self) -> str:
        return f"<Results: {len(self.trials)} trials on {', '.join(self.environments)}>"

    def _repr_html_(self) -> str | None:
        from sigbandit.reporting.report import html_tables
        from sigbandit.reporting.suites import suites_of

        if self.trials.empty:
            return None
        overviews = []
        for suite in suites_of(self):
            overviews += [suite.overview(), *suite.group_tables()]
        by_env = tables.with_footnotes_once(tables.summary_tables(self, self.summary()))
        return html_tables([*overviews, *by_env, *tables.subject_tables(self).values()])


def load_results(folder: str | Path | Sequence[str | Path], run: int | None = None) -> Results:
    """Open a result folder: its latest results, or those of one `run` of `list_runs`. Several folders are joined.

    Trials that an interrupted run did not reach are left out, with a warning.
    """
    first, *others = [folder] if isinstance(folder, str | PathLike) else folder
    if not others:
        part = _read(first, run)
        return Results.assemble(part.environments, part.outcomes)
    if run is not None:
        raise ValueError("run chooses a run of one folder, so it cannot be combined with several")
    return Results.assemble(*joined(_read(each, None) for each in (first, *others)))


def _read(folder: str | Path, run: int | None) -> Part:
    store = _existing(folder)
    runs = {str(stored.number): stored for stored in store.runs()}
    if run is not None and str(run) not in runs:
        raise unknown(f"{folder} has no run", str(run), runs)
    environments = store.latest() if run is None else runs[str(run)].environments
    keys = listed_keys(environments)
    outcomes = store.read(keys)
    if missing := len(keys) - len(outcomes):
        warnings.warn(f"{folder} lacks {missing} of its {len(keys)} trials; repeat the run to finish it", stacklevel=3)
    return Part(str(folder), environments, outcomes)


def list_runs(folder: str | Path) -> pd.DataFrame:
    """A row per run of a result folder, oldest first, with how many of its trials have finished."""
    store = _existing(folder)
    finished = store.stored().finished
    rows = []
    for run in store.runs():
        first = next(iter(run.environments.values()))
        keys = listed_keys(run.environments)
        agents = dict.fromkeys(agent for about in run.environments.values() for agent in about.agents)
        rows.append(
            {
                "run": run.number,
                "started": run.started,
                "envs": ", ".join(run.environments),
                "agents": ", ".join(agents),
                "seed": first.seed,
                "tuned": bool(first.tuning_budget),
                "trials": len(keys),
                "finished": len(finished & set(keys)),
                "reused": run.reused,
                "train_steps": first.train_steps or 0,
            }
        )
    return pd.DataFrame(rows, columns=RUN_COLUMNS)


def _existing(folder: str | Path) -> Store:
    store = Store(folder)
    if not store.runs():
        raise FileNotFoundError(f"{folder} is not a result folder: it has no manifest.json")
    return store
