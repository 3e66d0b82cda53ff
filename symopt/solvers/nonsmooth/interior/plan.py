"""The set-up of the interior method, and the limits of what it takes on."""

import numpy as np

from symopt.analysis.splitting.pieces import with_cases_as_maxima
from symopt.codegen.cost import points
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.model import integers
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node
from symopt.runtime import Indices, Kernel, Routine, State, Vector
from symopt.solvers.core.auxiliary import auxiliary_instance
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, keep_best, make_oracle, vectors
from symopt.solvers.core.point import Point
from symopt.solvers.core.run import Run, rows_from_products
from symopt.solvers.curvature.dense import DenseHessian, make_dense
from symopt.solvers.curvature.hessian import ALWAYS_DENSE, MOST_DENSE
from symopt.solvers.curvature.stored import StoredHessian, tidy
from symopt.solvers.nonsmooth.interior import lifting, newton, smoothing
from symopt.solvers.nonsmooth.interior.barrier import Barrier
from symopt.solvers.nonsmooth.interior.lifting import Lifting
from symopt.solvers.nonsmooth.iteration import NonsmoothSetup, as_method

# Each piece that is written out is a loop of its own, in each of four kernels to compile.
_MOST_WRITTEN_PIECES = 300
_MOST_PIECES = 20_000_000  # each takes ten numbers of memory
_MOST_LAYERS = 8  # each layer of nested kinks evaluates all pieces once more
# Operations that one iteration may take: some seconds.
_BUDGET = 2e10
_MOST_FACTOR_ENTRIES = 1e8  # 1.6 GB


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    options.refuse_step()
    setup = NonsmoothSetup(options, instance)
    method = make_interior(setup)
    if method is None:
        raise SymoptError(
            "Method interior needs a formula with abs, max, min or a norm, and one small or sparse "
            "enough to factorise its Hessian. Use method auto."
        )
    setup.run.method = method
    return Plan(setup.run, ("interior",))


def make_interior(setup: NonsmoothSetup) -> Routine | None:
    """None if the formula has no such kinks, or Newton's step would cost too much."""
    instance, size = setup.instance, setup.size
    root = instance.model.root
    lifted: Lifting = instance.per_model("lifting", lambda: Lifting(with_cases_as_maxima(root)))
    counts = [points(s, instance.binding.sizes) for spaces in lifted.piece_spaces for s in spaces]
    if not 0 < sum(counts) <= _MOST_PIECES or len(counts) > _MOST_WRITTEN_PIECES:
        return None
    if lifted.kinks[-1].depth >= _MOST_LAYERS:
        return None
    kinks = _make_smoothing(lifted, instance)
    hessian = _make_hessian(setup, lifted, kinks)
    if hessian is None:
        return None
    root, pieces = instance.per_model("first order", lifted.first_order)
    count = len(kinks.values)
    linear = auxiliary_instance(
        instance, root, {lifting.WEIGHTS: kinks.weights}, {lifting.VALUES: count}
    )
    kinks.pieces_kernel = linear.vector_kernel("residual", pieces)
    gradient, direction = np.zeros(size + count), np.zeros(size + count)
    keep_best(setup.run)
    outer = setup.iteration(aggregates=True, is_patient=True)
    method = newton.Interior(
        outer=outer,
        smoothing=kinks,
        barrier=_make_barrier(instance),
        hessian=hessian,
        gradient_kernel=linear.kernel("gradient"),
        changes_kernel=linear.vector_kernel("jacobian_product", pieces),
        x=kinks.point[:size],
        gradient=gradient[:size],
        direction=direction[:size],
        whole_gradient=gradient,
        whole_direction=direction,
        effects=gradient[size:],
        dual_gradient=np.zeros(size + count),
        **vectors(count, "spreads", "assumed_effects"),
        **vectors(size, "iterate", "merit_gradient", "damping", "diagonal", "correction"),
        bends=np.zeros(len(kinks.pieces)),
        **{
            name: Routine(getattr(smoothing, name), kinks)
            for name in ("smooth", "set_curvatures", "respond", "update_duals")
        },
    )
    return as_method(method, newton.begin, newton.step)


def _make_smoothing(lifted: Lifting, instance: Instance) -> smoothing.Smoothing:
    sizes = instance.binding.sizes
    stretches = 2 * lifted.kinks[-1].depth + 2
    kink_starts, piece_starts = np.zeros((2, stretches + 1), np.int64)
    owners, gaps = [], []
    for kink, spaces in zip(lifted.kinks, lifted.piece_spaces, strict=True):
        first, count = kink_starts[-1], points(kink.space, sizes)
        later = slice(2 * kink.depth + kink.is_norm + 1, None)
        kink_starts[later] += count
        for piece, space in zip(kink.pieces, spaces, strict=True):
            owners.append(np.repeat(first + np.arange(count), points(piece.inner, sizes)))
            gaps.append(_gaps(space, sizes))
            piece_starts[later] += len(owners[-1])
    point = np.zeros(instance.size + kink_starts[-1])
    return smoothing.Smoothing(
        point=point,
        values=point[instance.size :],
        kink_starts=kink_starts,
        piece_starts=piece_starts,
        owners=np.concatenate(owners),
        is_nested=np.repeat(
            [float(kink.is_nested) for kink in lifted.kinks],
            [points(kink.space, sizes) for kink in lifted.kinks],
        ),
        is_gap=np.concatenate(gaps),
        **vectors(kink_starts[-1], "widths", "tops", "levels", "first_sums", "second_sums"),
        **vectors(piece_starts[-1], "pieces", "changes", "slopes", "duals", "weights"),
        **vectors(piece_starts[-1], "curvatures", "couplings"),
    )


def _gaps(space: tuple[Node, ...], sizes: Evaluation) -> Vector:
    """1 for each point of the extents that lies beyond a ragged range."""
    gaps = np.zeros(points(space, sizes))
    if sizes.mask(space) is not True:
        gaps += 1.0
        gaps[sizes.spread(integers.flat_address(space, map(integers.extent, space)), space)] = 0.0
    return gaps


def _make_hessian(
    setup: NonsmoothSetup, lifted: Lifting, kinks: smoothing.Smoothing
) -> StoredHessian | None:
    instance, size = setup.instance, setup.size
    tables = {
        lifting.VALUES: kinks.values,
        lifting.WEIGHTS: kinks.weights,
        lifting.CURVATURES: kinks.curvatures,
        lifting.COUPLINGS: kinks.couplings,
        lifting.SLOPES: kinks.slopes,
    }
    root = instance.per_model("second order", lifted.second_order)
    auxiliary = auxiliary_instance(instance, root, tables)
    elimination = None
    if size > ALWAYS_DENSE:
        from symopt.solvers.curvature.structure import elimination_of

        elimination = elimination_of(auxiliary)
    if elimination:
        operations = elimination.operations + elimination.structure.least_colours * instance.cost
        fits = elimination.entry_count <= _MOST_FACTOR_ENTRIES
    else:
        operations, fits = size**3 / 3 + size * instance.cost, size <= MOST_DENSE
    if not fits or operations > _BUDGET:
        return None
    free = (instance.lower < instance.upper).astype(float)
    point, x = Point(run=setup.run, free=free, projected=np.zeros(size)), kinks.point[:size]
    if elimination:
        # This run only holds the model's kernel and point.
        holder = Run(oracle=make_oracle(auxiliary, "hessian_product"), x=x)
        return elimination.hessian(point, holder)
    dense = make_dense(point)
    model = ModelHessian(hessian=dense, product_kernel=auxiliary.kernel("hessian_product"), x=x)
    dense.refresh = Routine(refresh_model, model)
    return dense


class ModelHessian(State):
    """The dense Hessian of the model, whose kernel is not the run's own."""

    hessian: DenseHessian
    product_kernel: Kernel
    x: Vector


def refresh_model(model: ModelHessian) -> int:
    hessian = model.hessian
    rows_from_products(hessian.point.run, model.product_kernel, model.x, hessian.matrix)
    tidy(hessian)
    return 0


def _make_barrier(instance: Instance) -> Barrier:
    lower, upper = instance.lower, instance.upper
    below, above = (np.flatnonzero(np.isfinite(ends) & (lower < upper)) for ends in (lower, upper))
    variables: Indices = np.append(below, above)
    return Barrier(
        variables=variables,
        signs=np.repeat([1.0, -1.0], [len(below), len(above)]),
        limits=np.append(lower[below], upper[above]),
        rooms=(upper - lower)[variables],
        **vectors(len(variables), "rests", "duals", "slacks"),
    )
