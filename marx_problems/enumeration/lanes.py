"""A Numba value type that holds WIDTH complex numbers and computes on them with SIMD instructions.

Numba's loop vectorizer gives up on the short nested loops of a path tracker. With this type the
tracker is written as for one path and runs WIDTH of them. In memory, a row of lanes is an array of
shape (2, WIDTH): the real parts, then the imaginary parts.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSED = ("contract",)
_intrinsic: Any = intrinsic  # callers do not pass the first parameter, which a type checker cannot know


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PAIR)


def _split(builder: Any, value: Any) -> tuple[Any, Any]:
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _join(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), real, 0), imag, 1)


def _addresses(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.mul(args[1], args[1].type(2))
    real = builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [first], source_etype=_VECTOR)
    return real, builder.gep(real, [first.type(1)], source_etype=_VECTOR)


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """``array[row]`` of a C-contiguous array of shape (rows, 2, WIDTH)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = _addresses(context, builder, signature, args)
        return _join(builder, *(builder.load(part, align=8, typ=_VECTOR) for part in parts))

    return _LANES(array, types.intp), generate


@_intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """``array[row] = value``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _addresses(context, builder, signature, args)
        for part, address in zip(_split(builder, args[2]), addresses, strict=True):
            builder.store(part, address, align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), generate


@_intrinsic
def constant(_: Any, value: Any) -> Any:
    """The same real number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real = _VECTOR(ir.Undefined)
        for lane in range(WIDTH):
            real = builder.insert_element(real, args[0], ir.IntType(32)(lane))
        return _join(builder, real, _VECTOR(None))

    return _LANES(types.float64), generate


def _products(builder: Any, combine: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return combine(builder.fmul(a, b, flags=_FUSED), builder.fmul(c, d, flags=_FUSED), flags=_FUSED)


def _add(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return builder.fadd(a, c), builder.fadd(b, d)


def _subtract(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return builder.fsub(a, c), builder.fsub(b, d)


def _multiply(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return _products(builder, builder.fsub, a, c, b, d), _products(builder, builder.fadd, a, d, b, c)


def _divide(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    scale = builder.fdiv(_VECTOR([1.0] * WIDTH), _products(builder, builder.fadd, c, c, d, d))
    return _multiply(builder, a, b, builder.fmul(c, scale), builder.fneg(builder.fmul(d, scale)))


def _define(symbol: Any, formula: Callable[..., tuple[Any, Any]]) -> None:
    """Give ``(a + ib) symbol (c + id)`` its meaning."""

    @type_callable(symbol)
    def infer(_: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(symbol, _LanesType, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _join(builder, *formula(builder, *_split(builder, args[0]), *_split(builder, args[1])))


_define(operator.add, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)
_define(operator.truediv, _divide)
