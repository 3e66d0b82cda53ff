"""From programs to kernels: lambdified for the interpreter, and as loops for numba."""
