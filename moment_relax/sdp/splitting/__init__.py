"""Our first-order back end, for relaxations whose Schur matrix would be too large."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np

from moment_relax.runtime.work import Work
from moment_relax.sdp.backend import Cost, silent
from moment_relax.sdp.interior_point import InteriorPoint
from moment_relax.sdp.program import Sdp
from moment_relax.sdp.shape import Shape
from moment_relax.sdp.solution import Outcome, Solution
from moment_relax.sdp.splitting.affine import AffineSet, Packing
from moment_relax.sdp.splitting.cones import LARGE_BLOCK
from moment_relax.sdp.splitting.method import MEMORY, NAME, run_splitting
from moment_relax.sdp.subspace import Inconsistent
from moment_relax.sdp.threads import cores

_TYPICAL_STEPS, _PER_ORDER = 170, 3.0
"""A solve up to order 2 takes about the first number of steps. Each further order multiplies it by the
second, as monomials of high degree are nearly dependent; and so does having several cliques."""

_STEP_WORK, _ENTRY_WORK = Work(3e-4), Work(3e-8)
"""The calls of a step, and its passes over one entry of a block."""

_SMALL_WORK, _LARGE_WORK = Work(9e-8), Work(2e-11)
"""The eigenvalues of a small block by its size squared, and the average for a large one by its size cubed."""

_FACTOR_WORK, _SOLVE_WORK = Work(1e-11), Work(2e-9)
"""A dense system by its size cubed, and each step's use of it by its size squared."""

_ENTRY_BYTES, _TERM_BYTES = 300 + 4 * MEMORY, 24
"""An entry's copies in the assembly, the steps and the proof; the exponents of each term, by the order."""


def step_work(shape: Shape) -> Work:
    small = large = entries = 0.0
    for size, number, terms, *_ in shape.blocks:
        small += number * min(size, LARGE_BLOCK) ** 2
        large += number * size**3
        entries += number * size**2 * (1 + terms / 20)
    blocks = _SMALL_WORK * small + _LARGE_WORK * large + _ENTRY_WORK * entries
    return _STEP_WORK + _SOLVE_WORK * _coupled(shape, 2) + blocks


def _coupled(shape: Shape, power: int) -> float:
    """The rows of the dense systems, to a power: the equations, and the different entries of constraints with
    many terms. A monomial of degree 2d is a product of two of degree d in about ``comb(2d, d)`` ways."""
    entries = sum(
        b.number * b.size**2 / max(comb(2 * b.order - 2, b.order - 1), 2)
        for b in shape.blocks
        if b.terms > 2 * b.size ** (1 / b.order) + 2
    )
    return sum((clique.equations + entries / len(shape.cliques)) ** power for clique in shape.cliques)


@dataclass(frozen=True)
class Splitting:
    """The `Backend` called "splitting". It gives up after ``most_steps``, or sooner if they will not do."""

    most_steps: int = 20_000
    name: str = NAME

    def cost(self, shape: Shape) -> Cost:
        order = max((blocks.order for blocks in shape.blocks), default=1)
        steps = _TYPICAL_STEPS * _PER_ORDER ** min(max(order - 2, 0) + (len(shape.cliques) > 1), 10)
        memory = 24 * _coupled(shape, 2) + sum(
            b.number * b.size**2 * (_ENTRY_BYTES + _TERM_BYTES * b.terms * b.order) for b in shape.blocks
        )
        return Cost((steps * step_work(shape) + _FACTOR_WORK * _coupled(shape, 3)).nominal, memory)

    def solve(
        self,
        sdp: Sdp,
        deadline: float = np.inf,
        report: Callable[[str], None] = silent,
        *,
        accurate: bool = False,
    ) -> Solution:
        if not len(sdp.sizes):
            return InteriorPoint().solve(sdp, deadline, report)
        with np.errstate(all="ignore"), cores.reserved():
            try:
                packing = Packing(sdp)
                return run_splitting(packing, AffineSet(packing), self.most_steps, deadline, report)
            except Inconsistent as contradiction:
                return contradiction.solution(sdp, self.name)
            except np.linalg.LinAlgError:
                return Solution(Outcome.FAILED, self.name)
