"""Products of two matrices by BLAS, for loops that only ever run natively."""

import numpy as np

from symopt.runtime import Indices, Kernel, Vector, evaluate, jitable
from symopt.runtime.state import address_of

Shape = tuple[int, int, int]  # the rows and columns of a product, and its inner length
Strided = tuple[Vector, int, int]  # a matrix's elements, and its strides down and across


class Blas(Kernel):
    task: Indices  # as `blocks.add_product` reads it

    def __init__(self) -> None:
        super().__init__()
        self.task = np.zeros(13, np.int64)

    def abort(self, is_wanted: bool) -> None:
        """Its callers look at `halt` between products."""

    def _load(self) -> int:
        from symopt.runtime import blas

        self.task[0], self.frame = blas.address("dgemm"), address_of(self.task)
        return blas.product_kernel_code().address


@jitable
def add_product(blas: Blas, shape: Shape, a: Strided, b: Strided, c: Strided) -> None:
    """c += a b."""
    task = blas.task
    task[1], task[2], task[3] = shape
    task[5], task[6], task[8], task[9], task[11], task[12] = a[1], a[2], b[1], b[2], c[1], c[2]
    evaluate(blas, a[0], b[0], c[0])
