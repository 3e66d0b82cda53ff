"""What `Problem.compare` gives back."""

from typing import Any

from symopt.driver.comparison import ComparisonRecord
from symopt.present.comparison import comparison_text
from symopt.present.encoding import printable


class Comparison(ComparisonRecord):
    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of all runs, also saved if a path is given."""
        from symopt.present.plots import plot_comparison

        return plot_comparison(self, path)

    def __repr__(self) -> str:
        return printable(comparison_text(self))

    def _repr_html_(self) -> str:
        from symopt.present.notebook import comparison_html

        return comparison_html(self)
