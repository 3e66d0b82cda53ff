"""What the C file offers: each function's program, and how its result is put together."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symopt.calculus.program import Program
from symopt.calculus.staging import Family
from symopt.codegen.instance import Instance
from symopt.runtime import Indices
from symopt.solvers.constrained.layout import Layout, layout_of


class Assembly(NamedTuple):
    """From a program's `out`, with room after it, to a result.

    First out[a] += out[b]*out[c] for each column of `products`, and then result[a] += out[b] for
    each of `sums`.
    """

    length: int
    sums: Indices
    products: Indices = np.zeros((3, 0), np.int64)


class Offer(NamedTuple):
    """One function. `inputs` and `output` are its names for the program's x, v and out."""

    name: str
    comment: str
    program: Program
    inputs: tuple[str, ...] = ("x",)
    output: str | None = None
    has_value: bool = False
    assembly: Assembly | None = None


def objective_offers(instance: Instance) -> list[Offer]:
    value, gradient, product = map(instance.program, ("value", "gradient", "hessian_product"))
    with_slopes = "f(x), and its gradient. At a kink that is a subgradient."
    curvature = "The Hessian of f at x, times a direction."
    return [
        Offer("value", "f(x).", value, has_value=True),
        Offer("value_and_gradient", with_slopes, gradient, output="gradient", has_value=True),
        Offer("hessian_product", curvature, product, ("x", "direction"), "product"),
    ]


class Rows:
    """The constraints' rows, in the order of `constraint_values`, and their Jacobian's pattern."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._layout = instance, layout_of(instance)
        self.count = len(self._layout.kept_rows)
        self.rows, self.columns, self._jacobian = _chain_rule(self._layout, instance.size)

    def offers(self) -> list[Offer]:
        derived = self._layout.triplets
        places = {block.place for block in derived.jacobian}
        stores = [s for s in derived.first.stores if s.buffer != "out" or s.address in places]
        slopes = replace(derived.first, stores=stores)
        comment = "The entries of the rows' Jacobian, in the order of its pattern."
        limits = "The lower limits of all rows, and then their upper limits."
        return [
            self._of_rows("constraints", "The rows' values.", ("x",), "values", "body"),
            self._of_rows("constraint_limits", limits, (), "limits", "lower", "upper"),
            Offer(
                "constraint_jacobian", comment, slopes, output="entries", assembly=self._jacobian
            ),
        ]

    def _of_rows(
        self, name: str, comment: str, inputs: tuple[str, ...], output: str, *fields: str
    ) -> Offer:
        families = tuple(
            Family(own.space, own.kept(getattr(rows, field)))
            for field in fields
            for own in self._instance.model.constraints
            for rows in own.rows
        )
        offer = Offer(name, comment, self._instance.program("residual", families), inputs, output)
        room, kept = self._layout.room, self._layout.kept_rows
        if room == self.count:
            return offer
        sources = np.concatenate([k * room + kept for k in range(len(fields))])
        sums = np.array([np.arange(len(sources)), sources])
        return offer._replace(assembly=Assembly(len(fields) * room, sums))


def _chain_rule(layout: Layout, size: int) -> tuple[Indices, Indices, Assembly]:
    """The Jacobian in x alone, from that in x and the stages, one layer of stages at a time."""
    targets, count = layout.jacobian_targets, len(layout.kept_rows)
    # Each column is an entry: its row, its column, and its place in `out`.
    lifted = np.array(
        [layout.jacobian_rows[targets], layout.jacobian_columns[targets], layout.jacobian_sources]
    )
    lifted = lifted[:, np.argsort(lifted[0], kind="stable")]
    starts = np.searchsorted(lifted[0], np.arange(layout.row_count + 1))
    layer, length = lifted[:, : starts[count]], layout.first_length
    done, products = [layer[:, :0]], [layer[:, :0]]
    while layer.size:
        done.append(layer[:, layer[1] < size])
        through = layer[:, layer[1] >= size]
        stage_rows = count + through[1] - size
        widths = starts[stage_rows + 1] - starts[stage_rows]
        outer = np.repeat(through, widths, axis=1)
        firsts = np.repeat(starts[stage_rows] - (np.cumsum(widths) - widths), widths)
        inner = lifted[:, firsts + np.arange(len(firsts))]
        keys, places = np.unique(outer[0] * layout.size + inner[1], return_inverse=True)
        products.append(np.array([length + places, outer[2], inner[2]]))
        layer = np.array([*np.divmod(keys, layout.size), length + np.arange(len(keys))])
        length += len(keys)
    rows, columns, sources = np.concatenate(done, axis=1)
    keys, places = np.unique(rows * size + columns, return_inverse=True)
    assembly = Assembly(length, np.array([places, sources]), np.concatenate(products, axis=1))
    return keys // size, keys % size, assembly
