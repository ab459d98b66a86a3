"""One solved relaxation. Nothing in it is believed until `proofs` has checked it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from moment_relax.algebra.chebyshev import HIGH_DEGREE, Chebyshev
from moment_relax.algebra.monomials import evaluate
from moment_relax.algebra.polynomial import Floats
from moment_relax.extraction.atoms import Moments, Truncations
from moment_relax.hierarchy.effort import Effort
from moment_relax.model.result import OrderRecord
from moment_relax.presolve.presolved import Presolved
from moment_relax.proofs.floating import check_dual, with_margin
from moment_relax.relaxation.assembly import Assembly, assemble
from moment_relax.relaxation.faces import reduce_faces
from moment_relax.relaxation.layout import Layout
from moment_relax.relaxation.rewriting import caps
from moment_relax.sdp import Outcome, Shape, Solution
from moment_relax.sdp.block_diagonal import BlockDiagonal

_CREDIBLE = 1e-4
"""The value of a solver that stalled this close to its goal is still an estimate of the bound."""

_MANY_ENTRIES = 5000
"""In a smaller program, an iteration costs less than the check that might save it."""


@dataclass(frozen=True, eq=False)
class Aim:
    """What a search can tell the back end: the hints of an `Sdp`, as it knows them."""

    shape: Shape
    tolerance: float
    point: Floats | None
    presolved: Presolved
    goal: float = np.inf
    roughness: float = 0.0


@dataclass(frozen=True, eq=False)
class Attempt:
    assembly: Assembly
    solution: Solution
    aim: Aim | None = None

    @classmethod
    def of(
        cls,
        layout: Layout,
        effort: Effort,
        *,
        bounded: bool,
        accurate: bool = False,
        aim: Aim | None = None,
        margin: float = 0.0,
    ) -> Attempt:
        """Assemble and solve. Unless the variables are ``bounded``, useless monomials are removed first.

        A ``margin`` is as in `with_margin`, on the constants only.
        """
        effort.report(f"order {layout.order}: building the relaxation", passing=True)
        assembly = assemble(layout)
        if (reduced := assembly if bounded else reduce_faces(assembly)) is None:
            return cls(assembly, Solution(Outcome.UNBOUNDED, "presolve"))
        tightened = with_margin(reduced, margin, constant_only=True) if margin else reduced
        return cls(reduced, _solve(tightened, effort, aim, accurate=accurate), aim)

    def restored(self) -> Attempt:
        """With the dual solution corrected until its residual is of the size of rounding, if it can be."""
        correct = self.solution.restored
        return self if correct is None else replace(self, solution=replace(correct(), restored=None))

    def released(self) -> Attempt:
        """Without the means to be `restored`, which keep the solver's factorization in memory."""
        return replace(self, solution=replace(self.solution, restored=None))

    def with_margin(self, margin: float, effort: Effort, *, constant_only: bool = False) -> Attempt:
        """The same relaxation solved again, so that its squares keep a margin; see `proofs.floating`."""
        tightened = with_margin(self.assembly, margin, constant_only=constant_only)
        return replace(self, solution=_solve(tightened, effort, self.aim, accurate=True)).restored()

    @property
    def estimate(self) -> float | None:
        """The solver's own value, if it came close to one."""
        solution = self.solution
        is_close = solution.outcome is Outcome.SOLVED or solution.accuracy <= _CREDIBLE
        if solution.multipliers is None or self.moments is None or not is_close:
            return None
        return float(solution.multipliers[-1]) if np.isfinite(solution.multipliers[-1]) else None

    @cached_property
    def moments(self) -> Moments | None:
        """Those of monomials, if the algebra is one of polynomials."""
        unknowns = self.solution.moments
        if unknowns is None or self.solution.outcome is Outcome.UNBOUNDED or not np.isfinite(unknowns).all():
            return None
        if isinstance(algebra := self.assembly.layout.algebra, Chebyshev):
            unknowns = algebra.of_monomials(self.assembly.unknown_exponents, unknowns)
        return partial(self.assembly.moments, unknowns)

    @property
    def highest_truncation(self) -> int:
        """Truncations are of monomials, in which the ranks of very high orders would be noise."""
        layout = self.assembly.layout
        return min(layout.order, HIGH_DEGREE) if isinstance(layout.algebra, Chebyshev) else layout.order

    @cached_property
    def truncations(self) -> list[Truncations]:
        """The moment matrices of each clique."""
        layout, moments = self.assembly.layout, self.moments
        limits = caps(layout.rules)
        return (
            [Truncations.of(moments, clique, self.highest_truncation, limits) for clique in layout.cliques]
            if moments
            else []
        )

    def record(self, bound: float, truncations: list[Truncations], sparsity: str) -> OrderRecord:
        solution = self.solution
        unproved = bound == -np.inf and solution.outcome is not Outcome.UNBOUNDED
        return OrderRecord(
            order=self.assembly.layout.order,
            bound=bound,
            ranks=tuple(map(max, zip(*(part.ranks for part in truncations), strict=False))),
            unknowns=solution.unknowns,
            sizes=(solution.sizes or tuple(self.assembly.sdp.sizes.tolist()))[::-1],
            time=0.0,
            iterations=solution.iterations,
            solver=solution.solver,
            sparsity=sparsity,
            outcome=f"{solution.outcome}, not proved" if unproved else str(solution.outcome),
        )


def _solve(assembly: Assembly, effort: Effort, aim: Aim | None, *, accurate: bool) -> Solution:
    def report(text: str) -> None:
        effort.report(f"order {assembly.layout.order}: {text}", passing=True)

    sdp = replace(assembly.sdp, weights=assembly.weights)
    if aim is not None:
        guess = None if aim.point is None else evaluate(assembly.unknown_exponents, aim.point)
        mass = 0.0 if guess is None else float((sdp.equations @ guess)[-1])
        guess = guess / mass if guess is not None and mass > 0 and np.isfinite(guess).all() else None
        sdp = replace(sdp, guess=guess, tolerance=aim.tolerance, shape=aim.shape)
        sdp = replace(sdp, goal=aim.goal, roughness=aim.roughness)
        if len(sdp.slots) > _MANY_ENTRIES:
            sdp = replace(sdp, is_proof=lambda ray: check_dual(aim.presolved, assembly, ray) is not None)
    backend = BlockDiagonal(effort.backend) if assembly.layout.group else effort.backend
    try:
        return backend.solve(sdp, effort.clock.deadline, report, accurate=accurate)
    except np.linalg.LinAlgError:
        return Solution(Outcome.FAILED, effort.backend.name)
