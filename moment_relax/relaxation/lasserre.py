"""The layout of Lasserre's relaxation of a program, on given cliques of variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.permutations import Group
from moment_relax.algebra.polynomial import Monomial, Polynomial
from moment_relax.model.program import Program
from moment_relax.relaxation.layout import NO_CLIQUE, Layout, Vanishing, localizing_matrix, moment_matrix
from moment_relax.relaxation.quotient import standard_monomials
from moment_relax.relaxation.rewriting import caps, find_rules
from moment_relax.relaxation.sparsity.symmetry import SignSymmetry
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.errors import InputError


def half(degree: int) -> int:
    return (degree + 1) // 2


def lowest_order(program: Program) -> int:
    """The first order whose moments cover the objective."""
    return max(1, half(program.objective.degree), half(program.denominator.degree))


def full_order(program: Program) -> int:
    """The first order that leaves no constraint out."""
    return max(1, *(half(polynomial.degree) for polynomial in program.polynomials()))


def check_degree(program: Program, order: int) -> None:
    if order < lowest_order(program):
        raise InputError(
            f"order {order} is too low for the degree of the objective; the least is {lowest_order(program)}"
        )


class _Bases:
    """The monomial bases of each clique, each computed once.

    Standard monomials would hide a permutation. So if a basis ``is_invariant``, it lacks only the multiples
    of the equations that are one monomial.
    """

    def __init__(
        self,
        program: Program,
        cliques: Sequence[tuple[int, ...]],
        *,
        is_invariant: bool = False,
        lowest: bool = False,
    ) -> None:
        self.cliques, self._is_invariant, self._lowest = cliques, is_invariant, lowest
        self.rules = find_rules(program.equations)
        self.caps = caps(self.rules)
        self._homes: dict[int, set[int]] = defaultdict(set)
        for number, clique in enumerate(cliques):
            for variable in clique:
                self._homes[variable].add(number)
        ruled = {rule.source for rule in self.rules}
        self.equations = {n: h for n, h in enumerate(program.equations) if n not in ruled}
        self._own_equations: dict[int, list[Polynomial]] = defaultdict(list)
        for equation in self.equations.values():
            for number in self.homes(equation.support):
                self._own_equations[number].append(equation)
        self._standard: dict[tuple[int, int], list[Monomial]] = {}

    def homes(self, variables: Iterable[int]) -> list[int]:
        """The cliques that hold all these variables, largest first."""
        candidates = [self._homes[variable] for variable in variables]
        found = set.intersection(*candidates) if candidates else {0}
        return sorted(found, key=lambda number: (-len(self.cliques[number]), number))

    def standard(self, clique: int, degree: int) -> list[Monomial]:
        if (clique, degree) not in self._standard:
            basis = graded(self.cliques[clique], degree, self.caps)
            equations = self._own_equations[clique]
            self._standard[clique, degree] = (
                _without_multiples(equations, basis)
                if self._is_invariant
                else standard_monomials(equations, self.rules, basis, lowest=self._lowest)
            )
        return self._standard[clique, degree]


def _without_multiples(equations: Iterable[Polynomial], basis: list[Monomial]) -> list[Monomial]:
    zeros = {monomial for h in equations if len(h.terms) == 1 for monomial in h.terms if monomial}
    degrees = set(map(len, zeros))
    return [m for m in basis if not any(part in zeros for k in degrees for part in combinations(m, k))]


def lasserre_layout(
    program: Program,
    order: int,
    cliques: Sequence[tuple[int, ...]],
    symmetry: SignSymmetry | None = None,
    scalar: Collection[int] = (),
    group: Group | None = None,
    *,
    lowest: bool = False,
) -> Layout:
    """The relaxation of this order. Constraints of a degree above twice the order are left out.

    The constraints numbered in ``scalar`` enter as ``L(g) >= 0`` alone. Above order 1, such an inequality is
    left out unless it lies in a clique. With a ``group``, one constraint of each orbit stands for all.
    ``lowest`` is as in `standard_monomials`.
    """
    bases = _Bases(program, cliques, is_invariant=group is not None, lowest=lowest)
    repeated_inequalities, repeated_equations = (
        set(range(len(own))) - group.representatives(own, up_to_sign=up_to_sign) if group else set()
        for own, up_to_sign in ((program.inequalities, False), (program.equations, True))
    )

    def split(basis: list[Monomial]) -> Sequence[Sequence[Monomial]]:
        checkpoint()
        return symmetry.split(basis) if symmetry else [basis]

    blocks = [
        moment_matrix(basis, clique)
        for clique in range(len(cliques))
        for basis in split(bases.standard(clique, order))
    ]
    for source, matrix in enumerate([((g,),) for g in program.inequalities] + list(program.matrices)):
        entries = [g for row in matrix for g in row]
        room = order - half(max(g.degree for g in entries))
        homes = bases.homes({variable for g in entries for variable in g.support})
        is_misfit = order > 1 and not homes and source in scalar and source < len(program.inequalities)
        if room >= 0 and not is_misfit and source not in repeated_inequalities:
            clique = homes[0] if homes else NO_CLIQUE
            whole: list[Monomial] = bases.standard(clique, room) if homes and source not in scalar else [()]
            blocks += [localizing_matrix(matrix, basis, source, clique) for basis in split(whole)]

    vanishing = []
    for source, equation in bases.equations.items():
        checkpoint()
        room = 2 * order - equation.degree
        if room < 0 or source in repeated_equations:
            continue
        shifts = {(): None} | {
            shift: None
            for home in bases.homes(equation.support)
            for shift in graded(cliques[home], room, bases.caps)
        }
        if symmetry:
            own = symmetry.character(next(iter(equation.terms)))
            shifts = {shift: None for shift in shifts if symmetry.character(shift) == own}
        vanishing.append(Vanishing(equation, tuple(shifts), source))
    return Layout(
        program.objective,
        program.denominator,
        tuple(blocks),
        tuple(vanishing),
        bases.rules,
        tuple(cliques),
        order,
        symmetric=bool(symmetry),
        group=group,
    )
