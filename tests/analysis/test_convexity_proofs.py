import subprocess
import sys

import numpy as np
import pytest

import symopt
from symopt.analysis.convexity.verdict import is_convex
from tests.problem_sets import SETS, compile_case, load

RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(12, 5))
RING = 2 * np.eye(5) - np.roll(np.eye(5), 1, 0) - np.roll(np.eye(5), -1, 0)
DATA = {"A": A, "b": RANDOM.normal(size=12), "Q": A.T @ A, "L": RING, "lam": 0.1}
POSITIVE = {"x": (0, None), "y": (0, None)}


def problem_of(text, bounds=None):
    return symopt.compile(text, data=DATA, bounds=bounds)


def test_most_convex_test_problems_are_proved_so():
    cases = [case for name in SETS for case in load(name) if case.get("convex")]
    proved = sum(is_convex(compile_case(case).compiled.instance()) for case in cases)
    assert proved >= 0.9 * len(cases) > 0


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        *[(text, None) for text in (
            "sum((A@x - b)**2) + lam*norm(x, 1)", "logsumexp(A@x - b) + norm(x, 3)",
            "sum(log(1 + exp(-b*(A@x))))", "x@Q@x - sum(x)", "x@L@x", "sqrt(x@Q@x)",
            "x**2 - 2*x*y + y**2", "x**2 + sin(x)", "x*log(x) + (1 - x)*log(1 - x)",
            "-log(1 - x**2 - y**2)", "exp(x**2 + abs(y))", "max(x**2 + y**2 - x*y, abs(x))",
            "2*(x**2 + y**2) + 1.5*abs(x**2 + y**2 - 1)", "x**3 if x > 0 else 0",
            "-sqrt(x) - log(y)",
            "x**2/2 if abs(x) < 1 else abs(x) - 1/2", "3*x if x > 0 else x", "x**4 + x**2 - x**3",
            "sum(x[i]**2 - x[i]*x[i + 1] for i in range(99)) + x[99]**2", "log(cosh(x)) + x**2",
        )],
        *[(text, POSITIVE) for text in ("x**3 + 1/y", "x**2/y", "-sqrt(x*y)", "x*log(x/y)")],
        ("x*exp(x) + y", POSITIVE),
        ("x**4 - x**2", {"x": (0.5, 3)}),
        ("-sin(x)", {"x": (0, 3)}),
    ],
)  # fmt: skip
def test_convex_formulas_are_proved(text, bounds):
    assert is_convex(problem_of(text, bounds).compiled.instance())


@pytest.mark.parametrize(
    "text",
    [
        *("x**4 - x**2", "x*y", "x**3", "1/x", "1/x**2", "(x**2 - 1)**1.5", "sqrt(abs(x))"),
        *("x**2 + y**2 - 2.001*x*y", "x if x > 0 else 3*x", "x**2 if x > 1 else 0", "min(x, y)"),
        *("x@Q@x - 9*sum(x**2)", "-log(x**2 - 1)", "abs(x**2 - 1)", "0*log(x**2 - 1)"),
    ],
)
def test_others_are_disproved_by_a_witness_that_holds(text):
    problem = problem_of(text)
    facts = problem.analyze()
    assert facts.convex is False and not is_convex(problem.compiled.instance())
    a, b = (facts.evidence["convex"]["witness"][end] for end in "ab")
    middle = problem.value({name: (a[name] + b[name]) / 2 for name in a})
    assert not middle <= (problem.value(a) + problem.value(b)) / 2 < np.inf


def test_a_witness_is_found_among_many_variables():
    text = "sum(100*(x[i + 1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(999))"
    assert symopt.compile(text).analyze().convex is False


def test_an_unknown_answer_shows_the_part_that_blocks_it():
    facts = symopt.compile("exp(x) + sqrt(x**2 + x*y + y**2 + x + 5)").analyze()
    assert facts.convex is None
    assert facts.evidence["convex"]["obstacle"].startswith("sqrt(")


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x**2 + 3*y**2 + abs(x - y)", 2),
        ("x**2 + sin(x)", 1),
        ("sum((A@x - b)**2) + norm(x, 1)", 2 * np.linalg.svd(A)[1][-1] ** 2),
        ("sum(log(1 + exp(A@x))) + lam*sum(x**2)", 0.2),
        ("max(x**2, 2*(x - 1)**2)", 2),
    ],
)
def test_the_modulus_of_strong_convexity(text, truth):
    facts = problem_of(text).analyze()
    assert 0.95 * truth <= facts.strong_convexity <= truth and facts.strongly_convex


@pytest.mark.parametrize("text", ["x**4", "abs(x)", "exp(x)", "(x - y)**2"])
def test_strong_convexity_is_disproved(text):
    facts = problem_of(text).analyze()
    assert (facts.convex, facts.strongly_convex, facts.strong_convexity) == (True, False, None)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        *[(text, True) for text in (
            "x**4 - x**2", "100*(y - x**2)**2 + (1 - x)**2", "log(1 + x**2)", "x - log(x)",
            "norm(A@x - b, 1)", "x**4 + y**4 - 4*x*y", "x*log(x)", "exp(x) - x",
        )],
        *[(text, False) for text in (
            "x/(1 + x**2)", "exp(x)", "x**3", "(x - y)**2", "atan(x**2)", "min(x**2, 1e300)",
            "sum((A.T@x - 1)**2)", "-abs(x)", "0*x**2",
        )],
    ],
)  # fmt: skip
def test_coercivity(text, truth):
    assert problem_of(text).analyze().coercive is truth


def test_the_domain_is_listed_with_a_point_outside_it():
    problem = symopt.compile("log(x) + sqrt(1 - y) + log(1 + y**2)")
    facts = problem.analyze()
    assert facts.defined is False and facts.domain == ["x > 0", "1 - y >= 0"]
    assert not np.isfinite(problem.value(facts.evidence["defined"]["witness"]["x"]))
    assert symopt.compile("log(x)", bounds={"x": (1, 2)}).analyze().defined


def test_convexity_makes_the_verdict_global():
    assert symopt.solve("exp(x) - x + y**2").verdict == "global minimum"
    assert symopt.solve("log(x) - x", maximize=True).verdict == "global maximum"
    assert symopt.solve("x**4 - x**2", x0=1).verdict == "local minimum"


def test_the_verdict_of_a_small_formula_loads_no_heavy_package():
    script = (
        "import sys, symopt; "
        "[symopt.solve(f, x0=1).verdict for f in ('x**4 - x**2', 'x**2 + y**2 - x*y + sin(x)/9')]; "
        "sys.exit(bool({'numba', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_proof_reads_no_data_that_it_does_not_need():
    instance = problem_of("sum((A@x - b)**2) + lam*norm(x, 1)").compiled.instance()
    assert is_convex(instance) and instance.binding.consulted <= {"lam"}
