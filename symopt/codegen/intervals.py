"""Kernels that enclose the objective, the constraints and their derivatives over a box."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from math import inf, nan
from typing import Any

import numpy as np

from symopt.calculus import sweeps
from symopt.calculus.program import FIRST, Buffer, Program, Store
from symopt.calculus.staging import Family, value_program, variable_offsets, vector_program
from symopt.codegen import interval_rules, loops
from symopt.codegen.cost import operations
from symopt.codegen.dialect import Dialect
from symopt.codegen.instance import Instance
from symopt.codegen.interval_guards import Faults, Regularity, with_careful_conditions
from symopt.codegen.interval_propagation import propagation
from symopt.codegen.kernels import LONG_EVALUATION, BoundKernel, KernelCode
from symopt.intervals import arithmetic, inverses, rounding
from symopt.model import build, integers
from symopt.model.graph import Node, intern
from symopt.runtime import Kernel
from symopt.runtime.linkage import KernelFunction
from symopt.runtime.source_text import Code

_REGULARITY = {
    "value": Regularity.DEFINED,
    "gradient": Regularity.CONTINUOUS,
    "hessian": Regularity.SMOOTH,
    "hessian_product": Regularity.SMOOTH,
}
# What an operation on intervals costs: natively in operations on floats, and interpreted in work.
_FLOATS_PER_OPERATION = 20
_WORK_PER_OPERATION = 2.0
_FIXED_INTERVALS = {
    "undecided": "complex(0.0, 1.0)",
    "entire": "complex(-inf, inf)",
    "not_negative": "complex(0.0, inf)",
}
_INVERSES = ("meet", "factor", "mirrored", "root", "others", "given", "folded", "unfolded")


def interval_kernel(instance: Instance, kind: str, root: Node | None = None) -> Kernel:
    """kernel(box, v, out), on arrays of floats in which each interval is a lower and an upper end.

    kind              out                           returns 1.0 if, on the whole box, f is proved
    value             f                             defined
    gradient          n slopes, and then f          defined and continuous
    hessian           n*n entries                   free of kinks too
    hessian_product   n entries, for intervals v    likewise

    f is enclosed wherever it is defined, and is NaN if that is nowhere. Where the kernel returns
    0.0, the derivatives are all from -inf to inf. At a kink the slopes hold Clarke's set.
    """
    subject = instance.model.root if root is None else root
    return _kernel(instance, kind, subject, partial(_program, instance, kind, subject))


def interval_vector_kernel(instance: Instance, kind: str, families: tuple[Family, ...]) -> Kernel:
    """kernel(box, v, out) for a vector of values, whose regularity is the caller's concern.

    values        out encloses them
    slopes        out encloses their derivatives along the intervals v
    propagation   out, once `unfolded`, holds each x of the box at which they are defined and in v
    """

    def derive() -> Program:
        program = _rewritten(vector_program(instance.model, families), _sealed)
        if kind == "propagation":
            return propagation(program, variable_offsets(instance.model)[1])
        return sweeps.along_direction(program) if kind == "slopes" else program

    return _kernel(instance, kind, families, derive)


def _kernel(instance: Instance, kind: str, subject: Any, derive: Callable[[], Program]) -> Kernel:
    code = partial(instance.shared_code, IntervalCode, kind, (subject,), derive)
    return Kernel(_BoundIntervalKernel(("interval", kind, subject), code, instance.binding))


def _program(instance: Instance, kind: str, root: Node) -> Program:
    root = with_careful_conditions(root)
    guarded = intern("surrogate", (Faults(_REGULARITY[kind]).absent(root), root))
    program = _rewritten(value_program(instance.model, guarded), _sealed)
    # In terms of the stages: the condition that f is regular, and f.
    regular, value = program.stores[-1].value.args
    width, stores, buffers = FIRST, program.stores, program.buffers
    if kind != "value":
        program = sweeps.reverse(program, variable_offsets(instance.model)[1])
        stores, buffers = program.stores, program.buffers
        if kind != "gradient":
            second = (
                sweeps.along_each_variable(program, instance.size)
                if kind == "hessian"
                else sweeps.along_direction(program)
            )
            stores = [store for store in stores if store.buffer != "out"]
            stores += [s for s in second.stores if s.buffer == "out" or s.buffer not in buffers]
            buffers = buffers | second.buffers
        width = buffers["out"].length
        if regular is not build.ONE:
            each = intern("index", (width,), 1)
            unknown = build.where(regular, build.ZERO, intern("entire"))
            stores = [*stores, Store((each,), "out", each, unknown)]
    stores = [store._replace(value=regular) if store.buffer == "f" else store for store in stores]
    if kind in ("value", "gradient"):
        stores.append(Store((), "out", width, value))
        width = integers.plus(width, 1)
    return replace(program, stores=stores, buffers=buffers | {"out": Buffer(width=width)})


def _sealed(node: Node, args: list[Node]) -> Node:
    """The sweeps would combine constants in floating point, and round them unseen."""
    if node.op == "const" and node.payload not in (0, 1, -1):
        return intern("exact", (), node.payload)
    return build.rebuild(node, args)


def _rewritten(program: Program, rule: Callable[[Node, list[Node]], Node]) -> Program:
    """With the rule applied to the values, but not inside subscripts."""
    done = build.transform(
        [store.value for store in program.stores],
        lambda node, args: node if node.op in integers.INTEGERS else rule(node, args),
    )
    return replace(program, stores=[s._replace(value=done[s.value]) for s in program.stores])


class _IntervalDialect(Dialect):
    uses_scratch = False

    def constant(self, number: float) -> Code:
        return _literal(arithmetic.point(number))

    def element(self, op: str, array: str, address: str) -> Code:
        code = super().element(op, array, address)
        return Code(f"point({code.text})") if op == "data" else code

    def combine(self, mode: str, old: str, new: Code) -> str:
        return f"{mode}_of({old}, {new.text})"

    def running_total(self, mode: str, old: str, new: Code) -> str:
        return self.combine(mode, old, new)

    def operation(self, node: Node, args: Sequence[Code]) -> Code:
        op, texts = node.op, [arg.text for arg in args]
        if op == "iwhere":
            return Code(f"({texts[1]} if {texts[0]}.real > 0.0 else {texts[2]})")
        if op in integers.INTEGERS:
            return super().operation(node, args)
        if op == "exact":
            return self.constant(node.payload)
        if op == "rounded":
            return _literal(rounding.outward(node.payload, node.payload, rounding.LIBRARY_ULPS))
        if op in _FIXED_INTERVALS:
            return Code(_FIXED_INTERVALS[op])
        if op == "real":
            return Code(f"point(float({texts[0]}))")
        if op in ("powi", "root"):
            texts.append(str(node.payload))
        elif op == "mul" and node.args[0] is build.MINUS_ONE:
            op, texts = "neg", texts[1:]
        while op == "add" and len(texts) > 2:
            texts[:2] = [f"add_of({texts[0]}, {texts[1]})"]
        return Code(f"{op}_of({', '.join(texts)})")


def _literal(interval: complex) -> Code:
    return Code(f"complex({interval.real!r}, {interval.imag!r})")


@cache
def _vocabulary(native: bool) -> dict[str, Any]:
    names: dict[str, Any] = {"inf": inf, "nan": nan, "point": arithmetic.point}
    names["subtract_of"] = arithmetic.subtract
    names |= {f"{op}_of": rule for op, rule in interval_rules.interval_rules(native).items()}
    names |= {f"{op}_of": getattr(inverses, op) for op in _INVERSES}
    if not native:
        return names | dict.fromkeys(("numbers", "floats", "integers"), lambda array: array)
    from symopt.codegen.vocabulary import FLOAT_VOCABULARY
    from symopt.runtime.compiler.memory import pointer_to

    return FLOAT_VOCABULARY | names | {"numbers": pointer_to("complex128")}


class IntervalCode(KernelCode):
    element = "complex128"

    def prepare(self, program: Program) -> Program:
        def rule(node: Node, args: list[Node]) -> Node:
            # A long constant that is not sealed is a derivative rule's, such as log(2).
            if node.op == "const" and not rounding.is_short(node.payload):
                return intern("rounded", (), node.payload)
            return args[0] if node.op == "surrogate" else build.rebuild(node, args)

        return _rewritten(program, rule).needed_for("f", "out")

    def dialect(self) -> Dialect:
        return _IntervalDialect()

    def vocabulary(self) -> dict[str, Any]:
        return _vocabulary(True)

    def write(self, polls: bool) -> loops.Listing:
        whole = super().write(polls)
        return whole._replace(body=[*whole.body[:-1], f"{whole.body[-1]}.real"])

    @cached_property
    def function(self) -> Callable[..., float]:
        """The source of the native kernel, as the interpreter runs it."""
        scope = dict(_vocabulary(False))
        exec(compile(self.source, f"<{self.name}>", "exec"), scope)
        function: Callable[..., float] = scope[self.name]
        return function


class _BoundIntervalKernel(BoundKernel):
    code: IntervalCode
    long_from = LONG_EVALUATION // _FLOATS_PER_OPERATION

    @cached_property
    def work(self) -> float:
        return _WORK_PER_OPERATION * operations(self.code.program.stores, self.binding.sizes)

    def interpreted(self) -> KernelFunction:
        frame: list[Any] = [loops.ALL_PARTS, 0, 2**62]
        for kind, what in self.code.listing.slots:
            if kind in ("size", "tile"):
                frame.append(self.binding.sizes.size(what) if kind == "size" else 2**62)
            elif kind == "buffer":
                frame.append(self.arrays["load", what].tolist())
            else:
                # A view yields Python's own numbers, and sees data that is changed in place.
                frame.append(self.arrays[kind, what].data)
        function = self.code.function
        length = self.binding.sizes.size(self.code.program.buffers["out"].length)

        def run(box: Any, v: Any, out: Any) -> float:
            result = [0j] * length
            with np.errstate(all="ignore"):
                flag = function(frame, box.view(complex).tolist(), v.view(complex).tolist(), result)
            out.reshape(-1)[: 2 * length].view(complex)[:] = result
            return float(flag)

        return run
