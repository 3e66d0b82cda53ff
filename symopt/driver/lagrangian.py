"""The Lagrangian at given multipliers, and the multipliers that suit a point best.

A multiplier here is of what is minimised: positive at a lower limit, and negative at an upper one.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from symopt.analysis.enclosure.algebra import times
from symopt.calculus.program import Buffer, address_in
from symopt.codegen.instance import Instance
from symopt.driver.constraints import constraint_jacobian, rows_of, unconstrained
from symopt.driver.evaluator import Evaluator
from symopt.model import build
from symopt.model.binding import Array
from symopt.model.graph import Node
from symopt.model.model import Constraint, Rows
from symopt.model.structure import summed_over, terms
from symopt.runtime.tiers import Tier
from symopt.solvers.core.auxiliary import entry

# A point is typed as reports show it, to eight digits.
TYPED = 1e-7
_MOST_ENTRIES = 4 * 10**6  # of the active gradients, which are fitted as a dense matrix


class Lagrangian:
    """`rates` are flat, by row. One that presses on an infinite limit is taken as 0."""

    def __init__(self, instance: Instance, rates: Array) -> None:
        self._instance, self.tables = instance, dict[str, Array]()
        self._priced: list[tuple[Constraint, Rows, Node]] = []
        values, end = instance.binding.evaluation(), 0
        for own in instance.model.constraints:
            for rows in own.rows:
                address = address_in(own.space)
                places, lower, upper = (rows_of(values, own, u) for u in (address, *rows[1:]))
                given, end = rates[end : end + len(places)], end + len(places)
                counts = np.isfinite(given) & np.isfinite(np.where(given > 0, lower, upper))
                if given[counts].any():
                    name = f"`rates {len(self.tables)}"
                    table = self.tables[name] = np.zeros(values.size(Buffer(own.space).length))
                    table[places[counts].astype(np.int64)] = given[counts]
                    self._priced.append((own, rows, entry(name, address)))

    def instance_of(self, root: Node) -> Instance:
        return unconstrained(self._instance, root, self.tables)

    def _summed(self, term: Callable[[Constraint, Rows, Node], Node]) -> Iterator[Node]:
        """Over each family of rows, which `term` gets with their multipliers."""
        for own, rows, rate in self._priced:
            yield summed_over(own.space, term(own, rows, rate))

    @property
    def root(self) -> Node:
        """Without the limits, which only add a constant."""
        parts = self._summed(lambda own, rows, rate: own.kept(times(build.neg(rate), rows.body)))
        return build.add(self._instance.model.root, *parts)

    @property
    def slackness(self) -> Node:
        """f - L, which is not negative at any feasible point."""
        return build.add(*self._summed(_slack))

    @property
    def penalised(self) -> Node:
        """f with the exact penalty, whose slopes allow any multipliers up to twice these."""
        return build.add(self._instance.model.root, *self._summed(_penalty))

    def size_of_terms(self, x: Array) -> float:
        """The sum of the sizes of the constraints' terms, each times its multiplier."""
        root = build.add(*self._summed(_size))
        return float(self.instance_of(root).binding.evaluation(x)(root))


def _slack(own: Constraint, rows: Rows, rate: Node) -> Node:
    """A row's distance from the limit that it presses on, times its multiplier."""
    limit = build.where(build.apply("lt", rate, build.ZERO), rows.upper, build.ZERO)
    limit = build.where(build.apply("lt", build.ZERO, rate), rows.lower, limit)
    return own.kept(times(rate, build.sub(rows.body, limit)))


def _penalty(own: Constraint, rows: Rows, rate: Node) -> Node:
    return build.apply("max", times(build.const(-2), _slack(own, rows, rate)), build.ZERO)


def _size(own: Constraint, rows: Rows, rate: Node) -> Node:
    parts = (summed_over(s, build.apply("abs", build.mul(w, u))) for s, w, u in terms(rows.body))
    return own.kept(build.mul(build.apply("abs", rate), build.add(*parts)))


def rows_at(instance: Instance, x: Array) -> Array:
    """Three flat vectors: the rows' values, their lower limits and their upper ones."""
    values = instance.binding.evaluation(x)
    families = [(own, rows) for own in instance.model.constraints for rows in own.rows]
    parts = ([rows_of(values, own, node) for node in rows] for own, rows in families)
    return np.hstack([np.zeros((3, 0)), *parts])


class Fitted(NamedTuple):
    """All is judged to the digits of a typed point. Bounds come first, and then the rows."""

    is_feasible: bool
    sides: Array  # 1 for what is on its lower limit, -1 on its upper one, else 0
    is_equality: Array
    normals: Array | None  # of what is active, by row; None if too many, or not finite
    rates: Array
    residual: Array  # the gradient of the Lagrangian
    forces: Array  # the sizes of its terms

    @property
    def rows(self) -> Array:
        return self.rates[len(self.residual) :]


def fitted_multipliers(instance: Instance, x: Array) -> Fitted:
    """Those of the right signs that leave the least gradient, by least squares."""
    from scipy.optimize import nnls
    from scipy.sparse import csr_array, eye_array, vstack

    tier = Tier("auto")
    gradient = Evaluator(instance, tier).value_and_gradient(x)[1]
    slopes = csr_array(vstack([eye_array(len(x)), constraint_jacobian(instance, x, tier)]))
    c, lower, upper = np.hstack([[x, instance.lower, instance.upper], rows_at(instance, x)])
    leeway = TYPED * (np.nan_to_num(abs(slopes) @ np.abs(x), posinf=0.0) + TYPED * np.abs(c))
    is_low, is_high = np.abs(c - lower) <= leeway, np.abs(c - upper) <= leeway
    is_feasible = bool(((lower - leeway <= c) & (c <= upper + leeway)).all())
    rates, normals = np.zeros(len(c)), None
    places = np.append(np.flatnonzero(is_low), np.flatnonzero(is_high))
    if len(places) * len(x) <= _MOST_ENTRIES and np.isfinite(gradient).all():
        sides = np.where(np.arange(len(places)) < is_low.sum(), 1.0, -1.0)
        columns = slopes[places].toarray().T * sides
        if np.isfinite(columns).all():
            normals = slopes[np.flatnonzero(is_low | is_high)].toarray()
            if len(places):
                np.add.at(rates, places, sides * nnls(columns, gradient)[0])
    on = np.where(is_low, 1.0, -1.0 * is_high)
    pressing = np.flatnonzero(rates)
    residual = gradient - rates[pressing] @ slopes[pressing]
    forces = np.abs(gradient) + np.abs(rates[pressing]) @ abs(slopes[pressing])
    return Fitted(is_feasible, on, lower == upper, normals, rates, residual, forces)
