"""Graphs as sympy expressions, for showing them to people: in the formula language, or in LaTeX."""

import math
import operator
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import chain, count, product
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from symopt.errors import shortened
from symopt.model import integers, jumps
from symopt.model.atoms import ARGUMENTS, ATOMS
from symopt.model.build import read_rule
from symopt.model.graph import REDUCTIONS, Node, walk
from symopt.model.matrices import MATRIX_FUNCTIONS

_BOUND_LETTERS, _FREE_LETTERS = "ijqrst", "klmp"
_DEEPEST = 50
_RULE_OPERATORS: dict[str, Any] = {
    **{"Add": operator.add, "Sub": operator.sub, "USub": operator.neg, "Mult": operator.mul},
    **{"Div": operator.truediv, "Pow": operator.pow, "LtE": operator.le},
}
_RELATIONS = {"lt": sympy.Lt, "le": sympy.Le, "eq": sympy.Eq, "ne": sympy.Ne}
_OPERATIONS: dict[str, Any] = {
    **{"add": sympy.Add, "mul": sympy.Mul, "imul": sympy.Mul, "div": operator.truediv},
    **{"imod": sympy.Mod, "real": lambda u: u, "idiv": lambda u, v: sympy.floor(u / v)},
    # These stay opaque. sympy's own are slow to build, as Max is, or rewrite what was typed.
    **dict.fromkeys(("where", "iwhere"), sympy.Function("where")),
    **dict.fromkeys(("max", "imax"), sympy.Function("max")),
    **dict.fromkeys(("min", "imin"), sympy.Function("min")),
    **{name: sympy.Function(name) for name in ("and", "or", "not", "between")},
    **{name: sympy.Function(name) for name in ("abs", "sign", "cbrt", "huber")},
    "sinc": sympy.Function("sinc"),  # sympy's has no pi in it
    "gamma": lambda u: sympy.gamma(u, evaluate=False),
    "digamma": sympy.Function("digamma"),
}
# A number is shown by name if it is a simple multiple of one of these, or of its reciprocal.
_NAMED = {
    **{"pi": math.pi, "E": math.e, "log(2)": math.log(2), "log(10)": math.log(10)},
    **{"sqrt(pi)": math.sqrt(math.pi), "sqrt(2)": math.sqrt(2), "sqrt(3)": math.sqrt(3)},
}
_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}


def atom_expression(name: str, args: Sequence[Any]) -> Any:
    """An atom applied to sympy expressions."""
    rule = ATOMS[name].symbolic
    if rule is None:
        return _function(name)(*args)
    return _from_rule(rule, dict(zip(ARGUMENTS, args, strict=False)))


def _function(name: str) -> Any:
    """sympy's function of that name, or an opaque one where it has none."""
    return getattr(sympy, name, None) or sympy.Function(name)


def _from_rule(rule: str, names: Mapping[str, Any]) -> Any:
    return read_rule(
        rule,
        names,
        lambda number: sympy.true if number is True else sympy.Integer(number),
        lambda function, *u: (_RULE_OPERATORS.get(function) or _function(function))(*u),
    )


def written_size(root: Node) -> float:
    """Shared parts can make the written form too long to attempt. Too deep a one counts as inf."""
    sizes: dict[Node, tuple[int, int]] = {}
    for node in walk([root]):
        inner = [sizes[arg] for arg in node.args]
        sizes[node] = (1 + sum(s for s, _ in inner), 1 + max((d for _, d in inner), default=0))
    size, depth = sizes[root]
    return size if depth <= _DEEPEST else math.inf


class Notation:
    """Names for indices, kept alike in all that is shown of the given roots."""

    def __init__(self, roots: Iterable[Node]) -> None:
        nodes = walk(roots)
        taken = {node.payload for node in nodes if node.op in ("variable", "data", "lookup")}

        def unused(letters: str) -> Iterator[str]:
            spare = (f"{letters[0]}{k}" for k in count(1))
            return (name for name in chain(letters, spare) if name not in taken)

        self._letters = {True: unused(_BOUND_LETTERS), False: unused(_FREE_LETTERS)}
        levels = {node.payload for node in nodes if node.op == "index" and node.payload > 0}
        self._names = {level: next(self._letters[True]) for level in sorted(levels, reverse=True)}
        self._done: dict[Node, Any] = {}

    def __call__(self, root: Node) -> Any:
        """sympy simplifies as it builds, so the result is for display and never for computing."""
        done = self._done
        for node in walk([root], lambda node: node not in done):
            done[node] = self._convert(node, [done[arg] for arg in node.args])
        return done[root]

    def _convert(self, node: Node, args: list[Any]) -> Any:
        op, payload = node.op, node.payload
        if op in ("const", "rounded"):
            return _number(payload, exact=op == "const")
        if op in ("variable", "data", "lookup"):
            symbol = sympy.Symbol(_shown_name(payload), real=True)
            return sympy.IndexedBase(symbol, real=True)[tuple(args)] if args else symbol
        if op == "affine":
            return sympy.Add(payload[0], *map(operator.mul, payload[1], args))
        if op == "index":
            if payload not in self._names:
                self._names[payload] = next(self._letters[payload > 0])
            return sympy.Symbol(self._names[payload], integer=True)
        if op == "dim":
            name, axis = payload
            measure = ("len", "columns")[axis] if axis < 2 else f"size{axis}"
            return sympy.Symbol(f"{measure}({_shown_name(name)})", integer=True)
        if op in integers.SIZES:
            return self(payload if op == "whole" else payload.args[0])
        if op in REDUCTIONS:
            return _reduction(op, args[1], args[0], self(node.args[0].args[0]))
        if op == "matrix":
            return sympy.Function("matrix of")(args[2], *args[:2], self(node.args[0].args[0]))
        if op in MATRIX_FUNCTIONS:
            return sympy.Function("element of inverse" if op == "inv" else op)(*args)
        if (floored := jumps.floored(node)) is not None:
            return sympy.floor(self(floored), evaluate=False)
        if op in _RELATIONS:
            return _relation(op, *args)
        if op == "powi" or (op == "pow" and node.args[1].op == "const"):
            return _power(args[0], sympy.Integer(payload) if op == "powi" else args[1])
        return _OPERATIONS[op](*args) if op in _OPERATIONS else atom_expression(op, args)


def _shown_name(name: str) -> str:
    """The names that symopt makes up start with a backtick, which no user's can."""
    return name[1:].replace("list ", "list") if name[0] == "`" else name


def _reduction(op: str, body: Any, index: Any, length: Any) -> Any:
    if op == "logsumexp":
        return sympy.log(_reduction("sum", sympy.exp(body), index, length))
    if op != "sum":
        return sympy.Function(f"{op.removesuffix('of')} over")(body, index, length)
    factor, body = body.as_coeff_Mul() if not body.is_number else (1, body)
    if body.is_Mul and len(body.args) == 2 and all(arg.is_Indexed for arg in body.args):
        vector, matrix = sorted(body.args, key=lambda arg: arg.rank)
        row = matrix.indices[0]
        is_product = vector.indices == matrix.indices[1:] == (index,) and not row.has(index)
        if is_product and str(length) == f"columns({matrix.base})":
            return factor * sympy.Function("row of")(matrix.base.label, vector.base.label, row)
    return factor * sympy.Function("sum over")(body, index, length)


def _power(base: Any, exponent: Any) -> Any:
    """A tower of powers must not be multiplied out into a number of any length."""
    factor = base.as_coeff_Mul()[0]
    bits = max(abs(factor.p), factor.q).bit_length() - 1 if factor.is_Rational else 0
    is_huge = exponent.is_number and bits * abs(exponent) > 128
    return (sympy.Function("")(base) if is_huge else base) ** exponent


def _relation(op: str, a: Any, b: Any) -> Any:
    if a.is_number and not b.is_number:
        return {"lt": sympy.Gt, "le": sympy.Ge}.get(op, _RELATIONS[op])(b, a, evaluate=False)
    return _RELATIONS[op](a, b, evaluate=False)


def _number(value: float, exact: bool) -> Any:
    if not math.isfinite(value):
        return sympy.Symbol(str(value)) if value != -math.inf else -sympy.Symbol("inf")
    simple = Fraction(value).limit_denominator(1000)
    close = float(simple) == value or (not exact and math.isclose(simple, value, rel_tol=1e-15))
    is_decimal = len(f"{value:.15g}") <= 12 and simple.denominator not in (1, 2, 4, 8)
    if abs(value) < 1e15 and close and not is_decimal:
        return sympy.Rational(simple.numerator, simple.denominator)
    named = _NAMED.items() if 0.01 < abs(value) < 100 else ()
    for (rule, constant), power in product(named, (1, -1)):
        multiple = Fraction(value / constant**power).limit_denominator(12)
        if math.isclose(multiple * constant**power, value, rel_tol=4e-15):
            return sympy.Rational(multiple) * _from_rule(rule, vars(sympy)) ** power
    return sympy.Float(value)


def to_text(root: Node, most: int = 200) -> str:
    """A short rendering in the formula language."""
    if written_size(root) > 4 * most:
        return f"{root.op.removesuffix('of')}(...)"
    return shortened(as_text(Notation([root])(root)), most)


def as_text(expression: Any) -> str:
    return str(_TextPrinter({"full_prec": False}).doprint(expression))


def as_latex(expression: Any) -> str:
    return str(_LatexPrinter({"ln_notation": False}).doprint(expression))


def latex_text(text: str) -> str:
    """Text with every character that LaTeX would act on made plain."""
    return "".join(_LATEX_ESCAPES.get(c, c if c.isprintable() else " ") for c in text)


def _leading_with_plus(terms: list[Any]) -> list[Any]:
    """y - x**2, where sympy has -x**2 + y."""
    first = next((k for k, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
    return [terms[first], *terms[:first], *terms[first + 1 :]]


class _TextPrinter(StrPrinter):
    def _as_ordered_terms(self, expr: Any, order: Any = None) -> list[Any]:
        return _leading_with_plus(super()._as_ordered_terms(expr, order))

    def _print_Function(self, call: Any) -> str:
        name, args = call.func.__name__, [self._operand(arg, call) for arg in call.args]
        if name == "where":
            text = f"{args[1]} if {args[0]} else {args[2]}"
            return text if self._print_level == 1 else f"({text})"
        if name in ("and", "or", "between"):
            return (" < " if name == "between" else f" {name} ").join(args)
        if name == "matrix of":
            return "[[{0} for {2} in range({3})] for {1} in range({3})]".format(*args)
        if name == "element of inverse":
            return "inv({})[{}, {}]".format(*args)
        if name == "row of":
            return f"({args[0]} @ {args[1]})[{args[2]}]"
        if name.endswith(" over"):
            return f"{name.split()[0]}({args[0]} for {args[1]} in range({args[2]}))"
        return f"not ({args[0]})" if name == "not" else f"{name}({', '.join(args)})"

    def _operand(self, arg: Any, call: Any) -> str:
        text = str(self._print(arg))
        return f"({text})" if (call.func.__name__, arg.func.__name__) == ("and", "or") else text

    def _print_Relational(self, relation: Any) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_Exp1(self, _: Any) -> str:
        return "e"


class _LatexPrinter(LatexPrinter):
    def _as_ordered_terms(self, expr: Any, order: Any = None) -> list[Any]:
        return _leading_with_plus(super()._as_ordered_terms(expr, order))

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        name = symbol.name
        if re.fullmatch(r"[A-Za-z]+(_?\d+|_[A-Za-z]+)?", name):
            return str(super()._print_Symbol(symbol, style))
        words = unicodedata.name(name, "").split() if len(name) == 1 else []
        if words[:3] == ["GREEK", "SMALL", "LETTER"] and len(words) == 4:
            return str(
                super()._print_Symbol(sympy.Symbol(words[3].lower().replace("lamda", "lambda")))
            )
        return rf"\text{{{latex_text(name)}}}"

    def _print_Function(self, call: Any, exp: str | None = None) -> str:
        name, args = call.func.__name__, [self._print(arg) for arg in call.args]
        if name == "abs":
            text = rf"\left|{args[0]}\right|"
        elif name == "where":
            rows = rf"{args[1]} & \text{{if }} {args[0]} \\ {args[2]} & \text{{otherwise}}"
            text = rf"\left(\begin{{cases}} {rows} \end{{cases}}\right)"
        elif name == "between":
            text = " < ".join(args)
        elif name == "matrix of":
            text = r"\left[{}\right]_{{{}, {}}}".format(*args)
        elif name == "element of inverse":
            text = r"\left({}^{{-1}}\right)_{{{}, {}}}".format(*args)
        elif name == "row of":
            text = rf"\left({args[0]} {args[1]}\right)_{{{args[2]}}}"
        elif name in ("and", "or"):
            text = rf"\left({args[0]} \text{{ {name} }} {args[1]}\right)"
        elif name.endswith(" over"):
            body = self.parenthesize(call.args[0], PRECEDENCE["Mul"], strict=True)
            text = rf"\{name.split()[0]}_{{0 \le {args[1]} < {args[2]}}} {body}"
            text = text if self._print_level == 1 and not exp else rf"\left({text}\right)"
        else:
            return str(super()._print_Function(call, exp))
        return text if exp is None else f"{text}^{{{exp}}}"
