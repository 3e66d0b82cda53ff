"""A model `response ~ formula` with its names resolved, and the objective for its loss."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from symopt.errors import SymoptError, error_at, listing, suggestion, unknown
from symopt.fitting.losses import LOSSES
from symopt.language.array_functions import ARRAY_FUNCTIONS
from symopt.language.doubts import misread_names
from symopt.language.functions import CONSTANTS
from symopt.language.parser import parse
from symopt.language.syntax import Formula, Syntax
from symopt.runtime.tiers import Tier

# Data that the user's text does not name.
SIGMA, DELTA = "the given sigma", "the threshold delta"

_EXAMPLE = '"y ~ a*exp(-b*t)"'


class Statement(NamedTuple):
    """All that decides a regression."""

    text: str
    data: tuple[str, ...]  # the table's names that the text uses
    fixed: tuple[str, ...]
    sigma: str | None
    relative_sigma: bool
    loss: str
    backend: str


class Regression:
    """One is kept for each statement, so that its compiled code and its counted work last."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self.loss = statement.loss
        self.sigma = statement.sigma
        self.tier = Tier(statement.backend)
        given = (*statement.data, *statement.fixed)
        whole = parse(statement.text, frozenset(given))
        assert whole.response is not None
        self.model = _part(whole, whole.objective)
        self.response = _part(whole, whole.response)
        self.objective = _part(whole, _objective(whole.objective, whole.response, statement))
        self.predictors = tuple(name for name in free_names(self.model) if name in statement.data)
        self.responses = tuple(name for name in free_names(self.response) if name in statement.data)
        used = free_names(self.objective)
        self.columns = tuple(n for n in dict.fromkeys((*statement.data, self.sigma)) if n in used)
        self.fixed = tuple(name for name in statement.fixed if name in used)
        self.is_elementwise = not any(map(_tells_axes_apart, self.objective.descendants()))

    def __reduce__(self) -> tuple[Any, ...]:
        return regression_of, (self.statement,)

    @property
    def response_text(self) -> str:
        before = self.statement.text.rpartition("~")[0]
        return before.replace("\n", ";").rpartition(";")[2].strip().strip("`")


@lru_cache(maxsize=128)
def regression_of(statement: Statement) -> Regression:
    if not isinstance(statement.loss, str) or statement.loss not in LOSSES:
        raise unknown("loss", statement.loss, LOSSES)
    return Regression(statement)


@lru_cache(maxsize=128)
def read_model(
    text: str, table: tuple[str, ...], fixed: tuple[str, ...], declared: frozenset[str]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The table's names that the model uses, and warnings. `declared` have a start or bounds."""
    formula = parse(text, frozenset((*table, *fixed, *declared)))
    if formula.response is None:
        raise SymoptError(f"A model needs ~ between the response and its formula, as {_EXAMPLE}.")
    response = free_names(_part(formula, formula.response))
    names = free_names(_part(formula, formula.objective))
    for name, position in response.items():
        if name not in (*table, *fixed, *CONSTANTS):
            raise error_at(
                text,
                position,
                f"{name} stands left of ~, but is no column.{suggestion(name, table)} "
                f"The columns are: {listing(table) or 'none'}.",
            )
    if not any(name in table for name in response):
        raise error_at(text, formula.response.position, "A column must stand left of ~.")
    for name in fixed:
        if name in table or name not in names | response:
            fact = "is a column" if name in table else "is not in the model"
            others = [other for other in names if other not in table]
            raise SymoptError(f"{name!r} is fixed, but {fact}.{suggestion(name, others)}")
    constants = CONSTANTS.keys() - declared
    parameters = [name for name in names if name not in (*table, *fixed, *constants)]
    if not parameters:
        raise SymoptError(
            "The model has no parameter to fit: each name right of ~ is a column, fixed or a "
            f"constant ({listing(names) or 'there is none'})."
        )
    used = tuple(name for name in response | names if name in table)
    unsaid = {n: at for n, at in names.items() if n not in (*table, *fixed, *declared)}
    warnings = [*_euler_warnings(formula, unsaid), *_case_warnings(text, unsaid, table, used)]
    warnings += misread_names(formula, (name for name in parameters if name in unsaid))
    if len(columns := [name for name in response if name in table]) == 1 and columns[0] in names:
        warnings.append(
            f"{columns[0]} stands on both sides of ~. On the right its measured values are used, "
            "so the equation is not solved for it, and its noise can bias the parameters."
        )
    if len(parameters) > 1 and names.keys().isdisjoint(table):
        warnings.append(
            f"The right side of ~ uses no column, so all of {listing(parameters)} were fitted as "
            f"parameters. The columns are: {listing(table)}."
        )
    return used, tuple(warnings)


def free_names(formula: Formula) -> dict[str, int]:
    """Where each name first stands, apart from those that the formula itself gives a meaning."""
    trees = list(formula.descendants())
    own = {name.value for name, _ in formula.definitions}
    own |= {tree.value for tree in trees if tree.kind == "for"}
    names: dict[str, int] = {}
    for tree in trees:
        if tree.kind == "name" and tree.value not in own:
            names.setdefault(tree.value, tree.position)
    return names


def _case_warnings(
    text: str, parameters: Mapping[str, int], table: Iterable[str], used: tuple[str, ...]
) -> Iterable[str]:
    twins = {name.casefold(): name for name in (*table, *used)}
    for name, position in parameters.items():
        twin = twins.get(name.casefold())
        if twin is None or name in CONSTANTS:
            continue
        fact = f"{name} differs from the column {twin} only in letter case"
        # A model that also uses the column may well mean both, as in sin(2*pi*t/T).
        if twin not in used:
            mend = f"Write {twin} for the column or, to fit {name}, give it a start."
            raise error_at(text, position, f"{fact}. {mend}")
        yield f"{fact}, and was fitted as a parameter."


def _euler_warnings(formula: Formula, unsaid: Mapping[str, int]) -> Iterable[str]:
    trees = list(formula.descendants())
    bases = {tree.children[0] for tree in trees if tree.kind == "power"}
    if "e" in unsaid and any(t.kind == "name" and t.value == "e" and t not in bases for t in trees):
        yield (
            "e was taken as the constant 2.718..., but is probably a parameter; to fit it, give it "
            "a start or rename it."
        )


def _part(formula: Formula, tree: Syntax) -> Formula:
    """A formula for `tree`, with only the definitions that it needs."""
    needed = {t.value for t in tree.descendants() if t.kind == "name"}
    kept = []
    for name, value in reversed(formula.definitions):
        if name.value in needed:
            kept.append((name, value))
            needed |= {t.value for t in value.descendants() if t.kind == "name"}
    return Formula(formula.text, tuple(reversed(kept)), tree)


def _objective(model: Syntax, response: Syntax, statement: Statement) -> Syntax:
    position = response.position
    parts = {"F": model, "Y": response, "D": Syntax("name", position, DELTA)}
    parts["S"] = Syntax("name", position, statement.sigma)

    def filled(tree: Syntax) -> Syntax:
        if tree.kind == "name":
            return parts[tree.value]
        value = tuple((o, position) for o, _ in tree.value) if tree.kind == "chain" else tree.value
        return Syntax(tree.kind, position, value, tuple(map(filled, tree.children)))

    parts["R"] = filled(parse("F - Y" if statement.sigma is None else "(F - Y)/S").objective)
    return filled(parse(LOSSES[statement.loss].objective).objective)


def _tells_axes_apart(tree: Syntax) -> bool:
    if tree.kind == "chain":
        return any(operator == "@" for operator, _ in tree.value)
    rearranges = tree.kind == "call" and tree.value in ("dot", *ARRAY_FUNCTIONS)
    return rearranges or tree.kind in ("subscript", "transpose", "generator", "keyword")
