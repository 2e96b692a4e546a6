"""Runs trials in this process, in local processes, or on a Dask cluster. Each yields as it finishes."""

import os
import threading
import time
from collections.abc import Generator, Sequence
from functools import partial
from itertools import islice

from sigbandit.trials import Outcome, Trial, close_environments, run_trial
from sigbandit_agents.checks import import_extra

CONNECT_SECONDS = 15
QUEUED_PER_THREAD = 4


def execute(trials: Sequence[Trial], jobs: int, scheduler: str | None) -> Generator[Outcome, None, None]:
    if not trials:
        return
    if scheduler is not None:
        yield from _on_cluster(trials, scheduler)
    elif jobs != 1:
        yield from _in_processes(trials, jobs)
    else:
        try:
            yield from map(run_trial, trials)
        finally:
            close_environments()


def _in_processes(trials: Sequence[Trial], jobs: int) -> Generator[Outcome, None, None]:
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # joblib reuses its workers while these stay equal, and they would keep an old folder or environment.
    start = {"initializer": _end_with_parent, "initargs": (os.getpid(), os.getcwd(), dict(os.environ))}  # noqa: PTH109
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, **start)
        try:
            yield from parallel(joblib.delayed(run_trial)(trial) for trial in trials)
        except TerminatedWorkerError:
            raise ChildProcessError(
                "a worker process died (a crash in native code, or too little memory); "
                "finished trials are stored if the run has an output folder"
            ) from None


def _end_with_parent(parent: int, *setting: object) -> None:
    """Workers of a killed run would otherwise stay behind."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(trials: Sequence[Trial], address: str) -> Generator[Outcome, None, None]:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}; start one with `dask scheduler`") from error
    with client:
        waiting = iter(trials)
        running: dict[str, Trial] = {}
        finished = distributed.as_completed(loop=client.loop)

        def top_up() -> None:
            # A short queue keeps the scheduler's memory flat, and still feeds workers that join later.
            room = QUEUED_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
            for trial in islice(waiting, max(room, 0)):
                future = client.submit(partial(run_trial, trial), pure=False)  # Dask would rebuild a dataclass argument
                running[future.key] = trial
                finished.add(future)

        top_up()
        for future in finished:
            trial = running.pop(future.key)
            try:
                yield future.result()
            except Exception as error:  # the trial itself catches its own, so this one is the cluster's
                yield Outcome(trial.key, {}, {}, f"{type(error).__name__}: {error}")
            top_up()
