"""Sections 7.2 to 7.4: sensors, sleep and staffing."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sigbandit.paper.setup import APPLIED_AGENTS, BLIND, Options, Part
from sigbandit.reporting import figures
from sigbandit.reporting.report import Section
from sigbandit.reporting.style import Styles, house_style, png
from sigbandit.results import LAST_ROUNDS, Results
from sigbandit_envs.data import epiquery, intel, sleep_files
from sigbandit_envs.intel import PAPER_START

TRUTH = {"color": "black", "linestyle": "-"}
SIMULATED_NIGHTS = 20
OMITTED_ROUNDS = 100


class NoDataError(Exception):
    """A part is skipped. The message says how to get its data."""


def _suffix(options: Options, present: bool, how_to_get: str) -> str:
    if not present and not options.simulated:
        raise NoDataError(how_to_get)
    return "-v0" if present else "Sim-v0"


def _replayed(results: Results, env_id: str, arguments: dict[str, Any]) -> Iterator[Any]:
    """The environment as it stood in each trial."""
    env = gym.make(env_id, **arguments).unwrapped
    for episode in results.environments[env_id]["episodes"]:
        env.reset(seed=episode["env_seed"])
        yield env


def _draw_tracking(
    axes: Axes, results: Results, env: str, truth: list[np.ndarray], values: list[np.ndarray], first: int = 0
) -> None:
    """Draws what the paper's agents chose beside the truth. `values` has each trial's (rounds, actions)."""
    styles = figures.styles_of(results)
    for agent in (agent for agent in results.agents_of(env) if agent not in BLIND):
        trials = zip(values, results.by_trial(env, agent, "action"), strict=True)
        chosen = [table[np.arange(len(actions)), actions] for table, actions in trials]
        # A silent mote has no value, so its line holds the last one.
        held = [pd.Series(curve).ffill().bfill().to_numpy() for curve in chosen]
        figures.band(axes, held, {**styles[agent], "linewidth": 0.9}, first)
    figures.band(axes, truth, TRUTH, first)
    figures.title(axes, results, env)


def _same_data(suffix: str) -> dict[str, Any]:
    """Like the real ones, the simulated series are the same in every trial, so that they can be drawn."""
    return {"data_seed": 0} if suffix == "Sim-v0" else {}


@house_style
def sensors(options: Options) -> Part:
    present = options.intel is not None or intel.official_file().is_file()
    suffix = _suffix(options, present, "Run `sigbandit data get intel`, or pass --intel FILE.")
    arguments = _same_data(suffix)
    if present:
        first_hour = intel.load_intel(options.intel, download=False).temperatures.start.astype("datetime64[h]")
        arguments = {
            "path": options.intel,
            "download": False,
            "start": str(max(first_hour, np.datetime64(PAPER_START))),
        }
    envs = {name: f"IntelLab{name.title()}{suffix}" for name in ("mean", "max")}
    results = options.run(
        "sensors",
        list(envs.values()),
        APPLIED_AGENTS,
        env_kwargs=arguments,
        trials=options.trials(10),
        tune=True,
    )
    section = Section("Figures 4 and 5: temperature sensors")
    for number, (name, env) in enumerate(envs.items(), start=4):
        figure, (left, right) = figures.panels(2)
        figure.set_figwidth(11)
        styles = figures.styles_of(results)
        figures.draw_regret(left, results, env, styles)
        truth, values = zip(
            *((e.network_statistics, e.mote_statistics) for e in _replayed(results, env, arguments)),
            strict=True,
        )
        _draw_tracking(right, results, env, list(truth), list(values))
        right.set(xlabel="round (hours)", ylabel=f"hourly {name} of the chosen mote (°C)")
        legend: Styles = {**styles, f"the network's {name}": dict(TRUTH)}
        section.images[f"figure{number}_temperature_{name}.png"] = png(figures.finish(figure, legend))
    return Part(section).add_summary("sensors", results)


@house_style
def sleep(options: Options) -> Part:
    nights = sleep_files.nights_on_disk(options.sleep)
    suffix = _suffix(options, bool(nights), "Run `sigbandit data get sleep --all` (7.6 GB), or pass --sleep FOLDER.")
    env, settings = f"SleepEDF{suffix}", {"trials": options.trials(SIMULATED_NIGHTS)}
    if nights:
        arguments = {"path": options.sleep, "download": False}
        settings = {"env_kwargs": arguments, "nights": nights[: 2 if options.quick else None]}  # type: ignore[dict-item]
    results = options.run("sleep", [env], APPLIED_AGENTS, tune=True, **settings)
    figure, (left, right) = figures.panels(2)
    figure.set_figwidth(11)
    styles = figures.styles_of(results)
    figures.draw_regret(left, results, env, styles)
    figures.draw_rolling_f1(right, results, env, styles)
    note = f"Table 2 has the means over nights, with standard errors, for the last {LAST_ROUNDS} rounds."
    section = Section(
        "Figure 6 and Table 2: sleep stages",
        [note],
        {"figure6_sleep.png": png(figures.finish(figure, styles))},
    )
    return Part(section).add_table("table2_sleep", *_table2(results, env)).add_summary("sleep", results)


def _table2(results: Results, env: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    shown, exact = [], []
    for agent in results.agents_of(env):
        scores = results.classification(env, agent)
        columns = {
            "accuracy": scores[f"accuracy_last_{LAST_ROUNDS}"],
            "weighted F1": scores[f"weighted_f1_last_{LAST_ROUNDS}"],
        }
        data = {"data": results.environments[env]["data"]}
        errors = {name: f" ({c.sem():.3f})" if len(c) > 1 else "" for name, c in columns.items()}
        shown.append({"agent": agent, **{name: f"{c.mean():.3f}{errors[name]}" for name, c in columns.items()}, **data})
        values = {
            f"{name}{end}": value for name, c in columns.items() for end, value in (("", c.mean()), (" s.e.", c.sem()))
        }
        exact.append({"agent": agent, **values, **data})
    return pd.DataFrame(shown), pd.DataFrame(exact)


@house_style
def staffing(options: Options) -> Part:
    present = options.nyc is not None or bool(epiquery.imported_syndromes())
    suffix = _suffix(options, present, epiquery.EXPORT_STEPS.replace("path=FILE", "--nyc FILE"))
    env, arguments = f"NYCNewsvendor{suffix}", _same_data(suffix)
    if present:
        visits, _ = epiquery.load_visits(options.nyc, options.syndrome)
        arguments = {"path": options.nyc, "syndrome": visits.syndrome}
        if visits.syndrome != epiquery.PAPER_SYNDROME:  # the paper's dates belong to its own series
            arguments |= {"start": str(visits.first_day), "end": str(visits.first_day + len(visits.counts))}
    results = options.run("staffing", [env], APPLIED_AGENTS, env_kwargs=arguments, trials=options.trials(10), tune=True)
    first = OMITTED_ROUNDS if results.trials["rounds"].min() > OMITTED_ROUNDS + 10 else 0
    figure, (left, right) = figures.panels(2)
    figure.set_figwidth(11)
    styles = figures.styles_of(results)
    figures.draw_regret(left, results, env, styles, first)
    played = [(e.demand, np.tile(e.levels, (e.horizon, 1))) for e in _replayed(results, env, arguments)]
    _draw_tracking(right, results, env, [demand for demand, _ in played], [levels for _, levels in played], first)
    right.set(xlabel="round (weeks)", ylabel="staffing and demand (nurses)")
    image = png(figures.finish(figure, {**styles, "demand: visits / 3": dict(TRUTH)}))
    notes = [f"As in the paper, the figure omits the first {first} rounds."] if first else []
    return Part(Section("Figure 7: nurse staffing", notes, {"figure7_staffing.png": image})).add_summary(
        "staffing", results
    )
