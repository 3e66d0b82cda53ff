"""Everything that can be read off a formula, gathered for `Problem.analyze`."""

from contextlib import suppress
from typing import Any

import numpy as np

from symopt.analysis import facts
from symopt.analysis.convexity.constraints import constraint_fact, shape_fact
from symopt.analysis.convexity.feasible_box import feasible_box
from symopt.analysis.convexity.level_set import bounds_region
from symopt.analysis.formulas import as_written
from symopt.analysis.kinks.subdifferential import subdifferential
from symopt.analysis.lipschitz.bounds import Bound, function_bound, gradient_bound, in_words
from symopt.analysis.lipschitz.estimates import sampled_constants
from symopt.analysis.splitting.split import describe_split
from symopt.driver.at_point import derivatives_at
from symopt.driver.compiled import Compiled
from symopt.driver.kkt_point import conditions_at
from symopt.driver.points import by_name
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.model.matrices import refuse_matrix_functions
from symopt.model.symbolic import to_text
from symopt.solvers.core.options import Options
from symopt.solvers.registry import make_plan

LIPSCHITZ_BOUNDS = ("lipschitz_function", "lipschitz_gradient")


class AnalysisRecord:
    """What is proved of the formula as it was written, within the bounds.

    A fact is True or False only when proved, and else None; so is a bound where none is finite.
    `evidence` has the reason for each, with the witness or the part that blocked the proof.
    """

    @np.errstate(all="ignore")
    def __init__(self, compiled: Compiled, x0: Any = None, at: Any = None) -> None:
        refuse_matrix_functions(compiled.model.roots, "The analysis", "Analyse the other terms.")
        located = None if at is None else compiled.locate(at)
        self.at = None if located is None else subdifferential(*located)
        backend = compiled.definition.backend
        self.derivatives = None if located is None else derivatives_at(*located, backend)
        start: Array | None = None
        if x0 is not None:
            instance, start, _ = compiled.start(x0)
        else:
            instance = compiled.instance() if located is None else located[0]
        self.instance, self.root = instance, as_written(instance)
        self.variables = list(compiled.model.variables)
        self.point = None if located is None else by_name(instance.binding, located[1])
        self.evidence: dict[str, dict[str, Any]] = {}
        self._prove_facts()
        self._prove_problem()
        self.kkt_at = None
        if located is not None and compiled.model.constraints:
            self.kkt_at = conditions_at(*located, backend, bool(self.convex_problem))
        self._find_bounds(start)
        self.split = describe_split(instance)
        self.method: str | None = None
        self.estimates: dict[str, float] = {}
        # A formula that is defined nowhere has no start, and so no method.
        with suppress(SymoptError):
            if start is None:
                start = compiled.start(self.point)[1]
            self.method = make_plan(Options(), instance, start).methods[0]
            self._estimate(start)

    def _prove_facts(self) -> None:
        instance, root = self.instance, self.root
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

    def _prove_problem(self) -> None:
        """Linear constraints narrow the region, so that x**3 is convex beside x >= 0."""
        model, box = self.instance.model, feasible_box(self.instance).as_instance
        sign, shape = (-1, "concave") if model.maximize else (1, "convex")
        each = [constraint_fact(box, own) for own in model.constraints]
        self.constraints: list[dict[str, Any]] = [
            {"text": own.text, "name": own.name, "convex": fact.value} | self._evidence(fact)
            for own, fact in zip(model.constraints, each, strict=True)
        ]
        objective = getattr(self, shape)
        if each and not objective:
            objective = shape_fact(box, self.root, sign).value
        claims = [("the objective", shape, objective)]
        claims += [(own["text"], "convex", own["convex"]) for own in self.constraints]
        fact = facts.Fact(True, f"the objective is {shape}, and every constraint is convex")
        for value, verb in ((None, "is not shown to be"), (False, "is not")):
            if failed := [
                f"{what} {verb} {needed}" for what, needed, has in claims if has is value
            ]:
                fact = facts.Fact(value, f"as it is written, {failed[0]}")
        self.convex_problem = self._record("convex_problem", fact)

    def _record(self, name: str, fact: facts.Fact) -> bool | None:
        self.evidence[name] = self._evidence(fact)
        return fact.value

    def _evidence(self, fact: facts.Fact) -> dict[str, Any]:
        entry: dict[str, Any] = {"reason": fact.reason}
        if fact.witness is not None:
            entry["witness"] = {
                key: by_name(self.instance.binding, value + 0.0)
                if isinstance(value, np.ndarray)
                else value
                for key, value in fact.witness.items()
            }
        if fact.obstacle is not None:
            entry["obstacle"] = to_text(fact.obstacle)
        return entry

    def _find_bounds(self, start: Array | None) -> None:
        of_function = function_bound(self.instance, start)
        of_gradient = gradient_bound(self.instance, start)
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
                by_name(self.instance.binding, end + 0.0) for end in (bound.lower, bound.upper)
            )
            self.evidence[name] = {"region": bound.region, "lower": lower, "upper": upper}
        return bound.value

    def _estimate(self, start: Array) -> None:
        wanted = {name: getattr(self, name) is None for name in LIPSCHITZ_BOUNDS}
        # Across a kink or a jump, samples only tell how close two of them happened to be.
        if self.smooth and any(wanted.values()):
            values = zip(wanted, sampled_constants(self.instance, start), strict=True)
            self.estimates = {
                name: value for name, value in values if wanted[name] and value is not None
            }
