"""A method's options, checked as they are read."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from symopt.errors import SymoptError, listing, suggestion, unknown

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def as_number(name: str, given: Any) -> float:
    """A finite number, which the command line may have given as text."""
    try:
        number = float(given) if isinstance(given, (Real, str)) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise SymoptError(f"{name} must be a finite number, not {given!r}.")
    return number


def as_count(name: str, given: Any, least: int = 0) -> int:
    number = as_number(name, given)
    if number != int(number) or number < least:
        raise SymoptError(f"{name} must be a whole number of at least {least}, not {given!r}.")
    return int(min(number, 2**62))


class Options:
    """A method with its step rule, stopping test and options. It remembers which were read."""

    def __init__(
        self,
        method: str = "auto",
        step: Any = None,
        stop: str | None = None,
        tol: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(options, Mapping | None):
            raise SymoptError(f"options must be a dict such as {{'c1': 1e-4}}, not {options!r}.")
        for name, word in (("method", method), ("stop", stop or "")):
            if not isinstance(word, str):
                raise SymoptError(f"{name} must be a name, not {word!r}.")
        self.method = method
        self.step = step
        self.stop = None if stop == "default" else stop
        self.tol = None if tol is None else as_number("tol", tol)
        if self.tol is not None and self.tol < 0:
            raise SymoptError(f"tol must not be negative, but is {tol!r}.")
        self.given = dict(options or {})
        self.used: dict[str, Any] = {}
        self.is_warm = False  # whether the start is an earlier result

    def get(self, name: str, default: Any = None) -> Any:
        self.used[name] = self.given.get(name, default)
        return self.used[name]

    def number(
        self, name: str, default: float, above: float = -math.inf, below: float = math.inf
    ) -> float:
        """An option that lies strictly between two limits."""
        given = self.get(name, default)
        if name not in self.given:
            return default
        number = self.used[name] = as_number(f"Option {name}", given)
        if not above < number < below:
            limits = [f"above {above:g}"] * (above > -math.inf)
            limits += [f"below {below:g}"] * (below < math.inf)
            raise SymoptError(f"Option {name} must be {' and '.join(limits)}, not {number:g}.")
        return number

    def count(self, name: str, default: int, least: int = 1) -> int:
        self.used[name] = as_count(f"Option {name}", self.get(name, default), least)
        return int(self.used[name])

    def flag(self, name: str, default: bool) -> bool:
        given = self.get(name, default)
        if str(given).lower() not in _TRUTHS:
            raise SymoptError(f"Option {name} must be true or false, not {given!r}.")
        self.used[name] = _TRUTHS[str(given).lower()]
        return bool(self.used[name])

    def decay(self, name: str, default: float) -> float:
        """The share of the past that is kept, which may be 0."""
        number = self.number(name, default, below=1)
        if number < 0:
            raise SymoptError(f"Option {name} must be at least 0 and below 1, not {number:g}.")
        return number

    def choice(self, name: str, words: Sequence[str]) -> int:
        """The place of an option among `words`, of which the first is the default."""
        given = str(self.get(name, words[0]))
        if given not in words:
            raise unknown(name, given, words)
        return words.index(given)

    def default_tolerance(self, usual: float) -> float:
        """The tolerance of a method's own test, which tol sets unless it belongs to a `stop`."""
        return usual if self.tol is None or self.stop is not None else self.tol

    def refuse_step(self, instead: str = "leave out step") -> None:
        if self.step is not None:
            raise SymoptError(
                f"Method {self.method} sizes its own steps and takes no step rule; {instead}."
            )

    def refuse_unread(self, reader: str) -> None:
        for name in self.given:
            if name not in self.used:
                known = f"It takes: {listing(self.used)}." if self.used else "It takes none."
                raise SymoptError(
                    f"Unknown option {name!r} for {reader}.{suggestion(name, self.used)} {known}"
                )
