"""A fit's loss as a function of all its variables, for what is asked of it after the fit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.evaluator import Evaluator
from symopt.driver.packing import Packing
from symopt.driver.pool import MOST_KEPT_NUMBERS, Pool, borrow
from symopt.driver.request import Request
from symopt.driver.runner import Runner, work_of_a_solve
from symopt.fitting.layout import Layout
from symopt.model.binding import Array
from symopt.solvers.registry import make_plan

# Far more iterations than Newton's method needs from a fair start.
SHORT_RUN = 80

_OBJECTIVES: Pool["Objective"] = Pool()


class Objective:
    """Its points hold the parameters at `places`, and any offsets of predictors at `rest`."""

    def __init__(self, layout: Layout, block: Array) -> None:
        self.block = block.copy()
        self.tier = layout.regression.tier
        self.instance = layout.definition(layout.packing.split(self.block), True).instance({})
        self.evaluator = Evaluator(self.instance, self.tier)
        variables = Packing(self.instance.binding.shapes)
        self.places = variables.columns(layout.shapes)
        offsets = [variables.columns([name]) for name in layout.offset_shapes]
        self.rest = np.concatenate([self.places[:0], *offsets])
        self._held: Runner | None = None

    def point(self, x: Array, offsets: Array) -> Array:
        point = np.empty(self.instance.size)
        point[self.places], point[self.rest] = x, offsets
        return point

    def runner(self, request: Request, start: Array, instance: Instance | None = None) -> Runner:
        """Ready to solve from `start`."""
        instance = instance or self.instance.with_values({})
        options, model = request.for_method(), instance.model
        # Each offset meets the parameters alone, so that a Newton step is linear in the rows.
        if len(self.rest) and request.method == "auto" and model.smooth and not model.constraints:
            options = Request("newton").for_method()
        runner = Runner(make_plan(options, instance, start), instance, self.tier)
        runner.set_limits(*request.limits())
        runner.x[:] = start
        if runner.plan.warm_start is not None:
            runner.plan.warm_start(None)
        return runner

    def holding(self, place: int, start: Array, max_iter: int) -> Runner:
        """Ready to solve with one variable held where `start` has it."""
        whole, runner = self.instance, self._held
        lower, upper = whole.lower.copy(), whole.upper.copy()
        lower[place] = upper[place] = start[place]
        if runner is None:
            instance = Instance(whole.binding.with_values({}), lower, upper)
            runner = self.runner(Request(), start, instance)
            # Smooth methods read the bounds as they run. The others have planned for them.
            is_general = whole.model.smooth and not whole.model.constraints
            if is_general and not (runner.plan.depends_on_start or instance.binding.consulted):
                self._held = runner
        runner.instance.lower[:], runner.instance.upper[:], runner.x[:] = lower, upper, start
        runner.set_limits(max_iter, None)
        return runner

    def count_as_a_solve(self) -> None:
        self.tier.foresee(work_of_a_solve(self.instance))


@contextmanager
def objective_of(layout: Layout, block: Array) -> Iterator[Objective]:
    """On the data in `block`."""
    shelf = _OBJECTIVES.shelf(layout)
    objective = borrow(shelf) or Objective(layout, block)
    objective.block[:] = block
    yield objective
    if len(block) <= MOST_KEPT_NUMBERS:
        shelf.append(objective)
