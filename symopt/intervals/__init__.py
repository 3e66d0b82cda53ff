"""Interval arithmetic, rounded outward.

An interval is a complex number: `real` is its lower end and `imag` its upper end. The lower end
is never inf and the upper never -inf. Both are NaN where the interval is empty. A condition is an
interval too: [1, 1] if it holds throughout, [0, 0] if nowhere, and [0, 1] if that is not known.

Each function is written once and without branches, so it serves for single intervals in the
interpreter, for numpy arrays of them, and in native code. Overflow and NaN are part of the
arithmetic: outside native code, call it under `np.errstate(all="ignore")`.
"""
