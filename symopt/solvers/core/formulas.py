"""Formulas that users give for steps, weights and directions, in k and the variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from symopt.calculus.program import FIRST, load
from symopt.calculus.staging import Family
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError, error_at, listing
from symopt.language.lowering import kinds_of, lower
from symopt.language.parser import parse
from symopt.model import build
from symopt.model.binding import Binding
from symopt.model.graph import Node, intern
from symopt.model.integers import integer
from symopt.runtime import Kernel
from symopt.solvers.core.options import as_number
from symopt.solvers.core.schedule import Schedule


def make_schedule(given: Any, instance: Instance, what: str) -> Schedule:
    """From a formula, or from a positive number."""
    if isinstance(given, str):
        auxiliary, root = _read(given, instance, what, as_vector=False)
        if root.op != "const":
            return Schedule(formula=auxiliary.kernel("value", root), k=np.zeros(1))
        constant = root.payload
    else:
        constant = as_number(what, given)
    if constant <= 0:
        raise SymoptError(f"{what} must be positive, not {constant:g}.")
    return Schedule(constant=constant, formula=Kernel())


def direction_kernel(given: Any, instance: Instance) -> Kernel:
    """From a formula for each variable, or one for an array of them, or one for all."""
    if isinstance(given, dict):
        if set(given) != set(instance.model.variables):
            names = listing(instance.model.variables)
            raise SymoptError(f"Option direction needs a formula for each of: {names}.")
        given = [given[name] for name in instance.model.variables]
    if isinstance(given, (Sequence, np.ndarray)) and not isinstance(given, str):
        given = ", ".join(map(str, given))
    auxiliary, root = _read(str(given), instance, "direction", as_vector=True)
    space = auxiliary.model.space
    count = auxiliary.vector_length([Family(space, root)])
    if count == 1:
        root = build.substitute(root, dict.fromkeys(space, FIRST))
        space = (intern("index", (integer(instance.size),), root.height + 1),)
    elif count != instance.size:
        raise SymoptError(
            f"Option direction has {count} components, but there are {instance.size} variables."
        )
    return auxiliary.vector_kernel("residual", [Family(space, root)])


def _read(text: str, instance: Instance, what: str, as_vector: bool) -> tuple[Instance, Node]:
    """An instance with the same variables, and a graph in which k is read from v[0]."""
    model, binding = instance.model, instance.binding
    data = {name: binding.arrays[name] for name in model.data} | {"k": np.zeros(())}
    ranks = {name: rank for name, rank in model.variables.items() if name != "k"}
    formula = parse(f"[{text}]" if as_vector else text, frozenset([*data, *ranks]))
    auxiliary = lower(formula, kinds_of(data), ranks, as_array=as_vector)
    for name in auxiliary.variables.keys() - ranks.keys():
        position = next(t.position for t in formula.descendants() if t.value == name)
        raise error_at(
            formula.text, position, f"Unknown name '{name}' in {what}: use k and the variables."
        )
    counter = intern("data", (), "k")
    root = build.transform(
        [auxiliary.root],
        lambda node, args: (
            load("v", FIRST, False) if node is counter else build.rebuild(node, args)
        ),
    )[auxiliary.root]
    bound = Binding(replace(auxiliary, variables=model.variables), data, binding.shapes)
    return Instance(bound, instance.lower, instance.upper), root
