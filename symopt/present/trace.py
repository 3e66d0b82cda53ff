"""A run's trace as an iteration table, or as the rows of a file."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

from symopt.driver.outcome import Outcome
from symopt.model.binding import Binding
from symopt.model.naming import element_names
from symopt.present.summary import table
from symopt.wording import number

_MOST_SHOWN_ELEMENTS = 6
_DIGITS = 11


def trace_header(binding: Binding, most: int | None = None) -> list[str]:
    """The columns' names. One that a variable has taken gets an underscore."""
    names = list(islice(element_names(binding.shapes), most))

    def free(word: str) -> str:
        return free(f"{word}_") if word in binding.shapes else word

    measures = ["violation"] * bool(binding.model.constraints) + ["optimality", "step"]
    return [free("k"), *names, *map(free, ("f", *measures))]


def trace_rows(result: Outcome, most: int | None = None) -> Iterator[list[Any]]:
    """Row k is the point after k iterations, with the step that led there, or None."""
    trace = result.trace or {}
    for k, x in enumerate(trace.get("x", ())):
        f, optimality, step = (float(trace[name][k]) for name in ("fun", "optimality", "step"))
        violation = [float(trace["violation"][k])] if result.instance.model.constraints else []
        yield [k, *x[:most].tolist(), f, *violation, optimality, None if math.isnan(step) else step]


def trace_table(result: Outcome) -> str:
    binding = result.instance.binding
    rows = [trace_header(binding, _MOST_SHOWN_ELEMENTS)]
    exact = min(binding.size, _MOST_SHOWN_ELEMENTS) + 1
    for k, *values, step in trace_rows(result, _MOST_SHOWN_ELEMENTS):
        rough = [*(f"{e:.2e}" for e in values[exact:]), "" if step is None else number(step, 6)]
        rows.append([str(k), *(number(value, _DIGITS) for value in values[:exact]), *rough])
    lines = table(rows)
    if binding.size > _MOST_SHOWN_ELEMENTS:
        lines.append(
            f"These are {_MOST_SHOWN_ELEMENTS} of {binding.size:,} variables; "
            "--trace FILE.csv writes them all."
        )
    return "\n".join(lines)
