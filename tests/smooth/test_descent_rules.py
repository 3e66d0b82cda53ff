"""Directions and step rules: known minima, the rules' own conditions, and iterates done by hand."""

import numpy as np
import pytest

import symopt

ROSENBROCK = "100*(y - x**2)**2 + (1 - x)**2"
# Convex and not quadratic, with its minimum 2*sqrt(2)*exp(-0.1) at (-log(2)/2, 0).
BOWL = "exp(x + 3*y - 0.1) + exp(x - 3*y - 0.1) + exp(-x - 0.1)"
DIRECTIONS = ("gradient", "cg", "newton", "bfgs", "lbfgs", "newton-cg")
SEARCHES = ("armijo", "wolfe", "strong-wolfe", "goldstein", "exact", "decrease", "adaptive")


@pytest.fixture(scope="module", params=["python", "numba"])
def bowl(request):
    return symopt.compile(BOWL, backend=request.param)


@pytest.fixture(scope="module")
def rosenbrock():
    return symopt.compile(ROSENBROCK, backend="python")


@pytest.mark.parametrize("step", SEARCHES)
@pytest.mark.parametrize("method", DIRECTIONS)
def test_every_direction_with_every_search_finds_the_minimum(bowl, method, step):
    result = bowl.solve([-1, 1], method=method, step=step)
    assert result.success, result.message
    assert result.x == pytest.approx([-np.log(2) / 2, 0], abs=1e-8)
    assert result.fun == pytest.approx(2 * np.sqrt(2) * np.exp(-0.1), rel=1e-14)


@pytest.mark.parametrize("step", [*SEARCHES, 0.05, "0.05 + 0.01/k"])
def test_the_users_direction_takes_any_step(bowl, step):
    downhill = "-exp(x+3*y-0.1) - exp(x-3*y-0.1) + exp(-x-0.1), exp(x-3*y-0.1) - exp(x+3*y-0.1)"
    result = bowl.solve([-1, 0.5], method="descent", step=step, options={"direction": downhill})
    assert result.success, result.message
    assert result.x == pytest.approx([-np.log(2) / 2, 0], abs=1e-8)


@pytest.mark.parametrize("step", SEARCHES)
@pytest.mark.parametrize("method", DIRECTIONS)
def test_accepted_steps_meet_their_own_conditions(rosenbrock, method, step):
    trace = rosenbrock.solve([-1.2, 1], method=method, step=step, max_iter=12, trace=True).trace
    assert len(trace["x"]) > 5
    for k in range(1, len(trace["x"])):
        x, t, d = trace["x"][k - 1], trace["step"][k], trace["direction"][k]
        f, gradient = rosenbrock.value_and_gradient(x)
        slope = gradient @ d
        new_f, new_gradient = rosenbrock.value_and_gradient(x + t * d)
        assert trace["x"][k] == pytest.approx(x + t * d, rel=1e-14)
        assert trace["slope"][k] == pytest.approx(slope)
        assert slope < 0
        share = {"goldstein": 0.25, "adaptive": 0.5, "decrease": 0, "exact": 0}.get(step, 1e-4)
        assert new_f < f + share * t * slope
        c2 = 0.1 if method == "cg" else 0.9
        if step == "armijo":
            assert t == 1 or rosenbrock.value(x + 2 * t * d) > f + 2e-4 * t * slope
        if step == "wolfe":
            assert new_gradient @ d >= c2 * slope
        if step == "strong-wolfe":
            assert abs(new_gradient @ d) <= -c2 * slope
        if step == "goldstein":
            assert new_f >= f + 0.75 * t * slope
        if step == "exact":
            assert abs(new_gradient @ d) <= 1e-12 * np.linalg.norm(d) * 1000


def test_newton_follows_its_formula():
    x, expected = 2.0, []
    for _ in range(5):
        x -= (4 * x**3 - 2 * x) / (12 * x**2 - 2)
        expected.append(x)
    trace = symopt.solve("x**4 - x**2", x0=2, method="newton", trace=True).trace
    assert trace["x"][1:6, 0] == pytest.approx(expected, rel=1e-14)


def test_armijo_refuses_a_step_to_an_equal_value():
    # From 1, t = 1 and t = 1/2 both land where f is 0 again.
    trace = symopt.solve("x**4 - x**2", x0=1, method="gradient", trace=True).trace
    assert (trace["step"][1], trace["x"][1, 0]) == (0.25, 0.5)


@pytest.mark.parametrize(
    ("method", "iterations"), [("newton", 1), ("cg", 3), ("bfgs", 3), ("lbfgs", 3)]
)
def test_a_quadratic_is_solved_in_the_promised_number_of_exact_steps(method, iterations):
    formula = "x**2 + 3*y**2 + 7*z**2 + x*y - y*z - x - 2*z"
    result = symopt.solve(formula, x0=1, method=method, step="exact")
    assert (result.success, result.nit) == (True, iterations)
    assert result.x == pytest.approx(
        np.linalg.solve([[2, 1, 0], [1, 6, -1], [0, -1, 14]], [1, 0, 2])
    )


@pytest.mark.parametrize("stop", [None, "step", "value"])
@pytest.mark.parametrize(
    ("direction", "step", "sign"), [("-1", "1/2**k", 1), ("(-1)**k", "2 + 3/2**k", -1)]
)
def test_a_falling_sequence_that_misses_the_minimum_is_no_success(direction, step, sign, stop):
    options = {"direction": direction}
    result = symopt.solve(
        "w**2", x0=2, method="descent", step=step, stop=stop, options=options, trace=True
    )
    k = np.arange(15)
    assert result.trace["x"][:15, 0].tolist() == (sign**k * (1 + 0.5**k)).tolist()
    assert result.status == "stalled"


def test_a_search_along_an_uphill_direction_says_so():
    result = symopt.solve("x**2", x0=1, method="descent", options={"direction": "1"})
    assert (result.status, result.nit) == ("stalled", 0)
    assert "downhill" in result.message


def test_a_step_too_long_diverges_and_the_best_point_is_returned():
    result = symopt.solve("x**2", x0=1, method="gradient", step=2, trace=True)
    assert result.trace["x"][:4, 0].tolist() == [1, -3, 9, -27]
    assert (result.status, result.fun) == ("stalled", 1)


@pytest.mark.parametrize("step", [*SEARCHES, 1])
def test_a_trial_outside_the_domain_is_a_step_too_long(step):
    result = symopt.solve("x - 10*log(x)", x0=30, method="newton", step=step)
    assert result.success
    assert result.x == pytest.approx([10], rel=1e-11)


def test_the_lipschitz_step_keeps_its_promise():
    result = symopt.solve("x**4 - x**2", x0=2, method="gradient", step="lipschitz", trace=True)
    assert result.success
    assert result.x == pytest.approx([0.5**0.5], rel=1e-8)
    f, norms, t = result.trace["fun"], result.trace["optimality"], result.trace["step"][1]
    assert 46 <= 1 / t < 60
    assert (np.diff(f) <= -t * norms[:-1] ** 2 / 2 + 1e-16).all()


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"method": "gradient", "step": "armjo"}, "armijo"),
        ({"method": "bfgs", "options": {"c1": 0.95}}, "below c2"),
        ({"method": "cg", "step": "goldstein", "options": {"c": 0.5}}, "below 0.5"),
        ({"method": "gradient", "step": -1}, "positive"),
        ({"method": "trust-region", "step": "armijo"}, "no step rule"),
        ({"method": "lm"}, "sum of squares"),
        ({"method": "descent"}, "option direction"),
        ({"stop": "gradeint"}, "gradient"),
    ],
)
def test_bad_requests_are_refused(given, complaint):
    with pytest.raises(symopt.SymoptError, match=complaint):
        symopt.solve("cosh(x)", x0=1, **given)
