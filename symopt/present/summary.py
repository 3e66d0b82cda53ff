"""The short reports of a solve and of a batch."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.driver.constraints import ConstraintReport
from symopt.driver.outcome import Outcome
from symopt.driver.points import by_name
from symopt.errors import shortened
from symopt.wording import counted, number, numbers, tally

if TYPE_CHECKING:
    from symopt.batch.record import BatchRecord
    from symopt.driver.sensitivity.derivatives import Sensitivity

# Marks a text as "good", "bad", "strong" or "faint", where the medium can show that.
Paint = Callable[[str, str], str]

_MOST_VARIABLES = 20
_LONGEST_LABEL, _MOST_LISTED = 44, 3  # of a constraint's text, and of its rows' numbers
_SHOWN_ROWS, _SHOWN_VARIABLES = 6, 4  # of a batch


def assignments(values: dict[str, Any], sign: str = " = ") -> list[str]:
    lines = [name + sign + numbers(value) for name, value in list(values.items())[:_MOST_VARIABLES]]
    left_out = len(values) - len(lines)
    return lines + [f"... and {left_out} more variables"] * (left_out > 0)


def unpainted(text: str, tone: str) -> str:
    return text


def table(rows: Sequence[Sequence[str]], left: Sequence[int] = ()) -> list[str]:
    """Lines with the columns flush right, but for those numbered in `left`. Nothing is cut off."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = "  ".join(f"{{:{'<' if k in left else '>'}{w}}}" for k, w in enumerate(widths))
    return [line.format(*row).rstrip() for row in rows]


def headline(result: Outcome) -> str:
    verdict = "" if result.verdict in ("unknown", result.status) else f": {result.verdict}"
    return result.status + verdict


def findings(result: Outcome) -> list[str]:
    """The point, its value and what is proved of the best value, each as name = number."""
    lines = assignments(result.values)
    lines.append(f"{'objective' if 'f' in result.values else 'f'} = {number(result.fun, 12)}")
    bounds = (("lower", result.lower_bound), ("upper", result.upper_bound))
    return lines + [f"proved {side} bound = {number(b, 12)}" for side, b in bounds if b is not None]


def constraint_rows(result: Outcome) -> list[list[str]]:
    """A header, and a row for each constraint. Nothing if there are none."""
    rows = [
        [_label(own), _in_brief(own.value), _activity(own), _in_brief(own.multiplier)]
        for own in result.constraints
    ]
    return [["constraint", "value", "active", "multiplier"], *rows] if rows else []


def _label(own: ConstraintReport) -> str:
    return shortened(own.text if own.name is None else f"{own.name}: {own.text}", _LONGEST_LABEL)


def _in_brief(values: Any) -> str:
    if np.isnan(values).all():
        return "none"
    if np.ndim(values) == 0:
        return number(values)
    if np.size(values) <= _MOST_LISTED:
        return numbers(np.ravel(values), 6)
    return f"{number(np.min(values), 4)} to {number(np.max(values), 4)}"


def _activity(own: ConstraintReport) -> str:
    violated = np.count_nonzero(own.violation * np.logical_not(own.active))
    if np.ndim(own.active) == 0:
        return "violated" if violated else "yes" if own.active else "no"
    share = f"{np.count_nonzero(own.active):,} of {np.size(own.active):,}"
    return f"{share}, {violated:,} violated" if violated else share


def _constraint_lines(result: Outcome) -> list[str]:
    rows = constraint_rows(result)
    lines = table(rows[: _MOST_VARIABLES + 1], left=(0,)) if rows else []
    left_out = len(rows) - len(lines)
    return lines + [f"... and {left_out:,} more constraints"] * (left_out > 0)


def other_points(result: Outcome) -> list[str]:
    """Those of several starts are listed in the result's notes."""
    if result.minimizers is None or len(result.minimizers) < 2 or result.minima:
        return []
    points = [f"  {numbers(point)}" for point in result.minimizers[:_MOST_VARIABLES]]
    left_out = len(result.minimizers) - len(points)
    rest = [f"  ... and {left_out} more"] * (left_out > 0)
    return [f"{len(result.minimizers)} distinct points:", *points, *rest]


def methods_run(result: Outcome) -> str:
    """With those that handed over to the last one."""
    planned = result.description.methods
    ran = ", then ".join(planned[: planned.index(result.method) + 1])
    if not result.step:
        return ran
    is_rule = len(result.step) > 3 and result.step.replace("-", "").isalpha()
    return f"{ran} with {result.step} steps" if is_rule else f"{ran} with step {result.step}"


def circumstances(result: Outcome) -> list[str]:
    """How the run went, for those who read past the answer."""
    lines = [
        f"{methods_run(result)}: {counted(result.nit, 'iteration')}, "
        f"{counted(result.nfev, 'evaluation')}, {result.backend} back end."
    ]
    if result.start_was_chosen:
        start = assignments(by_name(result.instance.binding, result.x0))
        lines.append(f"Started from {', '.join(start[:4])}{', ...' * (len(start) > 4)}.")
    return lines + [result.why] * bool(result.why)


def summary(result: Outcome, paint: Paint = unpainted) -> str:
    return "\n".join(
        [
            paint(headline(result), "good" if result.success else "bad"),
            *(paint(f"Warning: {doubt}", "bad") for doubt in result.doubts),
            *(f"  {paint(line, 'strong')}" for line in findings(result)),
            *(f"  {line}" for line in _constraint_lines(result)),
            *other_points(result),
            result.message,
            *(paint(line, "faint") for line in circumstances(result)),
            *(note for note in result.notes if note not in result.doubts),
        ]
    )


def sensitivity_text(slopes: "Sensitivity") -> str:
    fun = "objective" if "f" in slopes.values else "f"
    lines = [*assignments(slopes.values, ": "), f"{fun}: {numbers(slopes.fun)}"]
    return "\n  ".join([f"Derivatives in {slopes.name}:", *lines])


def batch_summary(batch: "BatchRecord") -> str:
    lines = [f"{tally(Counter(batch.status))}; {batch.backend} back end."]
    half, count = _SHOWN_ROWS // 2, len(batch)
    rows = range(count) if count <= _SHOWN_ROWS else [*range(half), *range(count - half, count)]
    shown = list(batch.values.items())[:_SHOWN_VARIABLES]
    for row in rows:
        parts = [f"{name} = {numbers(values[row], 6)}" for name, values in shown]
        parts += ["..."] * (len(shown) < len(batch.values)) + [f"fun = {batch.fun[row]:.6g}"]
        text = batch.message_of(row) if batch.status[row] == "invalid" else ", ".join(parts)
        lines += ["  ..."] * (row == count - half and count > _SHOWN_ROWS)
        lines.append(f"  [{row}] {batch.status[row]}: {text}")
    return "\n".join(lines)
