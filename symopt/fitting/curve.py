"""One side of a model on given columns: its values, and its derivatives in the parameters."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from symopt.calculus.staging import Family
from symopt.codegen.instance import Instance
from symopt.driver.pool import MOST_KEPT_NUMBERS, Pool, borrow
from symopt.errors import SymoptError, error_at
from symopt.fitting.columns import Columns
from symopt.fitting.regression import Regression
from symopt.language.lowering import kinds_of, lower
from symopt.language.syntax import Formula
from symopt.model.binding import Array, Binding, Shape
from symopt.model.evaluation import Evaluation
from symopt.model.model import Model
from symopt.runtime import Kernel, evaluate

# With more parameters, one kernel of products serves in place of a formula for each slope.
_MOST_AT_ONCE = 12
_CURVES: Pool["Curve"] = Pool()


class Curve:
    """It is evaluated a few times for each fit, which never pays for a compile."""

    def __init__(self, model: Model, columns: Columns, shapes: Mapping[str, Shape]) -> None:
        self.binding = Binding(model, {name: columns[name].copy() for name in model.data}, shapes)
        unbounded = np.full(self.binding.size, np.inf)
        self.instance = Instance(self.binding, -unbounded, unbounded)
        self._families = [Family(model.space, model.root)]
        self._kernels: dict[str, Kernel] = {}
        self.length = self.instance.vector_length(self._families)

    def values(self, x: Array) -> Array:
        """One for each row, or just one if the formula uses no column."""
        return self._run("residual", x, x, np.zeros(self.length))

    def slopes(self, x: Array) -> Array:
        """The transposed Jacobian: a row for each parameter."""
        slopes = np.zeros((len(x), self.length))
        has_arrays = any(self.binding.shapes.values())
        if len(x) <= _MOST_AT_ONCE and slopes.size <= MOST_KEPT_NUMBERS and not has_arrays:
            return self._run("jacobian", x, x, slopes)
        for k, row in enumerate(slopes):
            row[:] = self.slope(x, np.eye(1, len(x), k)[0])
        return slopes

    def slope(self, x: Array, direction: Array) -> Array:
        return self._run("jacobian_product", x, direction, np.zeros(self.length))

    def _run(self, kind: str, x: Array, v: Array, out: Array) -> Array:
        if kind not in self._kernels:
            self._kernels[kind] = self.instance.vector_kernel(kind, self._families)
        with np.errstate(all="ignore"):
            evaluate(self._kernels[kind], x, v, out)
        return out


@contextmanager
def model_curve(
    regression: Regression,
    columns: Columns,
    shapes: Mapping[str, Shape],
    formula: Formula | None = None,
) -> Iterator[Curve]:
    """The right side of the model or another of its formulas, for parameters of these shapes."""
    formula = formula or regression.model
    sizes = tuple((name, column.shape) for name, column in columns.items())
    shelf = _CURVES.shelf((regression, id(formula), sizes, tuple(shapes.items())))
    curve = borrow(shelf) or Curve(right_side(formula, columns, shapes), columns, shapes)
    for name in curve.binding.model.data:
        curve.binding.arrays[name][...] = columns[name]
    yield curve
    if not curve.binding.model.structural and curve.length <= MOST_KEPT_NUMBERS:
        shelf.append(curve)


def right_side(
    formula: Formula, columns: Columns, shapes: Mapping[str, Shape], side: str = "model"
) -> Model:
    """Refused unless it gives one number for each row."""
    model = lowered(formula, columns, shapes)
    if len(model.space) > 1:
        raise error_at(
            formula.text,
            formula.objective.position,
            f"The {side} must give one number for each row, but this has {len(model.space)} axes.",
        )
    return model


def response_values(regression: Regression, columns: Columns) -> Array:
    values = data_values(regression.response, columns)
    if not regression.is_implicit:
        return values
    lengths = {(name, k): n for name, own in columns.items() for k, n in enumerate(own.shape)}
    space = right_side(regression.model, columns, {}).space
    if not space:
        raise SymoptError("With no response, the right side of ~ needs a value for each row.")
    return values + np.zeros(Evaluation(columns, lengths).size(space[0].args[0]))


def data_values(formula: Formula, columns: Columns) -> Array:
    """Of a formula without parameters."""
    tree = formula.objective
    if tree.kind == "name" and tree.value in columns and columns[tree.value].ndim == 1:
        return columns[tree.value]
    model = right_side(formula, columns, {}, "response")
    return np.array(Binding(model, columns, {}).evaluation().spread(model.root, model.space))


def lowered(formula: Formula, columns: Columns, shapes: Mapping[str, Shape]) -> Model:
    """As a function of all of `shapes` in their order, whichever of them it uses."""
    ranks = tuple((name, len(shape)) for name, shape in shapes.items())
    return _lowered(formula, tuple(kinds_of(columns).items()), ranks)


@lru_cache(maxsize=128)
def _lowered(formula: Formula, kinds: Any, ranks: Any) -> Model:
    model = lower(formula, dict(kinds), dict(ranks), as_array=True)
    return replace(model, variables=dict(ranks) | model.variables)
