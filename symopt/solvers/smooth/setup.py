"""The parts that all smooth methods on one run share, and the iteration around a method's move."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.model.graph import walk
from symopt.model.homogeneity import is_scale_free
from symopt.model.structure import may_level_off, terms
from symopt.runtime import DeferredRoutine, Routine
from symopt.solvers.core.fallback import Count, tell
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_oracle, make_run, vectors
from symopt.solvers.core.run import Oracle, Run
from symopt.solvers.curvature.dense import make_dense
from symopt.solvers.curvature.hessian import ALWAYS_DENSE, Hessian
from symopt.solvers.curvature.stored import StoredHessian
from symopt.solvers.smooth.iteration import SmoothIteration, iterate
from symopt.solvers.smooth.soft_lines import SmoothSearch, choose_smooth_line, find_floor
from symopt.solvers.termination.criteria import DEFAULT, make_criterion
from symopt.solvers.termination.lower_point import find_lower_point, judge_level_line
from symopt.solvers.termination.ridge import Ridge, bound_distance
from symopt.solvers.termination.runaway import Runaway, make_runaway
from symopt.solvers.termination.second_order import check_optimality, judge_slow_point
from symopt.solvers.termination.smooth_test import SecondOrderTest
from symopt.solvers.termination.verdict import NO_FINDING, examine, leave_valley

if TYPE_CHECKING:
    from symopt.solvers.curvature.lifted import Lifting
    from symopt.solvers.curvature.products import HessianProducts
    from symopt.solvers.curvature.structure import Elimination

# Steps that double the digits get twelve cheaply, and a few idle ones show that there are no more.
NEWTON_TOLERANCE, NEWTON_PATIENCE = 1e-12, 4
# A whole Hessian is cheap up to this size, or this many operations: some hundredths of a second.
_FEW_VARIABLES, _CHEAP_HESSIAN = 10, 2e7
LARGEST_JACOBIAN = 5e7  # entries, in about half a gigabyte
_OPERATIONS_FOR_TEST = 2e9  # what Hessian products may cost in testing one point: a second or two
_COST_WORTH_A_PROOF = 3e6  # of a gradient: some dozens of products then take longer than a proof
_PIECES = {"max", "min", "relu", "abs", "where", "huber"}  # even in a smooth formula: max(x, 0)**2
_TAILS = {"exp", "pow", "tanh", "erf", "erfc", "sigmoid", "softplus", "logaddexp", "share"}

_KINKS = (
    "The formula has kinks or cases, and this method assumes that it has none: it may stall "
    "at one. The methods auto and bundle are made for them."
)


class SmoothSetup:
    """Builds smooth methods on a run of its own, or on `run`, and adds the kernels they need."""

    def __init__(
        self,
        options: Options,
        instance: Instance,
        run: Run | None = None,
        runaway: Runaway | None = None,
    ) -> None:
        self.options = options
        self.instance = instance
        self.run = run = run or make_run(make_oracle(instance))
        self.size = size = instance.size
        self.criterion = make_criterion(options)
        self.escapes = options.flag("escape", True)
        self.notes = () if instance.model.smooth else (_KINKS,)
        self._runaway = runaway or make_runaway(run)
        self.point = self._runaway.point
        self._work = vectors(size, "units", "direction", "work", "terms", "rest")
        self._gauss_newton = DeferredRoutine(self._make_gauss_newton)
        nodes = walk([instance.model.root], lambda node: node.active)
        self._operations = {node.op for node in nodes}
        self._may_level_off = may_level_off(instance.model.root)
        self.need("gradient")

    def need(self, *kinds: str) -> None:
        oracle, more = self.run.oracle, make_oracle(self.instance, *kinds)
        for name in Oracle.layout:
            if name.endswith("_kernel") and not getattr(oracle, name).present:
                setattr(oracle, name, getattr(more, name))
        oracle.residual_count = oracle.residual_count or more.residual_count

    @property
    def has_cheap_hessian(self) -> bool:
        """Whether a whole Hessian, which takes a product for each variable, costs little."""
        size, cost = self.size, self.instance.cost
        return size <= _FEW_VARIABLES or (size <= ALWAYS_DENSE and size * cost <= _CHEAP_HESSIAN)

    @cached_property
    def elimination(self) -> "Elimination | None":
        if self.size <= ALWAYS_DENSE:
            return None
        from symopt.solvers.curvature.structure import elimination_of

        return elimination_of(self.instance)

    @cached_property
    def lifting(self) -> "Lifting | None":
        if self.size <= ALWAYS_DENSE:
            return None
        from symopt.solvers.curvature.lifted import lifting_of

        return lifting_of(self.instance)

    @cached_property
    def lifted_hessian(self) -> "HessianProducts":
        assert self.lifting
        self.need("hessian_product")
        return self.lifting.hessian(self.instance, self.point)

    @cached_property
    def stored_hessian(self) -> StoredHessian:
        self.need("hessian_product" if self.elimination else "hessian")
        if self.elimination:
            return self.elimination.hessian(self.point, self.run)
        return make_dense(self.point)

    def hessian_products(self, most_products: int) -> "HessianProducts":
        from symopt.solvers.curvature.products import make_products

        self.need("hessian_product")
        return make_products(self.point, most_products)

    @cached_property
    def _cheapest_hessian(self) -> Hessian:
        """For testing the points of a method that has no use for the Hessian itself."""
        return self.stored_hessian if self.has_cheap_hessian else self.products_for_tests()

    @cached_property
    def _has_floor(self) -> bool:
        """Only asked where a search for a lower point is costly."""
        if self.size <= ALWAYS_DENSE or self._may_level_off:
            return False
        model = self.instance.model
        parts = terms(model.root)
        # A look at the sign of a weight would tie the plan to that data.
        weights = {node.payload for node in walk(t.weight for t in parts) if node.op == "data"}
        is_plain = weights <= model.structural and all(part.body.active for part in parts)
        return is_plain and bool(self.instance.residuals())

    @cached_property
    def _ridge(self) -> Ridge | None:
        instance = self.instance
        if instance.cost < _COST_WORTH_A_PROOF or not instance.model.smooth:
            return None
        from symopt.analysis.convexity.ridge import has_convex_terms, ridge_of

        squares = ridge_of(instance, instance.model.root)
        if squares is None or not has_convex_terms(instance):
            return None
        return Ridge(
            point=self.point,
            product_kernel=instance.kernel("hessian_product", squares),
            ones=np.ones(self.size),
            diagonal=self._work["work"],
        )

    def products_for_tests(self) -> "HessianProducts":
        affordable = int(_OPERATIONS_FOR_TEST / (self.instance.cost + 10 * self.size))
        return self.hessian_products(min(max(affordable, 30), 3 * self.size, 2000))

    def method(
        self,
        move: Routine,
        hessian: Hessian | None = None,
        tolerance: float = NEWTON_TOLERANCE,
        patience: int = NEWTON_PATIENCE,
    ) -> Routine:
        """The iteration around a move. Give the Hessian if the move stores one."""
        hessian = hessian or self._cheapest_hessian
        search = SmoothSearch(
            point=self.point,
            runaway=self._runaway,
            hessian=hessian,
            has_costly_solves=not hessian.is_factorised
            and self.size * self.instance.cost > _CHEAP_HESSIAN,
            degree=2.0,
            has_cases="where" in self._operations,
            refuses_tails=self.criterion.kind == DEFAULT,
            **self._work,
        )
        search.choose_line = Routine(choose_smooth_line, search)
        search.find_floor = Routine(find_floor, search)
        search.judge_level_line = Routine(judge_level_line, search)
        test = SecondOrderTest(
            point=self.point,
            hessian=hessian,
            criterion=self.criterion,
            runaway=self._runaway,
            newton=search.rest,
            search=search,
            find_lower_point=Routine(find_lower_point, search),
            try_gauss_newton=self._gauss_newton,
            tolerance=self.options.default_tolerance(tolerance),
            escapes=self.escapes,
            is_analytic=self.instance.model.smooth and not self._operations & _PIECES,
            has_tails=bool(self._operations & _TAILS),
            has_kinks=not self.instance.model.smooth,
            is_scale_free=is_scale_free(self.instance.model.root),
            may_level_off=self._may_level_off,
            has_floor=self._has_floor,
        )
        if not hessian.is_factorised and self._ridge:
            test.has_ridge, test.ridge = True, self._ridge
            test.bound_distance = Routine(bound_distance, self._ridge)
        for rare in (judge_slow_point, examine, leave_valley):
            setattr(test, rare.__name__, Routine(rare, test))
        iteration = SmoothIteration(
            point=self.point,
            move=move,
            test=test,
            check_optimality=Routine(check_optimality, test),
            runaway=self._runaway,
            patience=patience,
        )
        return Routine(iterate, iteration)

    def _make_gauss_newton(self) -> Routine:
        from symopt.solvers.smooth.gauss_newton import make_gauss_newton

        count = self.instance.residual_count() if self.size <= ALWAYS_DENSE else 0
        if 0 < count * self.size <= LARGEST_JACOBIAN:
            self.need("residual", "jacobian")
            return make_gauss_newton(self.point, count)
        return Routine(tell, Count(value=NO_FINDING))

    def plan(self, method: Routine, *names: str, **fields: Any) -> Plan:
        self.run.method = method
        traced = {"escaped": lambda: self.run.nit > 0 and self.point.escaped}
        return Plan(self.run, names, notes=self.notes, traced=traced, **fields)
