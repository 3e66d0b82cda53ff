"""What Newton's steps would cost on a large problem, counted in iterations of `lbfgs`.

Finding that out can cost more than the whole solve. So each way to take the steps gives ever closer
lower estimates, and the next is worked out only once a run has offered as much as the last.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from symopt.runtime import DeferredRoutine, Routine, State, call
from symopt.solvers.core.fallback import Count
from symopt.solvers.curvature.hessian import MOST_DENSE
from symopt.solvers.descent.direction import Direction
from symopt.solvers.smooth.setup import SmoothSetup

_LARGEST_SPARSE_FACTOR = 3e7  # entries, in about half a gigabyte
_OPERATIONS_PER_VARIABLE = 50  # of an iteration of lbfgs, beside the gradient
NEWTON_STEPS = 5  # about what it needs from where lbfgs has slowed down
# The least price stands for finding the Hessian's pattern. The greatest leaves Newton iterations.
LEAST_PRICE, _GREATEST_PRICE = 100, 20_000
# A run within this size and cost is usually interpreted, where a factorisation costs far more than
# it counts. Its least price is so much a variable, up to a limit.
_SMALL_SIZE, _SMALL_COST, _PRICE_PER_VARIABLE, _MOST_SMALL_PRICE = 500, 100_000, 8, 2500
# Entries in a row of the Hessian. Bands and grids have fewer, and each further look allows more.
_FIRST_DEGREE, _GROWTH = 32, 4
_OPERATIONS_PER_ENTRY = 700  # that finding a pattern takes
_SHARE_OF_CUBE = 1 / 30  # what a dense block costs on BLAS, in the operations of a kernel


class Course(NamedTuple):
    """A way to take Newton's steps."""

    operations: float  # of one step
    direction: Direction | None = None  # None while the operations are only a lower estimate


class Quote(State):
    offer: Count
    price: int
    is_final: bool
    closer: Routine


def quote(state: Quote) -> int:
    return int(state.offer.value >= state.price and (state.is_final or call(state.closer) == 1))


class Prices:
    def __init__(self, setup: SmoothSetup) -> None:
        size, cost = setup.size, setup.instance.cost
        self.least = LEAST_PRICE
        if size <= _SMALL_SIZE and cost <= _SMALL_COST:
            self.least = max(LEAST_PRICE, min(_PRICE_PER_VARIABLE * size, _MOST_SMALL_PRICE))
        self._iteration = cost + _OPERATIONS_PER_VARIABLE * size
        self._ways = {_factorised(setup): Course(0.0), _lifted(setup): Course(0.0)}
        self._cheapest: list[Course | None] = []

    def direction(self) -> Direction | None:
        """That of the cheapest course, if there is any."""
        level = 0
        while (course := self._at(level)) and not course.direction:
            level += 1
        return course and course.direction

    def routine(self, offer: Count, steps: int, otherwise: int, level: int = 0) -> Routine:
        """It gives 1 if the offer pays for so many steps, or `otherwise` where there is no way."""

        def make() -> Routine:
            course = self._at(level)
            price = self._price(course, steps) if course else otherwise
            is_final = course is None or course.direction is not None
            closer = Routine() if is_final else self.routine(offer, steps, otherwise, level + 1)
            return Routine(quote, Quote(offer=offer, price=price, is_final=is_final, closer=closer))

        return DeferredRoutine(make)

    def _at(self, level: int) -> Course | None:
        """The cheapest course after so many closer looks, each at the one that seemed cheapest."""
        while len(self._cheapest) <= level:
            way = min(self._ways, key=self._rank)
            self._ways[way] = next(way, Course(math.inf))
            best = self._ways[min(self._ways, key=self._rank)]
            self._cheapest.append(best if best.operations < math.inf else None)
        return self._cheapest[level]

    def _rank(self, way: Iterator[Course]) -> float:
        """All below the least price are alike, and the first of them is taken."""
        return max(self._ways[way].operations, self.least * self._iteration / NEWTON_STEPS)

    def _price(self, course: Course, steps: int) -> int:
        price = int(min(steps * course.operations / self._iteration, _GREATEST_PRICE))
        return max(price, self.least)


def _factorised(setup: SmoothSetup) -> Iterator[Course]:
    from symopt.solvers.curvature.structure import structure_of
    from symopt.solvers.descent.directions.newton import DIRECTION

    instance, size, degree = setup.instance, setup.size, _FIRST_DEGREE
    product = 2 * instance.cost
    while degree * size < instance.most_entries and instance.hessian_pattern(degree * size) is None:
        looking = _OPERATIONS_PER_ENTRY * _GROWTH * degree * size
        yield Course(degree / 2 * product + looking / NEWTON_STEPS)
        degree *= _GROWTH
    if structure := structure_of(instance):
        yield Course(structure.least_colours * product + _SHARE_OF_CUBE * structure.dense_core**3)
    if not (elimination := setup.elimination):
        if size <= MOST_DENSE:
            yield Course(size**3 / 10 + size * product, DIRECTION)
    elif elimination.entry_count <= _LARGEST_SPARSE_FACTOR:
        yield Course(elimination.work + elimination.structure.least_colours * product, DIRECTION)


def _lifted(setup: SmoothSetup) -> Iterator[Course]:
    from symopt.solvers.curvature.lifted import low_rank
    from symopt.solvers.descent.directions.truncated import LIFTED

    if rank := low_rank(setup.instance):
        yield Course(_SHARE_OF_CUBE * rank**3)
        if setup.lifting:
            yield Course(setup.lifting.operations, LIFTED)
