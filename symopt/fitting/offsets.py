"""A model at its predictors' true values, which lie `offsets` of their sigmas from the measured.

Orthogonal distance regression as Boggs, Byrd and Schnabel (1987) pose it. A general sparse solver
takes the place of their structured Levenberg-Marquardt step.
"""

import numpy as np

from symopt.fitting.curve import model_curve
from symopt.fitting.observations import Observations
from symopt.model.binding import Array

# Newton's method brings a row that is a few sigmas away onto the curve in as many steps.
_PROJECTIONS = 3


def linearised(data: Observations, x: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """The right side by row, and its slopes in each parameter and in each predictor's offset."""
    layout, count = data.layout, len(data.layout.offset_shapes)
    shapes, point = layout.shapes | layout.offset_shapes, np.concatenate([x, offsets])
    # A row depends on its own offset alone, so one product gives the slopes of all rows.
    owners = np.concatenate(
        [np.arange(len(x)), len(x) + np.arange(count).repeat(len(offsets) // count)]
    )
    with model_curve(data.regression, data.columns, shapes, data.regression.true_model) as curve:
        slopes = np.array([curve.slope(point, 1.0 * (owners == k)) for k in range(len(x) + count)])
        return curve.values(point), slopes[: len(x)], slopes[len(x) :]


def first_offsets(data: Observations, x: Array) -> Array:
    """Rows that must lie on the curve start there, or the solver may flatten it to meet them."""
    offsets = np.zeros((len(data.layout.offset_shapes), data.rows))
    for _ in range(_PROJECTIONS * data.regression.has_rows_on_curve):
        values, _, across = linearised(data, x, offsets.ravel())
        with np.errstate(all="ignore"):
            step = across * (data.observed - values) / np.sum(across**2, axis=0)
        offsets += np.where(np.isfinite(step), step, 0.0)
    return offsets.ravel()
