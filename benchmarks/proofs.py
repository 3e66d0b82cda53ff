"""Method global under constraints: python -m benchmarks.proofs [known] [random] [NAME ...].

known    Hock and Schittkowski's problems with finite bounds and up to five variables, or those that
         are named: CPU seconds from formula to proof. An empty SYMOPT_CACHE_DIR adds all compiles
random   1,000 random problems, none of whose bounds may lie above a feasible point's value
"""

import json
import os
import sys
import time
from collections import Counter
from pathlib import Path

from tests.global_search.random_constrained import FAMILIES, is_refuted, trials
from tests.problem_sets import compile_case, load

SECONDS = 30
RANDOM_PROBLEMS = 1000


def is_small_and_boxed(case):
    sides = (case.get("bounds") or {}).values()
    return len(sides) == len(case["x0"]) <= 5 and all(None not in pair for pair in sides)


def cases():
    """With those of the folder that SYMOPT_PROBLEMS_DIR names, if any."""
    found = load("constrained")
    if folder := os.environ.get("SYMOPT_PROBLEMS_DIR"):
        found += map(json.loads, Path(folder, "constrained.jsonl").read_text("utf-8").splitlines())
    return {case["name"]: case for case in found}.values()


def known(names):
    for case in cases():
        if case["name"] in names if names else is_small_and_boxed(case):
            began = time.process_time()
            result = compile_case(case).solve(case["x0"], method="global", max_time=SECONDS)
            seconds, best = time.process_time() - began, case["f_best"]
            # Some known values have only nine digits.
            is_false = result.lower_bound > best + 1e-9 * (1 + abs(best))
            print(
                f"{case['name']}: {result.status} after {result.nit:,} iterations, "
                f"{seconds:.1f} s; bound {result.lower_bound:.10g}{', FALSE' * is_false}, "
                f"found {result.fun:.10g}, known {best:.10g}",
                flush=True,
            )


def random():
    for name, family in FAMILIES.items():
        began, counts = time.process_time(), Counter()
        for result, sampled in trials(family, RANDOM_PROBLEMS // len(FAMILIES), "numba"):
            counts[result.status] += 1
            counts["false bounds"] += bool(is_refuted(result, sampled))
            counts["bounds within 1e-4 of a sample"] += bool(sampled < result.lower_bound + 1e-4)
        print(f"{name}: {dict(counts)}, {time.process_time() - began:.0f} s", flush=True)


if __name__ == "__main__":
    words = sys.argv[1:] or ["known", "random"]
    named = [word for word in words if word not in ("known", "random")]
    if named or "known" in words:
        known(named)
    if "random" in words:
        random()
