"""Six BLAS and LAPACK operations that overwrite part of a matrix. Every argument has contiguous columns.

SciPy's C interface does that without a copy, and releases the interpreter lock. It is reached through a
private table, so each operation also has a plain form, which is used if the table is missing or changed.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from moment_relax.algebra.polynomial import Floats

_WORTH_RELEASING = 200
"""A shorter substitution takes less time than its call through `ctypes`."""


@cache
def _routine(name: str) -> Callable[..., None] | None:
    """The C function, if SciPy offers it with the 32-bit integers that `_called` passes."""
    try:
        module = import_module("scipy.linalg.cython_" + ("lapack" if name.endswith("potrf") else "blas"))
        capsule, api, function = module.__pyx_capi__[name], ctypes.pythonapi, ctypes.PYFUNCTYPE
        signature = function(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
        pointer = function(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
        return ctypes.CFUNCTYPE(None)(pointer(capsule, signature)) if b", int *" in signature else None
    except (ImportError, AttributeError, KeyError, TypeError, ValueError):
        return None


def _called(name: str, *arguments: Any) -> bool:
    """Call a Fortran routine in the matrices' precision, if it is at hand. A matrix stands for itself and its
    stride."""
    (dtype,) = {argument.dtype for argument in arguments if isinstance(argument, np.ndarray)}
    prefix, real = {"f": ("s", ctypes.c_float), "d": ("d", ctypes.c_double)}[dtype.char]
    if (routine := _routine(prefix + name)) is None:
        return False
    passed: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            assert len(argument) == 1 or not argument.size or argument.strides[0] == dtype.itemsize
            stride = max(argument.strides[1] // dtype.itemsize, len(argument), 1)
            passed += [ctypes.c_void_p(argument.ctypes.data), ctypes.byref(ctypes.c_int(stride))]
        elif isinstance(argument, str):
            passed.append(argument.encode())
        else:
            kind: Any = {int: ctypes.c_int, float: real}.get(type(argument))
            passed.append(ctypes.byref(kind(argument) if kind else argument))
    routine(*passed)
    return True


def factor(matrix: Floats) -> bool:
    """The lower triangle becomes its Cholesky factor; False if the matrix is not definite."""
    failed = ctypes.c_int(0)
    if not _called("potrf", "L", len(matrix), matrix, failed):
        matrix[:], failed.value = lapack.dpotrf(matrix, lower=True, clean=False)
    return not failed.value


def divide(out: Floats, lower: Floats) -> None:
    """``out = out @ inverse(lower).T``, for a lower triangle."""
    if not _called("trsm", "R", "L", "T", "N", *out.shape, 1.0, lower, out):
        out[:] = blas.dtrsm(1.0, lower, out, side=1, lower=True, trans_a=True)


def divide_by_unit(out: Floats, lower: Floats) -> None:
    """``out = out @ inverse(lower)``, for a lower triangle whose diagonal is taken as 1."""
    if not _called("trsm", "R", "L", "N", "U", *out.shape, 1.0, lower, out):
        out[:] = blas.dtrsm(1.0, lower, out, side=1, lower=True, diag=True)


def substitute(vector: Floats, lower: Floats, *, transposed: bool) -> None:
    """``vector = inverse(lower) @ vector`` for a lower triangle, or the same with its transpose."""
    row = vector[None]  # its stride as a matrix is the step between its entries
    if len(vector) < _WORTH_RELEASING or not _called(
        "trsv", "L", "NT"[transposed], "N", len(vector), lower, row
    ):
        vector[:] = blas.dtrsv(lower, vector, lower=True, trans=int(transposed)) if len(vector) else 0.0


def multiply(out: Floats, lower: Floats) -> None:
    """``out = out @ lower``, for a lower triangle."""
    if not _called("trmm", "R", "L", "N", "N", *out.shape, 1.0, lower, out):
        out[:] = blas.dtrmm(1.0, lower, out, side=1, lower=True)


def subtract_square(out: Floats, rows: Floats) -> None:
    """``out -= rows @ rows.T``, in the lower triangle."""
    if not _called("syrk", "L", "N", *rows.shape, -1.0, rows, 1.0, out):
        out -= np.tril(rows @ rows.T)


def add_product(out: Floats, weight: float, left: Floats, right: Floats) -> None:
    """``out += weight * left @ right.T``."""
    if out.size and not _called("gemm", "N", "T", len(left), *right.shape, weight, left, right, 1.0, out):
        out += weight * (right @ left.T).T
