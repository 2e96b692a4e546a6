"""What a local worker does before its first trial. This module is imported before any slow one."""

import gc
import os
import threading
import time
from importlib import import_module


def start_worker(parent: int, *setting: object) -> None:
    """Make this process end with the run's, and import the trial code. `setting` only tells joblib's pools apart."""
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    # The imports make many objects and no garbage. Unfrozen, they would be scanned as they come, at exit, and
    # every second by joblib where psutil is absent. No code of the user's has run, so none of it is frozen.
    gc.disable()
    try:
        import_module("sigbandit.running.trials")
        gc.freeze()
    finally:
        gc.enable()


def _end_with(parent: int) -> None:
    """Exit when the parent process ends, so that a killed run leaves no workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
