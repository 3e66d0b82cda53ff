"""The feasible sets onto which a point can be projected: bounds, and one cut through them."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from symopt.analysis.splitting.pieces import NORMS, Affine, Piece, affine_form, components, total_of
from symopt.calculus.program import address_in
from symopt.codegen.instance import Instance
from symopt.floats import EPSILON
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Space
from symopt.model.model import Constraint, Rows
from symopt.model.structure import square_root, terms
from symopt.runtime import Indices, Matrix, Vector

LINEAR, BALL, L1_BALL, AFFINE = range(4)

_MOST_AFFINE_ENTRIES = 20_000_000  # its matrix is factorised densely
_ROUNDING = 16.0 * EPSILON  # limits that cross by this share have only been rounded apart


class NoProjectionError(Exception):
    """Its text says what stands in the way."""


class EmptySetError(NoProjectionError):
    pass


@dataclass
class Cut:
    """low ≤ w·x ≤ high; √Σw(x − centre)² ≤ high; Σw|x − centre| ≤ high; or basis·x = levels."""

    kind: int
    rows: Indices  # of all the constraints' rows, those that it stands for
    to_rows: Matrix  # takes its own multipliers to theirs
    weights: Vector = field(default_factory=lambda: np.zeros(0))
    centre: Vector = field(default_factory=lambda: np.zeros(0))
    low: float = -np.inf
    high: float = np.inf
    basis: Matrix = field(default_factory=lambda: np.zeros((0, 0)))  # orthonormal rows
    levels: Vector = field(default_factory=lambda: np.zeros(0))


class _Linear(NamedTuple):
    """The nonzero entries of the linear rows, and the limits of all rows."""

    rows: Indices
    columns: Indices
    entries: Vector
    low: Vector
    high: Vector

    def within(self, rows: Indices) -> tuple[Indices, Indices, Vector]:
        is_in = np.isin(self.rows, rows)
        return self.rows[is_in], self.columns[is_in], self.entries[is_in]


class Confined(Instance):
    """An instance whose constraints are all in its bounds and its `cut`."""

    def __init__(self, instance: Instance) -> None:
        self.given = instance
        with np.errstate(all="ignore"):
            linear, cuts = _read_rows(instance)
            counts = np.bincount(linear.rows, minlength=len(linear.low))
            if ((counts == 0) & ((linear.low > 0) | (linear.high < 0))).any():
                raise EmptySetError
            self.row_count = len(counts)
            # By variable, the row that sets its lower and its upper bound (or -1), and its slope.
            self.owners = np.full((2, instance.size), -1)
            self.owner_slopes = np.ones((2, instance.size))
            super().__init__(instance.binding, *self._bounds(instance, linear, counts == 1))
            is_limited = np.isfinite(linear.low) | np.isfinite(linear.high)
            general = np.flatnonzero((counts > 1) & is_limited)
            if len(general) or not cuts:
                cuts.append(self._linear_cut(linear, general))
            if len(cuts) > 1:
                raise NoProjectionError("a ball meets a constraint that is no bound")
            self.cut = cuts[0]
            if self.cut.kind != AFFINE and self._misses_box():
                raise EmptySetError

    def around(self, other: Instance) -> "Confined":
        """The same set, for another objective in the same variables."""
        confined = copy(self)
        Instance.__init__(confined, other.binding, self.lower, self.upper)
        confined.given = other
        return confined

    def _bounds(self, instance: Instance, linear: _Linear, is_lone: Any) -> tuple[Vector, Vector]:
        rows, columns, slopes = linear.within(np.flatnonzero(is_lone))
        ends = np.sort([linear.low[rows] / slopes, linear.high[rows] / slopes], axis=0) + 0.0
        lower, upper = instance.lower.copy(), instance.upper.copy()
        np.maximum.at(lower, columns, ends[0])
        np.minimum.at(upper, columns, ends[1])
        for side, bound in enumerate((lower, upper)):
            holds = ends[side] == bound[columns]
            self.owners[side, columns[holds]] = rows[holds]
            self.owner_slopes[side, columns[holds]] = slopes[holds]
        if not (lower - upper <= _ROUNDING * np.abs(np.nan_to_num(lower))).all():
            raise EmptySetError
        return np.minimum(lower, upper), upper

    def _linear_cut(self, linear: _Linear, general: Indices) -> Cut:
        count, low, high = len(general), linear.low[general], linear.high[general]
        if count > 1 and (low != high).any():
            raise NoProjectionError(f"{count:,} linear rows are no bounds, and not all equalities")
        if count > 1 and count * self.size > _MOST_AFFINE_ENTRIES:
            raise NoProjectionError(f"its {count:,} equalities are too many to factorise")
        rows, columns, entries = linear.within(general)
        matrix = np.zeros((max(count, 1), self.size))
        matrix[np.searchsorted(general, rows), columns] = entries
        if count <= 1:
            limits = {"low": low.max(initial=-np.inf), "high": high.min(initial=np.inf)}
            return Cut(LINEAR, general, np.ones((count, 1)), matrix[0], **limits)
        if (np.isfinite(self.lower) | np.isfinite(self.upper))[columns].any():
            raise NoProjectionError(f"{count:,} equalities meet bounds")
        return _affine_cut(general, matrix, low)

    def _misses_box(self) -> bool:
        cut, used = self.cut, self.cut.weights != 0
        weights, lower, upper = cut.weights[used], self.lower[used], self.upper[used]
        if cut.kind == LINEAR:
            least, most = np.sort([weights * lower, weights * upper], axis=0)
            return bool(
                least.sum() - cut.high > _ROUNDING * np.abs(least).sum()
                or cut.low - most.sum() > _ROUNDING * np.abs(most).sum()
            )
        away = np.abs(np.clip(cut.centre[used], lower, upper) - cut.centre[used])
        nearest = np.sqrt(weights @ away**2) if cut.kind == BALL else weights @ away
        if cut.kind == BALL and abs(nearest - cut.high) <= _ROUNDING * cut.high:
            raise NoProjectionError("the ball only touches the bounds")
        return bool(nearest > (1.0 + _ROUNDING) * cut.high)

    @property
    def set_name(self) -> str:
        cut = self.cut
        if not len(cut.rows):
            return "a box"
        if cut.kind != LINEAR:
            name = {BALL: "a Euclidean ball", L1_BALL: "an L1 ball", AFFINE: "an affine set"}
            return name[cut.kind] + " within bounds" * self.bounded
        if not self.bounded:
            is_slab = np.isfinite(cut.high - cut.low)
            return (
                "a hyperplane" if cut.low == cut.high else "a slab" if is_slab else "a half-space"
            )
        is_corner = (self.lower == 0).all() and (self.upper == np.inf).all()
        is_simplex = is_corner and cut.high < np.inf and (cut.weights > 0).all()
        return "a simplex" if is_simplex else "a box cut by one linear constraint"


def _affine_cut(rows: Indices, matrix: Matrix, right: Vector) -> Cut:
    """Rows may depend on each other."""
    lengths = np.linalg.norm(matrix, axis=1)
    left, values, basis = np.linalg.svd(matrix / lengths[:, None], full_matrices=False)
    blur, right = _ROUNDING * max(matrix.shape), right / lengths
    rank = int((values > blur * values[0]).sum())
    left, values = left[:, :rank], values[:rank]
    levels = right @ left / values
    if np.linalg.norm(left @ (values * levels) - right) > blur * values[0] * np.linalg.norm(levels):
        raise EmptySetError
    to_rows = left / values / lengths[:, None]
    return Cut(AFFINE, rows, to_rows, basis=basis[:rank].copy(), levels=levels)


def _read_rows(instance: Instance) -> tuple[_Linear, list[Cut]]:
    values, size = instance.binding.evaluation(), instance.size
    keys, entries, limits, balls, count = [np.zeros(0, np.int64)], [np.zeros(0)], [], [], 0
    for own in instance.model.constraints:
        is_kept = values.spread(own.keep, own.space) != 0
        kept = values.spread(address_in(own.space), own.space)[is_kept]
        for rows in own.rows:
            form = affine_form(rows.body)
            if form is None:
                balls.append(_ball(instance, values, own, rows, count))
                limits.append([[-np.inf], [np.inf]])
            else:
                low, high, offset = (
                    values.spread(node, own.space)[is_kept]
                    for node in (rows.lower, rows.upper, form.offset)
                )
                limits.append([low - offset, high - offset])
                for places, columns, slopes in _entries(instance, values, own.space, form):
                    is_in = np.isin(places, kept) & (slopes != 0)
                    keys.append(((count + np.searchsorted(kept, places)) * size + columns)[is_in])
                    entries.append(slopes[is_in])
            count += len(kept)
    places, targets = np.unique(np.concatenate(keys).astype(np.int64), return_inverse=True)
    totals, ends = np.bincount(targets, np.concatenate(entries)), np.concatenate(limits, axis=1)
    if not (np.isfinite(totals).all() and (ends[0] < np.inf).all() and (ends[1] > -np.inf).all()):
        raise NoProjectionError("a constraint holds a number that is not finite")
    if (ends[0] > ends[1]).any():
        raise EmptySetError
    owners, variables = np.divmod(places[totals != 0], size)
    return _Linear(owners, variables, totals[totals != 0], ends[0], ends[1]), balls


def _entries(
    instance: Instance, values: Evaluation, space: Space, form: Affine
) -> Iterator[list[Any]]:
    """The addresses in the space, the variables and the slopes. A pair may come several times."""
    for inner, weight, element in form.terms:
        for at, part in values.supports(weight):
            fields = address_in(space), instance.binding.address(element), part
            yield [at.spread(node, (*space, *inner)) for node in fields]


def _ball(instance: Instance, values: Evaluation, own: Constraint, rows: Rows, row: int) -> Cut:
    refusal = NoProjectionError(f"{own.text} is neither linear nor one ball")
    parts = terms(rows.body)
    active = [term for term in parts if term.body.active]
    if own.space or not values(own.keep):
        raise refusal
    is_norm = len(active) == 1 and active[0].body.op in NORMS and not active[0].space
    kind = L1_BALL if all(term.body.op == "abs" for term in active) else BALL
    if is_norm:
        pieces = components(active[0].body)
        factors = [np.ones(1)] * len(pieces)
    else:
        roots = (t.body.args[0] if kind == L1_BALL else square_root(t.body) for t in active)
        pieces = [Piece(t.space, root) for t, root in zip(active, roots, strict=True) if root]
        factors = [values.spread(term.weight, term.space) for term in active]
    members = [_members(instance, values, piece) for piece in pieces]
    if len(pieces) < len(factors) or not all(members):
        raise refusal
    places, slopes, offsets = map(np.concatenate, zip(*members, strict=True))
    weights = np.concatenate(
        [np.broadcast_to(factor, len(m[0])) for factor, m in zip(factors, members, strict=True)]
    )
    # The body is scale·(a norm, or a sum with weights that are not negative) + constant.
    scale = float(values(active[0].weight)) if is_norm else np.sign(weights.sum())
    weights = weights if is_norm else scale * weights
    constant = values(total_of([term for term in parts if not term.body.active]))
    least, most = np.sort([(values(limit) - constant) / scale for limit in rows[1:]])
    is_plain = len(np.unique(places)) == len(places) and (weights >= 0).all()
    if not (is_plain and least <= 0 and np.isfinite([*weights * slopes * offsets, most]).all()):
        raise refusal
    power, is_fixed = 1 if kind == L1_BALL else 2, slopes == 0
    room = (most * abs(most) if is_norm else most) - weights @ (is_fixed * abs(offsets) ** power)
    if room < 0:
        raise EmptySetError
    if room == 0 or not (weights * slopes).any():
        raise NoProjectionError(f"{own.text} is a ball with no inside, or with no end")
    rate = (most if is_norm else 1.0 / power) / scale
    cut = Cut(kind, np.array([row]), np.array([[rate]]), *np.zeros((2, instance.size)))
    cut.weights[places] = weights * np.abs(slopes) ** power
    cut.centre[places] = np.where(is_fixed, 0.0, -offsets / slopes) + 0.0
    cut.high = room ** (1.0 / power)
    return cut


def _members(instance: Instance, values: Evaluation, piece: Piece) -> list[Any]:
    """The variables, slopes and offsets of a piece that reads one variable at each point."""
    form = affine_form(piece.value)
    if form is None or len(form.terms) != 1 or form.terms[0].space:
        return []
    _, slope, element = form.terms[0]
    fields = instance.binding.address(element), slope, form.offset
    return [values.spread(node, piece.inner) for node in fields]
