"""Calling a problem's kernels from Python."""

from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.pool import borrow
from symopt.driver.runner import Tier
from symopt.memory import require_memory
from symopt.model.binding import Array
from symopt.runtime import evaluate
from symopt.runtime.state import address_of

# So that a function which is called some thousands of times goes native, however small it is.
_LEAST_WORK = 500


class Evaluator:
    """The objective that is minimised, at flat and contiguous points."""

    def __init__(self, instance: Instance, tier: Tier) -> None:
        self.instance = instance
        self.tier = tier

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

            return sparse_hessian(instance, x, self.tier.is_native(instance))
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
        instance, tier = self.instance, self.tier
        # A kernel has work space of its own, so each thread borrows one that no other is using.
        idle: list[Any] = instance.facts.setdefault(("idle kernels", kind), [])
        kernel, native = borrow(idle) or (instance.kernel(kind), None)
        if native is None and tier.is_native(instance):
            native = kernel.native()
        if native is None:
            tier.work += _LEAST_WORK + 2 * instance.interpreted_cost
            with np.errstate(all="ignore"):
                value = float(evaluate(kernel, x, v, out))
        else:
            value = native(address_of(x), address_of(v), address_of(out))
        idle.append((kernel, native))
        return value
