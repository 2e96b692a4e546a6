"""`compare`: plan the trials, run those that are not stored, and collect the results."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit.progress import above_bars, progress_bar, with_progress
from sigbandit.reporting.publishing import with_trials_of
from sigbandit.results import Results, load_results
from sigbandit.running import user_code
from sigbandit.running.agent_specs import DEFAULT_AGENTS, SERIES_AGENTS, AgentLike, resolve_agents
from sigbandit.running.env_specs import Envs, resolve_tasks
from sigbandit.running.execution import execute
from sigbandit.running.named_wrappers import named_wrappers
from sigbandit.running.nights import Nights, one_per_night
from sigbandit.running.planning import plan
from sigbandit.running.sources import Protocol
from sigbandit.running.suites import Suite
from sigbandit.running.trials import Trial
from sigbandit.running.tuning import DEFAULT_BUDGET, Grid
from sigbandit.storing.records import Environments, Outcome
from sigbandit.storing.reuse import find_reusable
from sigbandit.storing.store import Run, Store
from sigbandit_envs.checks import whole_number
from sigbandit_envs.vector import checked_copies

DEFAULT_TRIALS = 10
MOST_TRAIN_STEPS = 10**10  # days of work for the fastest agents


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
    train_steps: int | Sequence[int] | None = None,
    n_envs: int = 1,
    resume: bool = False,
    reference: bool | str | Path = False,
    folds: int | None = None,
    wrappers: Sequence[str] | str = (),
) -> Results:
    """Play every agent on the same episodes of every environment.

    Arguments:
        envs: an id, a factory that takes `env_kwargs`, several of those, a dict from a name to either, or a
            suite of `load_suite`.
        agents: names, "name:key=value,key=value", "module:Class", "file.py:Class", "saved.npz", classes,
            factories, `Policy`s or `OwnLoop`s; or a dict from a name to any of those. Default: those of
            `DEFAULT_AGENTS` that fit a task and, where it has rules, those and `forecastucb`.
        wrappers: names such as "ChangePoint:at=0.5", to put around every environment, the first innermost.
        trials: episodes per environment (default 10), or per night with `nights` (default 1).
        tune: per trial, try up to `budget` points of each agent's grid on the tune split, and evaluate a
            fresh agent with the best. `grids` replaces the grids of the agents that it names.
        train_steps: each agent learns for that many steps on the train split, and then plays the test split without
            learning. Without it, an agent learns as it plays one episode. With several numbers, `Results.curve` has the
            test after each, and the other tables have the test after the largest.
        n_envs: the copies of the train split that a class of Stable-Baselines3 trains on, and that an `OwnLoop` is
            asked to use. `train_steps` counts the steps of all copies together.
        out: a folder that stores each trial as it ends. Stored trials of sigbandit's own agents and environments
            are reused while nothing behind them has changed.
        resume: says that your own code is unchanged, so that its stored trials are reused too.
        reference: add the published trials of the same episodes, without playing them. With a result folder in place
            of True, its trials are taken as the published ones.
        nights: for the sleep environments, "all", "local" (those on disk), or (subject, night) pairs.
        folds: divide the subjects of `nights` into so many groups, and score each night by an agent that was trained
            for `train_steps` on the other groups.
        jobs: local processes (-1: one per core). `scheduler` is the address of a Dask scheduler instead.
        progress: draw a bar on a terminal, and say which trials were reused.

    Raises `TrialsFailedError` if an agent raised, after all the other trials have run.
    """
    if folds is not None:
        folds = whole_number("folds", folds, minimum=2)
        nights = nights or "local"
        if train_steps is None:
            raise ValueError("folds trains on some subjects and tests on the others, so it needs train_steps")
    if trials is None:
        trials = 1 if nights else DEFAULT_TRIALS
    repeats = whole_number("trials", trials)
    seed = whole_number("seed", seed, minimum=0)
    budget = whole_number("budget", budget)
    if not isinstance(jobs, Integral) or not (jobs == -1 or jobs > 0):
        raise ValueError(f"jobs must be at least 1, or -1 for one per core, not {jobs!r}")
    if grids and not tune:
        raise ValueError("a grid is given but tuning is off; add --tune (tune=True)")
    if train_steps is not None and tune:
        raise ValueError("train_steps and tune cannot be combined: tuning belongs to one online pass. Leave out one")
    if resume and out is None:
        raise ValueError("resume reuses the trials of a result folder, so it needs --out (out=)")
    n_envs = checked_copies("n_envs", n_envs)
    if n_envs > 1 and train_steps is None:
        raise ValueError("one online pass is one episode, so n_envs needs train_steps")
    steps = () if train_steps is None else _rising_steps(train_steps)

    shows_bars = progress and (sys.stderr.isatty() or _is_in_notebook())
    store = None if out is None else Store(out)
    protocol = Protocol(budget if tune else None, steps, n_envs)
    published = load_results(reference) if isinstance(reference, str | PathLike) else None
    specs = resolve_agents([*DEFAULT_AGENTS, *SERIES_AGENTS] if agents is None else agents, grids)
    arguments = dict(env_kwargs or {})
    added_wrappers = named_wrappers(wrappers or ())
    if isinstance(envs, Suite):
        if steps:
            arguments.setdefault("split", "test")
        with progress_bar("reading the data", shown=shows_bars):
            tasks, suite = envs.playable(arguments)
        suites = [suite]
    else:
        tasks = resolve_tasks(envs, arguments)
        suites = []
    tasks = [replace(task, wrappers=task.wrappers + added_wrappers) for task in tasks]

    identified = [(spec, spec.identity(protocol.budget)) for spec in specs]
    plans = {
        task.name: plan(
            [task] if nights is None else one_per_night(task, nights, folds),
            identified,
            repeats,
            seed,
            protocol,
            are_defaults=agents is None,
        )
        for task in with_progress(tasks, "planning", "task", shows_bars)
    }
    environments = {env: replace(made.record, reference=bool(reference), suites=suites) for env, made in plans.items()}
    if published is not None:
        built_in = [spec.label for spec, identity in identified if identity.is_built_in]
        environments = with_trials_of(published, environments, built_in)
    planned = {key: trial for env_plan in plans.values() for key, trial in env_plan.trials.items()}
    if not all(trial.identity.is_built_in for trial in planned.values()):
        user_code.warn_of_edits()

    def play_all(pending: list[Trial], keep: Callable[[Outcome], None]) -> None:
        _play(pending, len(planned), keep, jobs, scheduler, shows_bars)

    if store is None:
        outcomes: dict[str, Outcome] = {}
        play_all(list(planned.values()), lambda outcome: outcomes.update({outcome.key: outcome}))
    else:
        environments, outcomes = _stored_run(store, environments, planned, play_all, progress, resume)
    results = Results.assemble(environments, outcomes)
    if len(results.failures):
        raise TrialsFailedError(results)
    return results


def _is_in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def _rising_steps(train_steps: Any) -> tuple[int, ...]:
    listed = list(train_steps) if np.ndim(train_steps) else [train_steps]
    if not listed:
        listed = [train_steps]  # so that an empty list is refused as no whole number
    rising = sorted({whole_number("train_steps", steps) for steps in listed})
    if rising[-1] > MOST_TRAIN_STEPS:
        raise ValueError(f"train_steps must be at most {MOST_TRAIN_STEPS:,}, not {rising[-1]:,}")
    return tuple(rising)


def _stored_run(
    store: Store,
    environments: Environments,
    planned: dict[str, Trial],
    play_all: Callable[..., None],
    progress: bool,
    resume: bool,
) -> tuple[Environments, dict[str, Outcome]]:
    """Reuse what the store has, and play and store the other trials."""
    identities = {key: trial.identity for key, trial in planned.items()}
    with progress_bar("reading the stored trials", shown=progress and sys.stderr.isatty()):
        reuse = find_reusable(store, environments, identities, resume)
        run = Run(store, environments, reuse.outcomes)
    if progress:
        reused = "\n".join(reuse.lines(len(planned)))
        print(above_bars(f"Run {run.number} in {store.folder}. {reused}"), file=sys.stderr)
    play_all([trial for key, trial in planned.items() if key not in reuse.outcomes], run.add)
    run.finish()
    return run.environments, run.outcomes


def _play(
    pending: list[Trial], total: int, keep: Callable[[Outcome], None], jobs: int, scheduler: str | None, shown: bool
) -> None:
    """Hand each outcome to `keep`. The progress bar names the first trial that has not finished."""
    names = {trial.key: f"{trial.task.name}, {trial.agent.label}" for trial in pending}
    first_name = next(iter(names.values()), "")
    reused = total - len(pending)
    with (
        progress_bar(first_name, total, "trial", shown=shown, initial=reused, delay=0, leave=True) as bar,
        closing(execute(pending, jobs, scheduler)) as finished,
    ):
        for outcome in finished:
            keep(outcome)
            del names[outcome.key]
            bar.set_description(next(iter(names.values()), "done"), refresh=False)
            bar.update()
