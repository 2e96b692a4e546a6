"""`compare`: plan the trials, run those that are not stored, and collect the results."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from numbers import Integral
from pathlib import Path
from typing import Any

from tqdm import tqdm

from sigbandit.agent_specs import AgentLike, Grid, resolve_agents
from sigbandit.env_specs import Nights, one_per_night, resolve_task
from sigbandit.execution import execute
from sigbandit.planning import plan
from sigbandit.results import Results
from sigbandit.store import Store
from sigbandit.trials import Outcome
from sigbandit.tuning import DEFAULT_BUDGET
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
    envs: str | Sequence[str],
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
        envs: an id, or several. `env_kwargs` go to each.
        agents: names, "name:key=value,key=value", "module:Class", "file.py:Class", classes or factories;
            or a dict from a name of your choice to any of those. Default: `DEFAULT_AGENTS`.
        trials: episodes per environment (default 10), or per night with `nights` (default 1).
        tune: per trial, try up to `budget` points of each agent's grid on the tune split, and evaluate a
            fresh agent with the best. `grids` replaces the grids of the agents that it names.
        out: a folder that stores each trial as it ends. Trials that it already holds are not run again.
        nights: for the sleep environments, "all", "local" (those on disk), or (subject, night) pairs.
        jobs: local processes (-1: one per core). `scheduler` is the address of a Dask scheduler instead.

    Raises `TrialsFailedError` if an agent raised, after all the other trials have run.
    """
    ids = list(dict.fromkeys([envs] if isinstance(envs, str) else envs))
    repeats = whole_number("trials", (1 if nights else DEFAULT_TRIALS) if trials is None else trials)
    seed, budget = whole_number("seed", seed, minimum=0), whole_number("budget", budget)
    if not ids:
        raise ValueError("there is no environment to play")
    if not isinstance(jobs, Integral) or not (jobs == -1 or jobs > 0):
        raise ValueError(f"jobs must be at least 1, or -1 for one per core, not {jobs!r}")
    if grids and not tune:
        raise ValueError("a grid is given but tuning is off; add --tune (tune=True)")
    store = None if out is None else Store(out)
    specs, arguments = resolve_agents(agents, grids), dict(env_kwargs or {})
    tasks = [resolve_task(env_id, arguments) for env_id in ids]
    plans = {
        task.id: plan(
            [task] if nights is None else one_per_night(task, nights),
            arguments,
            specs,
            repeats,
            seed,
            budget if tune else None,
        )
        for task in tasks
    }
    descriptions = {env: env_plan.description for env, env_plan in plans.items()}
    planned = {key: trial for env_plan in plans.values() for key, trial in env_plan.trials.items()}

    outcomes: dict[str, Outcome] = store.begin(descriptions) if store else {}
    pending = [trial for key, trial in planned.items() if key not in outcomes]
    with (
        tqdm(total=len(planned), initial=len(outcomes), unit="trial", disable=not progress) as bar,
        closing(execute(pending, jobs, scheduler)) as finished,
    ):
        for outcome in finished:
            outcomes[outcome.key] = outcome
            if store:
                store.add(outcome)
            bar.update()
    results = Results.assemble(descriptions, outcomes)
    if store:
        store.finish(outcomes)
    if len(results.failures):
        raise TrialsFailedError(results)
    return results
