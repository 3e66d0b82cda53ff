"""A program's code, shared by all sizes and data, and its binding to one set of them."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.calculus.program import Program
from symopt.calculus.tables import Tables
from symopt.codegen import loops
from symopt.codegen.cost import interpreted_work, operations, points
from symopt.codegen.dialect import Dialect
from symopt.codegen.interpreted import InterpretedKernel, LoopBody
from symopt.codegen.keeping import kept
from symopt.codegen.products import as_matrix_product
from symopt.codegen.schedule import in_primitives
from symopt.memory import require_memory
from symopt.model.binding import Binding
from symopt.model.graph import walk
from symopt.runtime import Indices
from symopt.runtime.derived import digest, source_digest
from symopt.runtime.linkage import KernelFunction
from symopt.runtime.loader import MachineCode, machine_code
from symopt.runtime.state import address_of

# The elements that one tile should touch: few enough to stay in the first-level cache or near it.
_TILE_ELEMENTS = 4096
_TILE_ROWS_FOR_BLAS = 64
# A loop runs vectorised only if what it writes lies this far from what it reads. Without a margin
# the order of a short sum, and so its last digit, would depend on where memory happened to be free.
_MARGIN = 64
# So many operations take some tenths of a second, which is as long as Ctrl-C should wait.
LONG_EVALUATION = 1_000_000_000


class KernelCode:
    """Each form is derived when it is first needed, unless an earlier run has kept it.

    `key` stands for all that `derive` reads.
    """

    element = "float64"

    def __init__(self, name: str, key: str, derive: Callable[[], Program]) -> None:
        self.name = name
        self._key = (self.element, key)
        self.program = kept((self._key, "program"), lambda: self.prepare(derive()))
        self._machine_code: dict[bool, MachineCode] = {}

    def prepare(self, program: Program) -> Program:
        return in_primitives(program)

    def dialect(self) -> Dialect:
        return Dialect()

    def vocabulary(self) -> dict[str, Any]:
        from symopt.codegen.vocabulary import FLOAT_VOCABULARY

        return FLOAT_VOCABULARY

    def write(self, polls: bool) -> loops.Listing:
        return loops.write(self.program, self.dialect(), polls=polls)

    @cached_property
    def listing(self) -> loops.Listing:
        return kept((self._key, "listing"), lambda: self.write(polls=False))

    @cached_property
    def polling_listing(self) -> loops.Listing:
        return kept((self._key, "polling listing"), lambda: self.write(polls=True))

    @cached_property
    def source(self) -> str:
        return self.listing.kernel(self.name)

    @cached_property
    def lambdified(self) -> list[LoopBody]:
        def derive() -> list[LoopBody]:
            from symopt.codegen.lambdified import lambdify_program

            return lambdify_program(self.program)

        return kept((self._key, "lambdified"), derive)

    def machine_code(self, polls: bool) -> MachineCode:
        if polls not in self._machine_code:
            source = self.polling_listing.kernel(self.name) if polls else self.source

            def build() -> bytes:
                from symopt.runtime.numba_kernels import compile_kernel

                return compile_kernel(source, self.vocabulary(), self.element)

            identity = digest(source_digest("codegen", "intervals", "model"), self.element, source)
            self._machine_code.setdefault(polls, machine_code("kernel", identity, build))
        return self._machine_code[polls]

    @cached_property
    def data_uses(self) -> set[tuple[str, str]]:
        roots = (node for s in self.program.stores for node in (s.value, s.address, *s.space))
        return {(node.op, node.payload) for node in walk(roots) if node.op in ("data", "lookup")}


class BoundKernel:
    """A kernel's code with its sizes, its data and work space of its own: a `KernelSource`."""

    long_from = LONG_EVALUATION

    def __init__(
        self, identity: Hashable, code: Callable[[], KernelCode], binding: Binding
    ) -> None:
        self.identity = identity
        self.binding = binding
        self._code = code
        self._team: Any = None

    @cached_property
    def code(self) -> KernelCode:
        """Asked for late, so that a kernel which is never called is never derived."""
        return self._code()

    @cached_property
    def work(self) -> float:
        return interpreted_work(self.code.program.stores, self.binding.sizes)

    @cached_property
    def is_long(self) -> bool:
        return operations(self.code.program.stores, self.binding.sizes) > self.long_from

    @cached_property
    def arrays(self) -> dict[tuple[str, str], NDArray[Any]]:
        program, sizes = self.code.program, self.binding.sizes
        tables, arrays = Tables(program, self.binding), {}
        for op, name in self.code.data_uses:
            flat = tables[name].reshape(-1)
            arrays[op, name] = flat.astype(np.int64, copy=False) if op == "lookup" else flat
        lengths = {
            name: sizes.size(b.length) for name, b in program.buffers.items() if name != "out"
        }
        n_bytes = np.dtype(self.code.element).itemsize * sum(lengths.values())
        require_memory(n_bytes, "the formula's inner sums", "Use smaller sizes.")
        return arrays | {
            ("load", name): np.zeros(n + 2 * _MARGIN, self.code.element)[_MARGIN:-_MARGIN]
            for name, n in lengths.items()
        }

    def interpreted(self) -> KernelFunction:
        return InterpretedKernel(self.code.lambdified, self.binding.sizes, self.arrays)

    def native(self, aborted: int) -> tuple[int, Indices]:
        from symopt.codegen.sharing import share_out

        code = self.code
        listing = code.polling_listing if self.is_long else code.listing
        address, frame = code.machine_code(self.is_long).address, self._frame(listing, aborted)
        if code.element == "float64":
            self._team = share_out(code.program, listing, self.binding.sizes, self.arrays, frame)
        return (address, frame) if self._team is None else self._team.as_kernel(address)

    def _frame(self, listing: loops.Listing, aborted: int) -> Indices:
        sizes = self.binding.sizes
        words = [loops.ALL_PARTS, 0, 2**62]
        for kind, what in listing.slots:
            if kind == "size":
                words.append(sizes.size(what))
            elif kind == "aborted":
                words.append(aborted)
            elif kind == "tile":
                row = max(points(loop.space[1:], sizes) for loop in listing.parts[what])
                has_product = any(as_matrix_product(loop.stores[0]) for loop in listing.parts[what])
                words.append(
                    max(_TILE_ELEMENTS // max(row, 1), _TILE_ROWS_FOR_BLAS * has_product, 1)
                )
            elif kind == "blas":
                from symopt.runtime import blas

                words.append(blas.address(what))
            else:
                words.append(address_of(self.arrays["load" if kind == "buffer" else kind, what]))
        return np.array(words, np.int64)
