"""Prints pip constraints that pin each dependency in pyproject.toml to its lowest allowed version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [
    item
    for name, items in project["optional-dependencies"].items()
    if name in ("esig", "dask", "ecg")
    for item in items
]
for requirement in project["dependencies"] + extras:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
