"""What `Problem.analyze` gives back."""

from functools import cached_property
from typing import Any

from symopt.driver.analysis import LIPSCHITZ_BOUNDS, AnalysisRecord
from symopt.present.analysis import as_html, as_latex, as_text
from symopt.present.analysis_formulas import Shown
from symopt.present.encoding import printable

_FIELDS = (
    *("variables", "gradient", "hessian", "smooth", "convex", "concave", "strongly_convex"),
    *("strong_convexity", "coercive", "defined", "domain", *LIPSCHITZ_BOUNDS),
    *("region", "estimates", "cases", "split", "method", "evidence"),
    *("convex_problem", "constraints", "lagrangian", "kkt"),
)


class Analysis(AnalysisRecord):
    """What is proved of a formula, with its derivatives and cases written out."""

    @cached_property
    def _shown(self) -> Shown:
        return Shown(self.instance, self.root)

    @property
    def gradient(self) -> list[str | None] | None:
        """A formula for each variable, or None for one that is too long to write out."""
        return self._shown.gradient()

    @property
    def hessian(self) -> list[list[str | None]] | None:
        return self._shown.hessian()

    @property
    def cases(self) -> list[dict[str, Any]]:
        """For each term with a kink, its regions and the set of gradients in each."""
        return self._shown.cases()

    @property
    def lagrangian(self) -> str | None:
        """None without constraints, as is `kkt`."""
        return self._shown.lagrangian()

    @property
    def kkt(self) -> dict[str, list[str]] | None:
        """The conditions of stationarity, feasibility, signs and complementarity."""
        return self._shown.kkt()

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in _FIELDS}
        if self.at is not None:
            lower, upper = self.at.ranges()
            fields["at"] = {"x": self.point, "set": str(self.at), "exact": self.at.exact}
            fields["at"] |= {"min_norm": self.at.min_norm(), "lower": lower, "upper": upper}
        if self.derivatives is not None:
            fields["at"] |= self.derivatives._asdict()
        if self.kkt_at is not None:
            rows = [own.to_dict() for own in self.kkt_at.constraints]
            fields["at"] |= self.kkt_at._asdict() | {"constraints": rows}
        return fields

    def latex(self) -> str:
        return as_latex(self, self._shown)

    def __repr__(self) -> str:
        return printable(as_text(self, self._shown))

    def _repr_html_(self) -> str:
        return as_html(self, self._shown)

    def _repr_latex_(self) -> str:
        return self.latex()
