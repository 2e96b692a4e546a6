"""What a local worker does before its first trial. This module is imported before any slow one."""

import os
import threading
import time
from importlib import import_module

from sigbandit.running.importing import frozen_imports


def start_worker(parent: int, *setting: object) -> None:
    """Make this process end with the run's, and import the trial code. `setting` only tells joblib's pools apart."""
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    with frozen_imports():  # or joblib would scan their objects every second, where psutil is absent
        import_module("sigbandit.running.trials")
        from sigbandit.running.compile_notice import listen_in_worker

    listen_in_worker()


def _end_with(parent: int) -> None:
    """Exit when the parent process ends, so that a killed run leaves no workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
