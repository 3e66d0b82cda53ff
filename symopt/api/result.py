"""What `Problem.solve` gives back."""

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
