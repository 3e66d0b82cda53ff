"""What the user asks of a solve, apart from its start and data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from symopt.errors import SymoptError
from symopt.solvers.core.options import Options, as_count, as_number


@dataclass(slots=True)
class Request:
    """The arguments of `Problem.solve` as they were given; each is checked when it is read.

    Never change one: it is not frozen only because that would slow a warm solve.
    """

    method: str = "auto"
    step: Any = None
    stop: str | None = None
    tol: float | None = None
    options: Mapping[str, Any] | None = None
    max_iter: Any = None
    max_evals: Any = None
    max_time: Any = None
    trace: bool = False
    callback: Callable[[Any], Any] | None = None
    progress: bool = False
    has_no_start: bool = False  # a repetition is given the start that was chosen, and says so here
    earlier: Any = None  # the multipliers of a result that is the start

    def for_method(self) -> Options:
        options = Options(self.method, self.step, self.stop, self.tol, self.options)
        options.is_warm = self.earlier is not None
        return options

    def limits(self) -> tuple[int | None, int | None]:
        return (
            None if self.max_iter is None else as_count("max_iter", self.max_iter),
            None if self.max_evals is None else as_count("max_evals", self.max_evals, 1),
        )

    def seconds(self) -> float:
        given = self.max_time
        seconds = math.inf if given in (None, math.inf) else as_number("max_time", given)
        if seconds < 0:
            raise SymoptError(f"max_time must not be negative, but is {given!r}.")
        return seconds

    def checked(self) -> "Request":
        """With its limits as numbers, for where a mistake must show before the first run."""
        max_iter, max_evals = self.limits()
        return replace(self, max_iter=max_iter, max_evals=max_evals, max_time=self.seconds())

    def repeatable(self) -> "Request":
        """Only what decides the iterates. Unlike a callback, that can be pickled."""
        return replace(self, max_time=None, trace=False, callback=None, progress=False)
