"""A Hessian known only by its products with vectors, solved with by conjugate gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.linalg.elementwise import choose, highest, indices, larger
from symopt.linalg.vectors import (
    add_scaled,
    copy,
    copy_scaled,
    dot,
    fill,
    keep_where,
    multiply,
    norm_inf,
    raise_to_magnitude,
    scatter,
)
from symopt.runtime import Routine, Vector, call, jitable
from symopt.solvers.core.fallback import Count
from symopt.solvers.core.point import Point
from symopt.solvers.core.run import hessian_product
from symopt.solvers.curvature.hessian import CURVES_DOWN, SOLVED, UNFINISHED, Hessian, equip

_SAMPLES = 2
_BALANCED, _MOST_SCALINGS = 1e4, 6  # estimates that change alike to within this factor have settled
_LEAST_CURVATURE = 1e-16  # a smaller share of the greatest one is positive only by round-off
_FEW_PRODUCTS = 200  # fewer cost less than looking for the Hessian's pattern


class HessianProducts(Hessian):
    most_products: int  # in one solve
    residual: Vector
    product: Vector
    is_preconditioned: bool
    precondition: Routine  # product = M⁻¹ residual
    scales: Vector  # M⁻¹, where that is diagonal
    has_rival: bool  # a factorisation could take over
    offer: Count  # in products
    pays_for_rival: Routine  # gives 1 if the offer does


def make_products(point: Point, most_products: int) -> HessianProducts:
    hessian = HessianProducts(most_products=most_products)
    equip_products(hessian, point, make_definite, precondition)
    return hessian


def equip_products(hessian: HessianProducts, point: Point, *routines: Callable[[Any], int]) -> None:
    hessian.residual, hessian.product = np.zeros(len(point.free)), np.zeros(len(point.free))
    hessian.stiffen = Routine()
    equip(hessian, point, refresh, solve, measure_bend, is_concave, *routines)


@jitable
def _apply(hessian: HessianProducts, vector: Vector) -> None:
    run = hessian.point.run
    hessian_product(run.oracle, run.x, vector, hessian.product)
    if run.oracle.bounded:
        keep_where(hessian.product, hessian.free)


def refresh(hessian: HessianProducts) -> int:
    """Estimate the rows' sizes from products with scattered vectors.

    Beside a far stiffer variable a row shows only their coupling, so the vectors are then scaled by
    the estimates so far. Each round halves the error's exponent (Ruiz, 2001).
    """
    sample, weight, diagonal = hessian.residual, hessian.weight, hessian.diagonal
    fill(hessian.sensitivity, 0.0)
    for seed in range(_SAMPLES):
        scatter(sample, seed)
        keep_where(sample, hessian.free)
        multiply(sample, hessian.point.run.x, sample)
        _apply(hessian, sample)
        raise_to_magnitude(hessian.sensitivity, hessian.product)
    fill(weight, 1.0)
    for _ in range(_MOST_SCALINGS):
        fill(diagonal, 0.0)
        for seed in range(_SAMPLES):
            scatter(sample, seed)
            for i in indices(len(sample)):
                sample[i] *= hessian.free[i] / np.sqrt(weight[i])
            _apply(hessian, sample)
            raise_to_magnitude(diagonal, hessian.product)
        most = least = -np.inf
        for i in indices(len(sample)):
            diagonal[i] *= np.sqrt(weight[i])
            change = choose(diagonal[i] > 1e-300, diagonal[i] / weight[i], np.nan)
            most = highest(most, larger(change, 0.0))
            least = highest(least, larger(1.0 / change, 0.0))
            weight[i] = choose(diagonal[i] > 1e-300, diagonal[i], weight[i])
        if not most * least > _BALANCED:
            break
    fill(weight, 1e-300)
    raise_to_magnitude(weight, diagonal)
    return 0


def make_definite(hessian: HessianProducts) -> int:
    """Only a solve can show that the Hessian is not definite."""
    return 1


def precondition(hessian: HessianProducts) -> int:
    multiply(hessian.scales, hessian.residual, hessian.product)
    return 0


@jitable
def _preconditioned(hessian: HessianProducts) -> Vector:
    if not hessian.is_preconditioned:
        return hessian.residual
    call(hessian.precondition)
    return hessian.product


def solve(hessian: HessianProducts) -> int:
    """Stops short at curvature that is not positive; if at once, goes by its magnitude."""
    solution, residual, search = hessian.vector, hessian.residual, hessian.downward
    size = norm_inf(solution)
    if not 1e-300 < size < np.inf:
        return SOLVED
    copy_scaled(1.0 / size, solution, residual)
    copy(_preconditioned(hessian), search)
    square = dot(residual, search)
    enough = hessian.accuracy**2 * square
    stiffest = 0.0
    for count in range(hessian.most_products):
        _apply(hessian, search)
        curvature = dot(search, hessian.product)
        stiffest = max(stiffest, curvature / square)
        if not _LEAST_CURVATURE * stiffest * square < curvature < np.inf:
            if count == 0 and 1e-100 < -curvature / square < 1e100:
                copy_scaled(-size * square / curvature, search, solution)
            return CURVES_DOWN
        if count == 0:
            fill(solution, 0.0)
        add_scaled(size * square / curvature, search, solution)
        add_scaled(-square / curvature, hessian.product, residual)
        downhill = _preconditioned(hessian)
        previous, square = square, dot(residual, downhill)
        if square <= enough:
            return SOLVED
        if hessian.is_hurried and count >= _FEW_PRODUCTS:
            break
        if hessian.has_rival and count >= _FEW_PRODUCTS:
            hessian.offer.value = count
            hessian.is_outpriced = call(hessian.pays_for_rival) == 1
        if hessian.point.run.halt or hessian.is_outpriced:
            break
        copy_scaled(square / previous, search, search)
        add_scaled(1.0, downhill, search)
    return UNFINISHED


def measure_bend(hessian: HessianProducts) -> int:
    _apply(hessian, hessian.vector)
    hessian.bend = dot(hessian.vector, hessian.product)
    return 0


def is_concave(hessian: HessianProducts) -> int:
    """Products cannot show that every curvature is negative."""
    return 0
