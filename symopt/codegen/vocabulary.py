"""The names that the source of a native kernel may use. Importing this imports numba."""

import math
from typing import Any

from symopt.codegen.loops import SCRATCH_LENGTH
from symopt.codegen.vector_math import VECTOR_MATH
from symopt.model import special
from symopt.model.atoms import ATOMS
from symopt.runtime import accumulate, intrinsics

_SYMBOLS = {
    "abs": "llvm.fabs.f64",
    "sqrt": "llvm.sqrt.f64",
    "floor": "llvm.floor.f64",
    "log_abs_gamma": "lgamma",
}

FLOAT_VOCABULARY: dict[str, Any] = {
    **{
        name: getattr(special, name, None) or intrinsics.c_function(name, _SYMBOLS.get(name))
        for name, atom in ATOMS.items()
        if atom.value is None
    },
    **VECTOR_MATH,
    "inf": math.inf,
    "nan": math.nan,
    "accumulate": accumulate,
    "numbers": intrinsics.floats,
    "floats": intrinsics.floats,
    "integers": intrinsics.integers,
    "scratch": intrinsics.scratch_of(SCRATCH_LENGTH),
    "add_matrix_product": intrinsics.call_on_words,
    "address_of": intrinsics.address_of,
    "where": intrinsics.where,
    "maximum": intrinsics.maximum,
    "minimum": intrinsics.minimum,
}
