"""Points as users give them: a dict by name, a flat sequence, or one number for all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.data import as_array, require_finite
from symopt.driver.definition import check_variables, spread_into
from symopt.errors import SymoptError, listing
from symopt.model.binding import Array, Binding

Point = dict[str, Array] | Array

PLAIN_NUMBERS = (float, int, np.float64)


def read_point(given: Any, what: str, finite: bool) -> Point:
    def array(label: str, value: Any) -> Array:
        values: Array = as_array(label, value)
        if finite:
            require_finite(label, values)
        return values

    if isinstance(given, Mapping):
        return {str(name): array(f"{name} in {what}", value) for name, value in given.items()}
    return array(what, given)


def flatten(point: Point, binding: Binding, what: str) -> Array:
    """The point as one array, with NaN for each variable that a dict leaves out."""
    if isinstance(point, dict):
        check_variables(binding.model, what, point)
        flat = np.full(binding.size, np.nan)
        views = binding.split(flat)
        for name, values in point.items():
            spread_into(views[name], values, f"{name} in {what}")
        return flat
    if point.ndim == 0:
        return np.full(binding.size, point)
    if point.size != binding.size:
        names = listing(
            f"{name} of shape {shape}" if shape else name for name, shape in binding.shapes.items()
        )
        raise SymoptError(
            f"{what} has the wrong length: {point.size}, where the variables ({names}) need "
            f"{binding.size}."
        )
    return point.reshape(-1)


def whole_point(point: Point, binding: Binding, what: str) -> Array:
    """As `flatten`, but no variable may be left out."""
    flat = flatten(point, binding, what)
    if isinstance(point, dict) and (missing := binding.model.variables.keys() - point.keys()):
        raise SymoptError(f"The point has no value for {listing(sorted(missing))}.")
    return flat


def by_name(binding: Binding, x: Array) -> dict[str, Any]:
    """A float for each scalar variable, and an array for each other."""
    return {name: v if v.ndim else float(v) for name, v in binding.split(x).items()}


def undefined_start(instance: Instance, start: Array) -> SymoptError:
    from symopt.model.domain import explain_undefined

    read_point(start, "x0", True)
    why = explain_undefined(instance.binding, np.clip(start, instance.lower, instance.upper))
    return SymoptError(f"The formula is undefined at the start: {why} Give another x0, or bounds.")


def copy_plain(given: Any, binding: Binding, x: Array) -> bool:
    """Copy a point of the commonest forms into x, quickly. On False, use `read_point`."""
    kind = type(given)
    try:
        if kind is np.ndarray:
            if given.shape != x.shape or given.dtype.kind not in "fi":
                return False
            x[...] = given
        elif kind is dict:
            if len(given) != len(binding.places):
                return False
            for name, place in binding.places.items():
                value = given[name]
                if type(place) is int and type(value) in PLAIN_NUMBERS:
                    x[place] = value
                elif type(place) is int or not copy_plain(value, binding, x[place]):
                    return False
        elif (kind is list or kind is tuple) and len(given) == len(x):
            for value in given:
                if type(value) not in PLAIN_NUMBERS:
                    return False
            x[...] = given
        else:
            return False
    except (KeyError, OverflowError):
        return False
    return True
