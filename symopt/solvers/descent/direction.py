"""A direction with any step rule, as a method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.runtime import Routine, Vector
from symopt.solvers.core.fallback import Stage
from symopt.solvers.core.given_steps import SEARCHES
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, keep_best, vectors
from symopt.solvers.core.run import NO_LIMIT
from symopt.solvers.curvature.hessian import Hessian
from symopt.solvers.descent.line import Line, descend
from symopt.solvers.smooth.setup import NEWTON_PATIENCE, NEWTON_TOLERANCE, SmoothSetup


@dataclass(frozen=True)
class Direction:
    """What a direction's module declares. The defaults suit one that converges as Newton's does."""

    name: str
    make: Callable[[SmoothSetup, Line], Routine]  # reads options; gives `Line.choose_direction`
    step: str | float = "armijo"
    tolerance: float = NEWTON_TOLERANCE  # looser where each digit costs many iterations
    patience: int = NEWTON_PATIENCE  # idle iterations before a test; more where progress is uneven
    max_iter: int = 20_000
    c2: float = 0.9  # of the Wolfe rules
    hessian: Callable[[SmoothSetup], Hessian] | None = None  # that the test of a point is to use
    is_downhill: bool = True  # if not, a given step is taken wherever it leads

    def stage(self, setup: SmoothSetup, step: str, patience: int = NO_LIMIT) -> Stage:
        """As one of several methods on a run, with a line search."""
        line = self._line(setup)
        line.choose_step = _line_search(setup, line, step, self.c2)
        return Stage(self.name, self._method(setup, line), patience)

    def plan(self, options: Options, instance: Instance, start: Vector) -> Plan:
        setup = SmoothSetup(options, instance)
        line, step = self._line(setup), self.step if options.step is None else options.step
        chosen = setup.plan(Routine(), self.name, step=str(step), max_iter=self.max_iter)
        if isinstance(step, str) and step in (*SEARCHES, "adaptive"):
            line.choose_step = _line_search(setup, line, step, self.c2)
        elif isinstance(step, str) and step == "barzilai-borwein":
            from symopt.solvers.descent.steps import barzilai_borwein

            line.choose_step = barzilai_borwein.make(setup, line, self.name)
            keep_best(setup.run)
        else:
            from symopt.solvers.descent.steps import given

            line.choose_step = given.make(setup, line, step, start, chosen)
            line.needs_downhill = self.is_downhill
            keep_best(setup.run)
        setup.run.method, chosen.traced = self._method(setup, line), _traced(line) | chosen.traced
        return chosen

    def _line(self, setup: SmoothSetup) -> Line:
        line = Line(point=setup.point, **vectors(setup.size, "direction", "free"))
        line.choose_direction = self.make(setup, line)
        return line

    def _method(self, setup: SmoothSetup, line: Line) -> Routine:
        hessian = self.hessian(setup) if self.hessian else None
        return setup.method(Routine(descend, line), hessian, self.tolerance, self.patience)


def _line_search(setup: SmoothSetup, line: Line, step: str, usual_c2: float) -> Routine:
    if step in ("wolfe", "strong-wolfe", "exact"):
        from symopt.solvers.descent.steps import bracketing

        return bracketing.make(setup.options, line, step, usual_c2)
    setup.need("value")
    if step == "goldstein":
        from symopt.solvers.descent.steps import goldstein

        return goldstein.make(setup.options, line)
    from symopt.solvers.descent.steps import backtracking

    return backtracking.make(setup.options, line, step)


def _traced(line: Line) -> dict[str, Callable[[], Any]]:
    """The trace's columns about the step that led to each row."""
    point, run = line.point, line.point.run

    def direction() -> Vector:
        if run.nit == 0:
            return np.full(len(run.x), np.nan)
        return point.last_step / run.step if point.escaped else line.direction.copy()

    def gradient() -> Vector:
        return point.previous_gradient.copy() if run.nit else np.full(len(run.x), np.nan)

    def slope() -> float:
        return float(gradient() @ direction() if point.escaped or run.nit == 0 else line.slope)

    return {"direction": direction, "gradient": gradient, "slope": slope}
