"""A model `response ~ formula` with its names resolved, and the objective for its loss."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from symopt.errors import SymoptError, listing, suggestion, unknown
from symopt.fitting.losses import LOSSES
from symopt.fitting.trees import filled, free_names, part, replaced_by_row, used_by_row
from symopt.language.array_functions import ARRAY_FUNCTIONS
from symopt.language.parser import Apart, parse
from symopt.language.syntax import Formula, Relation, Syntax
from symopt.runtime.tiers import Tier

# Data that the user's text does not name.
SIGMA, DELTA = "the given sigma", "the threshold delta"


class Statement(NamedTuple):
    """All that decides a regression."""

    text: str
    data: tuple[str, ...]  # the table's names that the text uses
    fixed: tuple[str, ...]
    sigma: str | None
    relative_sigma: bool
    loss: str
    backend: str
    constraints: Apart = ()
    labelled: tuple[str, ...] = ()  # the columns whose labels index parameters
    sigma_x: tuple[tuple[str, str], ...] = ()  # predictors, each with the column of its errors


def offset_of(predictor: str) -> str:
    """The variable for how far each row's true value lies from the measured, in its sigmas."""
    return f"offset of {predictor}"


class Regression:
    """One is kept for each statement, so that its compiled code and its counted work last."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self.sigma, self.sigma_x = statement.sigma, dict(statement.sigma_x)
        self.tier = Tier(statement.backend)
        given = frozenset((*statement.data, *statement.fixed))
        self.whole = whole = parse(statement.text, given, statement.constraints)
        assert whole.response is not None
        self.likelihood = None
        if whole.objective.kind == "distribution":
            from symopt.fitting.likelihood import Likelihood

            self.likelihood = Likelihood(whole)
        self.loss = "likelihood" if self.likelihood else statement.loss
        self.model = part(whole, self.likelihood.mean if self.likelihood else whole.objective)
        self.response = part(whole, whole.response)
        self.predictors = tuple(name for name in free_names(self.model) if name in statement.data)
        self.responses = tuple(name for name in free_names(self.response) if name in statement.data)
        self.is_implicit = not self.responses
        # Whether the loss is a sum over the residuals of a response, and only bounds hold it.
        self.is_plain = not (
            self.likelihood or self.is_implicit or self.sigma_x or whole.constraints
        )
        self._check_settings()
        self.objective = part(whole, self._loss_of(whole.objective), whole.constraints)
        self.distance = self._first_order_distance() if self.is_implicit else None
        if self.distance and self.sigma_x:
            squares = self._filled("sum(R**2)", R=self.distance.objective)
            self.objective = part(self.distance, squares, whole.constraints)
        used = free_names(self.objective)
        names = [name for name in (*statement.data, self.sigma) if name and name in used]
        self.columns = tuple(dict.fromkeys([*names, *self.sigma_x.values()]))
        self.fixed = statement.fixed
        alone = self.objective._replace(constraints=())
        self.is_elementwise = not any(map(_tells_axes_apart, alone.descendants()))
        # What the loss has beyond the objective that is minimised.
        self.constant: Formula | None = None
        if self.likelihood and self.likelihood.distribution.constant:
            self.constant = part(whole, self._filled("sum(-K)", K=self.likelihood.constant))
        # The right side at the predictors' true values, and the loss with those as variables.
        self.true_model, self.full_objective = self.model, self.objective
        if self.sigma_x:
            self.true_model, self.full_objective = self._with_offsets()

    def __reduce__(self) -> tuple[Any, ...]:
        return regression_of, (self.statement,)

    @property
    def response_text(self) -> str:
        before = self.statement.text.rpartition("~")[0]
        return before.replace("\n", ";").rpartition(";")[2].strip().strip("`")

    @property
    def has_rows_on_curve(self) -> bool:
        """Whether all the errors are in the predictors."""
        return self.is_implicit and bool(self.sigma_x) and self.sigma is None

    @property
    def has_absolute_sigma(self) -> bool:
        is_given = self.sigma is not None or self.has_rows_on_curve
        return is_given and not self.statement.relative_sigma

    @cached_property
    def whole_loss(self) -> Formula:
        """The objective with its constant."""
        if self.constant is None:
            return self.objective
        total = self._filled("A + B", A=self.objective.objective, B=self.constant.objective)
        return part(self.whole, total, self.whole.constraints)

    def _check_settings(self) -> None:
        if self.likelihood and (self.statement.loss != "squares" or self.sigma or self.sigma_x):
            raise SymoptError(
                "A distribution says all about the errors, so it takes no loss, sigma or sigma_x. "
                "Known errors are written y ~ Normal(a*t + b, dy)."
            )
        if self.likelihood and (trials := self.likelihood.distribution.trials):
            given = {*self.statement.data, *self.statement.fixed}
            if unknowns := free_names(self.likelihood.arguments[trials]).keys() - given:
                raise SymoptError(
                    "The number of trials cannot be fitted: it must be a number, a column or "
                    f"fixed, which {listing(sorted(unknowns))} is not."
                )
        if self.loss == "poisson" and self.is_implicit:
            raise SymoptError("The loss poisson needs a column of counts left of ~.")
        if self.sigma_x and self.loss != "squares":
            raise SymoptError(f"sigma_x goes with the loss squares, not with {self.loss}.")
        able = self._coordinates() if self.sigma_x else []
        for name in self.sigma_x:
            if name not in able:
                raise SymoptError(
                    f"{name!r} in sigma_x is no predictor.{suggestion(name, able)} "
                    f"Right of ~ stand: {listing(able) or 'none'}."
                )

    def _coordinates(self) -> list[str]:
        """The predictors of which each row uses its own number."""
        numbers = (name for name in self.predictors if name not in self.statement.labelled)
        return [name for name in numbers if used_by_row(self.model, [name])]

    def _first_order_distance(self) -> Formula:
        """Sampson's distance of a row from an implicit curve: its residual over its slope.

        A residual alone can vanish in all rows at once, as an ellipse's does far away.
        """
        whole, position = self.whole, self.model.objective.position
        definitions, squares = list[tuple[Syntax, Syntax]](), "S**2" if self.sigma else "0"
        parts = {"F": whole.objective}
        for k, name in enumerate(self.sigma_x or self._coordinates()):
            x, errors = (Syntax("name", position, own) for own in (name, self.sigma_x.get(name)))
            rule = "X + E/10" if self.sigma_x else "X + (max(X) - min(X))/1000"
            moved = replaced_by_row(whole, {name: self._filled(rule, X=x, E=errors)})
            parts[f"G{k}"] = Syntax("name", position, f"`beside {name}")
            definitions += [*moved.definitions, (parts[f"G{k}"], moved.objective)]
            squares += f" + (10*(G{k} - F))**2"
        distance = (
            self._filled(f"(F - Y)/sqrt({squares})", **parts) if definitions else whole.objective
        )
        return whole._replace(
            definitions=tuple(definitions) or whole.definitions,
            objective=distance,
            response=None,
            constraints=(),
        )

    def _filled(self, rule: str, **parts: Syntax) -> Syntax:
        position = self.response.objective.position
        names = {"D": Syntax("name", position, DELTA), "S": Syntax("name", position, self.sigma)}
        return filled(rule, names | {"Y": self.response.objective} | parts, position)

    def _loss_of(self, model: Syntax) -> Syntax:
        if self.likelihood:
            return self._filled("sum(-L)", L=self.likelihood.varying_terms)
        residual = self._filled("F - Y" if self.sigma is None else "(F - Y)/S", F=model)
        return self._filled(LOSSES[self.loss].objective, F=model, R=residual)

    def _with_offsets(self) -> tuple[Formula, Formula]:
        """Orthogonal distance regression: the offsets are variables, and their squares count."""
        position, true, squares = self.model.objective.position, {}, []
        for name, errors in self.sigma_x.items():
            x, e, u = (Syntax("name", position, own) for own in (name, errors, offset_of(name)))
            true[name] = self._filled("X + E*U", X=x, E=e, U=u)
            squares.append(self._filled("sum(U**2)", U=u))
        whole = replaced_by_row(self.whole, true)
        constraints = whole.constraints
        if self.has_rows_on_curve:
            sides = whole.objective, self.response.objective
            on_curve = Syntax("relation", position, (("==", position),), sides)
            constraints += (Relation("each row lies on the curve", None, ("==",), on_curve),)
        else:
            squares.append(self._loss_of(whole.objective))
        total = squares[0]
        for other in squares[1:]:
            total = self._filled("A + B", A=total, B=other)
        return part(whole, whole.objective), part(whole, total, constraints)


@lru_cache(maxsize=128)
def regression_of(statement: Statement) -> Regression:
    if not isinstance(statement.loss, str) or statement.loss not in LOSSES:
        raise unknown("loss", statement.loss, LOSSES)
    return Regression(statement)


def _tells_axes_apart(tree: Syntax) -> bool:
    if tree.kind == "chain":
        return any(operator == "@" for operator, _ in tree.value)
    rearranges = tree.kind == "call" and tree.value in ("dot", *ARRAY_FUNCTIONS)
    return rearranges or tree.kind in ("subscript", "transpose", "generator", "keyword")
