"""Convex sets built from vectors by sums, convex hulls and balls, and their nearest points."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.runtime import Indices

# The order of a block that is the convex hull of its members.
HULL = 0.0

_MOST_COUPLED = 3000
_PRECISION = 1e-14  # some fifty ulps: a smaller gain of an iteration is only rounding


@dataclass
class Tree:
    """Member 0 of a tree of sets. A member is its vector plus the sum of the blocks that it owns.

    A block is the convex hull of its members or, with an order p, all the sums of u[k]*member[k]
    for which u has a dual norm of at most 1. The members of such a ball are single vectors, or
    symmetric sets.
    """

    size: int
    members: Indices  # these three list the entries of the members' vectors
    columns: Indices
    values: Array
    block_of: Indices  # by member; -1 for member 0
    owners: Indices  # by block; always earlier than the block's members
    orders: Array

    @cached_property
    def _lineage(self) -> tuple[Indices, Indices]:
        """For each block, its depth and its outermost ancestor."""
        parents = self.block_of[self.owners]
        depths, tops = np.zeros(len(parents), np.int64), np.arange(len(parents))
        while (inner := parents[tops] >= 0).any():
            depths[inner] += 1
            tops[inner] = parents[tops[inner]]
        return depths, tops

    @property
    def tops(self) -> Indices:
        return self._lineage[1]

    def _levels(self) -> list[Indices]:
        """The members other than 0, by the depth of their block."""
        depths = self._lineage[0][self.block_of[1:]]
        return [1 + np.flatnonzero(depths == k) for k in range(depths.max(initial=-1) + 1)]

    def supports(self, direction: Array) -> tuple[Array, Array]:
        """The greatest product with the direction: of each member, and of each block."""
        of_members = _totals(
            self.members, self.values * direction[self.columns], len(self.block_of)
        )
        of_blocks = np.zeros(len(self.owners))
        for members in reversed(self._levels()):
            blocks, reach = self.block_of[members], of_members[members]
            orders, present = self.orders[blocks], np.unique(blocks)
            reach = np.where(orders == HULL, reach, np.abs(reach))
            of_blocks[present] = -np.inf
            np.maximum.at(of_blocks, blocks, reach)
            ratios = np.where(orders == HULL, 0.0, reach / np.maximum(of_blocks[blocks], 1e-300))
            balls = present[self.orders[present] != HULL]
            of_blocks[balls] *= np.bincount(blocks, ratios**orders)[balls] ** (
                1 / self.orders[balls]
            )
            of_members += _totals(self.owners[present], of_blocks[present], len(of_members))
        return of_members, of_blocks

    def extreme(self, direction: Array) -> Array:
        """A point at which the product with the direction is greatest."""
        of_members, of_blocks = self.supports(direction)
        weights = np.ones(len(self.block_of))
        for members in self._levels():
            blocks, reach = self.block_of[members], of_members[members]
            orders, best = self.orders[blocks], np.flatnonzero(reach == of_blocks[blocks])
            chosen = np.zeros(len(members))
            chosen[best[np.unique(blocks[best], return_index=True)[1]]] = 1.0
            ratios = np.where(
                orders == HULL, 1.0, abs(reach) / np.maximum(of_blocks[blocks], 1e-300)
            )
            shares = np.where(orders == HULL, chosen, np.sign(reach) * ratios ** (orders - 1))
            weights[members] = shares * weights[self.owners[blocks]]
        return _totals(self.columns, self.values * weights[self.members], self.size)

    @cached_property
    def centre(self) -> Array:
        own = self.members == 0
        return _totals(self.columns[own], self.values[own], self.size)

    @cached_property
    def _entries(self) -> tuple[Indices, Indices]:
        """The outermost block and the column of each entry that is not member 0's."""
        inner = self.members > 0
        return self.tops[self.block_of[self.members[inner]]], self.columns[inner]

    @cached_property
    def groups(self) -> Indices:
        """A label for each block, shared by those whose entries are linked through columns."""
        tops, columns = self._entries
        if self.is_box:
            labels = self.size + np.arange(len(self.owners))
            labels[tops] = columns
            return labels[self.tops]
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        count = self.size + len(self.owners)
        links = coo_array((np.ones(len(tops)), (self.size + tops, columns)), (count, count))
        found: Indices = connected_components(links, directed=False)[1][self.size + self.tops]
        return found

    @cached_property
    def _wide(self) -> NDArray[np.bool_]:
        """Whether each outermost block reaches into more than one column."""
        tops, columns = self._entries
        some = np.zeros(len(self.owners), np.int64)
        some[tops] = columns
        return np.bincount(tops, columns != some[tops], len(some)) > 0

    def parts(self, labels: Indices) -> Iterator[tuple[Indices, "Tree"]]:
        """For each label of `groups`, its columns and the sum of its blocks in those."""
        of_members = np.concatenate([[-1], self.groups[self.block_of[1:]]])
        labelled = (self.groups, of_members, of_members[self.members])
        for blocks, members, entries in zip(*(_gathered(u, labels) for u in labelled), strict=True):
            columns, local = np.unique(self.columns[entries], return_inverse=True)
            members = np.concatenate([[0], members])
            block_of = np.concatenate([[-1], np.searchsorted(blocks, self.block_of[members[1:]])])
            owners, rows = (
                np.searchsorted(members, u) for u in (self.owners[blocks], self.members[entries])
            )
            values, orders = self.values[entries], self.orders[blocks]
            yield columns, Tree(len(columns), rows, local, values, block_of, owners, orders)

    @property
    def is_box(self) -> bool:
        return not self._wide.any()

    @property
    def are_segments(self) -> bool:
        one_each = len(self.block_of) == len(self.owners) + 1
        return one_each and bool((self.orders != HULL).all()) and not self.owners.any()

    def matrix(self) -> Array:
        """The members' vectors as columns, less member 0's."""
        if min(self.size, len(self.block_of)) > _MOST_COUPLED:
            raise SymoptError(
                f"More than {_MOST_COUPLED:,} kinks meet here and share variables, which is too "
                "many to find a nearest point. support(d) works at any size."
            )
        places = self.members * self.size + self.columns
        entries = _totals(places, self.values, len(self.block_of) * self.size)
        return entries.reshape(-1, self.size)[1:].T

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """The sum of the blocks that keep to one column."""
        tops, columns = self._entries
        column_of = np.full(len(self.owners), -1)
        column_of[tops] = columns
        flat = (column_of >= 0) & ~self._wide
        high, low = (
            sign
            * _totals(column_of[flat], self.supports(np.full(self.size, sign))[1][flat], self.size)
            for sign in (1.0, -1.0)
        )
        return low, high

    def ranges(self) -> tuple[Array, Array]:
        low, high = (end.copy() for end in self._box)
        for place, part in self.parts(np.unique(self.groups[self._wide])):
            for k, column in enumerate(place):
                unit = np.eye(1, part.size, k)[0]
                low[column], high[column] = (
                    sign * part.supports(sign * unit)[0][0] for sign in (-1, 1)
                )
        return self.centre + low + 0.0, self.centre + high + 0.0

    def nearest(self, target: Array) -> Array:
        offset = target - self.centre
        point = np.clip(offset, *self._box)
        for place, part in self.parts(np.unique(self.groups[self._wide])):
            point[place] = _nearest_in_part(part, offset[place])
        return np.where(point == offset, target, self.centre + point)


def _totals(places: Indices, values: Array, length: int) -> Array:
    return np.bincount(places, values, length).astype(float, copy=False)


def _gathered(labelled: Indices, labels: Indices) -> list[Indices]:
    """For each label, the positions that have it, in order."""
    order = np.argsort(labelled, kind="stable")
    starts, ends = (np.searchsorted(labelled[order], labels, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


def _nearest_in_part(part: Tree, target: Array) -> Array:
    matrix = part.matrix()
    if part.are_segments:
        return matrix @ _in_cube(matrix, target)
    if part.orders.tolist() == [2.0]:
        return _in_ellipsoid(matrix, target)
    return _by_wolfe(part, target)


def _least_squares(matrix: Array, target: Array) -> Array:
    return np.linalg.lstsq(matrix, target, rcond=None)[0].astype(float)


def _in_cube(matrix: Array, target: Array) -> Array:
    """The u in [-1, 1] that brings matrix @ u nearest: gradient steps pick a face to solve on."""

    def descended(u: Array, step: Array) -> Array:
        trials = (np.clip(u + step * 0.5**k, -1, 1) for k in range(50))
        return next((trial for trial in trials if miss(trial) < miss(u)), u)

    def miss(u: Array) -> float:
        return float(np.linalg.norm(matrix @ u - target))

    u: Any = np.zeros(matrix.shape[1])
    lengths = np.maximum((matrix**2).sum(0), 1e-300)
    for _ in range(100 + 10 * len(u)):
        start = u
        u = descended(u, matrix.T @ (target - matrix @ u) / lengths)
        # A face's solution may lie outside it. Each pass then fixes more bounds, so this ends.
        while (free := np.abs(u) < 1).any():
            step = np.zeros(len(u))
            step[free] = _least_squares(matrix[:, free], target - matrix @ u)
            room = np.where(step != 0, (np.sign(step) - u) / np.where(step != 0, step, 1), np.inf)
            first = room.argmin()
            if room[first] >= 1:
                u = np.clip(u + step, -1, 1)
                break
            blocked = np.clip(u + room[first] * step, -1, 1)
            blocked[first] = np.sign(step[first])
            leap = descended(u, step)
            gains = miss(leap) < miss(blocked) and (np.abs(leap) < 1).sum() < free.sum()
            u = leap if gains else blocked
        if not miss(u) < miss(start) * (1 - _PRECISION):
            break
    return u


def _in_ellipsoid(matrix: Array, target: Array) -> Array:
    axes, radii, _ = np.linalg.svd(matrix, full_matrices=False)
    kept = radii > _PRECISION * radii.max()
    axes, squares = axes[:, kept], radii[kept] ** 2
    along, shift = axes.T @ target, 0.0
    # Newton's method on the secular equation rises to its root without overshooting.
    for _ in range(100):
        terms = squares * (along / (squares + shift)) ** 2
        length = np.sqrt(terms.sum())
        if length <= 1 + _PRECISION:
            break
        shift += (length - 1) * length**2 / (terms / (squares + shift)).sum()
    nearest: Array = axes @ (along * squares / (squares + shift))
    return nearest


def _by_wolfe(part: Tree, target: Array) -> Array:
    """Wolfe's method (1976): keep a few extreme points, and the nearest point of their hull."""
    corners: Any = part.extreme(target)[None] - target
    weights, point = np.ones(1), corners[0]
    for _ in range(500 + 20 * part.size):
        corner = part.extreme(-point) - target
        scale = max(np.abs(corners).max(), np.abs(corner).max())
        if point @ (point - corner) <= _PRECISION * scale * np.linalg.norm(point):
            break
        corners, weights = np.vstack([corners, corner]), np.append(weights, 0.0)
        while True:
            rest = _least_squares((corners[1:] - corners[0]).T, -corners[0])
            best = np.concatenate([[1 - rest.sum()], rest])
            if (best >= 0).all():
                weights = best
                break
            room = np.where(best < 0, weights / np.where(best < 0, weights - best, 1), np.inf)
            weights = weights + room.min() * (best - weights)
            kept = np.arange(len(weights)) != room.argmin()
            corners, weights = corners[kept], np.maximum(weights[kept], 0)
        previous, point = point, weights @ corners
        if np.linalg.norm(point) >= np.linalg.norm(previous):
            break
    nearest: Array = target + point
    return nearest
