"""The buffer in which a kernel has a matrix inverted.

It holds whether it has been used, the value, the inverse, a copy of the matrix, and work space.
"""

FUNCTIONS = ("det", "logdet", "inv")  # native code is told which by its place here
VALUE, INVERSE = 1, 2
BLOCK = 64  # as many columns as LAPACK takes at a time
WORK_PER_ROW = 1 + BLOCK  # a pivot too
