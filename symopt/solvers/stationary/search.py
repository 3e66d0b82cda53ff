"""Running the isolation over one box: the zeros that it proves, and the boxes that it leaves."""

from contextlib import nullcontext
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from symopt.intervals.arithmetic import divide, holds_zero
from symopt.runtime import Matrix, Routine, Vector, call
from symopt.runtime.linkage import parts_of
from symopt.solvers.branching.incumbent import Incumbent
from symopt.solvers.branching.newton import make_newton
from symopt.solvers.branching.pool import make_pool, push
from symopt.solvers.core.plan import make_oracle, make_run, vectors
from symopt.solvers.stationary.isolation import ISOLATED, UNRESOLVED, Isolation, isolate
from symopt.solvers.stationary.system import System

_BOXES_PER_CALL = 100  # between looks at the clock and at Ctrl-C


class Zero(NamedTuple):
    chart: int | None
    box: Vector  # holds it
    outer: Vector  # holds no other


class Search:
    def __init__(self, system: System, region: Vector, max_boxes: int, deadline: float) -> None:
        self.system, self.region = system, region
        self.zeros: list[Zero] = []
        self.left: dict[int | None, Matrix] = {}  # by chart, the boxes that may hold further zeros
        self.examined = 0
        self.was_cut_short = False
        self._places = np.zeros((0, 2 * system.count))  # of `zeros`, with room to spare
        for k, chart in enumerate(system.charts):
            share = (max_boxes - self.examined) // (len(system.charts) - k)
            self._search(chart, share, deadline)

    def _search(self, chart: int | None, most: int, deadline: float) -> None:
        state = _isolation(self.system, self.region, chart, most)
        routine, pool, left = Routine(isolate, state), state.pool, []
        for part in parts_of(routine):
            part.join(self.system.tier, nullcontext)
        while pool.count and state.examined < most and perf_counter() < deadline:
            state.pause_at = min(state.examined + _BOXES_PER_CALL, most)
            outcome = call(routine)
            if outcome == UNRESOLVED:
                left.append(state.box.copy())
            elif outcome == ISOLATED:
                zero = Zero(chart, state.newton.box.copy(), state.outer.copy())
                left += [] if self._note(zero) else [zero.box]
        self.examined += state.examined
        self.was_cut_short |= pool.count > 0
        self.left[chart] = np.vstack([*left, pool.boxes[pool.rows[: pool.count]]])

    def _note(self, zero: Zero) -> bool:
        """False if it could not be told from an earlier one, or its multipliers may be infinite."""
        count, known = self.system.count, len(self.zeros)
        place = zero.box[: 2 * count]
        if not overlap(self.region, place):
            return True
        if self.system.constraints and holds_zero(zero.box.view(complex)[count]):
            return False
        near = [self.zeros[k] for k in np.flatnonzero(overlap(self._places[:known], place))]
        if near:
            return any(self._is_in(zero, other) or self._is_in(other, zero) for other in near)
        if known == len(self._places):
            self._places = np.resize(self._places, (2 * known + 1, len(place)))
        self._places[known] = place
        self.zeros.append(zero)
        return True

    def _is_in(self, zero: Zero, other: Zero) -> bool:
        box, weights = zero.box.copy(), self.system.weights
        if zero.chart != other.chart:
            intervals = box.view(complex)
            intervals[weights] = [divide(w, intervals[other.chart]) for w in intervals[weights]]
            intervals[other.chart] = 1 + 1j
        return bool(((other.outer[::2] <= box[::2]) & (box[1::2] <= other.outer[1::2])).all())


def overlap(boxes: Matrix, box: Vector) -> Any:
    return ((boxes[..., ::2] <= box[1::2]) & (box[::2] <= boxes[..., 1::2])).all(axis=-1)


def _isolation(system: System, region: Vector, chart: int | None, most: int) -> Isolation:
    size, count = system.size, len(system.equations)
    whole = np.append(region, np.tile([-1.0, 1.0], len(system.weights)))
    if chart is not None:
        whole[2 * chart] = 1.0
    incumbent = Incumbent(
        run=make_run(make_oracle(system.instance)),
        faces=np.tile([-np.inf, np.inf], size),
        enclosure=system.gradient,
        spot=np.zeros(2 * size),
        at_spot=np.zeros(2 * size + 2),
    )
    pool = make_pool(size, most + 1)
    push(pool, whole, 0.0, 0.0)
    return Isolation(
        newton=make_newton(incumbent, np.zeros(2 * size), system.product, is_whole=False),
        pool=pool,
        region=whole,
        equations=system.equations,
        unknowns=system.unknowns(chart),
        slopes=np.zeros(2 * size + 2),
        shares=np.zeros(size),
        middle=np.zeros((count, count)),
        inverse=np.zeros((count, count)),
        **vectors(2 * size, "box", "outer", "before"),
    )
