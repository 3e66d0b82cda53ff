"""symopt beside its peers, in one run: python -m benchmarks [PART ...] [--profile FILE.png]."""

import argparse
from importlib import import_module

COMPARISONS = (
    *("first_answer", "small", "startup", "kernels", "large", "lasso", "sparse", "variation"),
    *("cutest", "learning", "constrained", "many", "fits", "likelihoods", "c_code"),
)
PARTS = (*COMPARISONS, "accuracy", "growth", "compiles", "endurance")


def duration(seconds):
    unit, size = next(
        (pair for pair in (("s", 1), ("ms", 1e-3)) if seconds >= pair[1]), ("µs", 1e-6)
    )
    return f"{seconds / size:.3g} {unit}"


def table(header, rows):
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def comparisons(parts):
    for part in parts:
        for work, peer, ours, theirs, target, remark in import_module(f"benchmarks.{part}").run():
            ratio = theirs / ours
            aim = "" if target is None else f"{target:.3g}×{'' if ratio >= target else ', missed'}"

            yield work, peer, duration(ours), duration(theirs), f"{ratio:.3g}×", aim, remark


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--profile", default="profile.png", help="where to draw the profile")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    if chosen := [part for part in parts if part in COMPARISONS]:
        header = ("Work", "Peer", "symopt", "Peer's time", "Ratio", "Aim", "Remark")
        table(header, comparisons(chosen))
    if "small" in parts:
        import_module("benchmarks.small").draw_profile(arguments.profile)
    if "accuracy" in parts:
        table(("With default settings", "Solved"), import_module("benchmarks.accuracy").run())
    if "growth" in parts:
        rows = import_module("benchmarks.large").growth()
        cells = ((method, f"{n:,}", duration(t), f"{mb:.0f} MB") for method, n, t, mb in rows)
        table(("Method", "n", "An iteration", "Peak memory"), cells)
    if "compiles" in parts:
        rows = import_module("benchmarks.startup").first_compiles()
        table(("Method", "First compile"), ((method, duration(t)) for method, t in rows))
    if "endurance" in parts:
        endurance = import_module("benchmarks.endurance")
        sweeps = import_module("benchmarks.many").sweep_memory
        measures = (sweeps, endurance.many_solves, endurance.many_formulas)
        table(("In one process", "Memory"), (measure() for measure in measures))


main()
