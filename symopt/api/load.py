"""`symopt.load`."""

from typing import Any

from symopt.api.fit_groups import Fits
from symopt.api.fit_result import Fit
from symopt.fitting import saving


def load(path: Any) -> Any:
    """The `Fit`, or the fits by group, that `save` has written. Nothing in the file is run."""
    found = saving.load(path, Fit)
    return found if isinstance(found, Fit) else Fits(found)
