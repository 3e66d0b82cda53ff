"""The objective and the constraints' rows, enclosed over one box."""

from math import inf

import numpy as np

from symopt.calculus.staging import Family
from symopt.codegen.instance import Instance
from symopt.codegen.interval_guards import Faults, Regularity, with_careful_conditions
from symopt.codegen.intervals import interval_vector_kernel
from symopt.intervals.arithmetic import is_empty, point
from symopt.intervals.rounding import ENTIRE
from symopt.linalg.vectors import fill
from symopt.model import build
from symopt.model.graph import Node
from symopt.model.model import Constraint, Model, Rows
from symopt.runtime import Kernel, Matrix, State, Vector, evaluate, jitable
from symopt.solvers.branching.boxes import entry, put, radius
from symopt.solvers.branching.forms import for_intervals
from symopt.solvers.core.run import Oracle

_CONTINUOUS, _DEFINED, _DOUBTFUL = 0.0, 1.0, 2.0


class Enclosures(State):
    oracle: Oracle
    values_kernel: Kernel
    slopes_kernel: Kernel
    count: int
    box: Vector
    out: Vector  # the next four, each with an interval for each row
    values: Vector
    faults: Vector
    lower: Vector
    upper: Vector
    slopes: Matrix  # by variable, an interval for each row
    direction: Vector


class RowKernels:
    """A row that an `if` clause leaves out, or that lies in a ragged gap, is 0 == 0."""

    def __init__(self, instance: Instance) -> None:
        sections = instance.per_model("rows for intervals", lambda: _sections(instance.model))
        self.size, self.count = instance.size, instance.vector_length(sections[0])
        self.values = interval_vector_kernel(instance, "values", sum(sections, ()))
        self.slopes = interval_vector_kernel(instance, "slopes", sections[0])
        self.propagation = interval_vector_kernel(instance, "propagation", sections[0])

    def enclosures(self, oracle: Oracle) -> Enclosures:
        out = np.zeros((4, 2 * self.count))
        return Enclosures(
            oracle=oracle,
            values_kernel=self.values,
            slopes_kernel=self.slopes,
            count=self.count,
            box=np.zeros(2 * self.size),
            out=out.reshape(-1),
            slopes=np.zeros((self.size, 2 * self.count)),
            direction=np.zeros(2 * self.size),
            **dict(zip(("values", "faults", "lower", "upper"), out, strict=True)),
        )


def _sections(model: Model) -> list[tuple[Family, ...]]:
    free = Rows(model.root, build.const(-inf), build.const(inf))
    objective = Constraint("", None, (), build.ONE, model.root, (free,))
    table = [
        [Family(own.space, own.kept(node)) for node in _parts(rows)]
        for own in (objective, *model.constraints)
        for rows in own.rows
    ]
    return list(zip(*table, strict=True))


def _parts(rows: Rows) -> tuple[Node, Node, Node, Node]:
    body, lower, upper = rows
    if lower is upper:
        # Rounding would part the two limits.
        body, lower, upper = build.sub(body, lower), build.ZERO, build.ZERO
    body, faults = with_careful_conditions(for_intervals(body)), build.const(_DOUBTFUL)
    for level, code in ((Regularity.DEFINED, _DEFINED), (Regularity.CONTINUOUS, _CONTINUOUS)):
        faults = build.where(Faults(level).absent(body), build.const(code), faults)
    return body, faults, lower, upper


@jitable
def enclose_values(rows: Enclosures) -> None:
    rows.oracle.nfev += 1
    evaluate(rows.values_kernel, rows.box, rows.box, rows.out)


@jitable
def enclose_at(rows: Enclosures, x: Vector) -> None:
    for i in range(len(x)):
        rows.box[2 * i] = rows.box[2 * i + 1] = x[i]
    enclose_values(rows)


@jitable
def enclose_slopes(rows: Enclosures) -> None:
    """After the values. A row that may not be continuous gets all slopes."""
    rows.oracle.njev += 1
    for i in range(len(rows.slopes)):
        column = rows.slopes[i]
        fill(rows.direction, 0.0)
        put(rows.direction, i, point(1.0))
        evaluate(rows.slopes_kernel, rows.box, rows.direction, column)
        for k in range(rows.count):
            if rows.faults[2 * k + 1] != _CONTINUOUS or is_empty(entry(column, k)):
                put(column, k, ENTIRE)


@jitable
def keeps_above(rows: Enclosures, k: int) -> bool:
    """Whether the row is proved defined, and no less than its lower limit, on the whole box."""
    is_above = rows.values[2 * k] >= rows.lower[2 * k + 1] or rows.lower[2 * k] == -np.inf
    return is_above and rows.faults[2 * k + 1] <= _DEFINED


@jitable
def keeps_below(rows: Enclosures, k: int) -> bool:
    is_below = rows.values[2 * k + 1] <= rows.upper[2 * k] or rows.upper[2 * k + 1] == np.inf
    return is_below and rows.faults[2 * k + 1] <= _DEFINED


@jitable
def is_met(rows: Enclosures, k: int) -> bool:
    return keeps_above(rows, k) and keeps_below(rows, k)


@jitable
def is_equality(rows: Enclosures, k: int) -> bool:
    return rows.lower[2 * k] == rows.upper[2 * k + 1]


@jitable
def midpoint(intervals: Vector, k: int) -> float:
    """0 for an interval that is not finite."""
    low, high = intervals[2 * k], intervals[2 * k + 1]
    return 0.5 * low + 0.5 * high if radius(intervals, k) < np.inf else 0.0
