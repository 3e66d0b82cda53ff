"""A distribution right of ~, with its arguments filled in by the user's formulas."""

from symopt.errors import SymoptError, error_at
from symopt.fitting.trees import filled, free_names, part, resolved
from symopt.language.functions import FUNCTIONS
from symopt.language.syntax import Formula, Syntax
from symopt.model.distributions import DISTRIBUTIONS, REAL

# Data that stands for the response, where its density is asked for.
OUTCOME = "the outcome"


class Likelihood:
    def __init__(self, whole: Formula) -> None:
        assert whole.response is not None
        self._whole, self._position = whole, whole.objective.position
        self.distribution = DISTRIBUTIONS[whole.objective.value.lower()]
        self._trees = self._named_arguments(whole.objective)
        self.arguments = {name: part(whole, tree) for name, tree in self._trees.items()}
        self.mean = filled(self.distribution.mean, self._trees, self._position)
        self.varying_terms = self._varying_terms(whole.response)
        self.constant = self._constant(whole.response)
        outcome = Syntax("name", self._position, OUTCOME)
        terms = {"A": self._varying_terms(outcome), "B": self._constant(outcome)}
        self.log_density_of_outcome = part(whole, filled("A + B", terms, self._position))
        own = free_names(self.arguments["f"]) if self.distribution.is_own else None
        if own is not None and own.keys().isdisjoint(free_names(part(whole, whole.response))):
            raise self._error(f"{self.distribution.name} takes a formula in the response.")

    def domains(self) -> dict[str, tuple[float, float]]:
        """The bounds on those names that are all of an argument, as s or s[group] is."""
        found: dict[str, tuple[float, float]] = {}
        for argument in self.distribution.arguments:
            tree = resolved(self._whole, self._trees[argument.name])
            tree = tree.children[0] if tree.kind == "subscript" else tree
            is_trials = argument.name == self.distribution.trials
            if tree.kind == "name" and argument.domain != REAL and not is_trials:
                found[tree.value] = argument.domain
        return found

    def _constant(self, response: Syntax) -> Syntax:
        rule = self.distribution.constant or "0"
        return filled(rule, self._trees | {"y": response}, self._position)

    def _varying_terms(self, response: Syntax) -> Syntax:
        rule, parts = self.distribution.log_density, self._trees | {"y": response}
        last = resolved(self._whole, self._trees[self.distribution.arguments[-1].name])
        if self.distribution.link and last.kind == "call" and len(last.children) == 1:
            link, linked = self.distribution.link
            if FUNCTIONS[last.value] == link:
                rule, parts["eta"] = linked, last.children[0]
        return filled(rule, parts, self._position)

    def _named_arguments(self, call: Syntax) -> dict[str, Syntax]:
        names = [argument.name for argument in self.distribution.arguments]
        plain = [child for child in call.children if child.kind != "keyword"]
        trees = dict(zip(names, plain, strict=False))
        trees |= {c.value: c.children[0] for c in call.children if c.kind == "keyword"}
        if len(call.children) != len(names) or trees.keys() != set(names):
            raise self._error(f"Write this as {self.distribution.name}({', '.join(names)}).")
        return trees

    def _error(self, message: str) -> SymoptError:
        return error_at(self._whole.text, self._position, message)
