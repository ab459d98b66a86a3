"""Reduction modulo equations in one variable, such as x^2 = 1.

Their leading monomials are coprime, so they form a Groebner basis: plain substitution gives normal
forms, with no linear algebra. This is what keeps problems in binary variables small.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from moment_relax.algebra.monomials import Table, as_monomials, keys
from moment_relax.algebra.polynomial import (
    Floats,
    Indices,
    Monomial,
    Polynomial,
    to_float,
)
from moment_relax.relaxation.layout import RewriteRule
from moment_relax.runtime.clock import checkpoint


def find_rules(equations: Sequence[Polynomial]) -> tuple[RewriteRule, ...]:
    """For each variable that has equations of its own, the one of the lowest degree above 1."""
    best: dict[int, RewriteRule] = {}
    for source, equation in sorted(enumerate(equations), key=lambda item: item[1].degree):
        if len(equation.support) == 1 and equation.degree > 1:
            best.setdefault(equation.support[0], RewriteRule(equation, source))
    return tuple(best.values())


def caps(rules: Sequence[RewriteRule]) -> dict[int, int]:
    """The lowest power of each variable that is rewritten."""
    return {rule.equation.support[0]: rule.equation.degree for rule in rules}


@dataclass(frozen=True, eq=False)
class Rewriting:
    """``expand`` gives all moments from the irreducible ones; ``step`` is one round of substitution.

    The moment at ``places[k]`` is rewritten by ``rules[used[k]]``, times the monomial ``cofactors[k]``.
    """

    expand: sparse.csr_array
    step: sparse.csr_array
    rules: tuple[RewriteRule, ...] = ()
    places: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    used: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    cofactors: Indices = field(default_factory=lambda: np.zeros((0, 0), dtype=np.intp))

    def irreducible(self, exponents: Indices) -> Indices:
        """The monomials that ``expand`` starts from, given all of them."""
        return np.delete(exponents, self.places, axis=0)

    def uses(self) -> Iterator[tuple[RewriteRule, Indices, list[Monomial]]]:
        """Each rule that is used, with the places where it is, and the cofactors there."""
        order = np.argsort(self.used, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(self.used[order])) + 1) if len(order) else ():
            yield self.rules[self.used[own[0]]], self.places[own], as_monomials(self.cofactors[own])

    def multipliers(self, coefficients: Floats) -> dict[int, Polynomial]:
        """The multiple of each rule's equation (by its source) that reduces a polynomial to normal form."""
        total, moving = np.zeros_like(coefficients), coefficients
        while moving.any():
            total += moving
            moving = moving @ self.step
        found = {}
        for rule, places, cofactors in self.uses():
            leading = to_float(rule.equation.coefficient(rule.equation.support * rule.equation.degree))
            found[rule.source] = Polynomial(
                dict(zip(cofactors, (total[places] / leading).tolist(), strict=True))
            )
        return found


def _tails(rules: Sequence[RewriteRule]) -> Floats:
    """A row for each rule: the coefficients of the lower powers that take the place of its leading one."""
    tails = np.zeros((len(rules), max(rule.equation.degree for rule in rules)))
    for row, rule in zip(tails, rules, strict=True):
        leading = rule.equation.coefficient(rule.equation.support * rule.equation.degree)
        for monomial, value in rule.equation.terms.items():
            if len(monomial) < rule.equation.degree:
                row[len(monomial)] = to_float(-value / leading)
    return tails


def rewrite(exponents: Indices, rules: Sequence[RewriteRule]) -> tuple[Indices, Rewriting]:
    """The monomials, followed by the further ones that their normal forms pass through, and the maps."""
    count, width = exponents.shape
    if not (rules and exponents.size):
        return exponents, Rewriting(sparse.eye_array(count, format="csr"), sparse.csr_array((count, count)))
    variables, tails = [rule.equation.support[0] for rule in rules], _tails(rules)
    rule_of = np.full(max(exponents.max(), *variables) + 2, -1)
    rule_of[variables] = range(len(rules))
    degrees = np.array([*(rule.equation.degree for rule in rules), width + 1])
    fresh, columns, rounds = np.sort(exponents, axis=1), np.arange(width), []
    whole = fresh
    while len(fresh):
        checkpoint()
        ends = columns + degrees[rule_of[fresh]] - 1
        is_start = (ends < width) & (np.take_along_axis(fresh, np.minimum(ends, width - 1), axis=1) == fresh)
        own = np.flatnonzero(is_start.any(axis=1))
        start = is_start[own].argmax(axis=1)
        used, offsets = rule_of[fresh[own, start]], columns - start[:, None]
        is_leading = (offsets >= 0) & (offsets < degrees[used, None])
        source, power = np.nonzero(tails[used])
        images = np.where(is_leading[source] & (offsets[source] >= power[:, None]), -1, fresh[own[source]])
        places, cofactors = own + len(whole) - len(fresh), np.where(is_leading, -1, fresh[own])
        distinct, first = np.unique(wanted := keys(images), return_index=True)
        fresh = np.sort(images[np.sort(first[Table(keys(whole)).locate(distinct) < 0])], axis=1)
        whole = np.vstack([whole, fresh])
        rounds.append((places, used, cofactors, places[source], wanted, tails[used[source], power]))
    places, used, cofactors, rows, wanted, values = map(np.concatenate, zip(*rounds, strict=True))
    step = sparse.csr_array((values, (rows, Table(keys(whole)).locate(wanted))), (len(whole),) * 2)
    expand = moving = sparse.eye_array(len(whole), format="csr")[:, np.delete(np.arange(len(whole)), places)]
    while (moving := step @ moving).nnz:
        checkpoint()
        expand = expand + moving
    return whole, Rewriting(expand, step, tuple(rules), places, used, cofactors)
