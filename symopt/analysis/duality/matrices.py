"""Jacobians and their normal equations: dense for many rows at once, or sparse for one."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from symopt.floats import EPSILON
from symopt.model.binding import Array, Shape

# An array (rows, points, variables), or a CSR array (points, variables) if there is one row.
Matrix = Any

# A sum this small beside the sizes of its terms may be nothing but their rounding.
ROUNDING = 32 * EPSILON
# An eigenvalue below this share of the diagonal has lost half its digits. Its direction is looked
# at again on its own scale, so each level reaches 1e-8 further down.
_WELL_DETERMINED, _LEVELS = 1e-8, 5
# Conjugate gradients cannot reach rounding, and end at this share of the sizes of the terms.
_ITERATIVE_RESIDUAL = 1e-10
_DIAGONAL_STEPS, _FACTORED_STEPS = 60, 400
# With weights this far apart the diagonal is a poor preconditioner, and a factor is made at once.
_STIFF = 1e6
# A longer row would fill the sparse factor in.
_LONGEST_FACTORED_ROW = 32
# A factor ends in a dense block about as wide as the matrix's band. This takes a second or so.
_WIDEST_BAND = 1500
# Where iteration fails, a dense matrix of this many entries is still worth its cost.
_MOST_DENSE_ENTRIES = 10**7
# The work for each entry of the Jacobians: of a dense solve, of setting up a sparse one, and of
# one step of conjugate gradients.
_DENSE_WORK, _SPARSE_WORK, _STEP_WORK = 0.07, 0.03, 0.005


def summed_to(values: Any, shape: Shape) -> Any:
    """Over the axes on which `shape` has length 1."""
    axes = tuple(k for k, length in enumerate(shape) if length == 1 and values.shape[k] != 1)
    return values.sum(axes, keepdims=True) if axes else values


def from_entries(shape: Shape, size: int, columns: Any, values: Any, dense: bool) -> Matrix:
    """From arrays that broadcast against `shape`. Along any further axes, a row gets more."""
    points = np.arange(prod(shape)).reshape(shape)
    return from_triplets(shape, size, [(points, columns, values)], dense)


def from_triplets(
    shape: Shape, size: int, entries: list[tuple[Any, Any, Any]], dense: bool
) -> Matrix:
    """A row for each point of `shape`, from (rows, columns, values)."""
    parts = [[a.ravel() for a in np.broadcast_arrays(*entry)] for entry in entries]
    rows, columns, values = (
        each[0] if len(each) == 1 else np.concatenate(each) for each in zip(*parts, strict=True)
    )
    if dense:
        flat = np.bincount(rows * size + columns, values, prod(shape) * size)
        return flat.astype(float, copy=False).reshape(shape[0], prod(shape[1:]), size)
    from scipy.sparse import csr_array

    return csr_array((values, (rows, columns)), (prod(shape), size))


def chained(matrix: Matrix, source: Shape, slope: Any, target: Shape) -> Matrix:
    """The Jacobian of slope*u summed to `target`, from that of u, whose shape is `source`."""
    size = matrix.shape[-1]
    if isinstance(matrix, np.ndarray):
        terms = matrix.reshape(*source, size) * np.asarray(slope)[..., None]
        terms = np.broadcast_to(terms, np.broadcast_shapes(terms.shape, (*target, size)))
        return summed_to(terms, target).reshape(target[0], prod(target[1:]), size)
    places = np.arange(prod(source)).reshape(source)
    return from_entries(target, places.size, places, slope, dense=False) @ matrix


def times(matrix: Matrix, vectors: Array) -> Any:
    if isinstance(matrix, np.ndarray):
        return (matrix @ vectors[..., None])[..., 0]
    return (matrix @ vectors[0])[None]


def transposed_times(matrix: Matrix, values: Array) -> Any:
    values = values.reshape(len(values), -1)
    if isinstance(matrix, np.ndarray):
        return (values[:, None] @ matrix)[:, 0]
    return (matrix.T @ values[0])[None]


class Block(NamedTuple):
    """J'WJ for a diagonal W; with a second Jacobian K, J'WK + K'WJ."""

    weights: Array
    matrix: Matrix
    other: Matrix = None


class Step(NamedTuple):
    direction: Array
    moves: list[Array]  # each Jacobian times the direction, where its weight is not 0
    solved: Any  # by row: false where the gradient has a part that no block can balance
    work: float = 0.0  # for one row, in the units of a `Budget`


def newton_step(blocks: list[Block], gradient: Array, sizes: Array) -> Step:
    """The d for which the sum of the blocks, times d, is minus the gradient.

    `sizes` are those of the terms that the gradient is a sum of, and tell its rounding.
    """
    count = len(gradient)
    matrices, weights, partners, kept, end = [], [], [], [], 0
    for block in blocks:
        flat = block.weights.reshape(count, -1)
        used = np.flatnonzero(flat.any(0))
        pair = [block.matrix] if block.other is None else [block.matrix, block.other]
        for k, matrix in enumerate(pair):
            whole = len(used) == flat.shape[1]
            matrices.append(matrix if whole else matrix[..., used, :])
            weights.append(flat[:, used])
            partners.append(end + (len(pair) - 1 - k) * len(used) + np.arange(len(used)))
        kept.append((end, used))
        end += len(pair) * len(used)
    if not end:
        solved = (np.abs(gradient) <= ROUNDING * sizes).all(1)
        return Step(0 * gradient, [np.zeros(block.weights.shape) for block in blocks], solved)
    solve = _by_levels if isinstance(matrices[0], np.ndarray) else _iteratively
    direction, all_moves, solved, work = solve(
        matrices, np.hstack(weights), np.concatenate(partners), gradient, sizes
    )
    moves = []
    for block, (first, used) in zip(blocks, kept, strict=True):
        move = np.zeros((count, prod(block.weights.shape[1:])))
        move[:, used] = all_moves[:, first : first + len(used)]
        moves.append(move.reshape(block.weights.shape))
    return Step(direction, moves, solved, work)


def _by_levels(
    matrices: list[Matrix], weights: Array, partners: Any, gradient: Array, sizes: Array
) -> tuple[Array, Array, Any, float]:
    """Steep directions first, so that none hides a gentle one."""
    rows = matrices[0] if len(matrices) == 1 else np.concatenate(matrices, axis=1)
    count, _, size = rows.shape
    overflows = ~np.isfinite(weights.sum(1) + rows.sum((1, 2)))
    if overflows.any():
        rows, weights = np.nan_to_num(rows) * ~overflows[:, None, None], np.nan_to_num(weights)
    if (partners == np.arange(len(partners))).all():
        partners = slice(None)
    eye, flat, levels = np.eye(size), [], []
    basis, images, is_open = eye[None], rows, np.ones((count, size), bool)
    for _ in range(_LEVELS):
        weighted = weights[..., None] * images[:, partners]
        diagonal = np.abs(images * weighted).sum(1)
        alive = (diagonal > 0) & np.isfinite(diagonal)
        flat.append(basis * (is_open & ~alive)[:, None])
        scale = np.where(alive, diagonal, np.inf)[..., None] ** -0.5
        gram = np.nan_to_num(images.swapaxes(1, 2) @ weighted * scale * scale.swapaxes(1, 2))
        # Columns that are done with get eigenvalues of their own, and so mix with no others.
        values, vectors = np.linalg.eigh(gram - eye * (~alive * (1.0 + np.arange(size)))[:, None])
        vectors = scale * np.where(np.abs(vectors) > ROUNDING, vectors, 0.0)
        firm = values > _WELL_DETERMINED
        root = vectors * np.where(firm, values, np.inf)[:, None] ** -0.5
        inverse = root @ root.swapaxes(1, 2)
        levels.append((basis, images, inverse))
        is_open = ~firm & vectors.any(1)
        if not is_open.any():
            break
        rest = vectors * is_open[:, None]
        rest = rest - inverse @ (weighted.swapaxes(1, 2) @ (images @ rest))
        basis = basis @ rest
        images = rows @ basis
        images[np.abs(images) <= ROUNDING * (np.abs(rows) @ np.abs(basis))] = 0.0
    else:
        flat.append(basis)
    direction, moves, residual = 0 * gradient, 0 * weights, gradient
    for basis, images, inverse in levels * 2 + levels[:1] * (len(levels) > 1):
        change = -times(inverse, transposed_times(basis, residual))
        direction, moves = direction + times(basis, change), moves + times(images, change)
        residual = gradient + transposed_times(rows, weights * moves[:, partners])
    solved = np.isfinite(residual).all(1) & ~overflows
    if (null := np.concatenate(flat, axis=2)).any():
        sizes = sizes + transposed_times(np.abs(rows), np.abs(weights * moves[:, partners]))
        rounding = ROUNDING * transposed_times(np.abs(null), sizes)
        solved &= (np.abs(transposed_times(null, residual)) <= rounding).all(1)
    return direction, moves, solved, _DENSE_WORK * rows[0].size


def _iteratively(
    matrices: list[Matrix], weights: Array, partners: Any, gradient: Array, sizes: Array
) -> tuple[Array, Array, Any, float]:
    """Conjugate gradients, preconditioned by the diagonal, and then by the short rows."""
    from scipy import sparse

    rows = sparse.vstack(matrices, format="csr") if matrices[1:] else matrices[0]
    w, g, work = weights[0], gradient[0], _SPARSE_WORK * rows.nnz
    allowed = _ITERATIVE_RESIDUAL * sizes[0] + ROUNDING * sizes.mean()

    is_symmetric = (partners == np.arange(len(w))).all()
    squares, columns = (rows.power(2) if is_symmetric else abs(rows * rows[partners])).T, rows.T

    def iterate(precondition: Any, steps: int) -> tuple[Array, bool]:
        nonlocal work
        d, residual, search, previous = 0 * g, -g, 0 * g, 1.0
        for _ in range(steps):
            if (np.abs(residual) <= allowed).all():
                return d, True
            guess = precondition(residual)
            search, previous = guess + (residual @ guess) / previous * search, residual @ guess
            image = columns @ (w * (rows @ search)[partners])
            work += _STEP_WORK * (rows.nnz + len(g))
            if not search @ image > 0:
                break
            length = previous / (search @ image)
            d, residual = d + length * search, residual - length * image
        return d, False

    diagonal = squares @ np.abs(w)
    diagonal[diagonal == 0] = 1.0
    short = np.diff(rows.indptr) <= _LONGEST_FACTORED_ROW
    short &= short[partners]
    is_stiff = short.all() and np.abs(w).max() > _STIFF * np.abs(w).min()
    d, solved = iterate(lambda residual: residual / diagonal, 1 if is_stiff else _DIAGONAL_STEPS)
    if not solved and np.isfinite(diagonal).all():
        from scipy.sparse.linalg import splu

        near = rows[short].T @ (rows[partners[short]] * w[short, None])
        near = near + sparse.diags_array(squares @ np.abs(w * ~short) + ROUNDING * diagonal)
        if _fills_in(near.tocsr()):
            d, solved = iterate(lambda residual: residual / diagonal, _FACTORED_STEPS)
        else:
            factor = splu(near.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            d, solved = iterate(factor.solve, _FACTORED_STEPS)
    if not solved and max(rows.shape) * len(g) <= _MOST_DENSE_ENTRIES:
        return _by_levels([rows.toarray()[None]], weights, partners, gradient, sizes)
    return d[None], (rows @ d)[None], np.array([solved]), work


def _fills_in(matrix: Any) -> bool:
    """Whether no order is likely to keep the factor sparse, as where entries are scattered."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # The links of chains and the few full rows would widen the band, but cause little fill.
    lengths = np.diff(matrix.indptr)
    kept = (lengths > 3) & (lengths < 10 * np.sqrt(len(lengths)))
    if kept.sum() <= _WIDEST_BAND:
        return False
    core = matrix[kept][:, kept]
    places, (rows, columns) = np.argsort(reverse_cuthill_mckee(core, True)), core.nonzero()
    return bool(np.abs(places[rows] - places[columns]).max(initial=0) > _WIDEST_BAND)
