"""How each operation is spelled in generated source."""

import math
from collections.abc import Sequence

from symopt.model import build
from symopt.model.graph import Node
from symopt.runtime.source_text import PRIMARY, PRODUCT, SIGNED, SUM, TEST, Code

_INFIX = {
    **{"mul": ("*", PRODUCT), "imul": ("*", PRODUCT), "div": ("/", PRODUCT)},
    **{"idiv": ("//", PRODUCT), "imod": ("%", PRODUCT)},
    **{"lt": (" < ", TEST), "le": (" <= ", TEST), "eq": (" == ", TEST), "ne": (" != ", TEST)},
}
_FUNCTION_OF = {
    **{"max": "maximum", "min": "minimum", "imax": "max", "imin": "min"},
    **{"iwhere": "where", "real": "float"},
}


class Dialect:
    """Plain floats, for programs that are in primitives. Other arithmetics subclass this."""

    # Whether the code is native and on floats, and so may use scratch space on the stack and BLAS.
    uses_scratch = True

    def constant(self, number: float) -> Code:
        text = repr(number) if math.isfinite(number) else str(number)
        return Code(text, SIGNED if number < 0 else PRIMARY)

    def element(self, op: str, array: str, address: str) -> Code:
        """Reading an array, for the op load, read, data or lookup."""
        return Code(f"{array}[{address}]")

    def combine(self, mode: str, old: str, new: Code) -> str:
        """The expression for what a store of mode add, max or min leaves."""
        return (
            f"{old} + {new.tight(PRODUCT)}" if mode == "add" else f"{mode}imum({old}, {new.text})"
        )

    def running_total(self, mode: str, old: str, new: Code) -> str:
        """As `combine`, into a local whose order of summation is free."""
        return f"accumulate({old}, {new.text})" if mode == "add" else self.combine(mode, old, new)

    def operation(self, node: Node, args: Sequence[Code]) -> Code:
        op = node.op
        if op == "affine":
            return _affine(node, args)
        if op == "add":
            return _signed_sum([arg.tight(PRODUCT) for arg in args])
        if op == "mul" and node.args[0] is build.MINUS_ONE:
            return Code(f"-{args[1].tight(PRIMARY)}", SIGNED)
        if op in _INFIX:
            symbol, binding = _INFIX[op]
            left = args[0].tight(max(binding, SUM))
            return Code(
                f"{left}{symbol}{args[1].tight(binding + 1 + (binding == PRODUCT))}", binding
            )
        if op in ("and", "or"):
            return Code(
                (" & " if op == "and" else " | ").join(a.tight(PRIMARY) for a in args), TEST
            )
        if op == "not":
            return Code(f"not {args[0].tight(PRIMARY)}", TEST)
        name = _FUNCTION_OF.get(op, op)
        return Code(f"{name}({', '.join(arg.text for arg in args)})")


def _affine(node: Node, args: Sequence[Code]) -> Code:
    constant, coefficients = node.payload
    terms = [
        {1: "", -1: "-"}.get(c, f"{c}*")
        + arg.tight(PRODUCT if (c, base.op) == (1, "imul") else PRIMARY)
        for c, base, arg in zip(coefficients, node.args, args, strict=True)
    ]
    if not terms:
        return Code(str(constant), SIGNED if constant < 0 else PRIMARY)
    return _signed_sum(terms + [str(constant)] * bool(constant))


def _signed_sum(terms: Sequence[str]) -> Code:
    rest = (f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in terms[1:])
    return Code(terms[0] + "".join(rest), SUM)
