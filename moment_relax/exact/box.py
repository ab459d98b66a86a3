"""Exact bounds on the variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import Interval
from moment_relax.algebra.polynomial import Floats, to_float


@dataclass(frozen=True)
class Box:
    """Bounds on each variable, None where there is none. ``empty`` says that no point lies in it."""

    lower: tuple[fmpq | None, ...]
    upper: tuple[fmpq | None, ...]
    empty: bool = False

    @classmethod
    def whole(cls, size: int) -> Box:
        return cls((None,) * size, (None,) * size)

    @classmethod
    def nowhere(cls, size: int) -> Box:
        return cls((None,) * size, (None,) * size, empty=True)

    @classmethod
    def of(cls, ranges: Sequence[Interval]) -> Box:
        return cls(tuple(low for low, _ in ranges), tuple(high for _, high in ranges))

    def bounds(self, variables: Iterable[int]) -> bool:
        """Whether each of these variables has both ends."""
        return all(self.lower[i] is not None and self.upper[i] is not None for i in variables)

    @property
    def ranges(self) -> list[Interval]:
        return list(zip(self.lower, self.upper, strict=True))

    def floats(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds as floats, infinite where there is none."""
        return (
            np.array([-np.inf if end is None else to_float(end) for end in self.lower], dtype=float),
            np.array([np.inf if end is None else to_float(end) for end in self.upper], dtype=float),
        )
