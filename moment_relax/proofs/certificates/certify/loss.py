"""How far the residual of an identity lowers its level, and the arguments that make that least."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.intervals import ZERO, Interval
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker.chebyshev import chebyshev_top
from moment_relax.checker.format import Mean
from moment_relax.checker.polynomials import scaled
from moment_relax.checker.ranges import Summands, with_means
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Enclosure
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates.certify.expansion import Identity, SquareOfWords
from moment_relax.proofs.certificates.certify.residual import absorbing, folding
from moment_relax.proofs.certificates.data import CertificateData, Multiple, Square
from moment_relax.runtime.errors import Flaw

MISMATCH = fmpq(1, 10**4)
"""An identity whose sides differ by more than this share of its largest coefficient is wrong, not
inexact. It is judged as it stands: repairing it would let an altered certificate pass."""
LOWERINGS = (fmpq(1, 100), fmpq(1, 2), fmpq(100))
"""By how many times the allowed loss the level is lowered in successive repairs. The last cannot make the
certificate valid, but may still prove a useful bound."""

_LONG_BITS, _KEPT_BITS = 128, 32
"""Ranges and losses are rounded outward to the second many bits, unless binary and within the first."""


class Accounting(NamedTuple):
    """At the level less ``lowering``, these terms leave a residual >= ``-paid * least_denominator``.

    That follows from the ``means``, or in the ``chebyshev`` basis, on the ``ranges`` of z. Those hold in the
    ``enclosure``.
    """

    squares: Sequence[Square]
    multiples: Sequence[Multiple]
    enclosure: Enclosure
    ranges: list[Interval]
    lowering: fmpq = ZERO
    means: Sequence[Mean] = ()
    paid: fmpq = ZERO
    least_denominator: fmpq = ZERO
    chebyshev: bool = False

    @property
    def loss(self) -> fmpq:
        return self.lowering + self.paid


def _short_above(number: fmpq) -> fmpq:
    is_short = number.height_bits() <= _KEPT_BITS or (
        not number.q & (number.q - 1) and number.height_bits() <= _LONG_BITS
    )
    return number if is_short else intervals.short_above(number, abs(number) / 2**_KEPT_BITS)


def z_ranges(data: CertificateData, box: Box) -> list[Interval]:
    ranges = []
    for new, old in enumerate(data.kept):
        image = data.images[old]
        centre = image.coefficient(())
        centred = intervals.add((box.lower[old], box.upper[old]), (-centre, -centre))
        low, high = intervals.scale(centred, 1 / image.terms[(new,)])
        ranges.append((low and -_short_above(-low), high and _short_above(high)))
    return ranges


def _least(polynomial: Polynomial, ranges: Sequence[Interval], means: Sequence[Mean] = ()) -> fmpq | None:
    """The checker's lower bound."""
    negative = scaled(polynomial.terms, -1)
    top = Summands(with_means(negative, ranges, means) if means else negative, ranges).top()
    return None if top is None else -top


def least_loss(
    data: CertificateData, identity: Identity, enclosure: Enclosure, allowed: fmpq, least_denominator: fmpq
) -> Accounting:
    """Ever costlier arguments are tried until the loss is at most ``allowed``. Raises `Flaw`.

    Points whose value is above the level need no proof, so the box may be narrowed to the others.
    """
    squares = identity.squares(data.squares)
    residual = identity.averaged(identity.target - squares - identity.multiples(data.multiples))
    plain = Accounting(data.squares, data.multiples, enclosure, z_ranges(data, enclosure.box))
    best: Accounting | None = None
    holds = True

    def arguments() -> Iterator[tuple[Accounting, Polynomial]]:
        nonlocal plain, holds
        has_words = any(isinstance(own, SquareOfWords) for own in data.squares)
        if has_words and all(end is not None for ends in plain.ranges for end in ends):
            yield plain._replace(chebyshev=True), residual
        yield plain, residual
        if data.level is not None and data._solved_level is not None and identity.denominator.degree:
            # a multiple of the denominator is positive, though its terms in z do not show that
            raised = data._solved_level - data.level
            yield plain._replace(lowering=-raised), residual - identity.unit * raised
        yield plain._replace(means=absorbing(residual, plain.ranges)), residual
        yield from ((plain._replace(means=means), residual) for means in folding(residual, plain.ranges))
        scale = max(identity.target.largest, squares.largest)
        if not (holds := residual.largest <= MISMATCH * scale):
            return
        if data.level is not None:
            below = enclose(data.program, data.level, enclosure, thorough=True)
            plain = plain._replace(
                enclosure=below, ranges=list(map(_narrower, plain.ranges, z_ranges(data, below.box)))
            )
            yield plain, Polynomial() if below.box.empty else residual
        if (
            data.symmetries or data.twins or has_words
        ):  # a repair knows only of monomials, and nothing of averages
            return
        from moment_relax.proofs.certificates.certify.repair import (
            Repair,  # SciPy's solvers are slow to import
        )

        repair = Repair(data, identity, scale)
        for lowering, graded in product(sorted({allowed * share for share in LOWERINGS}), (False, True)):
            if (best is not None and best.loss <= lowering) or (data.level is None and lowering >= 1):
                return
            target = identity.target + identity.unit * lowering
            if terms := repair.terms(target, lowering, graded=graded):
                rest = target - identity.squares(terms[0]) - identity.multiples(terms[1])
                yield (
                    Accounting(
                        *terms, plain.enclosure, plain.ranges, lowering, absorbing(rest, plain.ranges)
                    ),
                    rest,
                )

    for own, rest in arguments():
        low = (
            -chebyshev_top((-rest).terms, own.ranges)
            if own.chebyshev
            else _least(rest, own.ranges, own.means)
        )
        if low is None:
            continue
        if low < 0:  # the unit is at least the denominator
            if (least := max(_least(identity.denominator, own.ranges) or ZERO, least_denominator)) <= 0:
                continue
            own = own._replace(paid=_short_above(-low / least), least_denominator=least)
        best = own if best is None or own.loss < best.loss else best
        if best.loss <= allowed:
            break
    if best is not None:
        return best
    if not holds:
        raise Flaw("the two sides of its identity differ")
    if all(end is not None for interval in plain.ranges for end in interval):
        raise Flaw("the denominator has no known positive lower bound, and the squares have no room to spare")
    raise Flaw("its squares cannot absorb the residual, and some variable has no bounds; state bounds on it")


def _narrower(left: Interval, right: Interval) -> Interval:
    return left[0] if right[0] is None else right[0], left[1] if right[1] is None else right[1]
