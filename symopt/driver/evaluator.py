"""Calling a problem's kernels from Python."""

from functools import partial
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.clock import Clock, in_background
from symopt.driver.pool import borrow
from symopt.memory import require_memory
from symopt.model.binding import Array
from symopt.runtime import Kernel, evaluate
from symopt.runtime.tiers import Tier

# So that a function which is called some thousands of times goes native, however small it is.
_WORK_OF_A_CALL = 500
_ENDLESS = Clock()


class Evaluator:
    """The objective that is minimised, at flat and contiguous points."""

    def __init__(self, instance: Instance, tier: Tier, clock: Clock | None = None) -> None:
        self.instance = instance
        self.tier = tier
        self.clock = clock or _ENDLESS

    def value(self, x: Array) -> float:
        return self._run("value", x, x, x)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        gradient = np.empty(self.instance.size)
        value = self._run("gradient", x, x, gradient)
        if value != value:
            gradient.fill(np.nan)
        return value, gradient

    def hessian(self, x: Array, sparse: bool = False) -> Any:
        instance, size = self.instance, self.instance.size
        if sparse:
            from symopt.solvers.curvature.structure import sparse_hessian

            return sparse_hessian(instance, x, self.tier)
        advice = "Ask for sparse=True, or use hessian_product."
        require_memory(16 * size**2, f"a dense Hessian of {size:,} variables", advice)
        matrix = np.empty((size, size))
        if instance.has_whole_matrices:
            self._run("hessian", x, x, matrix)
        else:
            for k in range(size):
                self._run("hessian_product", x, np.eye(1, size, k), matrix[k])
        return (matrix + matrix.T) / 2

    def hessian_product(self, x: Array, v: Array) -> Array:
        product = np.empty(self.instance.size)
        self._run("hessian_product", x, v, product)
        return product

    def _run(self, kind: str, x: Array, v: Array, out: Array) -> float:
        # A kernel has work space of its own, so each thread borrows one that no other is using.
        idle: list[Kernel] = self.instance.facts.setdefault(("idle kernels", kind), [])
        kernel = borrow(idle) or self.instance.kernel(kind)
        if kernel.address and not kernel.source.is_long:
            value = kernel.native(x, v, out)
        else:
            kernel.join(self.tier, self.clock.paused)
            self.tier.foresee(_WORK_OF_A_CALL)
            with np.errstate(all="ignore"):
                value = self._supervised(kernel, x, v, out)
        idle.append(kernel)
        return float(value)

    def _supervised(self, kernel: Kernel, x: Array, v: Array, out: Array) -> float:
        """Ctrl-C ends a long evaluation, and so does the time limit, with an `AbortedError`."""
        with self.clock.paused():
            is_long = kernel.source.is_long
        if not is_long:
            return evaluate(kernel, x, v, out)
        values, halt = [], partial(kernel.abort, True)
        task = partial(in_background, [lambda: values.append(evaluate(kernel, x, v, out))], halt)
        self.clock.within_limit(task, halt)
        kernel.abort(False)
        return values[0]
