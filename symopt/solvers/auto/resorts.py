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
from symopt.linalg.vectors import copy, fill, scatter
from symopt.model import build
from symopt.model.binding import Binding
from symopt.model.graph import Node, space_of, walk
from symopt.model.model import Constraint, Model, Rows
from symopt.model.structure import closed_edges, first_domain, has_cone_tip, kinks
from symopt.runtime import Kernel, Routine, State, Vector, evaluate, jitable
from symopt.solvers.core.auxiliary import addresses, auxiliary_instance, entry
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
    has_better_point,
    reason,
    take_ending,
)

_ARGUMENTS = "`arguments"
_INSIDE = 0.5  # every domain reaches further than this from its lower end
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
    value: Kernel  # f, where the constraints are defined too
    # As in `Plan.multipliers`, if the run has constraints.
    multipliers: Vector
    first_row: int
    inner_multipliers: Vector
    inner_first_row: int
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


def along_edges(options: Options, instance: Instance, first: Plan) -> Routine:
    """With a bounded variable in place of each argument, and a constraint that ties the two."""
    from symopt.solvers.constrained.merit import over_rows
    from symopt.solvers.constrained.plan import plan

    binding, given = instance.binding, instance.model
    rows = over_rows(given, lambda rows, _: rows.body)
    whole = build.add(given.root, build.mul(build.ZERO, rows))
    edges = _arguments_of_edges(whole)
    if not edges or options.stop is not None:
        return _nothing()
    model = instance.per_model("lifted edges", lambda: _lifted(given, edges))
    families = [Family(space_of(argument), argument) for argument in edges.values()]
    counts = [points(family.space, binding.sizes) for family in families]
    domains = [domain for domain in map(first_domain, edges) if domain]
    lifted = Instance(
        Binding(model, binding.arrays, binding.shapes | {_ARGUMENTS: (sum(counts),)}),
        np.append(instance.lower, np.repeat([domain.low for domain in domains], counts)),
        np.append(instance.upper, np.repeat([domain.high for domain in domains], counts)),
    )
    try:
        inner = plan(Options(), lifted, np.zeros(lifted.size))
    except SymoptError:  # a kink that constraints cannot take
        return _nothing()
    found = taking_over(first.run, inner.run, len(first.methods), len(first.methods))
    found.state.arguments = instance.vector_kernel("residual", families)
    found.state.value = auxiliary_instance(instance, whole, constraints=()).kernel("value")
    if first.multipliers and inner.multipliers:
        found.state.multipliers, _, found.state.first_row = first.multipliers
        found.state.inner_multipliers, _, found.state.inner_first_row = inner.multipliers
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


def _arguments_of_edges(root: Node) -> dict[Node, Node]:
    """Where an `if` leaves an edge out, a number within its domain stands for the argument."""
    needed: dict[Node, Node | None] = {root: build.ONE}  # where each node is, if data decides that
    for node in reversed(walk([root], lambda node: node.active)):
        for place, arg in enumerate(node.args):
            keep, test = needed[node], node.args[0]
            if keep and node.op == "where":
                case = test if place == 1 else build.apply("not", test)
                keep = None if test.active or test.height else build.apply("and", keep, case)
            uses = {keep, needed.get(arg, keep)}
            needed[arg] = build.ONE if build.ONE in uses else keep if len(uses) == 1 else None
    edges, found = closed_edges(root), {}
    # The methods for constraints have a better way with norms, and tie no variable to a kink.
    for edge in [edge for edge in edges if not (has_cone_tip(edge) or kinks(edge))] or edges:
        if (keep := needed[edge]) and (domain := first_domain(edge)):
            found[edge] = build.where(keep, edge.args[0], build.const(domain.low + _INSIDE))
    return found


def _lifted(model: Model, edges: dict[Node, Node]) -> Model:
    places = dict(zip(edges, addresses(map(space_of, edges.values())), strict=True))
    variables = {edge: entry(_ARGUMENTS, place, "variable") for edge, place in places.items()}

    def rule(node: Node, args: list[Node]) -> Node:
        if node in edges:
            args = [variables[node] if arg is args[0] else arg for arg in args]
        return build.rebuild(node, args)

    new, ties = build.transform([*model.bodies, *edges.values()], rule), []
    for edge, argument in edges.items():
        rows = (Rows(build.sub(new[argument], variables[edge]), build.ZERO, build.ZERO),)
        ties.append(Constraint("", None, space_of(argument), build.ONE, variables[edge], rows))
    constraints = (
        own._replace(rows=tuple(rows._replace(body=new[rows.body]) for rows in own.rows))
        for own in model.constraints
    )
    ranks = model.variables | {_ARGUMENTS: 1}
    return replace(model, root=new[model.root], variables=ranks, constraints=(*constraints, *ties))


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
        value=Kernel(),
        **vectors(0, "multipliers", "inner_multipliers"),
        **vectors(len(run.x), "stuck", "work"),
    )
    return Routine(resort, state)


def resort(state: Resort) -> int:
    run, inner, size = state.run, state.inner, len(state.run.x)
    if run.fresh:
        # Beside an infinite slope, a run with constraints may have gone far astray.
        has_strayed = state.arguments.present and has_better_point(run)
        copy(run.best_x if has_strayed else run.x, state.stuck)
        copy(state.stuck, inner.x[:size])
        if state.arguments.present:
            evaluate(state.arguments, state.stuck, state.stuck, inner.x[size:])
        inner.fresh, inner.nit, inner.oracle.nfev = True, 0, 0
    nit, inner.max_evals = inner.nit, inner.oracle.nfev + run.max_evals - run.oracle.nfev
    advance_inner(run, inner, state.advance)
    # The iterates of a lifted problem may lie outside the domain, so only its answer is taken.
    if not state.arguments.present:
        take_ending(inner, run)
        run.violation = inner.violation
    elif inner.status == CONVERGED:
        take_ending(inner, run)
        run.reason, run.status = _ON_EDGE, STALLED
        if _enters_domain(state):
            run.status, run.violation = CONVERGED, 0.0
            _take_multipliers(state)
    elif inner.status != RUNNING:
        run.status = STALLED
    run.leg = min(state.first_leg + inner.leg, state.last_leg)
    run.nit += inner.nit - nit
    return 1


@jitable
def _take_multipliers(state: Resort) -> None:
    """There are none on an edge, where f may change at no finite rate as a constraint moves."""
    found, inner, size = state.inner_multipliers, state.inner, len(state.run.x)
    fill(state.multipliers, np.nan)
    for j in range(size, len(inner.x)):
        if len(found) == 0 or inner.x[j] in (inner.oracle.lower[j], inner.oracle.upper[j]):
            return
    copy(found[:size], state.multipliers[:size])
    rows, inner_rows = state.multipliers[state.first_row :], found[state.inner_first_row :]
    copy(inner_rows[: len(rows)], rows[: len(inner_rows)])


@jitable
def _enters_domain(state: Resort) -> bool:
    """By turns towards the point at which the run was stuck, and in a random direction."""
    run, found, way, oracle = state.run, state.inner.x, state.work, state.run.oracle
    run.f, share, turn = evaluate(state.value, run.x, run.x, way), EPSILON, 0
    while not run.f < np.inf and share <= _LONGEST_NUDGE:
        scatter(way, turn)
        for i in indices(len(way)):
            own = found[: len(way)][i]
            towards = np.copysign(1.0, state.stuck[i] - own) if turn % 2 == 0 else way[i]
            moved = own + share * towards * (abs(own) + abs(state.stuck[i]))
            run.x[i] = clipped(moved, oracle.lower[i], oracle.upper[i])
        run.f, share, turn = evaluate(state.value, run.x, run.x, way), 1.5 * share, turn + 1
    return run.f < np.inf
