"""An unbounded set as a part of a sphere, where residuals are bounded (Huang, Nie and Yuan, 2023).

Each x is ``centre + scale * u / t^weight`` for exactly one t > 0 and u with ``t^2 + |u|^2 = 1``, and t tends
to 0 as x goes to infinity. So a positive lower bound of t over the points of interest puts them in a box.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.polynomial import Floats, Polynomial, to_float
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.restriction import slacks
from moment_relax.model.program import Program


@dataclass(frozen=True)
class Chart:
    """A centre, a positive scale and a weight for each variable. One of weight 0 stays off the sphere."""

    centre: tuple[fmpq, ...]
    scale: tuple[fmpq, ...]
    weights: tuple[int, ...]

    def inequalities(self, enclosure: Enclosure, cutoff: fmpq | None) -> list[Polynomial]:
        """Those in x that the `program` lifts, in its order."""
        program = enclosure.program
        ends = [
            g for variable, interval in enumerate(enclosure.box.ranges) for g in slacks(variable, interval)
        ]
        below = [] if cutoff is None else [program.at_most(cutoff)]
        return [g for g in (*program.inequalities, program.denominator, *below, *ends) if g.degree]

    def program(self, enclosure: Enclosure, cutoff: fmpq | None) -> Program:
        """Minimize t, the last variable, over the feasible points of the box that are at most the cutoff."""
        program, size = enclosure.program, len(self.weights)
        t = Polynomial.variable(size)
        sphere = Polynomial({(i, i): 1 for i, weight in enumerate((*self.weights, 1)) if weight}) - 1
        matrices = [
            (len(matrix), self._lifted([g for row in matrix for g in row])) for matrix in program.matrices
        ]
        return Program(
            size + 1,
            t,
            (t, *(self._lifted([g])[0] for g in self.inequalities(enclosure, cutoff))),
            (sphere, *(self._lifted([h])[0] for h in program.equations)),
            tuple(tuple(flat[i * n : (i + 1) * n] for i in range(n)) for n, flat in matrices),
        )

    def _lifted(self, polynomials: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
        """The polynomials in u and t, all times the one power of t that clears their denominators."""
        images = [
            Polynomial({(): c, (i,): s}) for i, (c, s) in enumerate(zip(self.centre, self.scale, strict=True))
        ]
        moved = [polynomial.substitute(images) for polynomial in polynomials]
        degrees = {m: sum(self.weights[v] for v in m) for polynomial in moved for m in polynomial.terms}
        top, t = max(degrees.values(), default=0), (len(self.weights),)
        return tuple(Polynomial({m + t * (top - degrees[m]): c for m, c in p.terms.items()}) for p in moved)

    def box(self, known: Box, least: fmpq) -> Box:
        """The part of a box in which t is at least this positive number."""
        ranges = []
        for interval, centre, scale, weight in zip(
            known.ranges, self.centre, self.scale, self.weights, strict=True
        ):
            reach = scale / least**weight
            ranges.append(
                intervals.intersection(interval, (centre - reach, centre + reach)) if weight else interval
            )
        return Box.nowhere(len(ranges)) if None in ranges else Box.of([r for r in ranges if r])

    def point(self, on_sphere: Floats) -> Floats:
        """The x that (u, t) stands for."""
        offsets = on_sphere[:-1] / on_sphere[-1] ** self.weights
        return offsets * list(map(to_float, self.scale)) + list(map(to_float, self.centre))
