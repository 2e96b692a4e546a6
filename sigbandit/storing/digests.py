"""Settings as JSON, and short digests."""

import hashlib
import json
import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

SCALARS = (bool, int, float, str, type(None))
MAX_SHOWN_CHARACTERS = 2000


def digest(value: Any) -> str:
    """32 hexadecimal digits, of bytes or of anything that JSON can hold."""
    content = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()[:32]


def plain(value: Any) -> Any:
    """`value` as JSON, for people to read. Anything large or foreign is only named."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, SCALARS):
        return value
    if isinstance(value, os.PathLike | range):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [plain(item) for item in value]
        return items if len(json.dumps(items)) < MAX_SHOWN_CHARACTERS else f"list of {len(items)}, {digest(items)}"
    content = content_of(value)
    return getattr(value, "__name__", type(value).__name__) + ("" if content is None else f", {digest(content)}")


def content_of(value: Any) -> bytes | None:
    """What a DataFrame or an array of numbers holds, however it lies in memory."""
    pd = sys.modules.get("pandas")  # without it there is no DataFrame, and a worker starts sooner
    if pd and type(value) is pd.DataFrame:
        return repr(list(value.columns)).encode() + pd.util.hash_pandas_object(value).to_numpy().tobytes()
    if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    return None
