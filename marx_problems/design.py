"""A choice of parasitic capacitors, and the figures that judge it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from marx_problems.circuit import Circuit, state_matrix
from marx_problems.ladder import Floats, check_harmonics, check_stages, modes
from moment_relax import InputError

if TYPE_CHECKING:
    from moment_relax import Result

MAX_STAGES = 100
"""The most stages that are analysed; far more than any generator of this kind has."""

K_RANGE = (1e-15, 1e15)
"""Outside this range of c_i / c, rounding hides the slow modes or the fast ones."""

RESONANCE_TOLERANCE = 1e-11
"""The relative error in a harmonic that is put down to rounding; Newton's method leaves about 1e-15."""

CONVEXITY_TOLERANCE = 1e-12
"""The convexity defect, relative to the largest n^2 k_i, that is put down to rounding."""

REGULAR = "Regular: exactly resonant and convex."


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Design:
    """The parasitic capacitors c_i = k_i c of a generator. Designs sort by convexity defect, then spread.

    Attributes:
        k: The ratios c_i / c, from the grounded end to the load; read-only.
        target: The harmonics that were aimed at, or None for capacitors that are only analysed.
        relaxation: The engine's result, if the moment hierarchy was run.
        note: How the design was found and what it is not, in plain words. ``print`` shows it.
        enclosure: Shape (n, 2): proved bounds on each k_i of the exact solution, if `choose_design` gave it.

    Examples:
        >>> import marx_problems as marx
        >>> design = marx.Design([2 / 3])
        >>> design.harmonics.round(6).tolist(), design.is_resonant
        ([2.0], True)
    """

    k: Floats
    target: tuple[int, ...] | None
    relaxation: Result | None
    note: str
    enclosure: Floats | None = None

    def __init__(
        self,
        k: ArrayLike,
        target: Iterable[int] | None = None,
        relaxation: Result | None = None,
        note: str = "",
        enclosure: Floats | None = None,
    ) -> None:
        ratios = _check_ratios(k)
        harmonics = None if target is None else check_harmonics(len(ratios), target)
        vars(self).update(k=ratios, target=harmonics, relaxation=relaxation, note=note, enclosure=enclosure)

    @property
    def stages(self) -> int:
        """The number of stages, n."""
        return len(self.k)

    @property
    def scaled(self) -> Floats:
        """n^2 k, as in the paper's tables."""
        return self.stages**2 * self.k

    @property
    def harmonics(self) -> Floats:
        """The harmonics that the circuit really has, ascending."""
        return np.sqrt(1 + modes(self.k)[0])

    @property
    def condition(self) -> float:
        """The largest condition number 1 / |w^T v| of an eigenvalue of B F."""
        squares = modes(self.k)[1] ** 2
        return float(np.sqrt((squares @ self.k) * (squares @ (1 / self.k))).max())

    @property
    def convexity_defect(self) -> float:
        """How far the lowest second difference of n^2 k lies below 0; 0 for a convex design."""
        return float(_defect(self.scaled))

    @property
    def spread(self) -> float:
        """The sum of (x_i - x_j)^2 over all i and j, with x = n^2 k."""
        return float(_spread(self.scaled))

    @cached_property
    def transfer_loss(self) -> float:
        """The share of the initial energy that is not in the load at T = pi sqrt(l c)."""
        return float(Circuit.nominal(self.k).transfer_loss())

    @property
    def is_resonant(self) -> bool:
        """Whether the harmonics are the target, or without a target any even integers, up to rounding."""
        harmonics = self.harmonics
        wanted = 2 * np.round(harmonics / 2) if self.target is None else np.array(self.target)
        return bool(np.all(np.abs(harmonics - wanted) <= RESONANCE_TOLERANCE * harmonics))

    @property
    def is_convex(self) -> bool:
        """Whether the convexity defect is 0."""
        return self.convexity_defect == 0

    @property
    def is_regular(self) -> bool:
        """Whether the design is exactly resonant and convex."""
        return self.is_resonant and self.is_convex

    @property
    def state_matrix(self) -> Floats:
        """A_0 for c = l = 1, on the state (v_c1..v_cn, v_1..v_(n+1), i_1..i_n, i_L)."""
        return state_matrix(self.k)

    def __lt__(self, other: Design) -> bool:
        if not isinstance(other, Design):
            return NotImplemented
        return (self.convexity_defect, self.spread) < (other.convexity_defect, other.spread)

    def __repr__(self) -> str:
        values = ", ".join(f"{x:.6g}" for x in self.scaled)
        return f"Design(scaled=[{values}], is_resonant={self.is_resonant}, is_convex={self.is_convex})"

    def __str__(self) -> str:
        return f"{self!r}\n{self.note}" if self.note else repr(self)


def ranking(k: Floats) -> NDArray[np.intp]:
    """The order in which the rows of k sort as designs."""
    scaled = k.shape[1] ** 2 * k
    return np.lexsort((_spread(scaled), _defect(scaled)))


def _defect(x: Floats) -> Floats:
    defect = -np.diff(x, 2).min(axis=-1, initial=0)
    return np.where(defect > CONVEXITY_TOLERANCE * x.max(axis=-1), defect, 0.0)


def _spread(x: Floats) -> Floats:
    return 2 * x.shape[-1] ** 2 * x.var(axis=-1)


def _check_ratios(k: ArrayLike) -> Floats:
    try:
        ratios = np.array(k, dtype=float) if not np.iscomplexobj(k) else None
    except (TypeError, ValueError, OverflowError):
        ratios = None
    if ratios is None or ratios.ndim != 1 or not len(ratios):
        raise InputError(f"k must be a sequence of real numbers c_i / c, one for each stage; got {k!r}")
    check_stages(len(ratios), MAX_STAGES, "the analysis uses dense matrices")
    low, high = K_RANGE
    for place, ratio in enumerate(ratios, 1):
        if not low <= ratio <= high:
            raise InputError(f"c_{place} / c is {ratio:g}; it must be positive, between {low:g} and {high:g}")
    ratios.flags.writeable = False
    return ratios
