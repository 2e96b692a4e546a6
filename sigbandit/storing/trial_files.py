"""One trial as a Parquet file that describes itself. docs/results.md has the format."""

import base64
import json
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sigbandit.storing.digests import digest
from sigbandit.storing.outcomes import FACTS, ROUND_VALUES, Outcome
from sigbandit_envs.data.cache import replacing

VERSION = 2


def write_trial(path: Path, outcome: Outcome, about: dict[str, Any]) -> None:
    """`about` names the trial's environment, agent, seeds and versions."""
    facts = json.dumps({"version": VERSION, "key": outcome.key, **about, **outcome.facts}).encode()
    record = json.dumps(outcome.record).encode()
    metadata = {"sigbandit": facts, "record": record, "checksum": _checksum(facts, record, outcome.columns)}
    with replacing(path) as scratch, scratch.open("wb") as file:
        pq.write_table(pa.table(outcome.columns, metadata=metadata), file, write_page_checksum=True, store_schema=True)


def read_trial(path: Path) -> Outcome:
    """A trial of either format version. Raises ValueError if any bit that it uses has changed."""
    content = path.read_bytes()
    try:
        # It is in memory already, so buffering would only add a hand-over to Arrow's threads.
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True, pre_buffer=False)
        table = file.read(use_threads=False)
        metadata, columns = table.schema.metadata, {name: table[name].to_numpy() for name in ROUND_VALUES}
        facts, record = metadata[b"sigbandit"], metadata.get(b"record", b"{}")
        has_checksum = "-" in path.stem  # the names of version 1 have no run
        if has_checksum and metadata[b"checksum"].decode() != _checksum(facts, record, columns):
            raise ValueError("its checksum differs")
        # The footer has the facts twice: as plain text, and within Arrow's schema.
        if not has_checksum and facts not in base64.b64decode(file.metadata.metadata[b"ARROW:schema"]):
            raise ValueError("its two copies of the trial's figures differ")
        stored = json.loads(facts)
        if stored["key"] != path.stem:
            raise ValueError("it holds another trial")
        return Outcome(
            path.stem, columns, {name: stored[name] for name in FACTS if name in stored}, None, _parsed(record)
        )
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error}). Delete that file and repeat the run to restore it") from None


def _checksum(facts: bytes, record: bytes, columns: dict[str, np.ndarray]) -> str:
    return digest(b"\n".join([facts, record, *(columns[name].tobytes() for name in ROUND_VALUES)]))


_parsed = lru_cache(maxsize=256)(json.loads)  # many trials have the same record, and then share one object
