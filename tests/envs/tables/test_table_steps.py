"""Each step from bytes to a series, on its own."""

import gzip
import io
from pathlib import Path

import numpy as np
import pytest

from sigbandit_envs.tables import body, dates, files, header, numbers, rows
from sigbandit_envs.tables.duplicates import one_row_per_time
from sigbandit_envs.tables.notes import CellError, Notes
from sigbandit_envs.tables.table import Table
from sigbandit_envs.tables.times import TimeHints, parse_times, with_centuries


def rows_of(text, columns):
    return rows.text_rows(io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8"), Path("t"), columns)


def test_bytes_become_text():
    Path("t").write_bytes(gzip.compress("é\r\n1\r".encode("utf-16")))
    with files.open_text(Path("t")) as text:
        assert text.read() == "é\n1\n"


def test_text_becomes_rows_with_their_lines():
    found = rows_of('a, b;c\n"1\n2";3\n4;5\n', ["c"])
    assert (found.separator, list(found.rows)) == (";", [(1, ["a, b", "c"]), (3, ["1\n2", "3"]), (4, ["4", "5"])])


def test_a_header_is_found_with_or_without_names():
    lines = [["Title"], ["Price", "Close", "Close"], ["Ticker", "A", "B"], ["Date", "", ""], ["2024-01-01", "1", "2"]]
    assert (
        header.find_header(lines, ["Close B"])
        == header.find_header(lines, [])
        == (["Date", "Close A", "Close B"], 1, 4)
    )
    assert header.find_header(lines, ["Open"]) is None
    assert header.find_header([["name", "x"], ["a", "1"], ["b", ""]], ["x"]).stop == 1


def test_rows_become_a_table_and_each_skipped_line_is_noted():
    text = "Title\nt,x\ns,kg\n1,5\n\nt,x\n2,NA\nTotal,5\n"
    table = body.to_table(rows_of(text, ["t", "x"]), ["t", "x"], [], (), [])
    assert (table.lines.tolist(), table.texts("x")) == ([4, 7], ["5", "NA"])
    assert [word in " ".join(table.notes.lines) for word in ("above", "units", "empty", "repeats", "total")] == [
        True
    ] * 5
    assert table.notes.warning_lines == []


def test_cells_become_numbers():
    cells, notes = np.array(["(1.200,5 €)", "", "3,0 €"], dtype=object), Notes()
    np.testing.assert_array_equal(numbers.parse_numbers(cells, None, ";", False, notes), [-1200.5, np.nan, 3])
    assert notes.lines == ["the unit '€' is left off"]


def test_cells_become_times():
    assert str(dates.read_date("3rd feb 24", "dmy")[0]) == "2024-02-03"
    assert parse_times(["1/2/2024 1:30 PM +01:00"], TimeHints(dayfirst=True))[0] == np.datetime64("2024-02-01T12:30")
    assert with_centuries(np.array([2050, 2068, 1969, 2010])).tolist() == [1950, 1968, 1969, 2010]
    with pytest.raises(CellError):
        parse_times(["1/2/2024"], TimeHints())


def test_columns_become_series_in_time_order():
    table, times, series = Table("t", [], [], np.arange(5)), np.array([2, 1, 1, 1, 3]), np.array([0, 1, 0, 0, 1])
    order, values = one_row_per_time(table, times, np.arange(5.0)[:, None], "mean", series)
    assert (order.tolist(), values.ravel().tolist()) == ([2, 0, 1, 4], [2.5, 0, 1, 4])
