"""Estimated work, which is kept apart from the time on a clock."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import overload


@dataclass(frozen=True, order=True, slots=True)
class Work:
    """An amount of computing, counted from sizes and steps, and so the same on every machine and in every
    run.

    Choices rest on work, so that results repeat. Its unit is the ``nominal`` second: what a small desktop
    does in one. Seconds on a clock are plain floats, and `Clock.work_left` is the way from those to this.

    Examples:
        >>> 3 * Work(0.5) + Work(1.0) > Work(2.0), Work(3.0) / Work(2.0)
        (True, 1.5)
    """

    nominal: float

    __array_ufunc__ = None

    def __bool__(self) -> bool:
        return bool(self.nominal)

    def __add__(self, other: Work) -> Work:
        return Work(self.nominal + other.nominal)

    def __sub__(self, other: Work) -> Work:
        return Work(self.nominal - other.nominal)

    def __mul__(self, factor: float) -> Work:
        return Work(self.nominal * factor)

    __rmul__ = __mul__

    @overload
    def __truediv__(self, other: Work) -> float: ...
    @overload
    def __truediv__(self, other: float) -> Work: ...
    def __truediv__(self, other: Work | float) -> Work | float:
        return self.nominal / other.nominal if isinstance(other, Work) else Work(self.nominal / other)


NO_WORK, ENDLESS = Work(0.0), Work(math.inf)
