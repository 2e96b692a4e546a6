"""The result folder, which only grows. docs/results.md describes its format."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from sigbandit.storing import manifests, own_files
from sigbandit.storing.episodes import NO_DIGEST, is_same_episode
from sigbandit.storing.frames import as_frames
from sigbandit.storing.identity import versions_in
from sigbandit.storing.outcomes import Descriptions, Outcome, listed_keys, listed_trials
from sigbandit.storing.trial_files import read_trials, write_trial
from sigbandit_envs.data.cache import lock_for, replacing

RUN_FILE = re.compile(r"run-(\d+)\.json")
# the columns that Parquet's dictionary encoding shrinks
FEW_VALUES = ["env", "agent", "trial", "round", "action", "optimal_action"]


class Store:
    """Reads a result folder of any format version."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self.manifest, self.table = self.folder / "manifest.json", self.folder / "rounds.parquet"
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file, not a result folder")
        self._outcomes: dict[str, Outcome] = {}
        self.shown()  # refuse a damaged or newer folder before any work

    def shown(self) -> Descriptions:
        """The latest results on each environment."""
        if self.manifest.exists():
            return _numbered(manifests.read_manifest(self.manifest)["environments"], 1)
        shown: Descriptions = {}
        for number in self.run_numbers():
            for env, new in self.run(number)["environments"].items():
                old = shown.get(env, new)
                is_same = manifests.same_settings(old, new) and manifests.same_files(old, new)
                shown[env] = manifests.merged(old, new) if is_same else new
        return shown

    def run_numbers(self) -> list[int]:
        """In the order in which the runs began. All that a folder of version 1 lists is its run 1."""
        numbers = [int(match[1]) for name in _names(self.folder / "runs") if (match := RUN_FILE.fullmatch(name))]
        return sorted(numbers) or [1] * self.manifest.exists()

    def run(self, number: int) -> dict[str, Any]:
        """A run's manifest."""
        file = self.run_file(number)
        manifest = manifests.read_manifest(file if file.exists() else self.manifest)
        return manifest | {"environments": _numbered(manifest["environments"], number)}

    def stored_keys(self) -> dict[str, list[str]]:
        """The keys of the finished trials of each fingerprint, the latest first."""
        stems = (name.removesuffix(".parquet") for name in _names(self.folder / "trials"))
        matches = filter(None, map(manifests.KEY.fullmatch, stems))
        keys = defaultdict(list)
        for match in sorted(matches, key=lambda match: -int(match["run"] or 0)):
            keys[match["fingerprint"]].append(match[0])
        return keys

    def read(self, keys: Iterable[str]) -> dict[str, Outcome]:
        """The trials among `keys` that have finished or failed."""
        keys, found = list(keys), {}
        unread = [self.trial_file(key) for key in keys if key not in self._outcomes]
        self._outcomes |= {outcome.key: outcome for outcome in read_trials(unread)}
        for key in keys:
            if key in self._outcomes:
                found[key] = self._outcomes[key]
            elif self.failure_file(key).exists():
                found[key] = Outcome(key, {}, {}, self.failure_file(key).read_text("utf-8", errors="replace"))
        return found

    def has_finished(self, entry: dict[str, Any]) -> bool:
        """Whether an agent's entry lists a trial that has finished."""
        return any(self.trial_file(key).exists() for key in entry["trials"])

    def run_file(self, number: int) -> Path:
        return self.folder / "runs" / f"run-{number:04d}.json"

    def trial_file(self, key: str) -> Path:
        return self.folder.joinpath("trials", f"{key}.parquet")

    def failure_file(self, key: str) -> Path:
        return self.folder / "failures" / f"{key}.txt"


class Run:
    """Adds one run to a store.

    `planned` lists each trial by its fingerprint. One in `reused` keeps its stored key, and any other gets the key
    FINGERPRINT-RUN, so no two runs write the same file.
    """

    def __init__(self, store: Store, planned: Descriptions, reused: Mapping[str, Outcome]) -> None:
        self.store = store
        self._earlier = store.shown()
        store.read(listed_keys(self._earlier))  # raises if one is damaged
        with lock_for(store.manifest):
            self._keep_version_1()
            keys = (key for keys in store.stored_keys().values() for key in keys)
            taken = [*store.run_numbers(), *(int(key.partition("-")[2] or 0) for key in keys)]
            self.number = 1 + max(taken, default=0)
            self.descriptions = with_keys(
                planned,
                lambda fingerprint: reused[fingerprint].key if fingerprint in reused else self._key(fingerprint),
                run=self.number,
            )
            started = datetime.now(UTC).isoformat(timespec="seconds")
            facts = {"run": self.number, "started": started, "reused": len(reused)}
            manifests.write_manifest(store.run_file(self.number), self.descriptions, **facts)
        self.outcomes = {outcome.key: outcome for outcome in reused.values()}
        self._places: dict[str, Any] = {key: place for *place, key in reversed(list(listed_trials(self.descriptions)))}
        self._not_entered = {env: set(about["agents"]) for env, about in self.descriptions.items()}
        if not store.manifest.exists():
            self._update_manifest([])

    def add(self, outcome: Outcome) -> None:
        """Store a trial that was played under its fingerprint."""
        key = self._key(outcome.key)
        self.outcomes[key] = outcome = Outcome(key, outcome.columns, outcome.facts, outcome.failure, outcome.record)
        if outcome.failure:
            with replacing(self.store.failure_file(key)) as scratch:
                scratch.write_text(outcome.failure, encoding="utf-8", errors="replace")
            return
        env, agent, trial = self._places[key]
        write_trial(self.store.trial_file(key), outcome, _about(self.descriptions, env, agent, trial, outcome))
        if agent in self._not_entered[env]:  # only now, so that a run that fails at once replaces no earlier results
            self._update_manifest([env])

    def finish(self) -> None:
        """Note the versions in the manifest, and write all that it lists as one table, for other tools."""
        self._update_manifest([env for env, agents in self._not_entered.items() if agents])
        with lock_for(self.store.manifest):
            shown = self.store.shown()
            keys = listed_keys(shown)
            outcomes = self.store.read(key for key in keys if key not in self.outcomes) | self.outcomes
            manifests.write_manifest(self.store.manifest, with_versions(shown, outcomes))
            table = io.BytesIO()
            as_frames(shown, outcomes)[0].to_parquet(table, index=False, use_dictionary=FEW_VALUES)
            own_files.write_files(self.store.folder, {self.store.table.name: table.getvalue()})
        self._warn_of_failed_repeats()
        if not set(keys) >= {key for key, outcome in self.outcomes.items() if not outcome.failure}:
            warnings.warn(
                f"a run beside this one has taken its place in {self._how_to_load(self.number)}", stacklevel=2
            )

    def _update_manifest(self, envs: list[str]) -> None:
        """Enter this run's results on `envs` in the folder's manifest."""
        if self.store.manifest.exists() and not envs:
            return
        lost: dict[tuple[str, int], list[str]] = defaultdict(list)
        with lock_for(self.store.manifest):
            shown = self.store.shown()
            for env in envs:
                old = shown.get(env, self.descriptions[env])
                shown[env], displaced = self._entered(env, old)
                for label in displaced:
                    lost[env, old["agents"][label]["run"]].append(label)
            manifests.write_manifest(self.store.manifest, shown)
            if own_files.is_ours(self.store.table):
                self.store.table.unlink()  # it describes the old manifest
        for (env, run), labels in lost.items():
            warnings.warn(
                f"this folder held results of {', '.join(labels)} on {env} with other settings, data or code. "
                f"They stay in {self._how_to_load(run)}",
                stacklevel=2,
            )

    def _entered(self, env: str, old: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """The entry that replaces `old`, and the agents that lose trials by it. Failures alone replace no results."""
        new, has_finished = self.descriptions[env], self.store.has_finished
        finished = [label for label, entry in old["agents"].items() if has_finished(entry)]
        if not self._same_episodes(old, new):
            if finished and not any(map(has_finished, new["agents"].values())):
                return old, []
            self._not_entered[env] = set()
            return new, finished
        waiting = {label for label, entry in new["agents"].items() if label in finished and not has_finished(entry)}
        self._not_entered[env] = set() if old is new else waiting
        entry = manifests.merged(old, new | {"agents": {k: v for k, v in new["agents"].items() if k not in waiting}})
        return entry, [k for k in finished if len(entry["agents"][k]["trials"]) < len(old["agents"][k]["trials"])]

    def _same_episodes(self, old: dict[str, Any], new: dict[str, Any]) -> bool:
        """The same data in a file of another format has other checksums, and then the trials' digests decide."""
        if not manifests.same_settings(old, new):
            return False
        if manifests.same_files(old, new):
            return True
        earlier, ours = self._digests(old), self._digests(new)
        matches = [is_same_episode(earlier[trial], ours[trial]) for trial in earlier.keys() & ours.keys()]
        return bool(matches) and all(matches) and not new.get("train_steps")  # no digest covers the training data

    def _digests(self, about: dict[str, Any]) -> dict[int, str]:
        trials = {key: trial for _, _, trial, key in listed_trials({"": about})}
        stored = self.store.read(trials).items()
        return {trials[key]: o.facts.get("episode", NO_DIGEST + key) for key, o in stored if not o.failure}

    def _warn_of_failed_repeats(self) -> None:
        for env, about in self.descriptions.items():
            for label, entry in about["agents"].items():
                earlier = self._earlier.get(env, {}).get("agents", {}).get(label)
                failed = sum(bool(self.outcomes[key].failure) for key in entry["trials"] if key in self.outcomes)
                if failed and earlier and self.store.has_finished(earlier):
                    warnings.warn(
                        f"{failed} trial(s) of {label} on {env} failed. Its earlier results stay in "
                        f"{self._how_to_load(earlier['run'])}",
                        stacklevel=2,
                    )

    def _key(self, fingerprint: str) -> str:
        return f"{fingerprint}-{self.number}"

    def _how_to_load(self, run: int) -> str:
        return f"{self.store.folder}: load_results(DIR, run={run}) or `sigbandit report DIR --run {run}` shows them"

    def _keep_version_1(self) -> None:
        """Keep the manifest of a version 1 folder as its run 1, byte for byte."""
        store = self.store
        if store.manifest.exists() and not store.run_file(store.run_numbers()[0]).exists():
            with suppress(OSError, KeyError, pa.ArrowException):
                shown = store.shown()
                rounds = as_frames(shown, store.read(listed_keys(shown)))[0]
                if pd.read_parquet(store.table).astype(rounds.dtypes, errors="ignore").equals(rounds):
                    own_files.record_write(store.table, store.table.read_bytes())
            with replacing(store.run_file(1)) as scratch:
                scratch.write_bytes(store.manifest.read_bytes())


def with_keys(descriptions: Descriptions, new_key: Callable[[str], str], **more: Any) -> Descriptions:
    """`descriptions` with each trial under another key, and with `more` in each agent's entry."""

    def entry(agent: dict[str, Any]) -> dict[str, Any]:
        return agent | more | {"trials": list(map(new_key, agent["trials"]))}

    return {
        env: about | {"agents": {label: entry(agent) for label, agent in about["agents"].items()}}
        for env, about in descriptions.items()
    }


def with_versions(descriptions: Descriptions, outcomes: Mapping[str, Outcome]) -> Descriptions:
    """Each agent's entry gets the versions that its trials used, and each environment's all of those."""

    def of_agent(entry: dict[str, Any]) -> dict[str, Any]:
        records = {id(o.record): o.record for key in entry["trials"] if (o := outcomes.get(key)) and o.record}
        return entry | {"versions": _joined(map(versions_in, records.values())) or entry.get("versions", {})}

    filled = {}
    for env, about in descriptions.items():
        agents = {label: of_agent(entry) for label, entry in about["agents"].items()}
        versions = _joined(entry["versions"] for entry in agents.values())
        filled[env] = about | {"agents": agents, "versions": versions or about.get("versions", {})}
    return filled


def _joined(editions: Iterable[Mapping[str, str | None]]) -> dict[str, str]:
    versions: dict[str, dict[str, None]] = defaultdict(dict)
    for name, version in (item for edition in editions for item in edition.items() if item[1]):
        versions[name] |= dict.fromkeys(str(version).split(", "))
    return {name: ", ".join(found) for name, found in versions.items()}


def _about(descriptions: Descriptions, env: Any, agent: Any, trial: Any, outcome: Outcome) -> dict[str, Any]:
    about = descriptions[env]
    entry = about["agents"][agent]
    return {
        "env": env,
        **{name: about.get(name) for name in ("id", "data", "arguments", "seed", "tuning_budget")},
        "agent": agent,
        **{name: entry.get(name) for name in ("settings", "grid")},
        "trial": trial,
        **about["episodes"][trial],
        "versions": versions_in(outcome.record),
    }


def _numbered(descriptions: Descriptions, run: int) -> Descriptions:
    """Version 1 has no runs, and has versions only per environment."""
    for about in descriptions.values():
        for entry in about["agents"].values():
            if "run" not in entry:
                entry |= {"run": run, "versions": about.get("versions", {})}
    return descriptions


def _names(folder: Path) -> Iterator[str]:
    return (entry.name for entry in folder.iterdir()) if folder.is_dir() else iter(())
