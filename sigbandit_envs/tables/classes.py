"""A column of labels as numbered classes."""

from collections import Counter
from typing import Any

import numpy as np

from sigbandit_envs.errors import DataError
from sigbandit_envs.tables.names import folded
from sigbandit_envs.tables.table import Table

MAX_CLASSES = 1000


def classes_of(table: Table, column: str, keep_default_na: bool = True) -> tuple[list[str], np.ndarray]:
    """Sorted class names, and each row's class or NaN. Spellings that differ only in form are one class."""
    places, labels = table.labels(column, keep_default_na)
    keys = [_class_key(text) for text in labels]
    spellings: dict[Any, Counter[str]] = {}
    for key, text, count in zip(keys, labels, np.bincount(places), strict=True):
        if text:
            spellings.setdefault(key, Counter())[text] += count
    if not 0 < len(spellings) <= MAX_CLASSES:
        raise DataError(
            f"column {column!r} of {table.source} has {len(spellings):,} classes; it needs 1 to {MAX_CLASSES:,}. "
            "Group its values, or give rewards= in place of label="
        )
    if merged := [sorted(texts) for key, texts in spellings.items() if key[0] and len(texts) > 1]:
        table.notes.doubt(f"labels that differ only in form are one class: {merged[:5]}")
    order = {key: i for i, key in enumerate(sorted(spellings))}
    names = [
        f"{key[1]:.15g}" if key[0] == 0 else max(sorted(spellings[key]), key=spellings[key].__getitem__)
        for key in order
    ]
    return names, np.array([order[key] if text else np.nan for key, text in zip(keys, labels, strict=True)])[places]


def _class_key(text: str) -> tuple[int, Any]:
    try:
        return (0, number) if np.isfinite(number := float(text)) else (1, text)
    except ValueError:
        return 1, folded(text).rstrip(".")
