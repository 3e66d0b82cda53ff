"""Definitions in the parameters alone, with errors by the delta method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from symopt.fitting.curve import Curve, lowered
from symopt.fitting.statistics import Statistics
from symopt.fitting.trees import free_names, part
from symopt.language.functions import CONSTANTS
from symopt.model.naming import element_names


@dataclass(frozen=True)
class Derived:
    """Numbers, or arrays. The error is an estimate, as the parameters' are."""

    value: Any
    stderr: Any
    names: tuple[str, ...]  # of its elements

    def __getitem__(self, field: str) -> Any:
        return vars(self)[field]

    def elements(self) -> Iterator[tuple[str, float, float]]:
        numbers = np.ravel(self.value).tolist(), np.ravel(self.stderr).tolist()
        return zip(self.names, *numbers, strict=True)


def derived_quantities(statistics: Statistics) -> dict[str, Derived]:
    """A definition with a value for each row is none, but a*max(t) is one."""
    layout, columns, x = statistics.layout, statistics.columns, statistics.x
    regression, found = layout.regression, {}
    parameters = {*layout.shapes, *regression.fixed}
    for tree, _ in regression.whole.definitions:
        formula = part(regression.whole, tree)
        names = free_names(formula).keys()
        if names.isdisjoint(parameters) or names - {*parameters, *columns, *CONSTANTS}:
            continue
        model = lowered(formula, columns, layout.shapes)
        if model.space and any(columns[name].ndim for name in names & {*regression.columns}):
            continue
        curve = Curve(model, columns, layout.shapes)
        lengths = [index.args[0] for index in model.space]
        shape = tuple(map(curve.binding.sizes.size, lengths))
        slopes = curve.slopes(x)
        errors = statistics.stderr_along(slopes)
        # What rests on parameters without an error alone has none either.
        errors[(errors == 0) & slopes[~(statistics.free | statistics.pinned)].any(axis=0)] = np.nan
        value, stderr = (
            a.reshape(shape) if shape else float(a[0]) for a in (curve.values(x), errors)
        )
        axes = {(tree.value, k): layout.axes.get(n.payload, []) for k, n in enumerate(lengths)}
        own = tuple(element_names({tree.value: shape}, axes))
        found[tree.value] = Derived(value, stderr, own)
    return found
