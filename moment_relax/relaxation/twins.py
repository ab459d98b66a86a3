"""Lasserre's relaxation for classes of twins, whose size does not grow with the number of variables.

Among the polynomials up to degree d, each irreducible representation of the permutations of a class has a
vector that is kept by those which fix the first d twins. Such a vector is a polynomial in these twins and in
the means of the powers. So an invariant moment matrix is semidefinite if it is so on these polynomials.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import Monomial, Polynomial, powers
from moment_relax.algebra.twins import Twins
from moment_relax.checker.symmetry import FirstImages
from moment_relax.model.program import Program
from moment_relax.relaxation.lasserre import half
from moment_relax.relaxation.layout import Layout, Vanishing, localizing_matrix, moment_matrix


def few_variables(twins: Twins, count: int, polynomials: Sequence[Polynomial] = ()) -> list[int]:
    """So many of each large class, those that these polynomials single out, and all others."""
    roles: dict[int, Counter[object]] = defaultdict(Counter)
    for number, polynomial in enumerate(polynomials):
        for monomial, value in polynomial.terms.items():
            for x, k in powers(monomial):
                roles[x][number, value, len(monomial), k] += 1
    left_out: set[int] = set()
    for members in twins.large_classes:
        alike = defaultdict(list)
        for x in members:
            alike[frozenset(roles[x].items())].append(x)
        left_out.update(max(alike.values(), key=len)[count:])
    return [x for x in range(twins.size) if x not in left_out]


def twin_layout(program: Program, order: int, scalar: Collection[int], twins: Twins) -> Layout:
    """As strong as the dense `lasserre_layout`. One constraint of each orbit stands for all."""
    blocks = [moment_matrix(twins.basis(few_variables(twins, order), order))]
    conditions = {n: ((program.inequalities[n],),) for n in twins.group.representatives(program.inequalities)}
    conditions |= dict(enumerate(program.matrices, len(program.inequalities)))  # type: ignore[arg-type]
    for source, matrix in sorted(conditions.items()):
        entries = [g for row in matrix for g in row]
        if (room := order - half(max(g.degree for g in entries))) >= 0:
            basis = [()] if source in scalar else twins.basis(few_variables(twins, room, entries), room)
            blocks.append(localizing_matrix(matrix, basis, source))
    vanishing = []
    for source in sorted(twins.group.representatives(program.equations, up_to_sign=True)):
        equation = program.equations[source]
        if (room := 2 * order - equation.degree) >= 0:
            shifts = _distinct_shifts(twins, equation, room)
            vanishing.append(Vanishing(equation, shifts, source))
    return Layout(
        program.objective,
        program.denominator,
        tuple(blocks),
        tuple(vanishing),
        cliques=(tuple(range(program.size)),),
        order=order,
        algebra=twins,
        group=twins.group,
    )


def _distinct_shifts(twins: Twins, equation: Polynomial, degree: int) -> tuple[Monomial, ...]:
    """One monomial of each orbit, under the permutations that fix what the equation singles out."""
    fixed = set(few_variables(twins, 0, [equation]))
    first_image = FirstImages([[(x,) for x in own if x not in fixed] for own in twins.classes])
    return tuple(dict.fromkeys(map(first_image, graded(few_variables(twins, degree, [equation]), degree))))
