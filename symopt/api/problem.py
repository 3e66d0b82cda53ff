"""A compiled problem."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from symopt.api.result import Result
from symopt.driver.compiled import Compiled
from symopt.driver.constraints import constraint_jacobian, constraint_values
from symopt.driver.evaluator import Evaluator
from symopt.driver.outcome import Outcome
from symopt.driver.points import read_point, whole_point
from symopt.driver.request import Request
from symopt.driver.solver import Solver
from symopt.errors import SymoptError, listing, shortened, unknown
from symopt.memory import require_memory
from symopt.model.binding import Array, Shape
from symopt.present.encoding import printable

if TYPE_CHECKING:
    from symopt.api.analysis import Analysis
    from symopt.api.batch import Batch
    from symopt.api.comparison import Comparison
    from symopt.api.stationary import StationaryPoints

_SHARED_SETTINGS = ("stop", "tol", "options", "max_iter", "max_evals", "max_time")
_COMPARE_SETTINGS = (*_SHARED_SETTINGS, "progress")
_BATCH_SETTINGS = ("method", "step", *_SHARED_SETTINGS, "data", "progress")
_SINGLE_SOLVES_ONLY = ("trace", "callback", "starts", "seed")

Signed = TypeVar("Signed", float, Array)


class Problem:
    """Made by `symopt.compile`. It may be solved from several threads at once, and it pickles."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled
        self._solver = Solver(compiled, Result)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.compiled,)

    @property
    def variables(self) -> list[str]:
        return list(self.compiled.model.variables)

    @property
    def shapes(self) -> dict[str, Shape]:
        return dict(self.compiled.instance().binding.shapes)

    @property
    def source(self) -> str:
        """The generated kernels. They are the same for all sizes and data."""
        compiled = self.compiled
        any_shapes = {name: (2,) * rank for name, rank in compiled.model.variables.items()}
        try:
            instance = compiled.default or compiled.instance_with(any_shapes, {})
        except SymoptError:
            instance = compiled.instance()  # which asks for the shape that is missing
        if instance.model.constraints:
            from symopt.solvers.constrained.layout import layout_of

            kernels = (layout_of(instance).kernel(instance, name) for name in ("first", "second"))
            return "\n\n".join(kernel.source.code.source for kernel in kernels if kernel.present)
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

        An earlier result as x0 is a warm start, its multipliers included.
        `data` gives new values for this call only, and `starts` a number of starts to try.
        A run that fails still returns its best point.
        """
        request = Request(
            method,
            step,
            stop,
            tol,
            options,
            max_iter,
            max_evals,
            max_time,
            trace,
            callback,
            progress,
        )
        if isinstance(x0, Outcome):
            if x0.status not in ("infeasible", "unbounded"):
                request.earlier = x0.found_multipliers
            x0 = x0.x if x0.instance is self.compiled.default else x0.values
        if starts is None:
            result = self._solver.solve(x0, request, data)
        else:
            from symopt.batch.multistart import multistart

            result = multistart(self._solver, x0, request, data, starts, seed)
        result.problem = self
        return result

    def solve_many(
        self,
        x0: Any = None,
        vary: Mapping[str, Any] | None = None,
        workers: int | None = None,
        executor: Any = None,
        *,
        path: bool = True,
        **settings: Any,
    ) -> "Batch":
        """One solve for each row of x0 and of the data in `vary`. `settings` are as for `solve`.

        Rows that differ only in a penalty's weight go from answer to answer, unless `path` is off.
        """
        from symopt.api.batch import Batch
        from symopt.batch.many import solve_many

        for name, value in settings.items():
            if name in _SINGLE_SOLVES_ONLY and value:
                raise SymoptError(f"solve_many takes no {name}. Use solve for the row in question.")
            if name not in _BATCH_SETTINGS + _SINGLE_SOLVES_ONLY:
                known = ("x0", "vary", "workers", "executor", "path", *_BATCH_SETTINGS)
                raise unknown("argument", name, known)
        given = {name: settings[name] for name in _BATCH_SETTINGS if settings.get(name) is not None}
        data = given.pop("data", None)
        record = solve_many(
            self.compiled, x0, vary, Request(**given), data, workers, executor, path
        )
        return Batch(self, record)

    def compare(self, methods: Sequence[Any] = (), x0: Any = None, **settings: Any) -> "Comparison":
        """Run methods such as "newton" and "gradient:armijo" from one start, for one table."""
        from symopt.api.comparison import Comparison
        from symopt.driver.comparison import compare

        for name in settings:
            if name not in _COMPARE_SETTINGS:
                raise unknown("argument", name, _COMPARE_SETTINGS)
        record = compare(self.compiled, methods, x0, Request(**settings), Result)
        for run in record.runs:
            vars(run.result).update(problem=self)
        return Comparison(record.runs, record.f_star)

    def value(self, x: Any) -> float:
        evaluator, point = self._at(x)
        return self._signed(evaluator.value(point))

    def gradient(self, x: Any) -> Array:
        """A subgradient where x is a kink."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Any) -> tuple[float, Array]:
        evaluator, point = self._at(x)
        value, gradient = evaluator.value_and_gradient(point)
        return self._signed(value), self._signed(gradient)

    def hessian(self, x: Any, sparse: bool = False) -> Any:
        evaluator, point = self._at(x)
        return self._signed(evaluator.hessian(point, sparse))

    def hessian_product(self, x: Any, v: Any) -> Array:
        evaluator, point = self._at(x)
        direction = whole_point(read_point(v, "v", False), evaluator.instance.binding, "v")
        return self._signed(evaluator.hessian_product(point, direction))

    def constraint_values(self, x: Any) -> Array:
        """The rows of all constraints, flat: each left side, less a right side with variables."""
        return constraint_values(*self.compiled.as_written.locate(x))

    def constraint_jacobian(self, x: Any, sparse: bool = False) -> Any:
        """The derivatives of `constraint_values`, with a row for each."""
        jacobian = constraint_jacobian(*self.compiled.as_written.locate(x), self.compiled.tier)
        if not sparse:
            size = 8 * jacobian.shape[0] * jacobian.shape[1]
            require_memory(size, "a dense Jacobian", "Ask for sparse=True.")
        return jacobian if sparse else jacobian.toarray()

    def subdifferential(self, x: Any) -> Any:
        """The set at x, with `contains(g)`, `min_norm()`, `support(d)` and `exact`."""
        from symopt.analysis.kinks.subdifferential import subdifferential

        return subdifferential(*self.compiled.locate(x))

    def analyze(self, x0: Any = None, at: Any = None) -> "Analysis":
        """What can be proved of the formula: convexity, Lipschitz bounds, cases and more.

        With `at`, also the derivatives at that point and the kind of point that it is.
        """
        from symopt.api.analysis import Analysis

        return Analysis(self.compiled, x0, at)

    def stationary_points(
        self, max_boxes: int | None = None, max_time: float | None = None
    ) -> "StationaryPoints":
        """Every point within the bounds where the gradient, or the Lagrangian's, is 0."""
        from symopt.api.stationary import StationaryPoints

        return StationaryPoints(self.compiled, max_boxes, max_time)

    def __repr__(self) -> str:
        shown = shortened(self.compiled.definition.formula.text.replace("\n", " "), 80)
        goal = "maximise" if self.compiled.definition.maximize else "minimise"
        return printable(f"<symopt.Problem: {goal} {shown} over {listing(self.variables)}>")

    def _repr_html_(self) -> str:
        from symopt.present.notebook import problem_html

        return problem_html(self.compiled)

    def _signed(self, quantity: Signed) -> Signed:
        return -quantity if self.compiled.definition.maximize else quantity

    def _at(self, x: Any) -> tuple[Evaluator, Array]:
        compiled = self.compiled.as_written
        instance, point = compiled.locate(x)
        return Evaluator(instance, compiled.tier), point
