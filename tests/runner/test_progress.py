"""Slow work shows its progress on a terminal, and nowhere else."""

import io
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import sigbandit
from helpers import SHORT, wait_for
from sigbandit import offline, progress
from sigbandit.cli import app

DEMAND = {"values": np.resize([20, 30], (40, 3)), "season": 2}
LOG = {"x": np.arange(8.0), "action": [0, 1] * 4, "reward": [0.0, 1.0] * 4, "propensity": 0.5}


class Screen(io.StringIO):
    is_terminal = True

    def isatty(self):
        return self.is_terminal


def screen_for(monkeypatch, quiet_seconds, is_terminal=True):
    screen = Screen()
    screen.is_terminal = is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr(progress, "TICK_SECONDS", 0.01)
    return screen


def evaluate():
    offline.evaluate(offline.read_log(pd.DataFrame(LOG), context="x", propensity=0.5), ["random", "ucb1"])


def inspect():
    pd.DataFrame(LOG).to_csv("log.csv", index=False)
    app(["data", "inspect", "log.csv"], standalone_mode=False)


WORK = {
    "decide": (lambda: sigbandit.decide("Newsvendor-v0", DEMAND), ["reading [", "deciding:"]),
    "backtest": (lambda: sigbandit.backtest("Newsvendor-v0", DEMAND, steps=7), ["deciding:", "backtest:", "0/7"]),
    "evaluate": (evaluate, ["modelling the log [", "evaluating:", "0/2", "deciding:", "replaying:", "0/8"]),
    "inspect": (inspect, ["reading ["]),
    "plan": (lambda: sigbandit.compare("OUExtremes-v0", "random", SHORT, 1, progress=True), ["planning:"]),
}


@pytest.mark.filterwarnings("ignore::sigbandit.offline.EstimateWarning")
@pytest.mark.parametrize(("work", "shown"), WORK.values(), ids=WORK)
def test_work_is_shown_on_a_terminal_only(monkeypatch, work, shown):
    screen = screen_for(monkeypatch, quiet_seconds=0)
    work()
    assert [text for text in shown if text not in screen.getvalue()] == []
    screen = screen_for(monkeypatch, quiet_seconds=0, is_terminal=False)
    work()
    assert screen.getvalue() == ""


def test_compare_shows_nothing_unless_it_is_asked_to(monkeypatch):
    screen = screen_for(monkeypatch, quiet_seconds=0)
    sigbandit.compare("OUExtremes-v0", "random", SHORT, 1, out="out")
    assert screen.getvalue() == ""


def test_quick_work_shows_nothing(monkeypatch):
    screen = screen_for(monkeypatch, quiet_seconds=600)
    assert list(progress.with_progress("abc", "counting", "letter")) == ["a", "b", "c"]
    assert screen.getvalue() == ""


def test_a_bar_appears_within_a_long_step_and_counts_the_finished_ones(monkeypatch):
    screen = screen_for(monkeypatch, quiet_seconds=0.02)
    for done, _ in enumerate(progress.with_progress("ab", "counting", "letter")):
        wait_for(lambda done=done: f"{done}/2" in screen.getvalue())
    *_, last_drawn, rest = screen.getvalue().split("\r")
    assert (last_drawn.strip(), rest) == ("", "")


def test_an_error_leaves_no_thread_behind(monkeypatch):
    screen_for(monkeypatch, quiet_seconds=0)
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        [1 / number for number in progress.with_progress([1, 0, 2], "dividing", "number")]
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(("is_terminal", "text"), [(True, "\r\x1b[Jwarning"), (False, "warning")])
def test_a_line_erases_the_bars_on_a_terminal_only(monkeypatch, is_terminal, text):
    screen_for(monkeypatch, quiet_seconds=0, is_terminal=is_terminal)
    assert progress.above_bars("warning") == text
