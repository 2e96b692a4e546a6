"""One trial as a Parquet file that describes itself.

It has a row per round. Its metadata has `sigbandit` (JSON: environment, arguments, agent, seeds, versions, figures),
`record` (JSON: digests of the code, and the libraries' versions), and a `checksum` of those two and of the rounds.
"""

import base64
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from sigbandit.storing.digests import digest
from sigbandit.storing.frames import FIGURES
from sigbandit.storing.manifests import VERSION
from sigbandit.storing.records import ROUND_VALUES, TIMELINE, Figures, Finished, Provenance
from sigbandit_envs.files.cache import replacing

if TYPE_CHECKING:
    import pyarrow.parquet as pq

BATCH = 32  # files decoded together


def write_trial(path: Path, outcome: Finished, about: dict[str, Any]) -> None:
    """Write a finished trial. `about` names the trial's environment, agent, seeds and versions."""
    import pyarrow.parquet as pq  # a run without a result folder does not wait for it

    facts = json.dumps({"version": VERSION, "key": outcome.key, **about, **vars(outcome.figures)}).encode()
    record = json.dumps(vars(outcome.provenance)).encode()
    metadata = {"sigbandit": facts, "record": record, "checksum": _checksum(facts, record, outcome.columns)}
    with replacing(path) as scratch, scratch.open("wb") as file:
        pq.write_table(pa.table(outcome.columns, metadata=metadata), file, write_page_checksum=True, store_schema=True)


def read_trials(paths: Sequence[Path]) -> Iterator[Finished]:
    """The trials whose files exist, of any format version. Raises ValueError if any bit in use has changed."""
    for start in range(0, len(paths), BATCH):
        contents = {}
        for path in paths[start : start + BATCH]:
            with suppress(FileNotFoundError):
                contents[path] = path.read_bytes()
        yield from _decoded(contents)


def _decoded(contents: dict[Path, bytes]) -> Iterable[Finished]:
    """Each step is done for all files before the next, which takes about 15% less time than file by file."""
    import pyarrow.parquet as pq

    def for_each[T](step: Callable[[Path], T]) -> dict[Path, T]:
        done = {}
        for path in contents:
            try:
                done[path] = step(path)
            except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
                raise ValueError(
                    f"{path} is damaged ({error}). Delete that file and repeat the run to restore it"
                ) from None
        return done

    def opened(path: Path) -> pq.ParquetFile:
        return pq.ParquetFile(pa.BufferReader(contents[path]), page_checksum_verification=True, pre_buffer=False)

    files = for_each(opened)
    tables = for_each(lambda path: files[path].read(use_threads=False))
    return for_each(lambda path: _checked(path.stem, files[path], tables[path])).values()


def _checked(key: str, file: pq.ParquetFile, table: pa.Table) -> Finished:
    metadata = table.schema.metadata
    names = [*ROUND_VALUES, *(name for name in TIMELINE if name in table.column_names)]
    columns = {name: table[name].to_numpy() for name in names}
    facts = metadata[b"sigbandit"]
    record = metadata.get(b"record", b"{}")
    has_checksum = "-" in key  # the names of version 1 have no run
    if has_checksum and metadata[b"checksum"].decode() != _checksum(facts, record, columns):
        raise ValueError("its checksum differs")
    # The footer has the facts twice: as plain text, and within Arrow's schema.
    if not has_checksum and facts not in base64.b64decode(file.metadata.metadata[b"ARROW:schema"]):
        raise ValueError("its two copies of the trial's figures differ")
    stored = json.loads(facts)
    if stored["key"] != key:
        raise ValueError("it holds another trial")
    figures = Figures(**{name: stored[name] for name in FIGURES if name in stored})
    if figures.worst_regret is None:  # version 1 did not store it; with two actions this is exact
        figures = replace(figures, worst_regret=max(2 * figures.random_regret, float(columns["regret"].sum())))
    return Finished(key, columns, figures, _provenance(record))


def _checksum(facts: bytes, record: bytes, columns: dict[str, np.ndarray]) -> str:
    arrays = [columns[name] for name in (*ROUND_VALUES, *TIMELINE) if name in columns]
    contents = [json.dumps(array.tolist()).encode() if array.dtype == object else array.tobytes() for array in arrays]
    return digest(b"\n".join([facts, record, *contents]))


@lru_cache(maxsize=256)  # many trials have the same
def _provenance(text: bytes) -> Provenance:
    record = json.loads(text)
    if "versions" in record:
        return Provenance(record["versions"], record.get("code", {}))
    # Version 1 stored none. Version 2 listed the libraries under the package that uses them.
    versions = {name: record[name] for name in ("python", "sigbandit") if name in record}
    for libraries in record.get("libraries", {}).values():
        versions |= libraries
    return Provenance(versions)
