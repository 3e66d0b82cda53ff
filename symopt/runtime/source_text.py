"""What all writers of source code share, whether they write Python or C."""

from collections.abc import Iterable
from typing import NamedTuple

# How tightly an expression binds. All below comparisons share a level, and are always bracketed.
LOOSE, TEST, SUM, PRODUCT, SIGNED, PRIMARY = range(6)


class Code(NamedTuple):
    text: str
    binding: int = PRIMARY

    def tight(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]
