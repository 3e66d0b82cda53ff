"""Traces and callbacks: what is read from a run after each iteration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.driver.points import by_name
from symopt.driver.runner import Runner
from symopt.errors import SymoptError
from symopt.memory import require_memory
from symopt.model.binding import Array
from symopt.solvers.core.run import UNDEFINED


@dataclass(frozen=True)
class Iterate:
    """What a callback is given. To end the run, it returns True or raises StopIteration."""

    nit: int
    x: Array
    values: dict[str, Any]
    fun: float
    optimality: float
    step: float

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.x, dtype=dtype, copy=copy)


class Recorder:
    def __init__(
        self, runner: Runner, trace: bool, callback: Callable[[Iterate], Any] | None
    ) -> None:
        if callback is not None and not callable(callback):
            raise SymoptError(f"callback must be a function of one argument, not {callback!r}.")
        self.runner = runner
        self.callback = callback
        self.rows: list[dict[str, Any]] | None = [] if trace else None
        self.last_nit = -1

    def __call__(self) -> bool:
        run, instance = self.runner.run, self.runner.instance
        if run.status == UNDEFINED:
            return False
        # A call that only examines or refines the point belongs to the row already there.
        repeated, self.last_nit = run.nit == self.last_nit, run.nit
        f = float(-run.f if instance.model.maximize else run.f)
        row = {"x": run.x.copy(), "fun": f, "optimality": float(run.optimality)}
        if self.rows is not None and repeated:
            self.rows[-1] |= row
        elif self.rows is not None:
            further = {name: np.array(read()) for name, read in self.runner.plan.traced.items()}
            self.rows.append(row | {"step": run.step} | further)
            n_bytes = 2 * (run.x.nbytes + sum(column.nbytes for column in further.values()))
            require_memory(n_bytes * len(self.rows), "the trace", "Use a callback instead.")
        if self.callback is None or repeated or run.nit == 0:
            return False
        x = run.x.copy()
        iterate = Iterate(
            run.nit, x, by_name(instance.binding, x), f, float(run.optimality), float(run.step)
        )
        try:
            answer = self.callback(iterate)
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    def trace(self) -> dict[str, NDArray[Any]] | None:
        if not self.rows:
            return None
        return {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}
