"""Reads the options that hold KEY=VALUE settings."""

from typing import Any

from sigbandit.settings import parse_texts, parse_value, split_commas

# Names and paths are text even where they look like numbers.
TEXT_ARGUMENTS = {
    "path",
    "psg",
    "hypnogram",
    "table",
    "mirror",
    "series",
    "signal_unit",
    "label",
    "sheet",
    "syndrome",
    "encoding",
    "name",
    "demand",
}
NAME_LISTS = {"context", "rewards", "channel_names", "action_names", "channels"}


def env_arguments(pairs: list[str]) -> dict[str, Any]:
    """The values of --env-arg."""
    arguments: dict[str, Any] = {}
    for key, text in parse_texts(pairs).items():
        if key in NAME_LISTS or (key in ("time", "series") and text[:1] + text[-1:] == "[]"):
            names = split_commas(text[1:-1] if text[:1] + text[-1:] == "[]" else text)
            arguments[key] = [name.strip().strip("'\"") for name in names]
        elif key == "stage_codes":
            codes = (pair.partition(":") for pair in split_commas(text.strip("{}")))
            arguments[key] = {code.strip(" '\""): stage.strip(" '\"") for code, _, stage in codes}
        else:
            arguments[key] = text if key in (*TEXT_ARGUMENTS, "time") else parse_value(text)
    return arguments


def tuning_grids(options: list[str]) -> dict[str, dict[str, list[Any]]]:
    """The values of --grid, by agent."""
    grids: dict[str, dict[str, list[Any]]] = {}
    for option in options:
        agent, colon, pairs = option.rpartition(":")
        if not colon:
            raise ValueError(f"a grid is written AGENT:KEY=[A,B],KEY=[A,B], not {option!r}")
        for key, text in parse_texts(split_commas(pairs)).items():
            values = parse_value(text)
            grids.setdefault(agent, {})[key] = values if isinstance(values, list) else [values]
    return grids
