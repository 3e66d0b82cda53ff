"""A problem's instances, one for each set of shapes and data, and the starts in them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.data import load
from symopt.driver.clock import Clock
from symopt.driver.constraints import with_constraints_added
from symopt.driver.definition import Definition, own_data
from symopt.driver.evaluator import Evaluator
from symopt.driver.points import Point, flatten, read_point, whole_point
from symopt.errors import SymoptError, listing, suggestion
from symopt.language.functions import CONSTANTS
from symopt.model.binding import Array, Binding, Shape, UnknownShapeError
from symopt.runtime.linkage import AbortedError
from symopt.runtime.tiers import Tier

_MOST_KEPT_INSTANCES = 4


class Compiled:
    """A definition with what has been made of it so far. Only the definition is pickled."""

    def __init__(self, definition: Definition, x0: Any = None) -> None:
        """A start that is already known may tell shapes that the formula does not."""
        self.definition = definition
        self.tier = Tier(definition.backend)
        self._instances: dict[Any, Instance] = {}
        self.default: Instance | None = None  # None while some shape is unknown
        starts = self._starts(None if x0 is None else read_point(x0, "x0", True))
        self.model = definition.model(starts)
        with suppress(UnknownShapeError):
            self.default = definition.instance(starts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self.definition,)

    def start(
        self, x0: Any, data: Mapping[str, Array] | None = None, clock: Clock | None = None
    ) -> tuple[Instance, Array, bool]:
        """The instance to solve, a start within its bounds, and whether symopt chose any of it."""
        point = {} if x0 is None else read_point(x0, "x0", True)
        instance = self.instance(point, data)
        start = flatten(point, instance.binding, "x0")
        if not np.isnan(start).any():
            return instance, np.clip(start, instance.lower, instance.upper), False
        if x0 is not None or "start" not in instance.facts:
            from symopt.driver.start import complete_start

            whole = with_constraints_added(instance)
            try:
                start = complete_start(whole, start, Evaluator(whole, self.tier, clock).value)
            except AbortedError:
                # The time is up, as the run will say, so any start serves.
                return instance, np.clip(np.nan_to_num(start), instance.lower, instance.upper), True
            if x0 is not None:
                return instance, start, True
            instance.facts["start"] = start
        return instance, instance.facts["start"], True

    def locate(self, x: Any) -> tuple[Instance, Array]:
        point = read_point(x, "x", False)
        instance = self.instance(point)
        return instance, whole_point(point, instance.binding, "x")

    @property
    def as_written(self) -> "Compiled":
        """For evaluations. Only a search may take the X of logdet(X) as symmetric."""
        return self._unsymmetric if self.model.symmetric else self

    @cached_property
    def _unsymmetric(self) -> "Compiled":
        formula = self.definition.formula._replace(seeks_symmetric=False)
        shapes = self.default.binding.shapes if self.default else self.definition.shapes
        return Compiled(replace(self.definition, formula=formula, shapes=shapes))

    def instance(
        self, point: Point | None = None, data: Mapping[str, Array] | None = None
    ) -> Instance:
        """The instance with the shapes that the point tells, and with `data` in place."""
        default = self.default
        if default is not None and self._fits(default, point):
            if not data:
                return default
            if default.binding.accepts(data):
                return default.with_values(data)
        return self.instance_with(self._starts(point), data or {})

    def _fits(self, instance: Instance, point: Point | None) -> bool:
        shapes = instance.binding.shapes
        if point is None or (isinstance(point, np.ndarray) and point.size in (1, instance.size)):
            return True
        return all(
            name not in CONSTANTS if name not in shapes else shape in (None, shapes[name])
            for name, shape in self._starts(point).items()
        )

    def instance_with(
        self, starts: Mapping[str, Shape | None], data: Mapping[str, Array]
    ) -> Instance:
        definition = self.definition
        if data:
            return replace(definition, data={**definition.data, **data}).instance(starts)
        key = tuple(starts.items())
        if key not in self._instances:
            kept = list(self._instances.items())[1 - _MOST_KEPT_INSTANCES :]
            self._instances = dict([*kept, (key, definition.instance(starts))])
        return self._instances.get(key) or definition.instance(starts)

    def _starts(self, point: Point | None) -> dict[str, Shape | None]:
        """The names that a point gives, and the shapes that it tells."""
        if isinstance(point, dict):
            told = {name: values.shape or None for name, values in point.items()}
            return {name: None if shape == (1,) else shape for name, shape in told.items()}
        if point is None or point.size < 2:
            return {}
        ranks = self.definition.model({}).variables
        arrays = [name for name, rank in ranks.items() if rank]
        if not arrays and len(ranks) == 1 and self.definition.data:
            # The x of sum((x - b)**2) is one number, unless a point that fits says otherwise.
            with suppress(SymoptError):
                self.definition.model(told := dict.fromkeys(ranks, point.shape))
                return dict(told)
        if len(arrays) != 1 or self._has_own_shapes:
            return {}
        rest = point.size - len(ranks) + 1
        if len(ranks) == 1 and ranks[arrays[0]] == point.ndim:
            return {arrays[0]: point.shape}
        return {arrays[0]: (rest,)} if ranks[arrays[0]] == 1 and rest > 0 else {}

    @cached_property
    def _has_own_shapes(self) -> bool:
        definition = self.definition
        with suppress(UnknownShapeError):
            binding = Binding(definition.model({}), definition.data, definition.shapes)
            return not binding.has_least_length
        return False

    def new_data(self, data: Any) -> dict[str, Array]:
        """Checked copies of the values that one call gives."""
        if data is None:
            return {}
        known = self.definition.data
        dataset = load(data) if type(data) is dict else load(data).using(known)
        strangers = [name for name in dataset if name not in known]
        # A table may have columns to spare, but a dict's every key was typed for a purpose.
        if strangers and (isinstance(data, dict) or len(strangers) == len(dataset)):
            name = strangers[0]
            raise SymoptError(
                f"{name!r} is not data of this problem.{suggestion(name, known)} Only names that "
                f"had values when it was compiled can get new ones: {listing(known) or 'none'}."
            )
        return {name: own_data(dataset, name) for name in dataset if name in known}
