"""Expressions as GAMS writes them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from flint import fmpq

from moment_relax.model.parsing import Reader
from moment_relax.model.parsing.arithmetic import ZERO, Value
from moment_relax.model.parsing.numerals import exact
from moment_relax.model.parsing.source import Fault, Source, quoted
from moment_relax.model.parsing.text import Parser
from moment_relax.model.parsing.tokens import Token, tokens

_CONSTANTS: dict[str, Value] = {"eps": ZERO, "pi": (exact(math.pi), ())}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ROUND = str.maketrans("[]{}", "()()")


class GamsParser(Parser):
    """Names are declared and ignore case; ``values`` holds them in lower case, with None for no value."""

    def __init__(
        self, source: Source, reader: Reader, values: Mapping[str, Value | None], start: int, end: int
    ) -> None:
        super().__init__(source, reader.table, reader.algebra, start, end)
        self._values = values
        self._exponent_depth = 0

    def _scan(self, start: int, end: int) -> Iterator[Token]:
        """Square and curly brackets mean the same as round ones."""
        text, closers = self.source.text, []
        for kind, word, offset in tokens(text[start:end].translate(_ROUND), 0, end - start):
            offset += start
            if kind == "(":
                closers.append(_CLOSERS.get(text[offset]))
            elif kind == ")" and closers and (closer := closers.pop()) and closer != text[offset]:
                raise self.source.error(offset, f"expected {closer!r}, found {text[offset]!r}")
            yield kind, word, offset

    def _name(self, name: str) -> Value:
        value = self._values.get(name.lower(), _CONSTANTS.get(name.lower()))
        if value is None:
            raise Fault(f"{quoted(name)} is not a declared variable or a scalar with a value")
        if value is _CONSTANTS["pi"]:
            self.algebra.roundings.append("pi")
        return value

    def _call(self, name: str, arguments: list[Value]) -> Value:
        name = name.lower()
        if name == "poly":
            return self._polynomial(arguments[0], arguments[1:])
        if name not in ("sqr", "power", "rpower", "vcpower"):
            return super()._call(name, arguments)
        if len(arguments) != (1 if name == "sqr" else 2):
            raise Fault(f"{name} takes {'one argument' if name == 'sqr' else 'two arguments'}")
        return self.algebra.power(arguments[0], (fmpq(2), ()) if name == "sqr" else arguments[1])

    def _polynomial(self, argument: Value, coefficients: list[Value]) -> Value:
        """poly(x, a, b, c) is a + b*x + c*x^2."""
        if len(coefficients) < 2:
            raise Fault("poly takes an argument and then its coefficients, as in poly(x, 1, 2, 3)")
        value = coefficients[-1]
        for coefficient in reversed(coefficients[:-1]):
            value = self.algebra.sum([coefficient, self.algebra.product([value, argument])])
        return value

    def _power(self, base: Value) -> Value:
        if self._depth == self._exponent_depth:
            raise self.source.error(self.offset, "a**b**c is ambiguous; add brackets")
        outer, self._exponent_depth = self._exponent_depth, self._depth + 1
        value = super()._power(base)
        self._exponent_depth = outer
        return value
