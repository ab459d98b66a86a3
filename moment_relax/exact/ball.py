"""A box from one lemma: that no good point is far from a centre."""

from __future__ import annotations

from dataclasses import dataclass

from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.restriction import restricted
from moment_relax.model.program import Program


@dataclass(frozen=True)
class Distance:
    """The distance d from a centre, by ``d^2 = sum of (weights[i] * (x[i] - centre[i]))^2``."""

    centre: tuple[fmpq, ...]
    weights: tuple[fmpq, ...]

    def program(self, known: Enclosure, cutoff: fmpq | None) -> Program:
        """Minimize ``-d^2`` over the feasible points of the box whose value is at most the cutoff."""
        given = known.program
        offsets = [
            (Polynomial.variable(variable) - centre) * weight
            for variable, (centre, weight) in enumerate(zip(self.centre, self.weights, strict=True))
        ]
        below_cutoff = () if cutoff is None else (given.at_most(cutoff),)
        farthest = Program(
            given.size,
            -Polynomial.sum(offset * offset for offset in offsets),
            given.inequalities + below_cutoff,
            given.equations,
            given.matrices,
        )
        return restricted(farthest, known.box.ranges, {})

    def box(self, box: Box, lower_bound: fmpq | None) -> Box:
        """What is left of a box where ``-d^2`` is at least this. None stands for infinity."""
        if lower_bound is None or lower_bound > 0:
            return Box.nowhere(len(self.centre))
        radius, ranges = intervals.radical(-lower_bound)[1], []
        for old, centre, weight in zip(box.ranges, self.centre, self.weights, strict=True):
            ball = (centre - radius / abs(weight), centre + radius / abs(weight)) if weight else old
            if (new := intervals.intersection(old, intervals.rounded(ball))) is None:
                return Box.nowhere(len(self.centre))
            ranges.append(new)
        return Box.of(ranges)
