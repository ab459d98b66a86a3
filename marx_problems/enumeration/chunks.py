"""The two tasks that workers run: the first pass over a chunk of paths, and a careful second try."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from marx_problems.enumeration.balls import Balls
from marx_problems.enumeration.disjointness import shadows
from marx_problems.enumeration.krawczyk import Complexes, enclose, polish
from marx_problems.enumeration.system import System
from marx_problems.ladder import Floats

BATCH = 512
"""Roots enclosed at a time, so that the arrays stay in the processor's cache."""

ARRIVAL_TOLERANCE = 1e-6
"""An end point counts as a root when its path came this close to u = 1 and its last relative Newton
step is this small. Doubles locate a double root to about 1e-8."""


@dataclass(frozen=True)
class Chunk:
    """What is kept of some paths: every shadow, and the whole enclosure of those in ``kept``."""

    paths: NDArray[np.int64]
    shadows: Floats
    kept: NDArray[np.int64]
    enclosures: Balls


def first_pass(system: System, start: int, stop: int) -> Chunk:
    """Track and enclose the paths from ``start`` up to ``stop``, and keep the real roots."""
    from marx_problems.enumeration.tracker import track

    paths = np.arange(start, stop)
    enclosures = _enclose_in_batches(system, track(system, paths)[0])
    real = ~enclosures.centre.imag.any(axis=1)
    return Chunk(paths, shadows(enclosures), paths[real], enclosures[real])


def second_try(system: System, paths: NDArray[np.int64], caution: float) -> Chunk:
    """Track with shorter steps and keep every root. A centre is NaN where no root was reached."""
    from marx_problems.enumeration.tracker import track

    ends, reached = track(system, paths, caution)
    ends, last_step = polish(system, ends, steps=2)
    ends[~(np.maximum(1 - reached, last_step) <= ARRIVAL_TOLERANCE)] = np.nan
    enclosures = _enclose_in_batches(system, ends)
    return Chunk(paths, shadows(enclosures), paths, enclosures)


def _enclose_in_batches(system: System, points: Complexes) -> Balls:
    return Balls.stack([enclose(system, points[at : at + BATCH]) for at in range(0, len(points), BATCH)])
