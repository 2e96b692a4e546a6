"""The lists of trials: a run's own, and the folder's, which gathers the runs that can be compared."""

import json
import re
from pathlib import Path
from typing import Any

from sigbandit.storing.outcomes import Descriptions, listed_trials
from sigbandit_envs.data.cache import replacing

FORMAT, VERSION = "sigbandit-results", 3
KEY = re.compile(r"(?P<fingerprint>[0-9a-f]{32})(?:-(?P<run>\d+))?")
TASK_FIELDS = ("settings_key", "task", "arguments")  # what tells tasks apart in format versions 3, 2 and 1
FIELD_TYPES = {"data": str, "regret_unit": str, "is_classification": bool, "arguments": dict, "episodes": list}


def read_manifest(path: Path) -> dict[str, Any]:
    """Refuses a file that is damaged, foreign or newer."""
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] != FORMAT:
            raise ValueError("it has another format")
        if manifest["version"] <= VERSION:
            _validate(manifest["environments"])
            return manifest
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not sigbandit's ({type(error).__name__}: {error}). "
            "Use another folder, or move that file away and repeat the run, which reuses the finished trials"
        ) from None
    raise ValueError(
        f"{path} has format version {manifest['version']}, newer than this release's {VERSION}; upgrade sigbandit"
    )


def write_manifest(path: Path, descriptions: Descriptions, **more: Any) -> None:
    """Replaces `path` in one step."""
    manifest = {"format": FORMAT, "version": VERSION, **more, "environments": descriptions}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """One environment's entry after a run on the same episodes: earlier agents stay, and so do earlier suites."""
    agents = old["agents"] | new["agents"]
    for label, entry in old["agents"].items():
        repeated = agents[label]["trials"]
        if entry["trials"][: len(repeated)] == repeated:  # a repeat, which may be shorter
            agents[label] = entry
    entry = new | {"episodes": max(new["episodes"], old["episodes"], key=len), "agents": agents}
    if suites := list({suite["name"]: suite for about in (old, new) for suite in suites_in(about)}.values()):
        entry |= {"suite": new.get("suite") or old["suite"], "suites": suites}
    return entry


def suites_in(about: dict[str, Any]) -> list[dict[str, Any]]:
    """The suites that an environment was played for."""
    return about.get("suites") or ([about["suite"]] if "suite" in about else [])


def same_settings(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether two entries have the same environment, arguments and protocol, and the same seeds as far as both go."""
    task = next(name for name in TASK_FIELDS if name in old and name in new)
    if any(old.get(name) != new.get(name) for name in (task, "tuning_budget", "train_steps")):
        return False
    ignored = {"task": None, "data_checksums": None}
    return all(a | ignored == b | ignored for a, b in zip(old["episodes"], new["episodes"], strict=False))


def same_files(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether two entries' episodes come from data with the same checksums."""
    pairs = zip(old["episodes"], new["episodes"], strict=False)
    return all(a.get("data_checksums") == b.get("data_checksums") for a, b in pairs)


def _validate(descriptions: Any) -> None:
    for description in descriptions.values():
        if not all(isinstance(description[name], kind) for name, kind in FIELD_TYPES.items()):
            raise TypeError("a field has the wrong type")
    for env, _, trial, key in listed_trials(descriptions):
        if not KEY.fullmatch(key) or trial >= len(descriptions[env]["episodes"]):  # keys become file names
            raise ValueError(f"{key!r} is not the key of a trial")
        int(descriptions[env]["episodes"][trial]["env_seed"])
