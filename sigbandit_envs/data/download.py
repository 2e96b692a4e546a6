"""Retries for downloads. pooch, and MNE through it, keep a file only once its checksum matches."""

import time
from collections.abc import Callable
from typing import TypeVar

from sigbandit_envs.errors import DataError

RETRY_SECONDS = (1.0, 3.0)

T = TypeVar("T")


def with_retries(fetch: Callable[[], T], what: str, advice: str) -> T:
    for pause in (*RETRY_SECONDS, 0):
        try:
            return fetch()
        except (OSError, ValueError) as error:  # requests raises OSError; a wrong checksum, ValueError
            failure = error
            time.sleep(pause)
    raise DataError(f"could not download {what} in {len(RETRY_SECONDS) + 1} attempts ({failure}). {advice}")
