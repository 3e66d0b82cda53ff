"""The parts that all smooth methods on one run share, and the iteration around a method's move."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from symopt.errors import SymoptError
from symopt.methods import hessians
from symopt.methods.hessians import vectors
from symopt.methods.stopping import make_criterion
from symopt.runtime import Routine
from symopt.solvers.core.fallback import Relay, relay
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, make_oracle, make_run
from symopt.solvers.core.run import NO_LIMIT, Oracle, Run
from symopt.solvers.curvature.hessian import Hessian
from symopt.solvers.curvature.stored import StoredHessian
from symopt.solvers.smooth.divergence import Divergence
from symopt.solvers.smooth.examination import Examination, examine
from symopt.solvers.smooth.iteration import Iteration, iterate
from symopt.solvers.smooth.point import Point
from symopt.solvers.smooth.probes import Probes, find_way_down

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance
    from symopt.model.graph import Node
    from symopt.solvers.curvature.structure import Elimination

# Up to this size a dense factorisation costs less than looking for sparsity.
ALWAYS_DENSE = 60

_KINKS = (
    "The formula has kinks or cases, and this method assumes that it has none: it may stall "
    "at one. The methods auto and bundle are made for them."
)


class Assembly:
    """Builds smooth methods on `run`, for the objective or for `root`. Adds their kernels."""

    def __init__(
        self, options: Options, instance: "Instance", run: Run, root: "Node | None" = None
    ) -> None:
        self.options = options
        self.instance = instance
        self.run = run
        self.root = root
        self.size = size = instance.size
        self.criterion = make_criterion(options)
        self.escapes = options.flag("escape", True)
        gradient = np.zeros(size)
        self.point = Point(
            run=run,
            gradient=gradient,
            projected=np.zeros(size) if run.oracle.bounded else gradient,
            free=np.ones(size),
            **vectors(size, "trial_x", "trial_gradient", "last_step", "previous_gradient", "reach"),
        )
        self._divergence = Divergence(point=self.point, anchor=np.zeros(size))
        self._work = vectors(size, "scale", "direction", "work", "newton")
        self.need("gradient")

    def need(self, *kinds: str) -> None:
        oracle, more = self.run.oracle, make_oracle(self.instance, *kinds, root=self.root)
        for name in Oracle.layout:
            if name.endswith("_kernel") and not getattr(oracle, name).present:
                setattr(oracle, name, getattr(more, name))
        oracle.residual_count = oracle.residual_count or more.residual_count

    @property
    def has_cheap_hessian(self) -> bool:
        """Whether a whole Hessian, which takes a product for each variable, costs little."""
        size = self.size
        return size <= 10 or (size <= ALWAYS_DENSE and size * self.instance.cost <= 2e7)

    @cached_property
    def elimination(self) -> "Elimination | None":
        """How to factorise the Hessian sparsely, if that beats doing so densely."""
        if self.size <= ALWAYS_DENSE or self.root is not None:
            return None
        from symopt.solvers.curvature.structure import elimination_of

        found = elimination_of(self.instance)
        # A dense factorisation makes n³/3 operations, each several times faster.
        return found if found and found.operations < self.size**3 / 20 else None

    @cached_property
    def stored_hessian(self) -> StoredHessian:
        if self.elimination:
            self.need("hessian_product")
            return hessians.make_sparse(self.point, self.elimination)
        self.need("hessian")
        return hessians.make_dense(self.point)

    def hessian_products(self, most_products: int) -> Hessian:
        self.need("hessian_product")
        return hessians.make_products(self.point, most_products)

    @cached_property
    def _cheapest_hessian(self) -> Hessian:
        """For examining the points of a method that has no use for the Hessian itself."""
        if self.has_cheap_hessian:
            return self.stored_hessian
        affordable = int(2e9 / (self.instance.cost + 10 * self.size))
        return self.hessian_products(min(max(affordable, 30), 3 * self.size, 2000))

    def method(
        self, move: Routine, tolerance: float, patience: int, hessian: Hessian | None = None
    ) -> Routine:
        """The iteration around a move. `tolerance` serves the default test unless tol is given."""
        hessian = hessian or self._cheapest_hessian
        work = dict(self._work)
        if self.options.tol is not None and self.options.stop is None:
            tolerance = self.options.tol
        examination = Examination(
            point=self.point,
            hessian=hessian,
            criterion=self.criterion,
            divergence=self._divergence,
            newton=work.pop("newton"),
            probes=Probes(point=self.point, hessian=hessian, **work),
            tolerance=tolerance,
            escapes=self.escapes,
            is_analytic=self.instance.model.smooth and not self._has_hinges(),
            has_kinks=not self.instance.model.smooth,
        )
        examination.find_way_down = Routine(find_way_down, examination.probes)
        iteration = Iteration(
            point=self.point,
            move=move,
            examination=examination,
            examine=Routine(examine, examination),
            divergence=self._divergence,
            patience=patience,
        )
        return Routine(iterate, iteration)

    def _has_hinges(self) -> bool:
        """Whether a smooth formula is still made of pieces, as max(x, 0)**2 is."""
        from symopt.model.graph import walk

        nodes = walk([self.root or self.instance.model.root], lambda node: node.active)
        return any(node.op in ("max", "min", "relu", "abs", "where", "huber") for node in nodes)

    def escaped(self) -> bool:
        """Whether the last step left a stationary point, and so was not the method's own."""
        return self.run.nit > 0 and self.point.escaped

    @property
    def notes(self) -> tuple[str, ...]:
        return () if self.instance.model.smooth else (_KINKS,)

    def plan(self, *methods: str, why: str = "") -> Plan:
        return Plan(
            self.run,
            methods,
            why=why,
            notes=self.notes,
            iteration_cost=200.0 + 40.0 * min(self.size, 1000),
            traced={"escaped": self.escaped},
        )


def hand_over(run: Run, first: Routine, second: Routine, patience: int = NO_LIMIT) -> Routine:
    """`first`, and `second` from where that stalls or has made `patience` iterations."""
    return Routine(relay, Relay(run=run, first=first, second=second, patience=patience))


def plan_without_step(
    options: Options, instance: "Instance", make: Callable[[Assembly], Routine]
) -> Plan:
    """The plan of a method that sizes its own steps."""
    if options.step is not None:
        raise SymoptError(
            f"Method {options.method} sizes its own steps and takes no step rule; leave out step."
        )
    run = make_run(make_oracle(instance))
    assembly = Assembly(options, instance, run)
    run.method = make(assembly)
    return assembly.plan(options.method)
