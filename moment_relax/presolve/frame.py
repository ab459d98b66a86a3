"""The affine coordinates z in which a relaxation is built: no linear equations, and sizes near 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Polynomial, rational, to_float
from moment_relax.exact.box import Box
from moment_relax.model.program import Program

_EXTREME = 1e150
"""Centres and scales stay within this and its reciprocal, so that their quotients are doubles."""


@dataclass(frozen=True, eq=False)
class Frame:
    """``x[kept[j]] = centre[j] + scale[j] * z[j]``, and ``x[i] = elimination[i](x[kept])``."""

    kept: tuple[int, ...]
    elimination: tuple[Polynomial, ...]
    centre: Floats
    scale: Floats

    def __post_init__(self) -> None:
        if not (np.isfinite(self.centre).all() and np.isfinite(self.scale).all() and (self.scale > 0).all()):
            raise ValueError("a frame needs a finite centre and a positive scale")

    def placed(self, centre: Floats, scale: Floats) -> Frame:
        """The frame at about this centre and scale, rounded to few bits to keep exact arithmetic cheap."""
        centre = np.clip(np.nan_to_num(centre), -_EXTREME, _EXTREME)
        mantissa, exponent = np.frexp(np.clip(np.nan_to_num(scale, nan=1.0), 1 / _EXTREME, _EXTREME))
        grid = np.ldexp(1.0, exponent - 6)
        return Frame(
            self.kept, self.elimination, np.round(centre / grid) * grid, np.ceil(mantissa * 64) * grid
        )

    @cached_property
    def images(self) -> tuple[Polynomial, ...]:
        """Each of the program's variables in terms of z."""
        moved = [
            Polynomial({(): c, (j,): s}) for j, (c, s) in enumerate(zip(self.centre, self.scale, strict=True))
        ]
        return tuple(image.substitute(moved) for image in self.elimination)

    @cached_property
    def _affine(self) -> tuple[Floats, sparse.csr_array]:
        entries = [(i, m[0], to_float(c)) for i, p in enumerate(self.images) for m, c in p.terms.items() if m]
        rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
        matrix = sparse.csr_array((values, (rows, columns)), (len(self.images), len(self.kept)), dtype=float)
        return np.array([to_float(image.coefficient(())) for image in self.images]), matrix

    def apply(self, program: Program) -> Program:
        return program.substitute(self.images, len(self.kept))

    def inward(self, x: Floats) -> Floats:
        """The coordinates z of a point, or of each row of an array."""
        return (x[..., list(self.kept)] - self.centre) / self.scale

    def reach(self, box: Box) -> Floats:
        """The largest |z| over a box, to the nearest double."""
        reach = np.full(len(self.kept), np.inf)
        for j, variable in enumerate(self.kept):
            centre, ends = rational(self.centre[j]), (box.lower[variable], box.upper[variable])
            if ends[0] is not None and ends[1] is not None:
                reach[j] = to_float(max(centre - ends[0], ends[1] - centre) / rational(self.scale[j]))
        return reach

    def invert(self, z: Floats) -> Floats:
        """The point with coordinates z."""
        origin, matrix = self._affine
        return origin + matrix @ z

    def extent(self) -> tuple[Floats, Floats]:
        """A centre and a scale for every variable of the program, the eliminated ones too."""
        origin, matrix = self._affine
        scale = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        return origin, np.where(scale > 0, scale, np.where(origin != 0, np.abs(origin), 1.0))
