"""Which of a model's names are columns and which are parameters, and what may be amiss."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from symopt.errors import SymoptError, error_at, listing, suggestion
from symopt.fitting.trees import free_names, part, used_by_row
from symopt.language.doubts import misread_names
from symopt.language.functions import CONSTANTS
from symopt.language.parser import Apart, parse
from symopt.language.syntax import Formula

_EXAMPLE = '"y ~ a*exp(-b*t)"'


@lru_cache(maxsize=128)
def read_model(
    text: str,
    table: tuple[str, ...],
    fixed: tuple[str, ...],
    declared: frozenset[str],
    constraints: Apart,
    sigmas: frozenset[str],
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The table's names that the model uses, and warnings. `declared` have a start or bounds.

    `sigmas` are the columns of errors, which a fit keeps too.
    """
    formula = parse(text, frozenset((*table, *fixed, *declared)), constraints)
    if formula.response is None or formula.goal is not None:
        raise SymoptError(f"A model needs ~ between the response and its formula, as {_EXAMPLE}.")
    text, right = formula.text, part(formula, formula.objective)
    response, names = free_names(part(formula, formula.response)), free_names(right)
    for name, position in response.items():
        if name not in (*table, *fixed, *CONSTANTS):
            raise error_at(
                text,
                position,
                f"{name} stands left of ~, but is no column.{suggestion(name, table)} "
                f"The columns are: {listing(table) or 'none'}.",
            )
    is_likelihood = formula.objective.kind == "distribution"
    responses = [name for name in response if name in table]
    is_implicit = not (response or is_likelihood or names.keys().isdisjoint(table))
    if not (responses or is_implicit):
        raise error_at(text, formula.response.position, "A column must stand left of ~.")
    for name in fixed:
        if name in table or name not in free_names(formula):
            fact = "is a column" if name in table else "is not in the model"
            others = [other for other in names if other not in table]
            raise SymoptError(f"{name!r} is fixed, but {fact}.{suggestion(name, others)}")
    given = {*table, *fixed, *(CONSTANTS.keys() - declared)}
    parameters = [name for name in names if name not in given]
    if not parameters:
        raise SymoptError(
            "The model has no parameter to fit: each name right of ~ is a column, fixed or a "
            f"constant ({listing(names) or 'there is none'})."
        )
    constrained = free_names(part(formula, formula.objective, formula.constraints))
    for name, position in constrained.items():
        if name not in given and name not in parameters:
            fault = f"{name} is in a constraint, but not in the model."
            raise error_at(text, position, fault + suggestion(name, parameters))
    used = tuple(name for name in response | constrained if name in table)
    unsaid = {n: at for n, at in names.items() if n not in (*table, *fixed, *declared)}
    warnings = [*_euler_warnings(formula, unsaid), *_case_warnings(text, unsaid, table, used)]
    warnings += misread_names(formula, (name for name in parameters if name in unsaid))
    is_density = is_likelihood and formula.objective.value.endswith("Density")
    if responses and not is_density and used_by_row(right, responses):
        warnings.append(
            f"{listing(responses)} stands on both sides of ~. On the right its measured values are "
            "used, so the equation is not solved for it, and the fit may even make it an identity. "
            f"To solve for it, write 0 ~ RIGHT - LEFT and give {listing(responses)} a sigma_x."
        )
    if len(parameters) > 1 and names.keys().isdisjoint(table) and not is_likelihood:
        warnings.append(
            f"The right side of ~ uses no column, so all of {listing(parameters)} were fitted as "
            f"parameters. The columns are: {listing(table)}."
        )
    for defined, _ in formula.definitions:
        needs = free_names(part(formula, defined)).keys()
        strangers = needs - given - {*parameters}
        if not needs.isdisjoint(parameters):
            strangers |= (needs & {*table}) - {*used, *sigmas}
        if strangers:
            warnings.append(
                f"{defined.value} is not reported, since it depends on what is not in the model: "
                f"{listing(sorted(strangers))}."
            )
    return used, tuple(warnings)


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
