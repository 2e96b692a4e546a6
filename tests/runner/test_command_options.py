"""Options of the commands that are easily misread."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from sigbandit.cli import app

RUN = ["run", "OUExtremes-v0", "--agent", "random", "--trials", "1", "--env-arg", "horizon=5"]
EVALUATE = ["evaluate", "log.csv", "--agent", "random", "--context", "x"]
WITH_PLOTS = pytest.mark.parametrize("command", [RUN, EVALUATE], ids=["run", "evaluate"])


@pytest.fixture(autouse=True)
def log(isolated):
    columns = {"x": np.arange(8.0), "action": ["a", "b"] * 4, "reward": [0.0, 1.0] * 4, "propensity": 0.5}
    pd.DataFrame(columns).to_csv("log.csv", index=False)


def invoked(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@WITH_PLOTS
@pytest.mark.parametrize(("name", "start"), [("x.JPG", b"\xff\xd8\xff"), ("x.pdf", b"%PDF"), ("x", b"\x89PNG")])
def test_a_plot_has_the_format_of_its_suffix(command, name, start):
    invoked(*command, "--plot", name)
    assert Path(name).read_bytes().startswith(start)


@WITH_PLOTS
def test_an_unknown_format_is_refused_before_any_work(command):
    done = invoked(*command, "--plot", "x.gif", "--out", "out")
    assert done.exit_code == 2
    assert ".png, .pdf, .svg" in done.output
    assert not Path("out").exists()


def test_a_propensity_of_one_is_a_number():
    assert "the logger never explored" in invoked(*EVALUATE, "--propensity", "1").output


def test_inspecting_with_no_window_is_a_clear_error():
    with pytest.raises(ValueError, match="window must be"):
        invoked("data", "inspect", "log.csv", "--env-arg", "window=None")
