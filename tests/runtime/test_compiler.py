"""Native code against the interpreter, which is Python itself."""

import itertools
import linecache
import math
import random
import textwrap

import numpy as np
import pytest

from symopt.errors import SymoptError
from symopt.linalg.elementwise import highest, indices
from symopt.linalg.vectors import dot, norm_inf
from symopt.runtime import Indices, Matrix, Routine, State, Vector, accumulate, call, jitable
from symopt.runtime.compiler.source import CompileError
from symopt.runtime.jit import from_source

FLOATS = (0.0, -0.0, 1.0, -1.0, 0.1, -2.5, 7.0, 1e308, -1e-310, math.inf, -math.inf, math.nan)
INTS = (0, 1, -1, 2, -3, 7, -8)


class Bench(State):
    a: float
    b: float
    i: int
    j: int
    flag: bool
    calls: int
    out: Vector
    v: Vector
    m: Matrix
    places: Indices


@jitable
def counted(s, value):
    s.calls = 2 * s.calls + int(value > 0)
    return value


@jitable
def swapped(pair):
    return pair[1], pair[0]


def routine_of(body):
    head = "def routine(s):\n    a, b, i, j, out = s.a, s.b, s.i, s.j, s.out\n"
    text = head + textwrap.indent(textwrap.dedent(body).strip(), "    ") + "\n    return 0\n"
    return from_source("routine", text, globals() | {"dot": dot})


def assert_agree(body, cases):
    state = Bench(out=np.zeros(40), v=np.zeros(5), m=np.zeros((3, 4)), places=np.array([3, 0, 3]))
    routine = Routine(routine_of(body), state)
    for case in cases:
        seen = []
        for run in (lambda: call(routine), routine.native):
            state.a, state.b, state.i, state.j = case
            state.out[:], state.v[:], state.calls, state.flag = 0, np.arange(5), 0, False
            state.m.flat = np.arange(12) / 4
            with np.errstate(all="ignore"):
                result = run()
            numbers = [*state.out, *state.v, *state.m.flat, state.a, state.b]
            # repr tells 0.0 from -0.0, and takes every NaN for the same.
            seen.append((result, state.i, state.calls, state.flag, list(map(repr, numbers))))
        assert seen[0] == seen[1], case


def assignments(*expressions):
    return "\n".join(f"out[{k}] = {expression}" for k, expression in enumerate(expressions))


def test_floats_behave_as_in_python_at_nan_infinity_and_zero():
    body = assignments(
        *("a + b", "a - b", "a * b", "a / b", "a // b", "a % b", "-a", "a ** 2", "abs(a)"),
        *("a < b", "a <= b", "a == b", "a != b", "not a", "a and b", "a or b", "a < b < 1.0"),
        *("max(a, b)", "min(a, b)", "max(a, b, 0.5)", "np.maximum(a, b) + 0.0", "np.sqrt(a)"),
        *("np.isfinite(a)", "np.isnan(a)", "np.isinf(a)", "np.floor(a)", "np.rint(a)"),
        *("np.copysign(1.0, b) if b == b else 0.0", "a in (1.0, b)", "a not in (0.0, 7)"),
        *("np.float32(a)", "complex(a, b).imag", "np.minimum(a, b) + 0.0"),
    )
    assert_agree(body, [(a, b, 0, 0) for a, b in itertools.product(FLOATS, FLOATS)])


def test_ints_round_down_whatever_their_signs():
    body = assignments(
        *("i // j", "i % j", "i / j", "i & j", "i | j", "i ^ j", "i >> 1", "i << 2", "abs(i)"),
        *("min(i, j)", "i ** 2", "2.0 ** i", "int(i * 0.7)", "(i < j) + 1", "i and j", "2 ** 40"),
    )
    assert_agree(body, [(0, 0, i, j) for i in INTS for j in INTS if j])


def test_a_division_of_ints_never_stops_the_process():
    state = Bench(i=-(2**63), j=-1, out=np.ones(3))
    Routine(routine_of(assignments("7 // (j + 1)", "7 % (j + 1)", "i % j")), state).native()
    assert state.out.tolist() == [0, 0, 0]


def test_loops_over_empty_and_backward_ranges():
    body = """
        last = 99
        for k in range(i, j):
            last = k
            k = 5
            out[0] += k
        for k in range(i, j, -2):
            if k == 1:
                continue
            if k < -4:
                break
            out[1] = 3 * out[1] + k
        for k in range(i):
            for _ in range(k, j, 3):
                out[2] += 1
        for place, value in enumerate(s.v[: max(j, 0)]):
            out[3] += place * value
        for place in s.places:
            s.v[place] += 1
        for value in (a, 2, True):
            out[4] = 2 * out[4] + value
        while True:
            i += 3
            if i > j:
                break
        out[5], out[6] = last, i
    """
    assert_agree(body, [(0.5, 0, i, j) for i in INTS for j in INTS])


def test_rows_and_slices_are_views_and_are_cut_to_their_array():
    body = """
        i, j = abs(i), abs(j)
        out[0], out[1], out[2] = len(s.v[i:j]), len(s.m[i:]), s.v[-1] + s.m[-1, -2]
        out[3] = dot(s.m[1, i:j], s.m[2][i:j]) + len(s.v[:-2])
        row = s.m[i % 3]
        row[j % 4] *= -2
        for value in s.v[i:]:
            out[4] += value
    """
    assert_agree(body, [(0, 0, i, j) for i in INTS for j in INTS])


def test_each_operand_is_worked_out_once_and_in_order():
    body = """
        out[0] = counted(s, i) < counted(s, j) < counted(s, 2)
        out[1] = counted(s, i) > 0 and counted(s, j) > 0 or counted(s, -1) > 0
        s.v[counted(s, 1)] += counted(s, j)
        out[counted(s, 2)] = (counted(s, i), counted(s, j), 0.5)[abs(i) % 3]
        i, j = j, i
        (out[3], out[4]), s.flag = swapped((i, a)), i > j
        out[5] = s.i = counted(s, j)
    """
    assert_agree(body, [(0.5, 0, i, j) for i in INTS for j in INTS])


def test_a_local_is_as_wide_as_the_widest_value_that_it_gets():
    body = """
        total, previous = 0, False
        for _ in range(3):
            out[0] += previous
            previous = total
            total += a
    """
    assert_agree(body, [(0.25, 0, 0, 0)])


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "s.a", "s.v[2]", "(a * i)", "(b + j)"])
    u, v, w = (random_expression(rng, rng.randrange(depth)) for _ in range(3))
    return rng.choice(
        [
            *(f"({u} {op} {v})" for op in ("+", "-", "*", "/", "//", "%", "and", "or")),
            *(f"({u} if {v} {op} {w} else -{w})" for op in ("<", ">=", "==", "!=")),
            *(f"max({u}, {v})", f"min({u}, {v}, {w})", f"abs({u})", f"swapped(({u}, {v}))[0]"),
        ]
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions(seed):
    rng = random.Random(seed)
    body = assignments(*(random_expression(rng, 4) for _ in range(25)))
    cases = [(*rng.choices(FLOATS, k=2), *rng.choices(INTS, k=2)) for _ in range(150)]
    assert_agree(body, cases)


class Pair(State):
    source: Vector
    target: Vector
    total: float


def scale_and_sum(pair):
    total = 0.0
    for k in range(len(pair.source)):
        pair.target[k] = 3.0 * pair.source[k]
        total = accumulate(total, pair.source[k])
    pair.total = total
    return 0


@pytest.mark.parametrize("length", [5, 9, 15, 31])
def test_a_sum_does_not_depend_on_where_its_arrays_lie(length):
    rng, memory, totals = np.random.default_rng(length), np.zeros(400), []
    for numbers in rng.normal(size=(20, length)):
        memory[:length] = numbers
        pairs = [Pair(source=memory[:length], target=memory[k : k + length]) for k in (length, 300)]
        for pair in pairs:
            Routine(scale_and_sum, pair).native()
        totals.append({pair.total for pair in pairs})
    assert set(map(len, totals)) == {1}


def unmarked(value):
    return value


@jitable
def recursive(count):
    return recursive(count - 1)


@jitable
def sometimes(count):
    if count:
        return 1.0


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("v = [a, b]", "has no List"),
        ("v = np.zeros(3)", r"has no zeros\(int\)"),
        ("raise ValueError", "has no Raise"),
        ("a = unmarked(a)", "unmarked is not marked @jitable"),
        ("a = s.nothing", "Bench has no field nothing"),
        ("s.v = out", "can write numbers only"),
        ("s.i = a", "float does not convert to int"),
        ("a = out[b]", "float does not convert to int"),
        ("a = out", "a cannot be vector of float64 after float"),
        ("a = max(a, b, key=abs)", "no keywords"),
        ("a = i ** j", "an int can only be squared"),
        ("a = out[::2][0]", "takes no step"),
        ("for k in range(0, 9, j): pass", "must be a constant"),
        ("a = later; later = 1", "read above its first assignment"),
        ("a = 'text'", "is no number"),
    ],
)
def test_what_is_outside_the_language_is_refused_with_its_line(statement, complaint):
    with pytest.raises(CompileError, match=complaint) as refusal:
        Routine(routine_of(statement), Bench()).link()
    assert ">:3: " in str(refusal.value) and str(refusal.value).endswith(statement)


@pytest.mark.parametrize(
    ("callee", "complaint"), [(recursive, "calls itself"), (sometimes, "on some paths only")]
)
def test_a_fault_in_a_callee_names_its_file_and_its_caller(callee, complaint):
    with pytest.raises(CompileError, match=complaint) as refusal:
        Routine(routine_of(f"a = {callee.__name__}(i)"), Bench()).link()
    assert str(refusal.value).startswith(f"{__file__}:{callee.__code__.co_firstlineno + 1}: ")
    assert refusal.value.__notes__[-1].endswith(">:3")


def test_source_that_changed_after_its_import_is_not_compiled():
    function = routine_of("out[0] = 12345.0")
    file = function.__code__.co_filename
    size, time, lines, name = linecache.cache[file]
    linecache.cache[file] = size, time, [line.replace("123", "999") for line in lines], name
    with pytest.raises(SymoptError, match="has changed since it was imported"):
        Routine(function, Bench()).link()


def test_running_maxima_pass_over_nan_at_any_place_and_length():
    def routine(s: Bench) -> int:
        s.a, s.b = -np.inf, norm_inf(s.v)
        for i in indices(len(s.v)):
            s.a = highest(s.a, s.v[i])
        return 0

    for length in (1, 2, 7, 33, 100):
        for place in range(length):
            state = Bench(v=-np.cos(np.arange(length)) - 2)
            state.v[place] = np.nan
            for run in (Routine(routine, state).native, lambda state=state: routine(state)):
                run()
                assert state.a == max(np.delete(state.v, place), default=-np.inf)
                assert np.isnan(state.b)
