"""Module paths of earlier releases, which programs and pickles still name."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

RUNNING = ("agent_specs", "env_specs", "execution", "planning", "playing", "runner", "trials", "tuning")
MOVED = {
    **{name: f"running.{name}" for name in RUNNING},
    "store": "results",
    "metrics": "reporting.metrics",
    "cli_data": "cli.data",
    "datasets": "cli.datasets",
}


class MovedModules(MetaPathFinder, Loader):
    """Makes an old path a second name of its module, when it is first imported."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:  # type: ignore[override]
        package, _dot, old = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and old in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"{__package__}.{MOVED[module.__name__.partition('.')[2]]}")
