"""Sum-of-squares programs and their certificates, as data."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations_with_replacement

from flint import fmpq

from moment_relax.algebra.polynomial import Monomial, Polynomial, PolynomialMatrix, times
from moment_relax.checker import format
from moment_relax.checker.squares import CONSTANT
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.data import Gram, Multiple

PLAIN = format.System((), (), ())
"""The setting of a region whose system is only a polynomial field."""


@dataclass(frozen=True)
class Condition:
    """The matrix is a sum of squares on the feasible set of ``support``; or, for an identity, it is zero.

    With n variables, unknown j is the polynomials' variable n + j. A linear inequality is a matrix of size 1
    without variables.
    """

    matrix: PolynomialMatrix
    support: Program
    is_identity: bool = False

    @property
    def has_multipliers(self) -> bool:
        return any(self.support.constraint_polynomials())

    @cached_property
    def parts(self) -> dict[int, Polynomial]:
        """Those of its `Form` in the user's own coordinates. They share one copy of each monomial."""
        size, terms = self.support.size, defaultdict[int, dict[Monomial, fmpq]](dict)
        for i, j in combinations_with_replacement(range(len(self.matrix)), 2):
            tagged = cache(partial(times, (size + i,) if self.is_identity else (size + i, size + j)))
            for monomial, value in (self.matrix[i][j] * (1 if i == j else 2)).terms.items():
                if monomial and monomial[-1] >= size:
                    terms[monomial[-1] - size][tagged(monomial[:-1])] = value
                else:
                    terms[CONSTANT][tagged(monomial)] = value
        return {unknown: Polynomial.adopting(own) for unknown, own in terms.items()}

    @cached_property
    def monomials(self) -> set[Monomial]:
        """Those of the matrix, without their unknowns."""
        return self.untagged(self.parts)

    def untagged(self, parts: Mapping[int, Polynomial]) -> set[Monomial]:
        """The monomials in the parts of one of its forms."""
        tags = 1 if self.is_identity else 2
        return {monomial[:-tags] for monomial in set().union(*(part.terms for part in parts.values()))}

    @property
    def degree(self) -> int:
        """That of the matrix in the variables."""
        return max(map(len, self.monomials), default=0)


@dataclass(frozen=True)
class SosProgram:
    """Minimize the objective, which is negated when ``sense`` is "max", over the unknowns."""

    variables: tuple[str, ...]
    unknowns: tuple[str, ...]
    objective: Polynomial
    conditions: tuple[Condition, ...]
    sense: str = "min"

    @property
    def has_multipliers(self) -> bool:
        return any(condition.has_multipliers for condition in self.conditions)

    def value(self, unknowns: tuple[fmpq, ...]) -> fmpq:
        return self.objective.exact_value([*[fmpq(0)] * len(self.variables), *unknowns])


@dataclass(frozen=True)
class Scaling:
    """The coordinates z of one condition: ``x = centre + scale * z``. Row and column i of its matrix are
    multiplied by ``rows[i]``."""

    centre: tuple[fmpq, ...]
    scale: tuple[fmpq, ...]
    rows: tuple[fmpq, ...]


@dataclass(frozen=True, eq=False)
class Terms:
    """What the form of one condition adds up from. The facts are those of its `Form`'s support."""

    grams: tuple[Gram, ...] = ()
    multiples: tuple[Multiple, ...] = ()


@dataclass(frozen=True, eq=False)
class Assignment:
    """Values of the unknowns, and the terms of each condition at them."""

    values: tuple[fmpq, ...]
    terms: tuple[Terms, ...]


Functional = tuple[Polynomial, ...]
"""For each condition, a moment for each monomial of its form, as that monomial's coefficient."""


@dataclass(frozen=True, eq=False)
class Separation:
    """Functionals that prove the bound ``level`` at this order, or an infeasibility if that is None.

    Each is nonnegative on the terms that the earlier ones leave. All but the last are zero on the conditions,
    whatever the unknowns, and so rule out the squares on which they are positive (facial reduction).
    """

    order: int
    level: fmpq | None
    functionals: tuple[Functional, ...]


@dataclass(frozen=True, eq=False)
class SosCertificateData:
    """What is proved of a program: a feasible ``point``, a ``ray`` from it along which the objective
    improves, and a bound or an infeasibility. Any of them may be missing."""

    program: SosProgram
    scalings: tuple[Scaling, ...]
    point: Assignment | None = None
    ray: Assignment | None = None
    separation: Separation | None = None


@dataclass(frozen=True, eq=False)
class RegionData:
    """Every trajectory of the field from ``{lyapunov <= level}`` tends to the equilibrium; without a level,
    every trajectory does.

    In the coordinates w of ``x = equilibrium + axes @ w``, the Lyapunov function less the first margin is a
    sum of squares, and so is, on that set, minus its derivative less the second. A margin is a positive
    combination of an even power of each coordinate. ``point`` holds the terms of the two conditions.

    A system with parameters, functions or constraints, or in discrete time, has those parts in ``setting``,
    and further conditions. The last three fields are those of the checker's `format.Region`.
    """

    variables: tuple[str, ...]
    field: tuple[Polynomial, ...]
    equilibrium: tuple[fmpq, ...]
    lyapunov: Polynomial
    level: fmpq | None
    axes: tuple[tuple[fmpq, ...], ...]
    margins: tuple[Polynomial, Polynomial]
    scalings: tuple[Scaling, ...] = ()
    point: Assignment | None = None
    setting: format.System = PLAIN
    clearances: tuple[fmpq, ...] = ()
    terms: int = 0
    root: format.Point | None = None
