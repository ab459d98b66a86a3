"""Converters between values and their JSON forms. Each reads back what it writes, and checks what it
reads."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpz

from moment_relax.algebra.polynomial import Floats, Indices, Polynomial
from moment_relax.runtime.errors import Flaw, require

_RATIONAL = re.compile(r"(-?[0-9]{1,20000})(?:/([0-9]{1,20000}))?")
"""An exact number. The lengths allow the product of several of the longest numbers in a problem."""


class Codec(NamedTuple):
    """Both functions raise `Flaw` for a value that does not fit."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    is_rare: bool = False
    key: str = ""


def _typed(value: Any, kind: type, name: str) -> Any:
    require(type(value) is kind, f"{name} is expected")
    return value


def optional(codec: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else codec.write(value),
        lambda value: None if value is None else codec.read(value),
    )


def rare(codec: Codec) -> Codec:
    """For an attribute of a `record` that is left out while it has its empty default."""
    return codec._replace(is_rare=True)


def saved_as(key: str, codec: Codec) -> Codec:
    """For an attribute of a `record` whose key in the file is not its name."""
    return codec._replace(key=key)


def each(codec: Codec) -> Codec:
    """A tuple of any length."""
    return Codec(
        lambda values: list(map(codec.write, values)),
        lambda values: tuple(map(codec.read, _typed(values, list, "a list"))),
    )


def row(*codecs: Codec, make: Callable[..., Any] = lambda *values: values) -> Codec:
    """A tuple with one entry for each codec."""

    def read(values: Any) -> Any:
        require(type(values) is list and len(values) == len(codecs), f"a list of {len(codecs)} is expected")
        return make(*(codec.read(value) for codec, value in zip(codecs, values, strict=True)))

    return Codec(
        lambda values: [codec.write(value) for codec, value in zip(codecs, values, strict=True)], read
    )


def field(value: Any, key: str, codec: Codec) -> Any:
    require(isinstance(value, dict) and key in value, f"{key!r} is missing")
    try:
        return codec.read(value[key])
    except Flaw as flaw:
        raise Flaw(f"in {key!r}, {flaw}") from None


def record(make: Callable[..., Any], **fields: Codec) -> Codec:
    """An object with these attributes, which ``make`` takes as keywords."""
    return Codec(
        lambda value: {
            codec.key or name: codec.write(getattr(value, name))
            for name, codec in fields.items()
            if not codec.is_rare or getattr(value, name)
        },
        lambda value: make(
            **{
                name: field(value, codec.key or name, codec)
                for name, codec in fields.items()
                if not codec.is_rare or (codec.key or name) in _typed(value, dict, "an object")
            }
        ),
    )


def one_of(kinds: Mapping[str, tuple[type, Mapping[str, Codec]]]) -> Codec:
    """A `record` of one of several classes, with the name of its kind under the key "kind"."""
    codecs = {name: record(make, **fields) for name, (make, fields) in kinds.items()}
    names = {make: name for name, (make, _) in kinds.items()}

    def write(value: Any) -> Any:
        require(type(value) in names, "a part is of an unknown kind")
        return {"kind": names[type(value)], **codecs[names[type(value)]].write(value)}

    def read(value: Any) -> Any:
        name = field(value, "kind", TEXT)
        require(name in codecs, f"the kind {name[:20]!r} is not known")
        return codecs[name].read(value)

    return Codec(write, read)


def _write_number(value: fmpq) -> str:
    require(_RATIONAL.fullmatch(text := str(value)), "a number is too long")
    return text


def _read_number(value: Any) -> fmpq:
    match = _RATIONAL.fullmatch(TEXT.read(value))
    if match is None or fmpz(match[2] or 1) == 0:
        raise Flaw('an exact number such as "-3/4" is expected')
    return fmpq(fmpz(match[1]), fmpz(match[2] or 1))


def _read_polynomial(value: Any) -> Polynomial:
    terms = dict(_TERMS.read(value))
    require(len(terms) == len(value), "a monomial is repeated")
    require(all(list(m) == sorted(m) for m in terms), "a monomial's variables are not in ascending order")
    return Polynomial(terms)


def _read_floats(value: Any) -> Floats:
    rows = [_typed(row, list, "a row") for row in _typed(value, list, "a list")]
    require(len(set(map(len, rows))) <= 1, "the rows differ in length")
    require(all(set(map(type, row)) <= {int, float} for row in rows), "a number is expected")
    try:
        return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)
    except OverflowError:
        raise Flaw("a number is too large") from None


def _read_indices(value: Any) -> Indices:
    is_short = all(type(entry) is int and abs(entry) < 2**31 for entry in _typed(value, list, "a list"))
    require(is_short, "an index is expected")
    return np.array(value, dtype=np.intp)


def _write_weights(weights: Floats | tuple[fmpq, ...]) -> Any:
    return each(NUMBER).write(weights) if isinstance(weights, tuple) else VECTOR.write(weights)


def _read_weights(value: Any) -> Floats | tuple[fmpq, ...]:
    is_exact = str in map(type, _typed(value, list, "a list"))
    return (each(NUMBER) if is_exact else VECTOR).read(value)


INTEGER = Codec(int, lambda value: _typed(value, int, "an integer"))
TEXT = Codec(str, lambda value: _typed(value, str, "a string"))
FLAG = Codec(bool, lambda value: _typed(value, bool, "true or false"))
NUMBER = Codec(_write_number, _read_number)
END = optional(NUMBER)
MONOMIAL = each(INTEGER)
_TERMS = each(row(MONOMIAL, NUMBER))
POLYNOMIAL = Codec(lambda polynomial: _TERMS.write(polynomial.terms.items()), _read_polynomial)
FLOATS = Codec(lambda matrix: matrix.tolist(), _read_floats)
VECTOR = Codec(FLOATS.write, lambda value: _read_floats([value])[0])
FLOAT = Codec(float, lambda value: float(_read_floats([[value]])[0, 0]))
INDICES = Codec(FLOATS.write, _read_indices)
INDEX_SET = Codec(sorted, lambda value: frozenset(_read_indices(value).tolist()))
WEIGHTS = Codec(_write_weights, _read_weights)
"""Floats, or else exact numbers."""
