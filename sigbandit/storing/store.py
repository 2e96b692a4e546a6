"""The result folder. docs/results.md describes its format."""

import json
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sigbandit.results import ROUND_VALUES, Descriptions, Results, listed_trials
from sigbandit.trials import Outcome
from sigbandit_envs.data.cache import lock_for, replacing

FORMAT, VERSION = "sigbandit-results", 1
KEY = re.compile(r"[0-9a-f]{32}")
FIELD_TYPES = {
    "data": str,
    "regret_unit": str,
    "is_classification": bool,
    "arguments": dict,
    "episodes": list,
}


def load_results(folder: str | Path) -> Results:
    """Open a result folder. Trials that an interrupted run did not reach are left out, with a warning."""
    store = Store(folder)
    if not store.manifest.is_file():
        raise FileNotFoundError(f"{folder} is not a result folder: it has no manifest.json")
    descriptions = store.descriptions()
    keys = _keys(descriptions)
    outcomes = store.read(keys) | store.read_failures(keys)
    if missing := len(set(keys) - set(outcomes)):
        warnings.warn(f"{folder} lacks {missing} of its {len(keys)} trials; repeat the run to finish it", stacklevel=2)
    return Results.assemble(descriptions, outcomes)


class Store:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self.manifest, self.table = self.folder / "manifest.json", self.folder / "rounds.parquet"
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file, not a result folder")
        if self.table.exists() and not (self.manifest.exists() or (self.folder / "trials").exists()):
            raise FileExistsError(f"{self.table} was not written by sigbandit; use another folder")
        self.descriptions()  # refuse a damaged or newer folder before any work

    def descriptions(self) -> Descriptions:
        if not self.manifest.exists():
            return {}
        try:
            manifest = json.loads(self.manifest.read_bytes())
            if manifest["format"] != FORMAT:
                raise ValueError("it has another format")
            if manifest["version"] <= VERSION:
                return _validated(manifest["environments"])
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(
                f"{self.manifest} is damaged, or is not sigbandit's ({type(error).__name__}: {error}). "
                "Use another folder, or move that file away and repeat the run, which reuses the finished trials"
            ) from None
        raise ValueError(
            f"{self.folder} has format version {manifest['version']}, newer than this release's {VERSION}; "
            "upgrade sigbandit"
        )

    def begin(self, planned: Descriptions) -> dict[str, Outcome]:
        """Enter a run in the manifest, and return those of its trials that are already stored."""
        stored = self.read(_keys(planned))
        self.read(set(_keys(self.descriptions())) - set(stored))  # raises if one is damaged
        with lock_for(self.manifest):
            manifest = {"format": FORMAT, "version": VERSION, "environments": _merged(self.descriptions(), planned)}
            with replacing(self.manifest) as scratch:
                scratch.write_text(json.dumps(manifest, indent=1), encoding="utf-8")
                self.table.unlink(missing_ok=True)  # it would describe the old manifest
        return stored

    def add(self, outcome: Outcome) -> None:
        if outcome.failure:
            with replacing(self._failure_file(outcome.key)) as scratch:
                scratch.write_text(outcome.failure, encoding="utf-8", errors="replace")
            return
        facts = json.dumps({"version": VERSION, "key": outcome.key, **outcome.facts})
        table = pa.table(outcome.columns, metadata={"sigbandit": facts})
        with replacing(self._trial_file(outcome.key)) as scratch, scratch.open("wb") as file:
            pq.write_table(table, file, write_page_checksum=True, store_schema=True)
        self._failure_file(outcome.key).unlink(missing_ok=True)

    def finish(self, known: Mapping[str, Outcome]) -> None:
        """Write every trial in the manifest as one table, for pandas and other tools."""
        with lock_for(self.manifest):
            descriptions = self.descriptions()
            outcomes = {**self.read(set(_keys(descriptions)) - set(known)), **known}
            with replacing(self.table) as scratch, scratch.open("wb") as file:
                Results.assemble(descriptions, outcomes).rounds.to_parquet(file, index=False)

    def read(self, keys: Iterable[str]) -> dict[str, Outcome]:
        return {key: self._read_trial(key) for key in keys if self._trial_file(key).exists()}

    def read_failures(self, keys: Iterable[str]) -> dict[str, Outcome]:
        files = {key: self._failure_file(key) for key in keys if not self._trial_file(key).exists()}
        return {
            key: Outcome(key, {}, {}, f.read_text("utf-8", errors="replace")) for key, f in files.items() if f.exists()
        }

    def _read_trial(self, key: str) -> Outcome:
        path = self._trial_file(key)
        content = path.read_bytes()
        try:
            table = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read(use_threads=False)
            stored = json.loads(table.schema.metadata[b"sigbandit"])
            if stored["key"] != key:
                raise ValueError("it holds another trial")
            facts = {name: stored[name] for name in ("seconds", "random_regret", "tuned")}
            return Outcome(key, {name: table[name].to_numpy() for name in ROUND_VALUES}, facts)
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{path} is damaged ({error}). Delete that file and repeat the run to restore it"
            ) from None

    def _trial_file(self, key: str) -> Path:
        return self.folder / "trials" / f"{key}.parquet"

    def _failure_file(self, key: str) -> Path:
        return self.folder / "failures" / f"{key}.txt"


def _keys(descriptions: Descriptions) -> list[str]:
    return list(dict.fromkeys(key for *_, key in listed_trials(descriptions)))


def _validated(descriptions: Any) -> Descriptions:
    for description in descriptions.values():
        if not all(isinstance(description[name], kind) for name, kind in FIELD_TYPES.items()):
            raise TypeError("a field has the wrong type")
    for env, _, trial, key in listed_trials(descriptions):
        if not KEY.fullmatch(key) or trial >= len(descriptions[env]["episodes"]):  # keys become file names
            raise ValueError(f"{key!r} is not the key of a trial")
        int(descriptions[env]["episodes"][trial]["env_seed"])
    return descriptions


def _merged(earlier: Descriptions, planned: Descriptions) -> Descriptions:
    """Earlier environments stay. So do an environment's earlier agents, if they are comparable."""
    merged = {**earlier, **planned}
    for env in earlier.keys() & planned.keys():
        old, new = earlier[env], planned[env]
        fewer, more = sorted((old["episodes"], new["episodes"]), key=len)
        if fewer == more[: len(fewer)] and all(old.get(name) == new[name] for name in ("tuning_budget", "code")):
            merged[env] = {**new, "episodes": more, "agents": {**old["agents"], **new["agents"]}}
        else:
            warnings.warn(
                f"this folder held results on {env} with other settings, data or code. It now shows this run's; "
                "the earlier trials' files stay, for a run with their settings to reuse",
                stacklevel=4,
            )
    return merged
