"""Hand out the n! paths in chunks, and try again those that were lost or ended on another's root."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marx_problems.enumeration.balls import Balls
from marx_problems.enumeration.checkpoint import Checkpoint
from marx_problems.enumeration.chunks import Chunk, first_pass, second_try
from marx_problems.enumeration.disjointness import disjoint, height, overlapping_pairs
from marx_problems.enumeration.system import ResonanceSystem
from marx_problems.enumeration.tasks import run_tasks
from marx_problems.ladder import Floats

CAUTIONS = (10.0, 300.0, 10_000.0)
"""The tracker's tolerances are divided by these on a path's further tries."""

CLUSTER_TOLERANCE = 1e-5
"""End points without an enclosure count as one root, or as real, when they agree this closely."""


@dataclass(frozen=True)
class Roots:
    """What a search found.

    Attributes:
        certified: Whether all n! paths ended in pairwise disjoint enclosures.
        count: The number of distinct roots, real or not.
        real: The real roots; the radii are infinite for those that only look real.
    """

    certified: bool
    count: int
    real: Balls


class _Ledger:
    """The latest shadow of every path, and the enclosures that were kept."""

    def __init__(self, n: int) -> None:
        self.shadows = np.full((factorial(n), 2), np.nan)
        self.rows = np.full(factorial(n), -1, dtype=np.int32)
        self._parts = [Balls.exact(np.empty((0, n), dtype=complex))]
        self._size = 0

    def record(self, chunk: Chunk) -> None:
        self.shadows[chunk.paths] = chunk.shadows
        self.rows[chunk.kept] = self._size + np.arange(len(chunk.kept))
        self._parts.append(chunk.enclosures)
        self._size += len(chunk.kept)

    def enclosures(self, paths: NDArray[np.int64]) -> Balls:
        self._parts = [Balls.stack(self._parts)]
        return self._parts[0][self.rows[paths]]

    def lost(self) -> NDArray[np.int64]:
        return np.flatnonzero(np.isnan(self.shadows[:, 0]))

    def clashes(self) -> NDArray[np.int64]:
        """The pairs of paths that are not yet shown to end at different roots."""
        pairs = overlapping_pairs(self.shadows)
        apart = np.all(self.rows[pairs] >= 0, axis=0)
        apart[apart] = disjoint(self.enclosures(pairs[0, apart]), self.enclosures(pairs[1, apart]))
        return pairs[:, ~apart]


def find_roots(
    system: ResonanceSystem,
    executor: Executor,
    checkpoint: Checkpoint | None,
    progress: Callable[[str], None],
) -> Roots:
    """Track, enclose and compare all roots of the system."""
    total = factorial(system.size)
    size = min(5040, max(360, total // 40))  # a third of a second at most, and well above a task's overhead
    ledger = _Ledger(system.size)
    waiting = {start: min(start + size, total) for start in range(0, total, size)}
    for record in checkpoint.read() if checkpoint else ():
        chunk = Chunk.from_record(record, system.size)
        ledger.record(chunk)
        waiting.pop(int(chunk.paths[0]), None)
    done = total - sum(stop - start for start, stop in waiting.items())
    progress(f"{done:,} of {total:,} paths")
    with closing(run_tasks(executor, first_pass, [(system, *span) for span in waiting.items()])) as chunks:
        for chunk in chunks:
            if checkpoint:
                checkpoint.append(chunk.to_record())
            ledger.record(chunk)
            done += len(chunk.paths)
            progress(f"{done:,} of {total:,} paths")

    tries = np.zeros(total, dtype=np.int8)
    while True:
        clashes = ledger.clashes()
        suspects = np.union1d(ledger.lost(), clashes)
        suspects = suspects[tries[suspects] < len(CAUTIONS)]
        if not len(suspects):
            return _conclude(ledger, clashes)
        progress(f"tracking {len(suspects):,} paths again")
        tasks = []
        for attempt, caution in enumerate(CAUTIONS):
            paths = suspects[tries[suspects] == attempt]
            tasks += [(system, paths[at : at + size], caution) for at in range(0, len(paths), size)]
        for chunk in list(run_tasks(executor, second_try, tasks)):
            ledger.record(chunk)
        tries[suspects] += 1


def _conclude(ledger: _Ledger, clashes: NDArray[np.int64]) -> Roots:
    lost = ledger.lost()
    unproved = np.union1d(lost, clashes[1])
    proved = ledger.enclosures(np.setdiff1d(np.flatnonzero(ledger.rows >= 0), unproved))
    loose = _distinct(ledger.enclosures(lost).centre)
    looks_real = np.all(np.abs(loose.imag) <= CLUSTER_TOLERANCE * np.abs(loose), axis=1)
    guesses: Floats = _distinct(loose[looks_real].real)
    real = [proved[~proved.centre.imag.any(axis=1)], Balls(guesses, np.full(guesses.shape, np.inf))]
    return Roots(len(unproved) == 0, len(ledger.rows) - len(unproved) + len(loose), Balls.stack(real))


def _distinct(points: NDArray[Any]) -> NDArray[Any]:
    """One point of each cluster, without the rows of NaN."""
    points = points[np.isfinite(points).all(axis=1)]
    heights = height(points)[0]
    order = np.argsort(heights)
    return points[order[np.diff(heights[order], prepend=-np.inf) > CLUSTER_TOLERANCE]]
