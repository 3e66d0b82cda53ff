"""Last resorts for a run that is stuck, in a formula whose domain has a closed edge.

A root or its like can end the domain where the minimum is, or hide a kink, as in asin(sin(x)).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from symopt.analysis.enclosure.limits import domain_bounds
from symopt.calculus.staging import Family
from symopt.codegen.cost import points
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.floats import EPSILON
from symopt.linalg.elementwise import clipped, indices
from symopt.linalg.vectors import copy, scatter
from symopt.model import build
from symopt.model.binding import Binding
from symopt.model.graph import Node, space_of, walk
from symopt.model.model import Constraint, Model, Rows
from symopt.model.structure import closed_edges, first_domain
from symopt.runtime import Kernel, Routine, State, Vector, evaluate, jitable
from symopt.solvers.core.auxiliary import addresses, entry
from symopt.solvers.core.fallback import Count, tell
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, vectors
from symopt.solvers.core.run import (
    CONVERGED,
    RUNNING,
    STALLED,
    Run,
    advance,
    advance_inner,
    reason,
    take_ending,
    value_and_gradient,
)

_ARGUMENTS = "`arguments"
_MOST_VARIABLES_FOR_BUNDLE = 1000
_HIDDEN_KINK_NOISE = 1e-7  # the root of a square that has cancelled keeps only half of the digits
# Round-off may leave a point on the edge just outside. It is moved by up to this share to get in.
_LONGEST_NUDGE = 1e-12

_ON_EDGE = reason(
    "With the edge of the formula's domain as a constraint, the optimality conditions hold to "
    "{measure:.2g}."
)


class Resort(State):
    run: Run
    inner: Run  # its variables start with x
    advance: Routine
    first_leg: int
    last_leg: int
    arguments: Kernel  # gives the further variables, if there are any
    stuck: Vector
    work: Vector


def within_bounds(
    planner: Callable[[Options, Instance], Plan], options: Options, instance: Instance, run: Run
) -> Routine:
    """The same methods again, with the edges that are plain bounds."""
    # A plan outlives the values of its data, so these bounds must not move with them.
    if any(node.op in ("data", "lookup") for node in walk(closed_edges(instance.model.root))):
        return _nothing()
    lower, upper = domain_bounds(instance)
    if not ((lower > instance.lower).any() or (upper < instance.upper).any()):
        return _nothing()
    plan = planner(options, Instance(instance.binding, lower, upper))
    return taking_over(run, plan.run, 0, len(plan.methods) - 1)


def along_edges(options: Options, instance: Instance, run: Run, leg: int) -> Routine:
    """With a bounded variable in place of each argument, and a constraint that ties the two."""
    from symopt.solvers.constrained.plan import plan

    binding = instance.binding
    edges = closed_edges(instance.model.root, outside_cases=True)
    if not edges or options.stop is not None:
        return _nothing()
    model = instance.per_model("lifted edges", lambda: _lifted(instance.model, edges))
    counts = [points(space_of(edge), binding.sizes) for edge in edges]
    domains = [domain for domain in map(first_domain, edges) if domain]
    lifted = Instance(
        Binding(model, binding.arrays, binding.shapes | {_ARGUMENTS: (sum(counts),)}),
        np.append(instance.lower, np.repeat([domain.low for domain in domains], counts)),
        np.append(instance.upper, np.repeat([domain.high for domain in domains], counts)),
    )
    try:
        inner = plan(Options(), lifted, np.zeros(lifted.size)).run
    except SymoptError:  # a kink that constraints cannot take
        return _nothing()
    found = taking_over(run, inner, leg, leg)
    families = [Family(space_of(edge), edge.args[0]) for edge in edges]
    found.state.arguments = instance.vector_kernel("residual", families)
    return found


def across_kinks(options: Options, instance: Instance, run: Run, leg: int) -> Routine:
    from symopt.solvers.nonsmooth.bundle import make_bundle
    from symopt.solvers.nonsmooth.iteration import NonsmoothSetup

    if not instance.model.smooth or instance.size > _MOST_VARIABLES_FOR_BUNDLE:
        return _nothing()
    setup = NonsmoothSetup(options, instance)
    setup.run.method = make_bundle(setup)
    setup.run.method.state.coarseness = _HIDDEN_KINK_NOISE
    return taking_over(run, setup.run, leg, leg)


def _lifted(model: Model, edges: list[Node]) -> Model:
    places = dict(zip(edges, addresses(map(space_of, edges)), strict=True))
    ties = []

    def rule(node: Node, args: list[Node]) -> Node:
        if node in places:
            variable = entry(_ARGUMENTS, places[node], "variable")
            rows = (Rows(build.sub(args[0], variable), build.ZERO, build.ZERO),)
            ties.append(Constraint("", None, space_of(node), build.ONE, variable, rows))
            args = [variable, *args[1:]]
        return build.rebuild(node, args)

    root = build.transform([model.root], rule)[model.root]
    variables = model.variables | {_ARGUMENTS: 1}
    return replace(model, root=root, variables=variables, constraints=tuple(ties))


def _nothing() -> Routine:
    return Routine(tell, Count(value=0))


def taking_over(run: Run, inner: Run, first_leg: int, last_leg: int) -> Routine:
    inner.calls_per_slice = 1
    state = Resort(
        run=run,
        inner=inner,
        advance=Routine(advance, inner),
        first_leg=first_leg,
        last_leg=last_leg,
        arguments=Kernel(),
        **vectors(len(run.x), "stuck", "work"),
    )
    return Routine(resort, state)


def resort(state: Resort) -> int:
    run, inner, size = state.run, state.inner, len(state.run.x)
    if run.fresh:
        copy(run.x, state.stuck)
        copy(run.x, inner.x[:size])
        if state.arguments.present:
            evaluate(state.arguments, run.x, run.x, inner.x[size:])
        inner.fresh, inner.nit, inner.oracle.nfev = True, 0, 0
    nit, inner.max_evals = inner.nit, inner.oracle.nfev + run.max_evals - run.oracle.nfev
    advance_inner(run, inner, state.advance)
    # The iterates of a lifted problem may lie outside the domain, so only its answer is taken.
    if not state.arguments.present:
        take_ending(inner, run)
        run.violation = inner.violation
    elif inner.status == CONVERGED:
        take_ending(inner, run)
        run.reason, run.status = _ON_EDGE, CONVERGED if _enters_domain(state) else STALLED
    elif inner.status != RUNNING:
        run.status = STALLED
    run.leg = min(state.first_leg + inner.leg, state.last_leg)
    run.nit += inner.nit - nit
    return 1


@jitable
def _enters_domain(state: Resort) -> bool:
    """By turns towards the point at which the run was stuck, and in a random direction."""
    run, found, way, oracle = state.run, state.inner.x, state.work, state.run.oracle
    run.f, share, turn = value_and_gradient(oracle, run.x, way), EPSILON, 0
    while not run.f < np.inf and share <= _LONGEST_NUDGE:
        scatter(way, turn)
        for i in indices(len(way)):
            own = found[: len(way)][i]
            towards = np.copysign(1.0, state.stuck[i] - own) if turn % 2 == 0 else way[i]
            moved = own + share * towards * (abs(own) + abs(state.stuck[i]))
            run.x[i] = clipped(moved, oracle.lower[i], oracle.upper[i])
        run.f, share, turn = value_and_gradient(oracle, run.x, way), 1.5 * share, turn + 1
    return run.f < np.inf
