"""A first run says at a terminal that it is compiling."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from sigbandit.running.compile_notice import NOTICE, compile_notice

RUN_AT_A_TERMINAL = "import sys; from sigbandit.cli import main; sys.stderr.isatty = lambda: True; main()"


def compile_a_function(module):
    def double(x):
        return 2 * x

    double.__module__ = module
    numba.njit(double)(1)


@pytest.mark.parametrize(
    ("module", "is_terminal", "notices"),
    [("sigbandit_agents.base", True, 1), ("sigbandit_agents.base", False, 0), ("os", True, 0)],
)
def test_only_a_terminal_is_told_once_and_only_of_the_agents_code(capsys, monkeypatch, module, is_terminal, notices):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with compile_notice():
        compile_a_function(module)
        compile_a_function(module)
    assert capsys.readouterr().err.count(NOTICE) == notices


def test_the_first_run_has_the_notice_and_the_second_has_not(tmp_path):
    arguments = ["run", "OUExtremes-v0", "--agent", "ucb1", "--env-arg", "steps_per_unit=10", "--trials", "1"]
    command = [sys.executable, "-c", RUN_AT_A_TERMINAL, *arguments]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for is_first in (True, False):
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
        assert (NOTICE in done.stderr) == is_first


COMPILES_AS_IT_PLAYS = """
import numba
from sigbandit_agents import RandomAgent

def make(observation_space, action_space):
    def double(x):
        return 2 * x

    double.__module__ = "sigbandit_agents.base"
    numba.njit(double)(1)
    return RandomAgent(observation_space, action_space)
"""


def test_workers_that_compile_give_one_notice_together():
    Path("compiles.py").write_text(COMPILES_AS_IT_PLAYS)
    arguments = ["run", "BrownianExtremes-v0", "--agent", "compiles.py:make", "--trials", "4", "--jobs", "2"]
    command = [sys.executable, "-c", RUN_AT_A_TERMINAL, *arguments]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stderr.count(NOTICE) == 1
