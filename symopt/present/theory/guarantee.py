"""One inequality with its verdict, and the report of them all."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from symopt.present.encoding import printable
from symopt.present.summary import Paint, unpainted
from symopt.wording import counted, number

HOLDS, VIOLATED, NOT_APPLICABLE = "holds", "violated", "not applicable"
TONES = {HOLDS: "good", VIOLATED: "bad", NOT_APPLICABLE: "faint"}

# Sides that agree this closely differ only by the round-off of working them out here.
_RELATIVE_ROUND_OFF = 1e-12
# Sides that have shrunk below this share of the first are mostly round-off, and a poor witness.
_LEAST_TELLING_SHARE = 1e-10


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
    blurred: int = 0  # how many of those tested hold only to within round-off
    note: str = ""

    def because(self, note: str) -> "Guarantee":
        return replace(self, note=note)

    def test(
        self, iterations: Any, left: Any, right: Any, noise: Callable[[int], float] | None = None
    ) -> "Guarantee":
        """`noise(k)` bounds what round-off adds to left − right at iteration k."""
        iterations, left, right = np.broadcast_arrays(np.atleast_1d(iterations), left, right)
        if not len(iterations):
            return self.because("The run took no step that this speaks of.")
        with np.errstate(all="ignore"):
            sizes = np.abs(left) + np.abs(right)
            margins = np.nan_to_num((right - left) / sizes, nan=1.0)
            exact = left <= right
            close = np.isfinite(left) & (margins >= -_RELATIVE_ROUND_OFF)
            telling = (exact | close) & (sizes >= _LEAST_TELLING_SHARE * sizes[0])
            status, at = HOLDS, int(np.argmin(np.where(telling, margins, np.inf)))
            for k in np.flatnonzero(~(exact | close)):
                allowed = 0.0 if noise is None else noise(int(iterations[k]))
                if not left[k] - right[k] <= allowed < np.inf:
                    status, at = VIOLATED, int(k)
                    break
        return replace(
            self,
            status=status,
            iteration=int(iterations[at]),
            left=float(left[at]) + 0.0,
            right=float(right[at]) + 0.0,
            tested=len(left),
            blurred=int((~(exact | close)).sum()) if status == HOLDS else 0,
        )

    @property
    def verdict(self) -> str:
        return f"violated at iteration {self.iteration}" if self.status == VIOLATED else self.status

    @property
    def evidence(self) -> str:
        if self.left is None or self.right is None:
            return ""
        left, right = self.left, self.right
        digits = next((d for d in range(6, 12) if number(left, d) != number(right, d)), 6)
        if self.status == VIOLATED:
            return f"{number(left, digits)} > {number(right, digits)}"
        shown = number(left, digits), number(right, digits)
        sides = (" ≤ " if left <= right or shown[0] == shown[1] else " ≈ ").join(shown)
        among = f", the tightest of {self.tested:,}" * (self.tested > 1)
        blurred = f" ({self.blurred:,} only to within round-off)" * (self.blurred > 0)
        return f"{sides} at iteration {self.iteration}{among}{blurred}"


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
        if not tested:
            return "No guarantee could be tested on this run"
        return f"{counted(tested, 'guarantee')} tested, {len(self.violations) or 'none'} violated"

    def text(self, paint: Paint = unpainted) -> str:
        lines = [paint(self.tally, "bad" if self.violations else "strong")]
        for one in self:
            lines.append(f"{one.name}: {paint(one.verdict, TONES[one.status])}")
            details = (one.inequality, one.evidence, *one.note.splitlines())
            lines += [f"    {line}" for line in details if line]
        return "\n".join(lines + self.remarks)

    def __repr__(self) -> str:
        return printable(self.text())

    def _repr_html_(self) -> str:
        from symopt.present.notebook import block, heading, sentences, table

        rows = [[g.name, g.verdict, g.inequality, f"{g.evidence} {g.note}".strip()] for g in self]
        return block(
            heading(self.tally, "bad" if self.violations else ""),
            table(("guarantee", "verdict", "inequality", "numbers"), rows),
            sentences(self.remarks),
        )
