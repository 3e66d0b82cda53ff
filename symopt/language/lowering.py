"""From a syntax tree to a model: each name gets its meaning, and each array its loops."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import numpy as np
from numpy.typing import NDArray

from symopt.language import calls, operators
from symopt.language.arrays import ONE, ZERO, Array, ArrayRules, as_condition, as_number, stored
from symopt.language.constraints import constraint, side_by_side
from symopt.language.expressions import MAX_OPERATIONS
from symopt.language.functions import CONSTANTS, FUNCTIONS
from symopt.language.indexing import Slice, Subscript, counted_range, select
from symopt.language.matrix_functions import OF_MATRICES, symmetric_part
from symopt.language.ranks import RankRaisedError, Ranks
from symopt.language.syntax import SIDE_BY_SIDE, Formula, Syntax
from symopt.model import build, integers
from symopt.model.atoms import ATOMS
from symopt.model.graph import Node, walk
from symopt.model.model import Model
from symopt.model.stable import stabilise

MAX_LIST_OF_FORMULAS = 300

# For each piece of data, which of its axes have length 1 and so stretch as in numpy.
DataKinds = Mapping[str, tuple[bool, ...]]


def lower(
    formula: Formula, data: DataKinds, declared: Mapping[str, int | None], as_array: bool = False
) -> Model:
    """`declared` are the names given a start, shape or bound, with their ranks where known.

    With `as_array` the formula may be an array: the model's root is then one of its elements.
    """
    ranks = Ranks(formula, declared)
    while True:
        try:
            return _Lowering(formula, data, ranks).model(as_array)
        except RankRaisedError:
            continue


def kinds_of(data: Mapping[str, NDArray[np.float64]]) -> DataKinds:
    return {name: tuple(n == 1 for n in array.shape) for name, array in data.items()}


def natural_order(name: str) -> tuple[list[tuple[str, float]], str]:
    pieces = re.findall(r"(\D*)(\d*)", name.translate(str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")))
    return [(letters.lower(), float(digits or -1)) for letters, digits in pieces], name


class _Lowering:
    def __init__(self, formula: Formula, data: DataKinds, ranks: Ranks) -> None:
        self.formula = formula
        self.data = data
        self.ranks = ranks
        self.rules = ArrayRules(formula.text, list(data))
        self.head = [name.value for name in formula.head or ()]
        self.defined: dict[str, Array] = {}
        self.scope = self.defined  # with the indices and parameters that are in force
        self.is_in_function = False
        self.variables: dict[str, int] = {}
        self.first_use: dict[str, int] = {}
        self.used_data: dict[str, int] = {}
        self.tables: dict[str, NDArray[np.float64]] = {}
        self.symmetric: set[str] = set()
        self.guard: Node | None = None

    def model(self, as_array: bool) -> Model:
        formula, rules = self.formula, self.rules
        if formula.response is not None:
            raise rules.error(formula.response.position, "A model with ~ is for `symopt fit`.")
        counted: set[Node] = set()
        for name, tree in formula.definitions:
            value = self.value(tree)
            if name.value in self.variables or name.value in self.data:
                kind = "data" if name.value in self.data else "a variable, by an earlier use"
                raise rules.error(name.position, f"{name.value} is already {kind}; rename it.")
            self.defined[name.value] = value
            counted.update(walk([value.body], lambda node: node not in counted))
            if len(counted) > MAX_OPERATIONS:
                raise rules.error(name.position, f"Over {MAX_OPERATIONS:,} operations by here.")
        objective = self.value(formula.objective)
        space = tuple(build.levelled(objective.axes, objective.body.height).values())
        if not as_array and any(length is not ONE for length in objective.shape):
            raise rules.error(
                formula.objective.position,
                "The objective is an array, but must be one number. Put it in sum(...).",
            )
        constraints = tuple(
            constraint(rules, relation, self.sequence(relation.tree))
            for relation in formula.constraints
        )
        return Model(
            formula.text,
            stabilise(as_number(objective.at(space if as_array else [ZERO] * len(space)))),
            self.ordered_variables(),
            self.used_data,
            self.tables,
            tuple(dict.fromkeys(rules.accesses)),
            tuple(rules.matches),
            tuple(rules.positives),
            tuple(rules.slice_ends),
            space if as_array else (),
            constraints=constraints,
            symmetric=frozenset(self.symmetric),
        )

    def ordered_variables(self) -> dict[str, int]:
        if self.formula.head is None:
            return dict(sorted(self.variables.items(), key=lambda item: natural_order(item[0])))
        for name in self.variables:
            if name not in self.head:
                raise self.rules.error(
                    self.first_use[name],
                    f"{name} is not in the formula's head and has no value. Add it to the head, "
                    f"or give it a value (--set {name}=1, or data=).",
                )
        return {name: self.ranks.of(name) for name in self.head if name not in self.data}

    def value(self, tree: Syntax) -> Array:
        array = self.sequence(tree)
        if array.axes and not array.is_rectangular:
            raise self.rules.error(tree.position, "This needs a reduction around it: sum(...).")
        return array

    def sequence(self, tree: Syntax) -> Array:
        """As `value`, but a generator may be ragged or filtered."""
        array: Array = getattr(self, f"_{tree.kind}")(tree)
        constant = array.body.op == "const" and tree.kind in ("chain", "power", "call")
        if constant and not math.isfinite(array.body.payload) and not _names_infinity(tree):
            raise self.rules.error(tree.position, _constant_fault(tree, array.body.payload))
        return array

    def operands(self, tree: Syntax) -> list[Array]:
        return list(map(self.value, tree.children))

    def integer(self, tree: Syntax) -> Node:
        array = self.value(tree)
        if array.axes:
            raise self.rules.error(tree.position, "One whole number is needed here, not an array.")
        return self.rules.as_integer(array.body, tree.position)

    @contextmanager
    def guarded(self, condition: Array) -> Iterator[None]:
        outer = self.guard
        if not condition.body.active and not condition.axes:
            test = as_condition(condition.body)
            self.guard = test if outer is None else build.apply("and", outer, test)
        yield
        self.guard = outer

    def _number(self, tree: Syntax) -> Array:
        return Array(build.const(tree.value))

    def _name(self, tree: Syntax) -> Array:
        name = tree.value
        if name in self.scope:
            return self.scope[name]
        if name in self.data:
            kinds = self.data[name]
            self.used_data[name] = len(kinds)
            shape = [ONE if one else integers.dim(name, axis) for axis, one in enumerate(kinds)]
            return stored("data", name, shape)
        if name in CONSTANTS and name not in self.ranks.declared and name not in self.head:
            return Array(build.const(CONSTANTS[name]))
        rank = self.variables[name] = self.ranks.of(name)
        self.first_use.setdefault(name, tree.position)
        return stored("variable", name, [integers.dim(name, axis) for axis in range(rank)])

    def _parameter(self, tree: Syntax) -> Array:
        return self.scope[tree.value]

    def _apply(self, tree: Syntax) -> Array:
        body, *arguments = tree.children
        given = dict(zip(tree.value, map(self.value, arguments), strict=True))
        outer = self.scope, self.is_in_function
        self.scope, self.is_in_function = self.defined | given, True
        result = self.value(body)
        self.scope, self.is_in_function = outer
        return result

    def _negate(self, tree: Syntax) -> Array:
        return self.rules.on_numbers(build.neg, self.operands(tree), tree.position)

    def _power(self, tree: Syntax) -> Array:
        return self.rules.on_numbers(build.power, self.operands(tree), tree.position)

    def _chain(self, tree: Syntax) -> Array:
        operands = self.operands(tree)
        if tree.operators[0] in "+-":
            self.ranks.match_terms(operands)
            signed_sum = partial(operators.signed_sum, tree.operators)
            return self.rules.on_numbers(signed_sum, operands, tree.position)
        total = operands[0]
        for place, (operator, position) in enumerate(tree.value):
            before, operand = operands[place : place + 2]
            if operator == SIDE_BY_SIDE:
                is_matrix = len(before.axes) == 2 or tree.children[place].kind == "transpose"
                operator = "@" if is_matrix and (operand.axes or operand.body.active) else "*"
                self.ranks.need_arrays(*[before] * (operator == "@"))
            if operator == "@":
                self.ranks.need_arrays(total, operand)
            total = operators.product(self.rules, operator, total, operand, position)
        return total

    def _compare(self, tree: Syntax) -> Array:
        compared = partial(operators.compared, tree.operators)
        return self.rules.on_numbers(compared, self.operands(tree), tree.position)

    def _relation(self, tree: Syntax) -> Array:
        sides = self.operands(tree)
        self.ranks.match_terms(sides)
        return self.rules.on_numbers(side_by_side, sides, tree.position)

    def _and(self, tree: Syntax) -> Array:
        connected = partial(operators.connected, tree.kind)
        return self.rules.elementwise(connected, self.operands(tree), tree.position)

    _or = _and

    def _not(self, tree: Syntax) -> Array:
        return operators.opposite(*self.operands(tree))

    def _if(self, tree: Syntax) -> Array:
        condition = self.value(tree.children[1])
        if self.is_in_function and condition.body.op == "const" and not condition.axes:
            # The other branch may have no value for these arguments.
            taken = self.value(tree.children[0 if condition.body.payload else 2])
            return taken._replace(body=as_number(taken.body))
        with self.guarded(condition):
            then = self.value(tree.children[0])
        with self.guarded(operators.opposite(condition)):
            otherwise = self.value(tree.children[2])
        return self.rules.elementwise(calls.choice, [condition, then, otherwise], tree.position)

    def _transpose(self, tree: Syntax) -> Array:
        array = self.value(tree.children[0])
        return Array(array.body, array.axes[::-1])

    def _bars(self, tree: Syntax) -> Array:
        return calls.call(self.rules, "norm", self.operands(tree), {}, tree.position)

    def _call(self, tree: Syntax) -> Array:
        function = FUNCTIONS[tree.value]
        plain = [child for child in tree.children if child.kind != "keyword"]
        reduces = calls.takes_array(function, len(plain))
        args = [(self.sequence if reduces else self.value)(child) for child in plain]
        keywords = {
            child.value: self.value(child.children[0])
            for child in tree.children
            if child.kind == "keyword"
        }
        self.ranks.need_arrays(*args[: calls.array_operands(function, len(plain))])
        if function in ("trace", *OF_MATRICES) and args:
            self.ranks.need_matrix(args[0])
        if function in OF_MATRICES and args and self.is_symmetric_variable(plain[0], args[0]):
            self.symmetric.add(args[0].body.payload)
            args[0] = symmetric_part(self.rules, args[0], tree.position)
        return calls.call(self.rules, function, args, keywords, tree.position)

    def is_symmetric_variable(self, tree: Syntax, array: Array) -> bool:
        is_variable = array.body.op == "variable" and len(array.axes) == len(array.body.args) == 2
        is_named = tree.kind == "name" and tree.value in self.ranks.symmetric
        return self.formula.seeks_symmetric and is_variable and is_named

    def _subscript(self, tree: Syntax) -> Array:
        base = tree.children[0]
        array = self.value(base)
        self.ranks.need_arrays(array)
        if base.kind == "parameter" and sum(c.kind != "none" for c in tree.children[1:]) > 1:
            self.ranks.need_matrix(array)
        subscripts = []
        for child in tree.children[1:]:
            if child.kind == "slice":
                ends = (None if end.kind == "none" else self.integer(end) for end in child.children)
                subscripts.append(Subscript(Slice(*ends), child.position))
            elif child.kind == "none":
                subscripts.append(Subscript(None, child.position))
            else:
                index = self.value(child)
                literal = child.kind == "negate" and child.children[0].kind == "number"
                from_end = literal and index.body.payload < 0
                subscripts.append(Subscript(index, child.position, from_end))
        name = base.value if base.kind in ("name", "parameter") else "this array"
        return select(self.rules, array, name, subscripts, self.guard)

    def _list(self, tree: Syntax) -> Array:
        table = self.constant_table(tree)
        if table is not None:
            name = f"`list {len(self.tables)}"
            self.tables[name] = table
            return stored("data", name, list(map(integers.integer, table.shape)))
        if len(tree.children) > MAX_LIST_OF_FORMULAS:
            raise self.rules.error(
                tree.position, f"A list of formulas holds at most {MAX_LIST_OF_FORMULAS} of them."
            )
        self.rules.listed_lengths.add(integers.integer(len(tree.children)))
        return operators.listed(self.rules, self.operands(tree), tree.position)

    def constant_table(self, tree: Syntax) -> NDArray[np.float64] | None:
        if tree.kind != "list":
            named = any(t.kind == "list" for t in tree.descendants())
            item = None if named else self.value(tree)
            constant = item is not None and item.body.op == "const" and not item.axes
            return np.array(item.body.payload) if item and constant else None
        rows = []
        for child in tree.children:
            if (row := self.constant_table(child)) is None:
                return None
            rows.append(row)
        if len({row.shape for row in rows}) > 1 or rows[0].ndim > 3:
            raise self.rules.error(tree.position, "Lists must be rectangular, with 1 to 4 axes.")
        return np.stack(rows)

    def _generator(self, tree: Syntax) -> Array:
        outer_scope, outer_guard = self.scope, self.guard
        self.scope = dict(outer_scope)
        axes: list[Node] = []
        keep = None
        for clause in tree.children[1:]:
            if clause.kind == "for":
                index, self.scope[clause.value] = self.members(clause.children[0])
                axes.append(index)
                continue
            condition = self.value(clause.children[0])
            if condition.axes or condition.body.active:
                raise self.rules.error(clause.position, "A filter may test only indices and data.")
            test = as_condition(condition.body)
            keep = test if keep is None else build.apply("and", keep, test)
            self.guard = test if self.guard is None else build.apply("and", self.guard, test)
        item = self.value(tree.children[0])
        self.scope, self.guard = outer_scope, outer_guard
        if any(not length.free.isdisjoint(axes) for length in item.shape):
            raise self.rules.error(tree.position, "These terms are arrays of differing lengths.")
        own = tuple(map(integers.placeholder, item.shape))
        return Array(item.at(own), (*axes, *own), keep, len(axes))

    def members(self, source: Syntax) -> tuple[Node, Array]:
        """The index of a `for` clause, and what the clause's name stands for."""
        if source.kind == "call" and source.value == "range":
            if len(source.children) > 3:
                raise self.rules.error(source.position, "range takes a start, a stop and a step.")
            limits = list(map(self.integer, source.children))
            start, stop, step = [ZERO, limits[0], ONE] if len(limits) == 1 else [*limits, ONE][:3]
            index, member = counted_range(self.rules, start, stop, step, source.position)
            return index, Array(build.real(member))
        array = self.value(source)
        self.ranks.need_arrays(array)
        if not array.axes:
            raise self.rules.error(source.position, "Expected range(...) or an array here.")
        index, *rest = map(integers.placeholder, array.shape)
        return index, Array(array.at((index, *rest)), tuple(rest))

    def _keyword(self, tree: Syntax) -> Array:
        raise self.rules.error(tree.position, "No named argument belongs here.")


def _names_infinity(tree: Syntax) -> bool:
    return any(t.kind == "name" and t.value in ("inf", "∞") for t in tree.descendants())


def _constant_fault(tree: Syntax, number: float) -> str:
    atom = ATOMS.get(FUNCTIONS[tree.value]) if tree.kind == "call" else None
    if atom is not None and (atom.requires or atom.domain.low > -math.inf):
        return f"{atom.name} needs {atom.domain.words}."
    if math.isnan(number):
        return "This constant has no real value."
    return "This constant overflows or divides by 0: the limit is about 1.8e308."
