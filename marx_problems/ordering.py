"""Whether the stages' voltages keep their order throughout the transfer.

Let u be the parasitic voltages. Neighbouring storage voltages differ by k_i u_i, and u starts out ascending
towards the load. So both kinds keep their order exactly when 0 <= u_1 <= ... <= u_n at all times.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from flint import arb, arb_poly

from marx_problems.circuit import Circuit
from marx_problems.design import Design
from marx_problems.enclosure import enclose_solution
from marx_problems.ladder import Floats, diagonal
from moment_relax import InputError
from moment_relax.exact.precision import working_precision

__all__ = ["crossing", "keeps_order"]

HIGHEST_HARMONIC = 100
"""The polynomials have half this degree. Beyond it, an enclosure in doubles decides nothing."""

_BITS = 53
"""The enclosure is in doubles. Another precision could change which verdicts stay open."""

MAX_INTERVALS = 2000


def crossing(design: Design) -> float:
    """By simulation, how far a parasitic voltage falls below the one before it, or the first below 0.

    Args:
        design: Any design, resonant or not, in the ideal circuit.

    Returns:
        The largest such gap from the switching to T, as a share of the charge voltage. Where the order is
        kept, it is 0 up to rounding.

    Examples:
        >>> import marx_problems as marx
        >>> from marx_problems.ordering import crossing
        >>> [round(crossing(design), 2) for design in marx.all_solutions(3)]
        [0.0, 0.11]
    """
    _check(design)
    times = np.linspace(0, np.pi, 200 * int(design.harmonics[-1]) + 1)
    voltages = Circuit.nominal(design.k).response(times).parasitic_voltage
    return max(0.0, -float(np.diff(voltages, axis=0, prepend=0).min()))


def keeps_order(design: Design) -> bool | None:
    """Prove or refute that the storage and the parasitic voltages of an exact solution never cross.

    Args:
        design: An exactly resonant design, with harmonics up to 100.

    Returns:
        True or False if ball arithmetic proves it for the exact solution at this design, and else None.

    Examples:
        >>> import marx_problems as marx
        >>> from marx_problems.ordering import keeps_order
        >>> [(design.is_convex, keeps_order(design)) for design in marx.all_solutions(5)]
        [(True, True), (False, True), (False, False), (False, True)]
    """
    _check(design)
    if not design.is_resonant:
        raise InputError("keeps_order needs an exactly resonant design; `crossing` measures any other")
    harmonics = [round(harmonic) for harmonic in design.harmonics]
    if (box := enclose_solution(design.k, harmonics)) is None:
        return None
    with working_precision(_BITS):
        voltages = [arb_poly([]), *_parasitic_voltages(box, harmonics[-1] // 2)]
        verdicts = [_is_nonnegative(upper - lower) for lower, upper in pairwise(voltages)]
    return False if False in verdicts else None if None in verdicts else True


def _check(design: Design) -> None:
    if not isinstance(design, Design):
        raise InputError(f"design must be a Design, not {type(design).__name__}")
    if round(highest := design.harmonics[-1]) > HIGHEST_HARMONIC:
        raise InputError(
            f"harmonic {highest:g} is above {HIGHEST_HARMONIC}, the limit for checking the order"
        )


def _parasitic_voltages(box: Floats, degree: int) -> list[arb_poly]:
    """Each u_i as a polynomial in w = sin(t)^2, for the exact solution k in the box.

    K u'' + (B + K) u = e_n holds, from rest. So the coefficients of w^m are a_1 = F e_n / 2 and
    a_(m+1) = (4 m^2 - 1 - F B) a_m / ((m + 1) (4 m + 2)). By Cayley and Hamilton, they vanish once 2 m has
    passed through all the harmonics.
    """
    k = [arb(low).union(arb(high)) for low, high in box.tolist()]
    b = [arb(entry.numerator) / entry.denominator for entry in diagonal(len(k))]
    terms = [[arb(0)] * (len(k) - 1) + [1 / (2 * k[-1])]]
    for m in range(1, degree):
        a = [arb(0), *terms[-1], arb(0)]
        image = [(b[i] * a[i + 1] - a[i] - a[i + 2]) / k[i] for i in range(len(k))]
        pairs = zip(terms[-1], image, strict=True)
        terms.append([((4 * m * m - 1) * x - y) / ((m + 1) * (4 * m + 2)) for x, y in pairs])
    return [arb_poly([0, *coefficients]) for coefficients in zip(*terms, strict=True)]


def _is_nonnegative(polynomial: arb_poly) -> bool | None:
    """On [0, 1], by bisection with a Taylor expansion on each interval. Powers of w are divided out first."""
    coefficients = polynomial.coeffs()
    while coefficients and coefficients[0].is_zero():
        del coefficients[0]
    reduced, pending = arb_poly(coefficients), [(0.5, 0.5)]
    for _ in range(MAX_INTERVALS):
        centre, radius = pending.pop(0)
        value, *higher = reduced(arb_poly([centre, radius])).coeffs()
        if value < 0:
            return False
        if radius < np.finfo(float).eps:  # the halves would no longer be exact
            break
        if not value > sum(map(abs, higher)):
            pending += [(centre - radius / 2, radius / 2), (centre + radius / 2, radius / 2)]
        if not pending:
            return True
    return None
