"""Certificates as JSON. Format 3 is written, and every released format is read."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from typing import Any, get_args

from flint import fmpq

from moment_relax.checker import format, reading
from moment_relax.checker.claims import limit_for
from moment_relax.checker.flaws import within
from moment_relax.proofs.certificates import documents, older
from moment_relax.proofs.certificates.older import Data
from moment_relax.proofs.certificates.sos import documents as sos
from moment_relax.runtime.errors import InputError

_TAGGED = {*get_args(format.Step), *get_args(format.Certificate)}
_FLAT = (int, fmpq)

_EXACT_IN_A_DOUBLE, _LEAST_EXPONENT, _LARGEST_EXPONENT = 53, 10, 1999


def _number(value: Any) -> int | str:
    """Whole numbers that any reader of JSON keeps stay numbers. A power of two is written by its exponent."""
    if not isinstance(value, fmpq):
        return int(value)
    if (below := value.q) == 1:
        return int(value.p) if value.height_bits() <= _EXACT_IN_A_DOUBLE else str(value)
    exponent = below.bit_length() - 1
    is_binary = _LEAST_EXPONENT <= exponent <= _LARGEST_EXPONENT and below == 1 << exponent
    return f"{value.p}p-{exponent}" if is_binary else str(value)


def _plain(value: Any) -> Any:
    """Numbers are left for `_number`."""
    if isinstance(value, dict):
        return list(value.items())
    if not isinstance(value, tuple):
        return value
    if not hasattr(value, "_fields"):
        return (
            value
            if not value or (type(value[0]) in _FLAT and type(value[-1]) in _FLAT)
            else list(map(_plain, value))
        )
    fields = {"kind": type(value).__name__.lower()} if type(value) in _TAGGED else {}
    defaults = value._field_defaults  # type: ignore[attr-defined]
    for key, own in zip(value._fields, value, strict=True):
        if key not in defaults or (own is not None and own != defaults[key]):
            fields[key] = _plain(own)
    return fields


def content_of(certificate: format.Certificate) -> bytes:
    document = {"format": format.FORMAT, "version": format.VERSION, **_plain(certificate)}
    return json.dumps(document, separators=(",", ":"), default=_number).encode() + b"\n"


def read(path: str | os.PathLike[str]) -> bytes:
    """Raises `InputError`, or `Flaw` if the file is too large."""
    try:
        return reading.content_of(os.fspath(path))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error


def data_of(content: bytes) -> tuple[Data | format.Operators | format.Control, format.Certificate | None]:
    """What a file holds; and the checker's form of it, unless its format is an older one. Raises `Flaw`."""
    if older.is_document(document := reading.parsed(content)):
        return older.from_document(document), None
    certificate = reading.certificate_of(document)
    if isinstance(certificate, format.Operators | format.Control):
        return certificate, certificate
    with within(limit_for(len(content))):
        if isinstance(certificate, format.Optimum):
            return replace(
                documents.data_of(certificate.program, certificate.bound), _saved=content
            ), certificate
        if isinstance(certificate, format.Moments):
            return replace(documents.moment_data_of(certificate), _saved=content), certificate
        is_region = isinstance(certificate, format.Region)
        return sos.region_data_of(certificate) if is_region else sos.sos_data_of(certificate), certificate  # type: ignore[arg-type]
