"""A result's closed form, as text."""

from typing import Any

from symopt.driver.exact import ExactForms
from symopt.model.symbolic import as_text

_NONE = "No exact form was found that sympy confirms."


def _written(form: Any) -> Any:
    return [*map(_written, form)] if isinstance(form, list) else as_text(form)


def exact_fields(forms: ExactForms | None) -> dict[str, Any] | None:
    if forms is None:
        return None
    return {"values": {n: _written(form) for n, form in forms.items()}, "fun": as_text(forms.fun)}


def exact_text(forms: ExactForms | None) -> str:
    if forms is None:
        return _NONE
    named = [*forms.items(), ("objective" if "f" in forms else "f", forms.fun)]
    lines = (f"  {name} = " + str(_written(form)).replace("'", "") for name, form in named)
    return "\n".join(["Exactly, with the first-order conditions confirmed by sympy:", *lines])
