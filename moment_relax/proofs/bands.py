"""A polynomial relaxation of a program with functions such as sin and exp, on a box that is not split.

Each w = f(u) gives way to *bands* ``|w - p(u)| <= error``, where p is a Chebyshev series of f on the range
of u. The checker confirms each side, piece by piece.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq
from numpy.polynomial import chebyshev

from moment_relax.algebra.chebyshev import on_box
from moment_relax.algebra.intervals import short_above
from moment_relax.algebra.polynomial import Polynomial, rational, to_float
from moment_relax.checker import format
from moment_relax.checker.curves import estimate
from moment_relax.checker.flaws import Flaw, WorkLimit, within
from moment_relax.checker.scope import Scope
from moment_relax.exact.restriction import slacks
from moment_relax.functions.function import WHOLE_LINE
from moment_relax.model.definitions import Definition, FunctionGraph
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates.outside import as_stated
from moment_relax.runtime.clock import checkpoint

_HIGHEST_DEGREE, _SAMPLES = 12, 512

_ROOM, _NARROWEST, _GAIN = 1.5, 1e-5, 0.7
"""A band is the first times as wide as the samples need, and at least the second share of the function's
range, since its proof needs room. It must have at most the third share of the width of the last."""

_MOST_PIECES, _MOST_HALVINGS, _WORK_OF_A_PIECE = 1000, 20, 10**5


class Bands:
    """Those of all the program's `transcendental` definitions, on the box of its ``enclosure``."""

    def __init__(self, program: Program) -> None:
        self.program, self.enclosure = program, enclose(program)
        box = self.enclosure.box
        self._ranges = [WHOLE_LINE] * program.size if box.empty else box.ranges

    @cached_property
    def sides(self) -> list[format.Estimate]:
        found: list[format.Estimate] = []
        for own in self.program.transcendental:
            low, high = self._ranges[own.graph.argument] if own.graph else WHOLE_LINE
            found += [] if low is None or high is None else _sides(own, low, high)
        return found

    @property
    def missing(self) -> list[FunctionGraph]:
        """The functions that lack a side above or below, unless their argument is fixed."""
        found = {(own.variable, own.claim[own.variable,]) for own in self.sides}
        return [
            own
            for own in self.program.graphs
            if not found >= {(own.variable, 1), (own.variable, -1)}
            and ((ends := self._ranges[own.argument])[0] is None or ends[0] != ends[1])
        ]

    def relaxation(self, degree: int) -> Program:
        """Its last inequalities are the `sides` up to this degree, and the ranges of the functions and of
        their arguments. It has no integers."""
        program, claims = self.program, (Polynomial(own.claim) for own in self.sides)
        added = [g for g in claims if g.degree <= degree]
        values = {own.variable for own in program.transcendental}
        for x in sorted(values.union(own.argument for own in program.graphs)):
            added += slacks(x, self._ranges[x])
        return replace(
            program,
            inequalities=(*program.inequalities, *(g for g in added if g not in program.inequalities)),
            integers=frozenset(),
            definitions=tuple(own for own in program.definitions if own.function.is_algebraic),
        )


@np.errstate(all="ignore")
def _sides(own: Definition, low: fmpq, high: fmpq) -> Iterator[format.Estimate]:
    """Of ever narrower bands. Only even degrees are tried, since an odd one costs a relaxation as much."""
    assert own.graph is not None
    w, function, u = own.graph
    places = chebyshev.chebpts2(_SAMPLES)
    values = function.values(to_float(low) + to_float(high - low) * (places + 1) / 2)
    if not (np.isfinite(values).all() and (span := np.ptp(values)) > 0):
        return
    series, last = chebyshev.chebfit(places, values, 2 * _HIGHEST_DEGREE), span / 2
    series[np.abs(series) < _NARROWEST * span / 100] = 0
    for degree in range(2, _HIGHEST_DEGREE + 1, 2):
        miss = np.abs(chebyshev.chebval(places, series[: degree + 1]) - values).max()
        if (width := max(_ROOM * miss, _NARROWEST * span)) <= _GAIN * last:
            words = Polynomial({(u,) * k: c for k, c in enumerate(series[: degree + 1].tolist())})
            offset = Polynomial.variable(w) - on_box({u: (low, high)}).expanded(words)
            error, last = short_above(rational(width), rational(width / 100)), width
            yield from filter(None, (_confirmed(own, offset * sign + error, low, high) for sign in (1, -1)))


def _confirmed(own: Definition, claim: Polynomial, low: fmpq, high: fmpq) -> format.Estimate | None:
    """With knots that are as close as the checker needs them."""
    assert own.graph is not None
    scope, knots, ends = Scope(max(own.variable, own.graph.argument) + 1, [], lambda *_: None), [low], [high]
    scope.definitions[own.variable] = as_stated(own)
    for _ in range(2 * _MOST_PIECES):
        checkpoint()
        scope.ranges[own.graph.argument] = piece = knots[-1], ends[-1]
        try:
            with within(WorkLimit(_WORK_OF_A_PIECE)):
                estimate(scope, step := format.Estimate(own.variable, claim.terms, knots=piece))
        except Flaw:
            if len(ends) > _MOST_HALVINGS:
                break
            ends.append(sum(piece, fmpq(0)) / 2)
            continue
        knots.append(ends.pop())
        if not ends:
            return step._replace(knots=tuple(knots))
    return None
