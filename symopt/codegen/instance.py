"""A model with its data, sizes and bounds: all that a method needs to know of a problem."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from symopt.calculus import sweeps
from symopt.calculus.program import Program
from symopt.calculus.staging import Family, value_program, variable_offsets, vector_program
from symopt.codegen.cost import operations, points
from symopt.codegen.keeping import structure_key
from symopt.codegen.kernels import BoundKernel, KernelCode
from symopt.codegen.tabulation import tabulated
from symopt.model import build
from symopt.model.binding import Binding
from symopt.model.graph import Node, walk
from symopt.model.lengths import with_shared_sums
from symopt.model.model import Model
from symopt.model.structure import is_plainly_non_negative, squares
from symopt.runtime import Kernel, Vector

# Whole matrices repeat the code once for each variable, which must stay quick to compile.
_MOST_VARIABLES_FOR_WHOLE = 12
_MOST_NODES_FOR_WHOLE = 1500
_MOST_OPERATIONS_FOR_TABLES = 30_000_000
_MOST_ENTRIES, _MOST_PER_ROW = 20_000_000, 30  # half a gigabyte, or else what a grid needs
_OPERATIONS_PER_ROW = 100  # that a solver spends on a constraint's row, beside its formula

# Code is kept by model, so that new data and sizes never derive or compile anything again.
_CODE: WeakKeyDictionary[Model, dict[Hashable, Any]] = WeakKeyDictionary()

Families = tuple[Family, ...]
Code = TypeVar("Code", bound=KernelCode)


class Instance:
    """Where a method takes `root`, it is a part of the objective to use in place of the whole."""

    def __init__(self, binding: Binding, lower: Vector, upper: Vector) -> None:
        self.binding = binding
        self.model = binding.model
        self.size = binding.size
        self.lower = lower
        self.upper = upper
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
        # For what analysis has worked out about this instance.
        self.facts: dict[Hashable, Any] = {}

    def with_values(self, data: Mapping[str, Vector]) -> "Instance":
        """The same problem with other data, of the same shapes and none of it structural."""
        return Instance(self.binding.with_values(data), self.lower, self.upper)

    def per_model(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """`make()`, made once for this model, whatever its data. It must not hold the model."""
        made = _CODE.setdefault(self.model, {})
        if key not in made:
            made.setdefault(key, make())
        return made[key]

    def kernel(self, kind: str, root: Node | None = None) -> Kernel:
        """A kernel with work space of its own. For kernel(x, v, out), by kind:

        value                          returns f
        gradient                       returns f, and writes the gradient
        hessian, hessian_product       write the matrix, or its product with v
        residual                       writes r, where f = constant + sum(r**2)
        jacobian, jacobian_product     write the transposed Jacobian of r, or its product with v
        """
        return self._kernel(kind, root or self.model.root)

    def vector_kernel(self, kind: str, families: Sequence[Family]) -> Kernel:
        """A residual, jacobian or jacobian_product kernel for any vector of values, in order."""
        return self._kernel(kind, tuple(families))

    def _kernel(self, kind: str, subject: Node | Families) -> Kernel:
        return Kernel(BoundKernel((kind, subject), lambda: self.code(kind, subject), self.binding))

    def code(self, kind: str, subject: Node | Families | None = None) -> KernelCode:
        subject, any_order = self._resolved(kind, subject)
        # A table over several indices is as large as the loop, so only small problems get one.
        most_indices = 3 if self.cost <= _MOST_OPERATIONS_FOR_TABLES else 1

        def derive() -> Program:
            program = self._program(kind, subject, any_order)
            return tabulated(program, self.model.structural, most_indices)

        return self.shared_code(KernelCode, kind, (subject, any_order, most_indices), derive)

    def shared_code(
        self, form: type[Code], kind: str, facts: tuple[Any, ...], derive: Callable[[], Program]
    ) -> Code:
        """Made once for this model. `facts` are what `derive` reads beside the kind and model."""
        model, facts = self.model, (kind, self._whole_size(kind), *facts)

        def make() -> Code:
            return form(kind, structure_key(model.signature, facts), derive)

        code: Code = self.per_model((form.element, facts), make)
        return code

    def program(self, kind: str, subject: Node | Families | None = None) -> Program:
        return self._program(kind, *self._resolved(kind, subject))

    def _resolved(self, kind: str, subject: Node | Families | None) -> tuple[Node | Families, bool]:
        """What is to be computed, and whether its values may come in any order."""
        subject = self.model.root if subject is None else subject
        if isinstance(subject, Node) and kind.startswith(("residual", "jacobian")):
            return self.residuals(subject), True
        if isinstance(subject, Node) and self.model.matches:
            subject = self.per_model(
                ("shared", subject), partial(with_shared_sums, self.model, subject)
            )
        return subject, False

    def _whole_size(self, kind: str) -> int | None:
        return self.size if kind in ("hessian", "jacobian") else None

    def _program(self, kind: str, subject: Any, any_order: bool) -> Program:
        def make() -> Program:
            if kind == "value":
                return value_program(self.model, subject)
            if kind == "residual":
                return vector_program(self.model, subject, any_order)
            if kind == "gradient":
                size = variable_offsets(self.model)[1]
                return sweeps.reverse(self._program("value", subject, False), size)
            base = "gradient" if kind.startswith("hessian") else "residual"
            first = self._program(base, subject, any_order)
            if kind.endswith("_product"):
                return sweeps.along_direction(first)
            return sweeps.along_each_variable(first, self.size)

        program: Program = self.per_model((kind, subject, any_order, self._whole_size(kind)), make)
        return program

    def residuals(self, root: Node | None = None) -> Families:
        """The r of root = constant + sum(r**2), or nothing if it is not of that form."""
        root = self.model.root if root is None else root
        if ("residuals", root) not in self.facts:
            self.facts["residuals", root] = tuple(
                Family(space, build.mul(build.apply("sqrt", weight), residual))
                for space, weight, residual in squares(root, self._never_negative) or ()
            )
        families: Families = self.facts["residuals", root]
        return families

    def residual_count(self, root: Node | None = None) -> int:
        return self.vector_length(self.residuals(root))

    def vector_length(self, families: Sequence[Family]) -> int:
        return sum(points(family.space, self.binding.sizes) for family in families)

    def _never_negative(self, weight: Node) -> bool:
        return is_plainly_non_negative(weight) or self.binding.sign_range(weight)[0] >= 0

    @cached_property
    def cost(self) -> int:
        """About how many arithmetic operations a gradient takes, with those of any constraints."""
        stores, count = self.program("value").stores, 0
        if constraints := self.model.constraints:
            rows = tuple(Family(own.space, own.value) for own in constraints)
            stores, count = stores + self.program("residual", rows).stores, self.vector_length(rows)
        return 3 * operations(stores, self.binding.sizes) + _OPERATIONS_PER_ROW * count

    @cached_property
    def has_whole_matrices(self) -> bool:
        """Whether the kinds "hessian" and "jacobian" are worth having beside their products."""
        if any(self.model.variables.values()) or self.size > _MOST_VARIABLES_FOR_WHOLE:
            return False
        nodes = walk(store.value for store in self.program("value").stores)
        return len(nodes) * self.size <= _MOST_NODES_FOR_WHOLE

    @property
    def most_entries(self) -> int:
        """Of a Hessian that counts as sparse."""
        return min(max(self.size**2 // 4, self.size), max(_MOST_ENTRIES, _MOST_PER_ROW * self.size))

    def hessian_pattern(self, most_entries: int | None = None) -> Any:
        """A symmetric boolean CSR array with its diagonal, or None if it has too many entries."""
        if ("pattern", most_entries) not in self.facts:
            from symopt.calculus.sparsity import hessian_pattern

            most = most_entries or self.most_entries
            pattern = hessian_pattern(self.binding, self.model.root, most)
            self.facts["pattern", most_entries] = pattern
            if pattern is not None:
                self.facts.setdefault(("pattern", None), pattern)
        return self.facts["pattern", most_entries]
