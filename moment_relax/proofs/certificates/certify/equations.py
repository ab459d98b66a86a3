"""The steps behind an elimination of variables by linear equations."""

from __future__ import annotations

from collections.abc import Iterable

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker.format import Equate, Sum, Term
from moment_relax.exact.affine import Pivot, pivots
from moment_relax.exact.box import Box
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.certify.prover import Prover

Where = tuple[tuple[int, int], ...]


def opposed(prover: Prover, first: int, second: int, where: Where = ()) -> int:
    """The first as an equation, for two inequalities that are negative multiples after the substitution."""
    if where:
        first, second = (prover.take(Sum((Term((fact,)),), where=where)) for fact in (first, second))
    g, h = prover.polynomial(first), prover.polynomial(second)
    return prover.take(Equate(first, prover.combine((second, g.largest / (h.largest or 1)))))


class Substitutions:
    """The equations of `exact.affine.eliminate`, each derived when it is first needed."""

    def __init__(self, prover: Prover, program: Program, box: Box) -> None:
        self._prover = prover
        self._pivots = {pivot.variable: pivot for pivot in pivots(program, box)}
        self._order = {variable: place for place, variable in enumerate(self._pivots)}
        self._facts: dict[int, int] = {}

    def where(self, variables: Iterable[int]) -> Where:
        """The substitution that writes these variables in those that are kept."""
        needed = self._needed(variables, len(self._order), with_sources=True)
        for variable in needed:
            if variable not in self._facts:
                self._facts[variable] = self._derived(self._pivots[variable])
        return self._where(variables, len(self._order))

    def _where(self, variables: Iterable[int], before: int) -> Where:
        return tuple((own, self._facts[own]) for own in reversed(self._needed(variables, before)))

    def _needed(self, variables: Iterable[int], before: int, *, with_sources: bool = False) -> list[int]:
        """Among the first so many pivots, in their order."""
        found, waiting = set(), list(variables)
        while waiting:
            if self._order.get(variable := waiting.pop(), before) < before and variable not in found:
                found.add(variable)
                pivot = self._pivots[variable]
                waiting += [v for p in (pivot.equation, *pivot.sources * with_sources) for v in p.support]
        return sorted(found, key=self._order.__getitem__)

    def _derived(self, pivot: Pivot) -> int:
        prover, sources = self._prover, pivot.sources
        if not sources:
            return prover.take(Equate(prover.claim(pivot.equation), prover.claim(-pivot.equation)))
        where = self._where((v for p in sources for v in p.support), self._order[pivot.variable])
        if len(sources) == 2:
            return opposed(prover, prover.inequalities[sources[0]], prover.inequalities[sources[1]], where)
        fact = prover.equations[sources[0]]
        return prover.take(Sum((Term((fact,)),), where=where)) if where else fact

    def equation(self, polynomial: Polynomial, first: Where = ()) -> int:
        """That it is 0, if it is so after the elimination and then the substitution ``first``."""
        variables = {*polynomial.support, *(v for _, f in first for v in self._prover.polynomial(f).support)}
        return self._prover.claim(polynomial, where=self.where(variables) + first)
