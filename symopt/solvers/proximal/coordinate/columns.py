"""A matrix by its columns, dense or sparse, and what coordinate descent does with one of them."""

from typing import Any

import numpy as np

from symopt.linalg.vectors import add_scaled, dot
from symopt.runtime import Indices, State, Vector, accumulate, jitable, with_numpy_form


class Columns(State):
    is_sparse: bool
    starts: Indices  # of each column among the values, and the end of the last
    values: Vector
    rows: Indices  # of each value, where the matrix is sparse; none is twice in a column


def make_columns(transpose: Any) -> tuple[Columns, Vector]:
    """The columns and their lengths, from a dense or CSR array that has them for its rows."""
    if isinstance(transpose, np.ndarray):
        starts, rows = np.arange(len(transpose) + 1) * transpose.shape[1], np.zeros(0, np.int64)
        columns = Columns(is_sparse=False, starts=starts, values=transpose.ravel(), rows=rows)
        return columns, np.sqrt(np.einsum("ji,ji->j", transpose, transpose))
    starts, rows = (
        part.astype(np.int64, copy=False) for part in (transpose.indptr, transpose.indices)
    )
    columns = Columns(is_sparse=True, starts=starts, values=transpose.data, rows=rows)
    return columns, np.sqrt(transpose.power(2).sum(axis=1))


@jitable
def column_dot(columns: Columns, j: int, vector: Vector) -> float:
    start, end = columns.starts[j], columns.starts[j + 1]
    if columns.is_sparse:
        return _dot_at(columns.values[start:end], columns.rows[start:end], vector)
    return dot(columns.values[start:end], vector)


@jitable
def column_square(columns: Columns, j: int, weights: Vector) -> float:
    start, end = columns.starts[j], columns.starts[j + 1]
    if columns.is_sparse:
        return _weighted_square_at(columns.values[start:end], columns.rows[start:end], weights)
    return weighted_square(columns.values[start:end], weights)


@jitable
def add_column(factor: float, columns: Columns, j: int, target: Vector) -> None:
    start, end = columns.starts[j], columns.starts[j + 1]
    if columns.is_sparse:
        _add_at(factor, columns.values[start:end], columns.rows[start:end], target)
    else:
        add_scaled(factor, columns.values[start:end], target)


@jitable
def add_weighted_column(
    factor: float, columns: Columns, j: int, weights: Vector, target: Vector
) -> None:
    start, end = columns.starts[j], columns.starts[j + 1]
    if columns.is_sparse:
        _add_product_at(factor, columns.values[start:end], columns.rows[start:end], weights, target)
    else:
        _add_product(factor, columns.values[start:end], weights, target)


@with_numpy_form(lambda a, weights: np.dot(a * weights, a))
def weighted_square(a: Vector, weights: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total = accumulate(total, a[i] * a[i] * weights[i])
    return total


@with_numpy_form(lambda factor, a, b, target: np.add(target, factor * a * b, out=target))
def _add_product(factor: float, a: Vector, b: Vector, target: Vector) -> None:
    for i in range(len(a)):
        target[i] += factor * a[i] * b[i]


@with_numpy_form(lambda a, rows, b: np.dot(a, b[rows]))
def _dot_at(a: Vector, rows: Indices, b: Vector) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[rows[k]]
    return total


@with_numpy_form(lambda a, rows, weights: np.dot(a * weights[rows], a))
def _weighted_square_at(a: Vector, rows: Indices, weights: Vector) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * a[k] * weights[rows[k]]
    return total


@with_numpy_form(lambda factor, a, rows, target: np.add.at(target, rows, factor * a))
def _add_at(factor: float, a: Vector, rows: Indices, target: Vector) -> None:
    for k in range(len(a)):
        target[rows[k]] += factor * a[k]


@with_numpy_form(lambda factor, a, rows, b, target: np.add.at(target, rows, factor * a * b[rows]))
def _add_product_at(factor: float, a: Vector, rows: Indices, b: Vector, target: Vector) -> None:
    for k in range(len(a)):
        target[rows[k]] += factor * a[k] * b[rows[k]]
