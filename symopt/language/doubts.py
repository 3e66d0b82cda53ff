"""Where a formula is valid, but probably means something else than its author thinks."""

from collections.abc import Collection, Iterable, Iterator

from symopt.errors import listing
from symopt.language.syntax import Formula
from symopt.model.binding import Binding
from symopt.model.graph import Node, walk

_LONGEST_RUN = 12
_ELEMENTARY = ("sin", "cos", "tan", "exp", "log", "ln", "sqrt", "abs")


def misread_names(
    formula: Formula,
    unknowns: Iterable[str],
    unused_data: Iterable[str] = (),
    arrays: Collection[str] = (),
) -> list[str]:
    """`unknowns` are the variables that only their use in the formula has brought about."""
    places: dict[str, list[int]] = {}
    for tree in formula.descendants():
        if tree.kind == "name":
            places.setdefault(tree.value, []).append(tree.position)
    found, names = list(formula.doubts), {*places, *unused_data}
    for name in () if formula.head is not None else unknowns:
        if name in ("i", "j", "J") and all(_follows_number(formula, at) for at in places[name]):
            found.append(
                f"{name} is taken as a variable: complex numbers are not supported. Write the real "
                "and imaginary parts apart."
            )
        elif (meant := _parted(name, names, arrays)) and formula.text[places[name][0]] not in "`\\":
            found.append(f"{name} is taken as one variable. Did you mean {meant}?")
    return found


def _follows_number(formula: Formula, position: int) -> bool:
    return formula.text[position - 1 : position] in tuple("0123456789.")


def _parted(name: str, others: Collection[str], arrays: Collection[str]) -> str | None:
    """The product or call that the name is, with its signs left out."""
    if name[:-1] in _ELEMENTARY and name[-1] in "xyz":
        return f"{name[:-1]}({name[-1]})"
    # How each start of the name is made of other names.
    products: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1) if len(name) <= _LONGEST_RUN else ():
        for start in list(products):
            piece = name[start:end]
            if piece != name and (piece in others or piece in ("pi", "π")):
                products.setdefault(end, [*products[start], piece])
    if (factors := products.get(len(name))) is None:
        return None
    return "*".join(factors) + f" or {' @ '.join(factors)}" * (factors[-1] in arrays)


def unused_starts(binding: Binding) -> Iterator[str]:
    """Arrays whose first elements nothing reads, as when they are counted from 1."""
    subscripts: dict[tuple[str, int], set[Node]] = {}
    for node in walk(binding.model.roots, lambda node: node.active):
        for axis, subscript in enumerate(node.args if node.op == "variable" else ()):
            subscripts.setdefault((node.payload, axis), set()).add(subscript)
    for (name, axis), used in subscripts.items():
        # A plain index settles it at once.
        spans = map(binding.sizes.span, sorted(used, key=lambda node: node.op != "index"))
        if all(span is None or span[0] > 0 for span in spans):
            first = listing("0" if k == axis else ":" for k in range(len(binding.shapes[name])))
            yield f"Nothing uses {name}[{first}], so its value means nothing. Indices count from 0."
