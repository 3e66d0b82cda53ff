"""The names that the source of a native kernel may use, each a function of the solver language."""

import math
from typing import Any

import numpy as np

from symopt.codegen.loops import SCRATCH_LENGTH
from symopt.codegen.vector_math import VECTOR_MATH
from symopt.codegen.vector_trigonometry import VECTOR_TRIGONOMETRY
from symopt.model import special
from symopt.model.atoms import ATOMS
from symopt.runtime import accumulate
from symopt.runtime.compiler import memory
from symopt.runtime.compiler.primitives import native, pure_call, select

_SYMBOLS = {
    "abs": "llvm.fabs.f64",
    "sqrt": "llvm.sqrt.f64",
    "floor": "llvm.floor.f64",
    "log_abs_gamma": "lgamma",
}

FLOAT_VOCABULARY: dict[str, Any] = {
    **{
        name: getattr(special, name, None)
        or native(name, (float,) * atom.arity, float, pure_call(_SYMBOLS.get(name, name)))
        for name, atom in ATOMS.items()
        if atom.value is None
    },
    **VECTOR_MATH,
    **VECTOR_TRIGONOMETRY,
    **{"inf": math.inf, "nan": math.nan, "min": min, "max": max, "float": float},
    "accumulate": accumulate,
    "numbers": memory.floats,
    "floats": memory.floats,
    "integers": memory.integers,
    "scratch": memory.on_stack("float64", SCRATCH_LENGTH),
    "add_matrix_product": memory.call_on_table,
    "invert": memory.call_on_table,
    "address_of": memory.address_of,
    "is_set": memory.is_set,
    "where": select,
    "maximum": np.maximum,
    "minimum": np.minimum,
}
