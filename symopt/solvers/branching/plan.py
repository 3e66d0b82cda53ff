"""Interval branch and bound, with the local method and the box that it needs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from symopt.analysis.convexity.verdict import is_convex
from symopt.codegen.instance import Instance
from symopt.codegen.intervals import interval_kernel
from symopt.errors import SymoptError, listing
from symopt.model.matrices import refuse_matrix_functions
from symopt.runtime import Kernel, Routine, Vector
from symopt.solvers.branching.blocks import independent_blocks
from symopt.solvers.branching.bounding import Bounding, bound_box
from symopt.solvers.branching.boxes import as_box
from symopt.solvers.branching.descents import Descents, descend
from symopt.solvers.branching.findings import findings
from symopt.solvers.branching.forms import for_intervals
from symopt.solvers.branching.incumbent import Incumbent, weigh
from symopt.solvers.branching.newton import contract, make_newton
from symopt.solvers.branching.pool import Pool, box_bytes, make_pool
from symopt.solvers.branching.search import SAMPLES, Search, search
from symopt.solvers.branching.sites import Sites
from symopt.solvers.branching.slices import Slices, narrow
from symopt.solvers.branching.tangents import Tangents, add_tangent
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_oracle, make_run, vectors
from symopt.solvers.core.run import NO_LIMIT, advance
from symopt.solvers.curvature.hessian import ALWAYS_DENSE
from symopt.solvers.nonsmooth.cuts import make_cuts

# The gap that counts as closed, and how far round-off at the best point may widen it.
_RELATIVE_GAP, _LOOSEST_GAP = 1e-7, 1e-5
# What rounding the formula's constants may add to a minimum of 0: squared, unless it is a kink.
_SMOOTH_SLACK, _KINK_SLACK = 1e-28, 1e-15
_POOL_BYTES = 2**28
_MOST_SITES = 10_000
_MOST_VARIABLES_FOR_NEWTON = 20  # its interval products grow with the cube of the size
_MOST_VARIABLES_FOR_TANGENTS = 200
# The default limit on iterations allows about this many operations: a minute or two.
OPERATIONS = 4e9


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    refuse_unfit(options, instance)
    size = instance.size
    is_derived = not np.isfinite([instance.lower, instance.upper]).all()
    lower, upper = _derive_box(instance, start) if is_derived else (instance.lower, instance.upper)
    convex = is_convex(instance)
    run = make_run(make_oracle(instance, "gradient"))
    incumbent = Incumbent(
        run=run,
        region=as_box(lower, upper),
        faces=np.zeros(2 * size),
        enclosure=_enclosure(instance, "gradient"),
        slack=_SMOOTH_SLACK if instance.model.smooth else _KINK_SLACK,
        spot=np.zeros(2 * size),
        at_spot=np.zeros(2 * size + 2),
        **vectors(size, "tried", "gradient"),
        **gaps(options),
    )
    incumbent.weigh = Routine(weigh, incumbent)
    local = _local_plan(instance, start, convex)
    bounding = _bounding(instance, incumbent, convex)
    descents = Descents(
        incumbent=incumbent,
        local=local.run,
        advance=Routine(advance, local.run),
        most_evals=NO_LIMIT if convex else 200 + 30 * size,
        convex=convex,
        samples=np.zeros((SAMPLES, size)),
        **vectors(size, "end", "anchor"),
    )
    blocks = np.zeros(size, np.int64) if convex else independent_blocks(instance)
    slices = Slices(
        pool=pool_for(options, size),
        bounding=bounding,
        bound_box=Routine(bound_box, bounding),
        blocks=blocks,
        count=blocks.max() + 1 if blocks.any() else 0,
        **vectors(2 * size, "survivors", "narrowed"),
    )
    state = Search(
        incumbent=incumbent,
        pool=slices.pool,
        slices=slices,
        tangents=Tangents(),
        narrow=Routine(narrow, slices) if slices.count else Routine(),
        sites=_sites(size),
        bounding=bounding,
        bound_box=slices.bound_box,
        descents=descents,
        descend=Routine(descend, descents),
        trouble=np.zeros(size),
    )
    if convex and size <= _MOST_VARIABLES_FOR_TANGENTS and not instance.model.smooth:
        state.tangents = _tangents(instance, incumbent)
        state.add_tangent = Routine(add_tangent, state.tangents)
    run.method = Routine(search, state)
    return Plan(
        run,
        ("global",),
        max_iter=10_000 + 300 * size + int(OPERATIONS / (instance.cost + 20 * size + 100)),
        settings={"tol": float(incumbent.relative_gap)},
        depends_on_start=is_derived or local.depends_on_start,
        traced=_traced(state),
        findings=partial(findings, state, instance, is_derived),
    )


def refuse_unfit(options: Options, instance: Instance) -> None:
    for name, given in (("step", options.step), ("stop", options.stop)):
        if given is not None:
            raise SymoptError(
                f"Method global takes no {name}: it splits boxes until the gap is within tol. "
                f"Leave out {name}."
            )
    refuse_matrix_functions(instance.model.roots, "Method global", "Use several starts.")


def gaps(options: Options) -> dict[str, Any]:
    return {
        "relative_gap": _RELATIVE_GAP if options.tol is None else options.tol,
        "loosest_gap": _LOOSEST_GAP if options.tol is None else options.tol,
    }


def pool_for(options: Options, size: int) -> Pool:
    return make_pool(size, options.count("max_boxes", max(_POOL_BYTES // box_bytes(size), 2), 2))


def _traced(state: Search) -> dict[str, Callable[[], Any]]:
    """With few enough variables for a picture, also what is left of the box last examined."""
    box = state.bounding.box
    drawn = {
        "box": lambda: box if state.examined or state.slices.spent else np.full(len(box), np.nan)
    }
    return {"boxes": lambda: state.pool.count} | (drawn if len(box) <= 4 else {})


def _derive_box(instance: Instance, start: Vector) -> tuple[Vector, Vector]:
    from symopt.analysis.convexity.level_set import level_box

    # A start that is itself a minimiser would leave no room for those that round-off puts above it.
    beside = np.clip(1.1 * start + 1e-4, instance.lower, instance.upper)
    values = [instance.binding.evaluation(x)(instance.model.root) for x in (start, beside)]
    box = level_box(instance, beside) if values[0] < values[1] < np.inf else None
    box = box or level_box(instance, start)
    if box is None:
        trend = "falls" if instance.model.maximize else "grows"
        why = f"the objective could not be proved one that {trend} without limit far away"
        raise needs_bounds(instance, as_box(instance.lower, instance.upper), why)
    return box


def needs_bounds(instance: Instance, box: Vector, why: str) -> SymoptError:
    is_open = ~np.isfinite(box.reshape(-1, 2))
    names = [name for name, part in instance.binding.slices.items() if is_open[part].any()]
    return SymoptError(
        f"Method global needs finite bounds on {listing(names)}, since {why}. Give them, as in "
        f"--bounds {names[0]}=-10:10 or bounds={{{names[0]!r}: (-10, 10)}}."
    )


def _enclosure(instance: Instance, kind: str) -> Kernel:
    root = instance.per_model("for intervals", lambda: for_intervals(instance.model.root))
    return interval_kernel(instance, kind, root)


def _local_plan(instance: Instance, start: Vector, convex: bool) -> Plan:
    """One method alone where it serves, since every further one is more to compile."""
    by_newton = instance.model.smooth and instance.size <= ALWAYS_DENSE
    planner: Callable[[Options, Instance, Vector], Plan]
    if by_newton:
        from symopt.solvers.descent.directions.newton import plan as planner
    elif instance.model.smooth or convex:
        from symopt.solvers.auto.choice import plan as planner
    else:
        from symopt.solvers.nonsmooth.bundle import plan as planner
    local = planner(Options(), instance, start)
    local.run.max_iter = local.max_iter
    local.run.calls_per_slice = 4 if by_newton else 1
    return local


def _bounding(instance: Instance, incumbent: Incumbent, convex: bool) -> Bounding:
    size, box = instance.size, np.zeros(2 * instance.size)
    bounding = Bounding(
        incumbent=incumbent,
        convex=convex,
        uses_newton=size <= _MOST_VARIABLES_FOR_NEWTON and not convex,
        box=box,
        before=np.zeros(2 * size),
        **vectors(2 * size + 2, "slopes", "at_pinned"),
        **vectors(size, "x", "other", "changes"),
    )
    if bounding.uses_newton:
        whole = instance.has_whole_matrices
        kernel = _enclosure(instance, "hessian" if whole else "hessian_product")
        bounding.newton = make_newton(incumbent, box, kernel, whole)
        bounding.contract = Routine(contract, bounding.newton)
    return bounding


def _tangents(instance: Instance, incumbent: Incumbent) -> Tangents:
    size, capacity = instance.size, 2 * instance.size + 10
    oracle = make_oracle(instance)
    oracle.lower, oracle.upper = incumbent.region[::2].copy(), incumbent.region[1::2].copy()
    oracle.bounded = True
    return Tangents(
        incumbent=incumbent,
        cuts=make_cuts(make_run(oracle), np.zeros(size), capacity),
        slopes=np.zeros((capacity, 2 * size)),
        heights=np.zeros(capacity),
        x=np.zeros(size),
        most_steps=200 + 100 * size,
        **vectors(2 * size, "centre", "average"),
    )


def _sites(size: int) -> Sites:
    rows = min(_MOST_SITES, _POOL_BYTES // (8 * box_bytes(size))) + 2
    return Sites(
        hulls=np.empty((rows, 2 * size)),
        points=np.empty((rows, size)),
        **vectors(rows, "values", "bounds"),
    )
