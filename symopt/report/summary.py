"""The short report of a solve."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from symopt.api.result import Result

# Marks a text as "good", "bad", "strong" or "faint", where the medium can show that.
Paint = Callable[[str, str], str]

_MOST_VARIABLES = 20
_MOST_ELEMENTS = 12


def number(value: float, digits: int = 8) -> str:
    return f"{value + 0.0:.{digits}g}"


def numbers(value: Any, digits: int = 8) -> str:
    """A number, or an array with its middle left out if it is long."""
    if np.ndim(value) == 0:
        return number(value, digits)
    flat = np.ravel(value)
    short = flat.size <= _MOST_ELEMENTS
    shown = [number(v, digits) for v in (flat if short else [*flat[:3], *flat[-3:]])]
    size = "" if short and np.ndim(value) == 1 else f" ({'x'.join(map(str, np.shape(value)))})"
    return f"[{', '.join(shown if short else [*shown[:3], '...', *shown[3:]])}]{size}"


def assignments(values: dict[str, Any]) -> list[str]:
    lines = [f"{name} = {numbers(value)}" for name, value in list(values.items())[:_MOST_VARIABLES]]
    left_out = len(values) - len(lines)
    return lines + [f"... and {left_out} more variables"] * (left_out > 0)


def unpainted(text: str, tone: str) -> str:
    return text


def table(rows: Sequence[Sequence[str]], left: Sequence[int] = ()) -> list[str]:
    """Lines with the columns flush right, but for those numbered in `left`. Nothing is cut off."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = "  ".join(f"{{:{'<' if k in left else '>'}{w}}}" for k, w in enumerate(widths))
    return [line.format(*row).rstrip() for row in rows]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def headline(result: "Result") -> str:
    verdict = "" if result.verdict in ("unknown", result.status) else f": {result.verdict}"
    return result.status + verdict


def findings(result: "Result") -> list[str]:
    """The point, its value and what is proved of the best value, each as name = number."""
    lines = assignments(result.values)
    lines.append(f"{'objective' if 'f' in result.values else 'f'} = {number(result.fun, 12)}")
    bounds = (("lower", result.lower_bound), ("upper", result.upper_bound))
    return lines + [f"proved {side} bound = {number(b, 12)}" for side, b in bounds if b is not None]


def other_points(result: "Result") -> list[str]:
    """Those of several starts are listed in the result's notes."""
    if result.minimizers is None or len(result.minimizers) < 2 or result.minima:
        return []
    points = [f"  {numbers(point)}" for point in result.minimizers[:_MOST_VARIABLES]]
    left_out = len(result.minimizers) - len(points)
    rest = [f"  ... and {left_out} more"] * (left_out > 0)
    return [f"{len(result.minimizers)} distinct points:", *points, *rest]


def methods_run(result: "Result") -> str:
    """With those that handed over to the last one."""
    planned = result._description.methods
    ran = ", then ".join(planned[: planned.index(result.method) + 1])
    if not result.step:
        return ran
    is_rule = len(result.step) > 3 and result.step.replace("-", "").isalpha()
    return f"{ran} with {result.step} steps" if is_rule else f"{ran} with step {result.step}"


def circumstances(result: "Result") -> list[str]:
    """How the run went, for those who read past the answer."""
    from symopt.api.result import by_name

    lines = [
        f"{methods_run(result)}: {counted(result.nit, 'iteration')}, "
        f"{counted(result.nfev, 'evaluation')}, {result.backend} back end."
    ]
    if result.start_was_chosen:
        start = assignments(by_name(result._instance, result.x0))
        lines.append(f"Started from {', '.join(start[:4])}{', ...' * (len(start) > 4)}.")
    return lines + [result.why] * bool(result.why)


def summary(result: "Result", paint: Paint = unpainted) -> str:
    return "\n".join(
        [
            paint(headline(result), "good" if result.success else "bad"),
            *(f"  {paint(line, 'strong')}" for line in findings(result)),
            *other_points(result),
            result.message,
            *(paint(line, "faint") for line in circumstances(result)),
            *result.notes,
        ]
    )
