"""Cutting a large kernel's loops into chunks that threads can run at once.

The cut depends on sizes and subscripts alone, so results are the same on any number of threads.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.calculus.program import FIRST, Program, Store
from symopt.codegen import loops
from symopt.codegen.cost import operations, points
from symopt.codegen.schedule import Part, keeps_to_rows
from symopt.model import build, integers
from symopt.model.evaluation import Evaluation
from symopt.model.graph import Node, walk
from symopt.runtime import Indices
from symopt.runtime.state import address_of
from symopt.runtime.team_table import PADDING
from symopt.runtime.threads import Team

# Starting a thread costs about as much as a tenth of this many operations.
_FEWEST_OPERATIONS = 3_000_000
_OPERATIONS_PER_CHUNK = 200_000
_MOST_CHUNKS = 32
# A private copy of a buffer must be small beside the work that a chunk does on it.
_POINTS_PER_PRIVATE_ELEMENT = 16

Stretch = tuple[int, int]
Arrays = Mapping[tuple[str, str], NDArray[Any]]


def share_out(
    program: Program, listing: loops.Listing, sizes: Evaluation, arrays: Arrays, frame: Indices
) -> Team | None:
    if not any(part[0].space for part in listing.parts):
        return None
    costs = [operations(_stores(part), sizes) for part in listing.parts]
    if sum(costs) < _FEWEST_OPERATIONS:
        return None
    places = {slot: place for place, slot in enumerate(listing.slots, loops.STOP + 1)}
    team = Team(_frame_for(frame, len(listing.parts), (0, 0)))
    for number, (part, cost) in enumerate(zip(listing.parts, costs, strict=True)):
        stretches, private, waves = _cut(program, part, cost, sizes, arrays)
        frames = [_frame_for(frame, number, stretch) for stretch in stretches]
        outs = [0] * len(frames)
        merges = []
        for name in private:
            copies = np.zeros((len(frames), sizes.size(program.buffers[name].length) + PADDING))
            if name == "out":
                outs = [address_of(copy) for copy in copies]
                merges.append((0, copies))
                continue
            place = places[loops.Slot("buffer", name)]
            merges.append((int(frame[place]), copies))
            for own, copy in zip(frames, copies, strict=True):
                own[place] = address_of(copy)
        for wave in range(waves):
            team.run_together(frames[wave::waves], outs[wave::waves])
        team.merge(merges)
    return team


def _stores(part: Part) -> list[Store]:
    return [store for loop in part for store in loop.stores]


def _frame_for(frame: Indices, part: int, stretch: Stretch) -> Indices:
    own = frame.copy()
    own[loops.PART], own[loops.START], own[loops.STOP] = part, *stretch
    return own


def _cut(
    program: Program, part: Part, cost: int, sizes: Evaluation, arrays: Arrays
) -> tuple[list[Stretch], list[str], int]:
    """The chunks, the buffers of which each needs its own copy, and in how many waves they run."""
    stores = _stores(part)
    count = points(part[0].space[:1], sizes)
    chunks = min(_MOST_CHUNKS, cost // _OPERATIONS_PER_CHUNK, count)
    shared: dict[str, list[Store]] = {}
    for store in stores:
        if store.space and not keeps_to_rows(program, store):
            shared.setdefault(store.buffer, []).append(store)
    recurrence = any(store.order and len(store.space) == 1 for store in stores)
    while chunks > 1 and not recurrence:
        stretches = list(pairwise(count * k // chunks for k in range(chunks + 1)))
        private, waves = [], 1
        for name, own in shared.items():
            room = sum(points(store.space, sizes) for store in own) // _POINTS_PER_PRIVATE_ELEMENT
            adding = all(store.mode == "add" for store in own)
            needed = _waves_needed(own, stretches, sizes, arrays)
            if needed != 1 and adding and chunks * sizes.size(program.buffers[name].length) <= room:
                private.append(name)
            else:
                waves = max(waves, needed)
        if waves <= 2:
            return stretches, private, waves
        chunks //= 2
    return [(0, count)], [], 1


def _waves_needed(
    stores: list[Store], stretches: list[Stretch], sizes: Evaluation, arrays: Arrays
) -> int:
    """1 if no two chunks write the same address, 2 if only neighbours do, else more."""
    touched = []
    for store in stores:
        address, table = _through_table(store, arrays)
        is_plain = all(node.op != "lookup" for node in walk([address]))
        form = sizes.linear(address) if is_plain else None
        if form is None:
            return 3
        constant, slopes = form
        outer = slopes.pop(store.space[0], 0)
        reaches = [slope * (sizes.size(integers.extent(i)) - 1) for i, slope in slopes.items()]
        low = constant + sum(min(reach, 0) for reach in reaches)
        high = constant + sum(max(reach, 0) for reach in reaches)
        for chunk, (start, stop) in enumerate(stretches):
            values = np.array([start, stop - 1]) if table is None else table[start:stop]
            ends = (outer * int(values.min()), outer * int(values.max()))
            touched.append((low + min(ends), high + max(ends), chunk))
    lows, highs, chunks = np.array(touched).T
    overlap = (lows[:, None] <= highs) & (lows <= highs[:, None])
    return int(np.abs(chunks[:, None] - chunks)[overlap].max(initial=0)) + 1


def _through_table(store: Store, arrays: Arrays) -> tuple[Node, Indices | None]:
    """Where an address has the outermost i only in table[i]: it with i for that, and the table."""
    address, outer = store.address, store.space[0]
    entry = next((n for n in walk([address]) if n.op == "lookup" and n.args[0] is outer), None)

    def with_entry(value: Node) -> Node:
        return build.transform(
            [address], lambda node, args: value if node is entry else build.rebuild(node, args)
        )[address]

    if entry is None or outer in with_entry(FIRST).free:
        return address, None
    return with_entry(outer), arrays["lookup", entry.payload]
