"""Raise the highest harmonic step by step, until a set that the sieve leaves is proved to be regular."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from marx_problems.design import REGULAR, Design
from marx_problems.enclosure import enclose_solution
from marx_problems.enumeration.balls import Balls, outward
from marx_problems.enumeration.checkpoint import Checkpoint
from marx_problems.enumeration.solutions import MAX_STAGES, decide_convexity
from marx_problems.enumeration.tasks import executor_or_threads, run_tasks
from marx_problems.ladder import Floats, check_stages, diagonal, newton

CHECKPOINT_VERSION = 1
"""Raise this with any change to the sieve or to `SPLITS`, since they define the pieces."""

SPLITS = 5
"""The designs with one highest harmonic are searched in 2^SPLITS pieces, each a task."""


@dataclass(frozen=True)
class Survey:
    """The lowest harmonics with a regular design, and the work that ruled out the lower ones.

    Attributes:
        harmonics: The lowest harmonics.
        design: A regular design for them, with its ``enclosure``. It need not have the least spread.
        boxes: For each highest harmonic that was searched, the number of boxes that it took.
    """

    harmonics: tuple[int, ...]
    design: Design
    boxes: dict[int, int]

    @property
    def ruled_out(self) -> int:
        """The number of lower sets of harmonics."""
        # Those that first differ, from the top, in entry j have j of the even numbers below it.
        return sum(comb(harmonic // 2 - 1, j) for j, harmonic in enumerate(self.harmonics, 1))


def lowest_harmonics(
    n: int,
    executor: Any = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> tuple[int, ...]:
    """The lowest harmonics with a regular design: least by the highest harmonic, then by the next.

    Both halves are proved. An interval branch and bound rules out every lower set, and Krawczyk's test
    encloses a convex solution for this one.

    Args:
        n: The number of stages, 10 at most.
        executor: A `concurrent.futures.Executor` or a Dask ``Client`` that runs the pieces of the search,
            and is left open. The default is a thread for each core.
        checkpoint: A file that records finished pieces; the same call resumes from it.
        progress: Called with a line of text as the work advances.

    Returns:
        n even numbers in ascending order, to be passed as ``harmonics`` to any function here.

    Examples:
        >>> import marx_problems as marx
        >>> marx.lowest_harmonics(6)
        (2, 4, 6, 8, 10, 12)
        >>> marx.lowest_harmonics(7)
        (2, 6, 10, 14, 18, 22, 26)
    """
    return survey(n, executor, checkpoint=checkpoint, progress=progress).harmonics


def survey(
    n: int,
    executor: Any = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Survey:
    """The search of `lowest_harmonics`, with its evidence."""
    n = check_stages(n, MAX_STAGES, "the search for the lowest harmonics grows steeply with each stage")
    with executor_or_threads(executor) as pool:
        name = f"'lowest' of {n} stages"
        saved = None if checkpoint is None else Checkpoint(checkpoint, name, CHECKPOINT_VERSION)
        boxes, highest = {}, 2 * n
        while True:
            pieces = _sift_pieces(n, highest, pool, saved, progress or (lambda _: None))
            boxes[highest] = sum(piece["boxes"] for piece in pieces)
            survivors = {tuple(harmonics): k for piece in pieces for harmonics, k in piece["survivors"]}
            if survivors:
                lowest = min(survivors, key=lambda harmonics: harmonics[::-1])
                return Survey(lowest, prove_regular(np.array(survivors[lowest]), lowest), boxes)
            highest += 2


def way_to_regular(n: int) -> str:
    """A sentence to end the note of a design that is not regular; nothing where the search does not reach."""
    if n > MAX_STAGES:
        return ""
    return (
        f" For a regular design, run 'marx design {n} --harmonics lowest', or call "
        f"regular_solution({n}, lowest_harmonics({n}))."
    )


def prove_regular(k: Floats, harmonics: tuple[int, ...]) -> Design:
    """The exact solution near k, once it is proved to exist and to be convex."""
    box = enclose_solution(newton(k, harmonics), harmonics)
    if box is not None:
        centre = box.mean(axis=1)
        if decide_convexity(Balls(centre[None], outward(np.diff(box).T))) == (True,):
            return Design(centre, harmonics, note=REGULAR, enclosure=box)
    raise ArithmeticError(
        f"the harmonics {', '.join(map(str, harmonics))} were neither ruled out nor proved to have a "
        "regular design, so the lowest harmonics are not decided"
    )


def _sift_pieces(
    n: int, highest: int, executor: Executor, checkpoint: Checkpoint | None, progress: Callable[[str], None]
) -> list[dict[str, Any]]:
    """The records of all pieces for one highest harmonic, in their order."""
    total = 2**SPLITS
    saved = checkpoint.read() if checkpoint else ()
    done = {record["piece"]: record for record in saved if record["highest"] == highest}
    waiting = [(n, highest, piece) for piece in range(total) if piece not in done]
    with closing(run_tasks(executor, _sift_piece, waiting)) as records:
        progress(f"highest harmonic {highest}: {len(done)} of {total} pieces")
        for record in records:
            if checkpoint:
                checkpoint.append(record)
            done[record["piece"]] = record
            progress(f"highest harmonic {highest}: {len(done)} of {total} pieces")
    return [done[piece] for piece in range(total)]


def _sift_piece(n: int, highest: int, piece: int) -> dict[str, Any]:
    from marx_problems.lowest.sieve import sift

    boxes, survivors = sift(np.array(diagonal(n), dtype=float), highest, piece, SPLITS)
    return {"highest": highest, "piece": piece, "boxes": boxes, "survivors": list(survivors.items())}
