"""Several methods and step rules on one problem, from one start."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symopt.codegen.instance import Instance
from symopt.driver.compiled import Compiled
from symopt.driver.convergence_rate import ConvergenceRate, observed_rate
from symopt.driver.outcome import Outcome
from symopt.driver.replay import History, best_of, estimate_optimum, follow
from symopt.driver.request import Request
from symopt.errors import SymoptError, listing, suggestion
from symopt.model.binding import Array
from symopt.solvers.core.options import Options
from symopt.solvers.registry import LARGE_SMOOTH, METHODS, NONSMOOTH, SMALL_SMOOTH, make_plan

# Beyond this, methods that keep a dense matrix would take most of the comparison's time.
_MOST_VARIABLES_FOR_MATRICES = 500


@dataclass(frozen=True)
class ComparedRun:
    label: str
    result: Outcome
    course: History
    order: ConvergenceRate
    gap: float | None  # between its f and the comparison's f_star


@dataclass(frozen=True)
class ComparisonRecord:
    runs: list[ComparedRun]
    f_star: float | None  # an estimate; None if f is unbounded, or no point was feasible

    def to_dict(self) -> dict[str, Any]:
        runs = [
            {"label": run.label, **run.result.to_dict(), "gap": run.gap}
            | {"convergence": run.order.kind, "order": run.order.order, "rate": run.order.rate}
            for run in self.runs
        ]
        return {"runs": runs, "f_star_estimate": self.f_star}


class _Offer(Options):
    """Options that the method may leave unread."""

    def refuse_unread(self, reader: str) -> None:
        pass


def compare(
    compiled: Compiled, methods: Any, x0: Any, shared: Request, kind: type[Outcome]
) -> ComparisonRecord:
    """Each of `methods` is METHOD, METHOD:STEP, and either with :OPTION=VALUE after it."""
    are_several = isinstance(methods, Iterable) and not isinstance(methods, str)
    labels = list(methods) if are_several else [methods]
    followed = {}
    for label, request in _requests(compiled, labels, x0, shared).items():
        followed[label] = follow(compiled.definition, x0, request, kind)
        if followed[label][0].status == "interrupted":
            break
    optimum = estimate_optimum(best_of(run for run, _ in followed.values()))
    runs = []
    for label, (run, history) in followed.items():
        errors = history.optimality + (0.0 if history.violation is None else history.violation)
        rate = observed_rate(history.moves, errors, np.abs(run.x).max(), run.success)
        gap = None if optimum is None else abs(run.fun - optimum.fun)
        runs.append(ComparedRun(label, run, history, rate, gap))
    return ComparisonRecord(runs, None if optimum is None else optimum.fun)


def _usual_methods(instance: Instance, start: Array) -> list[str]:
    if instance.model.constraints:
        names = [name for name, method in METHODS.items() if method.family == "constrained"]
        return ["interior", *(name for name in names if _applies(name, instance, start))]
    is_small = instance.size <= _MOST_VARIABLES_FOR_MATRICES
    kind = (SMALL_SMOOTH if is_small else LARGE_SMOOTH) if instance.model.smooth else NONSMOOTH
    names = [name for name, method in METHODS.items() if kind in method.compared_on]
    return sorted(names, key=lambda name: name == "auto")


def _applies(method: str, instance: Instance, start: Array) -> bool:
    """The textbook methods take no kinks, and the barrier needs a start strictly inside."""
    try:
        make_plan(Options(method), instance, start)
    except SymoptError:
        return False
    return True


def _requests(
    compiled: Compiled, labels: list[str], x0: Any, common: Request
) -> dict[str, Request]:
    """All are checked first, so that a mistake in the last costs no run."""
    instance, start, _ = compiled.start(x0)
    shared = Options(options=common.options).given
    requests, known = {}, dict[str, Any]()
    for label in labels or _usual_methods(instance, start):
        method, step, own = _read_label(label)
        try:
            offer = _Offer(method, step, common.stop, common.tol, shared | own)
            make_plan(offer, instance, start)
            options = {name: value for name, value in shared.items() if name in offer.used} | own
            offer.given = options
            Options.refuse_unread(offer, f"method {method}")
        except SymoptError as error:
            raise SymoptError(f"In {label!r}: {error}") from None
        known |= offer.used
        requests[label] = replace(common, method=method, step=step, options=options)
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
