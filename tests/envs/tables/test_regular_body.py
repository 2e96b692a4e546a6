"""Large tables are read by pyarrow where that gives what reading row by row gives."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sigbandit_envs import DataError
from sigbandit_envs.tables import regular_body
from sigbandit_envs.tables.series import Reading, read_series

ROWS = 260
TIMES = pd.date_range("2024-10-26", periods=ROWS, freq="30min")
SPELLINGS = {
    "t": [
        TIMES.astype(str),
        TIMES.strftime("%d/%m/%Y %H:%M"),
        TIMES.astype(str)[::-1],
        TIMES.astype(str) + "+02:00",
        np.arange(ROWS).astype(str),
    ],
    "x": [
        [form.format(v) for v in np.random.default_rng(0).normal(5, 3, ROWS)]
        for form in ("{:.3f}", "{:.0f}", "{:e}", '"{:.1f}"')
    ]
    + [["1.234"] * ROWS, ['"0,5"'] * ROWS],
    "y": [np.resize(labels, ROWS) for labels in (["up", "down"], ["1.1", "1.10"], ['"a,b;c"', "é"])],
}
ODD_CELLS = [
    "",
    "NA",
    " 7",
    "-",
    "#c",
    "1,5",
    "1.5K",
    '"',
    'a"b',
    '"a"b',
    '"a\nb"',
    "total",
    "inf",
    "1_0",
    "t",
    "2024-01-01",
]
ODD_LINES = ["", "# note", "total", "1", "|||", "HEADER", "total|1|2|3", "1|2|3|4|5"]


def read(decimal):
    try:
        found = read_series(Path("t.csv"), ["t"], ["x", "z"], [], "y", Reading(decimal=decimal))
    except DataError as error:
        return str(error)
    arrays = found.times, found.lines, found.context, found.classes
    return [array.tobytes() for array in arrays], found.class_names, found.notes, found.checksum


def test_both_ways_give_the_same_table():
    taken = []

    def counted(*arguments, fast=regular_body.read):
        taken.append(result := fast(*arguments))
        return result

    @settings(max_examples=250)
    @example((0, 0, 0, 0), ",", [], (ROWS, "|||"), None, "")
    @given(
        st.tuples(*(st.sampled_from(range(len(SPELLINGS[name]))) for name in "txxy")),
        st.sampled_from(",;\t"),
        st.lists(
            st.tuples(st.sampled_from([0, 230, ROWS - 1]), st.integers(0, 3), st.sampled_from(ODD_CELLS)), max_size=1
        ),
        st.sampled_from([None] * 9 + [(place, line) for place in (230, ROWS) for line in ODD_LINES]),
        st.sampled_from([None, ".", ","]),
        st.sampled_from(["", "A title\n\n"]),
    )
    def check(spellings, separator, odd_cells, odd_line, decimal, title):
        rows = list(
            map(list, zip(*(SPELLINGS[name][i] for name, i in zip("txxy", spellings, strict=True)), strict=True))
        )
        for row, column, cell in odd_cells:
            rows[row][column] = cell
        if odd_line:
            rows.insert(odd_line[0], odd_line[1].replace("HEADER", "t|x|z|y").split("|"))
        Path("t.csv").write_text(title + "".join(separator.join(row) + "\n" for row in [list("txzy"), *rows]), "utf-8")
        with mock.patch.object(regular_body, "read", return_value=None):
            row_by_row = read(decimal)
        with mock.patch.object(regular_body, "read", counted):
            assert read(decimal) == row_by_row

    check()
    assert sum(result is not None and result[1][1].dtype == float for result in taken) > 20
