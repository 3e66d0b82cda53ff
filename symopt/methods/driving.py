"""The driver that runs a method for kinks and judges its certificates."""

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from symopt.errors import SymoptError
from symopt.methods.hessians import vectors
from symopt.methods.stopping import make_criterion
from symopt.runtime import Routine, State
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import make_oracle, make_run
from symopt.solvers.nonsmooth.driver import Driver, drive
from symopt.solvers.nonsmooth.gauge import Gauge, measure_slopes
from symopt.solvers.nonsmooth.runaway import Runaway
from symopt.solvers.nonsmooth.way_down import WayDown, find_way_down

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance

_MOST_AXES = 50
_OPERATIONS_FOR_AXES = 20_000_000


class Setting:
    """What the methods on one run share. `reach` is how large each variable has been."""

    def __init__(self, options: Options, instance: "Instance") -> None:
        self.options = options
        self.instance = instance
        self.size = instance.size
        self.run = make_run(make_oracle(instance, "gradient"))
        self.reach = np.zeros(instance.size)

    def keep_best(self) -> None:
        self.run.keeps_best, self.run.best_x = True, np.zeros(self.size)

    def driver(self, **traits: bool) -> Driver:
        """`traits` are the driver's flags."""
        options, size = self.options, self.size
        gauge = Gauge(
            run=self.run,
            reach=self.reach,
            **vectors(size, "sizes", "slopes", "is_smooth", "measured_at"),
            **vectors(size, "direction", "probe", "gradient", "other_gradient", "far_gradient"),
        )
        subgradient = np.zeros(size)
        way_down = WayDown(
            gauge=gauge,
            subgradient=subgradient,
            most_axes=min(_MOST_AXES, _OPERATIONS_FOR_AXES // (self.instance.cost + 10 * size)),
            **vectors(size, "units", "residual", "conjugate"),
        )
        driver = Driver(
            run=self.run,
            subgradient=subgradient,
            gauge=gauge,
            measure_slopes=Routine(measure_slopes, gauge),
            runaway=Runaway(gauge=gauge, anchor=np.zeros(size)),
            way_down=way_down,
            find_way_down=Routine(find_way_down, way_down),
            criterion=make_criterion(options),
            escapes=options.flag("escape", True),
            previous=np.zeros(size),
            **traits,
        )
        if options.tol is not None and options.stop is None:
            driver.slope_tolerance = driver.error_tolerance = options.tol
        return driver


def driven(driver: Driver, module: ModuleType, state: State) -> Routine:
    """The method whose `begin` and `step` are the module's, on that state."""
    driver.begin, driver.step = Routine(module.begin, state), Routine(module.step, state)
    return Routine(drive, driver)


def refuse_step(options: Options, instead: str = "leave out step") -> None:
    if options.step is not None:
        raise SymoptError(f"Method {options.method} sizes its own steps; {instead}.")
