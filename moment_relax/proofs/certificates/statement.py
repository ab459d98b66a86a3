"""What a certificate proves, in words and in the user's sense."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import islice

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial, PolynomialMatrix, rational, to_float
from moment_relax.model.definitions import with_expressions
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.data import CertificateData, MomentCertificateData

SHOWN_CHARACTERS = 300
"""The length at which a polynomial or a matrix is cut."""
SHOWN_CONSTRAINTS = 20
"""Further constraints are only counted."""


def user_bound(sense: str, bound: fmpq) -> float:
    """A lower bound on the program as a bound in the user's sense; it is outward also as printed."""
    value = min(to_float(bound), sys.float_info.max)
    while math.isfinite(value) and max(rational(value), rational(Fraction(repr(value)))) > bound:
        value = math.nextafter(value, -math.inf)
    return 0.0 - value if sense == "max" else value


def inequality(data: CertificateData, bound: fmpq) -> str:
    program, names, sign = _stated(data), _names(data), -1 if data.sense == "max" else 1
    ratios = [(q.numerator, q.denominator) for q in data.fractions.quotients] if data.fractions else []
    if program.objective or not ratios:
        ratios.insert(0, (program.objective, program.denominator))
    texts = [
        (_cut((p * sign).text(names, SHOWN_CHARACTERS)), q != ONE and _cut(q.text(names, SHOWN_CHARACTERS)))
        for p, q in ratios
    ]
    objective = " + ".join(f"({p})/({q})" if q else p for p, q in texts[:SHOWN_CONSTRAINTS])
    objective += " + ..." * (len(texts) > SHOWN_CONSTRAINTS)
    listed = constraints(data)
    place = f"wherever {listed}" if listed else "everywhere"
    return f"{objective} {'<=' if data.sense == 'max' else '>='} {user_bound(data.sense, bound)!r} {place}"


def infeasibility(data: CertificateData) -> str:
    return f"no real point satisfies {constraints(data)}"


def _stated(data: CertificateData) -> Program:
    return (data.program if data.fractions is None else data.fractions.base).without_implied()


def _names(data: CertificateData) -> list[str]:
    """A defined variable is its expression."""
    program = data.program if data.fractions is None else data.fractions.base
    return with_expressions(quoted_names(data.variables), program.definitions)


def quoted_names(names: Iterable[str]) -> list[str]:
    """In quotes where a name could be read as a formula."""
    return [name if name.isidentifier() else repr(name) for name in names]


def text(polynomial: Polynomial, names: Sequence[str]) -> str:
    return _cut(polynomial.text(names, SHOWN_CHARACTERS))


def matrix_text(matrix: PolynomialMatrix, names: Sequence[str]) -> str:
    rows = ", ".join(f"[{', '.join(text(entry, names) for entry in row)}]" for row in matrix)
    return f"[{_cut(rows)}]"


def each_constraint(program: Program, names: Sequence[str]) -> Iterator[str]:
    yield from (f"{text(g, names)} >= 0" for g in program.inequalities)
    yield from (f"{text(h, names)} == 0" for h in program.equations)
    yield from (f"psd({matrix_text(matrix, names)})" for matrix in program.matrices)


def abridged(items: Iterable[str]) -> str:
    shown = list(islice(items, SHOWN_CONSTRAINTS + 1))
    return ", ".join(shown[:SHOWN_CONSTRAINTS] + ["..."] * (len(shown) > SHOWN_CONSTRAINTS))


def constraints(data: CertificateData) -> str:
    program, names = _stated(data), _names(data)
    shown = list(islice(each_constraint(program, names), SHOWN_CONSTRAINTS))
    hidden = len(program.inequalities) + len(program.equations) + len(program.matrices) - len(shown)
    if whole := [names[index] for index in sorted(program.integers)]:
        shown.insert(0, f"{_cut(', '.join(whole))} {'is an integer' if len(whole) == 1 else 'are integers'}")
    if program.denominator != ONE:
        shown.insert(0, f"{text(program.denominator, names)} > 0")
    if data.fractions is not None:
        shown.insert(0, "no denominator is 0")
    varying = (own for own in program.definitions if own.arguments[0].degree)
    if partial := [names[own.variable] for own in varying if not own.function.is_total]:
        shown.insert(0, f"{_cut(', '.join(partial))} {'is' if len(partial) == 1 else 'are'} defined")
    return ", ".join(shown) + (f" and {hidden} more constraints" if hidden else "")


def _cut(text: str) -> str:
    return text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS].rpartition(" ")[0] + " ..."


def integral(data: MomentCertificateData, number: int, sign: int = 1) -> str:
    """The objective, or the expression of a constraint."""
    parts = [
        f"integral({_cut((m.integrands[number] * sign).text(_names(m.certificate)))}, {m.name!r})"
        for m in data.measures
        if m.integrands[number]
    ]
    return " + ".join(
        parts + [str(data.constants[number] * sign)] * bool(data.constants[number] or not parts)
    )


def moment_constraints(data: MomentCertificateData) -> str:
    kinds = data.equations[:SHOWN_CONSTRAINTS]
    shown = [f"{integral(data, j)} {'==' if free else '>='} 0" for j, free in enumerate(kinds, 1)]
    shown += [f"{len(data.equations) - len(kinds)} more constraints"] * (len(data.equations) > len(kinds))
    supports = [
        f"{m.name!r} lives {'where ' + s if (s := constraints(m.certificate)) else 'anywhere'}"
        for m in data.measures
    ]
    return "; ".join(shown + supports)
