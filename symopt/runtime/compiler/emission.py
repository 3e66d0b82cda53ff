"""A typed tree as LLVM IR. Inference has checked all there is to check."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from llvmlite import ir

from symopt.runtime.compiler.primitives import BIT, DOUBLE, PRIMITIVES, WORD
from symopt.runtime.compiler.tree import (
    NUMBERS,
    Function,
    Kind,
    Node,
    Pointer,
    element_of,
    parts_of,
)
from symopt.runtime.jit import UNWOUND, accumulate

_SCALARS = {None: ir.VoidType(), bool: BIT, int: WORD, float: DOUBLE}


@cache
def llvm_type(kind: Kind) -> Any:
    """A state is a pointer to its words."""
    if isinstance(kind, Pointer):
        return llvm_type(element_of(kind)).as_pointer()
    if parts := parts_of(kind):
        return ir.LiteralStructType(list(map(llvm_type, parts)))
    return _SCALARS.get(kind, WORD.as_pointer())


def emit_entry(module: Any, name: str, call: Node, kinds: Sequence[Kind]) -> None:
    """A function that C can call, which makes a `typed_call`. If that unwinds it gives UNWOUND."""
    entry = ir.Function(module, ir.FunctionType(llvm_type(call.kind), map(llvm_type, kinds)), name)
    builder = ir.IRBuilder(entry.append_basic_block())
    builder.ret(emit_call(builder, call, entry.args))


def emit_call(builder: Any, call: Node, arguments: Sequence[Any]) -> Any:
    """Emit a `typed_call` where the builder stands, with all the functions that it needs."""
    return _Emitter(builder, dict(enumerate(arguments)), WORD(UNWOUND)).emit(call)


def _function_in(module: Any, function: Function) -> Any:
    """One that may unwind gives a pair: whether it did, and its result."""
    # Kept on the module, so that they are freed with it.
    emitted: dict[Function, Any] = vars(module).setdefault("symopt_functions", {})
    if function in emitted:
        return emitted[function]
    result, unwound = llvm_type(function.result), None
    if function.may_unwind:
        result = ir.LiteralStructType([BIT] if function.result is None else [BIT, result])
        unwound = result([True, *[ir.Undefined] * (len(result) - 1)])
    signature = ir.FunctionType(result, map(llvm_type, function.parameters.values()))
    made = ir.Function(module, signature, module.get_unique_name(f"symopt.{function.name}"))
    made.linkage = "internal"
    made.attributes.add("nounwind")
    if function.has_loop:
        # Optimising a loop again at each of its calls would double the time of a compile.
        made.attributes.add("noinline")
    builder = ir.IRBuilder(made.append_basic_block())
    slots = {name: builder.alloca(llvm_type(kind)) for name, kind in function.locals.items()}
    emitter = _Emitter(builder, slots, unwound)
    for (name, kind), argument in zip(function.parameters.items(), made.args, strict=True):
        builder.store(emitter.widened(argument, kind, function.locals[name]), slots[name])
    emitter.emit(function.body)
    if function.result is None:
        emitter.emit(Node("return"))
    builder.unreachable()
    emitted[function] = made
    return made


class _Emitter:
    """Each form of node has a method, which gives the node's value if it has one."""

    def __init__(self, builder: Any, slots: dict[Any, Any], unwound: Any) -> None:
        self.builder = builder
        self.slots = slots  # by name the places of locals, and by number the values of arguments
        self.unwound = unwound  # what this function returns when it unwinds
        self.values: dict[Node, Any] = {}
        self.regions: dict[str, Any] = {}
        self.loops: list[tuple[Any, Any]] = []  # where `continue` and `break` lead
        self.has_sum = False  # whether `accumulate` has come up since a loop began or ended

    def emit(self, node: Node) -> Any:
        if node not in self.values:
            # Control flow emits its operands itself, each in its own block.
            operands = node.operands if node.form in ("choice", "loop") else None
            arguments = operands or [self.emit(operand) for operand in node.operands]
            self.values[node] = getattr(self, f"emit_{node.form}")(node, *arguments)
        return self.values[node]

    def widened(self, value: Any, kind: Kind, wider: Kind) -> Any:
        if value.type == llvm_type(wider):
            return value
        if wider is int:
            return self.builder.zext(value, WORD)
        if wider is float:
            return (self.builder.uitofp if kind is bool else self.builder.sitofp)(value, DOUBLE)
        if kind in NUMBERS and wider is complex:
            return self.packed(wider, [self.widened(value, kind, float), DOUBLE(0.0)])
        pairs = enumerate(zip(parts_of(kind), parts_of(wider), strict=True))
        parts = [self.widened(self.builder.extract_value(value, k), *pair) for k, pair in pairs]
        return self.packed(wider, parts)

    def packed(self, kind: Kind, parts: Sequence[Any]) -> Any:
        whole = llvm_type(kind)(ir.Undefined)
        for place, value in enumerate(parts):
            whole = self.builder.insert_value(whole, value, place)
        return whole

    def emit_constant(self, node: Node) -> Any:
        number = node.detail
        return llvm_type(node.kind)([number.real, number.imag] if node.kind is complex else number)

    def emit_local(self, node: Node) -> Any:
        slot = self.slots[node.detail]
        return slot if isinstance(node.detail, int) else self.builder.load(slot)

    def emit_assign(self, node: Node, value: Any) -> None:
        self.builder.store(value, self.slots[node.detail])

    def emit_convert(self, node: Node, value: Any) -> Any:
        return self.widened(value, node.operands[0].kind, node.kind)

    def emit_primitive(self, node: Node, *arguments: Any) -> Any:
        self.has_sum |= node.detail in PRIMITIVES[accumulate]
        return node.detail.emit(self.builder, *arguments)

    def emit_call(self, node: Node, *arguments: Any) -> Any:
        builder = self.builder
        result = builder.call(_function_in(builder.module, node.detail), arguments)
        if not node.detail.may_unwind:
            return result
        with builder.if_then(builder.extract_value(result, 0), likely=False):
            builder.ret(self.unwound)
        return None if node.kind is None else builder.extract_value(result, 1)

    def emit_pack(self, node: Node, *parts: Any) -> Any:
        return self.packed(node.kind, parts)

    def emit_part(self, node: Node, whole: Any) -> Any:
        return self.builder.extract_value(whole, node.detail)

    def emit_field(self, node: Node, state: Any) -> Any:
        kind, word = node.detail
        if kind is bool:
            # It has no region, so a loop that writes anything reads it afresh: `halt` needs that.
            return self.builder.trunc(self.builder.load(self._word(state, word, int)), BIT)
        if kind in NUMBERS:
            return self._in_region(self.builder.load(self._word(state, word, kind)), "field")
        loads = [
            self.builder.load(self._word(state, word + place, part))
            for place, part in enumerate(parts_of(kind) or [kind])
        ]
        for load in loads:
            load.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return self.packed(kind, loads) if parts_of(kind) else loads[0]

    def emit_set_field(self, node: Node, state: Any, value: Any) -> None:
        kind, word = node.detail
        stored = int if kind is bool else kind
        value = self.widened(value, kind, stored)
        self._in_region(self.builder.store(value, self._word(state, word, stored)), "field")

    def emit_offset(self, node: Node, pointer: Any, count: Any) -> Any:
        return self.builder.gep(pointer, [count], inbounds=True)

    def emit_load(self, node: Node, pointer: Any) -> Any:
        return self._in_region(self.builder.load(pointer), node.operands[0].kind.dtype)

    def emit_store(self, node: Node, pointer: Any, value: Any) -> None:
        self._in_region(self.builder.store(value, pointer), node.operands[0].kind.dtype)

    def emit_block(self, node: Node, *statements: Any) -> None:
        pass

    def emit_choice(self, node: Node, test: Node, *branches: Node) -> Any:
        builder, condition = self.builder, self.emit(test)
        *blocks, end = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(condition, *blocks)
        incoming = []
        for block, branch in zip(blocks, branches, strict=True):
            builder.position_at_end(block)
            incoming.append((self.emit(branch), builder.block))
            builder.branch(end)
        builder.position_at_end(end)
        if node.kind is None:
            return None
        merged = builder.phi(llvm_type(node.kind))
        for value, block in incoming:
            merged.add_incoming(value, block)
        return merged

    def emit_loop(self, node: Node, test: Node, body: Node, step: Node) -> None:
        builder = self.builder
        head, inside, latch, end = (builder.append_basic_block() for _ in range(4))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(self.emit(test), inside, end)
        self.loops.append((latch, end))
        self.has_sum = False
        for block, statement, successor in ((inside, body, latch), (latch, step, head)):
            builder.position_at_end(block)
            self.emit(statement)
            back = builder.branch(successor)
        self.loops.pop()
        if self.has_sum:
            self._declare_independent(head, back)
        self.has_sum = False
        builder.position_at_end(end)

    def _declare_independent(self, head: Any, back: Any) -> None:
        """Promise that no turn of a loop reads what another has written.

        Else it would be vectorised or not by how near its arrays happen to lie in memory, and the
        order of its sum, and so the last digit, would differ from run to run.
        """
        module, blocks = self.builder.module, self.builder.function.blocks
        loop = ir.MDValue(module, [], name=str(len(module.metadata)))
        loop.operands = (loop,)
        back.set_metadata("llvm.loop", loop)
        for block in blocks[blocks.index(head) :]:
            for instruction in block.instructions:
                if instruction.opname in ("load", "store"):
                    instruction.set_metadata("llvm.mem.parallel_loop_access", loop)

    def emit_break(self, node: Node) -> None:
        self.builder.branch(self.loops[-1][1])
        self._go_nowhere()

    def emit_continue(self, node: Node) -> None:
        self.builder.branch(self.loops[-1][0])
        self._go_nowhere()

    def emit_unwind(self, node: Node) -> None:
        self.builder.ret(self.unwound)
        self._go_nowhere()

    def emit_return(self, node: Node, value: Any = None) -> None:
        if self.unwound is not None:
            pair = self.unwound.type(None)
            value = pair if value is None else self.builder.insert_value(pair, value, 1)
        if value is None:
            self.builder.ret_void()
        else:
            self.builder.ret(value)
        self._go_nowhere()

    def _go_nowhere(self) -> None:
        """What follows a jump goes into a block that nothing reaches."""
        self.builder.position_at_end(self.builder.append_basic_block())

    def _word(self, state: Any, word: int, kind: Kind) -> Any:
        place = self.builder.gep(state, [WORD(word)], inbounds=True) if word else state
        return self.builder.bitcast(place, llvm_type(kind).as_pointer())

    def _in_region(self, access: Any, region: str) -> Any:
        """Tell LLVM that fields and the elements of each dtype never overlap one another."""
        if region not in self.regions:
            add = self.builder.module.add_metadata
            kind = add([region, add(["symopt"]), WORD(0)])
            self.regions[region] = add([kind, kind, WORD(0)])
        access.set_metadata("tbaa", self.regions[region])
        return access
