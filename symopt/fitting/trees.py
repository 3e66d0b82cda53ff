"""Taking a model's syntax apart, and putting its parts into other formulas."""

from collections.abc import Collection, Iterator, Mapping

from symopt.language.calls import takes_array
from symopt.language.functions import FUNCTIONS
from symopt.language.parser import parse
from symopt.language.syntax import Formula, Relation, Syntax


def free_names(formula: Formula) -> dict[str, int]:
    """Where each name first stands, apart from those that the formula itself gives a meaning."""
    own = formula.own_names()
    names: dict[str, int] = {}
    for tree in formula.descendants():
        if tree.kind == "name" and tree.value not in own:
            names.setdefault(tree.value, tree.position)
    return names


def part(formula: Formula, tree: Syntax, constraints: tuple[Relation, ...] = ()) -> Formula:
    """A formula for `tree`, with only the definitions that it needs."""
    alone = Formula(formula.text, (), tree, constraints=constraints)
    needed = alone.names()
    kept = []
    for name, value in reversed(formula.definitions):
        if name.value in needed:
            kept.append((name, value))
            needed |= {t.value for t in value.descendants() if t.kind == "name"}
    return alone._replace(definitions=tuple(reversed(kept)))


def filled(rule: str, parts: Mapping[str, Syntax], position: int) -> Syntax:
    """The tree of a rule, with `parts` for its names. Its errors point at `position`."""

    def fill(tree: Syntax) -> Syntax:
        if tree.kind == "name":
            return parts[tree.value]
        has_operators = tree.kind in ("chain", "compare")
        value = tuple((o, position) for o, _ in tree.value) if has_operators else tree.value
        return Syntax(tree.kind, position, value, tuple(map(fill, tree.children)))

    return fill(parse(rule).objective)


def resolved(formula: Formula, tree: Syntax) -> Syntax:
    """What a defined name stands for, or else the tree itself."""
    for name, value in reversed(formula.definitions):
        if tree.kind == "name" and tree.value == name.value:
            tree = value
    return tree


def indices(formula: Formula) -> Iterator[tuple[Syntax, int, str]]:
    """For each subscript that is a bare name: the array, the axis and that name."""
    for tree in formula.descendants():
        for axis, child in enumerate(tree.children[1:] if tree.kind == "subscript" else ()):
            if child.kind == "name":
                yield tree.children[0], axis, child.value


def replaced_by_row(formula: Formula, new: Mapping[str, Syntax]) -> Formula:
    """With columns replaced where a row uses its own value, but not in mean(t) or t[0]."""
    new, definitions = dict(new), []

    def replaced(tree: Syntax) -> Syntax:
        if tree.kind == "name":
            return new.get(tree.value, tree)
        if _looks_across_rows(tree):
            return tree
        return tree._replace(children=tuple(map(replaced, tree.children)))

    for name, value in formula.definitions:
        definitions.append((name, value))
        if (other := replaced(value)) != value:
            new[name.value] = name._replace(value=f"`{name.value} by row")
            definitions.append((new[name.value], other))
    return formula._replace(definitions=tuple(definitions), objective=replaced(formula.objective))


def used_by_row(formula: Formula, columns: Collection[str]) -> bool:
    """Whether each row uses its own value of all of these columns."""
    mark = Syntax("none", 0)
    changed = (replaced_by_row(formula, {name: mark}).objective for name in columns)
    return all(tree != formula.objective for tree in changed)


def _looks_across_rows(tree: Syntax) -> bool:
    if tree.kind == "subscript":
        first = tree.children[1]
        is_whole = first.kind == "slice" and all(end.kind == "none" for end in first.children)
        return not is_whole
    if tree.kind != "call" or any(c.kind in ("generator", "keyword") for c in tree.children):
        return False
    return takes_array(FUNCTIONS[tree.value], len(tree.children))
