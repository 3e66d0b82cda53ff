"""A sympy expression as the text of a formula, so that it is read and checked like any other."""

import math
from collections.abc import Iterable
from typing import Any

import sympy

from symopt.errors import SymoptError
from symopt.language.functions import FUNCTIONS, RESERVED
from symopt.language.lowering import natural_order
from symopt.language.tokens import KEYWORDS

_OPERATORS = {"Add": " + ", "Mul": "*", "Pow": "**", "And": " and ", "Or": " or "}
_RENAMED = {("Heaviside", 2): "heaviside", ("LambertW", 1): "lambertw"}


def formula_text(expression: Any, constraints: Iterable[Any] = ()) -> str:
    """The head names every symbol, so one called e or pi stays a variable."""
    free = expression.free_symbols.union(*(relation.free_symbols for relation in constraints))
    symbols = {s for s in free if not isinstance(s, sympy.Indexed)}
    names = ", ".join(map(_name, sorted({str(s) for s in symbols}, key=natural_order)))
    return f"f({names}) = {_text(expression)}"


def relation_text(relation: Any) -> str:
    return f"{_text(relation.lhs)} {relation.rel_op} {_text(relation.rhs)}"


def _name(name: str) -> str:
    if "`" in name or "\n" in name:
        raise SymoptError(f"A symbol's name cannot hold a backtick or a line end: {name!r}.")
    return name if name.isascii() and name.isidentifier() and name not in KEYWORDS else f"`{name}`"


def _operand(expression: Any) -> str:
    plain = expression.is_Symbol or (expression.is_Integer and expression >= 0)
    return _text(expression) if plain else f"({_text(expression)})"


def _text(expression: Any) -> str:
    kind, args = type(expression).__name__, expression.args
    if isinstance(expression, (sympy.Symbol, sympy.Idx)):
        return _name(str(expression))
    if expression is sympy.true or expression is sympy.false:
        return str(int(bool(expression)))
    if expression.is_Rational:
        return str(expression)
    if (expression.is_Float or expression.is_NumberSymbol) and math.isfinite(expression):
        return repr(float(expression))
    if expression.is_Mul and (fraction := sympy.fraction(expression, exact=True))[1] != 1:
        return "/".join(map(_operand, fraction))
    if kind in _OPERATORS:
        return _OPERATORS[kind].join(map(_operand, args))
    if expression.is_Relational:
        return f"{_operand(args[0])} {expression.rel_op} {_operand(args[1])}"
    if kind == "Not":
        return f"not {_operand(args[0])}"
    if kind == "Indexed":
        return f"{_name(str(expression.base.label))}[{', '.join(map(_text, expression.indices))}]"
    if kind in ("Sum", "Product"):
        clauses = (
            f"for {_text(i)} in range({_text(a)}, {_text(b + 1)})" for i, a, b in args[:0:-1]
        )
        return f"{'sum' if kind == 'Sum' else 'prod'}({_text(args[0])} {' '.join(clauses)})"
    if kind == "Piecewise" and args[-1].cond is sympy.true:
        cases = (f"{_operand(value)} if {_operand(test)} else " for value, test in args[:-1])
        return "".join(cases) + _operand(args[-1].expr)
    name = _RENAMED.get((kind, len(args)), kind)
    if kind == "polygamma" and args[0] == 0:
        name, args = "digamma", args[1:]
    if name in FUNCTIONS and kind != "Piecewise":
        # The prefix keeps it a function even if a symbol has its name.
        return f"{'' if name in RESERVED else 'sympy.'}{name}({', '.join(map(_text, args))})"
    advice = " Give it a last case with the condition True." if kind == "Piecewise" else ""
    raise SymoptError(f"The sympy expression holds {kind}, which no formula can.{advice}")
