"""Anderson acceleration of a fixed-point iteration (Walker and Ni, 2011)."""

from __future__ import annotations

from functools import partial

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.sdp.threads import cores

_RIDGE = 1e-9
"""Keeps the least-squares problem solvable when the remembered steps are nearly dependent."""

_LEAST_CHANGE = 1e-6
"""A residual that changes by less than this share tells nothing in single precision."""

_PIECE = 8192
"""The inner products are taken in pieces of this length, which stay in the cache."""

_SETBACK = 2.0
"""An extrapolation that makes the residual this many times larger is taken back."""


class Anderson:
    """For ``z <- z + f(z)``. The memory holds differences, for which single precision is enough."""

    def __init__(self, length: int, memory: int) -> None:
        self._residuals, self._images = np.empty((2, memory, length), dtype=np.float32)
        self._probes, self._change = np.empty((2, length), dtype=np.float32), np.empty(length)
        self._gram = np.zeros((memory, memory))
        self.forget()

    def forget(self) -> None:
        """The map has changed."""
        self._count = 0
        self._last: tuple[Floats, Floats, float] | None = None

    def step(self, point: Floats, residual: Floats) -> Floats:
        """The next point, given ``f(point)``."""
        image, size, last = point + residual, float(np.linalg.norm(residual)), self._last
        if last is not None and self._count and not size <= _SETBACK * last[2]:
            self.forget()
            return last[1]
        self._last = residual, image, size
        if last is None or not size > 0:
            return image
        probes, scaled = self._probes, partial(np.multiply, casting="same_kind")
        scaled(np.subtract(residual, last[0], out=self._change), 1 / size, out=probes[0])
        if not (length := float(np.linalg.norm(probes[0]))) > _LEAST_CHANGE:
            return image
        newest, self._count = self._count % len(self._gram), self._count + 1
        used = min(self._count, len(self._gram))
        probes[0] /= length
        self._residuals[newest] = probes[0]
        scaled(np.subtract(image, last[1], out=self._change), 1 / (length * size), out=self._images[newest])
        scaled(residual, 1 / size, out=probes[1])
        starts, operations = range(0, len(point), _PIECE), 4.0 * used * len(point)
        shares = np.empty((len(starts), used, 2))

        def overlap(part: int, parts: int) -> None:
            for number in range(part, len(starts), parts):
                own = slice(starts[number], starts[number] + _PIECE)
                for column, probe in enumerate(probes):  # BLAS takes twice as long for both at once
                    shares[number, :, column] = self._residuals[:used, own] @ probe[own]

        cores.share(overlap, operations)
        products = shares.sum(axis=0)
        self._gram[newest, :used] = self._gram[:used, newest] = products[:, 0]
        weights = np.linalg.solve(self._gram[:used, :used] + _RIDGE * np.eye(used), products[:, 1])
        mixed = probes[0]

        def mix(part: int, parts: int) -> None:
            own = slice(part * len(point) // parts, (part + 1) * len(point) // parts)
            np.matmul(weights.astype(np.float32), self._images[:used, own], out=mixed[own])

        cores.share(mix, operations)
        return image - np.multiply(mixed, size, dtype=float, out=self._change)
