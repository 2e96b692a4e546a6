"""Removes from error messages the advice to pass arguments that the entry point does not have."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from sigbandit_envs.errors import DataError
from sigbandit_envs.tables.options import Reading

ARGUMENTS = {"time", *Reading.names()} - {"keep_default_na"}
WITHOUT_ARGUMENTS = "correct that, and save the file as UTF-8 with decimal points and dates as 2024-01-31"


@contextmanager
def advising_only(*arguments: str) -> Iterator[None]:
    """In a `DataError`, advice to pass another of the table layer's arguments becomes advice to correct the file."""
    absent = re.compile(rf"\b({'|'.join(ARGUMENTS - set(arguments))})=")
    try:
        yield
    except DataError as error:
        if not absent.search(str(error)):
            raise
        clauses = str(error).replace(" or yearfirst=True", "").split("; ")
        kept = [clause for place, clause in enumerate(clauses) if not (place and absent.search(clause))]
        raise type(error)("; ".join(kept + [WITHOUT_ARGUMENTS] * (kept != clauses))) from None
