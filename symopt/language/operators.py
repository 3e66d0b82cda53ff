"""What each operator of the language makes of its operands."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

from symopt.language.arrays import Array, ArrayRules, as_condition
from symopt.model import build, integers
from symopt.model.graph import Node, walk

_COMPARISONS = {"<": "lt", "<=": "le", "==": "eq", "!=": "ne", ">": "lt", ">=": "le"}


def signed_sum(signs: Sequence[str], first: Node, *others: Node) -> Node:
    terms = (build.neg(u) if sign == "-" else u for sign, u in zip(signs, others, strict=True))
    return build.add(first, *terms)


def product(rules: ArrayRules, operator: str, a: Array, b: Array, position: int) -> Array:
    """For *, /, //, % and @."""
    if operator == "@":
        return rules.matmul(a, b, position)
    if operator == "/" and b.body is build.ZERO:
        raise rules.error(position, "This divides by 0.")
    plain: dict[str, Callable[..., Node]] = {"*": build.mul, "/": build.div}
    function = plain.get(operator) or partial(_floored, rules, operator, position)
    return rules.on_numbers(function, [a, b], position)


def _floored(rules: ArrayRules, operator: str, position: int, a: Node, b: Node) -> Node:
    if a.active or b.active:
        raise rules.error(position, f"{operator} is for indices and data, not variables.")
    # Data may be fractional. Where the result is an index, `as_integer` reads the other form too.
    nodes = walk([a, b], lambda node: node.op not in integers.INTEGERS)
    kinds = {node.op for node in nodes if not (node.op == "const" and node.payload.is_integer())}
    if "real" in kinds and kinds <= {"real", "add", "mul"}:
        top, bottom = (rules.as_integer(side, position) for side in (a, b))
        rules.require_positive(bottom, f"{operator} needs a positive divisor.", position)
        return build.real(integers.binary("idiv" if operator == "//" else "imod", top, bottom))
    quotient = build.apply("floor", build.div(a, b))
    return quotient if operator == "//" else build.sub(a, build.mul(b, quotient))


def compared(operators: Sequence[str], *sides: Node) -> Node:
    tests = (
        build.apply(_COMPARISONS[operator], *((b, a) if ">" in operator else (a, b)))
        for operator, a, b in zip(operators, sides, sides[1:], strict=False)
    )
    return connected("and", *tests)


def connected(word: str, *tests: Node) -> Node:
    """By `and` or `or`."""
    return reduce(partial(build.apply, word), map(as_condition, tests))


def opposite(condition: Array) -> Array:
    return condition._replace(body=build.apply("not", as_condition(condition.body)))


def listed(rules: ArrayRules, items: Sequence[Array], position: int) -> Array:
    """[a, b, ...], as cases of a new first index."""
    if len({len(item.axes) for item in items}) > 1:
        raise rules.error(position, "The items of a list must have one shape.")
    index = integers.placeholder(integers.integer(len(items)))

    def pick(*bodies: Node) -> Node:
        body = bodies[-1]
        for place, item in reversed(list(enumerate(bodies[:-1]))):
            body = build.where(build.apply("eq", build.real(index), build.const(place)), item, body)
        return body

    picked = rules.on_numbers(pick, items, position)
    return Array(picked.body, (index, *picked.axes))
