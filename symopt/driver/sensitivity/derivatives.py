"""What `Result.sensitivity` and `Result.backward` work out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from symopt.driver.outcome import Outcome
from symopt.driver.packing import Packing
from symopt.driver.points import flatten, read_point
from symopt.driver.sensitivity.conditions import conditions_at, refusal
from symopt.errors import SymoptError, unknown
from symopt.memory import require_memory
from symopt.model.binding import Array
from symopt.runtime.tiers import Tier


@dataclass(frozen=True)
class Sensitivity:
    """The derivatives of a solution in the data `name`. The data's axes come last."""

    name: str
    x: Array
    values: dict[str, Any]
    fun: Any

    def __getitem__(self, variable: str) -> Any:
        return self.values[variable]

    def to_dict(self) -> dict[str, Any]:
        return {"values": self.values, "fun": self.fun}


class Derivatives:
    """Holds one factorisation, which serves all data."""

    def __init__(self, outcome: Outcome) -> None:
        if not outcome.success:
            raise refusal(f"the run failed, with the status {outcome.status}")
        found, self._instance = outcome.found_multipliers, outcome.instance
        # They are only a first guess, and a global search leaves NaN where it has found none.
        rates = None if found is None else np.nan_to_num(found.flat[found.first_row :])
        # These few evaluations never pay for a compile.
        self._conditions = conditions_at(self._instance, outcome.x, rates, Tier("python"))

    def forward(self, name: str) -> Sensitivity:
        conditions, binding, model = self._conditions, self._instance.binding, self._instance.model
        if name not in model.data:
            raise unknown("data", name, model.data)
        if name in model.sparse:
            raise SymoptError(f"{name} is held by its nonzeros. For slopes in it, give it dense.")
        if name in model.structural:
            raise SymoptError(f"{name} decides sizes or subscripts, so nothing has a slope in it.")
        conditions.require_unshared((name,))
        data = binding.arrays[name]
        what = f"the derivatives of {binding.size:,} variables in {data.size:,} numbers"
        require_memory(8 * binding.size * data.size, what, "Use backward, which needs none.")
        changes = np.empty((binding.size, data.size))
        for k in range(data.size):
            of_x, of_rows, *_ = conditions.curvature((name,), 0.0, 0.0, np.eye(1, data.size, k))
            changes[:, k] = conditions.solve(-of_x, -of_rows)[0] + 0.0
        values = {
            variable: _plain(changes[binding.slices[variable]].reshape(shape + data.shape))
            for variable, shape in binding.shapes.items()
        }
        fun = conditions.slopes((name,))[3] * model.sign + 0.0
        x = changes.reshape(binding.size, *data.shape)
        return Sensitivity(name, x, values, _plain(fun.reshape(data.shape)))

    def backward(self, gradient: Any) -> dict[str, Any]:
        conditions, binding, model = self._conditions, self._instance.binding, self._instance.model
        names = tuple(name for name in model.data if name not in model.structural)
        conditions.require_unshared(names)
        weights = np.nan_to_num(flatten(read_point(gradient, "g", True), binding, "g"))
        of_x, of_rows = conditions.solve(-weights, np.zeros(len(conditions.multipliers)))
        flat = conditions.curvature(names, of_x, of_rows, 0.0)[3] + 0.0
        parts = Packing({name: binding.arrays[name].shape for name in names}).split(flat)
        return {name: _plain(part) for name, part in parts.items()}


def _plain(array: Array) -> Any:
    return array if array.ndim else float(array)
