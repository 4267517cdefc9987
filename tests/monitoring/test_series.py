"""A table gives the same numbers however it was saved, or an error that names the cause."""

import numpy as np
import pytest

from streaks.monitoring import sheet
from streaks.monitoring.series import read_series
from streaks.monitoring.sheet import MonitorError

CLEAN = "date,é,b\n2024-01-01,1.5,-1200.25\n2024-01-02,,3.5\n2024-01-03,2.25,4.5\n"
VALUES = [[1.5, -1200.25], [np.nan, 3.5], [2.25, 4.5]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, **options)

    return read


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",,", ",nan,").replace(",", "   "),
    "decimal commas": "sep=;\n" + EUROPEAN.replace("1200", "1.200"),
    "thousands": CLEAN.replace("-1200.25", '"\N{MINUS SIGN}1,200.25"'),
    "accounts": CLEAN.replace("-1200.25", "($1200.25)"),
    "title": "Sensors, 2024\n,,\n" + CLEAN,
    "comments": "# made by, a logger\n" + CLEAN + "# end\n",
    "header as comment": "# " + CLEAN,
    "units": CLEAN.replace("b\n", "b\n,m/s,K\n"),
    "blank rows": CLEAN.replace("3.5\n", "3.5\n\n  \n,,\n") + ",,\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "total": CLEAN + "Total,3.75,-1192.25\n",
    "error cell": CLEAN.replace(",,", ",#N/A,"),
    "padding": CLEAN.replace(",", " ,\N{NO-BREAK SPACE}"),
    "pandas index": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "remarks": CLEAN.replace("b\n", "b,remark\n").replace("3.5\n", "3.5,cloudy\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_reads_alike(read, form):
    series = read(SAVED[form])
    assert (series.names, series.time_name) == (["é", "b"], "date")
    assert series.times == ["2024-01-01", "2024-01-02", "2024-01-03"]
    np.testing.assert_array_equal(series.values, VALUES)


@pytest.mark.parametrize(
    ("text", "names", "time", "values"),
    [
        ("1,5\n3,2\n2,7\n", ["column 1", "column 2"], None, [[1, 5], [3, 2], [2, 7]]),
        ("1,5;2\n3,2;4\n", ["column 1", "column 2"], None, [[1.5, 2], [3.2, 4]]),
        ("flux\n1,5\n3,2\n2,7\n", ["flux"], None, [[1.5], [3.2], [2.7]]),
        ("sky level\n1.5\n0.5\n", ["sky level"], None, [[1.5], [0.5]]),
        ("T,b\n20,1\n19,2\n21,4\n", ["T", "b"], None, [[20, 1], [19, 2], [21, 4]]),
        ("t,b\n0.1,1\n0.3,2\n0.4,4\n", ["b"], "t", [[1], [2], [4]]),
        ("tick,b\n10,1\n20,2\n30,4\n", ["b"], "tick", [[1], [2], [4]]),
        ("0,1\n0.5,1.5\n0.1,2.5\n", ["0", "1"], None, [[0.5, 1.5], [0.1, 2.5]]),
        ("date,450,550\n1 May,3,1\n2 May,2,5\n", ["450", "550"], "date", [[3, 1], [2, 5]]),
        ('"a","b"\n"1",5,6\n"2",4,8\n"3",7,7\n', ["a", "b"], "column 1", [[5, 6], [4, 8], [7, 7]]),
        (
            "a,a\n,\n1,2\n,\n0,4\n",
            ["a", "a (2)"],
            None,
            [[np.nan] * 2, [1, 2], [np.nan] * 2, [0, 4]],
        ),
    ],
)
def test_the_layout_is_recognised(read, text, names, time, values):
    series = read(text)
    assert (series.names, series.time_name) == (names, time)
    np.testing.assert_array_equal(series.values, values)


def test_options_settle_what_is_ambiguous(read):
    text = "x;a;b\n5;1.234;7\n6;2.500;8\n9;3.100;9\n"
    with pytest.raises(MonitorError, match=r"line 2: .*'1\.234'.*--decimal"):
        read(text)
    series = read(text, decimal=",", time_column="X", columns=["a"])
    assert (series.times, series.values.tolist()) == (["5", "6", "9"], [[1234], [2500], [3100]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (bytes(range(256)), "not a text table"),
        ("a,b\nabout 1.5,2\n3,1\n2,5\n1,1\n", "line 2, a: 'about 1.5'"),
        ("a\ninf\n3\n2\n5\n", "line 2, a: 'inf'"),
        ("a,b\n5,2\n3,oops\n4,5\n", "line 3, b: 'oops'"),
        ('a,b\n5,"cloud\n3,1\n4,5\n', "line 2 opens a quotation"),
        ("a,b\n5,2\n3,1e200\n4,5\n", "line 3, b: '1e200'"),
        ("a,b\n5,2\n3,1,9\n4,5\n", "line 3 has 3 cells"),
        ("date,b\n2024-01-03,2\n2024-01-02,1\n2024-01-01,5\n", "oldest first"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(read, content, message):
    with pytest.raises(MonitorError, match=message):
        read(content)


def test_a_table_past_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(sheet, "MOST_BYTES", 20)
    with pytest.raises(MonitorError, match="over the limit"):
        read(CLEAN)
