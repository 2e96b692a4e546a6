"""`sigbandit data inspect`: how a table is read, and a command to start from."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

from sigbandit.cli.guessing_paths import for_paths
from sigbandit.cli.quoting import quoted
from sigbandit.reporting import formats
from sigbandit_envs.checks import whole_number
from sigbandit_envs.errors import DataError
from sigbandit_envs.files import cache
from sigbandit_envs.path_bandit import user_table
from sigbandit_envs.path_bandit.table_arguments import TableArguments
from sigbandit_envs.series import tsf
from sigbandit_envs.tables import diagnostics
from sigbandit_envs.tables.names import folded
from sigbandit_envs.tables.options import Reading
from sigbandit_envs.tables.reading import read_table
from sigbandit_envs.tables.series import Series
from sigbandit_envs.tables.table import Table
from sigbandit_envs.tables.time_parts import holds_clocks, part_named

FEW_CLASSES = 20
FEW_NUMBERED_CLASSES = 6
MOST_CHANNELS = 16
WINDOW = 30
MOST_STEPS_A_DAY = 96
ALIKE = 10  # columns whose sizes differ by less than this factor may be channels to choose from
LABEL_NAME = re.compile(r"y|.*\b(label|class|target|state|stage|activity|status|category)\b.*")
DEMAND_NAME = re.compile(r".*\b(demand|sales|sold|orders?|count|cnt|units|quantity|qty|volume|visits|load)\b.*")
PRICE_NAME = re.compile(r".*\b(price|tariff|cost)\b.*")
TIME_NAME = re.compile(r"t|.*\b(time|timestamp|date|datetime|ts|period|step)\b.*|(elapsed )?(milli)?sec(ond)?s|elapsed")
RECORDING_NAME = re.compile(r"(trial|session|recording|run|episode|machine) ?(id|name|number)?")
# The guesses that an argument of the user's rules out.
REPLACED_BY = {
    "label": ["rewards"],
    "rewards": ["label"],
    "case": ["series", "window"],
    "series": ["case"],
    "window": ["case"],
    "variable": ["context"],
}


class Described(NamedTuple):
    """A column's name and type, and what it holds."""

    name: str
    kind: str  # "time", "clock", "number", "text" or "empty"
    distinct: int
    content: str
    lowest: float = np.nan


def inspect_table(path: Path, given: Mapping[str, Any]) -> str:
    """The text that the command prints.

    `given` are arguments of PathBandit-v0. They resolve ambiguities, and replace the guessed columns.
    """
    how = Reading.taken_from(dict(given))
    path = cache.existing_file(path, "table")
    if path.suffix.lower() == ".tsf":
        return "\n".join(formats.CONTROL.sub(" ", line) for line in _of_tsf(path))
    table = read_table(path, (), optional=None, na_values=how.missing_marks, encoding=how.encoding, sheet=how.sheet)
    table.decimal = how.decimal
    columns = [_described(table, index) for index in range(len(table.header))]
    columns = [column for column in columns if column.name.strip() or column.kind != "empty"]
    named = [column for column in columns if table.header.count(column.name) == 1]
    numeric = [column.name for column in named if column.kind == "number" and column.name != "index"]
    guessed = for_paths(table, _guess(named, len(table)), _likely_labels(named, len(table)), numeric)
    if "case" in guessed and {"series", "window"} & set(given):
        guessed |= {"series": guessed["case"], "window": WINDOW}
    dropped = {name for argument in given for name in REPLACED_BY.get(argument, ())}
    arguments = {name: value for name, value in guessed.items() if name not in dropped} | dict(given)
    shown = pd.DataFrame([(c.name, c.kind, c.content) for c in columns], columns=["column", "type", "content"])
    facts = {"file": path, **table.layout, "rows": f"{len(table):,}"}
    lines = [
        *(f"{name}: {value}" for name, value in facts.items()),
        "",
        *formats.Table(shown, text_columns=["type", "content"]).terminal().splitlines(),
        "",
        *_outcome(path, arguments, table, {column.name: column for column in columns}),
    ]
    return "\n".join(formats.CONTROL.sub(" ", line) for line in lines)


def _of_tsf(path: Path) -> Iterator[str]:
    found = tsf.read_tsf(path)
    lengths = sorted({series.text.count(",") + 1 for series in found})
    span = f"{lengths[0]:,}"
    if len(lengths) > 1:
        span += f" to {lengths[-1]:,}"
    yield f"file: {path}"
    yield "format: tsf"
    yield f"{len(found):,} {found[0].frequency or 'undated'} series of {span} values"
    yield from ("", "To start from:", _command("run Newsvendor-v0", path, {"item": found[0].name}))


def _command(start: str, path: Path, arguments: Mapping[str, Any]) -> str:
    settings = (quoted(f"{name}={_spelt(value)}") for name, value in {"table": path, **arguments}.items())
    return " --env-arg ".join([f"sigbandit {start}", *settings])


def _described(table: Table, index: int) -> Described:
    name = table.header[index]
    places, texts = table.distinct(index)
    texts = [text.encode(errors="replace").decode() for text in texts]
    if not any(texts):
        return Described(name, "empty", 0, "")
    first, last = texts[places[0]], texts[places[-1]]
    ends = f"{first[:30]} … {last[:30]}"
    if holds_clocks(table, index):
        return Described(name, "clock", len(texts), ends)
    try:
        values = table.numbers(index)
    except DataError as error:
        if table.is_like_times(index) and all(re.search(r"\d", text) for text in texts[:20]):
            return Described(name, "time", len(texts), ends)
        sample = texts[:50]
        is_mostly_numbers = sum(text[:1].isdigit() for text in sample) > 0.8 * len(sample)
        if is_mostly_numbers:  # the error names a cell that is no number
            return Described(name, "text", len(texts), str(error).removeprefix(f"{table.source}, "))
        examples = ", ".join(text[:20] for text in texts[:4])
        return Described(name, "text", len(texts), f"{len(texts):,} values: {examples}")
    known = values[~np.isnan(values)]
    if not len(known):
        return Described(name, "empty", 0, "")
    content = f"{known.min():g} to {known.max():g}"
    if len(known) < len(values):
        content += f", {len(values) - len(known):,} missing"
    return Described(name, "number", len(np.unique(known)), content, known.min())


def _guess(columns: list[Described], rows: int) -> dict[str, Any]:
    """A time, a series, the likeliest column as the label, and the other numbers as the context."""
    columns = [column for column in columns if column.kind != "empty" and column.name.strip() not in ("", "(row name)")]
    time = _time_columns(columns)
    rest = [column for column in columns if column.name not in time and column.name != "index"]
    named_as_series = [column for column in rest if _names_series(column.name)]
    series = [column.name for column in named_as_series if 1 < column.distinct <= rows / 2][:3]
    rest = [column for column in rest if column not in named_as_series]
    labels = _likely_labels(rest, rows)
    label = labels[-1] if labels else None
    numeric = [column.name for column in rest if column.kind == "number"]
    context = [name for name in numeric if name != label] or numeric
    guessed = {
        "time": time[0] if len(time) == 1 else time,
        "series": series[0] if len(series) == 1 else series,
        "context": context[:MOST_CHANNELS],
        "label": label,
        "window": max(min(WINDOW, rows // 10), 1),
    }
    return {name: value for name, value in guessed.items() if value}


def _time_columns(columns: list[Described]) -> list[str]:
    """The columns that together give the time: a date, the parts of one, or a number that is named like a time."""
    dates = [column.name for column in columns if column.kind == "time"]
    clocks = [column.name for column in columns if column.kind == "clock"]
    parts = {}
    for column in columns:
        part = part_named(column.name)
        if part and len(column.name) > 1:
            parts[part] = column.name
    if dates:
        time_of_day = clocks[:1] or [parts[part] for part in ("hour", "minute") if part in parts]
        return dates[:1] + time_of_day
    if "year" in parts:
        return list(parts.values()) + clocks[:1]
    return _numbers_named(TIME_NAME, columns)[:1] + clocks[:1]


def _numbers_named(pattern: re.Pattern[str], columns: Iterable[Described]) -> list[str]:
    """The columns of numbers whose names match `pattern`."""
    return [column.name for column in columns if column.kind == "number" and pattern.fullmatch(folded(column.name))]


def _names_series(name: str) -> bool:
    return any(pattern.fullmatch(folded(name)) for pattern in (diagnostics.SERIES_NAME, RECORDING_NAME))


def _likely_labels(columns: list[Described], rows: int) -> list[str]:
    """The columns that may be the label. A column that is named like a label comes last."""
    names = [column.name for column in columns if _may_be_label(column, rows)]
    return sorted(names, key=lambda name: bool(LABEL_NAME.fullmatch(folded(name))))


def _may_be_label(column: Described, rows: int) -> bool:
    """Words with few values are classes. Numbers are, if they have very few or the column's name says so."""
    if column.kind not in ("text", "number"):
        return False
    looks_like_label = column.kind == "text" or LABEL_NAME.fullmatch(folded(column.name))
    most_classes = FEW_CLASSES if looks_like_label else FEW_NUMBERED_CLASSES
    return 1 < column.distinct <= min(most_classes, rows / 2)


def _outcome(path: Path, arguments: dict[str, Any], table: Table, columns: dict[str, Described]) -> Iterator[str]:
    """What reading with these arguments gives."""
    as_given = TableArguments.taken_from(dict(arguments))
    if as_given.is_irregular:
        yield from _outcome_of_paths(path, arguments, as_given)
        return
    if "context" not in arguments:
        yield "No column holds only numbers, so there is nothing for a window to show."
        return
    how = as_given.how
    window = whole_number("window", as_given.window)
    notes = table.notes
    data = None
    try:
        data = user_table.load_series(path, as_given.time, as_given.context, as_given.rewards, as_given.label, how)
        cutting = window, as_given.stride, as_given.lead, as_given.max_gap
        rounds = user_table.cut_rounds(data, *cutting, "a reward or label")
    except DataError as error:
        yield f"With the columns below, it is refused: {error}"
    else:
        data.notes.take(notes)
        notes = data.notes
        span = pd.Index([data.times.min(), data.times.max()])
        yield f"time span: {span[0]} to {span[1]}" if data.has_times else "time span: none; the rows keep their order"
        yield f"rounds: {len(rounds.firsts):,}"
    yield "repairs:" if notes.lines else "repairs: none"
    yield from (f"  {line}" for line in notes.lines)
    tasks = [("PathBandit-v0", arguments)] if {"label", "rewards"} & set(arguments) else []
    if data:
        tasks += _decisions(path, arguments, columns, data)
    if all(env == "PathBandit-v0" for env, _ in tasks):
        tasks += _orders_from_sale_lines(path, arguments, columns)
    yield ""
    if not tasks:
        yield "No task suits these columns. PathBandit-v0 needs label= or rewards=, and the others a longer series."
        return
    yield "The columns' roles are a guess. To start from:"
    yield from (_command(f"run {env}", path, task) for env, task in tasks)


def _outcome_of_paths(path: Path, arguments: dict[str, Any], as_given: TableArguments) -> Iterator[str]:
    try:
        own = as_given.rounds(path)
    except ValueError as error:
        yield f"With the columns below, it is refused: {error}"
    else:
        yield f"rounds: {len(own.firsts):,}, of {own.points} points"
        yield f"channels: {', '.join(own.channel_names or ())}"
        yield "repairs:" if own.notes.lines else "repairs: none"
        yield from (f"  {line}" for line in own.notes.lines)
    yield from ("", "The columns' roles are a guess. To start from:", _command("run PathBandit-v0", path, arguments))


def _decisions(
    path: Path, arguments: dict[str, Any], columns: dict[str, Described], data: Series
) -> list[tuple[str, dict[str, Any]]]:
    """The decisions on a series that the numbers suit. Each is tried, so a command that is shown works."""
    names = [name for name in user_table.column_names("context", arguments["context"]) if name in columns]
    varied = [name for name in names if columns[name].distinct > FEW_NUMBERED_CLASSES]
    amounts = [name for name in varied if columns[name].lowest >= 0 and not PRICE_NAME.fullmatch(folded(name))]
    demands = [name for name in amounts if DEMAND_NAME.fullmatch(folded(name))]
    prices = [name for name in varied if PRICE_NAME.fullmatch(folded(name))]
    has_label = "label" in arguments or "rewards" in arguments
    one_series = _reading_arguments(arguments)
    if data.series_names:
        one_series["item"] = data.series_names[0]
    period = _steps_a_day(data.times)
    is_within_day = 2 <= period <= MOST_STEPS_A_DAY

    tasks = []
    # Where the table has a label, only a column's name suggests a decision.
    to_order = demands if has_label else demands or amounts
    if to_order:
        season = {"season": period} if is_within_day else {}
        tasks.append(("Newsvendor-v0", one_series | {"demand": to_order[-1]} | season))
    to_time = prices or demands
    if not to_time and not has_label:
        to_time = varied
    if is_within_day and to_time:
        goal = "low" if prices else "high"
        tasks.append(("BestChannel-v0", one_series | {"context": to_time[0], "period": period, "goal": goal}))
    varied_values = data.context[:, [names.index(name) for name in varied]]
    sizes = np.nanmean(np.abs(varied_values), axis=0)
    if len(varied) > 1 and not has_label and sizes.max() < ALIKE * sizes.min():
        tasks.append(("BestChannel-v0", one_series | {"context": varied}))
    return [(env, task) for env, task in tasks if _can_be_made(env, {"table": path, **task})]


def _orders_from_sale_lines(
    path: Path, arguments: dict[str, Any], columns: dict[str, Described]
) -> list[tuple[str, dict[str, Any]]]:
    """A column that is named like a demand may have a row per sale, which are added up by day."""
    reading = _reading_arguments(arguments)
    demands = _numbers_named(DEMAND_NAME, columns.values())
    tasks = [("Newsvendor-v0", reading | {"demand": name, "step": "1D", "gaps": "zero"}) for name in demands[-1:]]
    return [(env, task) for env, task in tasks if _can_be_made(env, {"table": path, **task})]


def _reading_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments that say how to read the table, which every environment takes."""
    return {name: value for name, value in arguments.items() if name == "time" or name in Reading.names()}


def _steps_a_day(times: np.ndarray) -> int:
    """How often the median step fits into a day. 0 if the times are no dates, or have no step."""
    if times.dtype.kind != "M" or len(times) < 2:
        return 0
    step = np.median(np.abs(np.diff(times)))
    return round(np.timedelta64(1, "D") / step) if step else 0


def _can_be_made(env: str, arguments: dict[str, Any]) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            gym.make(env, **arguments)
    except ValueError:
        return False
    return True


def _spelt(value: Any) -> str:
    if not isinstance(value, list):
        return str(value)
    items = [f'"{item}"' if re.search(r"[,\[\]()']", str(item)) else str(item) for item in value]
    return f"[{','.join(items)}]"
