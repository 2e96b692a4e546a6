"""The lists of trials: a run's own, and the folder's, which gathers the runs that can be compared."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sigbandit.storing.outcomes import Descriptions, listed_trials
from sigbandit_envs.data.cache import replacing

FORMAT, VERSION = "sigbandit-results", 2
KEY = re.compile(r"(?P<recipe>[0-9a-f]{32})(?:-(?P<run>\d+))?")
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
    """One environment's entry after a run. Earlier agents stay if they met the same episodes."""
    if not same_episodes(old, new):
        return new
    agents = old["agents"] | new["agents"]
    for label, entry in old["agents"].items():
        repeated = agents[label]["trials"]
        if entry["trials"][: len(repeated)] == repeated:  # a repeat, which may be shorter
            agents[label] = entry
    return new | {"episodes": max(new["episodes"], old["episodes"], key=len), "agents": agents}


def displaced(old: dict[str, Any], new: dict[str, Any]) -> Iterator[tuple[str, int]]:
    """The agents of `old` of which `new` shows fewer trials, or trials on other episodes, each with its run."""
    for label, entry in old["agents"].items():
        if not same_episodes(old, new) or len(new["agents"][label]["trials"]) < len(entry["trials"]):
            yield label, entry["run"]


def same_episodes(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether the shorter of two entries' lists of episodes is the start of the longer."""
    task = "task" if "task" in old and "task" in new else "arguments"  # version 1 has no key of the task
    if any(old.get(name) != new.get(name) for name in (task, "tuning_budget")):
        return False
    pairs = zip(old["episodes"], new["episodes"], strict=False)
    return all(a | {"task": None} == b | {"task": None} for a, b in pairs)


def _validate(descriptions: Any) -> None:
    for description in descriptions.values():
        if not all(isinstance(description[name], kind) for name, kind in FIELD_TYPES.items()):
            raise TypeError("a field has the wrong type")
    for env, _, trial, key in listed_trials(descriptions):
        if not KEY.fullmatch(key) or trial >= len(descriptions[env]["episodes"]):  # keys become file names
            raise ValueError(f"{key!r} is not the key of a trial")
        int(descriptions[env]["episodes"][trial]["env_seed"])
