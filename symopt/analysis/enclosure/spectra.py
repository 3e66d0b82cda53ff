"""Upper bounds on the eigenvalues of symmetric matrices, with rounding accounted for."""

from fractions import Fraction
from math import inf
from typing import Any

import numpy as np

from symopt.floats import EPSILON
from symopt.intervals.arithmetic import magnitude
from symopt.intervals.rounding import Interval, sum_above
from symopt.model.binding import Array

LARGEST_FACTOR = 1e150  # a product of two does not overflow
# An eigenvalue that is this small beside the norm may be 0, which rational numbers can tell.
_NEARLY_SINGULAR, _LARGEST_EXACT = 1e-9, 40
_POWER_STEPS = 20


def middle_and_radius(values: Interval) -> tuple[Any, Any]:
    """The radius is 0 for a point, and inf where there is no middle."""
    middle = values.real / 2 + values.imag / 2
    middle = np.where(values.real == values.imag, values.real, middle)
    middle = np.where(np.isfinite(middle), middle, 0.0)
    radius = np.maximum(values.imag - middle, middle - values.real) * (1 + 2 * EPSILON)
    return middle, np.where(radius == radius, radius, inf)


def _largest(matrices: Array) -> Array:
    """LAPACK's eigenvalues are those of a matrix within a small multiple of n ulps of this one."""
    values = np.linalg.eigvalsh(matrices)
    size = matrices.shape[-1]
    bound: Array = values[..., -1] + 8 * (size + 2) * EPSILON * np.abs(values).max(-1)
    return bound


def largest_of_intervals(matrices: Interval) -> Array:
    """For each of a stack of small interval matrices, over all symmetric matrices in it."""
    size = matrices.shape[-1]
    eye = np.eye(size, dtype=bool)
    tops = matrices.imag[:, eye]
    sizes = np.where(eye, 0.0, magnitude(matrices))
    discs = tops
    for column in range(size):
        discs = sum_above(discs, sizes[..., column])
    bounds: Array = discs.max(1)
    usable = (np.abs(tops).max(1) < LARGEST_FACTOR) & (sizes.max((1, 2)) < LARGEST_FACTOR)
    if size == 1 or not usable.any():
        return bounds
    matrices, sizes, diagonal = matrices[usable], sizes[usable], eye * tops[usable][:, None]
    middle, radius = middle_and_radius(np.where(eye, 0j, matrices))
    spread = radius.sum(2).max(1) * (1 + size * EPSILON)
    centred = sum_above(_largest(diagonal + middle), spread)
    best = np.minimum(centred, _largest(diagonal + sizes))
    if not spread.any() and (diagonal + middle == diagonal[0] + middle[0]).all():
        best[:] = min(best[0], largest_eigenvalue(diagonal[0] + middle[0], exact=True))
    bounds[usable] = np.minimum(bounds[usable], best)
    return bounds


def largest_eigenvalue(matrix: Any, exact: bool = False) -> float:
    """Of a dense or sparse matrix. If it is `exact`, a bound of just 0 is worth an effort."""
    size = matrix.shape[0]
    sizes, diagonal = abs(matrix), matrix.diagonal()
    rows = np.asarray(sizes.sum(axis=1)).ravel()
    if not np.isfinite(rows).all():
        return inf
    others = rows - np.abs(diagonal)
    if not (sizes > 0).sum() > np.count_nonzero(diagonal):
        return float(diagonal.max())
    error = 0.0 if exact and is_on_grid(matrix) else (size + 2) * EPSILON * rows.max()
    bound = float((diagonal + others).max() + error)
    if not isinstance(matrix, np.ndarray):
        return min(bound, _by_weighted_discs(sizes, diagonal))
    bound = min(bound, float(_largest(matrix)))
    doubtful = exact and 0 < bound < _NEARLY_SINGULAR * rows.max() and size <= _LARGEST_EXACT
    return 0.0 if doubtful and _is_semidefinite(-matrix) else bound


def is_on_grid(values: Any) -> bool:
    """Whether all are small multiples of 1/256, so that short sums of products are exact."""
    scaled = 256 * np.asarray(values if isinstance(values, np.ndarray) else values.data)
    return bool((scaled == np.floor(scaled)).all() and (np.abs(scaled) < 2.0**28).all())


def _by_weighted_discs(sizes: Any, diagonal: Array) -> float:
    """Gershgorin's discs under any positive scaling give a bound; power steps find a good one."""
    shift = max(-diagonal.min(), 0.0)
    change = diagonal + shift - np.abs(diagonal)
    weights, bound = np.ones(len(diagonal)), inf
    for _ in range(_POWER_STEPS):
        reach = sizes @ weights
        error = (len(diagonal) + 4) * EPSILON * ((reach / weights).max() + shift)
        image = reach + change * weights
        previous, bound = bound, min(bound, float((image / weights).max() - shift + error))
        if previous - bound < 1e-3 * abs(bound):
            break
        weights = np.maximum(image / max(image.max(), 1e-300), 1e-6)
    return bound


def _is_semidefinite(matrix: Array) -> bool:
    """Elimination in rational numbers."""
    rows = [[Fraction(entry) for entry in row] for row in matrix.tolist()]
    while rows:
        (pivot, *first), *rest = rows
        if pivot < 0 or (pivot == 0 and any(first)):
            return False
        rows = [
            [entry - lead * above / (pivot or 1) for entry, above in zip(row, first, strict=True)]
            for lead, *row in rest
        ]
    return True
