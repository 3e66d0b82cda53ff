"""A program's code, shared by all sizes and data, and its binding to one set of them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from symopt.calculus.program import Program
from symopt.codegen import loops
from symopt.codegen.cost import points
from symopt.codegen.dialect import Dialect
from symopt.codegen.products import as_matrix_product
from symopt.codegen.schedule import in_primitives
from symopt.codegen.tabulation import table_of
from symopt.memory import require_memory
from symopt.model.binding import Binding
from symopt.model.evaluation import Evaluation
from symopt.model.graph import walk
from symopt.runtime import Indices, Kernel
from symopt.runtime.derived import digest, source_digest
from symopt.runtime.linkage import KernelFunction
from symopt.runtime.state import address_of

if TYPE_CHECKING:
    from symopt.codegen.lambdified import LambdifiedLoop
    from symopt.runtime.loader import MachineCode

# The elements that one tile should touch: few enough to stay in the first-level cache or near it.
_TILE_ELEMENTS = 4096
_TILE_ROWS_FOR_BLAS = 64
# A loop runs vectorised only if what it writes lies this far from what it reads. Without a margin
# the order of a short sum, and so its last digit, would depend on where memory happened to be free.
_MARGIN = 64


class KernelCode:
    """Each form is made when it is first needed."""

    element = "float64"

    def __init__(self, name: str, program: Program) -> None:
        self.name = name
        self.program = self.prepare(program)

    def prepare(self, program: Program) -> Program:
        return in_primitives(program)

    def dialect(self) -> Dialect:
        return Dialect()

    def vocabulary(self) -> dict[str, Any]:
        from symopt.codegen.vocabulary import FLOAT_VOCABULARY

        return FLOAT_VOCABULARY

    @cached_property
    def listing(self) -> loops.Listing:
        return loops.write(self.program, self.dialect())

    @cached_property
    def source(self) -> str:
        return self.listing.kernel(self.name)

    @cached_property
    def lambdified(self) -> list["LambdifiedLoop"]:
        from symopt.codegen.lambdified import lambdify_program

        return lambdify_program(self.program)

    @cached_property
    def machine_code(self) -> "MachineCode":
        from symopt.runtime.loader import machine_code

        def build() -> bytes:
            from symopt.runtime.numba_kernels import compile_kernel

            return compile_kernel(self.source, self.vocabulary(), self.element)

        called = source_digest("codegen", "intervals", "model")
        return machine_code("kernel", digest(called, self.element, self.source), build)

    @cached_property
    def data_uses(self) -> set[tuple[str, str]]:
        roots = (node for s in self.program.stores for node in (s.value, s.address, *s.space))
        return {(node.op, node.payload) for node in walk(roots) if node.op in ("data", "lookup")}


def interpreted_work(kernel: Kernel) -> float:
    """About how many microseconds the interpreter has spent in a kernel, by count."""
    return float(getattr(kernel._function, "work", 0.0))


class BoundKernel:
    """A kernel's code with its sizes, its data and work space of its own: a `KernelSource`."""

    def __init__(self, code: KernelCode, binding: Binding) -> None:
        self.code = code
        self.binding = binding
        self._team: Any = None

    @cached_property
    def arrays(self) -> dict[tuple[str, str], NDArray[Any]]:
        program, sizes = self.code.program, self.binding.sizes
        lengths = {
            name: sizes.size(b.length) for name, b in program.buffers.items() if name != "out"
        }
        n_bytes = np.dtype(self.code.element).itemsize * sum(lengths.values())
        require_memory(n_bytes, "the formula's inner sums", "Use smaller sizes.")
        arrays = {
            ("load", name): np.zeros(n + 2 * _MARGIN, self.code.element)[_MARGIN:-_MARGIN]
            for name, n in lengths.items()
        }
        data = self.binding.arrays | program.tables
        values = Evaluation(data, self.binding.lengths)
        for op, name in self.code.data_uses:
            flat = (
                data[name].reshape(-1) if name in data else table_of(program.derived[name], values)
            )
            arrays[op, name] = flat.astype(np.int64) if op == "lookup" else flat
        return arrays

    def interpreted(self) -> KernelFunction:
        from symopt.codegen.lambdified import InterpretedKernel

        return InterpretedKernel(self.code.lambdified, self.binding.sizes, self.arrays)

    def native(self, abort: int) -> tuple[int, Indices]:
        from symopt.codegen.sharing import share_out

        self._loaded = self.code.machine_code
        address, frame = self._loaded.address, self._frame()
        if self.code.element == "float64":
            self._team = share_out(self.code.program, self.code.listing, self.binding.sizes, frame)
        return (address, frame) if self._team is None else self._team.as_kernel(address)

    def _frame(self) -> Indices:
        sizes, listing = self.binding.sizes, self.code.listing
        words = [loops.ALL_PARTS, 0, 2**62]
        for kind, what in listing.slots:
            if kind == "size":
                words.append(sizes.size(what))
            elif kind == "tile":
                row = max(points(loop.space[1:], sizes) for loop in listing.parts[what])
                has_product = any(as_matrix_product(loop.stores[0]) for loop in listing.parts[what])
                words.append(
                    max(_TILE_ELEMENTS // max(row, 1), _TILE_ROWS_FOR_BLAS * has_product, 1)
                )
            elif kind == "blas":
                from symopt.runtime import blas

                words.append(
                    blas.dgemm_address() if what == "dgemm" else blas.product_code().address
                )
            else:
                words.append(address_of(self.arrays["load" if kind == "buffer" else kind, what]))
        return np.array(words, np.int64)
