"""The sparse Jacobian of the constraints and Hessian of the Lagrangian, written entry by entry.

Each term of a sum gives its own small derivatives, as in ExaModels, so a dense row costs no more
than its length. A sum inside a function is a stage of the program. It is lifted: it gets a column
after those of x, and a row after those of the constraints, which says stage - column = 0. So the
Hessian of sum((F.T @ w)**2) is diagonal.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from symopt.calculus import sweeps
from symopt.calculus.program import FIRST, Buffer, Program, Store, address_in, fill, load
from symopt.calculus.slopes import ChainRule
from symopt.calculus.staging import Family, Stager, variable_offsets
from symopt.model import build, integers
from symopt.model.graph import Node, Space, intern, space_of, walk
from symopt.model.model import Model
from symopt.model.sparse_sums import addends
from symopt.model.structure import Term, opened

# Definitions can share parts so that opening them all would never end.
_MOST_TERMS = 20_000

# The first program's `out` starts with these sections. A magnitude is the sum of the terms' sizes.
GRADIENT, MAGNITUDE_OF_F, STAGES, VALUES, MAGNITUDES, LOWER, UPPER = range(7)


class Block(NamedTuple):
    """Entries of a matrix: one for each point of the space at which `keep` holds."""

    space: Space
    keep: Node
    row: Node
    column: Node
    place: Node  # in `out`


class Triplets(NamedTuple):
    """`first` gives f, the sections and the Jacobian. `second` gives one half of the Hessian.

    It reads a multiplier for each row from v, and after them the objective's weight. The rows of a
    constraint are laid out over the extents of its space, so some may stand for nothing.
    """

    first: Program
    second: Program
    sections: list[Node]  # where each starts, and where the last ends
    rows: list[Block]  # those that stand for something
    jacobian: list[Block]
    varying: list[Block]  # the blocks of the Jacobian that depend on x
    hessian: list[Block]
    mirrored: list[Block]  # those of the Hessian that count twice where they meet the diagonal


class _Piece(NamedTuple):
    """What is added to a row, or to the objective, at each point of a space."""

    space: Space
    keep: Node
    row: Node | None
    terms: tuple[Node, ...]

    @property
    def value(self) -> Node:
        return build.add(*self.terms)

    def store(self, buffer: str, address: Node, value: Node) -> Store:
        return Store(self.space, buffer, address, build.where(self.keep, value, build.ZERO))


class _Entries:
    """Room in `out` for the blocks of a matrix."""

    def __init__(self, start: Node) -> None:
        self.end = start
        self.blocks: dict[tuple[Node, Node, Node], Block] = {}

    def block(self, keep: Node, row: Node, column: Node) -> Block:
        if (keep, row, column) not in self.blocks:
            space = space_of(keep, row, column)
            place = integers.plus(self.end, address_in(space))
            self.blocks[keep, row, column] = Block(space, keep, row, column, place)
            self.end = integers.plus(self.end, Buffer(space).length)
        return self.blocks[keep, row, column]


def triplets(model: Model) -> Triplets:
    return _Derivation(model).triplets()


class _Derivation:
    def __init__(self, model: Model) -> None:
        self.structural = model.structural
        self.stager = Stager(model)
        self.program = self.stager.program
        self.limits: list[_Piece] = []  # with the two limits for terms
        self.pieces: list[_Piece] = []
        self.row_count = self._read(model)
        # Where each buffer starts among the columns.
        self.columns, self.size = {"x": FIRST}, variable_offsets(model)[1]
        self.column_count = self.size
        values = [piece.value for piece in self.pieces] + [s.value for s in self.program.stores]
        for node in walk(values):
            if node.op == "load" and node.payload not in self.columns:
                self.columns[node.payload] = self.column_count
                length = self.program.buffers[node.payload].length
                self.column_count = integers.plus(self.column_count, length)
        self.stages = [store for store in self.program.stores if store.buffer in self.columns]
        self.rule = ChainRule(values)

    def _read(self, model: Model) -> Node:
        families, end = [], FIRST
        for own in model.constraints:
            for rows in own.rows:
                row = integers.plus(end, address_in(own.space))
                families.append(Family(own.space, intern("row", (row, own.keep, *rows), "row")))
                end = integers.plus(end, Buffer(own.space).length)
        objective, *families = self.stager.flatten([Family((), model.root), *families])
        self._add_terms((), build.ONE, None, objective.value)
        for space, whole in self.stager.regrouped(families):
            row, keep, body, *limits = whole.args
            keep, *limits = self.stager.stage([keep, *limits])
            self.limits.append(_Piece(space, whole.args[1], row, tuple(limits)))
            self._add_terms(space, keep, row, body)
        return end

    def _add_terms(self, space: Space, keep: Node, row: Node | None, body: Node) -> None:
        groups: dict[tuple[Space, Node], list[Node]] = {}
        pending, count = [(Term(space, build.ONE, self.stager.roller.roll([body])[0]), keep)], 0
        while pending:
            term, keep = pending.pop()
            count += 1
            if self._is_filtered(term.body):
                test, inner, _ = term.body.args
                pending.append((term._replace(body=inner), build.apply("and", keep, test)))
            elif count < _MOST_TERMS and (parts := _parts(term)):
                pending += [(part, keep) for part in reversed(parts)]
            else:
                groups.setdefault((term.space, keep), []).append(build.mul(*term[1:]))
        for (space, keep), terms in groups.items():
            self.pieces += self._compressed(
                _Piece(space, keep, row, tuple(self.stager.stage(terms)))
            )

    def _compressed(self, piece: _Piece) -> Iterator[_Piece]:
        """Each term with a sparse matrix in it becomes a piece over the nonzeros."""
        rest, compressed = [], self.stager.compressor.compressed
        for part in (part for term in piece.terms for part in addends(term, self.stager.sparse)):
            kept = build.where(piece.keep, part, build.ZERO)
            space, nodes = compressed(piece.space, kept, (piece.keep, piece.row or FIRST, part))
            if space is piece.space:
                rest.append(part)
            else:
                yield _Piece(space, nodes[0], piece.row and nodes[1], (nodes[2],))
        if rest:
            yield piece._replace(terms=tuple(rest))

    def _is_filtered(self, node: Node) -> bool:
        """Whether it is 0 but where a condition holds that no new data can change."""
        if node.op != "where" or node.args[2] is not build.ZERO:
            return False
        test = node.args[0]
        data = {part.payload for part in walk([test]) if part.op == "data"}
        return not (test.active or test.height) and data <= self.structural

    def _column(self, buffer: str, address: Node) -> Node:
        return integers.plus(self.columns[buffer], address)

    def _stage_row(self, store: Store) -> Node:
        column = self._column(store.buffer, store.address)
        return integers.plus(self.row_count, integers.minus(column, self.size))

    def triplets(self) -> Triplets:
        stage_count = integers.minus(self.column_count, self.size)
        sections = [FIRST]
        for length in (self.column_count, integers.integer(1), stage_count, *[self.row_count] * 4):
            sections.append(integers.plus(sections[-1], length))
        jacobian, hessian = _Entries(sections[-1]), _Entries(FIRST)
        varying: list[Block] = []
        mirrored: list[Block] = []
        stores = [*self._values(sections), *self._slopes(sections, jacobian, varying)]
        first = self._finished(self.program, stores, jacobian.end, "f", "out")
        adjoints, weighted = self._lagrangian()
        stores = list(self._curvatures(weighted, hessian, mirrored))
        return Triplets(
            first,
            self._finished(adjoints, stores, hessian.end, "out"),
            sections,
            [Block(space, keep, row, FIRST, FIRST) for space, keep, row, _ in self.limits if row],
            list(jacobian.blocks.values()),
            varying,
            list(hessian.blocks.values()),
            list(dict.fromkeys(mirrored)),
        )

    def _finished(self, base: Program, stores: list[Store], length: Node, *results: str) -> Program:
        buffers = base.buffers | {"f": Buffer(), "out": Buffer(width=length)}
        program = replace(base, stores=base.stores + stores, buffers=buffers)
        return self.stager.compressor.finished(program.needed_for(*results))

    def _values(self, sections: list[Node]) -> Iterator[Store]:
        for piece in self.pieces:
            magnitude = build.add(*(build.apply("abs", term) for term in piece.terms))
            if piece.row is None:
                yield piece.store("f", FIRST, piece.value)
                yield piece.store("out", sections[MAGNITUDE_OF_F], magnitude)
            else:
                yield piece.store("out", integers.plus(sections[VALUES], piece.row), piece.value)
                yield piece.store("out", integers.plus(sections[MAGNITUDES], piece.row), magnitude)
        for space, _, row, limits in self.limits:
            for section, limit in zip((LOWER, UPPER), limits, strict=True):
                yield Store(space, "out", integers.plus(sections[section], row or FIRST), limit)
        for name in list(self.columns)[1:]:
            whole = fill(name, self.program.buffers[name], 0.0)
            stage = integers.minus(self._column(name, whole.address), self.size)
            address = integers.plus(sections[STAGES], stage)
            yield Store(whole.space, "out", address, load(name, whole.address))

    def _slopes(
        self, sections: list[Node], entries: _Entries, varying: list[Block]
    ) -> Iterator[Store]:
        """The objective's gradient, and the Jacobian but for the -1 of each stage's own column."""
        stages = (_Piece(s.space, build.ONE, self._stage_row(s), (s.value,)) for s in self.stages)
        for piece in (*self.pieces, *stages):
            for leaf, slope in self.rule.backward(piece.value, build.ONE).items():
                column = self._column(leaf.payload, leaf.args[0])
                if piece.row is None:
                    yield piece.store("out", integers.plus(sections[GRADIENT], column), slope)
                    continue
                block = entries.block(piece.keep, piece.row, column)
                varying += [block] * slope.active
                yield piece.store("out", block.place, slope)

    def _lagrangian(self) -> tuple[Program, list[tuple[_Piece, Node]]]:
        """A program for the stages' own multipliers, and every piece with its multiplier."""
        weighted = [
            (piece, load("v", piece.row or self.row_count, active=False)) for piece in self.pieces
        ]
        sums = [p.store("f", FIRST, self.rule.times(w, p.value)) for p, w in weighted]
        swept = sweeps.reverse(self._finished(self.program, sums, FIRST, "f"), self.size)
        for store in self.stages:
            if (adjoint := f"{store.buffer}_bar") in swept.buffers:
                piece = _Piece(store.space, build.ONE, None, (store.value,))
                weighted.append((piece, load(adjoint, store.address, active=False)))
        stores = [store for store in swept.stores if store.buffer not in ("f", "out")]
        return replace(swept, stores=stores), weighted

    def _curvatures(
        self, weighted: Iterable[tuple[_Piece, Node]], entries: _Entries, mirrored: list[Block]
    ) -> Iterator[Store]:
        for piece, weight in weighted:
            done = set()
            for a, slope in self.rule.backward(piece.value, build.ONE).items():
                for b, curvature in self.rule.backward(slope, build.ONE).items():
                    if b not in done:
                        ends = (self._column(leaf.payload, leaf.args[0]) for leaf in (a, b))
                        block = entries.block(piece.keep, *sorted(ends, key=lambda n: n.digest))
                        mirrored += [block] * (a is not b)
                        yield piece.store("out", block.place, self.rule.times(weight, curvature))
                done.add(a)


def _parts(term: Term) -> list[Term] | None:
    """The terms one level down, unless that would repeat a sum that the rows could share."""
    space, weight, node = term
    if node.op == "sum":
        is_inner = all(index.payload > node.args[0].payload for index in space)
        if not (is_inner and node.free.issuperset(space)):
            return None
    if node.op == "mul" and all(arg.active for arg in node.args):
        # As in w @ S @ w, where taking the factor inside adds no loop.
        for total, factor in (node.args, node.args[::-1]):
            if total.op == "sum" and not factor.height and factor.free <= total.free:
                inside = intern("sum", (total.args[0], build.mul(factor, total.args[1])))
                return [Term(space, weight, inside)]
    return opened(term, lambda op, a, b: build.mul(a, b) if op == "mul" else build.div(a, b))
