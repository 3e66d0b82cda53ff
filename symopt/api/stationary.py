"""What `Problem.stationary_points` gives back."""

from typing import Any

from symopt.driver.stationary import StationaryRecord
from symopt.present.encoding import printable
from symopt.present.stationary import as_html, as_text, remarks


class StationaryPoints(StationaryRecord):
    """The points with their kinds, and whether the list is proved `complete`."""

    @property
    def message(self) -> str:
        return "\n".join(remarks(self))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"message": self.message}

    def __repr__(self) -> str:
        return printable(as_text(self))

    def _repr_html_(self) -> str:
        return as_html(self)
