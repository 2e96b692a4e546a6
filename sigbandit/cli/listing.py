"""What `sigbandit list` prints."""

import inspect
from typing import Any

from gymnasium.envs.registration import load_env_creator

from sigbandit.running.agent_specs import installed_plugins
from sigbandit.running.named_wrappers import WRAPPERS
from sigbandit.running.rules import ALL_RULES
from sigbandit.running.suites import BUILT_IN, suite_names
from sigbandit.settings import unknown
from sigbandit_agents import AGENTS
from sigbandit_envs import ENVIRONMENTS


def everything() -> str:
    """A line for each environment, agent and suite."""
    agents = {name: (cls.__doc__ or "").splitlines()[0].rstrip(".") for name, cls in AGENTS.items()}
    agents |= {name: f"Plug-in {entry.value}" for name, entry in installed_plugins().items() if name not in agents}
    lines = []
    for heading, rows in {
        "Environments": {name: row[1] for name, row in ENVIRONMENTS.items()},
        "Agents": agents,
        "Rules, which know the costs of the tasks on a series": ALL_RULES,
        "Wrappers": {name: cls.__doc__.splitlines()[0].rstrip(".") for name, cls in WRAPPERS.items()},
        "Suites": {
            name: (BUILT_IN / f"{name}.toml").read_text("utf-8").splitlines()[0][2:-1] for name in suite_names()
        },
    }.items():
        lines += [heading, *(f"  {name:<22} {text}" for name, text in rows.items())]
    return "\n".join([*lines, "`sigbandit list NAME` describes one, with its arguments."])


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
