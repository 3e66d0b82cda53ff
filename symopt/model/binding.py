"""A model with its data and sizes. Kernels check no subscripts, so all are checked here."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.data.sparse import sparse_names
from symopt.errors import SymoptError, error_at, listing
from symopt.memory import require_memory
from symopt.model import integers
from symopt.model.evaluation import LARGEST_INTEGER, Evaluation, UnknownLengthError
from symopt.model.graph import Node, walk
from symopt.model.model import Model
from symopt.model.sparse_sums import is_element

Array = NDArray[np.float64]
Shape = tuple[int, ...]

# A solver keeps some tens of vectors, so a problem is refused when a few of them do not fit.
_BYTES_PER_VARIABLE = 8 * 8
_MOST_ELEMENTS = 10**13


class UnknownShapeError(SymoptError):
    """Nothing so far tells an array variable's shape. A start still may."""


class Binding:
    def __init__(
        self, model: Model, data: Mapping[str, Array], shapes: Mapping[str, Shape]
    ) -> None:
        self.model = model
        self.arrays: dict[str, Array] = {name: data[name] for name in model.data} | model.tables
        # The data that analysis has read: what it concluded may not hold for other values.
        self.consulted: set[str] = set()
        self.read: set[str] = set()  # those of them whose very values were read
        self.signs: dict[Node, tuple[int, int]] = {}  # the answers of `sign_range`
        known = {**shapes, **{name: array.shape for name, array in self.arrays.items()}}
        self.lengths = {(name, axis): n for name in known for axis, n in enumerate(known[name])}
        self.sizes = Evaluation(self.arrays, self.lengths)
        # Whether subscripts gave a length to a variable that is also used whole, so may be longer.
        self.has_least_length = False
        self._check_lookups()
        self._infer_lengths()
        self._check()
        self.shapes: dict[str, Shape] = {
            name: tuple(self.lengths[name, axis] for axis in range(rank))
            for name, rank in model.variables.items()
        }
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            self.slices[name] = slice(self.size, self.size + prod(shape))
            self.size += prod(shape)
        # As `slices`, but with a plain position for each variable that is one number.
        self.places: dict[str, Any] = {
            name: part if self.shapes[name] else part.start for name, part in self.slices.items()
        }
        require_memory(
            self.size * _BYTES_PER_VARIABLE, f"{self.size:,} variables", "Use smaller sizes."
        )

    def values(self, name: str) -> Array:
        self.consulted.add(name)
        self.read.add(name)
        return self.arrays[name]

    def sign_range(self, node: Node) -> tuple[int, int]:
        """The least and greatest sign (-1, 0, 1) of a node without variables; (-1, 1) with a NaN.

        What rests on this alone also holds for other data that gives the same answer.
        """
        self.consulted |= {n.payload for n in walk([node]) if n.op in ("data", "lookup")}
        values = Evaluation(self.arrays, self.lengths)
        support = values.support(node)
        signs = np.sign(support.spread(node))
        signs = signs if support is values else np.append(signs, 0.0)
        known = signs.size and not np.isnan(signs).any()
        self.signs[node] = (int(signs.min()), int(signs.max())) if known else (-1, 1)
        return self.signs[node]

    def evaluation(self, x: Array | None = None) -> Evaluation:
        """An evaluator of nodes, at the point x if one is given."""
        point = {} if x is None else self.split(x)
        return Evaluation(_Recorded(self, point), self.lengths, sparse=self.model.sparse)

    def split(self, x: Array) -> dict[str, Array]:
        """Views of a flat point, one for each variable."""
        return {name: x[self.slices[name]].reshape(shape) for name, shape in self.shapes.items()}

    def address(self, leaf: Node) -> Node:
        """Where in x a variable node lies."""
        lengths = (integers.dim(leaf.payload, axis) for axis in range(len(leaf.args)))
        start = self.slices[leaf.payload].start
        return integers.plus(integers.flat_address(leaf.args, lengths), start)

    def accepts(self, data: Mapping[str, Array]) -> bool:
        """Whether `with_values` may be used for this data."""
        same_shapes = all(
            name in self.arrays and array.shape == self.arrays[name].shape
            for name, array in data.items()
        )
        return same_shapes and self.model.structural.isdisjoint(data) and not sparse_names(data)

    def with_values(self, data: Mapping[str, Array]) -> "Binding":
        """The same sizes with other data, of the same shapes and none of it structural."""
        other = copy.copy(self)
        other.arrays = {**self.arrays, **data}
        other.consulted, other.read, other.signs = set(), set(), {}
        return other

    def _check_lookups(self) -> None:
        nodes = walk([*self.model.roots, *(access.subscript for access in self.model.accesses)])
        for name in {n.payload for n in nodes if n.op == "lookup"}:
            array = np.asarray(self.arrays[name])
            wrong = (array != np.floor(array)) | (np.abs(array) >= LARGEST_INTEGER)
            if wrong.any():
                place = tuple(np.argwhere(wrong)[0])
                raise SymoptError(
                    f"{name} is used as an index, so it must hold whole numbers, but "
                    f"{name}[{listing(place)}] is {array[place]:g}."
                )

    def _infer_lengths(self) -> None:
        variables = self.model.variables
        unknown = [
            integers.dim(name, axis) for name in variables for axis in range(variables[name])
        ]
        while unknown := [length for length in unknown if length.payload not in self.lengths]:
            found = self._from_matches() or self._from_subscripts(unknown)
            if not found:
                name = unknown[0].payload[0]
                shape = "x".join(["10"] * variables[name])
                raise UnknownShapeError(
                    f"Cannot tell the shape of the array variable {name}. Give it (--shape "
                    f"{name}={shape}, or shapes=), or a start of that shape. If {name} is meant "
                    f"to be data, give its values (--data, or data=)."
                )
            self.lengths.update(found)

    def _from_matches(self) -> dict[tuple[str, int], int]:
        for left, right, _ in self.model.matches:
            constant, coefficients = integers.parts(integers.minus(left, right))
            open_ = [b for b in coefficients if b.op == "dim" and b.payload not in self.lengths]
            if len(open_) == 1:
                factor = coefficients.pop(open_[0])
                with suppress(UnknownLengthError):
                    rest = constant + sum(c * self.sizes.size(b) for b, c in coefficients.items())
                    return {open_[0].payload: max(-rest // factor, 1)}
        return {}

    def _from_subscripts(self, unknown: list[Node]) -> dict[tuple[str, int], int]:
        reach = [(access.length, access.subscript) for access in self.model.accesses]
        reach += [(length, integers.plus(end, -1)) for length, end in self.model.slice_ends]
        used_whole = set(walk(self.model.roots)) if unknown else set()
        found: dict[tuple[str, int], int] = {}
        ranged = set()
        for length, subscript in reach:
            if length in unknown:
                with suppress(UnknownLengthError):
                    span = self.sizes.span(subscript)
                    if span is not None:
                        found[length.payload] = max(found.get(length.payload, 1), span[1] + 1)
                        # x[0] beside sum(x) says too little of the length of x.
                        if integers.as_int(subscript) is None or length not in used_whole:
                            ranged.add(length.payload)
                            self.has_least_length |= length in used_whole
        return {key: found[key] for key in found if key in ranged}

    def _check(self) -> None:
        model, sizes = self.model, self.sizes
        for left, right, position in model.matches:
            a, b = (max(sizes.size(side), 0) for side in (left, right))
            if a != b:
                names = {n.payload[0] for n in walk([left, right]) if n.op == "dim"}
                shapes = listing(self._shape_in_words(name) for name in sorted(names))
                detail = f" ({shapes})" if shapes else ""
                raise error_at(
                    model.text, position, f"Shapes do not match: length {a} meets {b}{detail}."
                )
        for number, complaint, position in model.positives:
            span = sizes.span(number)
            if span is not None and span[0] < 1:
                raise error_at(model.text, position, complaint)
        for subscript, length, array, position in model.accesses:
            span, count = sizes.span(subscript), sizes.size(length)
            if span is not None and (span[0] < 0 or span[1] >= count):
                hint = " Only a literal negative index counts from the end." if span[0] < 0 else ""
                raise error_at(
                    model.text,
                    position,
                    f"Index out of range: it reaches {span[0] if span[0] < 0 else span[1]}, but "
                    f"{array} has indices 0 to {count - 1}.{hint}",
                )
        for node in walk(model.roots, lambda node: node.height):
            if node.args and node.args[0].op == "index":
                count = prod(sizes.size(integers.extent(i)) for i in node.free | {node.args[0]})
                if count > _MOST_ELEMENTS and not any(
                    is_element(u, model.sparse) for u in walk([node])
                ):
                    raise SymoptError(
                        f"A reduction has {count:.3g} terms; the limit is {_MOST_ELEMENTS:.0e}."
                    )

    def _shape_in_words(self, name: str) -> str:
        shape = [str(n) for (owner, _), n in sorted(self.lengths.items()) if owner == name]
        return f"{name} has {'length' if len(shape) == 1 else 'shape'} {'x'.join(shape)}"


class _Recorded(dict[str, Array]):
    """A point's variables, with the binding's data behind them, noted when read."""

    def __init__(self, binding: Binding, point: Mapping[str, Array]) -> None:
        super().__init__(point)
        self.binding = binding

    def __missing__(self, name: str) -> Array:
        return self.binding.values(name)
