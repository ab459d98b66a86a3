"""Inequalities that keep an image of each point under a program's symmetries, and what carries over.

With ``x1 >= x2 >= x3`` in place of all six orders, a tree has a sixth of the points to look through.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from flint import fmpq

from moment_relax.algebra.permutations import Group, Permutation
from moment_relax.algebra.polynomial import Floats, Polynomial, floats
from moment_relax.checker import format
from moment_relax.checker.claims import first_scope
from moment_relax.checker.flaws import within
from moment_relax.checker.rules import take
from moment_relax.exact.lattice import lattices
from moment_relax.exact.restriction import is_mirrored
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import stated_box
from moment_relax.presolve.presolved import Setting
from moment_relax.proofs.bounds import Bound, bare_certificate
from moment_relax.proofs.certificates.certify.prover import PacedLimit
from moment_relax.proofs.certificates.data import WithSteps
from moment_relax.proofs.certificates.documents import bare_data, stated_problem
from moment_relax.proofs.completeness import Completeness
from moment_relax.proofs.knowledge import Knowledge
from moment_relax.proofs.witness import Witness
from moment_relax.relaxation.sparsity.permutations import OrbitSize, orbit_size, permutation_group
from moment_relax.relaxation.sparsity.stabilizers import Link, in_order, stabilizer_chain
from moment_relax.runtime.errors import Flaw

_EXACT_HALVES = 2.0**50
"""Below this, doubles add and subtract whole numbers and their halves without rounding."""


@dataclass(frozen=True, eq=False)
class Ordering:
    """The checker has taken the ``steps`` on the ``source``. With their inequalities it is ``ordered``.

    Attributes:
        centre: That of the mirror, if the first step is one. Each symmetry keeps it.
    """

    source: Program
    ordered: Program
    steps: tuple[format.Mirror | format.Order, ...]
    chain: tuple[Link, ...]
    centre: Floats | None

    def inward(self, x: Floats) -> Floats:
        """An image of a point that satisfies the inequalities."""
        found = in_order(self.chain, x)
        if self.centre is not None and (found < self.centre)[self.chain[0].leader]:
            return in_order(self.chain, 2 * self.centre - x)
        return found

    def orbit(self, point: Witness, resolution: Floats, most: int) -> list[Witness]:
        """The point, and at most so many of its images. A symmetry moves a point without rounding."""
        generators, centre = self.chain[0].generators, 0.0 if self.centre is None else self.centre
        if self.centre is not None:
            generators += (Permutation(tuple(range(len(point.x))), (-1,) * len(point.x)),)
        images = Group(generators, np.inf).images(point.x - centre, resolution)
        return [point, *(replace(point, x=x + centre) for x in islice(images, most))]

    def orbit_size(self, point: Witness, resolution: Floats) -> OrbitSize:
        return orbit_size(self.source, point.x, resolution.max(), self.centre)

    def bound(self, setting: Setting, known: Knowledge) -> Bound | None:
        """One of the ordered program is one of the source."""
        bound = known.bound
        if bound is None or known.program != self.ordered or setting.program != self.source:
            return None
        if bound.certificate is None:
            return bound
        stage = WithSteps(self.steps, bound.certificate)
        return replace(
            bound, certificate=replace(bare_certificate(setting, bound.exact), derivation=(stage,))
        )

    def completeness(self, known: Knowledge, most: int) -> Completeness | None:
        """If the ordered program's minimizers are known exactly, their orbits are all of the source's."""
        listed = known.completeness
        if listed is None or listed.resolution or known.program != self.ordered:
            return None
        found: dict[bytes, Witness] = {}
        for point in listed.points:
            if (point.x + 0.0).tobytes() not in found:
                finest = np.spacing(np.abs(point.x[point.x != 0]).min(initial=1.0))  # it divides each entry
                if not np.abs(point.x).max() < finest * 2.0**1000:
                    return None
                orbit = self.orbit(point, np.full(len(point.x), finest), most)
                found |= {(own.x + 0.0).tobytes(): own for own in orbit}
            if len(found) > most:
                return None
        return replace(listed, points=tuple(found.values()))


def ordering_of(program: Program) -> Ordering | None:
    """None unless the program has permutations that keep its integers, and only algebraic functions."""
    if program.transcendental or (group := permutation_group(program)) is None:
        return None
    ranges, grids = stated_box(program).box.ranges, lattices(program)
    widths = {x: high - low for x, (low, high) in enumerate(ranges) if low is not None and high is not None}
    two_valued = [x for x, grid in grids.items() if x in widths and widths[x] <= grid.step]
    if not (chain := stabilizer_chain(group.generators, grids, two_valued)):
        return None
    order = format.Order(_leaders(chain, program.size))
    steps: tuple[format.Mirror | format.Order, ...] = (order,)
    added = [
        Polynomial.variable(x) - Polynomial.variable(y) * s for x, _, own in order.leaders for y, s in own
    ]
    centre, first = None, chain[0].leader
    if len(widths) == len(program.integers) == program.size:
        sums = tuple(low + high for low, high in ranges)  # type: ignore[operator]
        middle = floats(sums) / 2
        is_kept = all((own.moved(middle) == middle).all() for own in chain[0].generators)
        is_exact = (np.abs(middle) + floats(widths.values())).max() < _EXACT_HALVES
        if middle.any() and is_kept and is_exact and is_mirrored(program, sums):
            centre, steps = middle, (format.Mirror(first, sums), order)
            added.append(Polynomial.variable(first) - sums[first] / 2)
    try:
        with within(PacedLimit()):
            names = tuple(map(str, range(program.size)))
            bare = bare_data(replace(program, definitions=()), names, "min", None)
            scope = first_scope(stated_problem(bare), lambda step, scope: None)
            for step in steps:
                take(scope, step)
    except Flaw:
        return None
    ordered = replace(program, inequalities=(*program.inequalities, *added))
    return Ordering(program, ordered, steps, tuple(chain), centre)


def _leaders(chain: list[Link], size: int) -> tuple[format.Leader, ...]:
    """Each image follows only its last leader. The earlier ones are at least that one."""
    last = {image: link.leader for link in chain for image in link.moves if image != link.leader}
    return tuple(
        format.Leader(
            link.leader,
            tuple(
                format.Symmetry(
                    tuple((x, y) for x, y in enumerate(images) if x != y),
                    tuple(x for x, sign in enumerate(signs) if sign < 0),
                )
                for images, signs in link.generators
            ),
            tuple((y % size, fmpq(1 if y < size else -1)) for y in link.moves if last.get(y) == link.leader),
        )
        for link in chain
    )
