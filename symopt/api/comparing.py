"""Several methods and step rules on one problem, from one start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symopt.api.order import Order, observed_order
from symopt.api.problem import Problem
from symopt.api.replay import Course, estimate_optimum, follow
from symopt.api.result import Result
from symopt.errors import SymoptError, listing, suggestion, unknown
from symopt.solvers.core.options import Options
from symopt.solvers.registry import make_plan

_SETTINGS = ("stop", "tol", "options", "max_iter", "max_evals", "max_time", "progress")
_SMOOTH = ("gradient", "cg", "lbfgs", "bfgs", "newton", "trust-region")
_SMOOTH_AND_LARGE = ("cg", "lbfgs", "newton-cg")
_KINKED = ("subgradient", "bundle", "auto")
_MOST_VARIABLES_FOR_MATRICES = 500


@dataclass(frozen=True)
class ComparedRun:
    label: str
    result: Result
    course: Course
    order: Order
    gap: float | None  # between its f and the comparison's f_star


@dataclass(frozen=True)
class Comparison:
    runs: list[ComparedRun]
    f_star: float | None  # an estimate; None if f is unbounded

    def to_dict(self) -> dict[str, Any]:
        runs = [
            {"label": run.label, **run.result.to_dict(), "gap": run.gap}
            | {"convergence": run.order.kind, "order": run.order.order, "rate": run.order.rate}
            for run in self.runs
        ]
        return {"runs": runs, "f_star_estimate": self.f_star}

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of all runs, also saved if a path is given."""
        from symopt.plots import plot_comparison

        return plot_comparison(self, path)

    def __repr__(self) -> str:
        from symopt.report.comparison import comparison_text

        return comparison_text(self)

    def _repr_html_(self) -> str:
        from symopt.report.notebook import comparison_html

        return comparison_html(self)


class _Offer(Options):
    """A request whose options the method may leave unread."""

    def refuse_unread(self, reader: str) -> None:
        pass


def compare(problem: Problem, methods: Sequence[str], x0: Any, **settings: Any) -> Comparison:
    """Each of `methods` is METHOD, METHOD:STEP, and either with :OPTION=VALUE after it."""
    for name in settings:
        if name not in _SETTINGS:
            raise unknown("argument", name, _SETTINGS)
    labels = [methods] if isinstance(methods, str) else list(methods)
    requests = _plan_all(problem, labels, x0, settings)
    followed = {}
    for label, how in requests.items():
        followed[label] = follow(problem, x0, **settings | how)
        if followed[label][0].status == "interrupted":
            break
    best = min((result for result, _ in followed.values()), key=lambda r: problem._signed(r.fun))
    optimum = estimate_optimum(best)
    runs = [
        ComparedRun(
            label,
            result,
            course,
            observed_order(course.moves, course.optimality, np.abs(result.x).max(), result.success),
            None if optimum is None else abs(result.fun - optimum.fun),
        )
        for label, (result, course) in followed.items()
    ]
    return Comparison(runs, None if optimum is None else optimum.fun)


def _plan_all(
    problem: Problem, labels: list[str], x0: Any, settings: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Each run's arguments. All are checked first, so that a mistake in the last costs no run."""
    instance, start, _ = problem._solver.start(x0, {})
    small = instance.size <= _MOST_VARIABLES_FOR_MATRICES
    usual = (_SMOOTH if small else _SMOOTH_AND_LARGE) if instance.model.smooth else _KINKED
    stop, tol = settings.get("stop"), settings.get("tol")
    shared = Options(options=settings.get("options")).given
    requests, known = {}, dict[str, Any]()
    for label in labels or usual:
        method, step, own = _read_label(label)
        try:
            offer = _Offer(method, step, stop, tol, shared | own)
            make_plan(offer, instance, start)
            options = {name: value for name, value in shared.items() if name in offer.used} | own
            offer.given = options
            Options.refuse_unread(offer, f"method {method}")
        except SymoptError as error:
            raise SymoptError(f"In {label!r}: {error}") from None
        known |= offer.used
        requests[label] = {"method": method, "step": step, "options": options}
    for name in shared.keys() - known.keys():
        raise SymoptError(
            f"None of these methods takes the option {name!r}.{suggestion(name, known)} "
            f"They take: {listing(known) or 'none'}."
        )
    return requests


def _read_label(label: Any) -> tuple[str, str | None, dict[str, str]]:
    form = "METHOD, METHOD:STEP or METHOD:STEP:OPTION=VALUE, as in gradient:armijo:c1=0.3"
    if not isinstance(label, str):
        raise SymoptError(f"Name each run as {form}, not as {label!r}.")
    method, *rest = (part.strip() for part in label.split(":"))
    if "," in method:
        raise SymoptError(f"{label!r} names several methods. Give each a --method of its own.")
    steps, options = [], {}
    for part in filter(None, rest):
        name, equals, value = part.partition("=")
        if equals and name.strip().isidentifier() and not value.startswith("="):
            options[name.strip()] = value.strip()
        else:
            steps.append(part)
    if len(steps) > 1:
        raise SymoptError(f"{label!r} has more than one step rule. Write {form}.")
    return method, steps[0] if steps else None, options
