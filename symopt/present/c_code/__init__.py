"""A problem's functions as C99."""

from symopt.present.c_code.files import c_files

__all__ = ["c_files"]
