"""The set-up of method global for a problem with constraints, and what it tells of a run."""

from functools import partial
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.runtime import Routine, Vector
from symopt.solvers.branching.constrained.bounding import Bounding, bound_box, propagate
from symopt.solvers.branching.constrained.relaxation import Relaxation, relax
from symopt.solvers.branching.constrained.rows import RowKernels
from symopt.solvers.branching.constrained.search import (
    NO_BOX,
    NO_POINT,
    NO_WITNESS,
    Search,
    search,
)
from symopt.solvers.branching.constrained.simplex import Programme, minimise
from symopt.solvers.branching.constrained.witness import Witness, find_witness, project
from symopt.solvers.branching.findings import failure, proof
from symopt.solvers.branching.incumbent import Incumbent
from symopt.solvers.branching.plan import (
    OPERATIONS,
    gaps,
    needs_bounds,
    pool_for,
    refuse_unfit,
)
from symopt.solvers.constrained.layout import Multipliers
from symopt.solvers.constrained.plan import plan as local_plan
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_oracle, make_run, vectors
from symopt.solvers.core.run import CONVERGED, MESSAGES, Run, advance

# One box costs the fourth power of the variables, and the rows times their cube.
_MOST_VARIABLES, _MOST_ROWS = 100, 5_000
_LOCAL_ITERATIONS = 60  # a descent that needs more has seldom a good end


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    refuse_unfit(options, instance)
    kernels, size = RowKernels(instance), instance.size
    if size > _MOST_VARIABLES or kernels.count > _MOST_ROWS + 1:
        raise SymoptError(
            f"With constraints, method global takes at most {_MOST_VARIABLES} variables and "
            f"{_MOST_ROWS:,} rows, and this problem has {size:,} and {kernels.count - 1:,}. "
            "Leave out the method for a local solution."
        )
    run = make_run(make_oracle(instance))
    region = np.column_stack([instance.lower, instance.upper]).ravel()
    incumbent = Incumbent(run=run, region=region, **gaps(options))
    bounding, witness = _bounding(kernels, run), _witness(kernels, incumbent)
    state = Search(
        incumbent=incumbent,
        pool=pool_for(options, size),
        trouble=np.zeros(size),
        bounding=bounding,
        bound_box=Routine(bound_box, bounding),
        witness=witness,
        find_witness=Routine(find_witness, witness),
        local=make_run(run.oracle),
        advance=Routine(),
        **vectors(0, "local_multipliers", "multipliers"),
    )
    first_row = _add_local_method(state, instance, start)
    run.method = Routine(search, state)
    cost = (size + 6) * instance.cost // 3 + size**3
    box = bounding.rows.box
    drawn = {"box": lambda: box if state.examined else np.full(len(box), np.nan)}
    return Plan(
        run,
        ("global",),
        max_iter=10_000 + int(OPERATIONS / cost),
        settings={"tol": float(incumbent.relative_gap)},
        traced={"violation": lambda: run.violation, "boxes": lambda: state.pool.count}
        | (drawn if size <= 2 else {}),
        findings=partial(_findings, state, instance, first_row),
    )


def _add_local_method(state: Search, instance: Instance, start: Vector) -> int:
    """Gives the place of the first row among its multipliers."""
    try:
        local = local_plan(Options("sqp"), instance, start)
    except SymoptError:
        return 0  # it refuses some kinks and jumps, and then the boxes alone suggest points
    assert local.multipliers is not None
    state.local, state.advance, state.has_local = local.run, Routine(advance, local.run), True
    local.run.max_iter, local.run.calls_per_slice = _LOCAL_ITERATIONS, 4
    state.local_multipliers, _, first_row = local.multipliers
    state.multipliers = state.local_multipliers.copy()
    return first_row


def _bounding(kernels: RowKernels, run: Run) -> Bounding:
    size, count = kernels.size, kernels.count
    programme = Programme(
        normals=np.eye(size + count, size),
        held=np.zeros(size, np.int64),
        edges=np.zeros((size, size)),
        **vectors(size + count, "lower", "upper", "weights"),
        **vectors(size, "goal", "x", "signs", "prices", "rates"),
    )
    relaxation = Relaxation(
        run=run,
        rows=kernels.enclosures(run.oracle),
        at_centre=kernels.enclosures(run.oracle),
        limits=np.zeros(2 * count),
        programme=programme,
        minimise=Routine(minimise, programme),
        **vectors(size, "best", "centre", "radii"),
        **vectors(2 * size, "offsets", "slopes"),
        **vectors(count, "multipliers", "lengths", "weights"),
    )
    bounding = Bounding(
        rows=relaxation.rows,
        limits=relaxation.limits,
        propagation=kernels.propagation,
        relaxation=relaxation,
        relax=Routine(relax, relaxation),
        **vectors(size, "scores", "parts"),
        **vectors(2 * size, "region", "before", "narrowed"),
    )
    bounding.propagate = Routine(propagate, bounding)
    return bounding


def _witness(kernels: RowKernels, incumbent: Incumbent) -> Witness:
    size = kernels.size
    witness = Witness(
        incumbent=incumbent,
        rows=kernels.enclosures(incumbent.run.oracle),
        ranks=np.zeros(kernels.count, np.int64),
        residuals=np.zeros(kernels.count),
        members=np.zeros(size, np.int64),
        directions=np.zeros((size, size)),
        **vectors(size, "guess", "x", "best", "scales", "freedoms", "normal"),
        **vectors(2 * size, "misses", "reaches"),
    )
    witness.project = Routine(project, witness)
    return witness


def _findings(state: Search, instance: Instance, first_row: int) -> dict[str, Any]:
    run, maximize = state.incumbent.run, instance.model.maximize
    if run.reason == NO_BOX:
        why = "neither the constraints nor the objective could be proved to confine the best points"
        raise needs_bounds(instance, state.bounding.region, why)
    lower, is_witnessed = float(state.lower), state.incumbent.upper < np.inf
    # Evaluated in floating point, f may fall a little short of its true value.
    lower = float(np.fmin(lower, run.f)) if is_witnessed else lower
    found = {
        "upper_bound" if maximize else "lower_bound": (-lower if maximize else lower) + 0.0,
        "minimizers": run.x[None].copy() if is_witnessed else np.zeros((0, len(run.x))),
        "message": _message(state, instance),
    }
    if state.has_local:
        found["found_multipliers"] = Multipliers(state.multipliers.copy(), first_row)
    return found


def _message(state: Search, instance: Instance) -> str:
    run = state.incumbent.run
    if run.status == CONVERGED:
        return proof(run, instance.model.maximize, "interval arithmetic")
    if run.reason == NO_POINT:
        return MESSAGES[NO_POINT]
    if run.reason == NO_WITNESS:
        return (
            "The bound is proved, but no point that attains it could be proved feasible, as where "
            "constraints repeat or just touch each other. Leave out any that follow from the "
            "others, and write a pair of opposite inequalities as an equality."
        )
    unproved = " No point has been proved feasible." * (not state.incumbent.upper < np.inf)
    return failure(state, instance) + unproved
