"""Workbooks, compressed files, Parquet and sparse matrices."""

import bz2
import datetime
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from symopt import SymoptError
from symopt.data import files, load, read_array, read_options, stream_table

TABLE = b"x,y\n1,2.5\n2,4\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return as_bytes(book.save)


def as_bytes(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def zipped(content):
    def save(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("folder/t.csv", content)
            archive.writestr("__MACOSX/folder/._t.csv", b"\0")

    return as_bytes(save)


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


def test_a_sheet_is_read_as_a_text_table_is(saved):
    rows = [
        [None, "Results"],
        [],
        [None, "n", "day", "span", "y"],
        [None, 'a\t"b"\nc', datetime.date(1970, 1, 2), datetime.timedelta(hours=30), 1.234],
        [None, "#2", datetime.datetime(1970, 1, 3, 12), datetime.time(0, 1, 2), "1.234,5"],
        [None, 7, datetime.date(1970, 1, 5), datetime.time(1), 0.1 + 0.7],
    ]
    path = saved(workbook(notes=[["Made in", 2024]], data=rows, more=[["y"], [5]]), "a.xlsx")
    data = load(path).using(["day", "span", "y"])
    assert data.labels("n") == ['a\t"b" c', "#2", "7"]
    assert (data["day"].tolist(), data["span"].tolist()) == ([1, 2.5, 4], [108_000, 62, 3600])
    assert data["y"].tolist() == [1.234, 1234.5, 0.1 + 0.7]
    assert "sheet 'data'" in data.notes[0] and data.where("y", 2) == "a.xlsx, row 6, column y"
    for sheet in ("More", 3):
        assert load(path, read_options(sheet=sheet))["y"].tolist() == [5]
    assert read_array(path + "#more").tolist() == [5]
    with pytest.raises(SymoptError, match=r"Unknown sheet 'date'\. Did you mean 'data'"):
        load(path, read_options(sheet="date"))


def test_a_matrix_may_stand_anywhere_in_its_sheet(saved):
    path = saved(workbook(s=[[], [None, None, 1, 2], [None, None, 3, 4]]), "a.xlsx")
    assert read_array(path).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("row", "message"),
    [(["#DIV/0!", "#DIV/0!"], "'#DIV/0!' is not"), (["=1+1", "=2"], "'=formula with no saved")],
)
def test_a_row_of_errors_or_of_formulas_is_neither_lost_nor_run(saved, row, message):
    with pytest.raises(SymoptError, match=f"row 4, column y: {message}"):
        load(saved(workbook(s=[["x", "y"], [1, 2], [3, 4], row]), "a.xlsx"))["y"]


def test_a_vast_or_damaged_workbook_is_refused(saved, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    with pytest.raises(SymoptError, match="more than the limit of 10,000,000 cells"):
        load(saved(as_bytes(book.save), "a.xlsx"))
    with pytest.raises(SymoptError, match="damaged"):
        load(saved(b"\xd0\xcf\x11\xe0" + bytes(600), "a.xls"))
    monkeypatch.setattr(files, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(SymoptError, match="unpacks to more than the limit"):
        load("a.xlsx")


@pytest.mark.parametrize("pack", PACKERS)
def test_compressed_files_up_to_a_limit(saved, monkeypatch, pack):
    path = saved(pack(TABLE), "t.packed")
    assert load(path)["y"].tolist() == [2.5, 4]
    assert [chunk.cells for chunk in stream_table(path)] == [[["1", "2.5"], ["2", "4"]]]
    monkeypatch.setattr(files, "MOST_UNPACKED_BYTES", len(TABLE) - 1)
    with pytest.raises(SymoptError, match="unpacks to more than the limit"):
        load(path)


def test_any_kind_may_be_compressed(saved):
    array = as_bytes(lambda buffer: np.save(buffer, [1, 2]))
    assert read_array(saved(gzip.compress(array), "a.npy.gz")).tolist() == [1, 2]
    assert read_array(saved(gzip.compress(b"[1, 2]"), "a.json.gz")).tolist() == [1, 2]


def test_parquet(saved, monkeypatch):
    frame = pd.DataFrame({"t": pd.to_datetime(["1970-01-02", "1970-01-04"]), "y": [0.1, 1.234]})
    frame.set_axis([7, 3]).to_parquet("a.parquet", index=True)
    assert read_array("a.parquet").tolist() == [[1, 0.1], [3, 1.234]]
    frame.assign(g=["a", "b"], z=["c", None]).to_parquet("a.parquet")
    data, (chunk,) = load("a.parquet"), stream_table("a.parquet")
    assert (data.labels("g"), data.missing(["z"]).tolist()) == (["a", "b"], [False, True])
    for name, column in chunk.numbers(["t", "y"])[0].items():
        assert column.tolist() == data[name].tolist()
    pd.DataFrame({"g": ["long" * 100] * 100}).to_parquet("b.parquet")
    monkeypatch.setattr(files, "MOST_UNPACKED_BYTES", 10_000)
    with pytest.raises(SymoptError, match="unpacks to more than the limit"):
        load("b.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(SymoptError, match=r"pip install '.\[files\]'"):
        load("a.parquet")


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
def test_matrix_market(saved, form, symmetry):
    lower = np.array([[0, 0, 0], [2.5, 0, 0], [0, -1e-30, 0]])
    matrix = lower + {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry] * lower.T
    content = as_bytes(lambda b: scipy.io.mmwrite(b, form(matrix), "made up", symmetry=symmetry))
    for path in (saved(content, "a.txt"), saved(gzip.compress(content), "a.mtx.gz")):
        np.testing.assert_array_equal(read_array(path), matrix)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("real general\n2 2 1\n1 1 2,5\n", "row 3: '1 1 2,5' is no real entry"),
        ("real general\n2 2 2\n1 1 2\n", "announces 2 entries"),
        ("real general\n2 2 1\n3 1 2\n", "damaged"),
        ("complex general\n1 1 1\n1 1 2 3\n", "only real"),
        ("pattern general\n9999999 9999999 1\n1 1\n", "would not fit"),
    ],
)
def test_a_bad_matrix_market_file(saved, rest, message):
    with pytest.raises(SymoptError, match=message):
        read_array(saved("%%MatrixMarket matrix coordinate " + rest, "a.mtx"))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipys_sparse_archives(saved, form):
    matrix = np.array([[1.5, 0, 0], [0, 0, 2]])
    scipy.sparse.save_npz("a.npz", scipy.sparse.coo_array(matrix).asformat(form))
    np.testing.assert_array_equal(load({"A": "a.npz"})["A"], matrix)


def test_a_sparse_archive_with_an_index_out_of_range(saved):
    np.savez("a.npz", format="csr", shape=[1, 2], data=[1.0], indices=[10**8], indptr=[0, 1])
    with pytest.raises(SymoptError, match="damaged"):
        read_array("a.npz")
