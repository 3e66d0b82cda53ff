"""The second-derivative test, on an enclosure of the Hessian."""

from typing import Any

import numpy as np

from symopt.analysis.enclosure.spectra import middle_and_radius
from symopt.floats import EPSILON
from symopt.model.binding import Array
from symopt.runtime import Kernel, evaluate

MINIMUM, MAXIMUM, SADDLE, DEGENERATE = "minimum", "maximum", "saddle", "degenerate"

_BALANCING_SWEEPS = 6  # each halves the logarithm of what is still uneven


def neighbourhood(x: Array) -> Array:
    """The least box with x inside. On x alone, f would seem smooth even at a jump."""
    return np.column_stack([np.nextafter(x, -np.inf), np.nextafter(x, np.inf)]).ravel()


def enclose_hessian(product: Kernel, box: Array) -> Any:
    """From an interval kernel of its products. None unless f is surely smooth on the box."""
    size = len(box) // 2
    rows, units = np.zeros((size, 2 * size)), np.repeat(np.eye(size), 2, axis=1)
    is_smooth = all(evaluate(product, box, units[k], rows[k]) == 1.0 for k in range(size))
    return rows.view(complex) if is_smooth and np.isfinite(rows).all() else None


def kind_of_point(hessian: Any, constraints: int = 0) -> str:
    """With constraints the matrix is the bordered one, in which each adds a sign of either kind."""
    if hessian is None:
        return DEGENERATE
    rising, falling = (count - constraints for count in _proved_signs(hessian))
    if rising > 0 and falling > 0:
        return SADDLE
    if max(rising, falling) < max(len(hessian) - 2 * constraints, 1):
        return DEGENERATE
    return MINIMUM if rising > 0 else MAXIMUM


def _proved_signs(hessian: Any) -> tuple[int, int]:
    """How many eigenvalues are surely positive, and how many surely negative.

    Scaling rows and columns alike keeps the signs, and by powers of two it is exact.
    """
    middle, radius = middle_and_radius(hessian)
    for _ in range(_BALANCING_SWEEPS):
        scales = np.ldexp(1.0, -(np.frexp((np.abs(middle) + radius).max(axis=1))[1] // 2))
        middle, radius = (scales[:, None] * part * scales for part in (middle, radius))
    # The lower triangle alone encloses the Hessian, which is symmetric.
    radius = np.tril(radius) + np.tril(radius, -1).T
    values = np.linalg.eigvalsh(middle)
    spread = radius.sum(axis=1).max()
    error = spread + 8 * (len(values) + 2) * EPSILON * (np.abs(values).max() + spread)
    return int((values > error).sum()), int((values < -error).sum())
