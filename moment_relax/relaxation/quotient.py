"""Standard monomials modulo the equations.

Each multiple of an equation lies in the kernel of every moment and localizing matrix. Indexing the
blocks by the other monomials shrinks them and gives the relaxation a strict interior. A wrong rank
decision can weaken a bound but never falsify it, because any principal submatrix must be semidefinite.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from moment_relax.algebra.monomials import Table, keys, keys_of
from moment_relax.algebra.polynomial import Floats, Monomial, Polynomial
from moment_relax.relaxation.assembly import assemble
from moment_relax.relaxation.layout import Layout, RewriteRule, Vanishing
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.subspace import RANK_TOLERANCE

_DEGREE_PREFERENCE, _STRONG_DEGREE_PREFERENCE = 4.0, 300.0
"""A monomial of one degree more is eliminated first unless its pivot is this many times smaller."""

_POWER_PREFERENCE, _MULTIPLE_PREFERENCE = 6.0, 30.0
"""The same for a pure power, and for a multiple of an eliminated monomial. The products of the monomials
that stay then reach fewer moments, which makes each iteration cheaper."""

LONGEST_REDUCTION = 5e9
"""Operations that take about half a second, in one LAPACK call that no time limit can interrupt."""


def is_reducible(rows: float, monomials: float) -> bool:
    """Whether the singular values of so many multiples in so large a basis are affordable."""
    short, long = sorted((rows, monomials))
    return 4 * short**2 * (long + short / 2) <= LONGEST_REDUCTION


def multiples(
    equations: Sequence[Polynomial], rules: Sequence[RewriteRule], basis: Sequence[Monomial]
) -> Floats:
    """The multiples of the equations within a graded basis, in normal form: one row each."""
    degree = len(basis[-1])
    vanishing = [
        Vanishing(equation, tuple(m for m in basis if len(m) + equation.degree <= degree))
        for equation in equations
        if equation.degree <= degree
    ]
    if not vanishing:
        return np.zeros((0, len(basis)))
    assembly = assemble(Layout(Polynomial(), Polynomial(), (), tuple(vanishing), tuple(rules)))
    columns = Table(keys_of(basis)).locate(keys(assembly.unknown_exponents))
    rows = np.zeros((assembly.sdp.equations.shape[0] - 1, len(basis)))
    rows[:, columns] = assembly.sdp.equations[:-1].toarray()
    return rows


def standard_monomials(
    equations: Sequence[Polynomial],
    rules: Sequence[RewriteRule],
    basis: Sequence[Monomial],
    *,
    lowest: bool = False,
) -> list[Monomial]:
    """The monomials of a graded basis that span it modulo the equations; 1 is always among them.

    Those of the ``lowest`` degrees are less well conditioned. But where squares must vanish at infinity, they
    then lack whole rows, and not combinations of rows that would have to be guessed exactly.
    A basis that is too large to reduce stays whole, which gives the same bound from larger blocks.
    """
    checkpoint()
    degrees = [len(monomial) for monomial in basis]
    if not is_reducible(sum(bisect(degrees, degrees[-1] - h.degree) for h in equations), len(basis)):
        return list(basis)
    rows = multiples(equations, rules, basis)[:, 1:]
    if not rows.any():
        return list(basis)
    _, singular, space = linalg.svd(rows, full_matrices=False)
    space = space[singular > RANK_TOLERANCE * singular[0]]
    lower = [monomial for monomial in basis if len(monomial) < len(basis[-1])]
    gone = set(lower) - set(standard_monomials(equations, rules, lower, lowest=lowest))
    follows = [m in gone or any(m[:k] + m[k + 1 :] in gone for k in range(len(m))) for m in basis[1:]]
    preference = _STRONG_DEGREE_PREFERENCE if lowest else _DEGREE_PREFERENCE
    weights = preference ** np.array(degrees[1:]) * np.where(follows, _MULTIPLE_PREFERENCE, 1)
    weights *= np.where([len(set(m)) == 1 for m in basis[1:]], _POWER_PREFERENCE, 1)
    checkpoint()
    _, pivots = linalg.qr(space * weights, mode="r", pivoting=True)
    eliminated = set((pivots[: len(space)] + 1).tolist())
    return [monomial for place, monomial in enumerate(basis) if place not in eliminated]
