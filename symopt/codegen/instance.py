"""A model with its data, sizes and bounds: all that a method needs to know of a problem."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from symopt.calculus import sweeps
from symopt.calculus.program import Program
from symopt.calculus.staging import Family, value_program, variable_offsets, vector_program
from symopt.codegen.cost import operations, points
from symopt.codegen.kernels import BoundKernel, KernelCode
from symopt.codegen.tabulation import tabulated
from symopt.model import build
from symopt.model.binding import Binding
from symopt.model.graph import Node, walk
from symopt.model.model import Model
from symopt.model.structure import is_plainly_non_negative, squares
from symopt.runtime import Kernel, Vector

# Whole matrices repeat the code once for each variable, which must stay quick to compile.
_MOST_VARIABLES_FOR_WHOLE = 12
_MOST_NODES_FOR_WHOLE = 1500
_MOST_OPERATIONS_FOR_TABLES = 30_000_000

# Code is kept by model, so that new data and sizes never derive or compile anything again.
_CODE: WeakKeyDictionary[Model, dict[Hashable, Any]] = WeakKeyDictionary()

Families = tuple[Family, ...]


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
        return Kernel(BoundKernel(self.code(kind, root), self.binding))

    def vector_kernel(self, kind: str, families: Sequence[Family]) -> Kernel:
        """A residual, jacobian or jacobian_product kernel for any vector of values, in order."""
        return Kernel(BoundKernel(self.code(kind, tuple(families)), self.binding))

    def code(self, kind: str, subject: Node | Families | None = None) -> KernelCode:
        program = self.program(kind, subject)
        # A table over several indices is as large as the loop, so only small problems get one.
        most_indices = 3 if self.cost <= _MOST_OPERATIONS_FOR_TABLES else 1
        fixed = self.model.structural
        code: KernelCode = self.per_model(
            ("code", id(program), most_indices),
            lambda: KernelCode(kind, tabulated(program, fixed, most_indices)),
        )
        return code

    def program(self, kind: str, subject: Node | Families | None = None) -> Program:
        subject = self.model.root if subject is None else subject
        any_order = False
        if isinstance(subject, Node) and kind.startswith(("residual", "jacobian")):
            subject, any_order = self.residuals(subject), True
        return self._program(kind, subject, any_order)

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

        whole_size = self.size if kind in ("hessian", "jacobian") else None
        program: Program = self.per_model((kind, subject, any_order, whole_size), make)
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
        """About how many arithmetic operations a gradient takes."""
        return 3 * operations(self.program("value").stores, self.binding.sizes)

    @cached_property
    def interpreted_cost(self) -> float:
        """About how many microseconds the interpreter needs for a value."""
        stores = self.program("value").stores
        each = (len(walk([store.value])) * (2 if store.space else 0.3) + 10 for store in stores)
        return sum(each) + self.cost / 1000

    @cached_property
    def has_whole_matrices(self) -> bool:
        """Whether the kinds "hessian" and "jacobian" are worth having beside their products."""
        if any(self.model.variables.values()) or self.size > _MOST_VARIABLES_FOR_WHOLE:
            return False
        nodes = walk(store.value for store in self.program("value").stores)
        return len(nodes) * self.size <= _MOST_NODES_FOR_WHOLE

    def hessian_pattern(self) -> Any:
        """A symmetric boolean CSR array with its diagonal, or None if the Hessian is dense."""
        if "pattern" not in self.facts:
            from symopt.calculus.sparsity import hessian_pattern

            most = min(max(self.size**2 // 4, self.size), max(20_000_000, 30 * self.size))
            self.facts["pattern"] = hessian_pattern(self.binding, self.model.root, most)
        return self.facts["pattern"]
