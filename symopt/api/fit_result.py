"""What `symopt.fit` gives back."""

from functools import cached_property
from typing import Any

from symopt.api.problem import Problem
from symopt.api.result import Result
from symopt.driver.compiled import Compiled
from symopt.fitting.outcome import FitOutcome
from symopt.present.encoding import printable


class Fit(FitOutcome, Result):
    """A result with the statistics of a regression, each worked out when it is first read."""

    @cached_property
    def problem(self) -> Problem:
        """The loss on this data, as a function of the parameters and any predictors' offsets."""
        if self.layout.offset_shapes:
            return Problem(Compiled(self.layout.definition(self.data, with_offsets=True)))
        return Problem(self.compiled)

    def save(self, path: Any) -> None:
        """Write a JSON file, with the fitted rows in it, that `symopt.load` reads."""
        from symopt.fitting.saving import save

        save(self, path)

    def plot(self, path: Any = None, profile: bool = False) -> Any:
        """A matplotlib figure of the data, the fit and the residuals, saved if a path is given.

        It shows the profiles too, if they are asked for or have been worked out.
        """
        from symopt.present.plots import plot_fit

        if profile and self.profiled_level is None:
            self.profiles()
        return plot_fit(self, path)

    def __repr__(self) -> str:
        from symopt.present.fit_summary import fit_summary

        return printable(fit_summary(self))

    def _repr_html_(self) -> str:
        from symopt.present.fit_html import fit_html

        return fit_html(self)
