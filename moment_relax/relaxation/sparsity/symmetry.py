"""Sign symmetries: the changes of sign of variables that leave a program as it is.

Averaging a measure over them changes neither cost nor feasibility, so the moments that are not
invariant can be set to zero and each block splits, with no loss (Loefberg, 2009).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

from moment_relax.algebra.polynomial import Monomial
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint


def _parity(monomial: Monomial) -> int:
    bits = 0
    for variable in monomial:
        bits ^= 1 << variable
    return bits


@dataclass(frozen=True)
class SignSymmetry:
    """Bit k of ``flips[i]`` says whether the k-th generator changes the sign of variable i."""

    flips: tuple[int, ...]

    def __bool__(self) -> bool:
        return self._has_flips

    @cached_property
    def _has_flips(self) -> bool:
        return any(self.flips)

    def character(self, monomial: Monomial) -> int:
        """Which generators change the monomial's sign; 0 for an invariant one."""
        bits = 0
        for variable in monomial:
            bits ^= self.flips[variable]
        return bits

    def split(self, basis: Iterable[Monomial]) -> list[tuple[Monomial, ...]]:
        classes = defaultdict(list)
        for monomial in basis:
            classes[self.character(monomial)].append(monomial)
        return [tuple(members) for members in classes.values()]

    def flipped_signs(self) -> list[tuple[int, ...]]:
        """The signs of the variables under each generator."""
        return [tuple(1 - 2 * (bits >> k & 1) for bits in self.flips) for k in self._generators]

    @property
    def _generators(self) -> list[int]:
        return sorted({k for bits in self.flips for k in range(bits.bit_length()) if bits >> k & 1})

    def mirrors(self, most: int) -> list[list[int]]:
        """The signs of the variables under up to ``most`` of the symmetries, other than the identity."""
        generators = self._generators
        chosen = (
            sum(1 << k for k in own)
            for n in range(len(generators))
            for own in combinations(generators, n + 1)
        )
        return [[(-1) ** (bits & mask).bit_count() for bits in self.flips] for mask in islice(chosen, most)]

    def generators(self, variables: Sequence[int]) -> int:
        """The number of independent symmetries that act on these variables."""
        return len(_echelon(self.flips[variable] for variable in variables))


def _echelon(vectors: Iterable[int], enough: int = -1) -> dict[int, int]:
    """A basis over GF(2) of bit vectors, by highest bit."""
    basis: dict[int, int] = {}
    for vector in vectors:
        checkpoint()
        while vector and vector.bit_length() - 1 in basis:
            vector ^= basis[vector.bit_length() - 1]
        if vector:
            basis[vector.bit_length() - 1] = vector
            if len(basis) == enough:
                break
    return basis


def sign_symmetry(program: Program) -> SignSymmetry:
    """All sign symmetries of a program. An equation may change its own sign."""
    equations = set(map(id, program.equations))
    others = (p for p in program.polynomials() if id(p) not in equations)
    if len({m for p in others for m in p.terms if len(m) == 1}) == program.size:  # each has a linear term
        return SignSymmetry((0,) * program.size)
    invariant: set[int] = set()
    for polynomial in program.polynomials():
        checkpoint()
        parities = [_parity(monomial) for monomial in polynomial.terms]
        own = parities[0] if parities and id(polynomial) in equations else 0
        invariant.update(parity ^ own for parity in parities)
    basis = _echelon(sorted(invariant), program.size)
    flips: list[int] = []
    for variable in range(program.size):
        checkpoint()
        bits, rest = (0, basis[variable] ^ (1 << variable)) if variable in basis else (1 << variable, 0)
        while rest:
            lower = rest.bit_length() - 1
            bits, rest = bits ^ flips[lower], rest ^ (1 << lower)
        flips.append(bits)
    return SignSymmetry(tuple(flips))
