"""The machinery that runs one Python source both interpreted and as native code."""

from symopt.runtime.jit import accumulate, jitable, with_numpy_form
from symopt.runtime.linkage import Kernel, Routine, call, evaluate, link
from symopt.runtime.state import Indices, Matrix, State, Vector

__all__ = [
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
    "link",
    "with_numpy_form",
]
