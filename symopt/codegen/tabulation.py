"""Costly functions of indices alone, such as cos(pi*k/n), worked out once and then looked up."""

from collections.abc import Collection
from dataclasses import replace

from symopt.calculus.program import Program, address_in
from symopt.model import build, integers
from symopt.model.atoms import ATOMS
from symopt.model.graph import CONDITIONS, Node, intern, space_of, walk

_CHEAP_ATOMS = ("abs", "sign", "floor", "chain", "tie", "share", "surrogate")


def tabulated(program: Program, fixed_data: Collection[str], most_indices: int) -> Program:
    """`fixed_data` are the names whose values never change under a kernel that is bound."""
    fixed: set[Node] = set()
    costly: set[Node] = set()
    roots = [store.value for store in program.stores]
    for node in walk(roots):
        may_change = node.op == "data" and node.payload not in (*fixed_data, *program.tables)
        if not (may_change or node.op in ("load", "read")) and fixed.issuperset(node.args):
            fixed.add(node)
            is_function = node.op in ATOMS and node.op not in _CHEAP_ATOMS and node.free
            if node.op not in integers.INTEGERS and (is_function or costly.intersection(node.args)):
                costly.add(node)

    def is_tabulated(node: Node) -> bool:
        return node in costly and node.op not in CONDITIONS and len(node.free) <= most_indices

    derived: dict[str, Node] = {}
    done: dict[Node, Node] = {}
    above = walk(roots, lambda node: not is_tabulated(node) and node.op not in integers.INTEGERS)
    for node in [*roots, *(arg for parent in above for arg in parent.args)]:
        if is_tabulated(node) and node not in done:
            name = f"`table {len(derived)}"
            derived[name], done[node] = node, intern("data", (address_in(space_of(node)),), name)
    if not derived:
        return program
    for node in above:
        done[node] = build.rebuild(node, [done.get(arg, arg) for arg in node.args])
    stores = [store._replace(value=done[store.value]) for store in program.stores]
    return replace(program, stores=stores, derived=program.derived | derived)
