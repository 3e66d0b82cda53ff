"""LLVM IR to object code for this processor. No option of the process's LLVM is touched."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from symopt.runtime.compiler.emission import emit_entry
from symopt.runtime.compiler.inference import typed_call
from symopt.runtime.compiler.operations import convert, converts
from symopt.runtime.compiler.source import Source
from symopt.runtime.compiler.tree import Kind, Pointer, describe
from symopt.runtime.jit import jitable
from symopt.runtime.loader import ENTRY
from symopt.runtime.state import State

# llvmlite's pass managers inherit an empty destructor ahead of their real one, so none is ever
# freed. numba makes one for each function that a kernel names, which leaks 0.4 MB a kernel.
for _manager in (llvm.ModulePassManager, llvm.FunctionPassManager):
    _manager._dispose = llvm.NewPassManager._dispose


def compile_routine(function: Any, state_class: type[State]) -> bytes:
    """A function from a state to an int, with all that it calls."""
    return _compile(function, [state_class], int)


def compile_on_words(function: Any) -> bytes:
    """A function whose first argument is a table of words, and whose others are words."""
    return _compile(function, [Pointer("int64"), *[int] * (function.__code__.co_argcount - 1)])


def _compile(function: Any, kinds: Sequence[Kind], result: Kind = None) -> bytes:
    call = typed_call(jitable(function), kinds)
    if result is not None and not converts(call.kind, result):
        source = Source(function)
        raise source.error(source.definition, f"a routine must give {describe(result)}")
    module = ir.Module()
    emit_entry(module, ENTRY, convert(call, result or call.kind), kinds)
    return object_code(str(module), ENTRY, unrolls=False)


def object_code(text: str, entry: str, unrolls: bool) -> bytes:
    """Optimise a module, and keep what `entry` needs. Unrolling costs more than solvers gain."""
    machine = _target_machine()
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != entry:
                value.linkage = "internal"
        module.get_function(entry).name = ENTRY
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=3 if unrolls else 2)
        tuning.loop_unrolling = unrolls
        tuning.loop_vectorization = tuning.loop_interleaving = True
        tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        content: bytes = machine.emit_object(module)
    return content


@cache
def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=2,
        # What LLVM's loader of objects can relocate on each kind of processor.
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )
