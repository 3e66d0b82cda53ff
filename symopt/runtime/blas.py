"""Matrix products and inverses for native kernels, by the BLAS and LAPACK that come with scipy."""

import ctypes
from functools import cache
from importlib import import_module
from typing import Any

from symopt.runtime.loader import MachineCode, machine_code


def address(name: str) -> int:
    """Of what a kernel's frame asks for by that name."""
    if name == "dgemm":
        return _from_scipy("cython_blas", name)
    if name == "lapack":
        return ctypes.addressof(_lapack_table())
    return (product_code() if name == "product" else inverse_code()).address


@cache
def _from_scipy(module: str, function: str) -> int:
    capsule, api = import_module(f"scipy.linalg.{module}").__pyx_capi__[function], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", api))(capsule, name(capsule)))


# Filled in place, so that it never moves, whichever threads ask for it at once.
_LAPACK = (ctypes.c_int64 * 4)()


def _lapack_table() -> Any:
    names = "dpotrf", "dpotri", "dgetrf", "dgetri"
    _LAPACK[:] = [_from_scipy("cython_lapack", name) for name in names]
    return _LAPACK


@cache
def product_code() -> MachineCode:
    return _compiled("blocks", "add_product")


@cache
def product_kernel_code() -> MachineCode:
    return _compiled("blocks", "product_kernel")


@cache
def inverse_code() -> MachineCode:
    return _compiled("inverses", "invert")


def _compiled(module: str, function: str) -> MachineCode:
    def build() -> bytes:
        from symopt.runtime.compiler.backend import compile_on_words

        return compile_on_words(getattr(import_module(f"symopt.runtime.{module}"), function))

    return machine_code("solver", function, build)
