"""What each function of the language makes of its arguments."""

import math
from collections.abc import Callable
from functools import partial

from symopt.language.array_functions import ARRAY_FUNCTIONS, identity, rearranged
from symopt.language.arrays import Array, ArrayRules, as_condition, as_number
from symopt.model import build, integers, jumps
from symopt.model.atoms import ATOMS
from symopt.model.build import ONE, ZERO
from symopt.model.graph import Node, intern

# Functions whose first argument is an array when it is their only one.
ON_ARRAYS = frozenset(
    ("sum", "prod", "mean", "logsumexp", "norm", "len", "max", "min", "size", "sum_squares")
)

_REDUCTION_OPS = {"max": "maxof", "min": "minof"}
_HALF, _LOG_ROOT_OF_TWO_PI = build.const(0.5), build.const(math.log(2 * math.pi) / 2)


def _in_range(op: str, u: Node) -> Node:
    """A constant that would leave the range of floats stays a call, whose logarithm is known."""
    node = build.apply(op, u)
    is_lost = node.op == "const" and node.payload in (0, math.inf) and u is not ZERO
    return intern(op, (u,)) if is_lost else node


def _standardised(u: Node, loc: Node, scale: Node) -> Node:
    shifted = u if loc is ZERO else build.sub(u, loc)
    return shifted if scale is ONE else build.div(shifted, scale)


def _log_density(u: Node, loc: Node = ZERO, scale: Node = ONE) -> Node:
    half_square = build.mul(_HALF, build.powi(_standardised(u, loc, scale), 2))
    parts = half_square, build.apply("log", scale), _LOG_ROOT_OF_TWO_PI
    return build.add(*map(build.neg, parts))


def _tail(side: int, u: Node, loc: Node = ZERO, scale: Node = ONE) -> Node:
    # The last term leaves it undefined for a scale that is not positive, as the density is.
    z = build.add(_standardised(u, loc, scale), build.mul(ZERO, build.apply("log", scale)))
    return _in_range("normal_cdf", build.mul(build.const(side), z))


_ELEMENTWISE: dict[str, tuple[int, Callable[..., Node]]] = {
    **{
        name: (atom.arity, partial(build.apply, name))
        for name, atom in ATOMS.items()
        if atom.public
    },
    "relu": (1, lambda u: build.apply("max", u, ZERO)),
    "square": (1, lambda u: build.powi(u, 2)),
    "power": (2, build.power),
    "array": (1, lambda u: u),
    "gamma": (1, partial(_in_range, "gamma")),
    "factorial": (1, lambda u: _in_range("gamma", build.add(u, ONE))),
    "normal_pdf": (1, lambda *u, **named: _in_range("exp", _log_density(*u, **named))),
    "normal_logpdf": (1, _log_density),
    "normal_cdf": (1, partial(_tail, 1)),
    "normal_sf": (1, partial(_tail, -1)),
    "normal_logcdf": (1, lambda *u, **named: build.apply("log", _tail(1, *u, **named))),
    "sign": (1, jumps.sign),
    "floor": (1, jumps.floor),
    "ceil": (1, jumps.ceil),
    "heaviside": (1, lambda u, at_zero=_HALF: jumps.step(u, ZERO, at_zero, ONE)),
    "clip": (3, lambda u, low, high: build.apply("min", build.apply("max", u, low), high)),
}
_VARIADIC: dict[str, Callable[..., Node]] = {
    **dict.fromkeys(("max", "pmax"), partial(build.apply, "max")),
    **dict.fromkeys(("min", "pmin"), partial(build.apply, "min")),
    "logsumexp": lambda *u: build.apply("log", build.add(*(build.apply("exp", v) for v in u))),
}
_COUNTS = {name: count for name, (count, _) in _ELEMENTWISE.items()}
_COUNTS |= {"dot": 2, "outer": 2, "solve": 2, "where": 3}
# The arguments that may follow the required ones, in their order or by name.
_OPTIONAL = {
    **{name: ("loc", "scale") for name in _ELEMENTWISE if name.startswith("normal_")},
    **{"heaviside": ("at_zero",), "norm": ("ord",), "diff": ("n",)},
}
_TAKE_AN_AXIS = ON_ARRAYS - {"len", "size"} | {"diff", "cumsum"}
_R_KEYWORDS = {"mean": "loc", "sd": "scale"}


def takes_array(function: str, count: int) -> bool:
    """Whether a call with this many plain arguments reduces its first."""
    return function in ON_ARRAYS and (count == 1 or function == "norm")


def array_operands(function: str, count: int) -> int:
    """How many of the leading arguments must be arrays."""
    if function == "dot" or function in ARRAY_FUNCTIONS:
        return _COUNTS.get(function, 1)
    return int(takes_array(function, count))


def call(
    rules: ArrayRules, function: str, args: list[Array], keywords: dict[str, Array], position: int
) -> Array:
    if function == "range":
        raise rules.error(position, "range belongs in a clause: sum(x[i] for i in range(n)).")
    if function.startswith("normal_") and "log" in keywords:
        # As in R's dnorm(x, log=TRUE).
        flag = as_condition(keywords.pop("log").body)
        if flag.op != "const":
            raise rules.error(position, "log must be TRUE or FALSE.")
        plain = call(rules, function, args, keywords, position)
        return plain._replace(body=build.apply("log", plain.body)) if flag is ONE else plain
    reduces = bool(args) and takes_array(function, len(args))
    args, keywords = _bound(rules, function, args, keywords, position)
    if reduces:
        return _reduction(rules, function, args[0], keywords, position)
    if function in ARRAY_FUNCTIONS:
        return rearranged(rules, function, args, keywords, position)
    if function == "eye":
        return identity(rules, position, args[0])
    if function == "dot":
        return rules.matmul(args[0], args[1], position)
    if function == "where":
        return rules.elementwise(choice, args, position)
    build_node = _VARIADIC.get(function) or _ELEMENTWISE[function][1]

    def operation(*numbers: Node) -> Node:
        named = dict(zip(keywords, numbers[len(args) :], strict=True))
        return build_node(*numbers[: len(args)], **named)

    return rules.on_numbers(operation, [*args, *keywords.values()], position)


def _bound(
    rules: ArrayRules, function: str, args: list[Array], keywords: dict[str, Array], position: int
) -> tuple[list[Array], dict[str, Array]]:
    """The required arguments, and the others by name."""
    count = max(len(args), 1) if function in _VARIADIC else _COUNTS.get(function, 1)
    optional = _OPTIONAL.get(function, ())
    named = dict(zip(optional, args[count:], strict=False))
    has_axis = function in _TAKE_AN_AXIS and count == 1
    for word, given in keywords.items():
        name = _R_KEYWORDS.get(word, word)
        if name in named or name not in optional + ("axis",) * has_axis:
            raise rules.error(position, f"{function} takes no argument named {word} here.")
        named[name] = given
    most = count + len(optional)
    if not count <= len(args) <= most:
        hint = " For another base write log(x)/log(b)." if function == "log" else ""
        wanted = f"{count} to {most}" if optional else str(count)
        plural = "s" if most > 1 else ""
        raise rules.error(
            position, f"{function} takes {wanted} argument{plural}, not {len(args)}.{hint}"
        )
    return args[:count], named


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
    if function in ("len", "size"):
        if not rank or not array.is_rectangular:
            raise rules.error(position, f"{function} needs an array.")
        counted = array.shape[: 1 if function == "len" else rank]
        return Array(build.real(integers.product(map(_at_least_zero, counted))))
    if function == "sum_squares":
        return rules.reduce("sum", Array(build.powi(array.body, 2), *array[1:3]), position, axis)
    if function == "norm":
        return _norm(rules, array._replace(clauses=None), keywords.get("ord"), axis, position)
    if function != "mean":
        return rules.reduce(_REDUCTION_OPS.get(function, function), array, position, axis)
    total = rules.reduce("sum", array, position, axis)
    if not array.is_rectangular:
        count = rules.reduce("sum", array._replace(body=ONE), position).body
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
