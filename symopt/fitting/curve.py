"""One side of a model on given columns: its values, and its derivatives in the parameters."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from symopt.calculus.staging import Family
from symopt.codegen.instance import Instance
from symopt.driver.pool import MOST_KEPT_NUMBERS, Pool, borrow
from symopt.errors import error_at
from symopt.fitting.columns import Columns
from symopt.fitting.regression import Regression
from symopt.language.lowering import kinds_of, lower
from symopt.model.binding import Array, Binding, Shape
from symopt.model.model import Model
from symopt.runtime import Kernel, evaluate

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
            self._run("jacobian_product", x, np.eye(1, len(x), k)[0], row)
        return slopes

    def _run(self, kind: str, x: Array, v: Array, out: Array) -> Array:
        if kind not in self._kernels:
            self._kernels[kind] = self.instance.vector_kernel(kind, self._families)
        with np.errstate(all="ignore"):
            evaluate(self._kernels[kind], x, v, out)
        return out


@contextmanager
def model_curve(
    regression: Regression, columns: Columns, shapes: Mapping[str, Shape]
) -> Iterator[Curve]:
    """The right side of the model, for parameters of these shapes."""
    sizes = tuple((name, column.shape) for name, column in columns.items())
    shelf = _CURVES.shelf((regression, sizes, tuple(shapes.items())))
    curve = borrow(shelf)
    if curve is None:
        curve = Curve(right_side(regression, columns, shapes), columns, shapes)
    for name in curve.binding.model.data:
        curve.binding.arrays[name][...] = columns[name]
    yield curve
    if not curve.binding.model.structural and curve.length <= MOST_KEPT_NUMBERS:
        shelf.append(curve)


def right_side(regression: Regression, columns: Columns, shapes: Mapping[str, Shape]) -> Model:
    """Refused unless it gives one number for each row."""
    ranks = tuple((name, len(shape)) for name, shape in shapes.items())
    return _lowered(regression, "model", tuple(kinds_of(columns).items()), ranks)


def response_values(regression: Regression, columns: Columns) -> Array:
    tree = regression.response.objective
    if tree.kind == "name" and tree.value in columns and columns[tree.value].ndim == 1:
        return columns[tree.value]
    model = _lowered(regression, "response", tuple(kinds_of(columns).items()), ())
    return np.array(Binding(model, columns, {}).evaluation().spread(model.root, model.space))


@lru_cache(maxsize=128)
def _lowered(regression: Regression, side: str, kinds: Any, ranks: Any) -> Model:
    formula = getattr(regression, side)
    model = lower(formula, dict(kinds), dict(ranks), as_array=True)
    if len(model.space) > 1:
        raise error_at(
            formula.text,
            formula.objective.position,
            f"The {side} must give one number for each row, but this has {len(model.space)} axes.",
        )
    return model
