"""What `sigbandit list` prints."""

import inspect
import re
from typing import Any

from gymnasium.envs.registration import load_env_creator

from sigbandit.running.agent_specs import installed_plugins
from sigbandit.running.named_wrappers import WRAPPERS
from sigbandit.running.rules import ALL_RULES
from sigbandit.running.suites import BUILT_IN, suite_names
from sigbandit.settings import unknown
from sigbandit_agents import AGENTS
from sigbandit_envs import ENVIRONMENTS

# The first that matches an id or a name gives its heading.
ENVIRONMENT_GROUPS = {
    "Environments: name the class of real data (start here)": r"TimeSeriesArchive|MITBIH",
    "Environments: decide on a series, public or your own": r"(Censored)?Newsvendor|BestChannel",
    "Environments: your own windows or table": r"PathBandit",
    "Environments: simulated paths that a window's mean cannot solve": r"LevyArea|RealizedVolatility|Drawdown",
    "Environments of the paper: real data": r"IntelLab(Mean|Max)|SleepEDF|NYCNewsvendor",
    "Environments of the paper: simulated": r".*",
}
AGENT_GROUPS = {
    "Agents: recommended": r"pathucb|forecastucb",
    "Agents: strong baselines, and a lighter one of ours": r"rocketucb|windowucb|sigkernelucb|neural.*|adasigucb",
    "Agents of the paper": r"dissigucb|dislinucb|kernelucb",
    "Agents that ignore the window": r"random|ucb1|win-stay|sample-greedy",
    "Agents: further baselines": r".*",
}


def everything() -> str:
    """A line for each environment, agent and suite, grouped by purpose."""
    plugins = {name: f"Plug-in {entry.value}" for name, entry in installed_plugins().items() if name not in AGENTS}
    suites = {name: (BUILT_IN / f"{name}.toml").read_text("utf-8").splitlines()[0][2:-1] for name in suite_names()}
    groups = {
        **_grouped({name: row[1] for name, row in ENVIRONMENTS.items()}, ENVIRONMENT_GROUPS),
        **_grouped({name: _first_line(cls) for name, cls in AGENTS.items()}, AGENT_GROUPS),
        "Agents: plug-ins": plugins,
        "Rules, which know the costs of the tasks on a series": ALL_RULES,
        "Wrappers": {name: _first_line(cls) for name, cls in WRAPPERS.items()},
        "Suites": suites,
    }
    blocks = [
        "\n".join([heading, *(f"  {name:<22} {text}" for name, text in rows.items())])
        for heading, rows in groups.items()
        if rows
    ]
    return "\n".join([*blocks, "`sigbandit list NAME` describes one, with its arguments."])


def _grouped(rows: dict[str, str], patterns: dict[str, str]) -> dict[str, dict[str, str]]:
    groups: dict[str, dict[str, str]] = {heading: {} for heading in patterns}
    for name, text in rows.items():
        heading = next(key for key, pattern in patterns.items() if re.fullmatch(pattern, name.removesuffix("-v0")))
        groups[heading][name] = text
    return groups


def _first_line(cls: type) -> str:
    return (cls.__doc__ or "").splitlines()[0].rstrip(".")


def manual_of(name: str) -> str:
    """The docstring of an environment or an agent, and every argument with its default."""
    if name in ALL_RULES:
        return "\n".join(f"{rule}: {text}." for rule, text in ALL_RULES.items())
    plugins = installed_plugins()
    factory: Any
    if name in ENVIRONMENTS:
        factory, spaces = load_env_creator(f"sigbandit_envs.{ENVIRONMENTS[name][0]}"), 0
    elif name in WRAPPERS:
        factory, spaces = WRAPPERS[name], 1
    elif name in AGENTS or name in plugins:
        factory, spaces = AGENTS.get(name) or plugins[name].load(), 2
    else:
        raise unknown("unknown environment or agent", name, [*ENVIRONMENTS, *AGENTS, *plugins, *WRAPPERS])
    parameters = list(inspect.signature(factory).parameters.values())[spaces:] if callable(factory) else []
    lines = [f"{name}: {inspect.getdoc(factory) or ''}", "", "Arguments and their defaults:"]
    lines += [f"  {p.name}{'' if p.default is p.empty else f'={p.default!r}'}" for p in parameters]
    if grid := getattr(factory, "grid", None):
        lines += ["", "--tune tries:", *(f"  {key}: {', '.join(map(str, values))}" for key, values in grid.items())]
    return "\n".join(lines)
