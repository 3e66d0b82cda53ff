"""The constraints at a point: their rows, their Jacobian, and what a result says of each."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

from symopt.codegen.instance import Instance
from symopt.errors import listing
from symopt.model import build
from symopt.model.binding import Array
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node
from symopt.model.model import Constraint
from symopt.runtime.tiers import Tier

# A row is active if it is this near to a limit, as a share of the size of its terms.
_ACTIVE = 1e-10
_LEAST_SIZE = 1e-4  # of the largest variable: a row's terms may all vanish, as x + y == 0's do at 0

Item = TypeVar("Item")


class ByPlaceOrName(list[Item]):
    """A list with an item for each constraint, which the constraints' names index too."""

    def __init__(self, items: Iterable[Item] = (), names: Iterable[str | None] = ()) -> None:
        super().__init__(items)
        self.places = {name: place for place, name in enumerate(names) if name is not None}

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.places:
            known = listing(self.places) or "none"
            raise KeyError(f"No constraint is called {key!r}; the names are: {known}")
        return super().__getitem__(self.places[key] if isinstance(key, str) else key)


@dataclass(frozen=True)
class ConstraintReport:
    """The last four are numbers, or arrays of the constraint's shape."""

    text: str
    name: str | None
    value: Any
    active: Any
    multiplier: Any
    violation: Any

    def __getitem__(self, field: str) -> Any:
        return vars(self)[field]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def rows_of(values: Evaluation, own: Constraint, node: Node) -> Array:
    """The node's value for each row of a constraint."""
    flat = np.asarray(values.spread(node, own.space), float)
    return flat if own.keep is build.ONE else flat[values.spread(own.keep, own.space) != 0]


def constraint_values(instance: Instance, x: Array) -> Array:
    values, constraints = instance.binding.evaluation(x), instance.model.constraints
    parts = (rows_of(values, own, rows.body) for own in constraints for rows in own.rows)
    return np.concatenate([np.zeros(0), *parts])


def constraint_jacobian(instance: Instance, x: Array, tier: Tier) -> Any:
    """As a scipy.sparse.csr_array."""
    from symopt.solvers.constrained.layout import layout_of

    layout, size = layout_of(instance), instance.size
    lifted, count = layout.jacobian(instance, x, tier), len(layout.kept_rows)
    # The chain rule through the stages, one layer of them at a time.
    total, through = lifted[:count, :size], lifted[:count, size:]
    while through.nnz:
        total = total + through @ lifted[count:, :size]
        through = through @ lifted[count:, size:]
    return total


def reports(
    instance: Instance, x: Array, multipliers: Array | None, is_optimal: bool = False
) -> ByPlaceOrName[ConstraintReport]:
    """`multipliers` are those of the rows, flat, or None where there are none."""
    # Results are read long after the solve, and must leave no mark on what the plans depend on.
    binding, constraints = instance.binding, instance.model.constraints
    values = Evaluation(binding.arrays | binding.split(x), binding.lengths)
    found, end = [], 0
    least = _LEAST_SIZE * np.abs(x).max()
    for own in constraints:
        value = rows_of(values, own, own.value)
        active, total, violation = np.zeros(len(value), bool), np.zeros(len(value)), 0.0 * value
        for body, lower, upper in own.rows:
            c, low, high = (rows_of(values, own, node) for node in (body, lower, upper))
            terms = body.args if body.op == "add" else (body,)
            size = sum(np.abs(rows_of(values, own, term)) for term in terms)
            excess = np.maximum(low - c, c - high)
            active |= np.abs(excess) <= _ACTIVE * np.maximum(size, least)
            violation = np.maximum(violation, excess) + 0.0
            total += np.nan if multipliers is None else multipliers[end : end + len(c)]
            end += len(c)
        active |= (np.abs(total) > 0) & is_optimal
        fields = (_shaped(values, own, a) for a in (value, active, total + 0.0, violation))
        found.append(ConstraintReport(own.text, own.name, *fields))
    return ByPlaceOrName(found, (own.name for own in constraints))


def _shaped(values: Evaluation, own: Constraint, flat: Any) -> Any:
    """The rows of a ragged or filtered constraint stay flat."""
    if not own.space:
        return flat[0].item()
    if own.keep is not build.ONE or any(index.args[0].free for index in own.space):
        return flat
    return flat.reshape([max(values.size(index.args[0]), 0) for index in own.space])


def with_constraints_added(instance: Instance) -> Instance:
    """An instance whose objective is defined just where this one and all its rows are."""
    if not instance.model.constraints:
        return instance
    from symopt.solvers.constrained.merit import over_rows

    rows = over_rows(instance.model, lambda rows, _: rows.body)
    return unconstrained(instance, build.add(instance.model.root, rows))


def unconstrained(
    instance: Instance, root: Node, tables: Mapping[str, Array] | None = None
) -> Instance:
    """Of another objective, which may read further vectors of data, within the same bounds."""
    from symopt.solvers.core.auxiliary import auxiliary_instance

    return auxiliary_instance(instance, root, tables, constraints=())
