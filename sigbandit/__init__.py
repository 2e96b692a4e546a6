"""Compare bandit agents fairly: `compare`, `load_results`, and the `sigbandit` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sigbandit.results import Results
    from sigbandit.runner import TrialsFailedError, compare
    from sigbandit.store import load_results

__all__ = ["Results", "TrialsFailedError", "compare", "load_results"]

_MODULES = {"Results": "results", "TrialsFailedError": "runner", "compare": "runner", "load_results": "store"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `sigbandit --help` does not wait for pandas and numba.
    if name not in _MODULES:
        raise AttributeError(f"module 'sigbandit' has no attribute {name!r}")
    return getattr(import_module(f"sigbandit.{_MODULES[name]}"), name)
