"""The record of all that is known of one function of the language.

Rules are written in the arguments u, v, w, m and n. An atom with no `value` is a function of the C
library or of `special`. One with no `slopes` is differentiated by sympy, from its `symbolic` form.
A function of one argument gets its interval rule from its `monotony`, `domain` and `image`.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple


class Domain(NamedTuple):
    """Where an atom's first argument may lie."""

    low: float = -inf
    high: float = inf
    closed: bool = True
    words: str = "a real argument"


POSITIVE = Domain(0, inf, False, "a positive argument")
NON_NEGATIVE = Domain(0, inf, True, "an argument that is not negative")
UNIT = Domain(-1, 1, True, "an argument from -1 to 1")

NOT_NEGATIVE = (0.0, inf)


@dataclass(frozen=True)
class Atom:
    name: str
    arity: int = 1
    spellings: tuple[str, ...] = ()
    public: bool = True  # whether users may call it
    value: str | None = None
    symbolic: str | None = None  # in sympy's functions; by default the one of the same name
    slopes: tuple[str, ...] | None = None
    textbook_slopes: tuple[str, ...] | None = None  # for showing, where `slopes` look odd
    domain: Domain = Domain()  # noqa: RUF009
    requires: str | None = None  # a condition on the other arguments, which `domain.words` tell
    image: tuple[float, float] = (-inf, inf)
    # "increasing", "decreasing", or "valley" for one that falls up to `lowest_at` and then rises.
    monotony: str | None = None
    lowest_at: float = 0.0
    # "convex", "concave", or "convex-concave" and "concave-convex" where it changes at 0.
    curvature: str | None = None
    kinked: bool = False  # finite at a point where it has no derivative but has subgradients
    steep: bool = False  # finite at a point where a derivative of it is not
    # A bound on the error of its computed value, if above that of a good maths library.
    relative_error: float = 0.0
    absolute_error: float = 0.0
