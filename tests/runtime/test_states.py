import numpy as np
import pytest

from symopt.linalg.vectors import dot
from symopt.runtime import Matrix, Routine, State, Vector, call, jitable
from symopt.runtime.jit import fingerprint


class Inner(State):
    calls: int
    weight: float = 2.0


class Outer(State):
    inner: Inner
    bump: Routine
    rows: Matrix
    x: Vector
    total: float
    done: bool


def bump(inner):
    inner.calls += 1
    return inner.calls


@jitable
def row_sum(outer):
    for row in range(len(outer.rows)):
        outer.total += outer.inner.weight * dot(outer.rows[row, 1:], outer.x[1:])


def step(outer):
    row_sum(outer)
    outer.x[0] = outer.total / (outer.inner.weight - 2.0)
    outer.done = True
    return call(outer.bump)


def test_python_and_native_code_share_one_state():
    inner = Inner()
    rows = np.arange(6.0).reshape(2, 3)
    outer = Outer(inner=inner, bump=Routine(bump, inner), rows=rows, x=np.ones(3))
    routine = Routine(step, outer)
    with np.errstate(divide="ignore"):
        assert call(routine) == 1
    assert (outer.total, outer.x[0]) == (24.0, np.inf)
    outer.done, outer.x[0] = False, 0.0
    assert routine.native() == 2
    assert (outer.total, outer.x[0], outer.done, inner.calls) == (48.0, np.inf, True, 2)


@pytest.mark.parametrize("wrong", [np.ones(3, np.float32), np.ones(6)[::2], np.ones((1, 3))])
def test_an_array_that_native_code_would_misread_is_refused(wrong):
    with pytest.raises(TypeError):
        Outer(x=wrong)


def test_the_fingerprint_follows_callees_and_constants():
    def prints(callee_body, constant):
        scope = {"LIMIT": constant}
        exec(f"def callee(s): return {callee_body}\ndef caller(s): return callee(s)", scope)
        return fingerprint(scope["caller"], Inner)

    assert prints("LIMIT", 1) == prints("LIMIT", 1)
    assert len({prints("LIMIT", 1), prints("LIMIT", 2), prints("-LIMIT", 1)}) == 3
