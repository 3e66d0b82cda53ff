"""A solver assembled for one problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.runtime import Kernel, Routine, Vector
from symopt.solvers.core.run import Oracle, Run

if TYPE_CHECKING:
    from symopt.codegen.instance import Instance


@dataclass
class Plan:
    """A run with its method in place. It serves any number of solves, one at a time."""

    run: Run
    methods: tuple[str, ...]  # by `run.leg`
    step: str | None = None
    max_iter: int = 10_000
    why: str = ""  # one sentence on why `auto` chose so
    notes: tuple[str, ...] = ()  # sentences that the user should read beside the result
    settings: dict[str, Any] = field(default_factory=dict)  # constants in force, such as c1 or L
    depends_on_start: bool = False
    # Further columns of the trace, read after each iteration.
    traced: dict[str, Callable[[], Any]] = field(default_factory=dict)
    # Further fields of the result, read when the run has ended.
    findings: Callable[[], dict[str, Any]] | None = None
    # Where `findings` only copies the multipliers, their arrays, for a batch to copy natively:
    # the usual one, the one that an infeasible run leaves, and where the rows' begin in them.
    multipliers: tuple[Vector, Vector, int] | None = None
    # Further notes on one run. Unlike `findings` they do not slow a batch, whose rows go without.
    remarks: Callable[[], tuple[str, ...]] | None = None
    # Is told before each run what multipliers an earlier result has, or None.
    warm_start: Callable[[Any], None] | None = None


def make_oracle(instance: "Instance", *needs: str) -> Oracle:
    """An oracle with the kernels named in `needs`.

    Those are "value", "gradient", "hessian", "hessian_product", "residual" and "jacobian".
    """
    kinds = set(needs)
    for matrix in ("hessian", "jacobian"):
        if matrix in kinds and not instance.has_whole_matrices:
            kinds = kinds - {matrix} | {f"{matrix}_product"}
    kernels = {
        name: instance.kernel(kind) if kind in kinds else Kernel()
        for name in Oracle.layout
        if (kind := name.removesuffix("_kernel")) != name
    }
    return Oracle(
        size=instance.size,
        lower=instance.lower,
        upper=instance.upper,
        bounded=instance.bounded,
        residual_count=instance.residual_count() if "residual" in kinds else 0,
        unit=np.zeros(instance.size),
        **kernels,
    )


def make_run(oracle: Oracle) -> Run:
    """A run with no method yet: build the method's state around it, then set `run.method`."""
    return Run(oracle=oracle, method=Routine(), x=np.zeros(oracle.size))


def keep_best(run: Run) -> None:
    """For a method under which f may rise."""
    run.keeps_best, run.best_x = True, np.zeros(len(run.x))


def vectors(size: int, *names: str) -> dict[str, Any]:
    return {name: np.zeros(size) for name in names}
