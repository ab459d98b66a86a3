"""Polynomials in noncommuting operators, arrays of them, and the constraints that they form."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from itertools import combinations, islice, product
from math import prod
from numbers import Integral
from operator import add, eq, ge, le, mul, sub, truediv
from typing import Any, NamedTuple, Never

import numpy as np
from flint import fmpq

from moment_relax.checker.operators import MAX_LENGTH
from moment_relax.model.parsing.limits import MAX_EXPANSION
from moment_relax.model.parsing.numerals import NUMBER_TYPES, exact
from moment_relax.model.parsing.reader import is_sympy
from moment_relax.model.parsing.source import Fault, quoted
from moment_relax.model.parsing.tokens import NAME
from moment_relax.runtime.errors import InputError

MOST_OPERATORS = 3000
"""In one array, and in one problem."""

_SHOWN_TERMS = 12

_ONE = fmpq(1)

HERMITIAN, GENERAL, PAULI = "Hermitian", "not Hermitian", "a Pauli matrix"

SYMBOL = "a SymPy symbol"
"""The kind of a factor that is Hermitian unless its adjoint occurs somewhere in the problem."""


class Factor(NamedTuple):
    """A named operator of one of those kinds, or its adjoint."""

    name: str
    kind: str = HERMITIAN
    is_adjoint: bool = False

    def adjoint(self) -> Factor:
        return self._replace(is_adjoint=not self.is_adjoint) if self.kind in (GENERAL, SYMBOL) else self

    def __str__(self) -> str:
        return self.name + ".adjoint()" * self.is_adjoint


Terms = Mapping[tuple[bool, tuple[Factor, ...]], fmpq]
"""The coefficient of each product, and whether it is imaginary."""


def _entrywise(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    arrays = [np.array(own, dtype=object) for own in (left, right)]
    try:
        np.broadcast_shapes(*(own.shape for own in arrays))
    except ValueError:
        raise InputError(
            f"arrays of the shapes {arrays[0].shape} and {arrays[1].shape} do not fit together"
        ) from None
    found = np.frompyfunc(operation, 2, 1)(*arrays)
    return found.view(OperatorArray) if isinstance(found, np.ndarray) else found


def _method(
    operation: Callable[[Any, Any], Any], own: Callable[[Any, Any], Any], *, is_reflected: bool = False
) -> Any:
    """With an array, the operation goes entry by entry. Otherwise ``own`` does it, on two operators."""

    def method(self: Any, other: Any) -> Any:
        if isinstance(other, np.ndarray | list | tuple):
            return _entrywise(operation, *((other, self) if is_reflected else (self, other)))
        return own(as_operator(other), self) if is_reflected else own(self, as_operator(other))

    return method


def _common_kind(left: Operator, right: Operator) -> bool:
    """Whether their sum is an expectation. A number goes with either kind."""
    if left.is_mean != right.is_mean and not (right if left.is_mean else left).is_number:
        raise InputError(f"an expectation and an operator cannot be added or compared: {left} and {right}")
    return left.is_mean or right.is_mean


def _sum(left: Operator, right: Operator) -> Operator:
    terms = dict(left.terms)
    for key, value in right.terms.items():
        if total := terms.pop(key, 0) + value:
            terms[key] = total
    return Operator(terms, _common_kind(left, right), left.roundings | right.roundings)


def _product(left: Operator, right: Operator) -> Operator:
    if (left.is_mean or right.is_mean) and not (left.is_number or right.is_number):
        raise InputError(f"an expectation can only be multiplied by a number: ({left}) * ({right})")
    if len(left.terms) * len(right.terms) > MAX_EXPANSION or left.degree + right.degree > MAX_LENGTH // 4:
        raise InputError(
            f"a product has more than {MAX_EXPANSION:,} terms, or a degree above {MAX_LENGTH // 4}"
        )
    terms: dict[tuple[bool, tuple[Factor, ...]], fmpq] = {}
    for ((j, a), c), ((k, b), d) in product(left.terms.items(), right.terms.items()):
        key = (j != k, a + b)
        terms[key] = terms.get(key, 0) + (-c * d if j and k else c * d)
    kept = {key: value for key, value in terms.items() if value}
    return Operator(kept, left.is_mean or right.is_mean, left.roundings | right.roundings)


def _quotient(left: Operator, right: Operator) -> Operator:
    if not right.is_number or not right.terms:
        raise InputError(f"operators can only be divided by a number that is not 0, and not by {right}")
    square = sum(value**2 for value in right.terms.values())
    return left * right.adjoint() * (1 / square)


def _refuse(what: str) -> Callable[..., Never]:
    def method(self: Any, *_: Any) -> Never:
        raise InputError(f"{what} cannot be applied to the operator {self}; use sums and products")

    return method


def _strict(self: Any, other: Any) -> Never:
    raise InputError("operators take only ==, <= and >=")


@dataclass(frozen=True, eq=False, repr=False)
class Operator:
    """A polynomial in operators, multiplied out as written; or, if it ``is_mean``, its expectation."""

    terms: Terms
    is_mean: bool = False
    roundings: frozenset[str] = frozenset()

    __array_priority__ = _op_priority = 200  # so that NumPy and SymPy leave their operations to us

    @classmethod
    def of(cls, factor: Factor) -> Operator:
        return cls({(False, (factor,)): _ONE})

    @property
    def degree(self) -> int:
        return max((len(word) for _, word in self.terms), default=0)

    @property
    def is_number(self) -> bool:
        return not any(word for _, word in self.terms)

    @property
    def factor(self) -> Factor | None:
        """The one factor that it is a multiple of, if it is."""
        words = {word for _, word in self.terms}
        return next(iter(words))[0] if len(words) == self.degree == 1 and not self.is_mean else None

    def adjoint(self) -> Operator:
        """The conjugate transpose."""
        terms = {
            (is_imaginary, tuple(own.adjoint() for own in reversed(word))): -value if is_imaginary else value
            for (is_imaginary, word), value in self.terms.items()
        }
        return Operator(terms, self.is_mean, self.roundings)

    __add__, __radd__ = _method(add, _sum), _method(add, _sum, is_reflected=True)
    __sub__ = _method(sub, lambda a, b: _sum(a, -b))
    __rsub__ = _method(sub, lambda a, b: _sum(a, -b), is_reflected=True)
    __mul__, __rmul__ = _method(mul, _product), _method(mul, _product, is_reflected=True)
    __matmul__ = __mul__
    __truediv__, __rtruediv__ = _method(truediv, _quotient), _method(truediv, _quotient, is_reflected=True)
    __eq__ = _method(eq, lambda a, b: OperatorConstraint(a - b, is_equation=True))
    __ge__ = _method(ge, lambda a, b: OperatorConstraint(a - b, is_equation=False))
    __le__ = _method(le, lambda a, b: OperatorConstraint(b - a, is_equation=False))
    __lt__ = __gt__ = __ne__ = _strict
    __hash__ = object.__hash__
    __abs__, __rpow__ = _refuse("abs"), _refuse("an exponential")
    sqrt, exp, log, sin, cos, tan, tanh = map(_refuse, ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh"))

    def __neg__(self) -> Operator:
        return Operator({key: -value for key, value in self.terms.items()}, self.is_mean, self.roundings)

    def __pos__(self) -> Operator:
        return self

    def __pow__(self, power: Any) -> Operator:
        if not isinstance(power, Integral) or not 0 <= int(power) <= MAX_LENGTH:
            raise InputError(f"an operator's exponent must be a small whole number, 0 or more, not {power!r}")
        return reduce(_product, [self] * int(power), as_operator(1))

    def __repr__(self) -> str:
        parts = []
        for (is_imaginary, word), value in islice(self.terms.items(), _SHOWN_TERMS):
            factors = [str(abs(value))] * (abs(value) != 1) + ["1j"] * is_imaginary + list(map(str, word))
            parts.append(f"{'-' if value < 0 else '+'} {'*'.join(factors) or 1}")
        text = " ".join(parts).removeprefix("+ ") + " + ..." * (len(self.terms) > _SHOWN_TERMS) or "0"
        return f"expectation({text})" if self.is_mean else text


def as_operator(thing: Any) -> Operator:
    """A number is that multiple of the identity."""
    if isinstance(thing, Operator):
        return thing
    if is_sympy(thing):
        return _from_sympy(thing)
    if not isinstance(thing, (*NUMBER_TYPES, complex, np.complexfloating)):
        raise InputError(
            f"operators go only with numbers and other operators, and not with {quoted(repr(thing))}; "
            "for a variable that commutes, use an operator and mr.commute"
        )
    parts = enumerate(
        (thing.real, thing.imag) if isinstance(thing, complex | np.complexfloating) else (thing,)
    )
    with suppress(Fault, ValueError, OverflowError):
        return Operator({(bool(k), ()): exact(part) for k, part in parts if part})
    raise InputError(f"the coefficient {thing!r} of an operator is not a finite number")


def _sympy_number(number: Any) -> Operator:
    real, imaginary = number.as_real_imag()
    if not (real.is_finite and imaginary.is_finite):
        raise InputError(f"the coefficient {quoted(str(number))} of an operator is not a finite number")
    parts = [Fraction(own.p, own.q) if own.is_Rational else float(own) for own in (real, imaginary)]
    value = as_operator(parts[0]) + as_operator(parts[1]) * 1j
    is_rounded = not all(own.is_Rational or own.is_Float for own in (real, imaginary))
    return replace(value, roundings=frozenset([str(number)] * is_rounded))


def sympy_kind(atom: Any) -> str | None:
    """For a noncommutative symbol, or a plain operator of `sympy.physics.quantum`."""
    if type(atom).__module__ == "sympy.physics.quantum.operator":
        return {"HermitianOperator": HERMITIAN, "Operator": GENERAL}.get(type(atom).__name__)
    return SYMBOL if getattr(atom, "is_Symbol", False) and not atom.is_commutative else None


def _from_sympy(expression: Any) -> Operator:
    import sympy

    if kind := sympy_kind(expression):
        return Operator.of(Factor(str(expression), kind))
    if type(expression).__name__ in ("Commutator", "AntiCommutator"):
        first, second = map(_from_sympy, expression.args)
        return first * second + second * first * (-1 if type(expression).__name__ == "Commutator" else 1)
    if isinstance(expression, sympy.Expr) and expression.is_number and expression.is_commutative:
        return _sympy_number(expression)
    if isinstance(expression, sympy.adjoint):
        inner = _from_sympy(expression.args[0])
        marked = {
            (
                is_imaginary,
                tuple(own._replace(kind=GENERAL) if own.kind == SYMBOL else own for own in word),
            ): value
            for (is_imaginary, word), value in inner.terms.items()
        }
        return replace(inner, terms=marked).adjoint()
    if isinstance(expression, sympy.Add | sympy.Mul):
        return reduce(add if expression.is_Add else mul, map(_from_sympy, expression.args))
    if isinstance(expression, sympy.Pow) and expression.exp.is_Integer:
        return _from_sympy(expression.base) ** int(expression.exp)
    if isinstance(expression, sympy.Symbol):
        raise InputError(
            f"the symbol {quoted(str(expression))} commutes, and cannot be mixed with operators; "
            "give it commutative=False, and use mr.commute"
        )
    raise InputError(f"{quoted(str(expression))} is not a sum of products of noncommutative symbols")


class _Truthless:
    def __bool__(self) -> bool:
        raise InputError("a constraint has no truth value; write 0 <= A and A <= 1 as two constraints")


@dataclass(frozen=True, eq=False, repr=False)
class OperatorConstraint(_Truthless):
    """The operator is 0, or positive semidefinite; or its expectation is."""

    operator: Operator
    is_equation: bool

    def __repr__(self) -> str:
        return f"{self.operator} {'==' if self.is_equation else '>='} 0"


@dataclass(frozen=True, eq=False)
class Commutation(_Truthless):
    """Operators of different groups commute, and so does each with the other's adjoint."""

    groups: tuple[tuple[Any, ...], ...]

    def pairs(self) -> Iterator[tuple[Any, Any]]:
        return (pair for groups in combinations(self.groups, 2) for pair in product(*groups))


class OperatorArray(np.ndarray):
    """A NumPy array of operators, whose comparisons are constraints."""

    __array_priority__ = _op_priority = 100

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else array.view(OperatorArray)

    def __eq__(self, other: Any) -> Any:
        return _entrywise(eq, self, other)

    def __ge__(self, other: Any) -> Any:
        return _entrywise(ge, self, other)

    def __le__(self, other: Any) -> Any:
        return _entrywise(le, self, other)

    def adjoint(self) -> OperatorArray:
        """That of each entry, in its place."""
        return np.frompyfunc(lambda own: as_operator(own).adjoint(), 1, 1)(self)


def flattened(things: Any) -> Iterator[Any]:
    """The entries of nested lists, arrays and SymPy matrices."""
    is_collection = isinstance(things, Iterable) and not isinstance(things, str | bytes | Mapping)
    if isinstance(things, np.ndarray):
        things = list(things.flat)
    elif not is_collection and not (is_sympy(things) and things.is_Matrix):
        yield things
        return
    for own in things:
        yield from flattened(own)


def _named(name: str, shape: Any, kind: str) -> Any:
    lengths = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(n, Integral) and not isinstance(n, bool) and int(n) >= 0 for n in lengths):
        raise InputError(f"the shape must be a whole number or a tuple of them, not {shape!r}")
    if not isinstance(name, str) or not re.fullmatch(NAME, name + "[0]" * bool(lengths)):
        raise InputError(f"{name!r} is not a name; use letters, digits and _, and start with a letter")
    if prod(max(int(n), 1) for n in lengths) > MOST_OPERATORS:
        raise InputError(f"the shape {quoted(str(shape))} is above the limit of {MOST_OPERATORS:,} operators")
    entries = np.empty(lengths, dtype=object)
    for index in np.ndindex(entries.shape):
        entries[index] = Operator.of(Factor(name + f"[{','.join(map(str, index))}]" * bool(index), kind))
    return entries.view(OperatorArray) if lengths else entries[()]


def operators(name: str, shape: int | Sequence[int] = (), *, hermitian: bool = True) -> Any:
    """Operators on a Hilbert space of any dimension. They do not commute unless a constraint says so.

    Args:
        name: The entries are called ``A[0]``, ``A[1]``, ..., or ``A[0,1]``.
        shape: The length, or a tuple of lengths. Without it, there is one operator with the plain name.
        hermitian: Whether each is its own ``adjoint()``.

    Returns:
        A NumPy array, whose products and comparisons go entry by entry.

    Examples:
        >>> import moment_relax as mr
        >>> A, B = mr.operators("A", 2), mr.operators("B", 2)
        >>> rules = [A * A == 1, B * B == 1, mr.commute(A, B)]
        >>> result = mr.maximize(A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1]), rules)
        >>> print(result.status, round(result.value, 6))
        optimal 2.828427
    """
    return _named(name, shape, HERMITIAN if hermitian else GENERAL)


def paulis(shape: int | Sequence[int]) -> tuple[Any, Any, Any]:
    """The Pauli matrices X, Y and Z of so many spins, as three arrays with their relations built in.

    Examples:
        >>> import moment_relax as mr
        >>> X, Y, Z = mr.paulis(2)
        >>> round(mr.minimize(X[0] * X[1] + Y[0] * Y[1] + Z[0] * Z[1]).value, 6)
        -3.0
    """
    return _named("X", shape, PAULI), _named("Y", shape, PAULI), _named("Z", shape, PAULI)


def commute(*groups: Any) -> Commutation:
    """The constraint that each operator commutes with those of the other groups, and with their adjoints.

    Args:
        groups: Two or more, each an operator or an array or list of them. ``commute(*A)`` makes the entries
            of one array commute.

    Examples:
        >>> import moment_relax as mr
        >>> A = mr.operators("A", 2)
        >>> round(mr.minimize(A[0] * A[1], [A * A == 1, mr.commute(*A)]).value, 6)
        -1.0
    """
    if len(groups) < 2:
        raise InputError(
            "commute takes two or more groups of operators; for those of one array, write commute(*A)"
        )
    listed = tuple(tuple(flattened(group)) for group in groups)
    if any(as_operator(own).is_mean for group in listed for own in group):
        raise InputError("commute takes operators, and not expectations")
    return Commutation(listed)


def expectation(operator: Any) -> Any:
    """The expectation of an operator in the state, or of each entry of an array. Compare it to get a
    constraint.

    Examples:
        >>> import moment_relax as mr
        >>> X, Y, Z = mr.paulis(1)
        >>> round(mr.maximize(X[0], [mr.expectation(Z[0]) == 0.6]).value, 6)
        0.8
    """
    if isinstance(operator, np.ndarray | list | tuple):
        return _entrywise(lambda own, _: expectation(own), operator, 0)
    own = as_operator(operator)
    return Operator(own.terms, True, own.roundings)
