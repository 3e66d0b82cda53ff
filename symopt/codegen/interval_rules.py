"""The interval rule of each operation."""

from collections.abc import Callable, Mapping
from functools import cache
from math import inf, nan
from typing import Any

from symopt.floats import EPSILON
from symopt.intervals import arithmetic, functions
from symopt.intervals.rounding import LIBRARY_ULPS, choose
from symopt.model.atoms import ATOMS, Atom
from symopt.model.primitives import PRIMITIVES
from symopt.runtime.jit import from_source, jitable

Rule = Callable[..., Any]

_WRITTEN_BY_HAND: dict[str, Rule] = {
    **{"add": arithmetic.add, "mul": arithmetic.multiply, "div": arithmetic.divide},
    **{"neg": arithmetic.negative, "powi": arithmetic.integer_power, "abs": arithmetic.absolute},
    **{"max": arithmetic.maximum, "min": arithmetic.minimum, "where": arithmetic.select},
    **{"lt": arithmetic.less, "le": arithmetic.less_or_equal},
    **{"eq": arithmetic.equal, "ne": arithmetic.unequal},
    **{"and": arithmetic.minimum, "or": arithmetic.maximum, "not": arithmetic.opposite},
    "pow": functions.power,
    **{name: getattr(functions, name) for name in ATOMS if hasattr(functions, name)},
}


@cache
def interval_rules(native: bool = False) -> dict[str, Rule]:
    """By operation. Those with several operands take two at a time, and powi its exponent."""
    library: Mapping[str, Any] = PRIMITIVES
    if native:
        from symopt.codegen.vocabulary import FLOAT_VOCABULARY as library
    derived = {
        name: _from_record(atom, library)
        for name, atom in ATOMS.items()
        if atom.monotony and name not in _WRITTEN_BY_HAND
    }
    return derived | _WRITTEN_BY_HAND


def lowest_place(atom: Atom) -> float:
    """Where an atom with a `monotony` stops falling and starts to rise."""
    return {"increasing": -inf, "decreasing": inf}.get(str(atom.monotony), atom.lowest_at)


def _from_record(atom: Atom, library: Mapping[str, Any]) -> Rule:
    if atom.value is None:
        function = library[atom.name]
    else:
        scope = {**library, "where": choose, "nan": nan, "__name__": __name__}
        name = f"{atom.name}_value"
        function = from_source(name, f"def {name}(u):\n    return {atom.value}\n", scope)
    ulps = max(LIBRARY_ULPS, atom.relative_error / EPSILON)
    rule = functions.one_turn(
        function, lowest_place(atom), atom.domain[:2], atom.image, ulps, atom.absolute_error
    )
    rule.__name__ = rule.__qualname__ = f"{atom.name}_of"
    return jitable(rule)
