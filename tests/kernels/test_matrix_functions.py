"""det, logdet, inv and solve: against mpmath, closed forms and the conditions of known optima."""

import subprocess
import sys

import mpmath
import numpy as np
import pytest
from scipy.optimize import minimize

import symopt
from symopt import SymoptError

RNG = np.random.default_rng(0)
SAMPLE = RNG.normal(size=(40, 4)) @ (np.eye(4) + 0.4 * RNG.normal(size=(4, 4)))
S = SAMPLE.T @ SAMPLE / 40
DATA = {"S": S, "G": RNG.normal(size=(4, 4)), "b": RNG.normal(size=4), "t": np.array([0.5, 1, 2])}
mS, mG, mb = (mpmath.matrix(DATA[name].tolist()) for name in "SGb")


def positive(p, q):
    return mS * p**2 + mpmath.eye(4) * mpmath.exp(q)


def general(p, q):
    return mG * mpmath.sin(p) + mS * q


MATRICES = "P = p**2*S + exp(q)*eye(4); M = sin(p)*G + q*S; "
CASES = {
    "logdet(P)*det(M) + sum(solve(M, b)**2) + inv(P)[0, 2]": lambda p, q: (
        mpmath.log(mpmath.det(positive(p, q))) * mpmath.det(general(p, q))
        + mpmath.norm(mpmath.lu_solve(general(p, q), mb)) ** 2
        + (positive(p, q) ** -1)[0, 2]
    ),
    "sum(logdet(s*P + G/9) + det(M - s*S) + b @ solve(P + s*S, b) for s in t)": lambda p, q: sum(
        mpmath.log(mpmath.det(s * positive(p, q) + mG / 9))
        + mpmath.det(general(p, q) - s * mS)
        + (mb.T * mpmath.lu_solve(positive(p, q) + s * mS, mb))[0]
        for s in (0.5, 1, 2)
    ),
    "sum(inv(M + s*S)[0, 1] for s in t)": lambda p, q: sum(
        (general(p, q + s) ** -1)[0, 1] for s in (0.5, 1, 2)
    ),
    "logdet(inv(P) + S) + trace(solve(G, M @ M))*det(G)": lambda p, q: (
        mpmath.log(mpmath.det(positive(p, q) ** -1 + mS))
        + sum((mG**-1 * general(p, q) ** 2)[k, k] for k in range(4)) * mpmath.det(mG)
    ),
    "det([[p, q, 1], [q, 2, p], [3, p*q, q]])": lambda p, q: mpmath.det(
        mpmath.matrix([[p, q, 1], [q, 2, p], [3, p * q, q]])
    ),
}


@pytest.mark.parametrize(
    ("formula", "backend"), [*((f, "python") for f in CASES), (list(CASES)[2], "numba")]
)
def test_two_orders_of_derivatives(formula, backend):
    problem = symopt.compile(MATRICES + formula, DATA, backend=backend)
    for x in ([0.7, -0.3], [-1.2, 0.4]):
        with mpmath.workdps(40):
            orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
            f, *g, pp, pq, qq = (float(mpmath.diff(CASES[formula], x, n)) for n in orders)
        value, gradient = problem.value_and_gradient(x)
        assert (value, *gradient) == pytest.approx((f, *g), rel=1e-10)
        assert problem.hessian_product(x, [1, 2]) == pytest.approx([pp + 2 * pq, pq + 2 * qq], 1e-9)
        if backend == "python":
            instance, point = problem.compiled.locate(x)
            assert instance.binding.evaluation(point)(instance.model.root) == pytest.approx(
                f, 1e-10
            )
            assert problem.hessian(x) == pytest.approx(np.array([[pp, pq], [pq, qq]]), rel=1e-9)


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_signs_domains_and_a_matrix_of_several_blocks(backend):
    logdet = symopt.compile("logdet(1*X)", shapes={"X": (70, 70)}, backend=backend)
    flip = np.diag([-1.0, *[1] * 69])
    m = np.random.default_rng(1).normal(size=(70, 70))
    m = m if np.linalg.det(m) > 0 else flip @ m
    for x in (m, m @ m.T + np.eye(70)):
        value, gradient = logdet.value_and_gradient({"X": x})
        assert value == pytest.approx(np.linalg.slogdet(x)[1], rel=1e-12)
        assert gradient == pytest.approx(np.linalg.inv(x).T.ravel(), abs=1e-10)
    # The last has a positive determinant, but lies beyond the edge of the definite matrices.
    for x in (flip @ m, np.zeros((70, 70)), np.triu(m, 1), -np.eye(70)):
        assert np.isnan(logdet.value_and_gradient({"X": x})[0])


def test_singular_matrices():
    given = {"shapes": {"X": (4, 4)}, "backend": "python"}
    assert symopt.compile("det(X)", **given).value(np.ones(16)) == 0
    assert np.isnan(symopt.compile("sum(inv(X))", **given).value(np.ones(16)))
    with pytest.raises(SymoptError, match="logdet needs a positive definite matrix"):
        symopt.solve("sum(X**2) - logdet(X)", np.zeros(16), **given)


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("trace(S @ X) - logdet(X)", np.linalg.inv(S)),
        ("logdet(X) + trace(solve(X, S))", S),
    ],
)
def test_gaussian_likelihoods_from_the_default_start(formula, truth):
    result = symopt.solve(formula, data={"S": S}, backend="python")
    assert result.success
    assert result["X"] == pytest.approx(truth, abs=1e-6)
    assert result.verdict != "global minimum"
    assert result.gap is None


def test_a_gaussian_process():
    rng = np.random.default_rng(2)
    t = np.sort(rng.uniform(0, 6, 30))
    y, d = np.sin(t) + 0.2 * rng.normal(size=30), (t[:, None] - t) ** 2

    def likelihood(x):
        k = np.exp(x[0] - d * np.exp(x[1])) + np.exp(x[2]) * np.eye(30)
        return np.linalg.slogdet(k)[1] + y @ np.linalg.solve(k, y)

    formula = "K = exp(a - D*exp(b)) + exp(c)*eye(len(y)); logdet(K) + y @ solve(K, y)"
    result = symopt.solve(formula, data={"D": d, "y": y}, backend="python")
    assert result.success
    assert result.fun == pytest.approx(minimize(likelihood, np.zeros(3)).fun, abs=1e-7)


def test_the_graphical_lasso_meets_its_optimality_conditions():
    off = 1 - np.eye(4)
    formula = "trace(S @ X) - logdet(X) + 0.3*sum(off*abs(X))"
    result = symopt.solve(formula, data={"S": S, "off": off}, backend="python")
    x = result["X"]
    pulls = np.linalg.inv(x) - S
    assert result.success
    assert x == pytest.approx(x.T, abs=1e-9)
    assert 4 < np.count_nonzero(x) < 16
    assert pulls[x != 0] == pytest.approx((0.3 * off * np.sign(x))[x != 0], abs=1e-6)
    assert np.abs(pulls).max() < 0.3 + 1e-6


@pytest.mark.parametrize("method", ["auto", "sqp"])
@pytest.mark.parametrize(
    ("criterion", "weights"),
    [("-logdet(M)", [1 / 3] * 3), ("trace(inv(M))", [1 / 4, 1 / 2, 1 / 4])],
)
def test_optimal_designs_for_a_parabola(criterion, weights, method):
    formula = f"M = V.T @ (w[:, None]*V); {criterion} subject to sum(w) == 1"
    data = {"V": np.vander(np.linspace(-1, 1, 11), 3)}
    result = symopt.solve(
        formula, data=data, bounds={"w": (0, None)}, method=method, backend="python"
    )
    assert result.success
    assert result.x[::5] == pytest.approx(weights, abs=1e-6)
    assert result.nit < 30


@pytest.mark.parametrize("method", ["interior", "sqp"])
def test_a_design_whose_odd_moments_cancel(method):
    """By Kiefer and Wolfowitz, no variance exceeds the number of parameters at the optimum."""
    v = np.vander(np.linspace(-1, 1, 21), 5)
    formula = "-logdet(V.T @ (w[:, None]*V)) subject to sum(w) == 1, w >= 0"
    result = symopt.solve(formula, data={"V": v}, method=method, backend="python")
    assert result.success
    assert np.diag(v @ np.linalg.solve(v.T * result.x @ v, v.T)).max() == pytest.approx(5, 1e-8)


def test_logdet_in_a_constraint():
    formula = "S1 = L @ L.T; trace(S @ S1) subject to logdet(S1) >= 0"
    result = symopt.solve(formula, data={"S": S}, shapes={"L": (4, 4)}, backend="python")
    assert result.success
    assert result.fun == pytest.approx(4 * np.linalg.det(S) ** 0.25, rel=1e-7)
    assert abs(result.constraints[0].multiplier) == pytest.approx(result.fun / 4, rel=1e-5)


SHIFT = "c*p - logdet(S + p*eye(4))"


def shift_for(c):
    """Where trace(inv(S + p*I)) is c."""
    values = np.linalg.eigvalsh(S)
    ends = (1e-9 - values[0], 100)
    return float(
        mpmath.findroot(
            lambda p: sum(1 / (v + p) for v in values) - c, ends, "bisect", verify=False
        )
    )


@pytest.fixture(scope="module")
def shift():
    return symopt.compile(SHIFT, {"S": S, "c": 2.0}, backend="python")


def test_batches_and_sensitivity(shift):
    batch = shift.solve_many(vary={"c": [1.0, 2.0, 3.0]}, workers=1)
    assert batch.x[:, 0] == pytest.approx([shift_for(c) for c in (1, 2, 3)], abs=1e-6)
    assert "global minimum" not in list(batch.verdict)
    curvature = (1 / (np.linalg.eigvalsh(S) + shift_for(2)) ** 2).sum()
    assert shift.solve().sensitivity("c")["p"] == pytest.approx(-1 / curvature, rel=1e-6)


def test_a_fit():
    t = np.linspace(0.1, 3, 12)
    y = 2 * np.array([np.linalg.slogdet(S + 0.7 * s * np.eye(4))[1] for s in t])
    model = "y ~ a*array(logdet(S + k*s*eye(4)) for s in t)"
    fit = symopt.fit(model, {"t": t, "y": y}, fixed={"S": S}, backend="python")
    assert (fit["a"], fit["k"]) == pytest.approx((2, 0.7), rel=1e-6)


def test_what_has_no_rules_says_so(shift):
    for attempt in (
        shift.analyze,
        shift.stationary_points,
        lambda: shift.subdifferential([1]),
        lambda: shift.solve(method="global"),
    ):
        with pytest.raises(SymoptError, match="has no rules for det, logdet, inv and solve"):
            attempt()
    with pytest.raises(SymoptError, match="no rule bounds det"):
        shift.solve(method="gradient", step="lipschitz")
    assert shift.solve().exact() is None
    assert "logdet" in shift._repr_html_()


def test_written_code():
    formula = "M = [[p, 1], [q, 3]]; logdet(M) + inv(M)[1, 0]"
    text = subprocess.check_output([sys.executable, "-m", "symopt", "code", formula], text=True)
    module = {}
    exec(text, module)
    assert module["f"]([2, 1]) == pytest.approx(np.log(5) - 1 / 5)
    assert module["gradient"]([2, 1]) == pytest.approx([3 / 5 + 3 / 25, -1 / 5 - 6 / 25])


def test_the_names_still_serve_as_variables_and_data():
    assert symopt.compile("det*inv + solve(2 + eye)", {"solve": 3}).value([2, 1, 5]) == 19


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("det(x*b)", "square matrix"),
        ("logdet(x*Y)", "Shapes do not match"),
        ("x*sum(eye(b))", "size"),
    ],
)
def test_wrong_shapes(formula, words):
    with pytest.raises(SymoptError, match=words):
        symopt.compile(formula, {"b": DATA["b"], "Y": SAMPLE}, shapes={"x": ()})


def test_only_a_solve_takes_the_matrix_as_symmetric():
    problem = symopt.compile("sum(X**2) - logdet(X)", shapes={"X": (2, 2)})
    X = np.array([[2.0, 1.0], [-0.5, 1.0]])
    assert problem.value({"X": X}) == pytest.approx(np.sum(X**2) - np.log(2.5))
    assert problem.gradient({"X": X}) == pytest.approx((2 * X - np.linalg.inv(X).T).ravel())
    result = problem.solve()
    assert result["X"] == pytest.approx(np.eye(2) / 2**0.5)
    assert "X is sought among symmetric matrices" in result.notes[0]
