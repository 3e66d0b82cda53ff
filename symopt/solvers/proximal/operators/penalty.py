"""The prox of a whole penalty, bounds included, and the tables that it is taken from."""

from typing import Any

import numpy as np

from symopt.analysis.splitting.pieces import total_of
from symopt.analysis.splitting.split import Split, edges, positions
from symopt.calculus.staging import Family
from symopt.codegen.cost import points
from symopt.codegen.instance import Instance
from symopt.model.graph import walk
from symopt.runtime import Indices, Kernel, State, Vector, evaluate, jitable
from symopt.solvers.core.plan import vectors
from symopt.solvers.proximal.operators.norms import Groups, shrink_groups
from symopt.solvers.proximal.operators.scalar import ScalarTerms, solve_scalars
from symopt.solvers.proximal.operators.separable import Hinges, separable_prox
from symopt.solvers.proximal.operators.variation import Chain, flatten_chain


class Penalty(State):
    hinges: Hinges
    groups: Groups
    chain: Chain
    scalars: ScalarTerms
    # The weights and shifts of all parts, and the kernel that gets them from the data, if any.
    numbers: Vector
    numbers_kernel: Kernel

    inside: Vector  # a point at which the penalty is defined
    target: Vector
    t: float
    result: Vector


@jitable
def read_data(penalty: Penalty) -> None:
    if penalty.numbers_kernel.present:
        evaluate(penalty.numbers_kernel, penalty.inside, penalty.inside, penalty.numbers)


def prox(penalty: Penalty) -> int:
    """result = argmin ‖y − target‖²/2t + penalty(y). The target is used up."""
    hinges, v, t, x = penalty.hinges, penalty.target, penalty.t, penalty.result
    # A function that is the same for all variables keeps their order, so the two proxes compose.
    flatten_chain(penalty.chain, v, t)
    for i in range(len(x)):
        x[i] = separable_prox(hinges, i, v[i], t, 0.0)
    shrink_groups(penalty.groups, hinges, v, t, x)
    if penalty.scalars.gradient_kernel.present:
        solve_scalars(penalty.scalars, hinges, v, t, penalty.inside, x)
    return 0


def make_penalty(instance: Instance, split: Split, inside: Vector) -> Penalty:
    """`inside` must hold a point where the penalty is defined, whenever the prox is taken."""
    members = [((*g.term.space, *m.inner), m) for g in split.groups for m in g.members]
    tables = {
        "places": [Family(h.term.space, h.place) for h in split.hinges],
        "lefts": [Family(h.term.space, h.left) for h in split.hinges],
        "rights": [Family(h.term.space, h.right) for h in split.hinges],
        "group_weights": [Family(g.term.space, g.term.weight) for g in split.groups],
        "scales": [Family(space, member.scale) for space, member in members],
        "centres": [Family(space, member.centre) for space, member in members],
        "link_weights": [Family(d.term.space, d.weight) for d in split.differences],
    }
    numbers, kernel = _numbers(instance, [family for table in tables.values() for family in table])
    ends = np.cumsum([instance.vector_length(table) for table in tables.values()])
    views = dict(zip(tables, np.split(numbers, ends[:-1]), strict=True))
    hinged = _joined(positions(instance, h.element, h.term.space) for h in split.hinges)
    return Penalty(
        hinges=Hinges(
            **_by_owner(hinged, instance.size),
            **{name: views[name] for name in ("places", "lefts", "rights")},
            lower=instance.lower,
            upper=instance.upper,
        ),
        groups=_make_groups(instance, split, views),
        chain=_make_chain(instance, split, views["link_weights"]),
        scalars=_make_scalars(instance, split),
        numbers=numbers,
        numbers_kernel=kernel,
        inside=inside,
        **vectors(instance.size, "target", "result"),
    )


def _joined(arrays: Any) -> Indices:
    return np.concatenate([np.zeros(0, np.int64), *arrays])


def _by_owner(owners: Indices, count: int) -> dict[str, Indices]:
    starts = np.append(0, np.cumsum(np.bincount(owners, minlength=count)))
    return {"starts": starts, "members": np.argsort(owners, kind="stable")}


def _numbers(instance: Instance, families: list[Family]) -> tuple[Vector, Kernel]:
    """Data is read by a kernel at each start, so that one plan serves all its values."""
    nodes = walk(family.value for family in families)
    if any(node.op == "data" and node.payload in instance.model.data for node in nodes):
        count = instance.vector_length(families)
        return np.zeros(count), instance.vector_kernel("residual", families)
    values = instance.binding.evaluation()
    spread = [values.spread(value, space) for space, value in families]
    return np.concatenate([np.zeros(0), *spread]), Kernel()


def _make_groups(instance: Instance, split: Split, views: dict[str, Vector]) -> Groups:
    sizes = instance.binding.sizes
    counts = [points(group.term.space, sizes) for group in split.groups]
    owners, variables = [], []
    for group, count, end in zip(split.groups, counts, np.cumsum(counts), strict=True):
        for inner, element, _, _ in group.members:
            owners.append(np.repeat(np.arange(end - count, end), points(inner, sizes)))
            variables.append(positions(instance, element, (*group.term.space, *inner)))
    kinds = np.array([group.is_euclidean for group in split.groups], np.int64)
    return Groups(
        **_by_owner(_joined(owners), sum(counts)),
        is_euclidean=np.repeat(kinds, counts),
        weights=views["group_weights"],
        variables=_joined(variables),
        scales=views["scales"],
        centres=views["centres"],
    )


def _make_chain(instance: Instance, split: Split, weights: Vector) -> Chain:
    pairs = [edges(instance, difference) for difference in split.differences]
    earlier, later = (_joined(pair[end] for pair in pairs) for end in (0, 1))
    heads = np.arange(instance.size)
    heads[later] = earlier
    # Each round doubles how far back a variable points, until all point at their chains' heads.
    while (heads != (further := heads[heads])).any():
        heads = further
    variables = np.union1d(earlier, later)
    variables = variables[np.argsort(heads[variables], kind="stable")]
    links = np.full(instance.size, -1)
    links[earlier] = np.arange(len(earlier))
    return Chain(
        variables=variables,
        links=links[variables],
        weights=weights,
        **vectors(2 * len(variables), "knots", "slope_jumps", "intercept_jumps"),
        **vectors(len(variables), "lows", "highs"),
    )


def _make_scalars(instance: Instance, split: Split) -> ScalarTerms:
    if not split.scalars:
        return ScalarTerms(gradient_kernel=Kernel())
    places = np.unique(_joined(positions(instance, s.element, s.term.space) for s in split.scalars))
    return ScalarTerms(
        variables=places,
        gradient_kernel=instance.kernel("gradient", total_of([s.term for s in split.scalars])),
        **vectors(instance.size, "trial", "slopes"),
        **vectors(len(places), "lows", "highs", "at_lows", "at_highs"),
    )
