"""What `symopt.fit` gives back."""

from functools import cached_property
from typing import Any

from symopt.api.problem import Problem
from symopt.api.result import Result
from symopt.fitting.outcome import FitOutcome
from symopt.present.encoding import printable


class Fit(FitOutcome, Result):
    """A result with the statistics of a regression, each worked out when it is first read."""

    @cached_property
    def problem(self) -> Problem:
        """The loss on this data, as a function of the parameters."""
        return Problem(self.compiled)

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of the data, the fit and the residuals, saved if a path is given."""
        from symopt.present.plots import plot_fit

        return plot_fit(self, path)

    def __repr__(self) -> str:
        from symopt.present.fit_summary import fit_summary

        return printable(fit_summary(self))

    def _repr_html_(self) -> str:
        from symopt.present.notebook import fit_html

        return fit_html(self)
