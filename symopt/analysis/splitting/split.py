"""The split of an objective into a smooth part and a part whose prox is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from symopt.analysis.splitting.pieces import total_of, with_cases_as_maxima
from symopt.analysis.splitting.terms import (
    Difference,
    Group,
    Hinge,
    Known,
    NoSplitError,
    Scalar,
    recognise,
)
from symopt.codegen.instance import Instance
from symopt.model import build
from symopt.model.graph import Node, Space, walk
from symopt.model.structure import Term, kinks, terms
from symopt.runtime import Indices


@dataclass
class Split:
    """objective = smooth + penalty, where the penalty is the sum of the known terms."""

    smooth: Node
    penalty: Node
    hinges: list[Hinge]
    scalars: list[Scalar]
    groups: list[Group]
    differences: list[Difference]

    @property
    def is_separable(self) -> bool:
        return not (self.groups or self.differences)

    def kinds(self) -> list[str]:
        """The penalty's parts in words."""
        words = ["L1 norm" if h.term.body.op == "abs" else "hinges" for h in self.hinges]
        words += ["convex terms of one variable"] * len(self.scalars)
        for group in self.groups:
            name = "Euclidean norm" if group.is_euclidean else "∞-norm"
            words.append(f"{name}s of groups" if group.term.space or self.groups[1:] else name)
        return list(dict.fromkeys(words + ["total variation"] * len(self.differences)))


def find_split(instance: Instance) -> Split | NoSplitError:
    if "split" not in instance.facts:
        try:
            instance.facts["split"] = _split(instance)
        except NoSplitError as obstacle:
            instance.facts["split"] = obstacle.with_traceback(None)
    found: Split | NoSplitError = instance.facts["split"]
    return found


def describe_split(instance: Instance) -> dict[str, Any] | None:
    """The split in words, in the user's sign; None if there is none, or nothing to split off."""
    split = find_split(instance)
    if not isinstance(split, Split) or not split.penalty.active:
        return None
    return {
        "smooth": in_words(instance, split.smooth),
        "nonsmooth": in_words(instance, split.penalty),
        "prox": ", ".join(split.kinds() + ["bounds"] * instance.bounded),
    }


def in_words(instance: Instance, part: Node | Term) -> str:
    from symopt.model.symbolic import to_text

    node = part if isinstance(part, Node) else total_of([part])
    return to_text(build.neg(node) if instance.model.maximize else node)


def positions(instance: Instance, element: Node, space: Space) -> Indices:
    """Where in x the element lies, at each point of the space."""
    places = instance.binding.sizes.spread(instance.binding.address(element), space)
    return places.astype(np.int64)


def edges(instance: Instance, difference: Difference) -> tuple[Indices, Indices]:
    """The earlier and the later variable of each difference."""
    space = difference.term.space
    ends = [positions(instance, end, space) for end in (difference.first, difference.second)]
    return np.minimum(*ends), np.maximum(*ends)


def smooth_and_kinked(instance: Instance) -> tuple[Node, Node]:
    parts: tuple[Node, Node] = instance.per_model("parts", lambda: _separate(instance.model.root))
    return parts


def _split(instance: Instance) -> Split:
    smooth, penalty = smooth_and_kinked(instance)
    known = [recognise(term, instance) for term in terms(penalty) if term.body.active]
    kinds: Any = (Hinge, Scalar, Group, Difference)
    split = Split(smooth, penalty, *([k for k in known if isinstance(k, kind)] for kind in kinds))
    if not split.is_separable:
        _refuse_overlaps(instance, split)
    return split


def _separate(root: Node) -> tuple[Node, Node]:
    """The terms without kinks and those with, each still in its own sums and factors."""
    root = with_cases_as_maxima(root)
    kinked = set(kinks(root))
    parts: dict[Node, tuple[Node, Node]] = {}
    for node in walk([root], lambda node: node.active):
        active = [arg for arg in node.args if arg.active]
        scales = len(active) == 1 and (node.op == "mul" or active[0] is node.args[0])
        if node not in kinked and all(parts[arg][1] is build.ZERO for arg in active):
            parts[node] = node, build.ZERO
        elif node.op == "add":
            smooth, rest = zip(*(parts.get(a, (a, build.ZERO)) for a in node.args), strict=True)
            parts[node] = build.add(*smooth), build.add(*rest)
        elif node.op == "sum" or (node.op in ("mul", "div") and scales):
            first, second = (
                part
                if part is build.ZERO
                else build.rebuild(node, [part if arg.active else arg for arg in node.args])
                for part in parts[active[0]]
            )
            parts[node] = first, second
        else:
            parts[node] = build.ZERO, node
    return parts.get(root, (root, build.ZERO))


def _refuse_overlaps(instance: Instance, split: Split) -> None:
    """Hinges and bounds mix with a Euclidean norm, and with total variation if they are uniform."""
    holders = np.full(instance.size, -1)
    claims: list[Known] = []

    def claim(known: Known, places: Indices, may_share: tuple[type, ...] = ()) -> None:
        for holder in np.unique(holders[places]):
            if holder >= 0 and not isinstance(claims[holder], may_share):
                other = in_words(instance, claims[holder].term)
                raise NoSplitError(known.term, f"overlaps {other}")
        holders[places] = len(claims)
        claims.append(known)

    for hinge in split.hinges:
        claim(hinge, positions(instance, hinge.element, hinge.term.space), (Hinge,))
    for scalar in split.scalars:
        claim(scalar, positions(instance, scalar.element, scalar.term.space), (Hinge, Scalar))
    for group in split.groups:
        places = np.concatenate(
            [positions(instance, m.element, (*group.term.space, *m.inner)) for m in group.members]
        )
        if len(np.unique(places)) < len(places):
            raise NoSplitError(group.term, "takes in a variable more than once")
        claim(group, places, (Hinge,) if group.is_euclidean else ())
    uses = np.zeros((2, instance.size), np.int64)
    for difference in split.differences:
        earlier, later = edges(instance, difference)
        claim(difference, np.append(earlier, later), (Hinge, Difference))
        uses += [np.bincount(end, minlength=instance.size) for end in (earlier, later)]
        if uses.max(initial=0) > 1 or (earlier == later).any():
            raise NoSplitError(difference.term, "joins the variables in more than one chain")
    if uses.any() and not _is_uniform(instance, split.hinges, uses.any(axis=0)):
        raise NoSplitError(split.differences[0].term, "overlaps bounds or terms that vary along it")


def _is_uniform(instance: Instance, hinges: list[Hinge], chained: Any) -> bool:
    counts: dict[tuple[Node, ...], Any] = {}
    for term, element, *shape in hinges:
        places = positions(instance, element, term.space)
        count = np.bincount(places, minlength=instance.size)[chained]
        if count.any() and any(node.free for node in shape):
            return False
        counts[tuple(shape)] = counts.get(tuple(shape), 0) + count
    columns = [instance.lower[chained], instance.upper[chained], *counts.values()]
    return all((column == column[0]).all() for column in columns)
