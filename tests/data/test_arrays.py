import datetime
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from symopt.data import as_array, require_finite
from symopt.errors import SymoptError

MATRIX = np.array([[1.0, 0.0, 3.0], [4.0, 5.0, 6.0]])


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2.5, 2.5),
        (3, 3),
        (True, 1),
        (2**70, 2.0**70),
        (np.float32(0.5), 0.5),
        (Fraction(1, 4), 0.25),
        ([Decimal("1.5"), Fraction(1, 2), 2, np.True_], [1.5, 0.5, 2, 1]),
        (range(3), [0, 1, 2]),
        ([], []),
        (MATRIX.tolist(), MATRIX),
        (list(MATRIX), MATRIX),
        (np.asfortranarray(MATRIX), MATRIX),
        (MATRIX[:, ::-1], MATRIX[:, ::-1]),
        *[(MATRIX.astype(t), MATRIX) for t in (">f8", "f2", "u1", ">i4", "g", object)],
        (np.frombuffer(b"." + MATRIX.tobytes(), offset=1), MATRIX.ravel()),
        (np.ma.array(MATRIX), MATRIX),
        (sparse.csr_matrix(MATRIX), MATRIX),
        (pd.Series([1, 2], dtype="Int64"), [1, 2]),
        (pd.DataFrame({"a": [1, 4], "b": [0.0, 5.0], "c": [3, 6]}), MATRIX),
    ],
)
def test_real_values_become_kernel_ready_arrays(value, expected):
    array = as_array("A", value)
    np.testing.assert_array_equal(array, np.array(expected, float), strict=True)
    assert type(array) is np.ndarray
    assert array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative


def test_a_ready_array_is_not_copied():
    assert as_array("A", MATRIX) is MATRIX


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (1j, "A is complex"),
        (np.array([1 + 0j]), "complex"),
        ("1.5", "text '1.5'"),
        ([1, "2"], r"A\[1\] is the text '2'"),
        ([[1, 2], [3]], r"ragged: A\[1\] and A\[0\]"),
        ([1, [2]], "ragged"),
        (np.ma.array([1, 2], mask=[0, 1]), r"A\[1\] is masked"),
        ([np.ma.array([1, 2], mask=[0, 1])], r"A\[0, 1\] is masked"),
        (None, "A is missing"),
        ([[1, None]], r"A\[0, 1\] is missing"),
        (datetime.date(2024, 1, 1), "date"),
        (np.array(["2024-01-01"], "M8[ns]"), "date"),
        ([np.array([1], "m8[ns]")], "date"),
        (pd.Series(pd.to_datetime(["2024-01-01"])), "date"),
        (2**53 + 1, "cannot hold exactly"),
        ([0.5, 2**53 + 1], r"A\[1\] is 9007199254740993"),
        (np.array([2**64 - 1], "u8"), "cannot hold exactly"),
        (pd.DataFrame({"a": [0.5], "b": [2**53 + 1]}), r"A\[0, 1\]"),
        (10**400, "too large"),
        ({1, 2}, "type set"),
        (np.zeros(2, [("x", float)]), "named fields"),
        (sparse.coo_matrix((10**8, 10**8)), "memory"),
        (np.broadcast_to(1.0, (10**8, 10**8)), "memory"),
    ],
)
def test_other_values_are_refused(value, message):
    with pytest.raises(SymoptError, match=message):
        as_array("A", value)


def test_a_list_that_contains_itself_is_refused():
    loop = []
    loop.append(loop)
    with pytest.raises(SymoptError, match="nested"):
        as_array("A", loop)


def test_require_finite_names_the_position():
    require_finite("A", MATRIX)
    with pytest.raises(SymoptError, match=r"A\[1, 0\] is inf"):
        require_finite("A", as_array("A", [[1, 2], [np.inf, np.nan]]))


def test_importing_loads_no_file_reader():
    code = "import sys, symopt.data as d; d.load({'a': 1})['a']; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"symopt.data.files", "symopt.data.cells", "pandas", "scipy"} & {*run.stdout.split()}
