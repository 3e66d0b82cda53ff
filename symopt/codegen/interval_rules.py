"""The interval rule of each operation."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from math import inf, nan
from typing import Any

from symopt.codegen import special_intervals
from symopt.floats import EPSILON
from symopt.intervals import arithmetic, functions
from symopt.intervals.rounding import LIBRARY_ULPS, choose
from symopt.model.atoms import ARGUMENTS, ATOMS, Atom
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
    **{
        name: getattr(module, name)
        for module in (functions, special_intervals)
        for name in ATOMS
        if hasattr(module, name)
    },
}


@cache
def interval_rules(native: bool = False) -> dict[str, Rule]:
    """By operation. Those with several operands take two at a time, and powi its exponent."""
    library: Mapping[str, Rule] = PRIMITIVES
    if native:
        from symopt.codegen.vocabulary import FLOAT_VOCABULARY as library

    @cache
    def function(name: str) -> Rule:
        atom = ATOMS[name]
        if atom.value is None:
            return library[name]
        scope = {"where": choose, "inf": inf, "nan": nan, "__name__": __name__}
        scope |= {word: function(word) for word in re.findall(r"\w+", atom.value) if word in ATOMS}
        head = f"{name}_value({', '.join(ARGUMENTS[: atom.arity])})"
        return from_source(f"{name}_value", f"def {head}:\n    return {atom.value}\n", scope)

    derived = {
        name: _from_record(atom, function(name))
        for name, atom in ATOMS.items()
        if atom.monotony and name not in _WRITTEN_BY_HAND
    }
    return derived | _WRITTEN_BY_HAND


def lowest_place(atom: Atom) -> float:
    """Where an atom with a `monotony` stops falling and starts to rise."""
    return {"increasing": -inf, "decreasing": inf}.get(str(atom.monotony), atom.lowest_at)


def _from_record(atom: Atom, function: Rule) -> Rule:
    ulps = max(LIBRARY_ULPS, atom.relative_error / EPSILON)
    rule = functions.one_turn(
        function, lowest_place(atom), atom.domain[:2], atom.image, ulps, atom.absolute_error
    )
    rule.__name__ = rule.__qualname__ = f"{atom.name}_of"
    return jitable(rule)
