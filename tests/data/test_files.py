import gzip
import io
import os
import zipfile

import numpy as np
import pytest

from symopt.data import load, read_array
from symopt.errors import SymoptError


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.npy", content)
    return buffer.getvalue()


def claiming(shape):
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


ONES = npy(np.ones(9))


def test_every_format_gives_the_same_matrix(saved):
    matrix = np.array([[1, 2], [3, 4]], ">i2", order="F")
    paths = [
        saved(npy(matrix), "a.NPY"),
        saved(zipped(only=npy(matrix)), "a.npz"),
        saved("[[1, 2], [3, 4]]", "a.json"),
        saved('{"A": [[1, 2], [3, 4]]}'.encode("utf-16"), "b.json"),
        saved('[{"u": 1, "v": 2}, {"v": 4, "u": 3}]', "c.json"),
        saved("1 2\n3 4\n", "a.dat"),
    ]
    for path in paths:
        assert read_array(path).tolist() == [[1, 2], [3, 4]]


BAD_FILES = [
    ("a.csv", bytes(range(256)), "binary"),
    ("a.csv", "1,2\n".encode("utf-16")[:-1], "damaged"),
    ("a.csv", gzip.compress(b"1,2\n")[:-5], "damaged"),
    ("a.zip", zipped(a=ONES, b=ONES), "archive of 2 files"),
    ("a.npy", b"", "damaged"),
    ("a.npy", ONES[:20], "damaged"),
    ("a.npy", ONES[:-1], "cut short"),
    ("a.npy", ONES + ONES, "goes on"),
    ("a.npy", claiming((10**9, 10**9)), "cut short"),
    ("a.npy", claiming((0, 10**15)), "memory"),
    ("a.npy", npy([[1, np.nan]]), r"a.npy\[0, 1\] is nan"),
    ("a.npz", zipped(a=ONES)[:-30], "damaged"),
    ("a.npz", zipped(a=claiming((10**12,))), "cut short"),
    ("a.npz", zipped(a=ONES, b=ONES), r"2 arrays \(a, b\)"),
    ("a.json", "[1,", "line 1, column 4"),
    ("a.json", "[" * 100_000, "nested"),
    ("a.json", "[" * 100 + "]" * 100, "nested"),
    ("a.json", "1" * 5000, "digits"),
    ("a.json", '{"a": 1, "a": 2}', "twice"),
    ("a.json", '{"a": "other.csv"}', "is the text 'other.csv'"),
    ("a.json", '[{"a": 1}, {"b": 2}]', r"a\[1\] is missing"),
]


@pytest.mark.parametrize(("name", "content", "message"), BAD_FILES, ids=range(len(BAD_FILES)))
def test_a_bad_file_gets_a_message(saved, name, content, message):
    with pytest.raises(SymoptError, match=message):
        read_array(saved(content, name))


@pytest.mark.parametrize("suffix", [".csv", ".json", ".npy", ".npz"])
def test_a_missing_file_and_a_folder(saved, suffix):
    os.mkdir("data" + suffix)
    with pytest.raises(SymoptError, match="is a folder"):
        load("data" + suffix)
    with pytest.raises(SymoptError, match=f"no file 'dat{suffix}'. Did you mean 'data{suffix}'"):
        load("dat" + suffix)


def test_a_file_without_names_says_how_to_name_it(saved):
    for path in (saved(ONES, "a.npy"), saved("[1]", "a.json")):
        with pytest.raises(SymoptError, match="NAME=FILE"):
            load(path)


class MakesFolder:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_no_pickle_is_loaded(saved):
    pickled = npy(np.array([MakesFolder()]))
    with pytest.raises(SymoptError, match="pickled"):
        read_array(saved(pickled, "a.npy"))
    with np.load(saved(zipped(a=pickled, b=ONES), "a.npz"), allow_pickle=True) as archive:
        data = load(archive)
        assert data["b"].sum() == 9
        with pytest.raises(SymoptError, match="pickled"):
            data["a"]
    assert not os.path.exists("unpickled")
