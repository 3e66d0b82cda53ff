import pickle

import numpy as np
import pandas as pd
import pytest

from symopt.data import load, merge
from symopt.errors import SymoptError

TABLE = "Trial\nsite,x,y\nA,1,10\n\nNA,2,\nA,3,oops\n,4,NA\nB,5,50\n"


def test_sources_agree(saved):
    columns = {"x": [1.0, 2.0], "time (s)": [3.0, 4.0]}
    frame = pd.DataFrame(columns)
    np.savez("t.npz", **columns)
    np.save("t.npy", np.array([(1, 3), (2, 4)], [("x", "i4"), ("time (s)", "f4")]))
    frame.to_csv("t.csv")
    frame.to_json("columns.json")
    frame.to_json("records.json", orient="records")
    files = ["t.npz", "t.npy", "t.csv", "columns.json", "records.json"]
    by_path = {**columns, "x": saved("1\n2\n", "x.txt")}
    with np.load("t.npz") as archive:
        for source in [columns, frame, frame.to_records(index=False), archive, by_path, *files]:
            assert {name: v.tolist() for name, v in load(source).items()} == columns
    assert len(load(None)) == 0


def test_only_used_names_are_converted():
    data = load({"x": 1, "note": ["text"], "gap": [1, np.nan]})
    assert "note" in data and "z" not in data
    assert data["x"].shape == ()
    with pytest.raises(SymoptError, match=r"gap\[1\] is nan"):
        data["gap"]
    with pytest.raises(KeyError):
        data["z"]


def test_an_array_has_no_names():
    with pytest.raises(SymoptError, match="has no names"):
        load(np.ones(3))


def test_selection_keeps_the_files_row_numbers(saved):
    data = load(saved(TABLE))
    assert data.missing(["x", "y"]).tolist() == [False, True, False, True, False]
    kept = data.select(~data.missing(["y"]))
    assert kept["x"].tolist() == [1, 3, 5]
    with pytest.raises(SymoptError, match="row 6, column y: 'oops' is not a number"):
        kept["y"]
    assert kept.select([2, 0])["y"].tolist() == [50, 10]
    assert kept.select([2, 0]).where("y", 0) == "t.csv, row 8, column y"
    assert pickle.loads(pickle.dumps(kept))["x"].tolist() == [1, 3, 5]


@pytest.mark.parametrize(
    "column",
    [
        [1, None, 3],
        [1, np.nan, 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.Series([1, pd.NA, 3], dtype=object),
    ],
)
def test_missing_values_in_memory_can_be_dropped(column):
    data = load({"y": column, "scale": 2.0, "A": np.eye(3)})
    kept = data.select(~data.missing(data))
    assert kept["y"].tolist() == [1, 3]
    assert kept["scale"] == 2
    assert kept["A"].tolist() == [[1, 0, 0], [0, 0, 1]]
    assert kept.where("A", 4) == "A[2, 1]"


def test_columns_of_different_lengths_are_not_paired():
    data = load({"x": [1, 2, 3], "y": [1, 2]})
    with pytest.raises(SymoptError, match="x has 3, y has 2"):
        data.missing(["x", "y"])
    with pytest.raises(SymoptError, match="'x' has 3 rows"):
        data.select([True, False])["x"]


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["a", " b ", "NA"], ["a", "b", "NA"]),
        (["1", "-2", "9007199254740993"], [1, -2, 9007199254740993]),
        (["0.5", "2"], [0.5, 2.0]),
        (["007", "8"], ["007", "8"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1", "x"], ["1", "x"]),
    ],
)
def test_labels_keep_groups_apart(saved, cells, labels):
    found = load(saved("g,y\n" + "".join(f"{cell},1\n" for cell in cells))).labels("g")
    assert repr(found) == repr(labels)


def test_labels_of_a_frame():
    data = load(pd.DataFrame({"g": pd.Categorical(["u", "v"]), "n": [3, 4]}))
    assert repr([data.labels("g"), data.labels("n")]) == "[['u', 'v'], [3, 4]]"


def test_a_missing_label_is_refused(saved):
    data = load(saved(TABLE))
    with pytest.raises(SymoptError, match="row 7, column site: the group is missing"):
        data.labels("site")
    assert data.select(~data.missing(["site"])).labels("site") == ["A", "NA", "A", "B"]


def test_merge(saved):
    merged = merge(load(saved(TABLE)).select([4]), load({"lam": [1, 2]}))
    assert (merged["y"].tolist(), merged["lam"].tolist()) == ([50], [1, 2])
    assert "row 1 is not data and was skipped: 'Trial'" in merged.notes[0]
    with pytest.raises(SymoptError, match="'lam' twice"):
        merge(merged, load({"lam": 3}))
