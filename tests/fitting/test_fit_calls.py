"""What `symopt.fit` accepts and refuses, and that repeated calls stay right."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import symopt

MODEL = "y ~ V*x/(K + x)"
START = {"V": 1.0, "K": 1.0}
X = np.linspace(0.5, 10, 12)


def table(v=3.0, k=2.0, x=X):
    return {"x": x.copy(), "y": v * x / (k + x)}


def warm(data, **settings):
    return symopt.fit(MODEL, data, **{"x0": START, "backend": "numba"} | settings)


def test_repeated_fits_become_native_and_agree():
    fits = [symopt.fit(MODEL, table(), x0=START) for _ in range(20)]
    assert (fits[0].backend, fits[-1].backend) == ("python", "numba")
    assert fits[-1].x == pytest.approx(fits[0].x, rel=1e-12)


def test_one_robust_fit_does_not_count_as_many():
    noisy = {"x": X, "y": table()["y"] + 0.1 * np.sin(7 * X)}
    fits = [symopt.fit("y ~ W*x/(K + x)", noisy, loss="huber") for _ in range(4)]
    assert fits[-1].backend == "python"


def test_changing_the_arrays_reaches_the_next_fit_and_no_earlier_one():
    data = table()
    first = warm(data), warm(data)
    data["y"][:] = table(5, 1)["y"]
    assert warm(data).values == pytest.approx({"V": 5, "K": 1})
    for fit in first:
        assert fit.observed == pytest.approx(table()["y"])
        assert fit.rss < 1e-20
        assert fit.problem.value(fit.x) < 1e-20


@pytest.mark.parametrize(
    "form",
    [
        dict,
        pd.DataFrame,
        lambda data: {name: column.tolist() for name, column in data.items()},
        lambda data: {name: pd.Series(column) for name, column in data.items()},
        lambda data: {name: np.repeat(column, 2)[::2] for name, column in data.items()},
        lambda data: data | {"y": data["y"][:, None]},
        lambda data: pd.DataFrame(data).rename(columns={"x": " x "}),
    ],
)
def test_each_form_of_data_is_read_anew(form):
    for v, x in [(3, X), (4, X), (5, X[:7]), (6, X)]:
        assert warm(form(table(v, x=x)))["V"] == pytest.approx(v)


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (np.r_[X[1:], np.nan], r"x\[11\] is nan"),
        (np.r_[X[1:], np.inf], r"x\[11\] is inf"),
        (X + 1j, "complex"),
        (X[:1], "numbers of rows"),
        ([*X[1:], "1.5"], "text"),
        (np.ma.masked_greater(X, 9.9), "masked"),
        (np.arange(12) + 2**60 + 1, "cannot hold exactly"),
    ],
)
def test_a_warm_fit_checks_its_data_too(column, cause):
    assert warm(table()).success and warm(table()).success
    with pytest.raises(symopt.SymoptError, match=cause):
        warm({"y": table()["y"], "x": column})
    with pytest.raises(symopt.SymoptError, match=cause):
        warm(table() | {"x": column})


def test_warm_fits_follow_new_bounds_fixed_values_and_sigma():
    for limit in (1.0, 1.5, 1.5, 1.0):
        assert warm(table(), bounds={"K": (0, limit)})["K"] == limit
        fit = warm(table(k=limit), x0=[1.0], fixed={"K": limit}, sigma=limit, backend="python")
        assert fit["V"] == pytest.approx(3)
        assert fit.stderr["V"] == pytest.approx(limit / np.linalg.norm(X / (limit + X)))
    with pytest.raises(symopt.SymoptError, match="must be positive"):
        warm(table(), x0=[1.0], fixed={"K": 1.0}, sigma=-1.0, backend="python")


def test_fits_from_several_threads():
    def work(v):
        fit = warm(table(v, x=X[: 10 + v % 3]), x0=None if v % 50 == 0 else [1.0, v / 2])
        return fit["V"], fit.predict(2.0)

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(work, range(1, 600)))
    assert np.array(found) == pytest.approx(np.outer(range(1, 600), [1, 0.5]))


def test_a_fit_is_a_result_that_pickles():
    data = {"x": X, "y": table()["y"] + 0.1 * np.sin(7 * X)}
    fit = symopt.fit(MODEL, data, bounds={"K": (0, None)}, sigma=0.1)
    assert isinstance(fit, symopt.Result)
    assert fit.verdict == "local minimum"
    copy = pickle.loads(pickle.dumps(fit))
    assert (repr(copy), copy.stderr, copy.verdict) == (repr(fit), fit.stderr, fit.verdict)
    assert copy.predict([1, 2]) == pytest.approx(fit.predict([1, 2]))


def test_definitions_quoted_names_constants_and_a_transformed_response():
    data = {"time (s)": X, "y": 2 * np.exp(-X / 4), "T": 2.0, "unused": ["text"] * 12}
    fit = symopt.fit("u = `time (s)`/T; spare = q; log(y) ~ a - u/tau", data)
    assert fit.values == pytest.approx({"a": np.log(2), "tau": 2})
    assert fit.response == "log(y)"
    assert fit.predict({"time (s)": [4.0]}) == pytest.approx([np.log(2) - 1])
    assert fit.predict({"time (s)": [4.0], "T": 1.0}) == pytest.approx([np.log(2) - 2])


def test_rows_with_empty_cells_are_refused_or_left_out_and_counted():
    data = {"x": [1, 2, None, 4], "y": [2, np.nan, 6, 8], "other": [None] * 4}
    with pytest.raises(symopt.SymoptError, match=r"y\[1\].*drop_missing"):
        symopt.fit("y ~ a*x", data)
    fit = symopt.fit("y ~ a*x", data, sigma=[1, 2, 3, 4], drop_missing=True)
    assert (fit.rows, fit.dropped, list(fit.sigma)) == (2, 2, [1, 4])
    assert fit["a"] == pytest.approx(2)
    assert "Left out 2 rows" in repr(fit)


def test_names_that_may_not_mean_what_was_meant():
    data = table()
    assert "only in letter case" in symopt.fit("y ~ a*x + X", data).warnings[0]
    assert symopt.fit("y ~ a*x + X", data, x0={"X": 0}).warnings == ()
    assert "The columns are: x, y." in symopt.fit("y ~ a*t", data).warnings[0]
    assert "e was taken as the constant" in symopt.fit("y ~ a*x + e", data).warnings[0]
    assert symopt.fit("y ~ a*x + e", data, x0={"e": 0}).parameters == ["a", "e"]


@pytest.mark.parametrize(
    ("model", "settings", "cause"),
    [
        ("y = a*x", {}, "needs ~"),
        ("y ~ a*X", {}, "X differs from the column x only in letter case.*\n.*\n {8}\\^"),
        ("z ~ a*x", {}, "z stands left of ~, but is no column"),
        ("y ~ a*x[12]", {}, "out of range.*\n.*\n {10}\\^"),
        ("y ~ 2*x", {}, "no parameter"),
        ("log(y - 1) ~ a*x", {}, r"y\[0\]: log\(y - 1\) has no finite value"),
        ("y ~ a*log(-x)", {"x0": [3]}, "undefined at the start"),
        ("y ~ a*log(-x)", {}, "no start"),
        ("y ~ a*x[:, None]", {"x0": 1}, "one number for each row"),
        ("-y ~ a*x", {"loss": "poisson"}, "needs counts"),
        (MODEL, {"loss": "poisson", "sigma": 1}, "takes no sigma"),
        (MODEL, {"loss": "hubert"}, "Did you mean 'huber'"),
        (MODEL, {"delta": 1}, "loss huber"),
        (MODEL, {"sigma": "dy"}, "no column"),
        (MODEL, {"sigma": X - 0.5}, r"\[0\] is 0"),
        (MODEL, {"relative_sigma": True}, "needs sigma"),
        (MODEL, {"fixed": {"k": 1}}, "Did you mean 'K'"),
        (MODEL, {"fixed": {"K": 5}, "bounds": {"K": (0, 1)}}, "outside its bounds"),
        (MODEL, {"x0": {"W": 1}}, "'W' in x0"),
        (MODEL, {"by": "site"}, "no column"),
        (MODEL, {"backend": "c"}, "Unknown backend"),
    ],
)
def test_bad_input_is_named(model, settings, cause):
    with pytest.raises(symopt.SymoptError, match=cause):
        symopt.fit(model, table(), **settings)


def test_bad_questions_to_a_fit_are_named():
    fit = warm(table())
    with pytest.raises(symopt.SymoptError, match="between 0 and 1"):
        fit.confidence(95)
    with pytest.raises(symopt.SymoptError, match="needs x, but the data has: t"):
        fit.predict({"t": [1]})


def test_a_limit_is_reported_and_not_overridden_by_a_search():
    fit = warm(table(300, 40), max_iter=1)
    assert (fit.status, fit.nit, fit.success) == ("max_iter", 1, False)


def test_a_definition_that_needs_an_unused_column_says_why_it_is_not_reported():
    model, table = "k = a*max(u); y ~ a*t", {"t": [1, 2, 3], "y": [2, 4, 6], "u": [1, 5, 2]}
    (warning,) = symopt.fit(model, table).warnings
    assert warning.startswith("k is not reported") and warning.endswith(": u.")
    weighted = symopt.fit(model, table, sigma="u", relative_sigma=True)
    assert weighted["k"] == pytest.approx(10) and not weighted.warnings


def test_the_advice_on_empty_cells_does_not_depend_on_a_name():
    with pytest.raises(symopt.SymoptError, match="--drop-missing"):
        symopt.fit("y ~ a*drop", {"drop": [1, None, 3], "y": [2, 4, 6]})
