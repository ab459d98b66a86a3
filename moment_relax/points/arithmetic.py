"""The two arithmetics of Newton's method: floats, and many digits on Arb.

Arb's balls serve as plain floating-point numbers. Only their midpoints count, since every point is
checked exactly afterwards.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from moment_relax.algebra.polynomial import Floats, Number, rational, to_float
from moment_relax.exact.precision import working_precision

Numbers = NDArray[Any]
"""An array of floats, `fmpq` or `arb`."""


@dataclass(frozen=True)
class Precision:
    """A precision, and the smallest quantities that its rounding leaves meaningful.

    Attributes:
        softness: The least regularization of the constraints in a Newton step.
        damping: The least regularization of the Hessian.
        noise: A residual or a multiplier below this has no sign.
        bits: Arb's precision; None for floats.
    """

    softness: Any
    damping: Any
    noise: Any
    bits: int | None = None

    @classmethod
    def resolving(cls, bits: int) -> Precision:
        """Arb, for quantities down to ``2^-bits``.

        Softness and damping of that size cost so many bits each in a solve; half as many are left over.
        """
        tiny = arb(2) ** -bits
        return cls(tiny, tiny, tiny, 5 * bits // 2)

    def precision(self) -> AbstractContextManager[None]:
        """The context in which to compute."""
        return nullcontext() if self.bits is None else working_precision(self.bits)

    def numbers(self, values: Floats) -> Numbers:
        return values if self.bits is None else np.array([arb(v) for v in values.tolist()], dtype=object)


FLOATS = Precision(softness=1e-14, damping=1e-9, noise=1e-13)


def holds_balls(values: Numbers) -> bool:
    return values.dtype == object and len(values) > 0 and isinstance(values[0], arb)


def midpoints(values: Numbers) -> Numbers:
    """Balls without their radii, which would leave signs undecided. Other numbers stay as they are."""
    return np.array([value.mid() for value in values], dtype=object) if holds_balls(values) else values


def exact(values: Iterable[Number | arb]) -> Numbers:
    """The exact values, as an array of `fmpq`."""
    return np.array([v.mid().fmpq() if isinstance(v, arb) else rational(v) for v in values], dtype=object)


def rounded(values: Iterable[fmpq]) -> Floats:
    """The nearest floats."""
    return np.array([to_float(value) for value in values], dtype=float)


def largest(values: Numbers) -> Any:
    """The largest absolute value; 0 for an empty array."""
    return np.abs(values).max(initial=0)
