"""From JSON to the classes of `format`, whose annotations say what each key must hold."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from flint import fmpq, fmpz

from .flaws import Flaw, require
from .format import FORMAT, VERSION, Certificate, Polynomial

MAX_BYTES = 400_000_000
MAX_CONTAINERS = 10_000_000
"""Lists and objects in a file: each takes twenty times more memory than its brackets do."""

_NUMBER = re.compile(r"(-?[0-9]{1,20000})(?:/([0-9]{1,20000})|p-(1?[0-9]{1,3}))?")
_LARGEST_INDEX = 10**9

Reader = Callable[[Any], Any]


def content_of(path: str | os.PathLike[str]) -> bytes:
    """Raises `OSError`, or `Flaw` if the file is too large."""
    with open(path, "rb") as stream:
        require(os.fstat(stream.fileno()).st_size <= MAX_BYTES, f"it is larger than {MAX_BYTES:,} bytes")
        return stream.read(MAX_BYTES + 1)


def check_size(content: bytes) -> None:
    require(len(content) <= MAX_BYTES, f"it is larger than {MAX_BYTES:,} bytes")
    containers = content.count(b"[") + content.count(b"{")
    require(containers <= MAX_CONTAINERS, f"it has more than {MAX_CONTAINERS:,} lists")


def parsed(content: bytes) -> Any:
    check_size(content)
    try:
        return json.loads(content, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise Flaw(f"it is not JSON (line {error.lineno}, column {error.colno})") from None
    except (ValueError, RecursionError):
        raise Flaw("it is not JSON of a usable encoding, depth and length of numbers") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A reader of the file could take the first of two equal keys, and Python takes the last."""
    require(len(found := dict(pairs)) == len(pairs), "an object has a key twice")
    return found


def certificate_of(document: Any) -> Certificate:
    is_ours = isinstance(document, dict) and str(document.get("format")).startswith("moment-relax ")
    require(is_ours and document["format"].endswith(" certificate"), f"its format is not {FORMAT!r}")
    version = _reader(int)(document.get("version"))
    require(version <= VERSION, f"it has version {version}; upgrade moment-relax to read it")
    is_current = (document["format"], version) == (FORMAT, VERSION)
    require(is_current, "it has an older format; load it with moment-relax, and save it again")
    try:
        return _reader(Certificate)({k: v for k, v in document.items() if k not in ("format", "version")})
    except RecursionError:
        raise Flaw("its lemmas are nested too deeply") from None


@cache
def _reader(kind: Any) -> Reader:
    parts = get_args(kind)
    if kind in _SIMPLE:
        return _SIMPLE[kind]
    if isinstance(kind, UnionType) and NoneType in parts:
        read = _reader(parts[0])
        return lambda value: None if value is None else read(value)
    if isinstance(kind, UnionType):
        return _one_of({part.__name__.lower(): part for part in parts})
    if get_origin(kind) is tuple and parts[-1] is Ellipsis:
        read = _reader(parts[0])
        return lambda value: tuple(map(read, _typed(value, list, "a list")))
    return _row(list(map(_reader, parts))) if parts else _record(kind)


def _typed(value: Any, kind: type, noun: str) -> Any:
    if type(value) is not kind:
        raise Flaw(f"{noun} is expected")
    return value


def _row(readers: list[Reader]) -> Reader:
    def read(value: Any) -> Any:
        if type(value) is not list or len(value) != len(readers):
            raise Flaw(f"a list of {len(readers)} is expected")
        return tuple([own(entry) for own, entry in zip(readers, value, strict=True)])

    return read


def _record(kind: Any) -> Reader:
    readers = cache(lambda: {key: _reader(own) for key, own in get_type_hints(kind).items()})
    needed = [key for key in kind._fields if key not in kind._field_defaults]

    def read(value: Any) -> Any:
        fields, known = {}, readers()
        for key, entry in _typed(value, dict, "an object").items():
            if key not in known:
                raise Flaw(f"the key {key[:30]!r} is not known")
            try:
                fields[key] = known[key](entry)
            except Flaw as flaw:
                raise Flaw(f"in {key!r}, {flaw}") from None
        for key in needed:
            if key not in fields:
                raise Flaw(f"{key!r} is missing")
        return kind(**fields)

    return read


def _one_of(kinds: dict[str, Any]) -> Reader:
    def read(value: Any) -> Any:
        fields = dict(_typed(value, dict, "an object"))
        if (name := _typed(fields.pop("kind", None), str, "a 'kind'")) not in kinds:
            raise Flaw(f"the kind {name[:30]!r} is not known")
        return _reader(kinds[name])(fields)

    return read


def _index(value: Any) -> int:
    if type(value) is not int or not 0 <= value <= _LARGEST_INDEX:
        raise Flaw(f"a whole number from 0 to {_LARGEST_INDEX:,} is expected")
    return value


def _number(value: Any) -> fmpq:
    if type(value) is int:
        return fmpq(value)
    if type(value) is not str or (match := _NUMBER.fullmatch(value)) is None or not fmpz(match[2] or 1):
        raise Flaw('an exact number such as "-3/4" is expected')
    number = fmpq(fmpz(match[1]), fmpz(match[2] or 1))
    return number / fmpq(2) ** int(match[3]) if match[3] else number


def _polynomial(value: Any) -> Polynomial:
    terms = dict(_reader(tuple[tuple[tuple[int, ...], fmpq], ...])(value))
    require(len(terms) == len(value) and all(terms.values()), "a term is repeated or zero")
    return terms


_SIMPLE: dict[Any, Reader] = {
    int: _index,
    fmpq: _number,
    Polynomial: _polynomial,
    str: lambda value: _typed(value, str, "a string"),
    bool: lambda value: _typed(value, bool, "true or false"),
}
