"""Reads the formats that these certificates had in earlier releases. They must never change."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.codec import (
    END,
    FLAG,
    INTEGER,
    MONOMIAL,
    NUMBER,
    POLYNOMIAL,
    TEXT,
    Codec,
    each,
    field,
    optional,
    record,
    row,
)
from moment_relax.proofs.certificates.data import Fact, Gram, Multiple
from moment_relax.proofs.certificates.sos.data import (
    Assignment,
    Condition,
    RegionData,
    Scaling,
    Separation,
    SosCertificateData,
    SosProgram,
    Terms,
)
from moment_relax.proofs.certificates.sos.structure import check_region_structure, check_sos_structure
from moment_relax.runtime.errors import require

VERSION = 1

SosData = SosCertificateData | RegionData


def _sized(**fields: Any) -> SosProgram:
    """The number of variables is that of their names, and is not stored again."""
    program = SosProgram(**fields)
    size = len(program.variables)
    conditions = tuple(replace(c, support=replace(c.support, size=size)) for c in program.conditions)
    return replace(program, conditions=conditions)


_NUMBERS, _POLYNOMIALS, _FACT = each(NUMBER), each(POLYNOMIAL), row(TEXT, INTEGER, make=Fact)
_SUPPORT = record(
    partial(Program, 0, Polynomial()),
    inequalities=_POLYNOMIALS,
    equations=_POLYNOMIALS,
    matrices=each(each(_POLYNOMIALS)),
)
_PROGRAM = record(
    _sized,
    variables=each(TEXT),
    unknowns=each(TEXT),
    sense=TEXT,
    objective=POLYNOMIAL,
    conditions=each(record(Condition, matrix=each(_POLYNOMIALS), support=_SUPPORT, is_identity=FLAG)),
)
_GRAM = record(Gram, facts=each(_FACT), basis=each(MONOMIAL), face=each(_NUMBERS), matrix=each(_NUMBERS))
_TERMS = record(Terms, grams=each(_GRAM), multiples=each(record(Multiple, fact=_FACT, multiplier=POLYNOMIAL)))
_ASSIGNMENT = optional(record(Assignment, values=_NUMBERS, terms=each(_TERMS)))
_SCALINGS = each(record(Scaling, centre=_NUMBERS, scale=_NUMBERS, rows=_NUMBERS))
_SEPARATION = optional(record(Separation, order=INTEGER, level=END, functionals=each(_POLYNOMIALS)))


class _Format(NamedTuple):
    codec: Codec
    check: Callable[[Any], None]


_FORMATS = {
    "moment-relax sum-of-squares certificate": _Format(
        record(
            SosCertificateData,
            program=_PROGRAM,
            scalings=_SCALINGS,
            point=_ASSIGNMENT,
            ray=_ASSIGNMENT,
            separation=_SEPARATION,
        ),
        check_sos_structure,
    ),
    "moment-relax region certificate": _Format(
        record(
            RegionData,
            variables=each(TEXT),
            field=_POLYNOMIALS,
            equilibrium=_NUMBERS,
            lyapunov=POLYNOMIAL,
            level=END,
            axes=each(_NUMBERS),
            margins=row(POLYNOMIAL, POLYNOMIAL),
            scalings=_SCALINGS,
            point=_ASSIGNMENT,
        ),
        check_region_structure,
    ),
}


def is_document(document: object) -> bool:
    return isinstance(document, dict) and document.get("format") in list(_FORMATS)


def from_document(document: dict[str, Any]) -> SosData:
    version = field(document, "version", INTEGER)
    require(version == VERSION, f"it has version {str(version)[:20]}; upgrade moment-relax to read it")
    own = _FORMATS[document["format"]]
    own.check(data := own.codec.read(document))
    return data
