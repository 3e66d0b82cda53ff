"""What each function of the language makes of its arguments."""

import math
from collections.abc import Callable
from functools import partial

from symopt.language.arrays import Array, ArrayRules, as_condition, as_number
from symopt.model import build, integers
from symopt.model.atoms import ATOMS
from symopt.model.graph import Node

# Functions whose first argument is an array when it is their only one.
ON_ARRAYS = frozenset(("sum", "prod", "mean", "logsumexp", "norm", "len", "max", "min"))

_REDUCTION_OPS = {"max": "maxof", "min": "minof"}
_ELEMENTWISE: dict[str, tuple[int, Callable[..., Node]]] = {
    **{
        name: (atom.arity, partial(build.apply, name))
        for name, atom in ATOMS.items()
        if atom.public
    },
    "relu": (1, lambda u: build.apply("max", u, build.ZERO)),
    "square": (1, lambda u: build.powi(u, 2)),
    "power": (2, build.power),
    "array": (1, lambda u: u),
}
_VARIADIC: dict[str, Callable[..., Node]] = {
    "max": partial(build.apply, "max"),
    "min": partial(build.apply, "min"),
    "logsumexp": lambda *u: build.apply("log", build.add(*(build.apply("exp", v) for v in u))),
}


def takes_array(function: str, count: int) -> bool:
    """Whether a call with this many plain arguments reduces its first."""
    return function in ON_ARRAYS and (count == 1 or function == "norm")


def call(
    rules: ArrayRules, function: str, args: list[Array], keywords: dict[str, Array], position: int
) -> Array:
    def require(count: int) -> None:
        if len(args) != count:
            hint = " For another base write log(x)/log(b)." if function == "log" else ""
            plural = "s" if count > 1 else ""
            raise rules.error(
                position, f"{function} takes {count} argument{plural}, not {len(args)}.{hint}"
            )

    reduces = bool(args) and takes_array(function, len(args))
    allowed = {"norm": ("axis", "ord"), "len": ()}.get(function, ("axis",)) if reduces else ()
    for name in keywords:
        if name not in allowed:
            raise rules.error(position, f"{function} takes no argument named {name} here.")
    if function == "norm" and len(args) == 2 and "ord" not in keywords:
        keywords["ord"] = args.pop()
    if reduces:
        require(1)
        return _reduction(rules, function, args[0], keywords, position)
    if function == "range":
        raise rules.error(position, "range belongs in a clause: sum(x[i] for i in range(n)).")
    if function == "dot":
        require(2)
        return rules.matmul(args[0], args[1], position)
    if function == "where":
        require(3)
        return rules.elementwise(choice, args, position)
    if function in _VARIADIC and args:
        operation = _VARIADIC[function]
    else:
        arity, operation = _ELEMENTWISE.get(function, (1, build.add))
        require(arity)
    return rules.elementwise(lambda *nodes: operation(*map(as_number, nodes)), args, position)


def choice(condition: Node, a: Node, b: Node) -> Node:
    return build.where(as_condition(condition), as_number(a), as_number(b))


def _reduction(
    rules: ArrayRules, function: str, array: Array, keywords: dict[str, Array], position: int
) -> Array:
    array = array._replace(body=as_number(array.body))
    rank, axis = len(array.axes), None
    if "axis" in keywords:
        axis = integers.as_int(rules.as_integer(keywords["axis"].body, position))
        if axis is None or not -rank <= axis < rank or not array.is_rectangular:
            raise rules.error(position, f"axis must name one of this array's {rank} axes.")
    if function == "len":
        if not rank or not array.is_rectangular:
            raise rules.error(position, "len needs an array.")
        return Array(build.real(_at_least_zero(array.shape[0])))
    if function == "norm":
        return _norm(rules, array._replace(clauses=None), keywords.get("ord"), axis, position)
    if function != "mean":
        return rules.reduce(_REDUCTION_OPS.get(function, function), array, position, axis)
    total = rules.reduce("sum", array, position, axis)
    if not array.is_rectangular:
        count = rules.reduce("sum", array._replace(body=build.ONE), position).body
        return total._replace(body=build.div(total.body, count))
    lengths = array.shape[: array.clauses] if axis is None else (array.shape[axis],)
    for length in lengths:
        rules.require_positive(length, "There is nothing to average here.", position)
    return total._replace(body=build.div(total.body, build.real(integers.product(lengths))))


def _at_least_zero(length: Node) -> Node:
    return length if length.op == "dim" else integers.binary("imax", length, integers.integer(0))


def _norm(
    rules: ArrayRules, array: Array, order: Array | None, axis: int | None, position: int
) -> Array:
    p = 2.0 if order is None else order.body.payload if order.body.op == "const" else math.nan
    if not p >= 1:
        raise rules.error(position, "A norm's order is 1, 2, inf or another constant above 1.")
    if order is not None and axis is None and len(array.axes) > 1 and array.is_rectangular:
        raise rules.error(
            position,
            "Of a matrix, only norm(M), the Frobenius norm, is known. For its entries write "
            "sum(abs(M)) or max(abs(M)).",
        )
    size = build.apply("abs", array.body)
    if p == math.inf or not array.axes:
        return rules.reduce("maxof", array._replace(body=size), position, axis)
    powers = array._replace(body=build.power(size, build.const(p)))
    total = rules.reduce("sum", powers, position, axis)
    if p == 2:
        return total._replace(body=build.apply("norm", total.body))
    return total._replace(body=build.power(total.body, build.const(1 / p)))
