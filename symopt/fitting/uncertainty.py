"""The covariance of a fit's parameters, kept as a factor, with the directions that it lacks."""

from functools import cached_property

import numpy as np

from symopt.fitting.layout import Layout
from symopt.model.binding import Array

# With the Jacobian's columns scaled alike, a singular value below this share is round-off.
_LEAST_SINGULAR_VALUE = 1e-13
# Likewise an eigenvalue of a Hessian, which is summed over the rows and so has more.
_LEAST_EIGENVALUE = 1e-12
# A quantity that leans on a flat direction by more than this is not determined.
_MOST_LEANING = 1e-6
# One that the constraints leave less freedom than this is set by them.
_LEAST_FREEDOM = 1e-10
# Slopes below this are about to underflow, and cannot be scaled.
_LEAST_SLOPE = 1e-300


class Uncertainty:
    """Parameters on a bound are held there, and so are active constraints.

    A subclass calls `factor_slopes` or `factor_hessian`, and sets the fields below.
    """

    estimator: str
    scale_is_known = True
    variance = 1.0  # the factor of the inverse information in the covariance
    # By how much the loss rises at one standard error.
    unit_rise: float

    def __init__(self, layout: Layout, x: Array, normals: Array | None) -> None:
        """`normals` has a row for each active constraint: its gradient."""
        self.pinned, self._normals = layout.pinned, normals
        self._inside = (layout.lower < x) & (x < layout.upper)
        self.on_bound = ~(self.pinned | self._inside)

    def factor_slopes(self, slopes: Array) -> None:
        """From the transposed Jacobian of residuals that have one variance."""
        self._choose_free(np.abs(slopes).max(axis=1))
        scaled, allowed = slopes[self.free] / self._scale[:, None], self._allowed
        scaled = scaled if allowed is None else allowed.T @ scaled
        vectors, singular, _ = np.linalg.svd(scaled, full_matrices=slopes.shape[1] < len(scaled))
        rank = np.count_nonzero(singular > _LEAST_SINGULAR_VALUE * singular.max(initial=1.0))
        self._factor(vectors, singular[:rank])

    def factor_hessian(self, hessian: Array) -> None:
        """From the Hessian of minus the log-likelihood."""
        self._choose_free(np.sqrt(np.abs(hessian.diagonal())))
        allowed, scale = self._allowed, self._scale
        hessian = hessian if len(scale) == len(hessian) else hessian[self.free][:, self.free]
        scaled = hessian / scale / scale[:, None]
        scaled = scaled if allowed is None else allowed.T @ scaled @ allowed
        values, vectors = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0.0))
        self._factor(vectors[:, ::-1], np.sqrt(values[values > _LEAST_EIGENVALUE][::-1]))

    def _choose_free(self, sizes: Array) -> None:
        self.free = self._inside & np.isfinite(sizes)
        self.steep = self._inside ^ self.free
        self.inert = self.free & (sizes < _LEAST_SLOPE)
        self._scale = np.where(self.inert, 1.0, sizes)[self.free]
        self._allowed = None
        if self._normals is not None:
            normals = self._normals[:, self.free] / self._scale
            lengths = np.linalg.norm(normals, axis=1)
            _, singular, across = np.linalg.svd(normals[lengths > 0] / lengths[lengths > 0, None])
            self._allowed = across[np.count_nonzero(singular > _LEAST_FREEDOM) :].T
            self.inert[self.free] &= ~normals.any(axis=0)

    def _factor(self, vectors: Array, singular: Array) -> None:
        if self._allowed is not None:
            vectors = self._allowed @ vectors
            vectors[np.linalg.norm(vectors, axis=1) < _LEAST_FREEDOM] = 0.0
        self.rank = rank = len(singular)
        self._root = vectors[:, :rank] / singular
        self.flat_directions = np.zeros((len(self.free), vectors.shape[1] - rank))
        self.undetermined = np.zeros(len(self.free), bool)
        if self.flat_directions.size:
            self.flat_directions[self.free] = vectors[:, rank:]
            self.undetermined = np.linalg.norm(self.flat_directions, axis=1) > _MOST_LEANING

    @cached_property
    def estimated(self) -> int:
        """How many parameters the data has determined."""
        return self.rank + int(np.count_nonzero(self.on_bound | self.steep))

    @cached_property
    def stderr(self) -> Array:
        """0 for a pinned parameter, inf for an undetermined one, and NaN where none applies."""
        errors = np.where(self.pinned, 0.0, np.nan)
        with np.errstate(over="ignore"):
            spread = np.sqrt(np.vecdot(self._root, self._root)) / self._scale
            errors[self.free] = self.variance**0.5 * spread
        errors[self.undetermined] = np.inf
        return errors

    @cached_property
    def correlation(self) -> Array:
        known = self.free & ~self.undetermined
        known[self.free] &= self._root.any(axis=1)
        root = self._root[known[self.free]]
        unit = root / np.linalg.norm(root, axis=1)[:, None]
        matrix = np.full((len(known), len(known)), np.nan)
        matrix[np.ix_(known, known)] = np.clip(unit @ unit.T, -1, 1)
        matrix[known, known] = 1.0
        return matrix

    @cached_property
    def covariance(self) -> Array:
        with np.errstate(all="ignore"):
            matrix = self.correlation * np.outer(self.stderr, self.stderr)
            matrix[self.stderr == 0] = matrix[:, self.stderr == 0] = 0.0
            np.fill_diagonal(matrix, self.stderr**2)
        return matrix

    def stderr_along(self, slopes: Array) -> Array:
        """The standard errors of quantities whose gradients are the columns of `slopes`."""
        with np.errstate(all="ignore"):
            scaled = slopes[self.free] / self._scale[:, None]
            size = np.linalg.norm(scaled, axis=0)
            errors = np.sqrt(self.variance) * np.linalg.norm(self._root.T @ scaled, axis=0)
            if self._allowed is not None:
                errors[np.linalg.norm(self._allowed.T @ scaled, axis=0) < _LEAST_FREEDOM * size] = 0
            leaning = np.linalg.norm(self.flat_directions[self.free].T @ scaled, axis=0)
        return np.where(leaning > _MOST_LEANING * size, np.inf, errors)
