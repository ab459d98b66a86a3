"""The two tasks that workers run: the first pass over a chunk of paths, and a careful second try."""

from __future__ import annotations

from base64 import b64decode, b64encode
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marx_problems.enumeration.balls import Balls
from marx_problems.enumeration.disjointness import shadows
from marx_problems.enumeration.krawczyk import Complexes, enclose, polish
from marx_problems.enumeration.system import ResonanceSystem
from marx_problems.ladder import Floats

CHECKPOINT_VERSION = 1
"""Raise this with any change to the system, the arc, the shadows, or the numbering of paths or chunks."""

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

    def to_record(self) -> dict[str, Any]:
        """A chunk of the first pass, as a checkpoint holds it."""
        return {
            "start": int(self.paths[0]),
            "stop": int(self.paths[-1]) + 1,
            "shadows": _pack(self.shadows),
            "kept": self.kept.tolist(),
            "centre": _pack(self.enclosures.centre.real),
            "radius": _pack(self.enclosures.radius),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], stages: int) -> Chunk:
        """The inverse of `to_record`."""
        centre, radius = (_unpack(record[name], stages) for name in ("centre", "radius"))
        return cls(
            np.arange(record["start"], record["stop"]),
            _unpack(record["shadows"], 2),
            np.array(record["kept"], dtype=np.int64),
            Balls(centre.astype(complex), radius),
        )


def first_pass(system: ResonanceSystem, start: int, stop: int) -> Chunk:
    """Track and enclose the paths from ``start`` up to ``stop``, and keep the real roots."""
    from marx_problems.enumeration.tracker import track

    paths = np.arange(start, stop)
    enclosures = _enclose_in_batches(system, track(system, paths)[0])
    real = ~enclosures.centre.imag.any(axis=1)
    return Chunk(paths, shadows(enclosures), paths[real], enclosures[real])


def second_try(system: ResonanceSystem, paths: NDArray[np.int64], caution: float) -> Chunk:
    """Track with shorter steps and keep every root. A centre is NaN where no root was reached."""
    from marx_problems.enumeration.tracker import track

    ends, reached = track(system, paths, caution)
    ends, last_step = polish(system, ends, steps=2)
    ends[~(np.maximum(1 - reached, last_step) <= ARRIVAL_TOLERANCE)] = np.nan
    enclosures = _enclose_in_batches(system, ends)
    return Chunk(paths, shadows(enclosures), paths, enclosures)


def _enclose_in_batches(system: ResonanceSystem, points: Complexes) -> Balls:
    return Balls.stack([enclose(system, points[at : at + BATCH]) for at in range(0, len(points), BATCH)])


def _pack(values: np.ndarray) -> str:
    return b64encode(values.astype("<f8").tobytes()).decode()


def _unpack(text: str, columns: int) -> np.ndarray:
    return np.frombuffer(b64decode(text), dtype="<f8").reshape(-1, columns)
