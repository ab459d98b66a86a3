"""The steps in place of exact elimination: one sample from each cell of a cylindrical decomposition."""

from __future__ import annotations

from contextlib import suppress
from itertools import pairwise
from math import prod

from flint import fmpq, fmpq_poly

from moment_relax.checker.cells import Decomposed
from moment_relax.checker.flaws import WorkLimit, spend, within
from moment_relax.checker.format import Cells, Sample, Sum, Term
from moment_relax.exact.box import Box
from moment_relax.exact.isolation import isolate
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.certify.equations import Substitutions
from moment_relax.proofs.certificates.certify.prover import Prover
from moment_relax.runtime.errors import Flaw, require

_WORK = 4_000_000
"""For each try. That is within what the checker allows the smallest file."""

_WIDENINGS = (fmpq(1, 2**60), fmpq(1, 2**200))
"""Cells see only strict inequalities, so each constraint is widened by such a share of its size."""


def try_cells(prover: Prover, program: Program, strict: list[int]) -> None:
    """Ends the proof if the constraints, slightly widened, have no point at which these facts hold too."""
    space = Substitutions(prover, program, Box.whole(program.size))

    def reduced(fact: int) -> int:
        where = space.where(prover.polynomial(fact).support)
        return prover.take(Sum((Term((fact,)),), where=where)) if where else fact

    strict = list(map(reduced, strict))
    sides = [(reduced(prover.inequalities[g]), 1) for g in program.inequalities]
    sides += [
        (fact, sign) for h in program.equations for fact in [reduced(prover.equations[h])] for sign in (1, -1)
    ]
    sides = [(fact, sign) for fact, sign in sides if prover.polynomial(fact)]
    for share in _WIDENINGS if sides else _WIDENINGS[:1]:
        widened = [(g := prover.polynomial(fact) * sign) + g.largest * share for fact, sign in sides]
        with suppress(Flaw), within(WorkLimit(_WORK)):
            samples = samples_of(
                Decomposed([p.terms for p in (*map(prover.polynomial, strict), *widened)]), ()
            )
            facts = [
                prover.claim(g, Term((fact,), fmpq(sign)))
                for g, (fact, sign) in zip(widened, sides, strict=True)
            ]
            prover.take(Cells((*strict, *facts), samples))


def samples_of(cells: Decomposed, point: tuple[fmpq, ...]) -> tuple[Sample, ...]:
    if cells.fails_at(point):
        return ()
    require(len(point) < len(cells.variables), "a cell has a point")
    factors = cells.above(point)
    bits = sum(own.numer().height_bits() + own.denom().bit_length() for own in factors)
    # The product and its first shift are calls of FLINT, which Ctrl-C cannot stop.
    spend(sum(own.degree() for own in factors) ** 3 * (1 + bits // 1024) // 100)
    product = prod(factors, start=fmpq_poly([1]))

    def may_continue() -> bool:
        spend(10 + product.length() ** 2 * (1 + product.numer().height_bits() // 1024) // 10)
        return True

    roots = sorted(isolate(product, may_continue) or ()) if product.degree() > 0 else []
    between = [(below[1] + above[0]) / 2 for below, above in pairwise(roots)]
    values = [fmpq(roots[0][0].floor() - 1), *between, fmpq(roots[-1][1].ceil() + 1)] if roots else [fmpq(0)]
    return tuple(Sample(value, samples_of(cells, (*point, value))) for value in values)
