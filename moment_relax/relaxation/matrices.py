"""The textbook objects, for following the method by hand: monomials, the Riesz functional, moment matrices.

A moment sequence is a mapping from exponents to moments, or a vector in the order of `monomials`. The
moments may be numbers, SymPy expressions, or a cvxpy vector. Variables are names or SymPy symbols.
The matrices come from the engine's own builders in `layout`, and its own assembly.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from fractions import Fraction
from math import comb
from numbers import Integral
from typing import Any

import numpy as np

from moment_relax.algebra.monomials import Table, as_monomials, graded, keys, keys_of, stack
from moment_relax.algebra.polynomial import Monomial, Polynomial
from moment_relax.model.parsing import Reader
from moment_relax.relaxation import layout
from moment_relax.relaxation.assembly import Forms
from moment_relax.runtime.errors import InputError

_MOST_ENTRIES = 20_000_000
"""Larger lists and matrices are refused; the engine itself never writes out every entry."""

_HIGHEST_EXPONENT = 10_000
"""A monomial is stored with one index for each power, so a stray huge exponent would fill the memory."""


def whole_degree(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return int(value)


def _basis(size: int, degree: int) -> list[Monomial]:
    if (count := comb(size + degree, degree)) * max(degree, 1) > _MOST_ENTRIES:
        raise InputError(
            f"{size} variables have {count} monomials up to degree {degree}, which is too many to list"
        )
    return graded(range(size), degree)


def variable_reader(variables: object) -> Reader:
    """A reader for named variables, or for x1, ..., xn if given their number."""
    if isinstance(variables, Integral):
        return Reader(
            [f"x{number + 1}" for number in range(whole_degree("the number of variables", variables))]
        )
    return Reader(variables)


def monomials(variables: object, degree: int) -> list[tuple[int, ...]]:
    """The exponents of all monomials up to a degree, by degree and then lexicographically: 1, x, y, x^2, ...

    Args:
        variables: The variables, or their number.
        degree: The highest total degree.

    Returns:
        A tuple of exponents for each monomial. Vectors of moments, and the rows and columns of the
        matrices, are in this order.

    Examples:
        >>> import moment_relax as mr
        >>> mr.monomials("x y", 2)
        [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    """
    size = len(variable_reader(variables).names)
    return [
        tuple(map(monomial.count, range(size))) for monomial in _basis(size, whole_degree("degree", degree))
    ]


def _is_cvxpy(moments: object) -> bool:
    return "cvxpy" in sys.modules and isinstance(moments, sys.modules["cvxpy"].Expression)


def read_sequence(moments: Any, variables: object) -> tuple[Reader, list[Monomial], Any]:
    """The variables of a moment sequence, its monomials, and its values in the same order."""
    if isinstance(moments, Mapping):
        rows = [key if isinstance(key, tuple) else (key,) for key in moments]
        reader = variable_reader(len(rows[0]) if variables is None and rows else variables or 0)
        for row in rows:
            if len(row) != len(reader.names) or not all(
                isinstance(e, Integral) and 0 <= int(e) <= _HIGHEST_EXPONENT for e in row
            ):
                raise InputError(f"the moment {row!r} is not named by {len(reader.names)} whole exponents")
        return (
            reader,
            [tuple(v for v, e in enumerate(row) for _ in range(e)) for row in rows],
            list(moments.values()),
        )
    if variables is None:
        raise InputError("a vector of moments needs its variables, or their number")
    reader = variable_reader(variables)
    try:
        values: Any = moments if _is_cvxpy(moments) else list(moments)
    except TypeError:
        raise InputError(f"moments must be a mapping or a vector, not {type(moments).__name__}") from None
    count, size, degree = values.size if _is_cvxpy(values) else len(values), len(reader.names), 0
    while size and comb(size + degree, degree) < count:
        degree += 1
    if comb(size + degree, degree) != count:
        raise InputError(f"{count} moments are not all those of {size} variables up to some degree")
    return reader, _basis(size, degree), values


def _entries(block: layout.Block, listed: list[Monomial], values: Any, reader: Reader) -> Any:
    """The entries of a block, row by row, when the listed monomials have these moments."""
    polynomial, count = block.constraint[0][0], block.size**2
    width = len(polynomial.terms)
    if count * width > _MOST_ENTRIES:
        raise InputError(f"{count} entries of {width} terms each are too many; use relax or solve")
    forms = Forms()
    slots = forms.add_block(block)
    wanted = stack(forms.exponents)
    places = Table(keys_of(listed)).locate(keys(wanted)) if listed else np.full(len(wanted), -1)
    if (places < 0).any():
        missing = Polynomial({as_monomials(wanted[places < 0][:1])[0]: 1})
        raise InputError(f"the sequence has no moment of {missing.text(reader.names)}")
    if _is_cvxpy(values) or all(isinstance(value, int | float | np.number) for value in values):
        return forms.matrix(places, len(listed))[slots] @ (
            values if _is_cvxpy(values) else np.array(values, dtype=float)
        )
    exact = np.array(
        [int(c.p) if c.q == 1 else Fraction(int(c.p), int(c.q)) for c in polynomial.terms.values()],
        dtype=object,
    )
    gathered = np.empty(len(values), dtype=object)
    gathered[:] = values
    try:
        return (gathered[places.reshape(forms.count, width)] * exact).sum(axis=1)[slots]
    except TypeError:
        raise InputError("moments must be numbers, SymPy expressions or a cvxpy vector") from None


def _matrix_basis(reader: Reader, order: int) -> list[Monomial]:
    basis = _basis(len(reader.names), whole_degree("order", order))
    if len(basis) ** 2 > _MOST_ENTRIES:
        raise InputError(f"a matrix of size {len(basis)} is too large to build this way; use relax or solve")
    return basis


def riesz(polynomial: object, moments: Any, variables: object = None) -> Any:
    """The Riesz functional L: the polynomial with each monomial replaced by its moment.

    If the moments are those of a measure, this is the integral of the polynomial.

    Args:
        polynomial: A string or a SymPy expression.
        moments: A mapping from tuples of exponents to moments, or a vector in the order of `monomials`.
            The moments may be numbers, SymPy expressions or a cvxpy vector.
        variables: The variables, or their number, which names them x1, x2, ... A mapping can do without.

    Returns:
        A number or an expression, of the same kind as the moments.

    Raises:
        InputError: If a moment that is needed is not given.

    Examples:
        Equal weights on the points 1 and 3 have the moments 1, 2 and 5, and the variance 1:

        >>> import moment_relax as mr
        >>> float(mr.riesz("(x - 2)^2", [1, 2, 5], "x"))
        1.0
    """
    reader, listed, values = read_sequence(moments, variables)
    return _entries(layout.localizing_matrix(reader.polynomial(polynomial), [()]), listed, values, reader)[0]


def moment_matrix(moments: Any, order: int, variables: object = None) -> Any:
    """The moment matrix, whose entry (a, b) is the moment of a * b, for all monomials up to a degree.

    It is positive semidefinite if the moments are those of a measure.

    Args:
        moments: A mapping from tuples of exponents to moments, or a vector in the order of `monomials`.
            The moments may be numbers, SymPy expressions or a cvxpy vector.
        order: The highest degree of the monomials that index the rows and columns.
        variables: The variables, or their number, which names them x1, x2, ... A mapping can do without.

    Returns:
        A symmetric matrix: an array of floats for plain numbers, an array of objects for fractions and
        SymPy expressions, and a cvxpy expression for a cvxpy vector.

    Raises:
        InputError: If a moment that is needed is not given.

    Examples:
        Equal weights on the points 1 and 3 give a matrix of rank 2:

        >>> import moment_relax as mr
        >>> mr.moment_matrix([1, 2, 5, 14, 41], 2, "x")
        array([[ 1.,  2.,  5.],
               [ 2.,  5., 14.],
               [ 5., 14., 41.]])
    """
    reader, listed, values = read_sequence(moments, variables)
    block = layout.moment_matrix(_matrix_basis(reader, order))
    return _entries(block, listed, values, reader).reshape((block.size, block.size), order="C")


def localizing_matrix(polynomial: object, moments: Any, order: int, variables: object = None) -> Any:
    """The localizing matrix of g, whose entry (a, b) is ``L(g * a * b)``, for all monomials up to a degree.

    It is positive semidefinite if the moments are those of a measure that lives where g >= 0.

    Args:
        polynomial: The polynomial g, as a string or a SymPy expression.
        moments: A mapping from tuples of exponents to moments, or a vector in the order of `monomials`.
            The moments may be numbers, SymPy expressions or a cvxpy vector.
        order: The highest degree of the monomials that index the rows and columns.
        variables: The variables, or their number, which names them x1, x2, ... A mapping can do without.

    Returns:
        A symmetric matrix: an array of floats for plain numbers, an array of objects for fractions and
        SymPy expressions, and a cvxpy expression for a cvxpy vector.

    Raises:
        InputError: If a moment that is needed is not given.

    Examples:
        Equal weights on the points 1 and 3 live where ``3 - x >= 0``:

        >>> import moment_relax as mr
        >>> mr.localizing_matrix("3 - x", [1, 2, 5, 14], 1, "x")
        array([[1., 1.],
               [1., 1.]])
    """
    reader, listed, values = read_sequence(moments, variables)
    basis = _matrix_basis(reader, order)
    block = layout.localizing_matrix(reader.polynomial(polynomial), basis)
    return _entries(block, listed, values, reader).reshape((block.size, block.size), order="C")
