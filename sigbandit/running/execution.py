"""Runs trials in this process, in local processes, or on a Dask cluster. Each yields as it finishes."""

import logging
import os
import queue
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from typing import Any

import cloudpickle

from sigbandit.running.trials import HandedBack, Trial, close_environments, run_on_worker, run_trial
from sigbandit.running.worker_start import start_worker
from sigbandit.storing import modules
from sigbandit.storing.identity import Witness, edited_sources
from sigbandit.storing.outcomes import Outcome
from sigbandit_agents.checks import import_extra

CONNECT_SECONDS = 15
QUEUED_PER_THREAD = 4

Answers = Generator[Outcome | HandedBack, None, None]
Jobs = Iterator[tuple[str, Callable[[], Outcome | HandedBack]]]


def execute(trials: Sequence[Trial], jobs: int, scheduler: str | None) -> Generator[Outcome, None, None]:
    """Play the trials. This process plays those for which a worker has other code than it has."""
    witness = Witness()
    try:
        if not trials or (scheduler is None and jobs == 1):
            yield from (run_trial(trial, witness) for trial in trials)
            return
        run, by_key, reasons = uuid.uuid4().hex, {trial.key: trial for trial in trials}, set()
        sent = ((trial.key, partial(run_on_worker, trial.key, cloudpickle.dumps(trial), run)) for trial in trials)
        has_plugins = not all(trial.identity.is_built_in for trial in trials)
        answers = _on_cluster(sent, scheduler) if scheduler else _in_processes(sent, jobs, run if has_plugins else "")
        with closing(answers):
            for answer in answers:
                reason = answer.reason if isinstance(answer, HandedBack) else next(edited_sources(answer.record), None)
                if reason and reason not in reasons:
                    reasons.add(reason)
                    warnings.warn(f"this process plays the trials on which a worker differs: {reason}", stacklevel=2)
                yield answer if isinstance(answer, Outcome) and not reason else run_trial(by_key[answer.key], witness)
    finally:
        close_environments()


def _in_processes(sent: Jobs, jobs: int, edition: str) -> Answers:
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # joblib reuses its workers while these stay equal, and they would keep an old folder, variable or module.
    setting = os.getcwd(), dict(os.environ), modules.installed_state(), edition  # noqa: PTH109
    start = {"initializer": start_worker, "initargs": (os.getpid(), *setting)}
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, **start)
        try:
            yield from parallel(joblib.delayed(job)() for _, job in sent)
        except TerminatedWorkerError:
            raise ChildProcessError(
                "a worker process died (a crash in native code, or too little memory); "
                "finished trials are stored if the run has an output folder"
            ) from None


def _on_cluster(sent: Jobs, address: str) -> Answers:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}; start one with `dask scheduler`") from error
    running: dict[Any, str] = {}
    finished: queue.Queue[Any] = queue.Queue()
    had_workers = True
    with _unlogged("distributed"), _unlogged("distributed.client"), client:
        while True:
            threads = _threads(client, address)
            if had_workers and not threads:
                advice = f"dask worker {address} --nworkers -1 --nthreads 1"
                warnings.warn(
                    f"the scheduler has no workers; waiting for some. Start them with `{advice}`", stacklevel=2
                )
            had_workers = bool(threads)
            # A short queue keeps the scheduler's memory flat, and still feeds workers that join later.
            for key, job in islice(sent, max(QUEUED_PER_THREAD * max(threads, 1) - len(running), 0)):
                future = client.submit(job, pure=False)
                running[future] = key
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=1)
                answer = future.result()
            except queue.Empty:
                continue
            except Exception as error:  # the trial itself catches its own, so this one is the cluster's
                _threads(client, address)
                answer = Outcome(running[future], {}, {}, f"{type(error).__name__}: {error}")
            del running[future]
            yield answer


@contextmanager
def _unlogged(library: str) -> Iterator[None]:
    """Dask logs a traceback for each failure that the run reports in a sentence."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _threads(client: Any, address: str) -> int:
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except (OSError, RuntimeError, AttributeError):  # how a client fails while it tries to connect again
        pass
    raise ConnectionError(
        f"the Dask scheduler at {address} has stopped answering; finished trials are stored if the run has an "
        "output folder, so start it again and repeat the run"
    )
