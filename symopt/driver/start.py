"""The start that is taken where the user gives none: 0, or else a point of the formula's domain."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from symopt.analysis.enclosure.sampling import value_at
from symopt.codegen.instance import Instance
from symopt.driver.runner import Runner
from symopt.errors import SymoptError
from symopt.model import build
from symopt.model.atoms import ATOMS, POSITIVE, Domain
from symopt.model.binding import Binding
from symopt.model.domain import explain_undefined
from symopt.model.graph import Node, intern, space_of, walk
from symopt.model.matrices import matrix_functions
from symopt.runtime import Vector
from symopt.runtime.tiers import Tier
from symopt.solvers.core.options import Options
from symopt.solvers.registry import make_plan

EVEN_VALUES = (0.0, 1.0, 0.5, 2.0, 10.0, 0.1, -1.0, -0.5, -10.0)
_RANDOM_TRIES = 60
# numpy needs a few tenths of a second for these, which is as long as a time limit should wait.
_MOST_OPERATIONS_WITHOUT_KERNEL = 100_000_000
_MARGINS = (1.0, 1.0, 1e-2, 1e-2, 1e-5)


def complete_start(instance: Instance, given: Vector, value: Callable[[Vector], float]) -> Vector:
    """`given`, with each NaN replaced so that f is finite."""
    missing = np.isnan(given)
    given = np.clip(given, instance.lower, instance.upper)
    lower = np.where(missing, instance.lower, given)
    upper = np.where(missing, instance.upper, given)
    # det is finite at a singular matrix, but has no slope there that LAPACK can give.
    dets = [
        node for node in matrix_functions([instance.model.root]) if node.op == "det" and node.active
    ]
    for k, candidate in enumerate(_candidates(instance, lower, upper)):
        start = np.clip(candidate, lower, upper)
        is_finite = (k == 0 and _is_plainly_defined(instance, start)) or np.isfinite(value(start))
        if is_finite and all(np.all(instance.binding.evaluation(start)(u) != 0) for u in dets):
            return start
    why = explain_undefined(instance.binding, np.clip(np.zeros(instance.size), lower, upper))
    raise SymoptError(f"Found no start at which the formula is defined; give one. {why}")


def _is_plainly_defined(instance: Instance, x: Vector) -> bool:
    """The first candidate mostly serves, and one look at it is not worth a kernel."""
    if instance.cost <= _MOST_OPERATIONS_WITHOUT_KERNEL:
        with suppress(SymoptError):  # numpy's tables may not fit where a kernel's loops do.
            return bool(np.isfinite(value_at(instance, instance.model.root, x)))
    return False


def _candidates(instance: Instance, lower: Vector, upper: Vector) -> Iterator[Vector]:
    size = instance.size
    if functions := matrix_functions([instance.model.root]):
        yield from _with_identities(instance, functions)
    yield from (np.full(size, number) for number in EVEN_VALUES)
    with np.errstate(invalid="ignore"):
        inside = np.where(np.isfinite(lower), lower + 1, np.where(np.isfinite(upper), upper - 1, 1))
        inside = np.where(np.isfinite(upper - lower), lower / 2 + upper / 2, inside)
    # Distinct values part variables that may not meet, as in 1/(x - y).
    uneven = np.arange(1.0, size + 1)
    yield from (inside, uneven, uneven[::-1], uneven / (size * (size + 1)))
    yield from _towards_domain(instance, np.clip(inside, lower, upper), lower, upper)
    random = np.random.default_rng(0)
    for _ in range(_RANDOM_TRIES):
        spread = random.normal(size=size) * 10 ** random.uniform(-2, 3)
        yield inside + spread
        yield np.abs(spread)


def _with_identities(instance: Instance, functions: list[Node]) -> Iterator[Vector]:
    """A matrix of equal elements is singular, and only rounding could make it seem otherwise."""
    inside = {node.payload for node in walk(functions) if node.op == "variable"}
    # A vector of zeros is a poor start too, where it holds weights or variances.
    for number in EVEN_VALUES[1:] if inside else ():
        x = np.zeros(instance.size)
        for name, view in instance.binding.split(x).items():
            if name in inside:
                view[...] = number * (np.eye(*view.shape[-2:]) if view.ndim > 1 else 1.0)
        yield x


def _towards_domain(
    instance: Instance, x: Vector, lower: Vector, upper: Vector
) -> Iterator[Vector]:
    """Minimise by how much the functions' arguments miss their domains, innermost first."""
    binding = instance.binding
    limited = [
        (node.args[0], domain)
        for node in walk([instance.model.root])
        if (domain := _domain(node)) and node.args[0].active
    ]
    for margin in _MARGINS:
        values = binding.evaluation(x)
        misses = [_miss(u, domain, margin) for u, domain in limited if np.isfinite(values(u)).all()]
        if not misses:
            return
        model = replace(instance.model, root=build.add(*misses))
        side = Instance(Binding(model, binding.arrays, binding.shapes), lower, upper)
        runner = Runner(make_plan(Options("lbfgs"), side, x), side, Tier("auto"))
        runner.set_limits(200, None)
        runner.x[:] = x
        runner.solve()
        x = runner.x
        yield x


def _domain(node: Node) -> Domain | None:
    if node.op == "pow":
        return POSITIVE
    domain = ATOMS[node.op].domain if node.op in ATOMS else None
    return domain if domain and domain.low > -np.inf else None


def _miss(u: Node, domain: Domain, margin: float) -> Node:
    gaps = [build.sub(build.const(domain.low + margin), u)]
    if domain.high < np.inf:
        gaps.append(build.sub(u, build.const(domain.high - margin)))
    total = build.add(*(build.powi(build.apply("max", gap, build.ZERO), 2) for gap in gaps))
    for index in reversed(space_of(u)):
        total = intern("sum", (index, total))
    return total
