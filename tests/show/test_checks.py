import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli

BOWL = "x**2 + 5*y**2"
VALLEY = "100*(y - x**2)**2 + (1 - x)**2"


def solve(formula, x0, **settings):
    return symopt.solve(formula, x0, backend="python", **settings)


def statuses(result):
    return {guarantee.name: guarantee.status for guarantee in result.check()}


@pytest.mark.parametrize(
    ("step", "count"),
    [
        *[("armijo", 2), ("wolfe", 3), ("strong-wolfe", 3), ("goldstein", 2), ("exact", 2)],
        *[("decrease", 1), ("lipschitz", 3), ("adaptive", 2), (0.05, 2)],
    ],
)
@pytest.mark.parametrize(
    "problem",
    [
        {"formula": BOWL},
        {"formula": f"3 - ({BOWL})", "maximize": True},
        {"formula": BOWL, "bounds": {"x": (1, None)}},
        {"formula": "x**2 - 2*x + 1 + 5*y**2 + 1e8"},
    ],
    ids=["plain", "maximised", "bounded", "round-off"],
)
def test_the_guarantees_hold_for_every_step_rule(problem, step, count):
    result = solve(x0=[5, 1], method="gradient", step=step, **problem)
    assert list(statuses(result).values()) == ["holds"] * count


@pytest.mark.parametrize("method", ["newton", "bfgs", "lbfgs", "cg", "newton-cg"])
def test_they_hold_for_every_direction(method):
    assert set(statuses(solve(VALLEY, [-1.2, 1], method=method)).values()) == {"holds"}


def test_both_sides_are_those_worked_out_by_hand():
    # From 1 on x**2: d = -2 and s = -4; t = 1 is refused, and t = 1/2 lands on 0.
    armijo, least = solve("x**2", 1, method="gradient", options={"c1": 0.25}).check()
    assert (armijo.left, armijo.right, armijo.iteration) == (-1, -0.5, 1)
    assert (least.left, least.right) == pytest.approx((2 * 0.5 * 0.75 * 4 / (2 * 4), 0.5))
    zoutendijk = solve("x**2", 1, method="gradient", step="wolfe").check()["Zoutendijk's bound"]
    assert (zoutendijk.left, zoutendijk.right) == pytest.approx((4, 2 / (1e-4 * 0.1)))


def test_too_small_an_l_is_a_violation():
    check = solve("x**2", 1, step="lipschitz", options={"L": 0.1}).check()
    lemma = check["Descent lemma"]
    assert (lemma.status, lemma.iteration, lemma.left, lemma.right) == ("violated", 1, 360, -20)
    assert len(check.violations) == 3
    assert "violated at iteration 1\n    f(x⁺) − f(x) ≤ −‖∇f‖²/2L\n    360 > -20" in str(check)


@pytest.mark.parametrize("start", [(), ("--x0", "1")])
def test_the_command_reports_it_from_any_start(start):
    words = ["solve", "x**2", "--step", "lipschitz", "--option", "L=0.1", "--check", *start]
    assert "violated at iteration 0" in CliRunner().invoke(cli, words).stdout
    printed = json.loads(CliRunner().invoke(cli, [*words, "--json"]).stdout)
    first = printed["check"]["guarantees"][0]
    assert (first["status"], first["left"], first["right"]) == ("violated", 2, 0.1)
    assert printed["trace"] is None


def test_a_slightly_small_l_is_not_taken_for_round_off():
    check = solve("x**2", 1, step="lipschitz", options={"L": 2 - 1e-8}).check()
    assert check["Descent lemma"].status == "violated"


@pytest.mark.parametrize(
    ("settings", "column", "factor", "name"),
    [
        ({"step": "armijo"}, "fun", 50, "Armijo's condition"),
        ({"step": "armijo"}, "step", 1e-3, "Armijo's least step"),
        ({"step": "goldstein"}, "step", 100, "Goldstein's upper line"),
        ({"step": "goldstein"}, "step", 0.01, "Goldstein's lower line"),
        ({"step": "wolfe"}, "gradient", 1e4, "Zoutendijk's bound"),
        ({"step": "exact"}, "direction", [1, 2], "A minimiser along the line"),
        ({"step": "strong-wolfe"}, "direction", -1, "Wolfe's strong curvature condition"),
        ({"step": "wolfe"}, "direction", -1, "Wolfe's curvature condition"),
        ({"method": "subgradient", "step": 0.01}, "x", 2, "Subgradient inequality"),
        ({"method": "proximal-point"}, "step", 10, "Proximal descent"),
        ({"method": "proximal-point"}, "x", 5, "Fejér monotonicity"),
    ],
)
def test_a_falsified_step_is_found(settings, column, factor, name):
    result = solve(BOWL, [5, 1], trace=True, max_iter=6, **{"method": "gradient"} | settings)
    assert statuses(result)[name] == "holds"
    result.trace[column][3] *= factor
    found = result.check()[name]
    assert found.status == "violated"
    assert found.iteration == (6 if name.startswith("Zout") else 3)


def test_the_subgradient_bound_on_the_worked_case():
    check = solve("abs(x)", 1, method="subgradient", step=0.3, max_iter=50).check()
    best = check["Best value"]
    assert (best.status, check["Subgradient inequality"].status) == ("holds", "holds")
    assert f"the sides are 0.1 and {(1 + 50 * 0.09) / (2 * 50 * 0.3):.6g}" in best.note
    assert "tc²/2 = 0.15" in best.note
    assert "estimates" in str(check)


def test_a_limit_that_is_not_reached_is_no_violation():
    settings = {"method": "subgradient", "step": "level", "options": {"delta_min": 1e-2}}
    early, late = (solve("abs(x) + 2*abs(y)", [7.3, 3], max_iter=n, **settings) for n in (2, 200))
    assert statuses(early)["Level's limit"] == "not applicable"
    assert statuses(late)["Level's limit"] == "holds"


def test_the_proximal_point_sides_on_the_worked_case():
    descent, fejer = solve("x**2 + 1", 3, method="proximal-point", max_iter=1).check()
    assert (descent.left, descent.right) == pytest.approx((1.5**2 + 1 + 1.5**2, 10))
    assert (fejer.left, fejer.right) == pytest.approx((1.5, 3))


@pytest.mark.parametrize("step", [None, "lipschitz", "adaptive", 0.05])
def test_proximal_gradient_steps(step):
    result = solve(f"{BOWL} + x*y + abs(x - 1)", [5, 1], method="proximal-gradient", step=step)
    assert statuses(result) == {"Descent lemma": "holds", "Least gradient": "holds"}


@pytest.mark.parametrize(
    ("formula", "settings", "name", "why"),
    [
        ("x/(1 + x**2)", {"method": "proximal-point"}, "Fejér monotonicity", "not proved convex"),
        ("abs(x**2 - 4)", {"method": "subgradient"}, "Best value", "not proved convex"),
        ("x**3", {"method": "gradient"}, "Armijo's least step", "Lipschitz constant"),
        ("x", {"method": "gradient", "step": "adaptive"}, "Least gradient", "unbounded"),
        ("x**2", {"method": "gradient", "step": 0.9}, "Descent lemma", "at most 1/L = 0.5"),
        ("x**2", {"method": "newton", "step": 0.5}, "Descent lemma", "direction −∇f"),
        ("(x - 1)**2", {"method": "newton"}, "Armijo's condition", "no step"),
        ("x**4", {"method": "trust-region"}, "Guarantees for trust-region", "such as gradient"),
        ("cosh(x)", {}, "Guarantees for auto's newton", "such as gradient"),
    ],
)
def test_what_does_not_apply_says_why(formula, settings, name, why):
    guarantee = solve(formula, 1, max_iter=20, **settings).check()[name]
    assert guarantee.status == "not applicable"
    assert why in guarantee.note


def test_an_escape_is_not_held_against_the_line_search():
    check = solve("x**4 - x**2", 0, method="newton").check()
    assert not check.violations
    assert "iteration 1, which left a stationary point" in str(check)


def test_a_run_without_a_trace_is_repeated_on_its_own_data():
    problem = symopt.compile("sum((w*x - 1)**2) + (e - 2)**2", {"w": [1, 2]}, backend="python")
    settings = {"x0": {"x": 0, "e": 0}, "method": "gradient", "data": {"w": [3, 1]}}
    plain, traced = problem.solve(**settings), problem.solve(trace=True, **settings)
    assert plain.check().to_dict() == traced.check().to_dict()
    assert plain.check()[0].tested == plain.nit
    assert plain.trace is None


def test_a_run_that_was_cut_short_is_repeated_as_far():
    result = solve(VALLEY, [-1.2, 1], method="gradient", callback=lambda it: it.nit == 7)
    assert result.check()[0].tested == 7


def test_many_variables_need_no_intervals():
    formula = "sum((x[i] - i/7)**2 + cosh(x[i]/9000) for i in range(20000))"
    check = solve(formula, np.zeros(20000), method="lbfgs", step="goldstein").check()
    assert [(g.status, math.isfinite(g.left)) for g in check] == [("holds", True)] * 2
