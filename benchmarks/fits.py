"""Warm NIST fits through `symopt.fit`, beside scipy's `curve_fit` with an exact Jacobian.

The tables are read from the folder that SYMOPT_NIST_DIR names.
"""

import json
import os
import warnings
from pathlib import Path

import numpy as np

import symopt
from benchmarks.timing import Row, best_time, geometric_mean
from symopt.data import load

CASES = Path(__file__).parents[1] / "tests" / "problems" / "nist.jsonl"
DIGITS = 6
# curve_fit is timed at the loosest of these that reaches the digits. The first is its default.
TOLERANCES = (1.49012e-8, 1e-10, 1e-12, 1e-15)


def digits(x, case):
    certified = np.array(list(case["certified"].values()))
    return -np.log10(max(np.abs(x / certified - 1).max(), 1e-11))


def peer(case, data, start):
    """A call of curve_fit that reaches the digits, or None."""
    import sympy
    from scipy.optimize import curve_fit

    response, model = map(sympy.sympify, case["model"].split("~"))
    names, columns = sympy.symbols(list(start)), [name for name in data if name != "y"]
    arguments = [sympy.symbols(columns), *names]
    function = sympy.lambdify(arguments, model, cse=True)
    slopes = sympy.lambdify(arguments, [model.diff(name) for name in names], cse=True)
    x = tuple(data[name] for name in columns)
    y = sympy.lambdify(sympy.Symbol("y"), response)(data["y"])
    x, p0, matrix = np.array(x), list(start.values()), np.empty((len(names), len(y)))

    def jacobian(x, *parameters):
        for k, slope in enumerate(slopes(x, *parameters)):
            matrix[k] = slope
        return matrix

    for tol in TOLERANCES:

        def call(tol=tol):
            settings = {"ftol": tol, "xtol": tol, "maxfev": 10_000, "col_deriv": True}
            return curve_fit(function, x, y, p0, jac=jacobian, **settings)[0]

        if digits(call(), case) >= DIGITS:
            return call
    return None


def compare(case, data, start):
    """Seconds for symopt and for curve_fit, each None where it misses the digits."""

    def ours():
        return symopt.fit(case["model"], data, x0=start)

    while ours().backend != "numba":
        pass
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = peer(case, data, start)
        return (
            best_time(ours, 0.1) if digits(ours().x, case) >= DIGITS else None,
            best_time(theirs, 0.1) if theirs else None,
        )


def run(show=lambda *words: None) -> list[Row]:
    folder = os.environ.get("SYMOPT_NIST_DIR")
    if not folder:
        return []
    times = []
    for case in map(json.loads, CASES.read_text("utf-8").splitlines()):
        data = dict(load(Path(folder) / Path(case["csv"]).name))
        for start in ("start1", "start2"):
            times.append(compare(case, data, case[start]))
            show(case["name"], start, *(t and f"{t * 1e6:.0f} µs" for t in times[-1]))
    solved = [sum(pair[side] is not None for pair in times) for side in (0, 1)]
    ours, theirs = map(geometric_mean, zip(*filter(all, times), strict=True))
    remark = f"of {len(times)} fits, symopt reaches {DIGITS} digits in {solved[0]}"
    remark += f" and curve_fit in {solved[1]}; the mean is over those that both reach"
    return [Row("Warm NIST fits", "curve_fit, exact Jacobian", ours, theirs, 10, remark)]


if __name__ == "__main__":
    for row in run(print):
        print(f"{row.theirs / row.ours:.1f} times as fast; {row.remark}")
