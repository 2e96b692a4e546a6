"""The result folder, which only grows. docs/results.md lists its files, and `records.py` has the fields of their JSON.

Two more files serve sigbandit alone: runs/earlier-manifest.json is the folder's former manifest, if that had format 1
to 3, and `own_files.py` keeps an index of the reports that it wrote.
"""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from sigbandit.storing import manifests, own_files
from sigbandit.storing.frames import as_frames, for_parquet
from sigbandit.storing.latest import StoredTrials, displaced, latest, with_results
from sigbandit.storing.records import (
    Environments,
    Failed,
    Finished,
    Outcome,
    Place,
    RunRecord,
    fingerprint_in,
    listed_keys,
    listed_points,
    map_agents,
    with_keys,
    with_versions,
)
from sigbandit.storing.trial_files import read_trials, write_trial
from sigbandit_envs.files.cache import lock_for, replacing

RUN_FILE = re.compile(r"run-(\d+)\.json")
# the columns that Parquet's dictionary encoding shrinks
FEW_VALUES = [
    "env",
    "agent",
    "trial",
    "round",
    "action",
    "optimal_action",
    "time",
    "time_as_number",
    "demand",
    "series",
]


class Store:
    """Reads a result folder of any format version."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self.manifest = self.folder / "manifest.json"
        self.table = self.folder / "rounds.parquet"
        self.old_manifest = self.folder / "runs" / "earlier-manifest.json"
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file, not a result folder")
        self._finished: dict[str, Finished] = {}
        self._runs: dict[int, RunRecord] = {}
        # Refuse a damaged, foreign or newer folder before any work.
        self.listed = [manifests.read_manifest(self.manifest)] if self.manifest.exists() else []
        self.runs()

    def runs(self) -> list[RunRecord]:
        """The runs in the order in which they began. A folder without files of runs has its manifest as run 1."""
        matches = map(RUN_FILE.fullmatch, _names(self.folder / "runs"))
        numbers = sorted(int(match[1]) for match in matches if match)
        for number in set(numbers) - set(self._runs):
            self._runs[number] = manifests.read_manifest(self.run_file(number), number)
        return [self._runs[number] for number in numbers] or self.listed

    def latest(self) -> Environments:
        """The latest results on each environment. Those of earlier formats are taken as their release showed them."""
        kept = [manifests.read_manifest(self.old_manifest)] if self.old_manifest.exists() else self.listed
        upgraded = [manifest for manifest in kept if manifest.is_upgraded]
        runs = self.runs()
        if upgraded:  # that manifest stands for all the runs of its format
            runs = upgraded + [run for run in runs if not run.is_upgraded]
        return latest(runs, self.stored())

    def stored(self) -> StoredTrials:
        """The trials that have ended by now."""
        finished = self._keys_in("trials", ".parquet")
        failed = self._keys_in("failures", ".txt")
        return StoredTrials(finished, failed, lambda key: self.read_finished([key])[key])

    def keys_by_fingerprint(self) -> dict[str, list[str]]:
        """The keys of the finished trials of each fingerprint, the latest first."""
        keys = defaultdict(list)
        for key in sorted(self.stored().finished, key=_run_of, reverse=True):
            keys[fingerprint_in(key)].append(key)
        return keys

    def read_finished(self, keys: Iterable[str]) -> dict[str, Finished]:
        """The trials among `keys` that have finished."""
        keys = list(keys)
        unread = [self.trial_file(key) for key in keys if key not in self._finished]
        self._finished |= {trial.key: trial for trial in read_trials(unread)}
        return {key: self._finished[key] for key in keys if key in self._finished}

    def read(self, keys: list[str]) -> dict[str, Outcome]:
        """The trials among `keys` that have finished or failed."""
        outcomes: dict[str, Outcome] = dict(self.read_finished(keys))
        for key in keys:
            if key not in outcomes and self.failure_file(key).exists():
                outcomes[key] = Failed(key, self.failure_file(key).read_text("utf-8", errors="replace"))
        return outcomes

    def run_file(self, number: int) -> Path:
        return self.folder / "runs" / f"run-{number:04d}.json"

    def trial_file(self, key: str) -> Path:
        return self.folder.joinpath("trials", f"{key}.parquet")

    def failure_file(self, key: str) -> Path:
        return self.folder / "failures" / f"{key}.txt"

    def _keys_in(self, subfolder: str, suffix: str) -> set[str]:
        stems = (name.removesuffix(suffix) for name in _names(self.folder / subfolder))
        return set(filter(manifests.KEY.fullmatch, stems))


class Run:
    """Adds one run to a store.

    `planned` lists each trial by its fingerprint. One in `reused` keeps its stored key, and any other gets the key
    FINGERPRINT-RUN, so no two runs write the same file.
    """

    def __init__(self, store: Store, planned: Environments, reused: Mapping[str, Finished]) -> None:
        self.store = store
        self._reused = reused
        self._earlier = store.latest()
        store.read(listed_keys(self._earlier))  # raises if one is damaged
        with lock_for(store.manifest):
            self._keep_manifest()
            taken = [run.number for run in store.runs()] + [_run_of(key) for key in store.stored().finished]
            self.number = 1 + max(taken, default=0)
            self.environments = map_agents(planned, lambda agent: replace(with_keys(agent, self._key), run=self.number))
            started = datetime.now(UTC).isoformat(timespec="seconds")
            facts = {"run": self.number, "started": started, "reused": len(reused)}
            manifests.write_manifest(store.run_file(self.number), self.environments, **facts)
        self.outcomes: dict[str, Outcome] = {trial.key: trial for trial in reused.values()}
        self._places: dict[str, Place] = {}  # where each key is first listed
        for place, _, key in listed_points(self.environments):
            self._places.setdefault(key, place)

    def add(self, outcome: Outcome) -> None:
        """Store a trial that was played under its fingerprint."""
        key = self._key(outcome.key)
        outcome = replace(outcome, key=key)
        self.outcomes[key] = outcome
        if isinstance(outcome, Failed):
            with replacing(self.store.failure_file(key)) as scratch:
                scratch.write_text(outcome.traceback, encoding="utf-8", errors="replace")
        else:
            about = self._about(self._places[key]) | {"versions": outcome.provenance.versions}
            write_trial(self.store.trial_file(key), outcome, about)

    def finish(self) -> None:
        """Write the latest results as a manifest and as one table, for other tools, and warn of what they leave out."""
        with lock_for(self.store.manifest):
            shown = self.store.latest()
            of_other_runs = [key for key in listed_keys(shown) if key not in self.outcomes]
            outcomes = self.store.read(of_other_runs) | self.outcomes
            manifests.write_manifest(self.store.manifest, with_versions(shown, outcomes))
            table = io.BytesIO()
            rounds = for_parquet(as_frames(shown, outcomes).rounds)
            rounds.to_parquet(table, index=False, use_dictionary=FEW_VALUES)
            own_files.write_files(self.store.folder, {self.store.table.name: table.getvalue()})
        for message in self._left_out(shown):
            warnings.warn(message, stacklevel=2)

    def _left_out(self, shown: Environments) -> Iterator[str]:
        """A message for each group of results that the folder holds, and that `shown` lacks."""
        stored = self.store.stored()
        for env in self.environments:
            if env not in self._earlier:
                continue
            labels_by_run = defaultdict(list)
            for label, agent in displaced(self._earlier[env], shown[env], stored).items():
                labels_by_run[agent.run].append(label)
            for run, labels in labels_by_run.items():
                yield (
                    f"this folder held results of {', '.join(labels)} on {env} with other settings, data or code. "
                    f"They stay in {self._how_to_load(run)}"
                )
            for label, earlier in with_results(self._earlier[env], stored).items():
                repeat = self.environments[env].agents.get(label)
                failed = len(stored.failed & set(repeat.trials)) if repeat else 0
                if failed:
                    where = self._how_to_load(earlier.run)
                    yield f"{failed} trial(s) of {label} on {env} failed. Its earlier results stay in {where}"
        finished_here = stored.finished & set(self.outcomes)
        if finished_here - set(listed_keys(shown)):
            yield f"a run beside this one has taken its place in {self._how_to_load(self.number)}"

    def _about(self, place: Place) -> dict[str, Any]:
        """What a trial's file says of the trial, so that it can be understood alone."""
        about = self.environments[place.env]
        agent = about.agents[place.agent]
        return {
            **place._asdict(),
            **{name: getattr(about, name) for name in ("id", "data", "arguments", "seed", "tuning_budget")},
            "settings": agent.settings,
            "grid": agent.grid,
            **asdict(about.episodes[place.trial]),
        }

    def _key(self, fingerprint: str) -> str:
        return self._reused[fingerprint].key if fingerprint in self._reused else f"{fingerprint}-{self.number}"

    def _how_to_load(self, run: int) -> str:
        return f"{self.store.folder}: load_results(DIR, run={run}) or `sigbandit report DIR --run {run}` shows them"

    def _keep_manifest(self) -> None:
        """Copy a manifest that cannot be derived again from the runs, since this run will replace it."""
        store = self.store
        copies = []
        if store.listed and not any(map(RUN_FILE.fullmatch, _names(store.folder / "runs"))):
            copies.append(store.run_file(1))
            with suppress(OSError, KeyError, pa.ArrowException):
                self._record_unedited_table()
        if store.listed and store.listed[0].is_upgraded and not store.old_manifest.exists():
            copies.append(store.old_manifest)
        for copy in copies:
            with replacing(copy) as scratch:
                scratch.write_bytes(store.manifest.read_bytes())

    def _record_unedited_table(self) -> None:
        """Allow this run to replace rounds.parquet, if that file holds just the rounds of the earlier trials."""
        store = self.store
        rounds = as_frames(self._earlier, store.read(listed_keys(self._earlier))).rounds
        written = pd.read_parquet(store.table)
        # Versions 1 to 4 wrote no times.
        rounds = for_parquet(rounds) if "time" in written else rounds.drop(columns="time")
        if written.astype(rounds.dtypes, errors="ignore").equals(rounds):
            own_files.record_write(store.table, store.table.read_bytes())


def _run_of(key: str) -> int:
    """The number of the run in a key. The keys of format version 1 have none, and count as run 0."""
    _fingerprint, _, run = key.partition("-")
    return int(run or 0)


def _names(folder: Path) -> Iterator[str]:
    return (entry.name for entry in folder.iterdir()) if folder.is_dir() else iter(())
