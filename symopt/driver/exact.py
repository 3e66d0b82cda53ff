"""A result's closed form, within a time limit."""

import ctypes
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from symopt.driver.outcome import Outcome
from symopt.driver.request import Request
from symopt.model.matrices import matrix_functions

_BETWEEN_INTERRUPTIONS = 0.05


class ExactForms(dict[str, Any]):
    """A sympy number for each variable, in nested lists for an array."""

    fun: Any


class _TimeIsUp(BaseException):
    """No Exception, which sympy would catch."""


def exact_forms(outcome: Outcome, max_time: Any) -> ExactForms | None:
    from symopt.analysis.exact.forms import MOST_VARIABLES, exact_solution

    seconds, instance = Request(max_time=max_time).seconds(), outcome.instance
    if (
        not outcome.success
        or instance.size > MOST_VARIABLES
        or matrix_functions(instance.model.roots)
    ):
        return None
    found = _within(seconds, lambda: exact_solution(instance, outcome.x))
    if found is None:
        return None
    elements = instance.binding.split(np.array(found[0], object))
    forms = ExactForms({name: array.tolist() for name, array in elements.items()})
    forms.fun = -found[1] if instance.model.maximize else found[1]
    return forms


def _within(seconds: float, work: Callable[[], Any]) -> Any:
    """None once the time is up. sympy has no limit of its own, so its thread is interrupted."""
    results: list[Any] = []
    errors: list[Exception] = []

    def run() -> None:
        with suppress(_TimeIsUp):
            try:
                results.append(work())
            except Exception as error:
                errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        thread.join(min(seconds, threading.TIMEOUT_MAX))
    finally:
        while thread.is_alive() and not (results or errors):
            identity = ctypes.c_ulong(thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(_TimeIsUp))
            thread.join(_BETWEEN_INTERRUPTIONS)
    if errors:
        raise errors[0]
    return results[0] if results else None
