"""The arrays that a program reads: the problem's data, and the tables that go with the program."""

from typing import Any

import numpy as np

from symopt.calculus.program import Program
from symopt.data.sparse import Nonzeros
from symopt.model.binding import Binding
from symopt.model.evaluation import Evaluation


class Tables(dict[str, Any]):
    """Derived tables are worked out when they are first read."""

    def __init__(self, program: Program, binding: Binding) -> None:
        super().__init__(binding.arrays | program.tables)
        self._derived, self._lengths = program.derived, binding.lengths

    def evaluation(self) -> Evaluation:
        return Evaluation(self, self._lengths)

    def __missing__(self, name: str) -> Any:
        node, values = self._derived[name], self.evaluation()
        if node.op in Nonzeros._fields:
            self[name] = getattr(values.nonzeros(node.payload), node.op)
        else:
            shape = np.broadcast_shapes(*(np.shape(values(index)) for index in node.free))
            self[name] = np.broadcast_to(values(node), shape).flatten()
        return self[name]
