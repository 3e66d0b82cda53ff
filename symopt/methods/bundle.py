"""The plan of the proximal bundle method."""

from typing import TYPE_CHECKING

import numpy as np

from symopt.memory import require_memory
from symopt.methods.driving import Setting, driven, refuse_step
from symopt.methods.hessians import vectors
from symopt.runtime import Routine, Vector
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan
from symopt.solvers.nonsmooth import bundle, cuts
from symopt.solvers.nonsmooth.driver import Driver

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance

_MOST_CUTS = 150
_MOST_STORED_NUMBERS = 10_000_000


def plan(options: Options, instance: "Instance", start: Vector) -> Plan:
    refuse_step(options)
    setting = Setting(options, instance)
    setting.run.method = make_bundle(setting)
    return Plan(setting.run, ("bundle",), max_iter=50_000, iteration_cost=bundle_cost(setting.size))


def bundle_cost(size: int) -> float:
    """About how many microseconds the interpreter needs for an iteration."""
    return 1000.0 + 200.0 * min(size, 100)


def make_bundle(setting: Setting) -> Routine:
    options, size = setting.options, setting.size
    usual = min(2 * size + 10, _MOST_CUTS, max(_MOST_STORED_NUMBERS // size, 5))
    capacity = options.count("memory", usual, least=2)
    driver = setting.driver(aggregates=True, is_patient=True)
    model = make_cuts(driver, capacity)
    state = bundle.Bundle(
        driver=driver,
        cuts=model,
        solve=Routine(cuts.solve, model),
        descent_share=options.number("m", 0.1, above=0, below=0.5),
        patience=min(2 * size + 10, 200),
        **vectors(capacity, "gaps", "distances", "last_used"),
        **vectors(size, "trial", "gradient"),
    )
    return driven(driver, bundle, state)


def make_cuts(driver: Driver, capacity: int) -> cuts.Cuts:
    """Room for that many cuts, whose aggregate is the driver's subgradient."""
    size = len(driver.subgradient)
    require_memory(
        8 * capacity * (size + 2 * capacity), f"{capacity:,} cutting planes", "Lower option memory."
    )
    return cuts.Cuts(
        run=driver.run,
        slopes=np.zeros((capacity, size)),
        subgradient=driver.subgradient,
        gram=np.zeros((capacity, capacity)),
        factor=np.zeros((capacity, capacity)),
        working=np.zeros(capacity, np.int64),
        **vectors(capacity, "errors", "weights", "lengths", "margins", "change", "balance"),
        **vectors(size, "direction", "free", "aggregate", "work"),
    )
