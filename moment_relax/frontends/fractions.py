"""Finds the lemmas that turn a sum of fractions into a program: the denominators' signs, and bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import comb
from typing import Any

from flint import fmpq

from moment_relax.algebra.intervals import SHORT_BITS, short_below
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.loop import run
from moment_relax.hierarchy.minimization import Enough, Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.strategies.rounding import exact_bound_at
from moment_relax.model.problem import Problem, labels, polynomial_program
from moment_relax.model.program import Program
from moment_relax.proofs.bounds import EXACT, Bound, bare_certificate, by_verification
from moment_relax.proofs.certificates import fractions
from moment_relax.proofs.certificates.data import Fractions, Lemma, Quotient
from moment_relax.proofs.knowledge import Knowledge
from moment_relax.relaxation.lasserre import full_order
from moment_relax.runtime.errors import InputError

Minimizer = Callable[[Program, fmpq | None, Enough], Minimization]
"""Minimizes a program whose denominator is at least the given number, until what is known is enough."""

_COMMON_MOMENTS = 1000
"""A common denominator is used while the first relaxation has at most this many moments..."""

_COMMON_DEGREE = 12
"""...of at most this degree."""

_ROUGH = 0.1
"""A lemma's bound need be only within this share of the value, or for a denominator this share of it."""

_ROOM = fmpq(1, 500)
"""A lemma claims this share less than its bound, which makes that a short number."""

_SHOWN_COORDINATES = 12


class SignChange(InputError):
    """A denominator takes both signs on the feasible set."""


def prove_fractions(problem: Problem, effort: Effort, strategies: Sequence[Strategy[Any]]) -> Fractions:
    """Raises `SignChange`."""

    def minimize(program: Program, least: fmpq | None, enough: Enough) -> Minimization:
        share = effort.clock.left / (2 * len(problem.fractions) + 2)
        return run(Minimization.of(program, effort.aside(share), strategies, least, enough))

    base, sense = polynomial_program(problem), -1 if problem.sense == "max" else 1
    quotients = [with_sign(problem, base, Quotient(p * sense, q), minimize) for p, q in problem.fractions]
    degree = sum(quotient.denominator.degree for quotient in quotients) + base.objective.degree
    large = degree > _COMMON_DEGREE or comb(base.size + degree, degree) > _COMMON_MOMENTS
    if len(quotients) > 1 and large and all(map(fractions.least_of, quotients)):
        return Fractions(
            base, tuple(_with_ends(base, quotient, minimize) for quotient in quotients), lifted=True
        )
    return Fractions(base, tuple(quotients))


def _lemma(bound: Bound | None) -> Lemma | None:
    if bound is None or bound.certificate is None:
        return None
    is_short = bound.exact is not None and bound.evidence == EXACT and bound.exact.height_bits() <= SHORT_BITS
    lower_bound = (
        bound.exact if is_short else bound.exact and short_below(bound.exact, _ROOM * abs(bound.exact))
    )
    return Lemma(lower_bound, bound.certificate)


def with_sign(problem: Problem, base: Program, quotient: Quotient, minimize: Minimizer) -> Quotient:
    """With the sign of its denominator on the feasible set, if that can be proved."""

    def is_decided(known: Knowledge) -> bool:
        best = known.best
        return (
            known.lower_bound > 0
            if best is None
            else best.upper_bound <= 0 or known.lower_bound > _ROUGH * best.value
        )

    places = []
    for sign in (1, -1):
        search = minimize(fractions.sign_program(base, quotient.denominator, sign), None, is_decided)
        known, lowest = search.known, search.known.upper_bound
        if known.curve is not None:
            places.append(f"far along ({', '.join(known.curve)})")
        elif known.lower_bound >= 0 and (lemma := _lemma(known.bound)):
            return replace(quotient, sign=sign, signed=lemma)
        elif (lowest is None or lowest >= 0) and (touching := _nonnegative(search)) is not None:
            return replace(quotient, sign=sign, signed=_lemma(replace(touching, exact=fmpq(0))))
        elif (below := _negative_point(search, minimize)) is not None:
            places.append(below)
    if len(places) == 2:
        raise SignChange(
            f"the denominator {quotient.denominator.text(labels(problem))} changes sign on the feasible "
            f"set: it is negative {places[0]} and positive {places[1]}; add a constraint that keeps it on "
            "one side of zero, and solve each side on its own"
        )
    return quotient


def _nonnegative(search: Minimization) -> Bound | None:
    """The bound of exactly 0, for a denominator that touches it: term by term, or by an exact identity."""
    setting, zero = search.view.setting, fmpq(0)
    plain = replace(setting, frame=replace(setting.frame, centre=0 * setting.frame.centre))
    order = full_order(setting.program)
    tries = [
        lambda: by_verification(bare_certificate(plain, zero)),
        lambda: exact_bound_at(setting, search.effort, order, zero),
        lambda: exact_bound_at(setting, search.effort, order + 1, zero),
    ]
    return next((bound for prove in tries if (bound := prove()) and bound.value >= 0), None)


def _negative_point(search: Minimization, minimize: Minimizer) -> str | None:
    """Where the objective is proved negative, in words. The search may have stopped at a zero of it."""

    def found(known: Knowledge) -> bool:
        return known.upper_bound is not None and known.upper_bound < 0

    known = search.known if found(search.known) else minimize(search.known.program, None, found).known
    if known.curve is not None:
        return f"far along ({', '.join(known.curve)})"
    for point in known.points:
        if point.is_proved and point.upper_bound < 0:
            own = point.x[: len(point.x) - len(known.program.definitions)]
            shown = [f"{value:.6g}" for value in own[:_SHOWN_COORDINATES]]
            return f"at ({', '.join(shown + ['...'] * (len(own) > len(shown)))})"
    return None


def _with_ends(base: Program, quotient: Quotient, minimize: Minimizer) -> Quotient:
    """With the bounds that a relaxation of the fraction alone gives."""

    def is_close(known: Knowledge) -> bool:
        return known.best is not None and known.best.value - known.lower_bound <= _ROUGH * abs(
            known.best.value
        )

    def end(side: int) -> Lemma | None:
        alone = fractions.alone(base, quotient, side)
        lemma = _lemma(
            minimize(fractions.program_of(alone), fractions.least_denominator(alone), is_close).known.bound
        )
        return lemma and replace(lemma, certificate=replace(lemma.certificate, fractions=alone))

    return replace(quotient, ends=(end(1), end(-1)))
