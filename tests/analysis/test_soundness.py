"""Seeded random formulas against every proved claim."""

from itertools import pairwise

import numpy as np
import pytest
from mpmath import mp, mpf

import symopt
from symopt.analysis.convexity.level_set import level_box
from symopt.analysis.convexity.proofs import Convexity
from symopt.analysis.convexity.verdict import is_convex
from symopt.analysis.enclosure.ranges import Ranges
from symopt.analysis.enclosure.region import Budget, Region
from symopt.analysis.enclosure.subdivision import elements_of_x
from symopt.analysis.enclosure.tails import FAR, Tails
from symopt.analysis.lipschitz.bounds import objective_floor
from symopt.codegen.interval_guards import Faults, Regularity
from symopt.codegen.intervals import interval_kernel
from symopt.model.graph import walk
from symopt.model.symbolic import to_text
from symopt.runtime import evaluate
from tests.analysis.random_formulas import (
    KINKED,
    NEARLY_CONVEX,
    PATTERNS,
    compile_on,
    points_in,
    random_box,
    random_case,
    size_of,
)
from tests.reference import function_of


def moderate(value):
    return bool(np.all(np.abs(value) < 1e12))


def exact_values(f, x, axes):
    """f, its slope along the first axis, and its second derivative along both."""
    h = mpf(10) ** -30

    def at(s, t):
        moved = [mpf(value) for value in x]
        moved[axes[0]] += s * h
        moved[axes[1]] += t * h
        return f(moved)

    second = (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / (4 * h * h)
    return at(0, 0), (at(1, 0) - at(-1, 0)) / (2 * h), second


def check_enclosures(seed):
    """Returns how many values were compared."""
    rng = np.random.default_rng(seed)
    text, shapes, data = random_case(seed)
    problem, f, n = compile_on(text, shapes, data), function_of(text, shapes, data), size_of(shapes)
    instance, compared = problem.compiled.instance(), 0
    kernels = [interval_kernel(instance, kind) for kind in ("value", "gradient", "hessian_product")]
    for trial in range(4):
        lower, upper = random_box(rng, n, infinite=0.1)
        if trial % 2:
            lower = upper = rng.uniform(0.05, 1.2, n)
        box, (j, k) = np.column_stack([lower, upper]).ravel(), rng.integers(n, size=2)
        outs = np.empty(2), np.empty(2 * n + 2), np.empty(2 * n)
        direction = np.repeat(np.eye(n)[k], 2)
        flags = [
            evaluate(kernel, box, direction, out) for kernel, out in zip(kernels, outs, strict=True)
        ]
        whole = Ranges(instance.binding, lower, upper)(instance.model.root)
        coarse = Ranges(instance.binding, lower, upper, most=1)(instance.model.root)
        for x in points_in(rng, lower, upper, 1 if trial % 2 else 3):
            assert not (flags[0] and np.isnan(problem.value(x)) and moderate(outs[0])), (text, x)
            if not moderate(problem.value(x)):
                continue
            with mp.workdps(120):
                try:
                    value, slope, second = exact_values(f, x, (j, k))
                except (TypeError, ValueError, ZeroDivisionError, OverflowError):
                    continue
                if not mp.isfinite(value):
                    continue
                for low, high in (
                    outs[0],
                    outs[1][-2:],
                    (whole.real, whole.imag),
                    (coarse.real, coarse.imag),
                ):
                    assert low <= value + mpf(10) ** -100 and value - mpf(10) ** -100 <= high, (
                        text,
                        x,
                    )
                for (low, high), exact in (
                    (outs[1][2 * j :][:2], slope),
                    (outs[2][2 * j :][:2], second),
                ):
                    # On a face of the box the differences may reach over the edge of the domain.
                    if ((lower < x) & (x < upper)).all() or trial % 2:
                        assert low <= exact + mpf(10) ** -35 and exact - mpf(10) ** -35 <= high, (
                            text,
                            x,
                        )
            compared += 1
    return compared


def check_facts(seed, patterns):
    """Returns the names of the claims that were put to the test."""
    rng = np.random.default_rng(seed)
    text, shapes, data = random_case(seed, patterns)
    lower, upper = random_box(rng, size_of(shapes), infinite=0.5)
    problem = compile_on(text, shapes, data, lower, upper)
    points = points_in(rng, lower, upper, 60)
    values = np.array([problem.value(x) for x in points])
    usable = np.abs(values) < 1e12
    start = points[usable][0] if usable.any() and seed % 2 else None
    facts, tested = problem.analyze(start), set()
    context = (seed, text, lower, upper)

    if facts.defined:
        assert not np.isnan(values[(np.abs(points) < 1.5).all(1)]).any() or not moderate(
            values[~np.isnan(values)]
        ), context
    points, values = points[usable], values[usable]
    if is_convex(problem.compiled.instance()):
        assert facts.convex is not False, context
    for name, sign in (("convex", 1), ("concave", -1)):
        if getattr(facts, name) and len(points) > 1:
            modulus = (facts.strong_convexity or 0) * (sign > 0)
            for a, b, fa, fb in zip(points, points[1:], values, values[1:], strict=False):
                gap = sign * ((fa + fb) / 2 - problem.value(a / 2 + b / 2))
                assert gap >= modulus * np.sum((a - b) ** 2) / 8 - 1e-9 * (1 + abs(fa) + abs(fb)), (
                    name,
                    a,
                    b,
                    context,
                )
            tested |= {name, "strong"} if modulus else {name}
    if facts.convex:
        tested |= check_subgradients(rng, problem, points, values, context)
    for name in ("lipschitz_function", "lipschitz_gradient"):
        if getattr(facts, name) is not None:
            ends = (
                np.concatenate([np.ravel(v) for v in facts.evidence[name][side].values()])
                for side in ("lower", "upper")
            )
            check_constant(rng, problem, name, getattr(facts, name), *ends, context)
            tested.add(name)
    if facts.coercive and len(points) and np.isinf(upper).all():
        for x in points[:10] + rng.integers(-1, 2, (len(points[:10]), len(lower))) * 1e100:
            far = problem.value(np.clip(x, lower, upper))
            assert (
                np.abs(np.clip(x, lower, upper)).max() < 1e99 or not far < min(values.min(), 0) + 1
            ), (x, context)
        tested.add("coercive")
    if start is not None:
        floor = objective_floor(problem.compiled.instance(), start)
        assert floor is None or floor <= values.min() + 1e-9 * (1 + abs(values.min())), context
        if (box := level_box(problem.compiled.instance(), start)) is not None:
            below = points[values <= values[0] - 1e-9 * (1 + abs(values[0]))]
            assert ((box[0] <= below) & (below <= box[1])).all(), context
            assert ((box[0] <= start) & (start <= box[1])).all(), context
            tested.add("level set")
    assert facts.to_dict()["cases"] is not None and repr(facts) and facts.latex()
    return tested


def check_constant(rng, problem, name, constant, lower, upper, context):
    quantity = problem.value if name == "lipschitz_function" else problem.gradient
    points = points_in(rng, lower, upper, 60)
    near = np.clip(points + 1e-3 * rng.normal(size=points.shape), lower, upper)
    for a, b in [*zip(points, near, strict=True), *pairwise(points)]:
        qa, qb = quantity(a), quantity(b)
        if moderate(problem.value(a)) and moderate(problem.value(b)):
            slack = 1e-9 * (1 + np.linalg.norm(qa))
            assert np.linalg.norm(qa - qb) <= constant * np.linalg.norm(a - b) + slack, (
                name,
                a,
                b,
                context,
            )


def check_subgradients(rng, problem, points, values, context):
    tested = set()
    for x in [*points[:3], *points[(points == points.round()).all(1)][:4]]:
        try:
            found = problem.subdifferential(x)
        except symopt.SymoptError:
            continue
        lower, upper = problem.compiled.instance().lower, problem.compiled.instance().upper
        if not (found.exact and ((lower < x) & (x < upper)).all()):
            continue
        here, g = problem.value(x), found.min_norm()
        assert found.contains(g), (x, context)
        for y, there in zip(points, values, strict=True):
            slack = 1e-8 * (1 + abs(here) + abs(there))
            assert g @ (y - x) <= found.support(y - x) + slack <= there - here + 2 * slack, (
                x,
                y,
                context,
            )
        tested.add("subgradient" if found.is_single else "subgradients")
    return tested


def check_clarke_set(seed):
    """Gradients next to a point are nearly in its set. Returns whether the point was on a kink."""
    rng = np.random.default_rng(seed)
    text, shapes, data = random_case(seed, KINKED)
    problem, n = compile_on(text, shapes, data), size_of(shapes)
    x = rng.choice([0.0, 0.0, 1.0], n) if seed % 2 else np.full(n, rng.choice([0.0, 1.0]))
    try:
        found = problem.subdifferential(x)
    except symopt.SymoptError:
        return False
    nearby = np.array([problem.gradient(x + 1e-9 * rng.normal(size=n)) for _ in range(60)])
    nearby = nearby[np.isfinite(nearby).all(1)]
    size = 1 + np.abs(nearby).max(initial=0)
    smallest = found.min_norm()
    assert (
        found.contains(smallest)
        and -found.support(-smallest) >= smallest @ smallest - 1e-7 * size**2
    ), (seed, text)
    for d in rng.normal(size=(8, n)) if len(nearby) else ():
        assert (nearby @ d).max() <= found.support(d) + 2e-2 * size, (seed, text, x)
        if n == 1 and found.exact and len(nearby) == 60:
            assert (nearby @ d).max() >= found.support(d) - 2e-2 * size, (seed, text, x)
    return not found.is_single


def check_derivative_graphs(seed):
    """The simplified derivatives, on which all bounds rest, against those of mpmath."""
    rng = np.random.default_rng(seed)
    text, shapes, data = random_case(seed)
    instance, n = compile_on(text, shapes, data).compiled.instance(), size_of(shapes)
    x, axes, root = rng.uniform(0.05, 1.2, n), rng.integers(n, size=2), instance.model.root
    region = Region(instance, x, x, Budget(0))
    if not region.ranges.holds(Faults(Regularity.SMOOTH).absent(root)):
        return False
    first, second = (elements_of_x(region)[axis] for axis in axes)
    slope = region.derivatives(root, first)
    with mp.workdps(120):
        exact = exact_values(function_of(text, shapes, data), x, axes)
        for node, value in zip(
            (root, slope, region.derivatives(slope, second)), exact, strict=True
        ):
            found, slack = region.ranges(node), mpf(10) ** -35 * (1 + abs(value) + abs(exact[0]))
            assert found.real - slack <= value <= found.imag + slack, (seed, text)
    return True


def check_tails(seed):
    """Far out, against plain intervals at single points."""
    rng = np.random.default_rng(seed)
    text, shapes, data = random_case(seed, NEARLY_CONVEX if seed % 2 else PATTERNS)
    instance, n, compared = compile_on(text, shapes, data).compiled.instance(), size_of(shapes), 0
    binding, root = instance.binding, instance.model.root
    lower = rng.choice([-1, -0.5, 0, 0.25, 1], n)
    upper, far = lower + rng.choice([0, 0, 0.25], n), rng.random(n) < 0.8
    tails = Tails(binding, lower, upper, far, most=np.inf)
    tails(root)
    for t in (FAR, 2.0**40, 2.0**100):
        x = np.where(rng.random(n) < 0.5, lower, upper) * np.where(far, t, 1)
        plain = Ranges(binding, x, x)
        for node in walk([root], lambda node: node.active):
            if plain.holds(Faults(Regularity.DEFINED).absent(node)):
                a, b = plain(node), tails(node)
                assert np.all((a.real <= b.imag) & (b.real <= a.imag) | np.isnan(a)), (
                    seed,
                    text,
                    node,
                )
                compared += 1
    return compared


def check_composition(seed):
    """Every part that the rules call convex or concave. Returns how many were not affine."""
    rng = np.random.default_rng(seed)
    text, shapes, data = random_case(seed, NEARLY_CONVEX)
    lower, upper = random_box(rng, size_of(shapes), infinite=0.5)
    instance = compile_on(text, shapes, data).compiled.instance()
    region, points = Region(instance, lower, upper, Budget(1e6)), points_in(rng, lower, upper, 16)
    prover = Convexity(region, by_hessian=False)
    parts = walk([instance.model.root], lambda node: not region.is_affine(node))
    claims = [(u, sign) for u in parts for sign in (1, -1) if prover.proves(u, sign)]
    for a, b in pairwise(points):
        values = [instance.binding.evaluation(x) for x in (a, a / 2 + b / 2, b)]
        for node, sign in claims:
            fa, middle, fb = (sign * evaluation.spread(node) for evaluation in values)
            with np.errstate(all="ignore"):
                size = abs(fa) + abs(fb)
                holds = middle <= fa / 2 + fb / 2 + 1e-9 * (1 + size)
            assert (holds | ~(size < 1e12)).all(), (seed, text, to_text(node), sign, a, b)
    return len(claims)


def test_simplified_derivatives_are_those_of_mpmath():
    assert sum(map(check_derivative_graphs, range(60))) > 25


def test_enclosures_far_out_hold_the_values_there():
    assert sum(map(check_tails, range(40))) > 500


def test_the_rules_of_composition_have_no_counterexample():
    assert sum(map(check_composition, range(100))) > 200


def test_enclosures_hold_the_values_of_mpmath():
    assert sum(map(check_enclosures, range(60))) > 200


@pytest.mark.parametrize("patterns", [PATTERNS, NEARLY_CONVEX], ids=["any", "nearly convex"])
def test_no_proved_fact_or_bound_has_a_counterexample(patterns, monkeypatch):
    # What is proved must hold wherever the budget runs out, and a small one is quick.
    monkeypatch.setattr("symopt.analysis.convexity.level_set._WORK", 100_000)
    monkeypatch.setattr("symopt.analysis.facts._SEARCH_WORK", 5_000)
    tested = set().union(*(check_facts(seed, patterns) for seed in range(10)))
    assert tested >= {"lipschitz_function", "lipschitz_gradient", "level set", "convex"}


def test_gradients_near_a_kink_are_near_its_set():
    assert sum(map(check_clarke_set, range(40))) >= 10
