"""The keys that a POEMA file may have. One that we do not know could change the problem, so it is refused."""

from __future__ import annotations

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from moment_relax.model.parsing.source import Source, quoted
from moment_relax.runtime.errors import InputError

_DESCRIPTIVE = re.compile(
    r"name|title|label|id|uuid|version|doc|description|(?:author|comment|remark|note|tag|keyword|ref)s?"
    r"|references?|source|url|doi|file|date|licen[cs]e|\$schema",
    re.IGNORECASE,
)
_REAL_TYPE = re.compile(
    r"(?:big|u)?(?:int|float)[0-9]*|rational(?:\{\w+\})?|integer|real|double|number|any|[zqr]{2}",
    re.IGNORECASE,
)
_MODULAR_TYPE = re.compile(r"mod|^gf|^[0-9]+$", re.IGNORECASE)
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"(?P<colon>\s*+:)?', re.DOTALL)

Object = dict[str, Any]


def check_keys(source: Source, document: Object) -> None:
    """Refuse unknown keys, and types of coefficients that are not real numbers."""
    known: list[tuple[Object, tuple[str, ...]]] = [
        (document, ("type", "variables", "vartypes", "nvar", "objective", "constraints")),
        *((part, ("set", "polynomial")) for part in _parts(document)),
        *(
            (polynomial, ("terms", "coeftype", "nvar", "nterm", "degree"))
            for polynomial in polynomials(document)
        ),
    ]
    for holder, keys in known:
        for key in holder:
            if key not in keys and not _DESCRIPTIVE.fullmatch(key):
                cause = f'unknown key {quoted(key)}; expected one of {", ".join(keys)}, or "doc" for a remark'
                raise _error(source, document, holder, key, cause)
    for polynomial in polynomials(document):
        kind = polynomial.get("coeftype")
        if kind is None or (isinstance(kind, str) and _REAL_TYPE.fullmatch(kind.strip())):
            continue
        if isinstance(kind, Decimal) or _MODULAR_TYPE.search(str(kind).strip()):
            cause = f'"coeftype" is {quoted(str(kind))}: coefficients modulo a number have no real values'
        else:
            cause = f'"coeftype" is {quoted(str(kind))}; expected a real type such as "Int64" or "Float64"'
        raise _error(source, document, polynomial, "coeftype", cause)


def polynomials(document: Object) -> list[Object]:
    """The "polynomial" objects of the objective and the constraints, as far as they are well formed."""
    return [part["polynomial"] for part in _parts(document) if isinstance(part.get("polynomial"), dict)]


def _parts(document: Object) -> list[Object]:
    constraints = document.get("constraints")
    parts = [document.get("objective"), *(constraints if isinstance(constraints, list) else ())]
    return [part for part in parts if isinstance(part, dict)]


def _error(source: Source, document: Object, holder: Object, key: str, cause: str) -> InputError:
    """An error at a key. The parsed objects have their keys in the order of the text."""
    offsets = (match.start() for match in _STRING.finditer(source.text) if match["colon"])
    places = zip(_keys(document), offsets, strict=True)
    return source.error(next(at for (owner, name), at in places if owner is holder and name == key), cause)


def _keys(entry: Any) -> Iterator[tuple[Object, str]]:
    if isinstance(entry, dict):
        for key, value in entry.items():
            yield entry, key
            yield from _keys(value)
    elif isinstance(entry, list):
        for value in entry:
            yield from _keys(value)
