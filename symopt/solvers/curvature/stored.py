"""A Hessian whose entries are stored by rows, whether all of them or a sparse pattern.

One that is not definite is shifted as in Nocedal and Wright (2006), Algorithm 3.3, but by a
multiple of its diagonal and not of the identity, so that the units of x do not matter.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.linalg.elementwise import (
    anywhere,
    choose,
    highest,
    indices,
    larger,
    of_row,
    row_entries,
    row_greatest,
    row_summed,
    summed_product,
)
from symopt.linalg.vectors import copy_scaled
from symopt.runtime import Indices, Routine, Vector, call, jitable
from symopt.solvers.core.point import Point
from symopt.solvers.curvature.hessian import SAFE_PIVOT, Hessian, equip

_LEAST_SHIFT = 1e-13  # a smaller share of the diagonal would be lost in the factorisation
_UNDERFLOW = 1e-300


class StoredHessian(Hessian):
    starts: Indices
    columns: Indices
    values: Vector
    diagonal_entries: Indices
    row_size: Vector  # the largest magnitude in each row
    patched: bool  # some entry was not finite, or some free variable had no curvature at all

    # Factorise H + shift * diag(weight). Gives 1 if that is positive definite.
    factorise: Routine
    pivot: float


def equip_stored(hessian: StoredHessian, point: Point, *routines: Callable[[Any], int]) -> None:
    equip(hessian, point, *routines, make_definite, measure_bend, stiffen, is_concave)
    hessian.is_factorised, hessian.row_size = True, np.zeros(len(point.free))


@jitable
def tidy(hessian: StoredHessian) -> None:
    """Drop held and undefined entries, and measure the rows.

    An empty row gets the curvature that makes Newton's step as long as its variable is large.
    """
    values, columns, starts = hessian.values, hessian.columns, hessian.starts
    x, free = hessian.point.run.x, hessian.free
    patched = False
    for i in indices(len(x)):
        sensitivity = largest = 0.0
        for entry in row_entries(starts, i):
            j, is_finite = columns[entry], np.isfinite(values[entry])
            kept = of_row(free[i] != 0.0, starts) & (free[j] != 0.0)
            patched |= anywhere(kept != (kept & is_finite))
            sensitivity += row_summed(abs(choose(is_finite, values[entry], 0.0) * x[j]), starts)
            values[entry] = choose(kept & is_finite, values[entry], 0.0)
            largest = larger(row_greatest(abs(values[entry]), starts), largest)
        own, is_empty = values[hessian.diagonal_entries[i]], largest < _UNDERFLOW
        patched |= anywhere(is_empty & (free[i] != 0.0))
        stand_in = abs(hessian.point.projected[i]) / larger(abs(x[i]), 1.0)
        stand_in = choose((stand_in > 0.0) & (stand_in < np.inf), stand_in, 1.0)
        values[hessian.diagonal_entries[i]] = choose(is_empty, stand_in, own)
        hessian.sensitivity[i], hessian.diagonal[i] = sensitivity, abs(own)
        hessian.row_size[i] = choose(is_empty, stand_in, largest)
        hessian.weight[i] = choose(abs(own) >= _UNDERFLOW, abs(own), hessian.row_size[i])
    hessian.patched = patched


@jitable
def _balance(hessian: StoredHessian) -> float:
    """Raise weights that are small beside their row. Gives the shift that the diagonal needs."""
    values, weight, starts = hessian.values, hessian.weight, hessian.starts
    needed = -np.inf
    for i in indices(len(weight)):
        for entry in row_entries(starts, i):
            size = abs(values[entry])
            coupling = size * (size / hessian.row_size[hessian.columns[entry]])
            weight[i] = larger(row_greatest(coupling, starts), weight[i])
        needed = highest(needed, -values[hessian.diagonal_entries[i]] / weight[i])
    return needed


@jitable
def factorise(hessian: StoredHessian, shift: float) -> bool:
    hessian.shift = shift
    return call(hessian.factorise) == 1


def make_definite(hessian: StoredHessian) -> int:
    """Add the least shift, within a small factor, that lets the factorisation through."""
    last_shift = hessian.shift
    if factorise(hessian, 0.0):
        return int(hessian.pivot > SAFE_PIVOT and not hessian.patched)
    shift = max(_LEAST_SHIFT, 2.0 * _balance(hessian), last_shift / 16.0)
    while not factorise(hessian, shift):
        if hessian.point.run.halt or shift > 1e200:
            return 0
        shift *= 100.0 if shift < 1e-4 else 4.0
    if hessian.pivot < 0.1 * min(shift, 1.0):
        factorise(hessian, 2.0 * shift)
    return 0


def measure_bend(hessian: StoredHessian) -> int:
    vector, values, columns = hessian.vector, hessian.values, hessian.columns
    total = 0.0
    for i in indices(len(vector)):
        row = 0.0
        for entry in row_entries(hessian.starts, i):
            row += row_summed(values[entry] * vector[columns[entry]], hessian.starts)
        total += summed_product(vector[i], row)
    hessian.bend = total
    return 0


def stiffen(hessian: StoredHessian) -> int:
    return int(factorise(hessian, max(hessian.shift, 1e-4)))


def is_concave(hessian: StoredHessian) -> int:
    """Gives 1 if -H is positive definite. The entries are spent."""
    copy_scaled(-1.0, hessian.values, hessian.values)
    return int(factorise(hessian, 0.0))
