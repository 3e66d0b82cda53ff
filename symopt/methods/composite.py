"""The plans of proximal-gradient, fista and coordinate, on the split that analysis finds."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symopt.analysis.splitting.loss import PREDICTIONS, LinearLoss, columns_of, find_linear_loss
from symopt.analysis.splitting.split import Split, find_split, in_words
from symopt.codegen.cost import points
from symopt.errors import SymoptError, unknown
from symopt.methods.driving import Setting, driven
from symopt.methods.hessians import vectors
from symopt.methods.penalty import make_penalty, prox_cost
from symopt.model import build
from symopt.runtime import Routine, Vector
from symopt.solvers.core.auxiliary import side_instance
from symopt.solvers.core.given_steps import lipschitz_constant
from symopt.solvers.core.options import Options, as_number
from symopt.solvers.core.plan import Plan
from symopt.solvers.nonsmooth.driver import Driver
from symopt.solvers.proximal import coordinate, gradient, penalty, sweep, working_set

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance

RULE_NAMES = ("backtracking", "adaptive", "lipschitz")

# The working sets need a copy of the matrix, by columns.
_MOST_MATRIX_ENTRIES = 250_000_000


class Built(NamedTuple):
    method: Routine
    iteration_cost: float
    driver: Driver


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    name, split = options.method, _require_split(options, instance)
    setting = Setting(options, instance)
    chosen = Plan(setting.run, (name,), max_iter=100_000)
    built = None
    if name == "coordinate" and options.step is None:
        built = make_coordinate(setting, split, is_patient=False)
    if built is None:
        step = "backtracking" if options.step is None else options.step
        chosen.step = str(step)
        rule = _read_rule(options, instance, split, step, start, chosen)
        built = make_proximal(setting, split, name, is_patient=False, **rule)
    setting.run.method, chosen.iteration_cost, driver = built
    chosen.traced = {"escaped": lambda: driver.escaped}
    return chosen


def _require_split(options: Options, instance: "Instance") -> Split:
    split = find_split(instance)
    if not isinstance(split, Split):
        raise SymoptError(
            f"Method {options.method} needs a smooth part plus a part with a known prox, but the "
            f"term {in_words(instance, split.term)} {split.fault}. Use method auto or bundle."
        )
    if options.method == "coordinate" and not split.is_separable:
        term = (split.groups or split.differences)[0].term
        raise SymoptError(
            f"Method coordinate needs a penalty that is a sum over single variables, but the term "
            f"{in_words(instance, term)} joins several. Use method fista."
        )
    return split


def _read_rule(
    options: Options, instance: "Instance", split: Split, step: Any, start: Vector, chosen: Plan
) -> dict[str, Any]:
    """The fields of the solver that make it follow the step rule."""
    if step == "backtracking":
        return {"relaxes": True}
    if step == "adaptive":
        return {
            "first_lipschitz": options.number("L0", 0.0, above=0),
            "growth": options.number("growth", 2.0, above=1),
        }
    if step == "lipschitz":
        bound = lipschitz_constant(options, instance, start, split.smooth)
        chosen.settings, chosen.notes = {"L": bound.value}, (bound.note,)
        chosen.depends_on_start = bound.depends_on_start
        return {"given_step": 1.0 / bound.value}
    try:
        length = as_number("step", step)
    except SymoptError:
        raise unknown(f"{options.method} step", step, (*RULE_NAMES, "a number")) from None
    if length <= 0:
        raise SymoptError(f"step must be positive, not {length:g}.")
    return {"given_step": length}


def make_proximal(
    setting: Setting, split: Split, name: str, is_patient: bool, **rule: Any
) -> Built:
    instance, size = setting.instance, setting.size
    setting.keep_best()
    tables = make_penalty(instance, split, setting.run.x)
    driver = setting.driver(is_patient=is_patient)
    fields = {
        "driver": driver,
        "smooth_kernel": instance.kernel("gradient", split.smooth),
        "penalty_kernel": instance.kernel("value", split.penalty),
        "penalty": tables,
        "prox": Routine(penalty.prox, tables),
        **vectors(size, "gradient", "base", "base_gradient", "trial_gradient", "move"),
        **rule,
    }
    cost = 300.0 + prox_cost(tables)
    if name == "coordinate":
        cyclic = sweep.Sweep(lipschitzes=np.zeros(size), **fields)
        return Built(driven(driver, sweep, cyclic), 4 * cost, driver)
    method = gradient.Composite(accelerates=name == "fista", **fields)
    return Built(driven(driver, gradient, method), cost, driver)


def make_coordinate(setting: Setting, split: Split, is_patient: bool) -> Built | None:
    """None unless the objective is a loss of A @ x plus smooth terms and hinges of one variable."""
    instance, size = setting.instance, setting.size
    if not split.is_separable or split.scalars:
        return None
    loss: LinearLoss | None = instance.per_model("loss", lambda: find_linear_loss(split.smooth))
    if loss is None:
        return None
    rows = points((loss.row,), instance.binding.sizes)
    if not 0 < rows * size <= _MOST_MATRIX_ENTRIES:
        return None
    root = build.add(loss.root, build.apply("surrogate", split.penalty, build.ZERO))
    side = side_instance(instance, root, variables={PREDICTIONS: rows})
    tables, columns = make_penalty(instance, split, setting.run.x), columns_of(instance, loss)
    model = working_set.Quadratic(
        run=setting.run,
        hinges=tables.hinges,
        columns=columns,
        chosen=np.zeros(size, np.int64),
        free=np.zeros(size, np.int64),
        **vectors(size, "units", "x", "own_slopes", "own_curvatures", "diagonal"),
        **vectors(size, "lows", "highs", "residual", "direction"),
        **vectors(rows, "row_slopes", "row_curvatures", "image"),
    )
    driver = setting.driver(is_patient=is_patient)
    method = coordinate.Coordinate(
        driver=driver,
        penalty=tables,
        model=model,
        minimise=Routine(working_set.minimise, model),
        gradient_kernel=side.kernel("gradient"),
        curvature_kernel=side.kernel("hessian_product"),
        ones=np.ones(size + rows),
        lengths=np.sqrt(np.einsum("ji,ji->j", columns, columns)),
        last_row_slopes=np.zeros(rows),
        **vectors(size + rows, "point", "slopes", "curvatures"),
        **vectors(size, "pulls", "travelled_then", "scores", "move"),
    )
    driver.measure_slopes = Routine(coordinate.measure_slopes, method)
    return Built(driven(driver, coordinate, method), 1000.0 + 300.0 * size, driver)
