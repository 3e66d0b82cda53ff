"""The numbers of a run that the guarantees speak of, all for the objective that was minimised."""

from functools import cached_property
from typing import Any

import numpy as np

from symopt.driver.evaluator import Evaluator
from symopt.driver.outcome import Outcome
from symopt.driver.replay import Optimum, estimate_optimum, evaluator_for, trace_of
from symopt.floats import EPSILON
from symopt.model.binding import Array
from symopt.runtime import Kernel, evaluate
from symopt.wording import number, numbers

UNBOUNDED = "f is unbounded below, so there is no f*."

# Interval arithmetic is interpreted here, one operation at a time.
_MOST_INTERVAL_OPERATIONS = 100_000
# A violation is a strong claim, so the allowances for round-off are generous. They are the last
# digits of x that a step may spoil, a margin on an enclosure's width, the roundings of a formula
# too long to enclose (a multiple of the root of their number), and those of f itself.
_ULPS_IN_X, _WIDTH_MARGIN, _ULPS_PER_OPERATION, _ULPS_IN_F = 4, 4, 16, 32


class Iterates:
    """Iteration k leads from row k − 1 to row k. What is assumed is noted in `remarks`."""

    def __init__(self, result: Outcome) -> None:
        self.result = result
        self.instance = result.instance
        self.settings = result.settings
        self.remarks: list[str] = []
        self._round_off: dict[int, tuple[float, Array]] = {}

    @cached_property
    def trace(self) -> dict[str, Any]:
        return trace_of(self.result)

    @cached_property
    def evaluator(self) -> Evaluator:
        return evaluator_for(self.result)

    @property
    def x(self) -> Array:
        return np.asarray(self.trace["x"])

    @cached_property
    def f(self) -> Array:
        return np.asarray(self.instance.model.sign * self.trace["fun"])

    @property
    def t(self) -> Array:
        return np.asarray(self.trace["step"])

    @cached_property
    def iterations(self) -> Any:
        """Those whose step was the method's own."""
        escaped = np.asarray(self.trace.get("escaped", np.zeros(len(self.f))), bool)
        if escaped.any():
            self.remarks.append(
                f"Left out: iteration {numbers(np.flatnonzero(escaped)).strip('[]')}, which left "
                "a stationary point along negative curvature."
            )
        return 1 + np.flatnonzero(~escaped[1:])

    @cached_property
    def gradients(self) -> Array:
        """At each row. Entries that hold a variable against its bound may be infinite."""
        if "gradient" not in self.trace:
            return np.array([self.evaluator.value_and_gradient(x)[1] for x in self.x])
        last = self.evaluator.value_and_gradient(self.x[-1])[1]
        return np.vstack([self.trace["gradient"][1:], last])

    @cached_property
    def optimum(self) -> Optimum | None:
        found = estimate_optimum(self.result)
        if found is None:
            return None
        x, f = found.x, self.instance.model.sign * found.fun
        if np.nanmin(self.f) < f:
            x, f = self.x[np.nanargmin(self.f)], float(np.nanmin(self.f))
        self.remarks.append(
            f"x* = {numbers(x)} and f* = {number(f, 12)} are estimates, "
            "by method auto from the run's best point."
        )
        return Optimum(x, f)

    @cached_property
    def lipschitz(self) -> tuple[float | None, str]:
        """The derived bound L for ∇f, or None and why there is none."""
        from symopt.analysis.lipschitz.bounds import gradient_bound
        from symopt.analysis.splitting.split import Split, find_split

        is_split = self.result.method in ("proximal-gradient", "fista")
        split = find_split(self.instance) if is_split else None
        smooth_part = split.smooth if isinstance(split, Split) else None
        bound = gradient_bound(self.instance, self.x[0], smooth_part)
        if bound.value is None:
            return None, f"It needs a Lipschitz constant L of ∇f: {bound.why.rstrip('.')}."
        self.remarks.append(f"L = {number(bound.value, 6)} is a proved bound ({bound.region}).")
        return bound.value, ""

    def is_inside(self, points: Array) -> Any:
        """Row by row, whether they keep the bounds."""
        return ((self.instance.lower <= points) & (points <= self.instance.upper)).all(axis=1)

    def f_noise(self, k: int) -> float:
        """What round-off may add to the change of f in iteration k."""
        return self.round_off(k - 1)[0] + self.round_off(k)[0]

    def gradient_noise(self, k: int) -> Array:
        return self.round_off(k - 1)[1] + self.round_off(k)[1]

    def round_off(self, row: int) -> tuple[float, Array]:
        """How far f and ∇f are uncertain at a row, from the last digits of x and of each operation.

        Intervals see the cancellation inside a formula, which no multiple of |f| can allow for.
        """
        if row not in self._round_off:
            x, count = self.x[row], self.instance.cost
            spread = _ULPS_IN_X * np.spacing(np.abs(x))
            if count <= _MOST_INTERVAL_OPERATIONS:
                box = np.column_stack([x - spread, x + spread]).ravel()
                out = np.zeros(2 * len(x) + 2)
                evaluate(self._enclosure, box, box, out)
                widths = _WIDTH_MARGIN * np.nan_to_num(out[1::2] - out[::2], posinf=0.0)
            else:
                sizes = [np.abs(self.trace["optimality"][0])] * len(x) + [abs(self.f[row])]
                widths = _ULPS_PER_OPERATION * EPSILON * np.sqrt(count) * np.array(sizes)
                widths[-1] += widths[:-1] @ np.abs(x) * EPSILON**0.5
            own = _ULPS_IN_F * EPSILON * abs(self.f[row])
            self._round_off[row] = widths[-1] + own, widths[:-1]
        return self._round_off[row]

    @cached_property
    def _enclosure(self) -> Kernel:
        from symopt.codegen.intervals import interval_kernel

        return interval_kernel(self.instance, "gradient")


def row_dots(a: Array, b: Array) -> Array:
    """Row by row. An entry where b is 0 counts for nothing, even against an infinite a."""
    return np.asarray((np.where(b != 0, a, 0.0) * b).sum(axis=-1))


def squares(rows: Array) -> Array:
    return row_dots(rows, rows)
