"""A Hessian that is sparse but for a part of low rank, as in sum(x**4) + (sum(x) - 1)**2.

With each inner sum as a further variable, held to its value by a constraint, Newton's system is a
sparse KKT system. Its factors precondition conjugate gradients on the Hessian's own products, so
a shift or a poor pivot costs some products and no accuracy.
"""

import numpy as np

from symopt.calculus.triplets import STAGES, VALUES
from symopt.codegen.instance import Instance
from symopt.linalg.elementwise import add_at, finite_or_zero, highest, indices, larger
from symopt.linalg.vectors import copy, fill
from symopt.runtime import Indices, Kernel, State, Vector, call, evaluate, jitable
from symopt.solvers.constrained.factorisations import FillError
from symopt.solvers.constrained.kkt import DEFINITE, Kkt
from symopt.solvers.constrained.layout import Layout, layout_of, triplets_of
from symopt.solvers.core.point import Point
from symopt.solvers.curvature.hessian import LARGEST_BLOCK
from symopt.solvers.curvature.products import HessianProducts, equip_products
from symopt.solvers.termination.scales import measure_sizes

# Beyond so many inner sums a variable, or operations, the lifted system is no small one.
_MOST_SUMS, _MOST_OPERATIONS = 0.25, 3000
_MOST_PRODUCTS = 100  # in one solve: with no shift, one or two are enough
_GRADIENTS_PER_STEP, _OPERATIONS_PER_ENTRY = 15, 100  # for products, and for scaling and refining
_LEAST_SHIFT, _GREATEST_SHIFT = 1e-6, 1e30  # a factorisation in a fixed order adds nearly as much


class Entries(State):
    """A kernel, and the entries of the system that its numbers add up to."""

    kernel: Kernel
    out: Vector
    sources: Indices
    targets: Indices
    values: Vector


class LiftedHessian(HessianProducts):
    kkt: Kkt
    jacobian: Entries
    curvatures: Entries  # the diagonal comes first
    stages: Vector
    stage_entries: Indices
    objective_weight: Vector
    last_shift: float


@jitable
def _gather(entries: Entries, x: Vector, v: Vector) -> None:
    fill(entries.values, 0.0)
    if entries.kernel.present:
        evaluate(entries.kernel, x, v, entries.out)
        for k in indices(len(entries.sources)):
            term = finite_or_zero(entries.out[entries.sources[k]])
            add_at(entries.values, entries.targets[k], term)


@jitable
def _measure_units(hessian: LiftedHessian) -> None:
    system, point, size = hessian.kkt, hessian.point, len(hessian.free)
    units, stages = system.units, hessian.stages
    measure_sizes(point, 1.0, units[:size])
    for k in indices(len(stages)):
        units[size : system.size][k] = larger(abs(stages[k]), 1.0)
    copy(units[size : system.size], units[system.size :])
    system.level = 1e-150
    for i in indices(size):
        system.level = highest(system.level, abs(point.projected[i]) * units[i])


def make_definite(hessian: LiftedHessian) -> int:
    """Factorise, shifted if need be. Only a solve can show that the Hessian is not definite."""
    system, run, size = hessian.kkt, hessian.point.run, len(hessian.free)
    if hessian.point.restart:
        hessian.last_shift = 0.0
    run.oracle.nhev += 1
    _gather(hessian.jacobian, run.x, run.x)
    _gather(hessian.curvatures, run.x, hessian.objective_weight)
    for k in indices(len(hessian.stage_entries)):
        hessian.jacobian.values[hessian.stage_entries[k]] = -1.0
    _measure_units(hessian)
    copy(hessian.free, system.present[:size])
    own, shift = hessian.curvatures.values[: system.size], 0.0
    copy(own, system.diagonal[: system.size])
    while call(system.factorise) != DEFINITE and shift < _GREATEST_SHIFT and not run.halt:
        shift = max(10.0 * shift, _LEAST_SHIFT, hessian.last_shift / 10.0)
        for i in indices(size):
            weight = larger(abs(own[i]), system.level / system.units[i] ** 2)
            system.diagonal[i] = own[i] + shift * weight
    hessian.last_shift = shift
    hessian.is_preconditioned = shift < _GREATEST_SHIFT
    return 1


def precondition(hessian: LiftedHessian) -> int:
    """With no refinement, which would make the preconditioner other than linear."""
    system, residual = hessian.kkt, hessian.residual
    fill(system.work, 0.0)
    for i in indices(len(residual)):
        system.work[i] = system.scales[i] * residual[i]
    call(system.substitute)
    for i in indices(len(residual)):
        hessian.product[i] = system.scales[i] * system.work[i]
    return 0


class Lifting:
    def __init__(self, layout: Layout, operations: float) -> None:
        self.layout = layout
        self.operations = operations  # of one Newton step

    def hessian(self, instance: Instance, point: Point) -> LiftedHessian:
        layout = self.layout
        system, hessian_values, jacobian_values = layout.system(point.run)
        jacobian = Entries(
            kernel=layout.kernel(instance, "first"),
            out=np.zeros(layout.first_length),
            sources=layout.jacobian_sources,
            targets=layout.jacobian_targets,
            values=jacobian_values,
        )
        curvatures = Entries(
            kernel=layout.kernel(instance, "second"),
            out=np.zeros(layout.second_length),
            sources=layout.hessian_sources,
            targets=layout.hessian_targets,
            values=hessian_values,
        )
        hessian = LiftedHessian(
            most_products=_MOST_PRODUCTS,
            kkt=system,
            jacobian=jacobian,
            curvatures=curvatures,
            stages=jacobian.out[layout.sections[STAGES] : layout.sections[VALUES]],
            stage_entries=layout.stage_entries,
            objective_weight=np.ones(1),
        )
        equip_products(hessian, point, make_definite, precondition)
        return hessian


def low_rank(instance: Instance) -> int:
    """How many inner sums there are to lift, or 0 if they are too many."""
    model, size = instance.model, instance.size
    is_plain = not model.constraints and not any(s.order for s in instance.program("value").stores)
    if not is_plain or instance.cost > _MOST_OPERATIONS * size:
        return 0
    sections = triplets_of(instance).sections
    first, end = (instance.binding.sizes.size(sections[k]) for k in (STAGES, VALUES))
    return end - first if end - first <= min(_MOST_SUMS * size, LARGEST_BLOCK) else 0


def lifting_of(instance: Instance) -> Lifting | None:
    """None unless the formula has few inner sums, and lifting them leaves a sparse system."""
    if not low_rank(instance):
        return None
    layout = layout_of(instance)
    try:
        pattern = layout.pattern
    except FillError:
        return None
    if pattern is None:
        return None
    elimination = pattern.elimination
    beside = _OPERATIONS_PER_ENTRY * len(layout.entries[0]) + _GRADIENTS_PER_STEP * instance.cost
    return Lifting(layout, elimination.work + beside)
