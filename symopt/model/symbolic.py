"""Graphs as sympy expressions, for showing them to people."""

import math
import operator
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy

from symopt.model import integers
from symopt.model.atoms import ATOMS
from symopt.model.build import read_rule
from symopt.model.graph import REDUCTIONS, Node, walk

_INDEX_NAMES = "ijklmpqrst"
_RULE_OPERATORS = {
    **{"Add": operator.add, "Sub": operator.sub, "USub": operator.neg, "Mult": operator.mul},
    **{"Div": operator.truediv, "Pow": operator.pow, "LtE": operator.le},
}
_OPERATIONS: dict[str, Any] = {
    **{"add": sympy.Add, "mul": sympy.Mul, "imul": sympy.Mul, "div": operator.truediv},
    **{"lt": sympy.Lt, "le": sympy.Le, "eq": sympy.Eq, "ne": sympy.Ne},
    **{"and": sympy.And, "or": sympy.Or, "not": sympy.Not, "imod": sympy.Mod},
    "real": lambda u: u,
    "idiv": lambda u, v: sympy.floor(u / v),
    **dict.fromkeys(("where", "iwhere"), lambda c, a, b: sympy.Piecewise((a, c), (b, True))),
    # sympy's own Max takes seconds to build for some tens of branches.
    **dict.fromkeys(("max", "imax"), sympy.Function("max")),
    **dict.fromkeys(("min", "imin"), sympy.Function("min")),
    "cbrt": sympy.Function("cbrt"),
}


def atom_expression(name: str, args: Sequence[Any]) -> Any:
    """An atom applied to sympy expressions."""
    rule = ATOMS[name].symbolic
    if rule is None:
        return getattr(sympy, name)(*args)
    return read_rule(
        rule,
        dict(zip("uv", args, strict=False)),
        lambda number: sympy.true if number is True else sympy.Integer(number),
        lambda function, *u: (_RULE_OPERATORS.get(function) or getattr(sympy, function))(*u),
    )


def to_sympy(root: Node) -> Any:
    """sympy simplifies as it builds, so the result is for display and never for computing."""
    nodes = walk([root])
    top = max((node.payload for node in nodes if node.op == "index"), default=0)
    taken = {node.payload for node in nodes if node.op in ("variable", "data", "lookup")}
    letters = [letter for letter in _INDEX_NAMES if letter not in taken]
    names = {top - k: letters[k] if k < len(letters) else f"i{k}" for k in range(top)}
    done: dict[Node, Any] = {}
    for node in nodes:
        done[node] = _convert(node, [done[arg] for arg in node.args], done, names)
    return done[root]


def to_text(root: Node, most: int = 200) -> str:
    """A short plain rendering. Shared parts can make the written form too long to attempt."""
    sizes: dict[Node, int] = {}
    for node in walk([root]):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
    if sizes[root] > 4 * most:
        return f"{root.op}(...)"
    text = str(sympy.sstr(to_sympy(root), full_prec=False))
    return text if len(text) <= most else text[: most - 3] + "..."


def _number(value: float) -> Any:
    if not math.isfinite(value):
        return sympy.Float(value)
    if value in (math.pi, math.e):
        return sympy.pi if value == math.pi else sympy.E
    simple = Fraction(value).limit_denominator(1000)
    if (
        abs(value) < 1e15
        and float(simple) == value
        and (value.is_integer() or len(repr(value)) > 12)
    ):
        return sympy.Rational(simple.numerator, simple.denominator)
    return sympy.Float(value)


def _convert(
    node: Node, args: list[Any], done: Mapping[Node, Any], names: Mapping[int, str]
) -> Any:
    op, payload = node.op, node.payload
    if op == "const":
        return _number(payload)
    if op in ("variable", "data", "lookup"):
        name = payload.removeprefix("`").replace("list ", "list") if payload[0] == "`" else payload
        symbol = sympy.Symbol(name, real=True)
        return sympy.IndexedBase(symbol, real=True)[tuple(args)] if args else symbol
    if op == "affine":
        return sympy.Add(payload[0], *map(operator.mul, payload[1], args))
    if op == "index":
        return sympy.Symbol(names.get(payload, "i"), integer=True)
    if op == "dim":
        name, axis = payload
        measure = ("len", "columns")[axis] if axis < 2 else f"size{axis}"
        return sympy.Symbol(f"{measure}({name})", integer=True)
    if op in integers.SIZES:
        return to_sympy(payload if op == "whole" else payload.args[0])
    if op in REDUCTIONS:
        limits = (args[0], 0, done[node.args[0].args[0]] - 1)
        if op == "logsumexp":
            return sympy.log(sympy.Sum(sympy.exp(args[1]), limits))
        if op in ("sum", "prod"):
            return (sympy.Sum if op == "sum" else sympy.Product)(args[1], limits)
        return sympy.Function(op.removesuffix("of"))(args[1], sympy.Tuple(*limits))
    if op == "powi":
        return args[0] ** payload
    return _OPERATIONS[op](*args) if op in _OPERATIONS else atom_expression(op, args)
