"""The set-up of coordinate descent."""

import numpy as np

from symopt.analysis.splitting.loss import PREDICTIONS, LinearLoss, columns_of, find_linear_loss
from symopt.analysis.splitting.split import Split, in_words
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.model import build
from symopt.runtime import Routine, Vector
from symopt.solvers.core.auxiliary import auxiliary_instance
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, vectors
from symopt.solvers.nonsmooth.iteration import NonsmoothSetup, as_method
from symopt.solvers.proximal.coordinate import linear_loss, working_set
from symopt.solvers.proximal.coordinate.columns import make_columns
from symopt.solvers.proximal.operators.penalty import make_penalty


def plan(options: Options, instance: Instance, start: Vector) -> Plan:
    from symopt.solvers.proximal import gradient

    split = gradient.require_split(options, instance)
    if not split.is_separable:
        term = (split.groups or split.differences)[0].term
        raise SymoptError(
            f"Method coordinate needs a penalty that is a sum over single variables, but the term "
            f"{in_words(instance, term)} joins several. Use method fista."
        )
    setup = NonsmoothSetup(options, instance)
    chosen = Plan(setup.run, ("coordinate",), max_iter=100_000)
    method = make_coordinate(setup, split, is_patient=False) if options.step is None else None
    if method is None:
        from symopt.solvers.proximal.coordinate.sweep import Sweep, step

        rule = gradient.read_rule(setup, split, start, chosen)
        fields = gradient.composite_fields(setup, split, is_patient=False)
        sweep = Sweep(lipschitzes=np.zeros(setup.size), **fields, **rule)
        method = as_method(sweep, gradient.begin, step)
    setup.run.method = method
    chosen.traced = {"escaped": lambda: method.state.point.escaped}
    return chosen


def make_coordinate(setup: NonsmoothSetup, split: Split, is_patient: bool) -> Routine | None:
    """None unless the objective is a loss of A @ x plus smooth terms and hinges of one variable."""
    instance, size = setup.instance, setup.size
    if not split.is_separable or split.scalars:
        return None
    loss: LinearLoss | None = instance.per_model("loss", lambda: find_linear_loss(split.smooth))
    if loss is None:
        return None
    matrix = columns_of(instance, loss)
    if matrix is None:
        return None
    rows, (columns, lengths) = matrix.shape[1], make_columns(matrix)
    root = build.add(loss.root, build.apply("surrogate", split.penalty, build.ZERO))
    auxiliary = auxiliary_instance(instance, root, variables={PREDICTIONS: rows})
    tables = make_penalty(instance, split, setup.run.x)
    model = working_set.Quadratic(
        run=setup.run,
        hinges=tables.hinges,
        columns=columns,
        chosen=np.zeros(size, np.int64),
        free=np.zeros(size, np.int64),
        **vectors(size, "units", "x", "own_slopes", "own_curvatures", "diagonal"),
        **vectors(size, "lows", "highs", "residual", "direction"),
        **vectors(rows, "row_slopes", "row_curvatures", "image"),
    )
    outer = setup.iteration(is_patient=is_patient)
    method = linear_loss.Coordinate(
        outer=outer,
        penalty=tables,
        model=model,
        minimise=Routine(working_set.minimise, model),
        gradient_kernel=auxiliary.kernel("gradient"),
        curvature_kernel=auxiliary.kernel("hessian_product"),
        ones=np.ones(size + rows),
        lengths=lengths,
        last_row_slopes=np.zeros(rows),
        **vectors(size + rows, "point", "slopes", "curvatures"),
        **vectors(size, "pulls", "travelled_then", "scores", "move"),
    )
    method.predict = Routine(linear_loss.predict, method)
    method.rate_variables = Routine(linear_loss.rate_variables, method)
    method.build_model = Routine(linear_loss.build_model, method)
    outer.measure_slopes = Routine(linear_loss.measure_slopes, method)
    return as_method(method, linear_loss.begin, linear_loss.step)
