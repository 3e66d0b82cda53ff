"""Single solves and batches, compared bit for bit."""

import numpy as np
import pytest

from symopt import SymoptError

ROSENBROCK = "(a - x)**2 + 100*(y - x**2)**2"
FIELDS = (
    *("x", "x0", "fun", "optimality", "success", "status", "verdict", "message", "method"),
    *("nit", "nfev", "njev", "nhev", "violation"),
)


def assert_same_batches(first, second):
    for name in (*FIELDS, "backend"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)
    np.testing.assert_equal(list(first.multipliers), list(second.multipliers))


def assert_like_single_solves(batch, problem, x0=None, vary=None, **settings):
    """`x0` has one start a row. An invalid row must be one that a single solve refuses."""
    for row in range(len(batch)):
        start = None if x0 is None else x0[row]
        data = {name: rows[row] for name, rows in (vary or {}).items()} or None
        if batch.status[row] == "invalid":
            with pytest.raises(SymoptError):
                problem.solve(start, data=data, **settings)
            continue
        single = problem.solve(start, data=data, **settings)
        assert single.backend == batch.backend
        for name in FIELDS:
            expected, where = getattr(single, name), f"{name} in row {row}"
            np.testing.assert_array_equal(getattr(batch, name)[row], expected, err_msg=where)
            np.testing.assert_array_equal(getattr(batch[row], name), expected, err_msg=where)
        for found in ([rates[row] for rates in batch.multipliers], batch[row].multipliers):
            np.testing.assert_equal(list(found), list(single.multipliers))
