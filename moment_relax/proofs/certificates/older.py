"""Reads the formats of earlier releases, which hold what a search found. They must never change."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from moment_relax.checker.format import FORMAT
from moment_relax.exact import rules
from moment_relax.exact.ball import Distance
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Record, Step
from moment_relax.exact.homogenization import Chart
from moment_relax.exact.lifting import Lifting, Row
from moment_relax.model.definitions import Definition
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.codec import (
    END,
    FLAG,
    FLOAT,
    FLOATS,
    INDEX_SET,
    INDICES,
    INTEGER,
    MONOMIAL,
    NUMBER,
    POLYNOMIAL,
    TEXT,
    VECTOR,
    WEIGHTS,
    Codec,
    each,
    field,
    one_of,
    optional,
    rare,
    record,
    row,
    saved_as,
)
from moment_relax.proofs.certificates.data import (
    Ball,
    Branch,
    CertificateData,
    CutoffStep,
    Exhaustion,
    Fact,
    Fractions,
    Gram,
    Horizon,
    Lemma,
    MeasureData,
    Mirror,
    MomentCertificateData,
    Multiple,
    Narrowing,
    Quotient,
    Relaxed,
    RowCombination,
    Split,
    Square,
    TreeProof,
    ZeroFactor,
)
from moment_relax.proofs.certificates.sos import older as sos
from moment_relax.proofs.certificates.structure import check_moment_structure, check_structure
from moment_relax.runtime.errors import Flaw

Data = CertificateData | MomentCertificateData | sos.SosData


def _sized(**fields: Any) -> CertificateData:
    """The number of variables is that of their names, and is not stored again."""
    program, fractions = replace(fields["program"], size=len(fields["variables"])), fields.get("fractions")
    if fractions is not None:
        size = program.size - fractions.lifted * len(fractions.quotients)
        fields["fractions"] = replace(fractions, base=replace(fractions.base, size=size))
    return CertificateData(**fields | {"program": program})


_FACT = row(TEXT, INTEGER, make=Fact)
_MATRIX = each(each(NUMBER))
_PROGRAM = record(
    partial(Program, 0),
    objective=POLYNOMIAL,
    denominator=POLYNOMIAL,
    inequalities=each(POLYNOMIAL),
    equations=each(POLYNOMIAL),
    matrices=each(each(each(POLYNOMIAL))),
    integers=rare(INDEX_SET),
    definitions=rare(
        each(record(Definition, variable=INTEGER, kind=TEXT, arguments=each(POLYNOMIAL), degree=INTEGER))
    ),
)
_FIELDS_OF_VERSION_1 = {
    "variables": each(TEXT),
    "sense": TEXT,
    "level": END,
    "cutoff": END,
    "power": INTEGER,
    "program": _PROGRAM,
    "box": record(Box, lower=each(END), upper=each(END), empty=FLAG),
    "kept": each(INTEGER),
    "images": each(POLYNOMIAL),
    "squares": each(record(Square, facts=each(_FACT), weight=NUMBER, basis=each(MONOMIAL), factor=FLOATS)),
    "multiples": each(record(Multiple, fact=_FACT, multiplier=POLYNOMIAL)),
}
_RULE = one_of(
    {
        "stated": (rules.Stated, {}),
        "minor": (rules.Minor, {"matrix": INTEGER, "row": INTEGER, "column": INTEGER}),
        "cutoff": (rules.Cutoff, {"value": NUMBER}),
        "pole": (rules.Pole, {}),
        "propagation": (rules.Propagation, {"fact": INTEGER}),
        "image": (rules.Image, {"definition": INTEGER}),
        "combination": (rules.Combination, {"weights": each(row(INTEGER, NUMBER))}),
        "majorant": (rules.Majorant, {"fact": INTEGER, "radii": each(row(INTEGER, NUMBER))}),
        "completion": (
            rules.Completion,
            {"fact": INTEGER, "squares": each(row(INTEGER, NUMBER, POLYNOMIAL))},
        ),
        "slabs": (rules.Slabs, {"fact": INTEGER}),
        "ellipsoid": (rules.Ellipsoid, {"fact": INTEGER, "eliminated": FLAG}),
        "affine space": (rules.AffineSpace, {}),
        "substitution": (rules.Substitution, {"fact": INTEGER}),
    }
)
_NESTED = Codec(lambda data: _VERSION_2.write(data), lambda value: _VERSION_2.read(value))
_LEMMA = record(Lemma, level=END, certificate=_NESTED)
_CHART = record(Chart, centre=each(NUMBER), scale=each(NUMBER), weights=each(INTEGER))
_DISTANCE = record(Distance, centre=each(NUMBER), weights=each(NUMBER))
_STAGE = one_of(
    {
        "deduction": (
            Record,
            {"steps": each(record(Step, rule=_RULE, ranges=each(row(INTEGER, row(END, END)))))},
        ),
        "horizon": (Horizon, {"chart": _CHART, "cutoff": END, "lemma": _LEMMA}),
        "ball": (Ball, {"distance": _DISTANCE, "cutoff": END, "lemma": _LEMMA}),
        "exhaustion": (Exhaustion, {"cutoff": END}),
    }
)
_QUOTIENT = record(
    Quotient,
    numerator=POLYNOMIAL,
    denominator=POLYNOMIAL,
    sign=INTEGER,
    signed=optional(_LEMMA),
    ends=row(optional(_LEMMA), optional(_LEMMA)),
)
_SIDES = saved_as("ends", INDICES)
_STEP = one_of(
    {
        "narrowing": (Narrowing, {"sides": _SIDES, "values": VECTOR, "reasons": INDICES}),
        "combination": (
            RowCombination,
            {"sources": INDICES, "weights": WEIGHTS, "roots": VECTOR, "sides": _SIDES, "values": VECTOR},
        ),
        "ceiling": (CutoffStep, {"value": FLOAT}),
        "relaxed": (Relaxed, {"most_values": INTEGER, "cuts": each(each(INTEGER)), "lemma": _LEMMA}),
    }
)
_DIVISION = one_of(
    {
        "split": (Split, {"column": INTEGER, "below": FLOAT, "above": FLOAT}),
        "zero factor": (ZeroFactor, {"column": INTEGER}),
    }
)
_LIFTING = record(
    Lifting,
    size=INTEGER,
    origin=NUMBER,
    unit=NUMBER,
    definitions=each(POLYNOMIAL),
    rows=each(row(POLYNOMIAL, FLAG, INTEGER, POLYNOMIAL, make=Row)),
)
_TREE = record(
    TreeProof,
    mirror=optional(record(Mirror, variable=INTEGER, sums=each(NUMBER))),
    lifting=_LIFTING,
    nodes=each(record(Branch, steps=each(_STEP), division=optional(_DIVISION))),
)
_VERSION_1 = record(_sized, **_FIELDS_OF_VERSION_1)
_VERSION_2: Codec = record(
    _sized,
    **_FIELDS_OF_VERSION_1,
    sphere=optional(each(INTEGER)),
    derivation=optional(each(_STAGE)),
    grams=each(record(Gram, facts=each(_FACT), basis=each(MONOMIAL), face=_MATRIX, matrix=_MATRIX)),
    fractions=optional(record(Fractions, base=_PROGRAM, quotients=each(_QUOTIENT), lifted=FLAG)),
    tree=rare(_TREE),
    tolerance=rare(FLOAT),
)
_MOMENTS = record(
    MomentCertificateData,
    sense=TEXT,
    level=END,
    constants=each(NUMBER),
    equations=each(FLAG),
    multipliers=each(NUMBER),
    measures=each(record(MeasureData, name=TEXT, integrands=each(POLYNOMIAL), certificate=_VERSION_2)),
)


def is_document(document: Any) -> bool:
    is_first = (
        isinstance(document, dict) and document.get("format") == FORMAT and document.get("version") in (1, 2)
    )
    return is_first or sos.is_document(document)


def from_document(document: Any) -> Data:
    """Raises `Flaw`."""
    if sos.is_document(document):
        return sos.from_document(document)
    try:
        is_first = field(document, "version", INTEGER) == 1
        data = (_VERSION_1 if is_first else _MOMENTS if "measures" in document else _VERSION_2).read(document)
    except RecursionError:
        raise Flaw("its lemmas are nested too deeply") from None
    (check_structure if isinstance(data, CertificateData) else check_moment_structure)(data)
    return data
