"""Compare bandit agents fairly: `compare`, `load_results`, and the `sigbandit` command."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sigbandit.released_paths import MovedModules

if TYPE_CHECKING:
    from sigbandit import offline
    from sigbandit.contract import check_agent
    from sigbandit.deciding import backtest, decide
    from sigbandit.results import Results, list_runs, load_results
    from sigbandit.running.own_loop import OwnLoop
    from sigbandit.running.policy import Policy
    from sigbandit.running.runner import TrialsFailedError, compare
    from sigbandit.running.suites import load_suite

__all__ = [
    "OwnLoop",
    "Policy",
    "Results",
    "TrialsFailedError",
    "backtest",
    "check_agent",
    "compare",
    "decide",
    "list_runs",
    "load_results",
    "load_suite",
    "offline",
]
__version__ = "0.5.0"

_MODULES = {
    "OwnLoop": "running.own_loop",
    "Policy": "running.policy",
    "Results": "results",
    "TrialsFailedError": "running.runner",
    "backtest": "deciding",
    "check_agent": "contract",
    "compare": "running.runner",
    "decide": "deciding",
    "list_runs": "results",
    "load_results": "results",
    "load_suite": "running.suites",
}

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `sigbandit --help` does not wait for pandas and numba.
    if name == "offline":
        return import_module("sigbandit.offline")
    if name not in _MODULES:
        raise AttributeError(f"module 'sigbandit' has no attribute {name!r}")
    return getattr(import_module(f"sigbandit.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
