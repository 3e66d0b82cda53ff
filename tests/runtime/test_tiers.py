"""Which parts go native, and when."""

import threading
from contextlib import nullcontext

import numpy as np
import pytest

import symopt
from symopt.driver.warming import routines
from symopt.runtime import DeferredRoutine, Routine, State, Vector, call, linkage
from symopt.runtime.linkage import parts_of, state_class_of
from symopt.runtime.tiers import Tier
from symopt.solvers.core.given_steps import DESCENT_RULES
from symopt.solvers.core.options import Options
from symopt.solvers.registry import METHODS, make_plan

CHAIN = "sum(100*(x[i+1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(n - 1))"


class Summing(State):
    numbers: Vector
    total: float


class Choosing(State):
    usual: Routine
    rare: Routine
    takes_rare: bool


def add_up(state: Summing) -> int:
    for k in range(len(state.numbers)):
        state.total += state.numbers[k]
    return 1


def answer(state: Summing) -> int:
    return 42


def choose(state: Choosing) -> int:
    return call(state.rare if state.takes_rare else state.usual)


def joined(backend, length, rare=None):
    summing = Summing(numbers=np.ones(length))
    state = Choosing(usual=Routine(add_up, summing), rare=rare or Routine(answer, summing))
    root, tier = Routine(choose, state), Tier(backend)
    for part in parts_of(root):
        part.join(tier, nullcontext)
    return root, state, summing


def test_a_heavy_loop_goes_native_before_its_caller_and_a_light_one_never():
    root, state, summing = joined("auto", 1000)
    calls = 0
    while not state.usual.address:
        calls += call(root)
    assert 1 < calls < 10 and not root.address and summing.total == 1000 * calls
    light, state, _ = joined("auto", 3)
    assert [call(light) for _ in range(100)] == [1] * 100 and not state.usual.address


def test_the_python_back_end_never_compiles():
    root, state, _ = joined("python", 10_000)
    assert sum(call(root) for _ in range(10)) == 10
    assert not root.address and not state.usual.address


def test_a_part_is_compiled_when_native_code_first_reaches_it():
    root, state, _ = joined("numba", 3)
    assert call(root) == 1 and state.usual.address and not state.rare.address
    state.takes_rare = True
    assert call(root) == 42 and state.rare.address


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_a_deferred_routine_is_made_once_and_only_if_it_is_reached(backend):
    made = []
    rare = DeferredRoutine(lambda: made.append(1) or Routine(answer, Summing()))
    root, state, _ = joined(backend, 3, rare)
    assert call(root) == 1 and not made
    state.takes_rare = True
    assert (call(root), call(root), made) == (42, 42, [1])


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_error_in_a_late_compile_comes_out_through_native_code(error):
    failures = [error]

    def make():
        if failures:
            raise failures.pop()
        return Routine(answer, Summing())

    root, state, _ = joined("numba", 3, DeferredRoutine(make))
    state.takes_rare = True
    with pytest.raises(error):
        call(root)
    assert call(root) == 42


@pytest.fixture
def linked(monkeypatch):
    """The names of the routines that are linked."""
    names, real = [], linkage.routine_address

    def noted(function, state_class):
        names.append(f"{function.__module__.rpartition('.')[2]}.{function.__name__}")
        return real(function, state_class)

    monkeypatch.setattr(linkage, "routine_address", noted)
    return names


def test_a_fallback_that_is_not_reached_is_not_compiled(linked):
    result = symopt.solve("100*(y - x**2)**2 + (1 - x)**2", [-1.2, 1], backend="numba")
    assert result.method == "lm" and result.fun < 1e-20 and "levenberg.move" in linked
    assert "trust_region.move" not in linked and "line.descend" not in linked


def test_much_data_compiles_the_kernels_and_not_the_solver(linked):
    rng = np.random.default_rng(0)
    A, w = rng.normal(size=(400_000, 8)), rng.normal(size=8)
    result = symopt.solve("sum(cosh(A @ w - b))", np.zeros(8), data={"A": A, "b": A @ w})
    assert result.x == pytest.approx(w) and result.backend == "numba" and not linked


def test_a_large_problem_is_interpreted_once_and_then_native():
    problem = symopt.compile(CHAIN, data={"n": 6000})
    results = [problem.solve(1.2) for _ in range(2)]
    assert [result.backend for result in results] == ["python", "numba"]
    assert all(result.success and result.x == pytest.approx(1) for result in results)


def test_a_long_run_goes_native_at_the_same_iteration_whatever_is_loaded():
    """The first run has to compile or load its parts, and the later ones find them in memory."""

    def run():
        result = symopt.solve(CHAIN, -1.2, data={"n": 20}, method="gradient", max_iter=3000)
        return result.backend, result.nit, result.nfev, result.x.tobytes()

    runs = [run()]
    thread = threading.Thread(target=lambda: runs.append(run()))
    thread.start()
    thread.join()
    assert runs[0] == runs[1] and runs[0][0] == "numba"


def test_warming_finds_the_routines_of_every_method():
    smooth, kinked = "(x - 1)**2 + (x - y)**2", "(x + y - 1)**2 + abs(x) + 2*abs(y)"
    asked = [(f, Options(method)) for f in (smooth, kinked) for method in METHODS]
    asked += [(smooth, Options("gradient", step)) for step in (*DESCENT_RULES, "1/k")]
    found = set()
    for formula, options in asked:
        instance = symopt.compile(formula, bounds={"x": (-2, 2), "y": (-2, 2)}).compiled.default
        try:
            plan = make_plan(options, instance, np.zeros(2))
        except symopt.SymoptError:
            continue
        found |= {getattr(part, "function", None) for part in parts_of(plan.run)} - {None}
    assert len(found) > 30 and found <= set(routines())
    assert all(map(state_class_of, found))
