"""Which variables are arrays, and of how many axes, as far as their use tells."""

from collections.abc import Mapping, Sequence

from symopt.language.arrays import Array
from symopt.language.calls import array_operands
from symopt.language.functions import FUNCTIONS
from symopt.language.syntax import Formula, Syntax
from symopt.model.graph import walk


class RankRaisedError(Exception):
    """A variable turned out to have more axes, so the formula must be read again."""


class Ranks:
    def __init__(self, formula: Formula, declared: Mapping[str, int | None]) -> None:
        self.declared = declared
        self.certain: dict[str, int] = {}
        self.guessed: dict[str, int] = {}
        self.symmetric: set[str] = set()  # the names whose log-determinant is taken
        for tree in formula.descendants():
            self._note(tree)
        self.certain |= {name: rank for name, rank in declared.items() if rank is not None}

    def of(self, name: str) -> int:
        return self.certain.get(name, self.guessed.get(name, 0))

    def need_arrays(self, *operands: Array) -> None:
        """Where an array is needed but a number was found, its open variables become vectors."""
        for operand in operands:
            if not operand.axes and (names := self._open(operand, 0)):
                self.guessed |= dict.fromkeys(names, 1)
                raise RankRaisedError

    def match_terms(self, terms: Sequence[Array]) -> None:
        """A vector by guess that is added to a matrix of data is a matrix."""
        if any(len(term.axes) == 2 and not term.body.active for term in terms):
            for term in terms:
                self.need_matrix(term)

    def need_matrix(self, operand: Array) -> None:
        """Where a matrix is needed but a vector was found, its one open vector becomes a matrix."""
        if len(operand.axes) == 1 and len(names := self._open(operand, 1)) == 1:
            self.guessed[names.pop()] = 2
            raise RankRaisedError

    def _open(self, operand: Array, rank: int) -> set[str]:
        nodes = walk([operand.body], lambda node: node.active)
        names = {node.payload for node in nodes if node.op == "variable"}
        return {name for name in names if name not in self.certain and self.of(name) == rank}

    def _note(self, tree: Syntax) -> None:
        operands: Sequence[Syntax] = ()
        if tree.kind == "subscript":
            count = 0
            while tree.kind == "subscript":
                sliced = count and any(part.kind == "slice" for part in tree.children[1:])
                own = sum(part.kind != "none" for part in tree.children[1:])
                count, tree = own if sliced else count + own, tree.children[0]
            if tree.kind == "name":
                self.certain[tree.value] = max(count, self.certain.get(tree.value, 1))
        elif tree.kind == "call":
            count = sum(child.kind != "keyword" for child in tree.children)
            operands = tree.children[: array_operands(FUNCTIONS[tree.value], count)]
            self.symmetric |= _names_in_logdet(tree)
        elif tree.kind == "chain":
            places = [place for place, operator in enumerate(tree.operators) if operator == "@"]
            operands = [tree.children[place + side] for place in places for side in (0, 1)]
        self.guessed |= {operand.value: 1 for operand in operands if operand.kind == "name"}


def _names_in_logdet(call: Syntax) -> set[str]:
    """The X of logdet(X), or of log(det(X))."""
    function, operands = FUNCTIONS[call.value], call.children
    if function == "log":
        dets = (u for u in operands if u.kind == "call" and FUNCTIONS[u.value] == "det")
        operands = tuple(operand for det in dets for operand in det.children)
    elif function != "logdet":
        return set()
    return {operand.value for operand in operands if operand.kind == "name"}
