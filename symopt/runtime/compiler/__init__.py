"""The compiler of the solver language, which docs/architecture.md defines.

`source` finds a function's syntax, `inference` makes a typed `tree` of it, `emission` writes that
as LLVM IR, and `backend` optimises the IR into object code.
"""
