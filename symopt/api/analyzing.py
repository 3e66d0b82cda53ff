"""Everything that can be read off a formula, gathered for `Problem.analyze`."""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.analysis import facts
from symopt.analysis.convexity.level_set import bounds_region
from symopt.analysis.formulas import as_written, derivative_formulas
from symopt.analysis.kinks.cases import splits
from symopt.analysis.kinks.subdifferential import Subdifferential
from symopt.analysis.lipschitz.bounds import Bound, function_bound, gradient_bound, in_words
from symopt.analysis.lipschitz.estimates import sampled_constants
from symopt.analysis.splitting.split import describe_split
from symopt.api.result import by_name
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.model.symbolic import to_text
from symopt.solvers.core.options import Options
from symopt.solvers.registry import make_plan

if TYPE_CHECKING:
    from symopt.api.problem import Problem
    from symopt.report.analysis_formulas import Shown

_BOUNDS = ("lipschitz_function", "lipschitz_gradient")
_FIELDS = (
    *("variables", "gradient", "hessian", "smooth", "convex", "concave", "strongly_convex"),
    *("strong_convexity", "coercive", "defined", "domain", *_BOUNDS),
    *("region", "estimates", "cases", "split", "method", "evidence"),
)


def analyze(problem: "Problem", x0: Any = None, at: Any = None) -> "Analysis":
    with np.errstate(all="ignore"):
        return Analysis(problem, x0, at)


class Analysis:
    """What is proved of the formula as it was written, within the bounds.

    A fact is True or False only when proved, and else None; so is a bound where none is finite.
    `evidence` has the reason for each, with the witness or the part that blocked the proof.
    """

    def __init__(self, problem: "Problem", x0: Any, at: Any) -> None:
        self.at: Subdifferential | None = None if at is None else problem.subdifferential(at)
        start: Array | None = None
        if x0 is not None:
            instance, start, _ = problem._solver.start(x0, {})
        else:
            instance = problem._instance() if at is None else problem._locate(at)[0]
        self._instance, self._root = instance, as_written(instance)
        self.variables = problem.variables
        self.point = None if at is None else by_name(instance, problem._locate(at)[1])
        self.evidence: dict[str, dict[str, Any]] = {}
        self._prove_facts()
        self._find_bounds(start)
        self.split = describe_split(instance)
        self.method: str | None = None
        self.estimates: dict[str, float] = {}
        # A formula that is defined nowhere has no start, and so no method.
        with suppress(SymoptError):
            if start is None:
                start = problem._solver.start(self.point, {})[1]
            self.method = make_plan(Options(), instance, start).methods[0]
            self._estimate(start)

    def _prove_facts(self) -> None:
        instance, root = self._instance, self._root
        # Convexity is of the formula on its domain. The other facts are about all of the bounds.
        convex = facts.convexity(bounds_region(instance), root)
        whole = bounds_region(instance).within(instance.lower, instance.upper)
        defined, conditions = facts.domain(whole, root)
        coercive = facts.coercivity(bounds_region(instance), root)
        strongly, self.strong_convexity = facts.strong_convexity(
            bounds_region(instance), root, convex, coercive
        )
        self.smooth = self._record("smooth", facts.smoothness(bounds_region(instance), root))
        self.convex = self._record("convex", convex)
        self.concave = self._record("concave", facts.convexity(bounds_region(instance), root, -1))
        self.strongly_convex = self._record("strongly_convex", strongly)
        self.coercive = self._record("coercive", coercive)
        self.defined = self._record("defined", defined)
        self.domain = [to_text(condition) for condition in conditions]
        self.bounds = in_words(whole)

    def _record(self, name: str, fact: facts.Fact) -> bool | None:
        entry: dict[str, Any] = {"reason": fact.reason}
        if fact.witness is not None:
            entry["witness"] = {
                key: by_name(self._instance, value + 0.0)
                if isinstance(value, np.ndarray)
                else value
                for key, value in fact.witness.items()
            }
        if fact.obstacle is not None:
            entry["obstacle"] = to_text(fact.obstacle)
        self.evidence[name] = entry
        return fact.value

    def _find_bounds(self, start: Array | None) -> None:
        of_function = function_bound(self._instance, start)
        of_gradient = gradient_bound(self._instance, start)
        self.lipschitz_function = self._record_bound("lipschitz_function", of_function)
        self.lipschitz_gradient = self._record_bound("lipschitz_gradient", of_gradient)
        finite = [bound for bound in (of_gradient, of_function) if bound.value is not None]
        # A level set's box lies within the bounds, so both constants hold on it.
        smallest = max(finite, key=lambda bound: bound.depends_on_start, default=None)
        self.region = self.bounds if smallest is None else smallest.region

    def _record_bound(self, name: str, bound: Bound) -> float | None:
        self.evidence[name] = {"reason": bound.why}
        if bound.value is not None:
            lower, upper = (
                by_name(self._instance, end + 0.0) for end in (bound.lower, bound.upper)
            )
            self.evidence[name] = {"region": bound.region, "lower": lower, "upper": upper}
        return bound.value

    def _estimate(self, start: Array) -> None:
        wanted = {name: getattr(self, name) is None for name in _BOUNDS}
        # Across a kink or a jump, samples only tell how close two of them happened to be.
        if self.smooth and any(wanted.values()):
            values = zip(wanted, sampled_constants(self._instance, start), strict=True)
            self.estimates = {
                name: value for name, value in values if wanted[name] and value is not None
            }

    @cached_property
    def _shown(self) -> "Shown":
        from symopt.report.analysis_formulas import Shown

        with np.errstate(all="ignore"):
            cases = splits(bounds_region(self._instance), self._root)
            formulas = derivative_formulas(self._instance, self._root)
            return Shown(self._instance, self._root, formulas, cases)

    @property
    def gradient(self) -> list[str | None] | None:
        """A formula for each variable, or None for one that is too long to write out."""
        return self._shown.gradient()

    @property
    def hessian(self) -> list[list[str | None]] | None:
        return self._shown.hessian()

    @property
    def cases(self) -> list[dict[str, Any]]:
        """For each term with a kink, its regions and the set of gradients in each."""
        return self._shown.cases()

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in _FIELDS}
        if self.at is not None:
            lower, upper = self.at.ranges()
            fields["at"] = {"x": self.point, "set": str(self.at), "exact": self.at.exact}
            fields["at"] |= {"min_norm": self.at.min_norm(), "lower": lower, "upper": upper}
        return fields

    def latex(self) -> str:
        from symopt.report.analysis import as_latex

        return as_latex(self)

    def __repr__(self) -> str:
        from symopt.report.analysis import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from symopt.report.analysis import as_html

        return as_html(self)

    def _repr_latex_(self) -> str:
        return self.latex()
