"""A matrix variable of which a formula reads only the symmetric part is reported as symmetric."""

import numpy as np

from symopt.analysis.enclosure.sampling import value_at
from symopt.codegen.instance import Instance
from symopt.driver.constraints import constraint_values
from symopt.model.binding import Array

_ROUNDING = 1e-12  # as a share of each value, and of the largest variable


def without_idle_skew(instance: Instance, x: Array) -> Array:
    """Nothing holds the skew part in place, so Newton's steps let round-off build up in it."""
    other = x.copy()
    for name, matrix in instance.binding.split(other).items():
        if name in instance.model.symmetric:
            matrix[...] = matrix / 2 + matrix.T / 2
    if (other == x).all() or not ((instance.lower <= other) & (other <= instance.upper)).all():
        return x
    before, after = (
        np.append(value_at(instance, instance.model.root, z), constraint_values(instance, z))
        for z in (x, other)
    )
    return other if np.allclose(before, after, _ROUNDING, _ROUNDING * abs(x).max()) else x
