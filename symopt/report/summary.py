"""The short report of a solve."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from symopt.api.result import Result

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


def summary(result: "Result") -> str:
    from symopt.api.result import by_name

    verdict = "" if result.verdict in ("unknown", result.status) else f": {result.verdict}"
    lines = [result.status + verdict]
    lines += [f"  {line}" for line in assignments(result.values)]
    lines.append(f"  {'objective' if 'f' in result.values else 'f'} = {number(result.fun, 12)}")
    for side, bound in (("lower", result.lower_bound), ("upper", result.upper_bound)):
        if bound is not None:
            lines.append(f"  proved {side} bound = {number(bound, 12)}")
    if result.minimizers is not None and len(result.minimizers) > 1:
        lines.append(f"{len(result.minimizers)} distinct points:")
        lines += [f"  {numbers(point)}" for point in result.minimizers[:_MOST_VARIABLES]]
    step = f" with {result.step} steps" if result.step else ""
    lines += [
        result.message,
        f"{result.method}{step}: {_counted(result.nit, 'iteration')}, "
        f"{_counted(result.nfev, 'evaluation')}, {result.backend} back end.",
    ]
    if result.start_was_chosen:
        start = assignments(by_name(result._instance, result.x0))
        lines.append(f"Started from {', '.join(start[:4])}{', ...' * (len(start) > 4)}.")
    return "\n".join(line for line in [*lines, result.why, *result.notes] if line)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
