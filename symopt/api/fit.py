"""`symopt.fit`."""

from collections.abc import Mapping
from time import perf_counter
from typing import TYPE_CHECKING, Any, overload

from symopt.api.fit_result import Fit
from symopt.data import Dataset, load, merge, read_options
from symopt.driver.data_names import data_names
from symopt.driver.definition import constraint_texts, own_copy, read_bounds, read_shapes
from symopt.driver.points import read_point
from symopt.driver.pool import Pool, borrow
from symopt.driver.request import Request
from symopt.errors import SymoptError, listing, suggestion
from symopt.fitting.columns import without_missing
from symopt.fitting.fitter import Fitter, is_settled
from symopt.fitting.labels import label_columns, split_off_elements
from symopt.fitting.naming import read_model
from symopt.fitting.regression import SIGMA, Statement, regression_of
from symopt.fitting.workspace import Setup, Workspace
from symopt.language.functions import CONSTANTS
from symopt.language.parser import parse
from symopt.language.syntax import Formula
from symopt.solvers.core.options import as_number

if TYPE_CHECKING:
    from symopt.api.fit_groups import Fits

# The workspaces of earlier calls, by those calls' own arguments.
_WARM: Pool[Workspace] = Pool()


@overload
def fit(model: str, data: Any, *given: Any, by: str, **settings: Any) -> "Fits": ...
@overload
def fit(model: str, data: Any, *given: Any, by: None = None, **settings: Any) -> Fit: ...
def fit(  # type: ignore[misc]
    model: str,
    data: Any,
    x0: Any = None,
    bounds: Any = None,
    fixed: Any = None,
    sigma: Any = None,
    loss: str = "squares",
    by: str | None = None,
    *,
    drop_missing: bool = False,
    relative_sigma: bool = False,
    delta: float | None = None,
    shapes: Any = None,
    method: str = "auto",
    max_iter: int | None = None,
    max_time: float | None = None,
    backend: str = "auto",
    columns: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sigma_x: Any = None,
    constraints: Any = None,
) -> Any:
    """Fit a model such as "y ~ a*exp(-b*t)". Names in `data` are data, and the rest parameters.

    A distribution, as in "y ~ Poisson(exp(a + b*t))", is fitted by maximum likelihood.

    data            a dict of arrays, a DataFrame or a file's path
    x0              starts for some or all parameters; the others are searched for
    bounds, fixed   as {"b": (0, None)} and {"b": 2}
    sigma           the response's standard deviations: a column's name, a number or an array
    loss            "squares", "absolute", "huber" or "poisson"
    by              a column: fit each of its groups, and return a mapping of fits with a `table`
    drop_missing    leave out the rows that have empty cells
    relative_sigma  take sigma as weights only, and estimate its scale from the residuals
    delta           the threshold of "huber"; by default 1.345 robust standard deviations
    columns         names for the columns of a file with no header, or in place of its own
    sheet           the sheet of a workbook, by name or by number from 1
    encoding        that of a text file, if it is not to be detected
    sigma_x         predictors' standard deviations, as {"t": "dt"}: orthogonal distance regression
    constraints     between parameters, as "a + b == 1"; also a list, or a dict by name
    """
    began = perf_counter()
    key = None
    is_dict = type(data) is dict
    if (
        x0 is not None
        and by is delta is shapes is max_time is columns is sheet is encoding is None
        and sigma_x is constraints is None
        and (is_dict or _is_pandas(data))
    ):
        try:
            key = (
                *(model, loss, backend, method, max_iter, relative_sigma, tuple(data)),
                getattr(next(iter(data.values())), "size", 0) if is_dict else len(data),
                len(x0),
                None if bounds is None else tuple(bounds.items()),
                None if fixed is None else tuple(fixed),
                sigma if sigma is None or type(sigma) is str else True,
            )
            shelf = _WARM.shelves.get(key)
        except (TypeError, AttributeError, StopIteration):
            key = shelf = None
        if shelf and (workspace := borrow(shelf)):
            given = data if fixed is sigma is None else {**data, **(fixed or {}), SIGMA: sigma}
            quick = workspace.refit(given, x0, began)
            shelf.append(workspace)
            if quick is not None and (is_settled(quick) or quick.status == "interrupted"):
                return quick

    if not isinstance(model, str):
        raise SymoptError(f'The model must be a string such as "y ~ a*x + b", not {model!r}.')
    if not isinstance(fixed, Mapping | None):
        raise SymoptError("fixed must be a dict by parameter, such as {'b': 2}.")
    table = load(data, read_options(columns, sheet, encoding))
    notes = () if table is data else table.notes
    (x0, element_starts), (fixed, pinned) = (split_off_elements(own, model) for own in (x0, fixed))
    bounds, limits = split_off_elements(bounds, model)
    limits = read_bounds(limits | {name: (value, value) for name, value in pinned.items()})
    held = {str(name): own_copy(str(name), value) for name, value in (fixed or {}).items()}
    start = {} if x0 is None else read_point(x0, "x0", True)
    bounds, declared = read_bounds(bounds), dict[str, Any](read_shapes(shapes))
    named = frozenset((*bounds, *declared, *(start if isinstance(start, dict) else ())))
    apart, sigma_x = constraint_texts(constraints), _read_sigma_x(sigma_x)
    formula = parse(model, frozenset((*table, *held, *named)), apart)
    sigmas = frozenset(own for own in (sigma, *sigma_x.values()) if isinstance(own, str))
    table, labelled = _as_used(table, formula, {*held, *named}, sigmas, by)
    used, warnings = read_model(model, tuple(table), tuple(held), named, apart, sigmas)
    if isinstance(start, dict):
        start = {name: value for name, value in start.items() if name not in held}
        for name, value in start.items():
            if value.size > 1 or name in CONSTANTS:
                declared.setdefault(name, value.shape if value.size > 1 else None)
    notes, dates = (*notes, *table.remarks), table.dates
    is_plain = loss == "squares" and not (warnings or declared or bounds.keys() & held.keys())
    is_plain &= not (formula.constraints or limits or element_starts)
    _drop_bounds_on_fixed(bounds, held)
    _check_sigma(sigma, sigma_x, loss, relative_sigma)
    table, sigma = _as_column(table, sigma, "sigma", SIGMA)
    for name, errors in sigma_x.items():
        table, sigma_x[name] = _as_column(table, errors, "sigma_x", f"{SIGMA} of {name}")
    settings = sigma, bool(relative_sigma), str(loss), str(backend)
    regression = regression_of(
        Statement(model, used, tuple(held), *settings, apart, labelled, tuple(sigma_x.items()))
    )
    request = Request(str(method), max_iter=max_iter, max_time=max_time)
    element_bounds = tuple((n, _one(n, low), _one(n, high)) for n, (low, high) in limits.items())
    setup = Setup(regression, bounds, declared, request.checked(), Fit, element_bounds)
    element_starts = {name: _one(name, own_copy(name, v)) for name, v in element_starts.items()}
    fitter = Fitter(setup, held, start, _read_delta(delta, loss), element_starts)
    if by is not None:
        from symopt.api.fit_groups import Fits
        from symopt.fitting.groups import fit_groups

        _require_column(by, "by", table)
        return Fits(fit_groups(fitter, table, by, drop_missing, warnings, notes))

    table, dropped = without_missing(table, regression.columns) if drop_missing else (table, 0)
    with fitter.task(table) as task:
        result = task.fit()
    result.dropped, result.naming_warnings = dropped, (*warnings, *result.naming_warnings)
    if notes:
        result.remarks, result.dates = (*notes, *result.remarks), dates
    elif key and is_plain and task.has_start and _WARM.shelves.get(key) is not task.shelf:
        _WARM.place(key, task.shelf)
    return result


def _is_pandas(data: Any) -> bool:
    return type(data).__name__ == "DataFrame" and hasattr(data, "iloc")


def _as_used(
    table: Dataset, formula: Formula, declared: set[str], sigmas: frozenset[str], by: Any
) -> tuple[Dataset, tuple[str, ...]]:
    """The table as the model sees it, and the columns of labels that are indices."""
    names = data_names(formula, table, declared) | sigmas
    groups = [by] if isinstance(by, str) else []
    seen = table.using(names, groups)
    labelled = label_columns(formula, seen)
    return table.using(names - {*labelled}, [*groups, *labelled]) if labelled else seen, labelled


def _one(name: str, values: Any) -> float:
    if values.size != 1:
        raise SymoptError(f"{name} is one element, so it takes one number, not {values.size}.")
    return float(values.flat[0])


def _read_sigma_x(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None) or any(v is None for v in (given or {}).values()):
        raise SymoptError("sigma_x must be a dict by predictor, such as {'t': 'dt'} or {'t': 0.1}.")
    return {str(name): errors for name, errors in (given or {}).items()}


def _check_sigma(sigma: Any, sigma_x: Mapping[str, Any], loss: str, relative: bool) -> None:
    if sigma is None and relative and not sigma_x:
        raise SymoptError("relative_sigma needs sigma; give that too.")
    if sigma is not None and loss == "poisson":
        raise SymoptError("The loss poisson takes no sigma: a count's variance is its mean.")


def _as_column(table: Dataset, given: Any, role: str, name: str) -> tuple[Dataset, Any]:
    """The table with standard deviations in it, and their name there: `name`, if they had none."""
    if isinstance(given, str):
        _require_column(given, role, table)
    if given is None or isinstance(given, str):
        return table, given
    return merge(table, load({name: given})), name


def _require_column(name: Any, role: str, table: Dataset) -> None:
    if not isinstance(name, str):
        raise SymoptError(f"{role} must be the name of one column, not a {type(name).__name__}.")
    if name not in table:
        raise SymoptError(
            f"{name!r}, given as {role}, is no column.{suggestion(name, table)} "
            f"The columns are: {listing(n for n in table if not n.startswith(SIGMA))}."
        )


def _drop_bounds_on_fixed(bounds: dict[str, Any], fixed: Mapping[str, Any]) -> None:
    for name in bounds.keys() & fixed.keys():
        low, high = bounds.pop(name)
        if fixed[name].min() < low.min() or fixed[name].max() > high.max():
            raise SymoptError(f"{name} is fixed at {fixed[name]}, outside its bounds.")


def _read_delta(delta: Any, loss: str) -> float | None:
    if delta is None:
        return None
    if loss != "huber":
        raise SymoptError("delta is the threshold of the loss huber; choose that, or leave it out.")
    if as_number("delta", delta) <= 0:
        raise SymoptError(f"delta must be positive, not {delta!r}.")
    return float(delta)
