"""A box around the feasible points, from the bounds and the linear constraints."""

from symopt.analysis.enclosure.narrowing import Narrowing
from symopt.analysis.enclosure.region import Budget, Region
from symopt.codegen.instance import Instance
from symopt.intervals.rounding import pair
from symopt.model import build

_WORK = 50_000


def feasible_box(instance: Instance, is_tight: bool = False) -> Region:
    """One round finds the bounds that were written as constraints.

    If `is_tight`, a second finds what those imply, as w <= 1 from w >= 0 and sum(w) == 1.
    """
    region = Region(instance, instance.lower, instance.upper, Budget(_WORK))
    for _ in range(1 + is_tight):
        narrowing = Narrowing(region)
        for own in instance.model.constraints:
            for body, lower, upper in own.rows if own.keep is build.ONE else ():
                if region.is_affine(body):
                    limits = pair(region.ranges(lower).real, region.ranges(upper).imag)
                    narrowing.require(body, limits, own.space)
        region = narrowing.result()
    return region
