"""Calling a problem's kernels from Python."""

from typing import Any

import numpy as np

from symopt.api.pool import borrow
from symopt.codegen.instance import Instance
from symopt.driver.runner import Tier
from symopt.model.binding import Array
from symopt.runtime import evaluate
from symopt.runtime.state import address_of

# So that a function which is called some thousands of times goes native, however small it is.
_LEAST_WORK = 500


def run_kernel(instance: Instance, tier: Tier, kind: str, x: Array, v: Array, out: Array) -> float:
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
