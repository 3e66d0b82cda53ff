"""Which bounds, rows and pieces hold at a point that is known only to within a radius."""

import numpy as np
from numpy.typing import NDArray

from symopt.codegen.instance import Instance
from symopt.driver.sensitivity.smooth_form import LEADS, SIDES, TIPS, SmoothForm
from symopt.floats import EPSILON
from symopt.model.binding import Array
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, Space
from symopt.runtime import Indices
from symopt.solvers.constrained.merit import placed_rows

Mask = NDArray[np.bool_]

# How a value varies within the radius is sampled. With four points it is seldom underrated tenfold.
_SAMPLES = 4
_ROUND_OFF = 16 * EPSILON


class Activity:
    """Its arrays run over the rows of the smooth form, and then over the bounds of each variable.

    `low` and `high` limit a row's multiplier. A piece's limits are shares of its kink's weight.
    """

    def __init__(self, instance: Instance, form: SmoothForm, x: Array, radius: Array) -> None:
        binding = instance.binding
        steps = radius * np.random.default_rng(0).normal(size=(_SAMPLES, len(x)))
        self._points = [
            Evaluation(binding.arrays | binding.split(point), binding.lengths)
            for point in (x, *np.clip(x + steps, instance.lower, instance.upper))
        ]
        self.tables = form.tables(instance)
        self.row_count = len(self.tables[SIDES])
        count = self.row_count + len(x)
        self.is_active, self.low, self.high = np.zeros(count, bool), *np.zeros((2, count))
        self.kinks = np.full(count, -1)  # the kink of each piece
        self.is_component = np.zeros(count, bool)

        for own, rows, place in placed_rows(instance.model.constraints):
            body, lower, upper = (self._sampled(node, own.space) for node in rows)
            is_kept = self._points[0].spread(own.keep, own.space) != 0
            at_lower, at_upper = (is_kept & _is_level(body, end) for end in (lower, upper))
            places = self._points[0].spread(place, own.space)
            self._limit(places, at_lower, at_upper)
            self.tables[SIDES][places] = np.where(at_upper, 1, -1 * at_lower)
        self._limit(
            self.row_count + np.arange(len(x)),
            x - instance.lower <= radius,
            instance.upper - x <= radius,
        )
        for k in range(len(form.lifting.kinks)):
            self._read_kink(form, k)

    def _sampled(self, node: Node, space: Space) -> Array:
        return np.array([point.spread(node, space) for point in self._points], float)

    def _limit(self, places: Indices, at_lower: Mask, at_upper: Mask) -> None:
        self.is_active[places] = at_lower | at_upper
        self.low[places] = np.where(at_lower, -np.inf, 0.0)
        self.high[places] = np.where(at_upper, np.inf, 0.0)

    def _read_kink(self, form: SmoothForm, k: int) -> None:
        lifting, here = form.lifting, self._points[0]
        kink, spaces = lifting.kinks[k], lifting.piece_spaces[k]
        values = np.hstack(list(map(self._sampled, (own.value for own in kink.pieces), spaces)))
        pieces = np.hstack(list(map(here.spread, lifting.piece_addresses[k], spaces)))
        owners = np.hstack([here.spread(lifting.kink_addresses[k], space) for space in spaces])
        if kink.is_norm:
            tips = self.tables[TIPS]
            tips[owners] = 1.0
            tips[owners[~_is_level(values, 0.0 * values)]] = 0.0
            is_active = tips[owners] == 1.0
        else:
            order = np.lexsort((-values[0], owners))
            _, firsts, which = np.unique(owners[order], return_index=True, return_inverse=True)
            leads = np.empty_like(order)
            leads[order] = order[firsts][which]
            self.tables[LEADS][pieces[leads]] = 1.0
            is_active = _is_level(values, values[:, leads]) & (leads != np.arange(len(leads)))
        rows = self.row_count - len(self.tables[LEADS]) + pieces
        self.is_active[rows] = self.tables[SIDES][rows] = is_active
        self.kinks[rows], self.is_component[rows] = owners, kink.is_norm
        self.low[rows], self.high[rows] = -float(kink.is_norm), 1.0


def _is_level(a: Array, b: Array) -> Mask:
    """Whether two values may be equal. Their first rows are at the point, and the rest near it."""
    with np.errstate(all="ignore"):
        gaps = a - b
        spread = np.fmax.reduce(np.abs(gaps - gaps[0])) + _ROUND_OFF * np.abs(a[0])
        return np.isfinite(gaps[0]) & (np.abs(gaps[0]) <= spread)
