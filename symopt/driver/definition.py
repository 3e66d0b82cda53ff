"""All that the user said of a problem, checked. It pickles, and instances are made from it."""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.data import Dataset, as_array, load, require_finite
from symopt.data.sparse import sparse_names
from symopt.driver.data_names import data_names
from symopt.errors import SymoptError, error_at, listing, suggestion
from symopt.language.doubts import misread_names, unused_starts
from symopt.language.lowering import kinds_of, lower
from symopt.language.parser import parse
from symopt.language.syntax import Formula
from symopt.model import build
from symopt.model.binding import Array, Binding, Shape
from symopt.model.model import Model
from symopt.solvers.core.options import as_count

_MOST_AXES = 4


@dataclass(frozen=True)
class Definition:
    formula: Formula
    data: dict[str, Array] = field(default_factory=dict)
    shapes: dict[str, Shape] = field(default_factory=dict)
    bounds: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    maximize: bool = False
    backend: str = "auto"
    unused_data: dict[str, str] = field(default_factory=dict)  # by name in lower case
    data_notes: tuple[str, ...] = ()  # on how the data was read

    def warnings(self, model: Model) -> tuple[str, ...]:
        """Where the formula may not have been read as it was meant."""
        strict = listing((own.text for own in model.constraints if own.is_strict), 3)
        notes = self.data_notes + (f"< and > are taken as <= and >=, in: {strict}.",) * bool(strict)
        notes += tuple(
            f"{name} is sought among symmetric matrices; for any, write log(abs(det({name})))."
            for name in sorted(model.symmetric)
        )
        return notes + tuple(
            f"{name} is taken as a variable, though it differs from the data's "
            f"{self.unused_data[name.lower()]} only in letter case."
            for name in model.variables
            if name.lower() in self.unused_data
        )

    def doubts(self, binding: Binding) -> tuple[str, ...]:
        declared = {*self.bounds, *self.shapes}
        arrays = {name for name, shape in binding.shapes.items() if shape}
        unknowns = (name for name in binding.shapes if name not in arrays and name not in declared)
        misread = misread_names(self.formula, unknowns, self.unused_data.values(), arrays)
        return (*misread, *unused_starts(binding))

    def model(self, starts: Mapping[str, Shape | None]) -> Model:
        """`starts` are the names that a start gives, with the shape where it tells one."""
        shapes = {**dict.fromkeys(self.bounds), **starts, **self.shapes}
        declared = tuple((name, None if s is None else len(s)) for name, s in shapes.items())
        kinds = tuple(kinds_of(self.data).items())
        model = _model(_Same(self.formula), kinds, declared, self.maximize, sparse_names(self.data))
        for source, names in (("bounds", self.bounds), ("shapes", self.shapes), ("x0", starts)):
            check_variables(model, source, names)
        if not model.variables:
            given = f" All its names have values: {listing(model.data)}." if model.data else ""
            raise SymoptError(f"The formula has no variable to optimise.{given}")
        return model

    def instance(self, starts: Mapping[str, Shape | None]) -> Instance:
        shapes = {name: shape for name, shape in starts.items() if shape} | self.shapes
        binding = Binding(self.model(starts), self.data, shapes)
        lower, upper = np.full(binding.size, -np.inf), np.full(binding.size, np.inf)
        for side, flat in enumerate((lower, upper)):
            views = binding.split(flat)
            for name, pair in self.bounds.items():
                spread_into(views[name], pair[side], f"The bounds on {name}")
        return Instance(binding, lower, upper)


def define(
    objective: Any,
    data: Any,
    shapes: Any,
    bounds: Any,
    maximize: bool,
    backend: str,
    constraints: Any = None,
) -> Definition:
    named = _named_constraints(constraints)
    if named and isinstance(objective, int | float):
        objective = str(objective)
    if not isinstance(objective, str):
        if not hasattr(objective, "free_symbols") or getattr(objective, "is_Matrix", False):
            kind = type(objective).__name__
            raise SymoptError(f"The objective must be a string or a sympy expression, not {kind}.")
        from symopt.language.from_sympy import formula_text

        objective = formula_text(objective, [c for _, c in named if not isinstance(c, str)])
    dataset = load(data)
    shapes, bounds = read_shapes(shapes), read_bounds(bounds)
    texts = tuple((name, _constraint_text(given)) for name, given in named)
    formula = parse(objective, frozenset([*dataset, *shapes, *bounds]), texts)
    if formula.goal is not None:
        if maximize and not formula.goal.value:
            fault = "The formula says minimize, but a maximum is asked for too. Drop one of them."
            raise error_at(formula.text, formula.goal.position, fault)
        maximize = formula.goal.value
    notes = () if dataset is data else dataset.notes
    variables = [*shapes, *bounds, *(name.value for name in formula.head or ())]
    dataset = dataset.using(data_names(formula, dataset, variables))
    used = {name: own_data(dataset, name) for name in dataset.used}
    unused = {name.lower(): name for name in dataset if name not in used}
    notes += dataset.remarks
    return Definition(formula, used, shapes, bounds, bool(maximize), backend, unused, notes)


def constraint_texts(given: Any) -> tuple[tuple[str | None, str], ...]:
    """`constraints=` as `parse` takes it."""
    return tuple((name, _constraint_text(own)) for name, own in _named_constraints(given))


def _named_constraints(given: Any) -> list[tuple[str | None, Any]]:
    if isinstance(given, Mapping):
        named: list[tuple[str | None, Any]] = [(str(name), own) for name, own in given.items()]
    elif isinstance(given, Iterable) and not isinstance(given, str):
        named = [(None, own) for own in given]
    else:
        named = [] if given is None else [(None, given)]
    for _, own in named:
        if not (isinstance(own, str) or getattr(own, "is_Relational", False)):
            raise SymoptError(
                'A constraint must be a string such as "x + y <= 1", or a sympy relation such '
                f"as Eq(x + y, 1), not {type(own).__name__}."
            )
    return named


def _constraint_text(given: Any) -> str:
    if isinstance(given, str):
        return given
    from symopt.language.from_sympy import relation_text

    return relation_text(given)


def own_data(dataset: Dataset, name: str) -> Any:
    return dataset.sparse(name) or own_copy(name, dataset[name])


def own_copy(name: str, given: Any) -> Array:
    """Kernels trust what was checked, so the caller's later changes must not reach them."""
    array = np.array(as_array(name, given))
    require_finite(name, array)
    if array.size == 0 or array.ndim > _MOST_AXES:
        raise SymoptError(
            f"{name} has shape {array.shape}; data needs some values, on at most {_MOST_AXES} axes."
        )
    return array


def check_variables(model: Model, source: str, names: Iterable[str]) -> None:
    for name in names:
        if name not in model.variables:
            fact = "is data" if name in model.data else "is not in the formula"
            raise SymoptError(
                f"{name!r} in {source} {fact}.{suggestion(name, model.variables)} "
                f"The variables are: {listing(model.variables)}."
            )


def spread_into(target: Array, values: Array, what: str) -> None:
    try:
        target[...] = values.reshape(target.shape) if values.size == target.size else values
    except ValueError:
        wanted = f"shape {target.shape}" if target.ndim else "one number"
        raise SymoptError(f"{what}: expected {wanted}, but got shape {values.shape}.") from None


def read_shapes(shapes: Any) -> dict[str, Shape]:
    read = {}
    for name, given in _by_name(shapes, "shapes", "{'x': 10}").items():
        lengths = given if isinstance(given, (tuple, list)) else (given,)
        if len(lengths) > _MOST_AXES:
            raise SymoptError(f"{name} may have at most {_MOST_AXES} axes.")
        read[name] = tuple(as_count(f"The shape of {name}", n, 1) for n in lengths)
    return read


def read_bounds(bounds: Any) -> dict[str, tuple[Array, Array]]:
    read = {}
    for name, pair in _by_name(bounds, "bounds", "{'x': (0, None)}").items():
        is_sequence = isinstance(pair, Sized) and getattr(pair, "ndim", 1) > 0
        if isinstance(pair, str) or not is_sequence or len(pair) != 2:
            raise SymoptError(f"The bounds on {name} must be a pair (lower, upper), not {pair!r}.")
        low, high = (
            _bound(name, side, end) for side, end in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low.size != 1 and high.size != 1 and low.shape != high.shape:
            raise SymoptError(f"The bounds on {name} have shapes {low.shape} and {high.shape}.")
        both = np.broadcast_arrays(low, high)
        crossed = ~(both[0] <= both[1]) | (both[0] == np.inf) | (both[1] == -np.inf)
        if crossed.any():
            a, b = (side[crossed][0] for side in both)
            fault = "are crossed" if a > b else "leave no finite value"
            raise SymoptError(f"The bounds on {name} {fault}: lower is {a:g}, and upper {b:g}.")
        read[name] = (low, high)
    return read


def _bound(name: str, side: Any, infinity: float) -> Array:
    def filled(item: Any) -> Any:
        if isinstance(item, np.ndarray) and item.dtype == object:
            item = item.tolist()
        if isinstance(item, (list, tuple)):
            return [filled(inner) for inner in item]
        return infinity if item is None else item

    return np.array(as_array(f"a bound on {name}", filled(side)))


def _by_name(given: Any, what: str, example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise SymoptError(f"{what} must be a dict by variable, such as {example}.")
    return {str(name): value for name, value in (given or {}).items()}


class _Same:
    """Compares formulas by identity: the parser's cache makes equal ones the same object."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __hash__(self) -> int:
        return id(self.formula)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.formula is self.formula


@lru_cache(maxsize=64)
def _model(
    same: _Same,
    kinds: tuple[Any, ...],
    declared: tuple[Any, ...],
    maximize: bool,
    sparse: frozenset[str],
) -> Model:
    model = lower(same.formula, dict(kinds), dict(declared))
    model = replace(model, sparse=sparse.intersection(model.data))
    return replace(model, root=build.neg(model.root), maximize=True) if maximize else model
