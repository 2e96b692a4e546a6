"""`evaluate`: what agents would have earned on a log's rounds."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from gymnasium import spaces

from sigbandit.offline import estimators, models
from sigbandit.offline.candidates import resolve_candidates
from sigbandit.offline.estimators import Estimate
from sigbandit.offline.logs import Log
from sigbandit.progress import progress_bar, with_progress
from sigbandit.running.agent_specs import AgentSpec
from sigbandit.running.contents import agents_within
from sigbandit.running.playing import one_thread
from sigbandit.running.trials import seeded_globals, seeds
from sigbandit_agents.exploring import chances_of
from sigbandit_envs.checks import whole_number

FEW_ROUNDS = 30
NO_PROPENSITIES = (
    "the log has no propensities: the probabilities with which its actions were taken. Give them; or give 1 / K if "
    "they were drawn uniformly; or pass estimate_propensities=True (--estimate-propensities), which is less sure"
)
ESTIMATED = "the propensities are estimated, and the intervals leave out that error"
LOGGERS_WINDOWS = (
    "the logger's actions changed the later windows, so this is its reward on the logger's windows, and it may earn "
    "far more or less on its own"
)
HAS_LEARNT = "it has already learnt from windows of this log, so the estimate is too good; evaluate it on later rounds"
MAY_HAVE_LEARNT = "it does not record what it has learnt from; if that was this log, the estimate is too good"


class EstimateWarning(UserWarning):
    """An estimate from a log may mislead, for the cause that the message names."""


class _UnavailableActionError(Exception):
    pass


@dataclass(frozen=True)
class _Decisions:
    """What an agent would have done in each round."""

    of_logged: np.ndarray  # its chance of the logged action
    modelled: np.ndarray  # the model's reward for the agent's own action
    totals: np.ndarray  # its chances of each action, summed over the rounds
    likeliest: float  # the largest chance that it gave any action


def evaluate(
    log: Log, agents: Any = None, seed: int = 0, learn: bool = True, *, estimate_propensities: bool = False
) -> pd.DataFrame:
    """Each agent's mean reward per round on the log's windows, by four estimators, with 95% intervals.

    Arguments:
        agents: as in `compare`, or trained agents, which are copied. An agent with a method `probabilities` is judged
            by those; on a log with masks, that method must take the mask too.
        learn: for ips, snips and dr, an agent learns from each logged round once its reward is known, which the
            log's `reward_delay` says. For replay, it learns from the rounds that replay accepts. Without `learn`, no
            agent is updated.
        estimate_propensities: for a log that has none.

    A row has agent, estimator, value, low, high, effective_rounds, logger_value, propensities, and a note on what
    may mislead. The notes are raised as an `EstimateWarning` too. Under 30 effective rounds get a note, and under 5
    no interval. The model of dr knows only earlier rounds: it is PathUCB's for the first 2,000, and then a ridge
    regression on signatures and convolutions.
    """
    if not isinstance(log, Log):
        raise ValueError(f"evaluate takes a Log, from Log(...), read_log or collect, not a {type(log).__name__}")
    if log.propensities is None and not estimate_propensities:
        raise ValueError(NO_PROPENSITIES)
    specs = resolve_candidates(agents)
    # Not the seeds that `collect` uses: draws that repeat the logger's would bias the estimates.
    agent_seed, replay_seed = seeds(whole_number("seed", seed, minimum=0), 1)
    shapes = _spaces(log, specs)
    # A wrong setting is an error now, and not after the model's work.
    biases = {spec.label: list(_biases(spec, _built(spec, shapes, log, agent_seed), log)) for spec in specs}
    with one_thread():
        with progress_bar("modelling the log"):
            chances = models.estimated_propensities(log) if log.propensities is None else log.propensities
            predicted = models.predicted_rewards(log, shapes.action_space.n)
        # Scaled so that replay accepts a round with a chance in proportion to the round's weight.
        uniforms = np.random.default_rng(replay_seed).random(len(log)) * chances / chances.min()
        rows = []
        for spec in with_progress(specs, "evaluating", "agent"):
            build = partial(_built, spec, shapes, log, agent_seed)
            try:
                with seeded_globals(agent_seed):
                    found = _assessed(build, log, chances, predicted, uniforms, learn, biases[spec.label])
            except _UnavailableActionError as error:
                raise ValueError(f"{spec.label}: {error}") from None
            rows += [{"agent": spec.label, **row} for row in found]
    table = pd.DataFrame(rows)
    table["logger_value"] = log.rewards.mean()
    table["propensities"] = "estimated" if log.propensities is None else "logged"
    table["note"] = table.pop("note")  # the last column
    table.attrs["description"] = f"{len(log):,} rounds; {log.description}"
    if lines := list(distinct_notes(table)):
        warnings.warn("\n".join(lines), EstimateWarning, stacklevel=2)
    return table


def distinct_notes(table: pd.DataFrame) -> Iterator[str]:
    """The notes of `evaluate`'s table, each once."""
    if (table["propensities"] == "estimated").any():
        yield ESTIMATED
    for (agent, note), rows in table[table["note"] != ""].groupby(["agent", "note"], sort=False):
        yield f"{agent} ({', '.join(rows['estimator'])}): {note}"


def _spaces(log: Log, specs: list[AgentSpec]) -> Any:
    """The spaces from which an agent is built. A trained agent may know actions beyond the last that the log shows."""
    known = [] if log.knows_its_actions else [spec.source.n_actions for spec in specs]
    return SimpleNamespace(
        observation_space=spaces.Box(-np.inf, np.inf, log.windows.shape[1:]),
        action_space=spaces.Discrete(max([log.n_actions, *known])),
    )


def _built(spec: AgentSpec, shapes: Any, log: Log, seed: int) -> Any:
    try:
        return spec.source.build(shapes, log.task, seed, spec.settings)
    except ValueError as error:
        known = spec.source.n_actions
        message = f"{spec.label}: {error}"
        if known > shapes.action_space.n:
            message += f". If the log lacks some of them, list all {known} when you read it, with action_names="
        raise ValueError(message) from None


def _biases(spec: AgentSpec, agent: Any, log: Log) -> Iterator[str]:
    """Why every estimate of this agent may be far from what it would earn, whatever the intervals say."""
    if log.task.windows_depend_on_actions:
        yield LOGGERS_WINDOWS
    records = [part.learnt_windows for part in agents_within(agent) if part.has_learnt]
    if any(record and record.has_any_of(log.windows) for record in records):
        yield HAS_LEARNT
    elif None in records or spec.source.is_trained_elsewhere:
        yield MAY_HAVE_LEARNT


def _assessed(
    build: Callable[[], Any],
    log: Log,
    chances: np.ndarray,
    predicted: np.ndarray,
    uniforms: np.ndarray,
    learn: bool,
    biases: list[str],
) -> list[dict[str, Any]]:
    """One agent's row for each estimator.

    Replay accepts a round whose uniform draw is below the agent's probability.
    """
    decisions = _decide(build(), log, predicted, learn)
    if learn:
        accepted = _replayed(build(), log, uniforms, n_actions=predicted.shape[1])
    else:
        accepted = uniforms < decisions.of_logged
    caveats = [*biases, *_caveats(log, decisions, chances)]
    rows = []
    for name, estimate in _estimates(log, decisions, chances, predicted, accepted).items():
        effective = estimate.effective_rounds
        few = [f"only {effective:.0f} effective rounds"] if effective < FEW_ROUNDS else []
        rows.append({"estimator": name, **estimate._asdict(), "note": "; ".join(caveats + few)})
    return rows


def _decide(agent: Any, log: Log, predicted: np.ndarray, learn: bool) -> _Decisions:
    chances = np.empty_like(predicted)
    for t in with_progress(range(len(log)), "deciding", "round"):
        chances[t] = _chances(agent, log, t, chances.shape[1])
        if learn and t >= log.reward_delay:
            _teach(agent, log, t - log.reward_delay)
    return _Decisions(
        of_logged=chances[np.arange(len(log)), log.actions],
        modelled=np.einsum("tk,tk->t", chances, predicted),
        totals=chances.sum(axis=0),
        likeliest=chances.max(),
    )


def _replayed(agent: Any, log: Log, uniforms: np.ndarray, n_actions: int) -> np.ndarray:
    """Rejection sampling: a round is accepted with a chance in proportion to its weight, and only then learnt."""
    accepted = np.zeros(len(log), dtype=bool)
    for t in with_progress(range(len(log)), "replaying", "round"):
        if uniforms[t] < 1:  # no chance is higher, so otherwise the agent need not be asked
            accepted[t] = uniforms[t] < _chances(agent, log, t, n_actions)[log.actions[t]]
        due = t - log.reward_delay
        if due >= 0 and accepted[due]:
            _teach(agent, log, due)
    return accepted


def _chances(agent: Any, log: Log, t: int, n_actions: int) -> np.ndarray:
    mask = None if log.masks is None else log.masks[t].copy()
    chances = chances_of(agent, _window(log, t), n_actions, mask)
    if log.masks is not None and chances[~log.masks[t]].any():
        raise _UnavailableActionError(
            f"in round {t}, it chose an action that was not available; a log cannot tell its reward"
        )
    return chances


def _window(log: Log, t: int) -> np.ndarray:
    """A copy, since a view would let an agent change the log, or see its later rounds."""
    return log.windows[t].copy()


def _teach(agent: Any, log: Log, t: int) -> None:
    agent.update(_window(log, t), int(log.actions[t]), float(log.rewards[t]))


def _estimates(
    log: Log, decisions: _Decisions, chances: np.ndarray, predicted: np.ndarray, accepted: np.ndarray
) -> dict[str, Estimate]:
    weights = decisions.of_logged / chances
    of_logged = predicted[np.arange(len(log)), log.actions]
    largest_possible = decisions.likeliest / chances.min()
    cap = max(weights.max(), len(log) / 10)
    heaviest = min(largest_possible, cap)
    bias = estimators.earlier_mean(log.rewards - of_logged, weights, log.reward_delay)
    return {
        "replay": estimators.replay(log.rewards, accepted),
        "ips": estimators.ips(log.rewards, weights, heaviest),
        "snips": estimators.snips(log.rewards, weights, heaviest),
        "dr": estimators.doubly_robust(log.rewards, weights, heaviest, decisions.modelled + bias, of_logged + bias),
    }


def _caveats(log: Log, decisions: _Decisions, chances: np.ndarray) -> Iterator[str]:
    """Why the log may not support an estimate of these decisions."""
    times_logged = np.bincount(log.actions, minlength=len(decisions.totals))
    never = np.flatnonzero((times_logged == 0) & (decisions.totals > 0))
    if len(never):
        names = [log.action_names[action] if action < log.n_actions else str(action) for action in never[:5]]
        share = decisions.totals[never].sum() / len(log)
        yield f"in {share:.1%} of the rounds it takes an action that the logger never took ({', '.join(names)})"
    weights = decisions.of_logged / chances
    largest_possible = decisions.likeliest / chances.min()
    standard_error = np.sqrt(np.square(weights - 1).sum() + largest_possible**2) / len(log)
    if chances.min() >= 1 and weights.min() < 1:
        yield "the logger never explored (every propensity is 1), so the rounds where the agent differs are unknown"
    elif abs(weights.mean() - 1) > max(4 * standard_error, 0.05):
        yield (
            f"its weights average {weights.mean():.2f}, not 1: the propensities are wrong, "
            "or the logger never takes some of its actions in those windows"
        )
