"""The linear system [[H, Jᵀ], [J, -D]] of every Newton step, scaled, factorised and refined.

How it is factorised is the business of two routines, `decompose` and `substitute`, which see only
the scaled matrix. A dense and a sparse pair are in `factorisations`.
"""

import numpy as np

from symopt.linalg.dense import Haltable
from symopt.linalg.elementwise import (
    add_at,
    choose,
    highest,
    indices,
    indices_between,
    larger,
    raise_at,
)
from symopt.linalg.vectors import add_scaled, copy, fill, multiply, norm_inf
from symopt.runtime import Indices, Routine, State, Vector, call, jitable

# What a factorisation finds: the inertia of a minimum, or too many negative eigenvalues or a
# singular matrix.
DEFINITE, INDEFINITE = range(2)

_MOST_REFINEMENTS = 8
# A residual of this share of the right-hand side slows Newton's method by nothing to speak of.
_SOLVED = 1e-10


class Kkt(State):
    run: Haltable
    size: int  # how many of the unknowns are primal; they come first
    # Below the diagonal: the entries of H, and from `first_coupling` on those of J.
    rows: Indices
    columns: Indices
    values: Vector
    first_coupling: int
    diagonal: Vector
    present: Vector  # 0 for an unknown that is left out, with its equation; else 1
    units: Vector  # the usual size of each variable, and of each row's value
    level: float  # the usual change of the objective as one variable moves by its unit
    is_strict: bool  # whether a matrix that is only semidefinite must count as indefinite

    scales: Vector
    scaled_values: Vector
    scaled_diagonal: Vector
    decompose: Routine
    substitute: Routine  # solves with the scaled matrix, in `work`

    factorise: Routine
    solve: Routine
    right: Vector  # is used up by a solve
    solution: Vector
    work: Vector


def factorise(kkt: Kkt) -> int:
    _equilibrate(kkt)
    scales, rows, columns = kkt.scales, kkt.rows, kkt.columns
    for k in indices(len(rows)):
        kkt.scaled_values[k] = kkt.values[k] * scales[rows[k]] * scales[columns[k]]
    for i in indices(len(scales)):
        kkt.scaled_diagonal[i] = choose(scales[i] > 0.0, kkt.diagonal[i] * scales[i] ** 2, 0.0)
    return call(kkt.decompose)


@jitable
def _equilibrate(kkt: Kkt) -> None:
    """Scale the variables by their curvature, then the rows by their entries, then both once more.

    Starting from the problem's own units makes the result independent of the user's.
    """
    scales, top, units, present = kkt.scales, kkt.work, kkt.units, kkt.present
    rows, columns, values, diagonal = kkt.rows, kkt.columns, kkt.values, kkt.diagonal
    for i in indices(kkt.size):
        scales[i] = units[i] * present[i]
        top[i] = larger(abs(diagonal[i]) * units[i] ** 2, kkt.level)
    _raise_to_entries(kkt, kkt.first_coupling)
    for i in indices(kkt.size):
        scales[i] /= np.sqrt(top[i])
    for i in indices_between(kkt.size, len(top)):
        top[i] = np.sqrt(abs(diagonal[i]))
    for k in indices_between(kkt.first_coupling, len(rows)):
        raise_at(top, rows[k], abs(values[k]) * scales[columns[k]])
    for i in indices_between(kkt.size, len(top)):
        inverse = 1.0 / choose(top[i] > 0.0, top[i], units[i] / np.sqrt(kkt.level))
        scales[i] = choose(present[i] > 0.0, inverse, 0.0)
    for i in indices(len(top)):
        top[i] = abs(diagonal[i]) * scales[i] ** 2
    _raise_to_entries(kkt, len(rows))
    for i in indices(len(top)):
        scales[i] /= np.sqrt(choose(top[i] > 0.0, top[i], 1.0))


@jitable
def _raise_to_entries(kkt: Kkt, count: int) -> None:
    scales, top, rows, columns, values = kkt.scales, kkt.work, kkt.rows, kkt.columns, kkt.values
    for k in indices(count):
        entry = abs(values[k]) * scales[rows[k]] * scales[columns[k]]
        raise_at(top, rows[k], entry)
        raise_at(top, columns[k], entry)


def solve(kkt: Kkt) -> int:
    """Refinement against the true matrix takes out what the factorisation has added to it."""
    right, solution, work, diagonal = kkt.right, kkt.solution, kkt.work, kkt.scaled_diagonal
    multiply(right, kkt.scales, right)
    fill(solution, 0.0)
    first = error = norm_inf(right)
    for _ in range(_MOST_REFINEMENTS):
        copy(right, work)
        call(kkt.substitute)
        add_scaled(1.0, work, solution)
        add_product(kkt, -1.0, kkt.scaled_values, work, right)
        before, error = error, 0.0
        for i in indices(len(right)):
            right[i] -= diagonal[i] * work[i]
            error = highest(error, abs(right[i]))
        if not _SOLVED * first < error < 0.5 * before:
            break
    multiply(solution, kkt.scales, solution)
    return 0


@jitable
def add_product(kkt: Kkt, factor: float, values: Vector, vector: Vector, total: Vector) -> None:
    """total += factor · M vector, where M is symmetric with these values and a zero diagonal."""
    rows, columns = kkt.rows, kkt.columns
    for k in indices(len(rows)):
        row, column, value = rows[k], columns[k], factor * values[k]
        add_at(total, row, value * vector[column])
        add_at(total, column, value * vector[row])
