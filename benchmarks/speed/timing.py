"""Timing, and the rows of the table."""

import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from sigbandit.reporting.tables import number

PACKAGES = (
    "numpy",
    "numba",
    "gymnasium",
    "aeon",
    "pysiglib",
    "iisignature",
    "esig",
    "mabwiser",
    "contextualbandits",
    "vowpalwabbit",
)

Row = tuple[str, str, str, str]


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = " with AVX-512" if "avx512f" in info else " with AVX2 and no AVX-512" if "avx2" in info else ""
    installed = {found.name.lower(): found.version for found in metadata.distributions()}
    versions = ", ".join(f"{package} {installed[package]}" for package in PACKAGES if package in installed)
    processor = name[1] if name else platform.machine()
    return f"{processor}{vectors}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def seconds(run: Callable[[], object], times: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(times):
        run()
    return (time.perf_counter() - started) / times


def fastest(*contenders: Callable[[], object], repeats: int = 9, span: float = 0.04) -> list[float]:
    """Each function's best time per call. They alternate, so that other load on the machine affects all alike."""
    for run in contenders:
        run()
    calls = [max(1, int(span / seconds(run, 3))) for run in contenders]
    turns = [[seconds(run, n) for run, n in zip(contenders, calls, strict=True)] for _ in range(repeats)]
    return [min(times) for times in zip(*turns, strict=True)]


def in_new_process(code: str) -> tuple[list[float], float]:
    """The numbers that `code` prints, and the process's peak memory in MB (Linux)."""
    peak = "\nprint(*(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    done = subprocess.run([sys.executable, "-c", code + peak], stdout=subprocess.PIPE, text=True, check=True)
    *numbers, kilobytes = map(float, done.stdout.split())
    return numbers, kilobytes / 1024


def duration(value: float) -> str:
    scale, unit = (1, "s") if value >= 0.1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{number(value * scale)} {unit}"


def speedup(what: str, ours: float, peers: dict[str, float]) -> Row:
    """Against the fastest of `peers`."""
    peer = min(peers, key=lambda name: peers[name])
    return what, duration(ours), f"{peer} {duration(peers[peer])}", f"{peers[peer] / ours:.1f} × as fast"


def measured(what: str, value: float, show: Callable[[float], str] = duration) -> Row:
    return what, show(value), "", ""


def growth(what: str, large: float, small: float, show: Callable[[float], str] = duration) -> Row:
    return what, show(large), show(small), f"{large / small:.2f} × as much"


def megabytes(value: float) -> str:
    return f"{number(value)} MB"
