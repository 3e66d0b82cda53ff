"""The set-up of method global for a problem with constraints, and what it tells of a run."""

from functools import partial
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.model.graph import walk
from symopt.runtime import Kernel, Routine, Vector
from symopt.runtime.linkage import parts_of
from symopt.solvers.branching.boxes import as_box
from symopt.solvers.branching.constrained.bounding import Bounding, bound_box, propagate
from symopt.solvers.branching.constrained.relaxation import Relaxation, relax
from symopt.solvers.branching.constrained.rows import RowKernels
from symopt.solvers.branching.constrained.search import NO_BOX, NO_WITNESS, Search, search
from symopt.solvers.branching.constrained.simplex import Programme, minimise
from symopt.solvers.branching.constrained.witness import Witness, find_witness, project
from symopt.solvers.branching.findings import failure, proof
from symopt.solvers.branching.incumbent import Incumbent, tolerance
from symopt.solvers.branching.plan import OPERATIONS, gaps, needs_bounds, pool_for, refuse_unfit
from symopt.solvers.constrained.layout import Multipliers
from symopt.solvers.constrained.plan import plan as local_plan
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_oracle, make_run, vectors
from symopt.solvers.core.run import CONVERGED, INFEASIBLE, MESSAGES, NO_LIMIT, Run, advance

# One box costs the fourth power of the variables, and the rows times their cube.
_MOST_VARIABLES, _MOST_ROWS = 100, 5_000
_LOCAL_ITERATIONS = 60  # a descent that needs more has seldom a good end
# Larger kernels take longer to compile than descents save. One descent then finds the multipliers.
_MOST_LOCAL_NODES = 3000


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
    incumbent = Incumbent(run=run, region=as_box(instance.lower, instance.upper), **gaps(options))
    bounding, witness = _bounding(kernels, run), _witness(kernels, incumbent)
    state = Search(
        incumbent=incumbent,
        pool=pool_for(options, size),
        trouble=np.zeros(size),
        bounding=bounding,
        bound_box=Routine(bound_box, bounding),
        witness=witness,
        find_witness=Routine(find_witness, witness),
    )
    local = _local_method(instance, start)
    if local is not None and local.multipliers is not None and _is_quick_to_compile(local):
        state.local, state.advance, state.has_local = local.run, Routine(advance, local.run), True
        state.local_multipliers = local.multipliers[0]
        state.multipliers = state.local_multipliers.copy()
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
        findings=partial(_findings, state, instance, local),
    )


def _local_method(instance: Instance, start: Vector) -> Plan | None:
    try:
        local = local_plan(Options("sqp"), instance, start)
    except SymoptError:
        return None  # it refuses some kinks and jumps, and then the boxes alone suggest points
    local.run.max_iter, local.run.calls_per_slice = _LOCAL_ITERATIONS, 4
    return local


def _is_quick_to_compile(local: Plan) -> bool:
    kernels = (part for part in parts_of(local.run) if isinstance(part, Kernel) and part.present)
    stores = (store for kernel in kernels for store in kernel.source.code.program.stores)
    return len(walk(store.value for store in stores)) <= _MOST_LOCAL_NODES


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


def _findings(state: Search, instance: Instance, local: Plan | None) -> dict[str, Any]:
    run, maximize = state.incumbent.run, instance.model.maximize
    if run.reason == NO_BOX:
        why = "neither the constraints nor the objective could be proved to confine the best points"
        raise needs_bounds(instance, state.bounding.region, why)
    lower, is_witnessed = float(state.lower), state.incumbent.upper < np.inf
    # Evaluated in floating point, f may fall a little short of its true value.
    lower = float(np.fmin(lower, run.f)) if is_witnessed else lower
    return {
        "upper_bound" if maximize else "lower_bound": (-lower if maximize else lower) + 0.0,
        "minimizers": run.x[None].copy() if is_witnessed else np.zeros((0, len(run.x))),
        "message": _message(state, instance),
        "found_multipliers": _multipliers(state, local),
    }


def _multipliers(state: Search, local: Plan | None) -> Multipliers:
    incumbent, size = state.incumbent, len(state.trouble)
    if local is not None and local.multipliers is not None:
        flat, _, first_row = local.multipliers
        if state.has_local or (incumbent.upper < np.inf and _confirms(local.run, incumbent)):
            return Multipliers((state.multipliers if state.has_local else flat).copy(), first_row)
    return Multipliers(np.full(size + state.bounding.rows.count - 1, np.nan), size)


@np.errstate(all="ignore")
def _confirms(local: Run, incumbent: Incumbent) -> bool:
    """Whether one interpreted descent from the best point converges at the same value."""
    local.x[:], local.fresh, local.calls_per_slice = incumbent.run.x, True, NO_LIMIT
    return advance(local) == CONVERGED and abs(local.f - incumbent.upper) <= tolerance(incumbent)


def _message(state: Search, instance: Instance) -> str:
    run = state.incumbent.run
    if run.status == CONVERGED:
        return proof(run, instance.model.maximize, "interval arithmetic")
    if run.status == INFEASIBLE or run.reason == NO_WITNESS:
        return MESSAGES[run.reason]
    unproved = " No point has been proved feasible." * (not state.incumbent.upper < np.inf)
    return failure(state, instance) + unproved
