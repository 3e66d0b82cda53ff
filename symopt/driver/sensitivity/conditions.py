"""The optimality conditions at an answer, linearised, with the tests that they define a function.

They do if the active rows are independent, the Hessian is regular along them, and every multiplier
lies strictly within its limits. That is Fiacco's theorem (1976), here with pieces as rows too.
"""

from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from symopt.codegen.instance import Instance
from symopt.driver.evaluator import Evaluator
from symopt.driver.sensitivity.activity import Activity
from symopt.driver.sensitivity.smooth_form import MULTIPLIERS, SHIFTS, SIDES, SmoothForm
from symopt.driver.sensitivity.system import System
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.model.naming import element_names
from symopt.runtime.tiers import Tier
from symopt.solvers.constrained.layout import layout_of
from symopt.solvers.constrained.merit import placed_rows

# An answer is taken to be this near to the solution, as a share of each variable's size.
_RADIUS = 1e-7
# Newton's step may be so many radii long, since a flat minimum is placed less well.
_LONGEST_STEP = 1e3
# Multipliers are worked out anew, so they are taken to be good to this share of their terms.
_MULTIPLIER_NOISE = 1e-9
# The derivative may change by this share between the answer and the points around it.
_MOST_CHANGE = 0.01
_SAME_HESSIAN = 1e-8  # new multipliers that change it by less need no new factorisation

_SINGULAR = {
    "hessian": "the Hessian is singular, so the solution is not unique or moves infinitely fast",
    "rows": "the active constraints and kinks are linearly dependent",
}


class _NotStationaryError(SymoptError):
    pass


def refusal(reason: str, kind: type[SymoptError] = SymoptError) -> SymoptError:
    return kind(f"The solution has no derivative in the data: {reason}.")


def conditions_at(instance: Instance, x: Array, rates: Array | None, tier: Tier) -> "Conditions":
    """`rates` are the multipliers of the user's rows, as a method leaves them."""
    sizes = np.empty(len(x))
    for own, size in zip(*(instance.binding.split(a).values() for a in (x, sizes)), strict=True):
        size[...] = np.abs(own).max(initial=0.0)
    try:
        return Conditions(instance, x, _RADIUS * np.where(sizes > 0, sizes, _RADIUS), rates, tier)
    except _NotStationaryError:
        # A variable whose solution is 0 has no size of its own.
        return Conditions(instance, x, np.full(len(x), _RADIUS * max(*sizes, 1.0)), rates, tier)


class Conditions:
    """Vectors over rows are laid out as `Activity`'s are."""

    def __init__(
        self, instance: Instance, x: Array, radius: Array, rates: Array | None, tier: Tier
    ) -> None:
        self.instance, self.x, self.tier = instance, x, tier
        self._form = instance.per_model("smooth form", lambda: SmoothForm(instance.model))
        self._activity = Activity(instance, self._form, x, radius)
        self._smooth = self._form.problem(instance, self._activity.tables)
        self._layout = layout_of(self._smooth)
        self._lagrangians: dict[tuple[str, ...], Instance] = {}
        self._random = np.random.default_rng(0)
        self.multipliers = np.zeros(len(self._activity.is_active))
        self._release_idle_kinks()
        if rates is not None:
            given = self._layout.kept_rows[self._activity.kinks[self._layout.kept_rows] < 0]
            self.multipliers[given] = -rates[: len(given)] * self._activity.is_active[given]
        self._rows = np.flatnonzero(self._activity.is_active)
        step = self._factorise()
        if part := self._system.singular_part():
            raise refusal(_SINGULAR[part])
        if not np.all(np.abs(step) <= _LONGEST_STEP * radius):
            raise refusal(
                "the optimality conditions do not hold at the answer. It lies at a jump, a cusp or "
                "the edge of the domain, or is not accurate enough",
                _NotStationaryError,
            )
        self._require_steady_hessian(step, radius)
        self._require_strict_multipliers(radius)

    def solve(self, of_x: Array, of_rows: Array) -> tuple[Array, Array]:
        """The system's solution in x and in the multipliers."""
        stages, multipliers = np.zeros(self._layout.stage_count), np.zeros(len(of_rows))
        step, found = self._system.solve(
            np.append(of_x, stages), np.append(stages, of_rows[self._rows])
        )
        multipliers[self._rows] = found[len(stages) :]
        return step[: len(of_x)], multipliers

    def slopes(self, names: tuple[str, ...] = ()) -> list[Array]:
        """The Lagrangian's, in x, the multipliers, the kinks' values and the named data."""
        evaluator, point = self._lagrangian(names, self.x)
        return self._parted(evaluator.value_and_gradient(point)[1])

    def curvature(
        self, names: tuple[str, ...], of_x: Any, of_rows: Any, of_data: Any, x: Array | None = None
    ) -> list[Array]:
        """How `slopes` change along a direction."""
        evaluator, point = self._lagrangian(names, self.x if x is None else x)
        direction = np.zeros(len(point))
        in_x, in_rows, _, in_data = np.split(direction, self._ends())
        in_x[:], in_data[:] = of_x, of_data
        in_rows[:] = np.broadcast_to(of_rows, len(self.multipliers))[: len(in_rows)]
        return self._parted(evaluator.hessian_product(point, direction))

    def require_unshared(self, names: tuple[str, ...]) -> None:
        """Rows that fix one variable together must not be parted by a change of the data."""
        if self._is_shared.any():
            weights = self._is_shared * self._random.normal(size=len(self._is_shared))
            if self.curvature(names, 0.0, weights, 0.0)[3].any():
                raise refusal(f"{_SINGULAR['rows']}, and the data would part them")

    def _lagrangian(self, names: tuple[str, ...], x: Array) -> tuple[Evaluator, Array]:
        freed, arrays = (MULTIPLIERS, SHIFTS, *names), self._smooth.binding.arrays
        if names not in self._lagrangians:
            self._lagrangians[names] = self._form.lagrangian_in(self._smooth, freed)
        arrays[MULTIPLIERS][:] = self.multipliers[: self._activity.row_count]
        point = np.concatenate([x, *(arrays[name].ravel() for name in freed)])
        return Evaluator(self._lagrangians[names], self.tier), point

    def _ends(self) -> list[int]:
        counts = len(self.x), self._activity.row_count, len(self._activity.tables[SHIFTS])
        return list(accumulate(counts))

    def _parted(self, flat: Array) -> list[Array]:
        in_x, in_rows, in_kinks, in_data = np.split(flat, self._ends())
        return [in_x, np.append(in_rows, np.zeros(len(in_x))), in_kinks, in_data]

    def _release_idle_kinks(self) -> None:
        """One that has no weight, as in a row that is not active, holds no pieces level."""
        activity = self._activity
        pieces = np.flatnonzero(activity.is_active & (activity.kinks >= 0))
        weights = self._random.uniform(1.0, 2.0, len(self.multipliers))
        while len(pieces):
            self.multipliers = activity.is_active * weights
            is_idle = self.slopes()[2][activity.kinks[pieces]] == 0
            if not is_idle.any():
                break
            activity.is_active[pieces[is_idle]] = activity.tables[SIDES][pieces[is_idle]] = False
            pieces = pieces[~is_idle]
        self.multipliers[:] = 0.0

    def _jacobian(self) -> Any:
        """The stages' rows, and then the active ones."""
        layout, size, is_active = self._layout, len(self.x), self._activity.is_active
        lifted, count = layout.jacobian(self._smooth, self.x, self.tier), len(layout.kept_rows)
        axes = sparse.eye_array(layout.size, format="csr")
        rows, bounds = map(np.flatnonzero, (is_active[layout.kept_rows], is_active[layout.room :]))
        chosen = sparse.vstack([lifted[count:] - axes[size:], lifted[rows], axes[bounds]], "csr")
        chosen.eliminate_zeros()
        return sparse.csr_array(chosen)

    def _hessian(self) -> Any:
        layout = self._layout
        weights = np.append(self.multipliers[: layout.room], 1.0)
        entries = np.zeros(layout.size + len(layout.hessian_rows))
        out = layout.output(self._smooth, "second", self.x, weights, self.tier)
        np.add.at(entries, layout.hessian_targets, out[layout.hessian_sources])
        places = layout.hessian_rows, layout.hessian_columns
        below = sparse.csr_array((entries[layout.size :], places), (layout.size, layout.size))
        return sparse.csr_array(below + below.T + sparse.diags_array(entries[: layout.size]))

    def _factorise(self) -> Array:
        """Settles the multipliers, and gives Newton's step to the exact solution.

        Curved pieces need a second factorisation, since no method reports their multipliers.
        """
        jacobian, hessian, bounds = self._jacobian(), self._hessian(), self._activity.row_count
        for _ in range(2):
            if not (np.isfinite(jacobian.data).all() and np.isfinite(hessian.data).all()):
                raise refusal("the formula's own derivatives are not finite at the answer")
            self._system = System(hessian, jacobian)
            self.multipliers[bounds:] = 0.0
            gradient, residuals, *_ = self.slopes()
            nearest = np.where(
                self._activity.high[bounds:], self.instance.upper, self.instance.lower
            )
            residuals[bounds:] = self.x - nearest
            step, change = self.solve(-gradient, -residuals)
            self.multipliers += change
            used, hessian = hessian, self._hessian()
            if abs(hessian - used).max() <= _SAME_HESSIAN * abs(hessian).max():
                break
        return step

    def _require_steady_hessian(self, step: Array, radius: Array) -> None:
        """Near a degenerate minimum, as that of x**4, it is regular but tells nothing."""
        nothing = np.zeros(len(self.multipliers))
        # The answer is unsure along the directions that errors of the gradient would move it in.
        signs = self._random.normal(size=(2, len(radius)))
        errors = self.curvature((), radius * signs[0], 0.0, 0.0)[0] * signs[1]
        move = self.solve(errors, nothing)[0]
        move /= np.abs(move / radius).max() or 1.0
        here = self.curvature((), move, 0.0, 0.0)[0]
        for nearby in (self.x + step + move, self.x + step - move):
            inside = np.clip(nearby, self.instance.lower, self.instance.upper)
            there = self.curvature((), move, 0.0, 0.0, inside)[0]
            change = self.solve(there - here, nothing)[0]
            if not np.abs(change / radius).max() <= _MOST_CHANGE * np.abs(move / radius).max():
                raise refusal("the Hessian is singular at the exact solution, or jumps there")

    def _require_strict_multipliers(self, radius: Array) -> None:
        gradient, _, weights, _ = self.slopes()
        pulls = self.curvature((), 0.0, self.multipliers, 0.0)[0]
        signs = self._random.normal(size=(2, len(radius)))
        bends = self.curvature((), radius * signs[0] / _RADIUS, 0.0, 0.0)[0]
        noise = _MULTIPLIER_NOISE * (np.abs(gradient - pulls) + np.abs(pulls) + np.abs(bends))
        doubts = np.abs(self.solve(noise * signs[1], np.zeros(len(self.multipliers)))[1])
        is_weak = self._margins(weights) <= doubts
        if is_weak.any():
            raise refusal(
                f"{self._named(int(is_weak.argmax()))} is weakly active, so a change of the data "
                "releases it in one direction only"
            )

    def _margins(self, weights: Array) -> Array:
        """How far each multiplier lies within its limits."""
        activity, system, y = self._activity, self._system, self.multipliers
        weight = np.append(weights, 1.0)[activity.kinks]
        ends = np.array([activity.low, activity.high]) * weight
        # Rows that fix one variable have one multiplier between them, and add up their limits.
        rows = np.append(np.full(self._layout.stage_count, len(y)), self._rows)
        singles, entries, sharers = rows[system.singles], system.entries, system.sharers
        pulls = np.sort(np.c_[ends, np.zeros(2)][:, singles] * entries, axis=0)
        totals = np.array([np.bincount(sharers, side) for side in pulls])
        is_sharing = np.bincount(sharers)[sharers] > 1
        self._is_shared = np.isin(np.arange(len(y)), singles[is_sharing])
        counts = np.isin(np.arange(len(y)), rows[np.diff(system.jacobian.indptr) > 0])
        counts &= ~self._is_shared
        margins = np.where(counts, np.minimum(y - ends[0], ends[1] - y), np.inf)
        fixers = system.fixers[is_sharing[system.fixers] & (singles[system.fixers] < len(y))]
        pull, (low, high) = y[singles[fixers]] * entries[fixers], totals[:, sharers[fixers]]
        margins[singles[fixers]] = np.minimum(pull - low, high - pull) / np.abs(entries[fixers])

        # The leading piece must keep some weight too, and a norm's multipliers lie in a ball.
        pieces = np.flatnonzero(counts & (activity.kinks >= 0))
        kinks, power = activity.kinks[pieces], 1.0 + activity.is_component[pieces]
        taken = np.bincount(kinks, np.abs(y[pieces]) ** power)[kinks] ** (1 / power)
        margins[pieces] = np.minimum(margins[pieces], weight[pieces] - taken)
        return margins

    def _named(self, row: int) -> str:
        activity, binding = self._activity, self.instance.binding
        if row >= activity.row_count:
            return f"the bound on {list(element_names(binding.shapes))[row - activity.row_count]}"
        if activity.kinks[row] >= 0:
            return "a kink"
        placed = placed_rows(self.instance.model.constraints)
        texts = (own.text for own, _, at in placed if row in binding.sizes.spread(at, own.space))
        return f"the constraint {next(texts)}"
