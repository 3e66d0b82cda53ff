"""Matrix products for native kernels, by the BLAS that comes with scipy."""

import ctypes
from functools import cache

from symopt.runtime.loader import MachineCode, machine_code


@cache
def dgemm_address() -> int:
    from scipy.linalg import cython_blas

    capsule, api = cython_blas.__pyx_capi__["dgemm"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", api))(capsule, name(capsule)))


@cache
def product_code() -> MachineCode:
    def build() -> bytes:
        from symopt.runtime import blocks
        from symopt.runtime.compiler.backend import compile_on_words

        return compile_on_words(blocks.add_product)

    return machine_code("solver", "matrix product", build)
