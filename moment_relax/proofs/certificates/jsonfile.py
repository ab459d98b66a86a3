"""The JSON form of a certificate. Saved files must stay readable, so a change needs a new version."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from functools import partial
from typing import Any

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
from moment_relax.proofs.certificates.moments import check_moment_structure
from moment_relax.proofs.certificates.sos import documents
from moment_relax.proofs.certificates.structure import check_structure
from moment_relax.runtime.errors import Flaw, InputError, require
from moment_relax.runtime.storage import atomic_write

FORMAT = "moment-relax certificate"
VERSION = 2

Data = CertificateData | MomentCertificateData | documents.SosData

MAX_BYTES = 200_000_000
"""Three times the certificate of a problem in a thousand variables with blocks of size 231."""
MAX_CONTAINERS = 5_000_000
"""Lists and objects in a file: each takes twenty times more memory than its brackets do."""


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


def _to_document(data: Data) -> dict[str, Any]:
    """A certificate that was read from version 1 is written as version 1 again."""
    if isinstance(data, documents.SosData):
        return documents.to_document(data)
    if isinstance(data, MomentCertificateData):
        return {"format": FORMAT, "version": VERSION, **_MOMENTS.write(data)}
    if data.derivation is None and not (
        data.grams
        or data.fractions
        or data.sphere
        or data.tree
        or data.program.integers
        or data.program.definitions
    ):
        return {"format": FORMAT, "version": 1, **_VERSION_1.write(data)}
    return {"format": FORMAT, "version": VERSION, **_VERSION_2.write(data)}


def _from_document(document: Any) -> Data:
    if documents.is_document(document):
        return documents.from_document(document)
    require(isinstance(document, dict) and document.get("format") == FORMAT, f"its format is not {FORMAT!r}")
    version = field(document, "version", INTEGER)
    require(version <= VERSION, f"it has version {str(version)[:20]}; upgrade moment-relax to read it")
    require(version >= 1, "its version does not exist")
    return (_VERSION_1 if version == 1 else _MOMENTS if "measures" in document else _VERSION_2).read(document)


def _check(data: Data) -> None:
    if isinstance(data, MomentCertificateData):
        check_moment_structure(data)
    elif isinstance(data, documents.SosData):
        documents.check(data)
    else:
        check_structure(data)


def write(data: Data, path: str | os.PathLike[str]) -> None:
    try:
        _check(data)
        text = json.dumps(_to_document(data), separators=(",", ":")) + "\n"
        _check_size(text.encode())
    except Flaw as flaw:
        raise InputError(f"cannot save the certificate: {flaw}") from None
    with atomic_write(path) as stream:
        stream.write(text)


def read(path: str | os.PathLike[str]) -> Data:
    try:
        with open(os.fspath(path), "rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
    try:
        _check_size(content)
        data = _from_document(_parsed(content))
        _check(data)
    except Flaw as flaw:
        raise InputError(f"cannot load {path} as a certificate: {flaw}") from None
    except RecursionError:
        raise InputError(f"cannot load {path} as a certificate: its lemmas are nested too deeply") from None
    return data


def _check_size(content: bytes) -> None:
    require(len(content) <= MAX_BYTES, f"it is larger than {MAX_BYTES:,} bytes")
    containers = content.count(b"[") + content.count(b"{")
    require(containers <= MAX_CONTAINERS, f"it has more than {MAX_CONTAINERS:,} lists")


def _parsed(content: bytes) -> object:
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        raise Flaw(f"it is not JSON (line {error.lineno}, column {error.colno})") from None
    except (ValueError, RecursionError):
        raise Flaw("it is not JSON of a usable encoding, depth and length of numbers") from None
