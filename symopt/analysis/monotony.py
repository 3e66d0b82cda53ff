"""Which way an argument must move for an operation to rise or fall."""

from collections.abc import Callable
from math import inf

from symopt.model.atoms import ATOMS
from symopt.model.graph import Node, walk
from symopt.model.structure import has_cone_tip, kinks, terms

_INCREASING = ("add", "sum", "logsumexp", "logaddexp")

Hull = Callable[[Node], complex]


def sense_of_argument(node: Node, place: int, sense: int, hull: Hull) -> int:
    """1 if raising that argument, however far, can only raise sense*node; -1 if lowering it can.

    It is 0 if neither is known, or if the move could lead into the node's domain from outside.
    `hull` encloses a node's values.
    """
    op, args = node.op, node.args
    if op in _INCREASING or (op == "where" and not args[0].active):
        return sense
    if op == "div" and place == 1:
        return _outwards(hull(args[1]), -sense * _sign(hull(args[0])))
    if op in ("mul", "div"):
        wanted = sense * _sign(hull(args[1 - place]))
        # The other factor may be moved too, and relies on the sign of this one.
        return _outwards(hull(args[place]), wanted) if has_kinks(args[1 - place]) else wanted
    if op == "hypot":
        return _in_valley(hull(args[place]), 0.0, sense)
    if any(arg.active for k, arg in enumerate(args) if k != place):
        return 0
    values = hull(args[place])
    if op == "pow" and place == 1:
        bases = hull(args[0])
        return sense if bases.real >= 1 else -sense if 0 < bases.real <= bases.imag <= 1 else 0
    if op in ("pow", "powi"):
        exponents = hull(args[1]) if op == "pow" else complex(node.payload, node.payload)
        return _of_power(values, exponents, sense)
    if op == "huber" and place == 0:
        return _in_valley(values, 0.0, sense)
    return _of_atom(op, values, sense) if op in ATOMS and len(args) == 1 else 0


def has_kinks(node: Node) -> bool:
    """The tips of norms count, however they are written."""
    if kinks(node) or has_cone_tip(node):
        return True
    roots = (u for u in walk([node], lambda u: u.active) if u.op == "sqrt")
    return any(all(_is_product(term.body) for term in terms(u.args[0])) for u in roots)


def _is_product(node: Node) -> bool:
    return node.active and node.op in ("mul", "powi")


def _sign(values: complex) -> int:
    return 1 if values.real >= 0 else -1 if values.imag <= 0 else 0


def _outwards(values: complex, wanted: int) -> int:
    """The move that is wanted, if it leads away from 0."""
    return wanted if _sign(values) == wanted else 0


def _in_valley(values: complex, lowest_at: float, sense: int) -> int:
    return _sign(values - complex(lowest_at, lowest_at)) if sense > 0 else 0


def _of_power(bases: complex, exponents: complex, sense: int) -> int:
    low, high = exponents.real, exponents.imag
    if low == high > 0 and low % 1 == 0:
        return sense if low % 2 else _in_valley(bases, 0.0, sense)
    wanted = sense * _sign(exponents)
    if wanted < 0:
        # A root ends at 0, whereas a whole power goes on beyond its pole.
        return wanted if high // 1 < low else 0
    # A root turns vertical at 0, where a kink would draw the run.
    return wanted if bases.real > 0 or (bases.real == 0 and not 0 < low < 1) else 0


def _of_atom(name: str, values: complex, sense: int) -> int:
    atom = ATOMS[name]
    if atom.monotony == "valley":
        wanted = _in_valley(values, atom.lowest_at, sense)
    else:
        wanted = sense * {"increasing": 1, "decreasing": -1, None: 0}[atom.monotony]
    low, high = atom.domain[:2]
    enters = values.real <= low > -inf if wanted > 0 else values.imag >= high < inf
    return 0 if enters else wanted
