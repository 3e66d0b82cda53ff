"""A compiled problem."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from symopt.api.definition import Definition, own_copy
from symopt.api.evaluator import run_kernel
from symopt.api.points import Point, flatten, read_point
from symopt.api.result import Result
from symopt.api.solving import Solver
from symopt.codegen.instance import Instance
from symopt.data import load
from symopt.driver.runner import Tier
from symopt.errors import SymoptError, listing, suggestion
from symopt.language.functions import CONSTANTS
from symopt.memory import require_memory
from symopt.model.binding import Array, Binding, Shape, UnknownShapeError

if TYPE_CHECKING:
    from symopt.batch.result import Batch

_MOST_KEPT_INSTANCES = 4

Signed = TypeVar("Signed", float, Array)


class Problem:
    """Made by `symopt.compile`. It may be solved from several threads at once, and it pickles."""

    def __init__(self, definition: Definition, x0: Any = None) -> None:
        """A start that is already known may tell shapes that the formula does not."""
        self._definition = definition
        self._tier = Tier(definition.backend)
        self._instances: dict[Any, Instance] = {}
        self._default: Instance | None = None
        starts = self._starts(None if x0 is None else read_point(x0, "x0", True))
        self._model = definition.model(starts)
        with suppress(UnknownShapeError):
            self._default = definition.instance(starts)
        self._solver = Solver(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self._definition,)

    @property
    def variables(self) -> list[str]:
        return list(self._model.variables)

    @property
    def shapes(self) -> dict[str, Shape]:
        return dict(self._instance().binding.shapes)

    @property
    def source(self) -> str:
        """The generated kernels. They are the same for all sizes and data."""
        instance = self._default or self._instance_with(
            {name: (2,) * rank for name, rank in self._model.variables.items()}, {}
        )
        second = "hessian" if instance.has_whole_matrices else "hessian_product"
        return "\n\n".join(instance.code(kind).source for kind in ("value", "gradient", second))

    def solve(
        self,
        x0: Any = None,
        method: str = "auto",
        step: Any = None,
        stop: str | None = None,
        tol: float | None = None,
        options: Mapping[str, Any] | None = None,
        max_iter: int | None = None,
        max_evals: int | None = None,
        max_time: float | None = None,
        data: Any = None,
        starts: int | None = None,
        seed: int = 0,
        trace: bool = False,
        callback: Callable[[Any], Any] | None = None,
        progress: bool = False,
    ) -> Result:
        """Minimise from x0: a dict by name, a flat sequence, or one number for all.

        `data` gives new values for this call only, and `starts` a number of starts to try.
        A run that fails still returns its best point.
        """
        how, limits = (method, step, stop, tol, options), (max_iter, max_evals)
        if starts is not None:
            from symopt.batch.multistart import multistart

            return multistart(
                self, x0, starts, seed, how, limits, max_time, data, trace, callback, progress
            )
        return self._solver.solve(x0, how, limits, max_time, data, trace, callback, progress)

    def solve_many(
        self,
        x0: Any = None,
        vary: Mapping[str, Any] | None = None,
        workers: int | None = None,
        executor: Any = None,
        **settings: Any,
    ) -> "Batch":
        """One solve for each row of x0 and of the data in `vary`. `settings` are as for `solve`."""
        from symopt.batch.many import solve_many

        return solve_many(self, x0, vary, workers, executor, **settings)

    def compare(self, methods: Sequence[Any] = (), x0: Any = None, **settings: Any) -> Any:
        """Run methods such as "newton" and "gradient:armijo" from one start, for one table."""
        from symopt.api.comparing import compare

        return compare(self, methods, x0, **settings)

    def value(self, x: Any) -> float:
        instance, point = self._locate(x)
        return self._signed(run_kernel(instance, self._tier, "value", point, point, point))

    def gradient(self, x: Any) -> Array:
        """A subgradient where x is a kink."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Any) -> tuple[float, Array]:
        instance, point = self._locate(x)
        gradient = np.empty(instance.size)
        value = run_kernel(instance, self._tier, "gradient", point, point, gradient)
        if value != value:
            gradient.fill(np.nan)
        return self._signed(value), self._signed(gradient)

    def hessian(self, x: Any, sparse: bool = False) -> Any:
        instance, point = self._locate(x)
        if sparse:
            from symopt.solvers.curvature.structure import sparse_hessian

            return self._signed(sparse_hessian(instance, point, self._tier.is_native(instance)))
        size = instance.size
        advice = "Ask for sparse=True, or use hessian_product."
        require_memory(16 * size**2, f"a dense Hessian of {size:,} variables", advice)
        matrix = np.empty((size, size))
        if instance.has_whole_matrices:
            run_kernel(instance, self._tier, "hessian", point, point, matrix)
        else:
            for k in range(size):
                unit = np.eye(1, size, k)
                run_kernel(instance, self._tier, "hessian_product", point, unit, matrix[k])
        return self._signed((matrix + matrix.T) / 2)

    def hessian_product(self, x: Any, v: Any) -> Array:
        instance, point = self._locate(x)
        direction = _complete(instance, read_point(v, "v", False), "v")
        product = np.empty(instance.size)
        run_kernel(instance, self._tier, "hessian_product", point, direction, product)
        return self._signed(product)

    def subdifferential(self, x: Any) -> Any:
        """The set at x, with `contains(g)`, `min_norm()`, `support(d)` and `exact`."""
        from symopt.analysis.kinks.subdifferential import subdifferential

        return subdifferential(*self._locate(x))

    def analyze(self, x0: Any = None) -> Any:
        """What can be proved of the formula: convexity, Lipschitz bounds, cases and more."""
        from symopt.api.analyzing import analyze

        return analyze(self, x0)

    def __repr__(self) -> str:
        text = self._definition.formula.text
        goal = "maximise" if self._definition.maximize else "minimise"
        shown = text if len(text) <= 80 else text[:77] + "..."
        return f"<symopt.Problem: {goal} {shown} over {listing(self.variables)}>"

    def _repr_html_(self) -> str:
        from symopt.report.notebook import problem_html

        return str(problem_html(self))

    def _signed(self, quantity: Signed) -> Signed:
        return -quantity if self._definition.maximize else quantity

    def _locate(self, x: Any) -> tuple[Instance, Array]:
        point = read_point(x, "x", False)
        instance = self._instance(point)
        return instance, _complete(instance, point, "x")

    def _instance(
        self, point: Point | None = None, data: Mapping[str, Array] | None = None
    ) -> Instance:
        """The instance with the shapes that the point tells, and with `data` in place."""
        default = self._default
        if default is not None and self._fits(default, point):
            if not data:
                return default
            if default.binding.accepts(data):
                return default.with_values(data)
        return self._instance_with(self._starts(point), data or {})

    def _fits(self, instance: Instance, point: Point | None) -> bool:
        shapes = instance.binding.shapes
        if point is None or (isinstance(point, np.ndarray) and point.size in (1, instance.size)):
            return True
        return all(
            name not in CONSTANTS if name not in shapes else shape in (None, shapes[name])
            for name, shape in self._starts(point).items()
        )

    def _instance_with(
        self, starts: Mapping[str, Shape | None], data: Mapping[str, Array]
    ) -> Instance:
        definition = self._definition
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
        ranks = self._definition.model({}).variables
        arrays = [name for name, rank in ranks.items() if rank]
        if not arrays and len(ranks) == 1 and self._definition.data:
            # The x of sum((x - b)**2) is one number, unless a point that fits says otherwise.
            with suppress(SymoptError):
                self._definition.model(told := dict.fromkeys(ranks, point.shape))
                return dict(told)
        if len(arrays) != 1 or self._has_own_shapes:
            return {}
        rest = point.size - len(ranks) + 1
        if len(ranks) == 1 and ranks[arrays[0]] == point.ndim:
            return {arrays[0]: point.shape}
        return {arrays[0]: (rest,)} if ranks[arrays[0]] == 1 and rest > 0 else {}

    @cached_property
    def _has_own_shapes(self) -> bool:
        try:
            Binding(self._definition.model({}), self._definition.data, self._definition.shapes)
        except UnknownShapeError:
            return False
        return True

    def _new_data(self, data: Any) -> dict[str, Array]:
        """Checked copies of the values that one call gives."""
        known = self._definition.data
        dataset = load(data)
        strangers = [name for name in dataset if name not in known]
        # A table may have columns to spare, but a dict's every key was typed for a purpose.
        if strangers and (isinstance(data, dict) or len(strangers) == len(dataset)):
            name = strangers[0]
            raise SymoptError(
                f"{name!r} is not data of this problem.{suggestion(name, known)} Only names that "
                f"had values when it was compiled can get new ones: {listing(known) or 'none'}."
            )
        return {name: own_copy(name, dataset[name]) for name in dataset if name in known}


def _complete(instance: Instance, point: Point, what: str) -> Array:
    flat = flatten(point, instance.binding, what)
    if isinstance(point, dict) and (missing := instance.model.variables.keys() - point.keys()):
        raise SymoptError(f"The point has no value for {listing(sorted(missing))}.")
    return flat
