"""The trust-region method on the exact Hessian."""

from typing import TYPE_CHECKING

from symopt.methods.hessians import vectors
from symopt.methods.smooth import Assembly, plan_without_step
from symopt.runtime import Routine, Vector
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.smooth.trust_region import TrustRegion, move

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    return plan_without_step(options, instance, make_trust_region)


def make_trust_region(assembly: Assembly) -> Routine:
    region = TrustRegion(
        point=assembly.point,
        hessian=assembly.stored_hessian,
        first_radius=assembly.options.number("radius", 0.0, above=0),
        **vectors(assembly.size, "gradient", "step", "work"),
    )
    return assembly.method(Routine(move, region), 1e-12, 4, region.hessian)
