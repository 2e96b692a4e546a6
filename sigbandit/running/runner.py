"""`compare`: plan the trials, run those that are not stored, and collect the results."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from numbers import Integral
from pathlib import Path
from typing import Any

from tqdm import tqdm

from sigbandit.results import Results
from sigbandit.running.agent_specs import AgentLike, Grid, resolve_agents
from sigbandit.running.env_specs import Envs, Nights, one_per_night, resolve_tasks
from sigbandit.running.execution import execute
from sigbandit.running.planning import plan
from sigbandit.running.suites import Suite
from sigbandit.running.trials import Trial
from sigbandit.running.tuning import DEFAULT_BUDGET
from sigbandit.storing import modules
from sigbandit.storing.outcomes import Descriptions, Outcome
from sigbandit.storing.reuse import find_reusable
from sigbandit.storing.store import Run, Store
from sigbandit_envs.checks import whole_number

DEFAULT_TRIALS = 10


class TrialsFailedError(RuntimeError):
    """Some trials raised. The message has their tracebacks, and `results` has all the other trials."""

    def __init__(self, results: Results) -> None:
        reports = [
            f"{agent} failed on {env} in {len(group)} trial(s), first in trial {group['trial'].iloc[0]}:\n"
            f"{group['traceback'].iloc[0]}"
            for (env, agent), group in results.failures.groupby(["env", "agent"], sort=False)
        ]
        super().__init__("\n".join(reports))
        self.results = results


def compare(
    envs: Envs | Suite,
    agents: Sequence[AgentLike] | Mapping[str, AgentLike] | AgentLike | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    trials: int | None = None,
    seed: int = 0,
    tune: bool = False,
    out: str | Path | None = None,
    *,
    nights: Nights | None = None,
    grids: Mapping[str, Grid] | None = None,
    budget: int = DEFAULT_BUDGET,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Play every agent on the same episodes of every environment.

    Arguments:
        envs: an id, a factory that takes `env_kwargs`, several of those, a dict from a name to either, or a
            suite of `load_suite`.
        agents: names, "name:key=value,key=value", "module:Class", "file.py:Class", "saved.npz", classes,
            factories or `OwnLoop`s; or a dict from a name to any of those. Default: `DEFAULT_AGENTS`.
        trials: episodes per environment (default 10), or per night with `nights` (default 1).
        tune: per trial, try up to `budget` points of each agent's grid on the tune split, and evaluate a
            fresh agent with the best. `grids` replaces the grids of the agents that it names.
        out: a folder that stores each trial as it ends. A stored trial is reused if nothing behind it changed.
        nights: for the sleep environments, "all", "local" (those on disk), or (subject, night) pairs.
        jobs: local processes (-1: one per core). `scheduler` is the address of a Dask scheduler instead.
        progress: draw a bar on a terminal, and say which trials were reused.

    Raises `TrialsFailedError` if an agent raised, after all the other trials have run.
    """
    repeats = whole_number("trials", (1 if nights else DEFAULT_TRIALS) if trials is None else trials)
    seed, budget = whole_number("seed", seed, minimum=0), whole_number("budget", budget)
    if not isinstance(jobs, Integral) or not (jobs == -1 or jobs > 0):
        raise ValueError(f"jobs must be at least 1, or -1 for one per core, not {jobs!r}")
    if grids and not tune:
        raise ValueError("a grid is given but tuning is off; add --tune (tune=True)")
    store, tries = None if out is None else Store(out), budget if tune else None
    modules.forget_edited()
    with modules.importing_for_the_user():
        specs, arguments = resolve_agents(agents, grids), dict(env_kwargs or {})
        tasks, suite = envs.playable(arguments) if isinstance(envs, Suite) else (resolve_tasks(envs, arguments), None)
    identified = [(spec, spec.identity(tries)) for spec in specs]
    plans = {
        task.name: plan([task] if nights is None else one_per_night(task, nights), identified, repeats, seed, tries)
        for task in tasks
    }
    descriptions = {env: made.description | ({"suite": suite} if suite else {}) for env, made in plans.items()}
    planned = {key: trial for env_plan in plans.values() for key, trial in env_plan.trials.items()}
    _warn_of_old_code(planned)

    def play_all(pending: list[Trial], keep: Callable[[Outcome], None]) -> None:
        _play(pending, len(planned), keep, jobs, scheduler, progress)

    if store is None:
        outcomes: dict[str, Outcome] = {}
        play_all(list(planned.values()), lambda outcome: outcomes.update({outcome.key: outcome}))
    else:
        descriptions, outcomes = _stored_run(store, descriptions, planned, play_all, progress)
    results = Results.assemble(descriptions, outcomes)
    if len(results.failures):
        raise TrialsFailedError(results)
    return results


def _stored_run(
    store: Store, descriptions: Descriptions, planned: dict[str, Trial], play_all: Callable[..., None], progress: bool
) -> tuple[Descriptions, dict[str, Outcome]]:
    reuse = find_reusable(store, descriptions, {key: trial.identity for key, trial in planned.items()})
    run = Run(store, descriptions, reuse.outcomes)
    if progress:
        print(f"Run {run.number} in {store.folder}.", "\n".join(reuse.lines(len(planned))), file=sys.stderr)
    play_all([trial for key, trial in planned.items() if key not in reuse.outcomes], run.add)
    run.finish()
    return run.descriptions, run.outcomes


def _play(
    pending: list[Trial], total: int, keep: Callable[[Outcome], None], jobs: int, scheduler: str | None, progress: bool
) -> None:
    names = {trial.key: f"{trial.task.name}, {trial.agent.label}" for trial in pending}
    quiet = not (progress and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")))
    with (
        tqdm(
            desc=next(iter(names.values()), ""), total=total, initial=total - len(pending), unit="trial", disable=quiet
        ) as bar,
        closing(execute(pending, jobs, scheduler)) as finished,
    ):
        for outcome in finished:
            keep(outcome)
            del names[outcome.key]
            bar.set_description(next(iter(names.values()), "done"), refresh=False)
            bar.update()


def _warn_of_old_code(planned: Mapping[str, Trial]) -> None:
    for name in modules.edited_since_import():
        if any(name in trial.identity.values for trial in planned.values()):
            warnings.warn(f"{name} was edited after its import, and its old code plays; reload it", stacklevel=3)
