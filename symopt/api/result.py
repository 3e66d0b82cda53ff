"""What `Problem.solve` gives back."""

from functools import cached_property
from typing import Any

from symopt.driver.outcome import Outcome
from symopt.present.encoding import printable


class Result(Outcome):
    """The best point of a run, and what is known of it."""

    problem: Any  # the `Problem` that was solved

    def check(self) -> Any:
        """Test every guarantee of the theory that applies to this run."""
        from symopt.present.theory import check

        return check(self)

    def exact(self, max_time: float = 10.0) -> Any:
        """The point by name as sympy numbers, if sympy confirms them in that time; else None."""
        from symopt.driver.exact import exact_forms

        return exact_forms(self, max_time)

    def sensitivity(self, name: str) -> Any:
        """The derivatives of the solution in the data `name`: `values` by variable, and `fun`."""
        return self._derivatives.forward(name)

    def backward(self, g: Any) -> dict[str, Any]:
        """gᵀ·∂x/∂data for all data, by name. g is flat or by variable; one left out counts as 0."""
        found: dict[str, Any] = self._derivatives.backward(g)
        return found

    @cached_property
    def _derivatives(self) -> Any:
        from symopt.driver.sensitivity.derivatives import Derivatives

        return Derivatives(self)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k != "_derivatives"}

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of the run, also saved if a path is given."""
        from symopt.present.plots import plot_result

        return plot_result(self, path)

    def __repr__(self) -> str:
        from symopt.present.summary import summary

        return printable(summary(self))

    def _repr_html_(self) -> str:
        from symopt.present.notebook import result_html

        return result_html(self)
