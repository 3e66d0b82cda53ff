"""The linear system [[H, Jᵀ], [J, 0]] of the optimality conditions."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from symopt.model.binding import Array

# After equilibration. The shift lets a singular matrix be factorised, to show its null direction.
_SHIFT, _SINGULAR = 1e-14, 1e-13
_EQUILIBRATIONS, _REFINEMENTS = 8, 3


class System:
    """A row with one entry fixes its column, which then takes no part in the factorisation.

    Where several fix one column, the last one does, and the others get the multiplier 0.
    """

    def __init__(self, hessian: Any, jacobian: Any) -> None:
        self.hessian, self.jacobian = hessian, jacobian
        widths = np.diff(jacobian.indptr)
        self.singles = np.flatnonzero(widths == 1)[::-1]
        self.entries = jacobian.data[jacobian.indptr[self.singles]]
        columns = jacobian.indices[jacobian.indptr[self.singles]]
        self._fixed, self.fixers, self.sharers = np.unique(
            columns, return_index=True, return_inverse=True
        )
        self._free = np.setdiff1d(np.arange(hessian.shape[0]), self._fixed)
        self._others = np.flatnonzero(widths > 1)
        wide = jacobian[self._others][:, self._free]
        blocks = [[hessian[self._free][:, self._free], wide.T], [wide, None]]
        self._matrix, self._scales = _equilibrated(sparse.block_array(blocks, format="csc"))
        signs = np.repeat([1.0, -1.0], [len(self._free), len(self._others)])
        if len(signs):
            self._factor = splu(sparse.csc_array(self._matrix + sparse.diags_array(_SHIFT * signs)))

    def solve(self, of_columns: Array, of_rows: Array) -> tuple[Array, Array]:
        """The step and the multipliers, for these two parts of the right side."""
        step, multipliers = np.zeros(len(of_columns)), np.zeros(len(of_rows))
        fixers, entries = self.singles[self.fixers], self.entries[self.fixers]
        step[self._fixed] = of_rows[fixers] / entries
        right = self._scales * np.append(
            (of_columns - self.hessian @ step)[self._free],
            (of_rows - self.jacobian @ step)[self._others],
        )
        found = np.zeros(len(right))
        for _ in range(_REFINEMENTS * bool(len(right))):
            found += self._factor.solve(right - self._matrix @ found)
        parts = np.split(self._scales * found, [len(self._free)])
        step[self._free], multipliers[self._others] = parts
        rest = of_columns - self.hessian @ step - self.jacobian.T @ multipliers
        multipliers[fixers] = rest[self._fixed] / entries
        return step, multipliers

    def singular_part(self) -> str | None:
        """ "hessian" or "rows", by where a null direction lies. Found by inverse iteration."""
        if not len(self._scales):
            return None
        direction = self._factor.solve(np.random.default_rng(0).normal(size=len(self._scales)))
        direction = self._factor.solve(direction / np.linalg.norm(direction))
        if np.linalg.norm(direction) < 1 / _SINGULAR:
            return None
        return "hessian" if np.abs(direction).argmax() < len(self._free) else "rows"


def _equilibrated(matrix: Any) -> tuple[Any, Array]:
    """Ruiz's symmetric scaling, which brings each row's largest entry near to 1."""
    scales = np.ones(matrix.shape[0])
    for _ in range(_EQUILIBRATIONS * bool(matrix.nnz)):
        largest = abs(matrix).max(axis=0).toarray().ravel()
        factors = sparse.diags_array(1 / np.sqrt(np.where(largest > 0, largest, 1.0)))
        matrix, scales = factors @ matrix @ factors, factors @ scales
    return matrix, scales
