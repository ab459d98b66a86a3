"""The symbolic route through SymPy's Buchberger and FGLM algorithms, for when msolve is not installed."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import sympy
from flint import fmpq, fmpq_poly

from marx_problems.symbolic.representation import UnivariateRepresentation

MAX_STAGES = 4
"""Four stages take a second, and five far longer than anyone would wait."""

FORMS = 20
"""Linear forms to try. All but finitely many separate the solutions."""


def groebner_basis(system: Sequence[sympy.Poly]) -> list[sympy.Poly]:
    """The reduced monic grevlex basis, by ascending leading monomial."""
    return sympy.groebner(system, *system[0].gens, order="grevlex", domain=sympy.QQ).polys[::-1]


def univariate_representation(
    system: Sequence[sympy.Poly], harmonics: tuple[int, ...]
) -> UnivariateRepresentation:
    """Read the representation off a lexicographic basis of the shape f_i - g_i(t), r(t)."""
    f, t = system[0].gens, sympy.Symbol("t")
    for base in range(FORMS):
        weights = tuple(base**power for power in reversed(range(len(f))))
        form = t - sum(weight * x for weight, x in zip(weights, f, strict=True))
        equations = [*(p.as_expr() for p in system), form]
        *rows, last = sympy.groebner(equations, *f, t, order="grevlex", domain=sympy.QQ).fglm("lex").exprs
        solved = [x - row for x, row in zip(f, rows, strict=False)]
        if len(rows) == len(f) and all(g.free_symbols <= {t} for g in solved):
            break
    else:
        raise ArithmeticError("no linear form puts the basis in shape; install 'moment-relax[msolve]'")
    squarefree = sympy.Poly(last, t).sqf_part()
    r = _to_flint(squarefree).numer()
    numerators = tuple(_to_flint(sympy.Poly(g, t)) * r.derivative() % fmpq_poly(r) for g in solved)
    # SymPy's intervals may share an end point, which may be a rational root; narrow ones do not.
    intervals = squarefree.intervals(sqf=True, eps=sympy.Rational(1, 2**128))
    isolating = tuple((Fraction(low.p, low.q), Fraction(high.p, high.q)) for low, high in intervals)
    return UnivariateRepresentation(harmonics, weights, r, numerators, isolating)


def _to_flint(polynomial: sympy.Poly) -> fmpq_poly:
    return fmpq_poly([fmpq(c.p, c.q) for c in reversed(polynomial.all_coeffs())])
