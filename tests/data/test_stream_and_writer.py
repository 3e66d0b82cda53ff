import csv
import os
from pathlib import Path

import numpy as np
import pytest

from symopt.data import TableWriter, load, stream_table
from symopt.errors import SymoptError


def test_a_bad_row_spoils_no_other(saved):
    with stream_table(saved('id;a\n"0;07";1,5\nb;oops\nc;1;2\n\nd;inf\ne;2\n'), 4) as table:
        assert table.names == ["id", "a"]
        first, second = table
    assert first.cells == [["0;07", "1,5"], ["b", "oops"], ["c", "1"], ["d", "inf"]]
    columns, reasons = first.numbers(["a"])
    np.testing.assert_array_equal(columns["a"], [1.5, np.nan, np.nan, np.nan])
    assert list(reasons) == [1, 2, 3]
    assert reasons[1].startswith("t.csv, row 3, column a: 'oops'")
    assert (second.row_numbers, second.numbers(["a"])[1]) == ([7], {})


def test_the_file_is_read_as_chunks_are_asked_for(saved):
    chunks = stream_table(saved("a,b\n" + "1.25,text\n" * 50_000), 5000)
    fractions = [chunk.fraction for chunk in chunks]
    np.testing.assert_allclose(fractions, np.linspace(0.1, 1, 10), atol=0.02)


def test_a_column_must_be_named_once(saved):
    (chunk,) = stream_table(saved("a,a,rate\n1,2,3\n"), 10)
    with pytest.raises(SymoptError, match="several columns named 'a'"):
        chunk.numbers(["a"])
    with pytest.raises(SymoptError, match="Did you mean 'rate'"):
        chunk.numbers(["rat"])


@pytest.mark.parametrize("name", ["out.csv", "out.tsv"])
def test_floats_round_trip(saved, name):
    values = [0.1, -1 / 3, 5e-324, 1.7976931348623157e308, np.float64(1e22), np.float32(0.1)]
    with TableWriter(name, ["x", "note"]) as writer:
        writer.write_rows([value, 'a,\t"b"\nc'] for value in values)
    assert load(name)["x"].tolist() == [float(value) for value in values]
    assert load(name).labels("note") == ['a,\t"b"\nc'] * len(values)


def test_formulas_are_written_as_text(saved):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\t=A1"]
    harmless = ["-1.5", "-1,5", "+3e-4", "-", "a=b"]
    with TableWriter("out.csv", formulas) as writer:
        writer.write_rows([formulas, harmless, [-2, -0.5, np.True_, None], ["a\r=1"]])
    with open("out.csv", newline="") as file:
        rows = list(csv.reader(file))
    guarded = ["'" + formula for formula in formulas]
    assert rows == [guarded, guarded, harmless, ["-2", "-0.5", "true", ""], ["a\n=1"]]


@pytest.mark.parametrize(("commit", "expected"), [(False, "old"), (True, "x\n1\n")])
def test_an_interrupted_file_is_old_or_whole(saved, commit, expected):
    path = Path(saved("old"))
    with pytest.raises(KeyboardInterrupt), TableWriter(path, ["x"]) as writer:
        writer.write_row([1])
        assert path.read_text() == "old"
        if commit:
            writer.commit()
        raise KeyboardInterrupt
    assert (path.read_text(), os.listdir()) == (expected, ["t.csv"])


def test_replacing_keeps_links_and_permissions(saved):
    path = Path(saved("old"))
    path.chmod(0o600)
    os.symlink(path, "link.csv")
    with TableWriter("link.csv", ["x"]):
        pass
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("x\n", 0o600)


def test_standard_output(capsys):
    with TableWriter(None, ["x", "y"]) as writer:
        writer.write_row([1, 2.5])
    print("still open")
    assert capsys.readouterr().out == "x,y\n1,2.5\nstill open\n"


@pytest.mark.parametrize("path", ["nowhere/out.csv", ".", "", "out.xlsx"])
def test_an_unwritable_path_is_refused_at_once(saved, path):
    with pytest.raises(SymoptError, match="Cannot write"), TableWriter(path, ["x"]):
        pytest.fail("The block must not start.")
