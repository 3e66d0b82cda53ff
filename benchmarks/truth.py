"""Are the statuses true? python -m benchmarks.truth [PROBLEMS] [FAMILY ...]

Solves seeded problems with known answers (5,000 by default), and lists every untrue status.
"""

import argparse
from collections import Counter
from time import process_time

from tests.truth import generators
from tests.truth.generators import FALSE_SUCCESS, FALSE_UNBOUNDED, FAMILIES, RIGHT, UNSOLVED

GRADES = (RIGHT, UNSOLVED, FALSE_SUCCESS, FALSE_UNBOUNDED)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="?", type=int, default=5000)
    parser.add_argument("families", nargs="*", metavar="FAMILY")
    arguments = parser.parse_args()
    chosen = [f for f in FAMILIES if f.__name__ in (arguments.families or [f.__name__])]
    faults = []
    print(f"| Family | {' | '.join(GRADES)} | CPU seconds |\n|{'---|' * (len(GRADES) + 2)}")
    for family in chosen:
        began, counts = process_time(), Counter()
        for seed in range(arguments.problems // len(chosen)):
            case = generators.generate(family, seed)
            result = generators.solve(case, "numba")
            counts[grade := generators.grade(case, result)] += 1
            if grade not in (RIGHT, UNSOLVED):
                faults.append(f"{family.__name__}, seed {seed}: {grade}. {result.message}")
        cells = " | ".join(str(counts[grade]) for grade in GRADES)
        print(f"| {family.__name__} | {cells} | {process_time() - began:.0f} |", flush=True)
    print("", *faults, sep="\n")


if __name__ == "__main__":
    main()
