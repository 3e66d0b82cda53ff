"""Refusing rows that the loss or the distribution cannot take."""

from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.data import Dataset
from symopt.errors import SymoptError
from symopt.fitting.columns import Columns
from symopt.fitting.curve import data_values
from symopt.fitting.regression import Regression
from symopt.model.binding import Array

if TYPE_CHECKING:
    from symopt.fitting.likelihood import Likelihood


def in_support(likelihood: "Likelihood", columns: Columns, observed: Array) -> Any:
    """For each row, whether the distribution can give it."""
    distribution = likelihood.distribution
    possible = distribution.is_possible(observed)
    if distribution.trials is None:
        return possible
    trials = data_values(likelihood.arguments[distribution.trials], columns)
    return possible & (observed <= trials) & (trials == np.floor(trials))


def check_rows(regression: Regression, columns: Columns, observed: Array, table: Dataset) -> None:
    likelihood = regression.likelihood
    usable, fault = np.isfinite(observed), "has no finite value"
    if usable.all() and regression.loss == "poisson":
        usable, fault = observed >= 0, "is negative, but the loss poisson needs counts"
    elif usable.all() and likelihood:
        usable, own = in_support(likelihood, columns, observed), likelihood.distribution
        fault = f"is {observed[usable.argmin()]:g}, but {own.name} needs {own.support}"
    if not usable.all():
        name = max(regression.responses, key=lambda name: table[name].size)
        place = table.where(name, int(usable.argmin()))
        raise SymoptError(f"{place}: {regression.response_text} {fault}. Mend or remove the row.")
    if likelihood:
        _check_given_arguments(likelihood, columns, table)


def _check_given_arguments(likelihood: "Likelihood", columns: Columns, table: Dataset) -> None:
    distribution = likelihood.distribution
    for name, (low, high) in likelihood.domains().items():
        values = np.ravel(columns.get(name, ()))
        too_low = values < low if distribution.is_discrete else values <= low
        outside = too_low | (values > high)
        if outside.any():
            row = int(outside.argmax())
            needs = "positive" if high == np.inf else f"from {low:g} to {high:g}"
            raise SymoptError(
                f"{table.where(name, row) if name in table else name} is {values[row]:g}, but "
                f"as an argument of {distribution.name} it must be {needs}."
            )
