"""One inequality with its verdict, and the report of them all."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from symopt.report.summary import Paint, counted, number, unpainted

HOLDS, VIOLATED, NOT_APPLICABLE = "holds", "violated", "not applicable"
TONES = {HOLDS: "good", VIOLATED: "bad", NOT_APPLICABLE: "faint"}

_RELATIVE_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Guarantee:
    """`left` ≤ `right` at `iteration`: the first that violates it, or else the tightest."""

    name: str
    inequality: str
    status: str = NOT_APPLICABLE
    iteration: int | None = None
    left: float | None = None
    right: float | None = None
    tested: int = 0
    note: str = ""

    def because(self, note: str) -> "Guarantee":
        return replace(self, note=note)

    def test(
        self, iterations: Any, left: Any, right: Any, doubt: Callable[[int], float] | None = None
    ) -> "Guarantee":
        """`doubt(k)` bounds what round-off adds to left − right at iteration k."""
        iterations, left, right = np.broadcast_arrays(np.atleast_1d(iterations), left, right)
        if not len(iterations):
            return self.because("The run took no step that this speaks of.")
        with np.errstate(all="ignore"):
            margins = np.nan_to_num((right - left) / (np.abs(left) + np.abs(right)), nan=1.0)
            exact = left <= right
            close = np.isfinite(left) & (margins >= -_RELATIVE_ROUND_OFF)
            status, at = HOLDS, int(np.argmin(np.where(exact | close, margins, np.inf)))
            for k in np.flatnonzero(~(exact | close)):
                allowed = 0.0 if doubt is None else doubt(int(iterations[k]))
                if not left[k] - right[k] <= allowed < np.inf:
                    status, at = VIOLATED, int(k)
                    break
        sides = {"left": float(left[at]) + 0.0, "right": float(right[at]) + 0.0}
        found: dict[str, Any] = {"iteration": int(iterations[at]), "tested": len(left), **sides}
        return replace(self, status=status, **found)

    @property
    def verdict(self) -> str:
        return f"violated at iteration {self.iteration}" if self.status == VIOLATED else self.status

    @property
    def evidence(self) -> str:
        if self.left is None or self.right is None:
            return ""
        left, right = self.left, self.right
        digits = next((d for d in range(6, 13) if number(left, d) != number(right, d)), 6)
        if self.status == VIOLATED:
            return f"{number(left, digits)} > {number(right, digits)}"
        sides = f"{number(left, digits)} {'≤' if left <= right else '≈'} {number(right, digits)}"
        if self.tested == 1:
            return f"{sides} at iteration {self.iteration}"
        return f"{sides} at iteration {self.iteration}, the tightest of {self.tested:,}"


@dataclass(frozen=True)
class Check:
    """A list of guarantees, which can also be looked up by name."""

    guarantees: list[Guarantee]
    remarks: list[str]

    @property
    def violations(self) -> list[Guarantee]:
        return [guarantee for guarantee in self if guarantee.status == VIOLATED]

    def __iter__(self) -> Iterator[Guarantee]:
        return iter(self.guarantees)

    def __len__(self) -> int:
        return len(self.guarantees)

    def __getitem__(self, key: str | int) -> Guarantee:
        return self.guarantees[key] if isinstance(key, int) else {g.name: g for g in self}[key]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def tally(self) -> str:
        tested = sum(guarantee.status != NOT_APPLICABLE for guarantee in self)
        return f"{counted(tested, 'guarantee')} tested, {len(self.violations) or 'none'} violated"

    def text(self, paint: Paint = unpainted) -> str:
        lines = [paint(self.tally, "bad" if self.violations else "strong")]
        for one in self:
            lines.append(f"{one.name}: {paint(one.verdict, TONES[one.status])}")
            lines += [f"    {line}" for line in (one.inequality, one.evidence, one.note) if line]
        return "\n".join(lines + self.remarks)

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        from symopt.report.notebook import check_html

        return check_html(self)
