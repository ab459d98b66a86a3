"""Arrays of variables, with NumPy's operators. They only record what is done; a `Problem` multiplies it
out."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import combinations
from math import prod
from numbers import Integral, Number
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray
from scipy import sparse

from moment_relax.model.derivatives import derivative
from moment_relax.model.parsing import Reader
from moment_relax.model.parsing.elementary import ELEMENTARY, KNOWN_FUNCTIONS
from moment_relax.model.parsing.limits import MAX_VARIABLES
from moment_relax.model.parsing.nodes import NO_TRUTH, Grid, Node, Relation, may_be_undefined, name_of
from moment_relax.model.parsing.numerals import NUMBER_TYPES
from moment_relax.model.parsing.reader import is_sympy
from moment_relax.model.parsing.source import quoted
from moment_relax.model.parsing.tokens import NAME
from moment_relax.model.parsing.variables import SymmetricEntry
from moment_relax.model.problem import SHOWN_ITEMS, Problem, objective_text
from moment_relax.runtime.errors import InputError

Entries = NDArray[Any]

_AMBIGUOUS_PRODUCT = "* with a matrix is ambiguous; write @ for the matrix product"
_AMBIGUOUS_QUOTIENT = "/ and ** with a SymPy matrix are ambiguous; invert it, or make it a NumPy array"
_LARGEST_DETERMINANT = 12
_MASKED = "an array with masked entries cannot be combined with variables; fill them in first"


def _call(name: str, *arguments: object) -> Expression:
    return Expression("call", arguments, name)


def _negative(operand: object) -> Expression:
    return Expression("product", (-1, operand))


def _relation(relation: str, left: object, right: object) -> Relation:
    return Relation(left, relation, right)


def _times_pi(operand: object, factor: Fraction, power: int) -> Expression:
    pi = Expression("product", (4, _call("atan", 1)))  # which is read as pi itself
    return Expression("product", (operand, factor, Expression("power", (pi, power))))


_ELEMENTARY: dict[np.ufunc, Callable[..., Expression]] = {
    **{getattr(np, name): partial(_call, name) for name in ELEMENTARY if hasattr(np, name)},
    **dict.fromkeys((np.radians, np.deg2rad), lambda a: _times_pi(a, Fraction(1, 180), 1)),
    **dict.fromkeys((np.degrees, np.rad2deg), lambda a: _times_pi(a, Fraction(180), -1)),
    np.sqrt: partial(_call, "sqrt"),
}

_OPERATIONS: dict[np.ufunc, Callable[..., object]] = {
    np.add: lambda a, b: Expression("sum", (a, b)),
    np.subtract: lambda a, b: Expression("sum", (a, _negative(b))),
    np.multiply: lambda a, b: Expression("product", (a, b)),
    np.divide: lambda a, b: Expression("product", (a, Expression("reciprocal", (b,)))),
    np.power: lambda a, b: Expression("power", (a, b)),
    np.square: lambda a: Expression("power", (a, 2)),
    np.reciprocal: lambda a: Expression("reciprocal", (a,)),
    np.negative: _negative,
    np.positive: lambda a: a,
    np.hypot: lambda a, b: _norm([a, b]),
    np.absolute: partial(_call, "abs"),
    np.fabs: partial(_call, "abs"),
    **_ELEMENTARY,
    np.float_power: lambda a, b: Expression("power", (a, b)),
    np.logaddexp: lambda a, b: _call("log", _call("exp", a) + _call("exp", b)),
    np.conjugate: partial(_call, "conj"),
    np.maximum: partial(_call, "max"),
    np.minimum: partial(_call, "min"),
    np.less_equal: partial(_relation, "<="),
    np.greater_equal: partial(_relation, ">="),
    np.equal: partial(_relation, "=="),
    np.less: partial(_relation, "<"),
    np.greater: partial(_relation, ">"),
    np.not_equal: partial(_relation, "!="),
}


class _Operand(NDArrayOperatorsMixin):
    """What one expression and an array of them have in common. NumPy hands every operation on them to us."""

    __slots__ = ()
    _op_priority = 100  # so that SymPy's matrices hand theirs to us too

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if options or method not in ("__call__", "outer"):
            raise InputError(
                f"numpy.{ufunc.__name__} cannot be used on variables in this way; for a += b, write a = a + b"
            )
        if ufunc is np.matmul:
            return _matmul(*inputs)
        # SciPy's is known by name, since importing scipy.special takes long.
        operation = partial(_call, "sigmoid") if ufunc.__name__ == "expit" else _OPERATIONS.get(ufunc)
        if operation is None:
            raise InputError(f"the function {quoted(ufunc.__name__)} is not polynomial{KNOWN_FUNCTIONS}")
        if all(isinstance(operand, Node | Number | str) for operand in inputs):
            return operation(*inputs)
        if ufunc is np.multiply and any(
            isinstance(operand, np.matrix | sparse.spmatrix) for operand in inputs
        ):
            raise InputError(_AMBIGUOUS_PRODUCT)
        ambiguous = (
            inputs if ufunc in (np.power, np.float_power) else inputs[1:] if ufunc is np.divide else ()
        )
        if any(map(_is_sympy_matrix, ambiguous)):
            raise InputError(_AMBIGUOUS_QUOTIENT)
        arrays = list(map(_entries, inputs))
        if method == "outer":
            arrays[0] = arrays[0].reshape(arrays[0].shape + (1,) * arrays[1].ndim)
        elif any(map(_is_sympy_matrix, inputs)):
            arrays = _without_broadcasting(*arrays)
        try:
            np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            raise InputError(
                f"arrays of the shapes {arrays[0].shape} and {arrays[1].shape} do not fit together"
            ) from None
        with np.errstate(all="ignore"):
            return _wrapped(np.frompyfunc(operation, len(arrays), 1)(*arrays))

    def __array_function__(
        self, function: Any, types: Any, arguments: Any, options: Mapping[str, Any]
    ) -> Any:
        name = function.__name__
        if function not in _FUNCTIONS and name not in _REARRANGING | _COMPUTING:
            raise InputError(f"numpy.{name} cannot be used on variables")
        try:
            if function in _FUNCTIONS:
                return _FUNCTIONS[function](*arguments, **options)
            if _writes_output(function, arguments, options):
                raise TypeError("it cannot write into an array")
            unwrapped = partial(_unwrapped, computes=name in _COMPUTING)
            named = {key: unwrapped(value) for key, value in options.items()}
            # Without the dispatch, which would come back here for the entries of a vector.
            return _wrapped(inspect.unwrap(function)(*map(unwrapped, arguments), **named))
        except TypeError as error:
            raise InputError(f"numpy.{name} cannot be used on variables in this way: {error}") from None

    def __mul__(self, other: Any) -> Any:
        if isinstance(self, Grid) and _is_sympy_matrix(other):
            raise InputError(_AMBIGUOUS_PRODUCT)
        return super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        """SymPy's ``*`` is the matrix product."""
        is_matrix_product = isinstance(self, Grid) and _is_sympy_matrix(other)
        return _matmul(other, self) if is_matrix_product else super().__rmul__(other)

    def _never_in_place(self, other: object) -> Any:
        """Python then reads ``x += 1`` as ``x = x + 1``."""
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __imatmul__ = _never_in_place

    def __bool__(self) -> bool:
        raise InputError(NO_TRUTH)

    def diff(self, *variables: object) -> Any:
        """The derivative by each of these in turn. An array of variables adds its axes, so it gives a
        gradient."""
        found = _entries(self)
        for given in map(_entries, variables):
            if None in (names := [name_of(own) for own in given.flat]):
                raise InputError("diff: expected variables, or arrays of them")
            slopes = (
                Expression("sum", (derivative(own, str(name)),)) for own in found.flat for name in names
            )
            found = np.fromiter(slopes, dtype=object, count=found.size * given.size).reshape(
                found.shape + given.shape
            )
        return _wrapped(found)

    def conj(self) -> Any:
        return np.conjugate(self)

    conjugate = conj

    @property
    def real(self) -> Any:
        return _wrapped(np.frompyfunc(partial(_call, "re"), 1, 1)(_entries(self)))

    @property
    def imag(self) -> Any:
        return _wrapped(np.frompyfunc(partial(_call, "im"), 1, 1)(_entries(self)))


class Expression(Node, _Operand):
    """One expression in variables."""

    __slots__ = ()
    __hash__ = Node.__hash__  # type: ignore[assignment]

    def __repr__(self) -> str:
        try:
            return (
                objective_text(Problem(self))
                if self.kind != "call" or self.data not in ("re", "im", "conj")
                else f"{self.data}({self.operands[0]!r})"
            )
        except InputError:
            return "<an expression in variables>"


def _as_method(operation: Callable[..., Expression]) -> Callable[[Expression], Expression]:
    return lambda self: operation(self)


for _ufunc, _operation in _ELEMENTARY.items():
    # NumPy calls the method of a function's name for the entries of its own arrays of objects.
    setattr(Expression, _ufunc.__name__, _as_method(_operation))


class Array(Grid, _Operand):
    """An array of expressions or of constraints, as `variables` makes it. It is used like a NumPy array."""

    __slots__ = ()
    __hash__ = Grid.__hash__  # type: ignore[assignment]  # so that it can be a key of ``start``

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def ndim(self) -> int:
        return self.entries.ndim

    @property
    def size(self) -> int:
        return self.entries.size

    @property
    def T(self) -> Array:
        return Array(self.entries.T)

    def reshape(self, *shape: Any) -> Any:
        return _wrapped(self.entries.reshape(*shape))

    def flatten(self) -> Array:
        return Array(self.entries.flatten())

    ravel = flatten

    def sum(self, axis: int | None = None) -> Any:
        return _along(self, axis, lambda row: Expression("sum", row))

    def prod(self, axis: int | None = None) -> Any:
        return _along(self, axis, lambda row: Expression("product", row))

    def mean(self, axis: int | None = None) -> Any:
        return self.sum(axis) / (self.size if axis is None else self.shape[axis])

    def max(self, axis: int | None = None) -> Any:
        return _along(self, axis, partial(_extreme, "max"))

    def min(self, axis: int | None = None) -> Any:
        return _along(self, axis, partial(_extreme, "min"))

    def dot(self, other: object) -> Any:
        return _dot(self, other)

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Any]:
        return map(_wrapped, self.entries)

    def __getitem__(self, index: Any) -> Any:
        return _wrapped(self.entries[index])

    def __array__(self, dtype: object = None, copy: object = None) -> Entries:
        """The entries, for ``c.dot(x)``, ``np.sum([x, y])`` and all else that NumPy does not hand to us."""
        frame = sys._getframe(1)
        caller = f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"
        if caller.startswith("scipy.sparse."):  # it leaves A @ x to us only if NumPy cannot see into x
            return _boxed(object())
        if caller.startswith("sympy."):
            raise InputError(
                "SymPy's matrices cannot hold variables; combine the two with operators, as in A @ x"
            )
        if caller.startswith("numpy.") and caller.endswith((".imag", ".isreal", ".iscomplex")):
            raise InputError(
                "NumPy takes no imaginary parts of a list of variables; join them with numpy.stack"
            )
        if dtype is not None and np.dtype(dtype) != object:  # type: ignore[call-overload]
            raise InputError(f"variables have no values, so they cannot be turned into an array of {dtype}")
        return _each(_for_plain_array, self.entries)

    def __repr__(self) -> str:
        return np.array2string(self.entries, separator=", ", threshold=SHOWN_ITEMS, formatter={"all": repr})


def _boxed(thing: object) -> Entries:
    box = np.empty((), dtype=object)
    box.reshape(1)[0] = thing
    return box


def _each(function: Callable[[Any], object], entries: Entries) -> Entries:
    return np.fromiter(map(function, entries.flat), dtype=object, count=entries.size).reshape(entries.shape)


def _unrounded(entry: object) -> object:
    """A number as an expression, so that NumPy's arithmetic on it is recorded, and not done in floats."""
    return entry if isinstance(entry, Node | Relation) else Expression("sum", (entry,))


def _for_plain_array(entry: object) -> object:
    """In an array of objects, NumPy takes each for its own real part. So that is checked when it is read."""
    return entry if isinstance(entry, Relation) else Expression("real", (entry,))


def _is_sympy_matrix(thing: Any) -> bool:
    return is_sympy(thing) and bool(thing.is_Matrix)


def _without_broadcasting(*arrays: Entries) -> list[Entries]:
    """SymPy has no vectors, so one of its columns or rows goes with a vector entry by entry."""
    if 1 in (array.ndim for array in arrays):
        return [array.ravel() if array.ndim == 2 and 1 in array.shape else array for array in arrays]
    return list(arrays)


def _entries(thing: Any) -> Entries:
    """Any operand as an array of objects. Numbers keep their type, since a float32 has its own decimals."""
    if isinstance(thing, Grid):
        return thing.entries
    if sparse.issparse(thing):
        thing = thing.toarray()
    if _is_sympy_matrix(thing):
        thing = (thing.as_explicit() if hasattr(thing, "as_explicit") else thing).tolist()
    if isinstance(thing, np.ma.MaskedArray) and np.ma.is_masked(thing):
        raise InputError(_MASKED)
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return np.fromiter(_numbers(np.asarray(thing).ravel()), dtype=object, count=thing.size).reshape(
            thing.shape
        )
    if isinstance(thing, list | tuple | range) or (isinstance(thing, np.ndarray) and thing.ndim):
        rows = [_entries(item) for item in (np.asarray(thing) if isinstance(thing, np.ndarray) else thing)]
        if len({row.shape for row in rows}) > 1:
            raise InputError("the rows of an array differ in length")
        return np.stack(rows) if rows else np.empty(0, dtype=object)
    if isinstance(thing, np.ndarray):
        return _entries(thing[()])
    if isinstance(thing, (Node, str, complex, np.generic, *NUMBER_TYPES)) or is_sympy(thing):
        return _boxed(thing)
    if hasattr(thing, "__array__"):
        return _entries(np.asarray(thing))
    raise InputError(f"a {type(thing).__name__} cannot be combined with variables")


def _numbers(row: Entries) -> list[Any]:
    if row.dtype == bool:
        return row.astype(int).tolist()
    return list(row) if row.dtype.kind in "fc" and row.dtype not in (float, complex) else row.tolist()


def _unwrapped(argument: Any, *, computes: bool) -> Any:
    """An argument for one of NumPy's functions. If that ``computes``, it gets no float to round."""
    if isinstance(argument, list | tuple):
        return type(argument)(_unwrapped(item, computes=computes) for item in argument)
    is_numpy = isinstance(argument, np.ndarray | np.generic)
    is_data = (
        isinstance(argument, Grid | Node | float | complex | np.ma.MaskedArray)
        or (is_numpy and argument.dtype.kind in "fcO")
        or sparse.issparse(argument)
        or _is_sympy_matrix(argument)
    )
    if not is_data:
        return argument.astype(object) if computes and is_numpy and argument.ndim else argument
    entries = _each(_unrounded, _entries(argument)) if computes else _entries(argument)
    return entries if entries.ndim or isinstance(argument, Node) else entries[()]


def _writes_output(function: Any, arguments: Sequence[object], options: Mapping[str, object]) -> bool:
    with suppress(ValueError):  # older versions of NumPy have no signature for a function in C
        options = inspect.signature(function).bind(*arguments, **options).arguments
    return options.get("out") is not None


def _wrapped(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(map(_wrapped, result))
    if isinstance(result, np.ndarray) and result.dtype == object:
        return Array(result) if result.ndim else result[()]
    return result


def _along(array: object, axis: int | None, combine: Callable[[list[Any]], object]) -> Any:
    entries = _entries(array)
    entries = entries.ravel() if axis is None else np.moveaxis(entries, axis, -1)
    result = np.empty(entries.shape[:-1], dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = combine(entries[index].tolist())
    return _wrapped(result)


def _extreme(name: str, row: Sequence[object]) -> Expression:
    if not row:
        raise InputError(f"an empty array has no {name}")
    return _call(name, *row)


def _norm(array: object, ord: object = None, axis: int | None = None) -> Any:
    sizes = np.absolute(Array(_entries(array)))
    is_vector = axis is not None or sizes.ndim == 1
    if ord in (None, "fro") or (ord == 2 and is_vector):
        return np.sqrt((sizes**2).sum(axis))
    if not is_vector or ord not in (1, np.inf):
        raise InputError(
            "of variables, numpy.linalg.norm takes the norms 1, 2 and inf of a vector, and 'fro'"
        )
    return sizes.sum(axis) if ord == 1 else sizes.max(axis)


def _determinant(matrix: object) -> Any:
    """By Laplace's expansion, in which each minor of the first rows is one node."""
    entries = _entries(matrix)
    if entries.ndim != 2 or (size := len(entries)) != entries.shape[1] or size > _LARGEST_DETERMINANT:
        raise InputError(
            f"numpy.linalg.det takes one square matrix of up to {_LARGEST_DETERMINANT} rows of variables, "
            f"and not the shape {entries.shape}"
        )
    minors: dict[tuple[int, ...], object] = {(): 1}
    for count, row in enumerate(entries, 1):
        minors = {
            own: Expression(
                "sum",
                [
                    Expression("product", ((-1) ** (count + k + 1), row[j], minors[own[:k] + own[k + 1 :]]))
                    for k, j in enumerate(own)
                ],
            )
            for own in combinations(range(size), count)
        }
    return minors[tuple(range(size))]


def _is_numeric(factor: Any) -> bool:
    return sparse.issparse(factor) or (isinstance(factor, np.ndarray) and factor.dtype.kind in "biufc")


def _rows(matrix: Any) -> Iterator[tuple[Any, list[Any]]]:
    """For each row of a matrix of numbers, the places and the values of its nonzero entries."""
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
        for start, end in zip(matrix.indptr, matrix.indptr[1:], strict=False):
            yield matrix.indices[start:end], _numbers(matrix.data[start:end])
    else:
        for row in matrix:
            yield (places := np.flatnonzero(row)), _numbers(row[places])


def _skipped_domains(matrix: Any, column: Entries) -> list[Any]:
    """The entries that a dense matrix multiplies only by zeros, and that are not defined everywhere."""
    return [] if sparse.issparse(matrix) else list(filter(may_be_undefined, column[~matrix.any(axis=0)]))


def _matmul(left: Any, right: Any) -> Any:
    if np.ma.is_masked(left) or np.ma.is_masked(right):
        raise InputError(_MASKED)
    left, right = (
        side if sparse.issparse(side) else np.asarray(side) if _is_numeric(side) else _entries(side)
        for side in (left, right)
    )
    if not (0 < left.ndim < 3 and 0 < right.ndim < 3) or left.shape[-1] != right.shape[0]:
        raise InputError(f"@ cannot multiply arrays of the shapes {left.shape} and {right.shape}")
    shape = left.shape[:-1] + right.shape[1:]
    left, right = (
        (left.reshape((1, left.shape[0])) if left.ndim == 1 else left),
        (right.reshape((right.shape[0], 1)) if right.ndim == 1 else right),
    )
    product = filled = np.empty((left.shape[0], right.shape[1]), dtype=object)
    if _is_numeric(right):
        left, right, filled = right.T, left.T, product.T
    if _is_numeric(left):
        skipped = [_skipped_domains(left, column) for column in right.T]
        for i, (places, numbers) in enumerate(_rows(left)):
            for j, more in enumerate(skipped):
                factors = numbers + [0] * len(more) if more else numbers
                filled[i, j] = Expression("linear", right[places, j].tolist() + more, factors)
    else:
        for i, j in np.ndindex(product.shape):
            pairs = zip(left[i], right[:, j], strict=True)
            product[i, j] = Expression("sum", [Expression("product", pair) for pair in pairs])
    return _wrapped(product.reshape(shape))


def _dot(left: Any, right: Any) -> Any:
    is_scaling = any(isinstance(side, Node | Number) for side in (left, right))
    return left * right if is_scaling else _matmul(left, right)


def _flat(array: object) -> Array:
    return Array(_entries(array).ravel())


def _method(name: str) -> Callable[..., Any]:
    return lambda array, *arguments, **options: getattr(Array(_entries(array)), name)(*arguments, **options)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(np, name): _method(name) for name in ("sum", "prod", "mean", "max", "min")},
    np.amax: _method("max"),
    np.amin: _method("min"),
    np.real: lambda array: array.real,
    np.imag: lambda array: array.imag,
    np.dot: _dot,
    np.vdot: lambda left, right: _matmul(_flat(left).conj(), _flat(right)),
    np.linalg.norm: _norm,
    np.linalg.det: _determinant,
}
_REARRANGING = frozenset(
    [
        "append",
        "array_split",
        "atleast_1d",
        "atleast_2d",
        "block",
        "broadcast_to",
        "column_stack",
        "concatenate",
        "delete",
        "diag",
        "diagflat",
        "diagonal",
        "expand_dims",
        "flip",
        "fliplr",
        "flipud",
        "hstack",
        "moveaxis",
        "ndim",
        "ravel",
        "repeat",
        "reshape",
        "roll",
        "shape",
        "size",
        "split",
        "squeeze",
        "stack",
        "swapaxes",
        "take",
        "tile",
        "transpose",
        "tril",
        "triu",
        "vstack",
        "where",
    ]
)
"""NumPy's functions that only move entries, and so work on arrays of objects."""

_COMPUTING = frozenset(
    [
        "cross",
        "cumprod",
        "cumsum",
        "diff",
        "einsum",
        "inner",
        "kron",
        "outer",
        "polyval",
        "tensordot",
        "trace",
    ]
)
"""Those that also add and multiply them."""


def variables(name: str, shape: int | Sequence[int] = (), *, symmetric: bool = False) -> Any:
    """An array of variables, to state a problem with NumPy's operators.

    Args:
        name: The entries are called ``x[0]``, ``x[1]``, ..., or ``X[0,1]``. Strings and SymPy may use these
            names.
        shape: The length, or a tuple of lengths, for at most a million entries. Without it, there is one
            variable with the plain name.
        symmetric: Whether a square matrix has the same variable at [i, j] and [j, i].

    Returns:
        An array that works with ``@``, arithmetic, comparisons, indexing, NumPy arrays and SciPy's sparse
        matrices.

    Examples:
        >>> import numpy as np
        >>> import moment_relax as mr
        >>> x = mr.variables("x", 2)
        >>> result = mr.minimize(x @ np.diag([1, 3]) @ x, [x >= 0, x.sum() == 1])
        >>> result.value, result[x].tolist()
        (0.75, [0.75, 0.25])
    """
    lengths = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(n, Integral) and not isinstance(n, bool) and int(n) >= 0 for n in lengths):
        raise InputError(f"the shape must be a whole number or a tuple of them, not {shape!r}")
    if not isinstance(name, str) or not re.fullmatch(NAME, name + "[0]" * bool(lengths)):
        raise InputError(f"{name!r} is not a name; use letters, digits and _, and start with a letter")
    if symmetric and (len(lengths) != 2 or lengths[0] != lengths[1]):
        raise InputError(f"a symmetric matrix must be square, and not of the shape {lengths}")
    if prod(max(int(n), 1) for n in lengths) > MAX_VARIABLES:  # type: ignore[call-overload]
        raise InputError(f"the shape {quoted(str(shape))} is above the limit of {MAX_VARIABLES:,} entries")
    entries = np.empty(lengths, dtype=object)  # type: ignore[arg-type]
    for index in np.ndindex(entries.shape):
        label = f"[{','.join(map(str, sorted(index) if symmetric else index))}]" * bool(index)
        entries[index] = Expression("name", (), SymmetricEntry(name + label) if symmetric else name + label)
    return _wrapped(entries)


def polynomial(exponents: object, coefficients: object, variables: object) -> Any:
    """A polynomial from the table of its terms.

    Args:
        exponents: A row of whole numbers for each term, with a column for each variable.
        coefficients: A number for each term.
        variables: An array from `variables`, or names, or SymPy symbols.

    Returns:
        An expression, for an objective, a constraint or further arithmetic.

    Examples:
        >>> import moment_relax as mr
        >>> mr.polynomial([[2, 0], [1, 1], [0, 0]], [1, -3, 0.5], ["x", "y"])
        x^2 - 3*x*y + 1/2
    """
    if isinstance(variables, str):
        variables = Reader(variables).names
    operands, table, numbers = _entries(variables).ravel(), _entries(exponents), _entries(coefficients)
    if len(operands) == 1 and table.ndim == 1:
        table = table[:, None]
    if numbers.ndim != 1 or (table.shape != (len(numbers), len(operands)) and (table.size or numbers.size)):
        raise InputError(
            f"expected a row of exponents for each of the {numbers.size} coefficients and a "
            f"column for each of the {len(operands)} variables, found the shape {table.shape}"
        )
    for (row, column), power in np.ndenumerate(table) if table.size else ():
        if not (isinstance(power, int | float | np.integer | np.floating) and power >= 0 and power % 1 == 0):
            raise InputError(f"the exponent at [{row}, {column}] is {power!r}, and not a whole number from 0")
    rows = [[int(power) for power in row] for row in table.tolist()]
    return Expression("terms", operands.tolist(), (rows, numbers.tolist()))
