"""The sides of a box, numbered as a tree and its certificate number them.

A box of n columns has 2n *sides*. Side 2j is the upper bound of column j, and side 2j + 1 the upper bound of
its negative. So 1 <= x <= 3 has the ``bounds`` [3, -1], and to narrow any side is to lower its number. The
functions on sides also take arrays of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from moment_relax.algebra.intervals import Endpoint, Interval
from moment_relax.algebra.polynomial import Floats, Indices, rational

Index = TypeVar("Index", int, Indices)


def upper_side(column: Index) -> Index:
    return 2 * column


def lower_side(column: Index) -> Index:
    return 2 * column + 1


def column_of(side: Index) -> Index:
    return side // 2


def opposite(side: Index) -> Index:
    return side ^ 1


def direction(side: Index) -> Index:
    """1 for an upper side, and -1 for a lower one."""
    return 1 - 2 * (side & 1)


def uppers(bounds: Floats) -> Floats:
    return bounds[::2]


def lowers(bounds: Floats) -> Floats:
    return -bounds[1::2]


def widths(bounds: Floats) -> Floats:
    return bounds[::2] + bounds[1::2]


def bound_on(interval: Interval, side: int) -> Endpoint:
    """The bound that a column's interval gives one of its two sides."""
    low, high = interval
    return high if direction(side) > 0 else None if low is None else -low


def exact_ranges(bounds: Floats, count: int | None = None) -> list[Interval]:
    """Of all columns, or of the first so many."""
    bounds = bounds[: None if count is None else 2 * count]
    ends = [
        None if np.isinf(end) else rational(end)
        for end in (bounds * np.tile([1, -1], len(bounds) // 2)).tolist()
    ]
    return list(zip(ends[1::2], ends[::2], strict=True))


def exact_bounds(ranges: Sequence[Interval]) -> list[Endpoint]:
    return [bound_on(ranges[column_of(side)], side) for side in range(2 * len(ranges))]
