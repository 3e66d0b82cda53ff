"""Problems with constraints beside Ipopt, through CasADi: python -m benchmarks.constrained [PART].

small    warm solves of Hock and Schittkowski's problems
large    warm solves of the large problems, in the folder that SYMOPT_PROBLEMS_DIR names; and from
         formula to answer on an empty cache, beside CasADi's build (of the solver) and solve
growth   time and memory of banded problems at ten times the size
"""

import ast
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import symopt
from benchmarks.timing import Row, best_time, geometric_mean, peak_megabytes

OWN_PROBLEMS = Path(__file__).parent.parent / "tests" / "problems"
# As written, Ipopt gets a dense Hessian and does not finish. It is given the lifted form.
FOR_IPOPT = {
    "portfolio": lambda case: {
        "objective": "5*(sum(y**2) + sum(d*w**2)) - mu @ w",
        "constraints": ["sum(w) == 1", "y == F.T @ w"],
        "shapes": case["shapes"] | {"y": len(case["data"]["F"][0])},
        "x0": case["x0"] | {"y": 0},
    }
}
BANDED = {
    "hanging chain": {
        "objective": "s = sqrt(1 + u**2); sum(x[1:]*s[1:] + x[:-1]*s[:-1])/(2*n)",
        "constraints": [
            "x[i+1] - x[i] == (u[i] + u[i+1])/(2*n) for i in range(n)",
            "sum(s[1:] + s[:-1])/(2*n) == 4, x[0] == 1, x[n] == 3",
        ],
        "case": lambda n, t: {
            "data": {"n": n},
            "x0": {"x": 8 * t * (t / 2 - 0.25) + 1, "u": 8 * t - 2},
        },
    },
    "isotonic regression": {
        "objective": "sum((x - y)**2)/2",
        "constraints": ["x[:-1] <= x[1:]"],
        "case": lambda n, t: {
            "data": {"y": t + np.random.default_rng(0).normal(0, 0.3, n + 1)},
            "x0": {"x": 0 * t},
        },
    },
}


def load(name):
    path = Path(os.environ.get("SYMOPT_PROBLEMS_DIR", OWN_PROBLEMS)) / f"{name}.jsonl"
    return (
        [json.loads(line) for line in path.read_text("utf-8").splitlines()] if path.exists() else []
    )


def compiled(case, backend):
    given = {key: case.get(key) for key in ("data", "shapes", "bounds", "constraints")}
    return symopt.compile(case["objective"], backend=backend, **given)


def is_solved(case, f):
    return any(
        abs(f - best) <= 1e-6 * max(1, abs(best))
        for best in (case["f_best"], *case.get("f_local", ()))
    )


class _AsRows(ast.NodeTransformer):
    """Turns each comparison into a call that notes its rows."""

    def visit_Compare(self, node):
        kind = ast.Constant(type(node.ops[0]).__name__)
        return ast.Call(ast.Name("note", ast.Load()), [kind, node.left, *node.comparators], [])


def ipopt(case, **options):
    """A function that solves the case and gives f. The problem files hold plain Python."""
    import casadi

    case = case | FOR_IPOPT.get(case["name"], lambda case: {})(case)
    instance, start, _ = compiled(case, "python").compiled.start(case["x0"])
    x = casadi.SX.sym("x", instance.size)
    elements = np.fromiter(casadi.vertsplit(x), object, instance.size)
    scope = {name: value[()] for name, value in instance.binding.split(elements).items()}
    scope |= {k: v if np.isscalar(v) else np.array(v) for k, v in case.get("data", {}).items()}
    rows = []

    def boxed(value):
        box = np.empty((), object)
        box[()] = value
        return box if isinstance(value, casadi.SX) else value

    def note(kind, *sides):
        for side in np.broadcast(*map(boxed, sides)):
            if len(side) == 3:
                rows.append((side[1], side[0], side[2]))
            else:
                limits = (-np.inf if kind == "LtE" else 0, np.inf if kind == "GtE" else 0)
                rows.append((side[0] - side[1], *limits))

    class Elementwise(ast.NodeTransformer):
        """CasADi would make a matrix of its own from a symbol times an array."""

        def visit_BinOp(self, node):
            self.generic_visit(node)
            box = ast.Name("boxed", ast.Load())
            return ast.BinOp(
                ast.Call(box, [node.left], []), node.op, ast.Call(box, [node.right], [])
            )

    for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "erf"):
        each = np.frompyfunc(getattr(casadi, name), 1, 1)
        scope[name] = lambda u, each=each: each(boxed(u))
    scope |= {"pi": np.pi, "note": note, "boxed": boxed}
    scope["sum"] = lambda terms: sum(terms.flat if isinstance(terms, np.ndarray) else terms)
    definitions, _, objective = case["objective"].rpartition(";")
    lines = [definitions, f"objective = {objective}", *(f"[{c}]" for c in case["constraints"])]
    tree = Elementwise().visit(_AsRows().visit(ast.parse("\n".join(lines))))
    exec(compile(ast.fix_missing_locations(tree), case["name"], "exec"), scope)
    bodies, lower, upper = zip(*rows, strict=True) if rows else ((), (), ())
    began = time.perf_counter()
    solver = casadi.nlpsol(
        "peer",
        "ipopt",
        {"x": x, "f": scope["objective"], "g": casadi.vertcat(*bodies)},
        {"ipopt": {"print_level": 0, "sb": "yes", **options}, "print_time": False},
    )
    limits = {"lbx": instance.lower, "ubx": instance.upper, "lbg": lower, "ubg": upper}
    given = {name: casadi.DM(np.array(v, float)) for name, v in {"x0": start, **limits}.items()}
    return lambda: float(solver(**given)["f"]), time.perf_counter() - began


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def small():
    ours, theirs, solved, cases = [], [], [0, 0], load("constrained")
    for case in cases:
        problem, (peer, _) = compiled(case, "numba"), ipopt(case)
        result = problem.solve(case["x0"])
        solved[0] += result.success and is_solved(case, result.fun)
        solved[1] += is_solved(case, peer())
        ours.append(best_time(partial(problem.solve, case["x0"]), 0.02))
        theirs.append(best_time(peer, 0.02, rounds=3))
    remark = f"symopt solves {solved[0]}, Ipopt {solved[1]}"
    work = f"{len(cases)} small problems with constraints, geometric mean"
    yield Row(work, "Ipopt", geometric_mean(ours), geometric_mean(theirs), 50, remark)


def large():
    warm, first = [], []
    for case in load("constrained_large"):
        problem, (peer, building) = compiled(case, "numba"), ipopt(case)
        start = problem.solve(case["x0"]).x0
        (result, ours), (f, theirs) = timed(partial(problem.solve, start)), timed(peer)
        remark = f"{result.status}, f = {result.fun:.9g}; Ipopt's {f:.9g}"
        warm.append(Row(f"{case['name']}, warm", "Ipopt", ours, theirs, None, remark))
        cold = in_new_process("first_answer", case["name"], cold=True)
        first.append(Row(f"{case['name']}, first answer", "Ipopt", cold, building + theirs))
        yield from (warm[-1], first[-1])
    for rows, work, target in ((warm, "warm", 4), (first, "first answer", None)):
        if rows:
            means = (geometric_mean(times) for times in list(zip(*rows, strict=True))[2:4])
            yield Row(f"Large problems, {work}, geometric mean", "Ipopt", *means, target)


def first_answer(name):
    case = next(case for case in load("constrained_large") if case["name"] == name)
    return timed(lambda: compiled(case, "auto").solve(case["x0"]))[1]


def at_size(name, n):
    """The iterations, warm seconds and megabytes of one banded problem."""

    def solve(n):
        case = BANDED[name] | BANDED[name]["case"](n, np.linspace(0, 1, n + 1))
        problem = compiled(case | {"shapes": dict.fromkeys(case["x0"], n + 1)}, "numba")
        assert problem.solve(case["x0"]).success
        return timed(lambda: problem.solve(case["x0"]))

    solve(200)
    before = peak_megabytes()
    result, seconds = solve(n)
    return result.nit, seconds, peak_megabytes() - before


def in_new_process(function, *arguments, cold=False):
    code = f"from benchmarks.constrained import *; print(json.dumps({function}(*{arguments!r})))"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"SYMOPT_CACHE_DIR": folder} if cold else {})
        return json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))


def run():
    yield from small()
    yield from large()


def main(parts):
    for part in parts:
        for name in BANDED if part == "growth" else ():
            in_new_process("at_size", name, 200)  # fills the cache, since a compile takes memory
            for n in (10_000, 100_000):
                nit, seconds, megabytes = in_new_process("at_size", name, n)
                print(f"{name}, n = {n:,}: {nit} iterations, {seconds:.3g} s, {megabytes:.0f} MB")
        rows = {"small": small, "large": large, "growth": list}[part]
        for work, peer, ours, theirs, _, remark in rows():
            times = f"{ours:.3g} s, {peer} {theirs:.3g} s, {theirs / ours:.3g}×"
            print(f"{work}: {times}. {remark}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ("small", "large"))
