"""The machinery that runs one Python source both interpreted and as native code."""

from symopt.runtime.jit import accumulate, jitable, running_max, with_numpy_form
from symopt.runtime.linkage import DeferredRoutine, Kernel, Routine, call, evaluate
from symopt.runtime.state import Indices, Matrix, State, Vector

__all__ = [
    "DeferredRoutine",
    "Indices",
    "Kernel",
    "Matrix",
    "Routine",
    "State",
    "Vector",
    "accumulate",
    "call",
    "evaluate",
    "jitable",
    "running_max",
    "with_numpy_form",
]
