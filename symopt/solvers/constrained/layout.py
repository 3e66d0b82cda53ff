"""Where the kernels' numbers go, for one set of sizes: the rows, and the entries of J and H."""

from collections.abc import Iterable
from contextlib import nullcontext
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from symopt.calculus.tables import Tables
from symopt.calculus.triplets import LOWER, STAGES, UPPER, VALUES, Block, Triplets, triplets
from symopt.codegen.instance import Instance
from symopt.codegen.keeping import kept, structure_key
from symopt.codegen.kernels import BoundKernel, KernelCode
from symopt.codegen.tabulation import tabulated
from symopt.linalg.dense import Haltable
from symopt.model import build
from symopt.model.model import Model
from symopt.runtime import Indices, Kernel, Routine, Vector, evaluate
from symopt.runtime.tiers import Tier
from symopt.solvers.constrained import kkt
from symopt.solvers.constrained.factorisations import SparsePattern, equip, sparse_pattern
from symopt.solvers.core.plan import vectors


class Multipliers(NamedTuple):
    """As a solver leaves them: those of the columns' bounds, and from `first_row` the rows'.

    If no point was feasible, they are other than 0 just for what is in conflict.
    """

    flat: Vector
    first_row: int
    bounds_cross: bool = False


class Layout:
    """Columns are the variables and then the stages; rows the constraints' and then the stages'."""

    def __init__(self, instance: Instance) -> None:
        binding, self._facts = instance.binding, _facts(instance.model)
        self.triplets = derived = triplets_of(instance)
        self._values = Tables(derived.first, binding).evaluation()
        self.sections = [binding.sizes.size(start) for start in derived.sections]
        self.first_length, self.second_length = (
            binding.sizes.size(program.buffers["out"].length) if "out" in program.buffers else 0
            for program in (derived.first, derived.second)
        )
        self.stage_count = self.sections[VALUES] - self.sections[STAGES]
        self.size = instance.size + self.stage_count
        self.room = self.sections[UPPER] - self.sections[LOWER]  # for the rows, with any gaps
        self.kept_rows = np.sort(self._spread(derived.rows)[0])
        self.row_count = len(self.kept_rows) + self.stage_count
        self._number_jacobian(instance.size)
        self._number_hessian()

    def kernel(self, instance: Instance, name: str) -> Kernel:
        """That of the program "first" or "second". A linear problem has no second."""
        if name == "second" and not self.second_length:
            return Kernel()
        program, structural = getattr(self.triplets, name), instance.model.structural

        def code() -> KernelCode:
            return instance.shared_code(
                KernelCode, f"{name}_order", self._facts, lambda: tabulated(program, structural, 1)
            )

        return Kernel(BoundKernel((name, self._facts), code, instance.binding))

    def output(self, instance: Instance, name: str, x: Vector, v: Vector, tier: Tier) -> Vector:
        """What that kernel writes, for a caller that is no solver."""
        kernel, out = self.kernel(instance, name), np.zeros(getattr(self, f"{name}_length"))
        if kernel.present:
            kernel.join(tier, nullcontext)
            with np.errstate(all="ignore"):
                evaluate(kernel, x, v, out)
        return out

    def jacobian(self, instance: Instance, x: Vector, tier: Tier) -> Any:
        """As a scipy.sparse.csr_array. A stage's row is that of its formula, without its own -1."""
        from scipy.sparse import csr_array

        slopes = self.output(instance, "first", x, x, tier)[self.jacobian_sources]
        targets = self.jacobian_targets
        places = self.jacobian_rows[targets], self.jacobian_columns[targets]
        return csr_array((slopes, places), (self.row_count, self.size))

    def _spread(self, blocks: Iterable[Block]) -> list[Indices]:
        """The rows, the columns and the places in `out` of all the blocks' entries."""
        found = [np.zeros((3, 0), np.int64)]
        for space, keep, *numbers in blocks:
            if space:
                table = np.array([self._values.spread(node, space) for node in numbers])
            else:
                table = np.array([[self._values.size(node)] for node in numbers])
            is_whole = keep is build.ONE
            found.append(table if is_whole else table[:, self._values.spread(keep, space) != 0])
        return list(np.concatenate(found, axis=1))

    def _number_jacobian(self, variable_count: int) -> None:
        """Several of the kernel's numbers, its sources, may add up to one entry, their target."""
        stages = np.arange(self.stage_count)
        numbers = np.zeros(self.room + self.stage_count, np.int64)
        numbers[np.append(self.kept_rows, self.room + stages)] = np.arange(self.row_count)
        rows, columns, self.jacobian_sources = self._spread(self.triplets.jacobian)
        rows = np.append(numbers[rows], len(self.kept_rows) + stages)
        columns = np.append(columns, variable_count + stages)
        keys, targets = np.unique(rows * self.size + columns, return_inverse=True)
        self.jacobian_rows, self.jacobian_columns = np.divmod(keys, self.size)
        self.jacobian_targets, self.stage_entries = np.split(targets, [len(self.jacobian_sources)])
        is_simple = np.bincount(self.jacobian_rows, minlength=self.row_count) == 1
        is_simple[numbers[self._spread(self.triplets.varying)[0]]] = False
        # The entries that are all there is to a linear row.
        self.lone_entries = np.flatnonzero(
            is_simple[self.jacobian_rows] & (self.jacobian_columns < variable_count)
        )

    def _number_hessian(self) -> None:
        """Its targets are the diagonal, and then the entries below it."""
        entries, twice = self._spread(self.triplets.hessian), self._spread(self.triplets.mirrored)
        a, b, self.hessian_sources = (
            np.append(once, again[twice[0] == twice[1]])
            for once, again in zip(entries, twice, strict=True)
        )
        below = np.maximum(a, b) * self.size + np.minimum(a, b)
        keys, targets = np.unique(below[a != b], return_inverse=True)
        self.hessian_rows, self.hessian_columns = np.divmod(keys, self.size)
        self.hessian_targets = a.copy()
        self.hessian_targets[a != b] = self.size + targets

    @cached_property
    def entries(self) -> tuple[Indices, Indices]:
        """The rows and columns of the KKT system's entries below the diagonal."""
        return (
            np.append(self.hessian_rows, self.size + self.jacobian_rows),
            np.append(self.hessian_columns, self.jacobian_columns),
        )

    @cached_property
    def pattern(self) -> SparsePattern | None:
        return sparse_pattern(*self.entries, self.size + self.row_count)

    def system(self, run: Haltable) -> tuple[kkt.Kkt, Vector, Vector]:
        """A KKT system, and the views of its entries that H and J are to be written to."""
        size, count, (rows, columns) = self.size, self.size + self.row_count, self.entries
        entries, split = np.zeros(size + len(rows)), size + len(self.hessian_rows)
        system = kkt.Kkt(
            run=run,
            size=size,
            rows=rows,
            columns=columns,
            values=entries[size:],
            first_coupling=split - size,
            scaled_values=np.zeros(len(rows)),
            present=np.ones(count),
            **vectors(count, "diagonal", "units", "scales", "scaled_diagonal"),
            **vectors(count, "right", "solution", "work"),
        )
        system.factorise, system.solve = Routine(kkt.factorise, system), Routine(kkt.solve, system)
        equip(system, self.pattern)
        return system, entries[:split], entries[split:]


def _facts(model: Model) -> tuple[Any, ...]:
    return model.roots, tuple((len(own.space), len(own.rows)) for own in model.constraints)


def triplets_of(instance: Instance) -> Triplets:
    model = instance.model

    def derive() -> Triplets:
        key = structure_key(model.signature, _facts(model))
        return kept((key, "triplets"), lambda: triplets(model))

    derived: Triplets = instance.per_model("triplets", derive)
    return derived


def layout_of(instance: Instance) -> Layout:
    """Instances that differ only in the values of their data share one."""
    known = instance.per_model("layouts", WeakKeyDictionary)
    sizes = instance.binding.sizes
    if sizes not in known:
        known[sizes] = Layout(instance)
    layout: Layout = known[sizes]
    return layout
