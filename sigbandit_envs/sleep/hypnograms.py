"""Reads a hypnogram: EDF+ annotations, the XML of the National Sleep Research Resource or Profusion, or text."""

import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs.errors import DataError
from sigbandit_envs.sleep import text_hypnograms
from sigbandit_envs.sleep.edf import is_edf, open_edf
from sigbandit_envs.sleep.stages import (
    EPOCH_SECONDS,
    Hypnogram,
    HypnogramReading,
    from_annotations,
    from_runs,
    no_stages,
    stage_of,
)
from sigbandit_envs.tables.advice import advising_only
from sigbandit_envs.tables.files import open_text
from sigbandit_envs.tables.notes import Notes


def read_hypnogram(path: Path, how: HypnogramReading, start: datetime | None, seconds: float | None) -> Hypnogram:
    """The stages in a file, whose content tells its format.

    The recording's `start` and `seconds` resolve ambiguous times.
    """
    if is_edf(path):
        edf = open_edf(path)
        return from_annotations(edf.annotations(), edf.start, how.codes, path)
    with advising_only("dayfirst"):
        with open_text(path) as file:
            text = file.read()
        if re.match(r"\s*<[?!\w]", text):
            return _from_xml(text, path, how)
        return text_hypnograms.from_text(text, path, how, start, seconds)


def _from_xml(text: str, path: Path, how: HypnogramReading) -> Hypnogram:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.strip().encode(errors="replace").decode())
    except DefusedXmlException:
        raise DataError(f"{path} declares XML entities, which no hypnogram needs; remove them") from None
    except ElementTree.ParseError as error:
        raise DataError(f"{path} is truncated, or is not valid XML ({error})") from None
    given = {str(code).lower(): str(name) for code, name in (how.codes or {}).items()}

    def stage(label: str) -> int | None:  # both formats fix their numbers, so those need no stage_codes
        return stage_of(given.get(label.strip().lower(), label))

    labels = [element.text or "" for element in root.iterfind(".//{*}SleepStages/{*}SleepStage")]
    try:
        if labels:  # Profusion lists a stage per epoch
            epoch = float(root.findtext(".//{*}EpochLength") or how.epoch_seconds or EPOCH_SECONDS)
            onsets = epoch * np.arange(len(labels))
            durations = np.full(len(labels), epoch)
        else:
            events = [event for event in root.iterfind(".//{*}ScoredEvent") if _is_stage_event(event, stage)]
            labels = [event.findtext("{*}EventConcept", "") for event in events]
            onsets = np.array([float(event.findtext("{*}Start", "")) for event in events])
            durations = np.array([float(event.findtext("{*}Duration", "")) for event in events])
    except ValueError as error:
        raise DataError(f"{path} has a time that is no number of seconds ({error})") from None
    stages = {label: stage(label) for label in set(labels)}
    if unknown := sorted(label for label, found in stages.items() if found is None):
        raise no_stages(path, f"has the unknown stages {unknown}")
    if not labels:
        raise no_stages(path)
    return from_runs(None, onsets, durations, np.array([stages[label] for label in labels]), path, Notes())


def _is_stage_event(event: Any, stage: Callable[[str], int | None]) -> bool:
    kind = event.findtext("{*}EventType", "")
    concept = event.findtext("{*}EventConcept", "")
    return kind.lower().startswith("stage") if kind.strip() else stage(concept) is not None
