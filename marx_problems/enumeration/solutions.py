"""From enclosed roots to sorted designs, with convexity decided on the enclosures."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from math import lgamma, log, log10
from typing import Any, overload

import numpy as np

from marx_problems.design import Design, ranking
from marx_problems.enumeration.balls import Balls
from marx_problems.enumeration.checkpoint import Checkpoint
from marx_problems.enumeration.chunks import BATCH, CHECKPOINT_VERSION
from marx_problems.enumeration.search import find_roots
from marx_problems.enumeration.system import ResonanceSystem
from marx_problems.enumeration.tasks import executor_or_threads
from marx_problems.ladder import Floats, check_harmonics, check_stages, newton, target_eigenvalues

MAX_STAGES = 10

SECONDS_PER_PATH = 1e-4
"""Tracking and proof on one core, near ten stages. It serves the estimate in a refusal only."""


@dataclass(frozen=True, eq=False, repr=False)
class Solutions(Sequence[Design]):
    """The real solutions, by convexity defect and then by spread.

    Attributes:
        k: Shape (designs, n): the ratios c_i / c of all designs.
        enclosures: Shape (designs, n, 2): bounds on each exact k_i; infinite where none was proved.
        convex: For each design, whether the exact solution is convex; None where its enclosure
            does not decide.
        harmonics: The harmonics that were assigned.
        certified: Whether n! pairwise disjoint enclosures prove that the list is complete.
        complex_count: The distinct roots found, the real ones included; n! when certified.

    Examples:
        >>> import marx_problems as marx
        >>> solutions = marx.all_solutions(3)
        >>> [design.is_regular for design in solutions]
        [True, False]
    """

    k: Floats
    enclosures: Floats
    convex: tuple[bool | None, ...]
    harmonics: tuple[int, ...]
    certified: bool
    complex_count: int
    _designs: dict[int, Design] = field(default_factory=dict, init=False)

    @property
    def convex_exists(self) -> bool | None:
        """True or False when it is proved that a convex solution does or does not exist; else None."""
        if any(self.convex):
            return True
        return False if self.certified and None not in self.convex else None

    def __len__(self) -> int:
        return len(self.k)

    @overload
    def __getitem__(self, index: int) -> Design: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Design]: ...
    def __getitem__(self, index: Any) -> Design | Sequence[Design]:
        row = range(len(self))[index]
        if isinstance(row, range):
            return [self[i] for i in row]
        if row not in self._designs:
            self._designs[row] = Design(self.k[row], self.harmonics)
        return self._designs[row]

    def __repr__(self) -> str:
        return (
            f"Solutions({len(self)} real of {self.complex_count} roots, harmonics={self.harmonics}, "
            f"certified={self.certified}, convex_exists={self.convex_exists})"
        )


def all_solutions(
    n: int,
    harmonics: Iterable[int] | None = None,
    executor: Any = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solutions:
    """Every real solution for n stages, by a homotopy over all n! roots and Krawczyk's test.

    Args:
        n: The number of stages, 10 at most.
        harmonics: n distinct positive even integers; 2, 4, ..., 2n by default.
        executor: A `concurrent.futures.Executor` or a Dask ``Client`` that runs the chunks of paths, and is
            left open. The default is a thread for each core.
        checkpoint: A file that records finished chunks; the same call resumes from it.
        progress: Called with a line of text as the work advances.

    Returns:
        The `Solutions`, best first. They are proved to be all only if ``certified`` is true.

    Examples:
        >>> import marx_problems as marx
        >>> marx.all_solutions(3)
        Solutions(2 real of 6 roots, harmonics=(2, 4, 6), certified=True, convex_exists=True)
    """
    target = check_harmonics(check_reach(n), harmonics)
    system = ResonanceSystem.assigning(target_eigenvalues(target))
    with executor_or_threads(executor) as pool:
        saved = None if checkpoint is None else Checkpoint(checkpoint, list(target), CHECKPOINT_VERSION)
        roots = find_roots(system, pool, saved, progress or (lambda _: None))

    real = roots.real
    k = np.empty(real.radius.shape)
    for at in range(0, len(k), BATCH):  # widely spaced harmonics make all n! roots real
        k[at : at + BATCH] = newton(real.centre[at : at + BATCH].real, target)
    genuine = np.all(np.isfinite(real.radius), axis=1)
    genuine[~genuine] = [Design(row, target).is_resonant for row in k[~genuine]]
    order = ranking(k)
    order = order[genuine[order]]
    k, real = k[order], real[order]
    return Solutions(k, real.bounds(), decide_convexity(real), target, roots.certified, roots.count)


def check_reach(n: int, most: int = MAX_STAGES, besides: str = "") -> int:
    """Return the number of stages, or refuse it with an estimate of the work and the reason ``besides``."""
    digits = lgamma(min(check_stages(n), 10**9) + 1) / log(10)
    hours = digits + log10(SECONDS_PER_PATH / 3600)
    why = f"there are about {_power_of_ten(digits)} roots, or {_power_of_ten(hours)} core-hours of tracking"
    return check_stages(n, most, why + besides)


def decide_convexity(boxes: Balls) -> tuple[bool | None, ...]:
    """For each real box: True if all its points are convex, False if none is, and otherwise None."""
    convex, concave = np.all(np.isfinite(boxes.radius), axis=1), np.zeros(len(boxes.radius), dtype=bool)
    for j in range(1, boxes.centre.shape[1] - 1):
        bend = (boxes[:, j + 1] - boxes[:, j]) - (boxes[:, j] - boxes[:, j - 1])
        convex &= bend.excludes_zero() & (bend.centre.real > 0)
        concave |= bend.excludes_zero() & (bend.centre.real < 0)
    return tuple(bool(yes) if yes or no else None for yes, no in zip(convex, concave, strict=True))


def _power_of_ten(exponent: float) -> str:
    return f"{10**exponent:,.1f}" if exponent < 4 else f"{10 ** (exponent % 1):.1f}e{int(exponent)}"
