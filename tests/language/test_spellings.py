"""Formulas as people write them: own functions, other tools' names, LaTeX, and likely slips."""

import numpy as np
import pytest
import scipy.special
import scipy.stats
import sympy

import symopt
from symopt import SymoptError
from symopt.errors import suggestion, unknown
from tests.problem_sets import load

DATA = {"A": [[1, 2], [3, 4], [5, 7]], "Q": [[2, 1], [1, 3]], "b": [1, 0, 2], "n": 3}
DATA |= {"s": [0, 5, -3], "rate": 2.0}


def graph(text, **given):
    return symopt.compile(text, DATA, **given).compiled.instance().model.roots


@pytest.mark.parametrize("case", load("spellings"), ids=lambda c: c["name"])
def test_problems_as_their_authors_had_them(case):
    if "model" in case:
        result = symopt.fit(case["model"], case["data"])
    else:
        given = {key: case[key] for key in ("data", "x0", "maximize") if key in case}
        result = symopt.solve(case["objective"], **given)
    if "warns" in case:
        assert any(case["warns"] in note for note in result.notes)
        assert case["warns"] in str(result).splitlines()[1]
    else:
        assert result.success
        found = result.rss if "model" in case else result.fun
        assert found == pytest.approx(case["f_best"], abs=case["f_tol"])


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("g(u, c) = (u - c)**2; g(x, 1) + g(y, x)", "(x - 1)**2 + (y - x)**2"),
        ("g(x) = x*y; h(y) = g(y + 1); f(x, y) = h(x)", "(x + 1)*y"),
        ("k = 2*y; g() = k + 1; g()*x", "(2*y + 1)*x"),
        ("sigmoid(z) = z/(1 + z); sigmoid(x)", "x/(1 + x)"),
        ("r(i) = x[i+1] - x[i]; sum(r(i)**2 for i in range(n))",
         "sum((x[i+1] - x[i])**2 for i in range(n))"),
        ("r(i) = x[i-1] if i > 0 else 0; r(0) + sum(r(i) for i in range(n))",
         "sum(x[i-1] if i > 0 else 0 for i in range(n))"),
        # Neither the caller's index nor the function's own is captured by the other.
        ("g(u) = sum(u*i for i in range(n)); sum(g(x[i]) for i in range(2))",
         "sum(sum(x[j]*i for i in range(n)) for j in range(2))"),
        ("g(u) = u*k; sum(g(k) for k in range(n))", "sum(j*k for j in range(n))"),
        ("g(M) = M[0, 1]*M[1, 0]; g(X)", "X[0, 1]*X[1, 0]"),
        ("g(v) = sum(v**2); g(A @ x - b) s.t. g(x) \\le 1, x[0] \\geq 0",
         "sum((A @ x - b)**2) s.t. sum(x**2) <= 1, x[0] >= 0"),
        ("x.^2 .* y./z + I(x^2)", "x**2*y/z + x**2"),
        ("pmax(x, 0) + pmin(x, y, 1) + ifelse(x > 0, 1, y)",
         "max(x, 0) + min(x, y, 1) + (1 if x > 0 else y)"),
        ("Piecewise((x, x < 0), (y, x < 1), (2, True))", "x if x < 0 else y if x < 1 else 2"),
        ("clip(x, -1, y) + factorial(5)*x", "min(max(x, -1), y) + 120*x"),
        ("jax.numpy.exp(x) + torch.nn.functional.relu(x)*jnp.pi", "exp(x) + relu(x)*pi"),
        ("cp.sum_squares(A @ x - b) + cp.norm(x, 1)", "sum((A @ x - b)**2) + norm(x, 1)"),
        ("cp = A @ x; cp.T @ b", "(A @ x) @ b"),
        ("gamma(x - 1)*gamma + sign(x + 1) + sign", "gamma*(x - 1)*gamma + sign*(x + 1) + sign"),
        ("gamma x + I(1 + I) + size", "gamma*x + I*(1 + I) + size"),
        ("scipy.special.gamma(gamma) + clip(clip, 0, 1)",
         "g(u) = np.gamma(u); g(gamma) + min(max(clip, 0), 1)"),
        (r"\frac{1}{2}\left(x_1 - 3\right)^{2} + e^{x_{2}}y", "(1/2)*(x_1 - 3)**2 + exp(x_2)*y"),
        (r"$\frac12 x \cdot \sqrt{y} \times \sqrt[3]{z}$", "(1/2)*x*sqrt(y)*cbrt(z)"),
        (r"\alpha_0 k_{on} + \gamma(x + 1) + \Gamma(x) + 2\pi\,\mathrm{mass}\cdot rate",
         "alpha_0*k_on + gamma*(x + 1) + np.gamma(x) + 2*pi*mass*rate"),
        (r"\sin^2 x + \cos 2\pi y \ln y + \log_2 y + \operatorname{erf}(x) + \max\{x, y\}",
         "sin(x)**2 + cos(2*pi*y)*log(y) + log(y)/log(2) + erf(x) + max(x, y)"),
        (r"\left|x \left|y\right| z\right| + \lfloor x \rfloor", "abs(x*abs(y)*z) + floor(x)"),
        (r"ax^{2} + c_1x", "a*x**2 + c_1*x"),
        (r"\sum_{i=1}^{n} (x_i - b_i)^2 + x_1 x_n",
         "sum((x[i-1] - b[i-1])**2 for i in range(1, n + 1)) + x[0]*x[n - 1]"),
        (r"\sum_{i=0}^{2} x_i x_{i+1}", "sum(x[i]*x[i+1] for i in range(3))"),
        (r"\sum_{i=1}^3\prod_{j=1}^{2} A_{ij}x_j",
         "sum(prod(A[i-1, j-1]*x[j-1] for j in range(1, 3)) for i in range(1, 4))"),
        (r"\sum_i (b_i - m)^2", "sum((b[i-1] - m)**2 for i in range(1, len(b) + 1))"),
        (r"\|Ax - b\|_2^2 + \lVert x \rVert_1 + \|x\|_\infty",
         "norm(A @ x - b)**2 + norm(x, 1) + norm(x, inf)"),
        (r"\frac{1}{2} x^T Q x + x^\top x", "(1/2)*x @ Q @ x + x @ x"),
        (r"{\displaystyle f(x,y)=\left[x+y\right]^{2}}", "(x + y)**2"),
        (r"\max_{x, y \in \mathbb{R}} xy \quad \text{s.t.} \; x + y \le 1",
         "maximize x*y s.t. x + y <= 1"),
        (r"\min_x \quad x^2 \\ \text{subject to} \quad x \ge 0 \quad x \le 2 \\ x \le 1",
         "x**2 s.t. x >= 0, x <= 2, x <= 1"),
    ],
)  # fmt: skip
def test_one_meaning_gives_one_graph(written, plain):
    assert graph(written) == graph(plain)


def test_latex_reaches_constraints_that_are_given_apart():
    written = graph(r"\sum_{i=1}^{n} x_i^2", constraints=[r"x_1 \ge \frac{1}{2}"])
    assert written == graph("sum(x[i-1]**2 for i in range(1, n + 1)) s.t. x[0] >= 0.5")
    assert graph(r"x^\top x", constraints=r"Ax \le b") == graph("x @ x s.t. A @ x <= b")
    assert graph("rate*cost + ab", constraints=r"cost \le ab") == graph(
        "rate*cost + ab s.t. cost <= ab"
    )


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_array_functions_are_numpys(backend):
    text = """(sum(diff(x)**2) + sum(diff(X, 2, axis=0)*[1, 2]) + sum(diff(X)**3) + size(X)*x[0]
        + sum(cumsum(x)**2*b) + sum(cumsum(X, axis=1)*A) + sum(outer(x, b)*outer(b, x)**2)
        + trace(X.T @ A)**2 + sum((diag(x) @ X)**2) + diag(X @ A.T) @ b)"""
    rng = np.random.default_rng(0)
    point = {"x": rng.normal(size=3), "X": rng.normal(size=(3, 2))}
    scope = vars(np) | {name: np.array(value) for name, value in DATA.items()} | point
    problem = symopt.compile(text, DATA, {"x": 3, "X": (3, 2)}, backend=backend)
    assert problem.value(point) == pytest.approx(eval(text, scope), rel=1e-13)


def test_a_trace_makes_its_variable_a_matrix():
    assert symopt.compile("trace(Q @ X) + sum_squares(X - Q)", DATA).solve()["X"].shape == (2, 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dnorm(x, mean=1, sd=2)", scipy.stats.norm.pdf(0.7, 1, 2)),
        ("dnorm(x, sd=0.01, log=TRUE)", scipy.stats.norm.logpdf(0.7, 0, 0.01)),
        ("pnorm(x, 1, 2) + scipy.special.ndtr(x)", scipy.special.ndtr([-0.15, 0.7]).sum()),
        ("scipy.stats.norm.logcdf(x, loc=90, scale=2)", scipy.stats.norm.logcdf(0.7, 90, 2)),
        ("norm.sf(x, -20)", scipy.stats.norm.sf(20.7)),
        ("np.sinc(x) + 2*sympy.sinc(x)", np.sinc(0.7) + 2 * np.sin(0.7) / 0.7),
    ],
)
def test_other_tools_functions_have_their_values(text, expected):
    assert symopt.compile(text).value(0.7) == pytest.approx(expected, rel=1e-12, abs=0)


def test_sympys_own_special_functions():
    x = sympy.Symbol("gamma")
    names = "gamma factorial digamma LambertW sinc Heaviside sign floor ceiling"
    expression = sum(k * getattr(sympy, name)(x) for k, name in enumerate(names.split(), 1))
    assert symopt.compile(expression).value(1.7) == pytest.approx(float(expression.subs(x, 1.7)))


@pytest.mark.parametrize(
    "index", ["s[k] % 2", "s[k] % n", "(s[k] + 3) // 4", "(3*s[k] + 9) // 8", "floor(k/2)"]
)
def test_whole_data_is_divided_in_a_subscript(index):
    x = np.array([1.0, 10, 100, 1000])
    problem = symopt.compile(f"sum(x[{index}] for k in range(3))", DATA, {"x": 4})
    places = [eval(index, DATA | {"k": k, "floor": np.floor}) for k in range(3)]
    assert problem.value(x) == x[np.array(places, int)].sum()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x^2 + y^2 + (xy - 4)^2", "Did you mean x*y?"),
        ("x1^2 + x2^2 + x1x2^2", "Did you mean x1*x2?"),
        ("x^2 + sinx^2", "Did you mean sin(x)?"),
        ("(x - 1.5i)^2", "complex"),
        ("x[1]^2 + x[2]^2", "Nothing uses x[0]"),
        ("sum(X[i, j]^2 for i in range(2) for j in range(1, 3))", "Nothing uses X[:, 0]"),
        ("gamma(x)^2 + gamma^2", "np.gamma(...)"),
        ("g(u) = u^2; f(x) = g(x)\n + x^2", "f is never called"),
        ("sinc(x)", "sin(pi*x)/(pi*x)"),
        (r"\frac{lam^2}{2}", "l*a*m"),
        ("f(x, y, xy) = x^2 + y^2 + xy^2", None),
        ("xy^2 + x^2 + (2j + j)^2 + cost^2 + t^2 + np.sinc(t)", None),
        ("sum((x[i] - 2i)^2 for i in range(1, 3)) + x[0]^2", None),
        ("x[1]^2 s.t. x[0] = 1", None),
    ],
)
def test_a_likely_slip_is_pointed_out(text, words):
    result = symopt.solve(text, backend="python")
    if words is None:
        assert result.doubts == ()
    else:
        assert words in result.notes[0]
        assert str(result).splitlines()[1] == f"Warning: {result.notes[0]}"


def test_a_matrix_that_has_run_into_its_vector_is_pointed_out():
    result = symopt.solve("x @ Q @ x + Ax^2", data=DATA)
    assert result.doubts == ("Ax is taken as one variable. Did you mean A*x or A @ x?",)


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_remainders_and_quotients_are_pythons(backend):
    data = {"b": [0.25, -1.5, 2.75] * 40, "h": 0.375, "m": 49}
    b, h, m = data.values()
    terms = {
        "(b[i]*i) % 2": lambda i: (b[i] * i) % 2,
        "(h*i) % 1 + i // h": lambda i: (h * i) % 1 + i // h,
        "i % 2.5 + (i/4) // 3": lambda i: i % 2.5 + (i / 4) // 3,
        "i % m + b[(i + 1) % m] + b[i // m]": lambda i: i % m + b[(i + 1) % m] + b[i // m],
    }
    text = " + ".join(f"sum(x[{k}, i]*({t}) for i in range(120))" for k, t in enumerate(terms))
    problem = symopt.compile(text, data, backend=backend)
    expected = [term(i) for term in terms.values() for i in range(120)]
    assert problem.gradient(np.zeros(480)) == pytest.approx(expected, abs=1e-13)


def test_in_a_fit_the_warning_about_e_comes_first():
    t = np.linspace(1, 2, 9)
    fit = symopt.fit("g(t, a) = a*t; y ~ g(t, T) + e + 0*c", {"t": t, "y": 3 * t})
    assert len(fit.warnings) > 1
    assert "probably a parameter" in fit.warnings[0]
    assert str(fit).splitlines()[1] == f"Warning: {fit.warnings[0]}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("g(u) = u; g(x, y)", r"the function is g\(u\)"),
        ("g(u) = u; g + x", "g is a function"),
        ("f(x, y) = x^2\n + y^2", "f is never called. To continue"),
        (r"\sum_{i=1}^{n} (b^{(i)} - m)^2", "Ambiguous"),
        ("g(u, u) = u; g(x, y)", "parameter twice"),
        ("g(u) = g(u - 1); g(x)", "Unknown function 'g'"),
        ("peak(u) = u; peek(x)", "Did you mean 'peak'"),
        (
            "g0(u) = u;" + "".join(f"g{k + 1}(u) = g{k}(u)*g{k}(-u);" for k in range(40)),
            "operations",
        ),
        ("g0(u) = u;" + "".join(f"g{k + 1}(u) = g{k}(u);" for k in range(300)), "levels deep"),
        ("Piecewise((x, x > 0))", "last case"),
        ("Piecewise(x, 1)", "is a pair"),
        ("cp.huber(x, 1)", r"2\*huber"),
        ("size(A @ x, 1)", "takes 1 argument"),
        ("diff(x**2, y)", "whole constant"),
        ("cumsum(A*x)", "needs an axis"),
        ("trace(A*x)", "Shapes do not match"),
        ("dnorm(x, 1, mean=2)", "no argument named mean"),
        ("norm(x, ord=1, ord=2)", "ord is given twice"),
        ("b ~ Normal(mean=m, sd=1, sd=2)", "sd is given twice"),
        ("sum(x[s[k] % (n - 3)] for k in range(3))", "positive divisor"),
        ("sum(x[(s[k]/2) % 2] for k in range(3))", "whole number"),
        ("sin t", r"after it: sin\(t\)\.\n"),
        ("sin^2 x", r"sin\(x\)\*\*2"),
        ("cot(x)", r"Write 1/tan\(x\)"),
        ("qnorm(x)", r"'qnorm'\. For a product"),
        ("int(x)", "milp"),
        ("odeint(x)", "solve_ivp"),
        ("y' + y", "differential equations"),
        (r"\sin x y", "Ambiguous"),
        (r"\sin x/2", "Ambiguous"),
        (r"\sin^{-1} x", "Ambiguous"),
        (r"\sum_{i=1}^{n} (b_i - b_0)^2", "Ambiguous"),
        (r"\sum x", "its limits"),
        (r"\frac{dy}{dx}", "derivative"),
        (r"\bar{x}", r"mean\(x\)"),
        (r"\farc{1}{x}", "Did you mean 'frac'"),
        (r"\frac{1}{x", "never closed"),
        (r"\max_y xy - y^2", "x is not under"),
        (r"\min_{x \in \mathbb{Z}} x^2", "integers"),
    ],
    ids=lambda text: text[:24],
)
def test_what_is_unclear_is_refused(text, words):
    with pytest.raises(SymoptError, match=words):
        symopt.compile(text, DATA)


@pytest.mark.parametrize(
    ("word", "advice"),
    [
        ("nesterov", " The nearest here is 'fista'."),
        ("Levenberg-Marquardt", " The nearest here is 'lm'."),
        ("L-BFGS-B", " Did you mean 'lbfgs'?"),
        ("trust", " Did you mean 'trust-region'?"),
        ("Nelder-Mead", " Every method here"),
        ("anterior-lobe", " Choose from"),
    ],
)
def test_methods_are_suggested_by_meaning(word, advice):
    error = unknown("method", word, ["interior", "fista", "lm", "lbfgs", "trust-region"])
    assert str(error).startswith(f"Unknown method {word!r}.{advice}")


@pytest.mark.parametrize("method", ["DFP", "SR1"])
def test_a_method_in_capitals_is_not_sent_to_its_kin(method):
    with pytest.raises(SymoptError, match=f"Did you mean '{method.lower()}'"):
        symopt.solve("x**2", method=method)


def test_only_what_is_close_is_suggested():
    assert [suggestion(*pair) for pair in (("trace", ["range"]), ("z", ["x"]))] == ["", ""]


@pytest.mark.parametrize("subscript", ["i**1", "max(i, 1)"])
def test_a_sum_without_limits_needs_a_plain_index(subscript):
    with pytest.raises(SymoptError, match="Write the index and its limits"):
        symopt.compile(rf"\sum_i b[{subscript}] x", DATA)
