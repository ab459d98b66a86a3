"""Programs from text, built with SymPy so that these tests do not depend on the package's parser."""

import pytest
import sympy
from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.program import Program


def _polynomial(text, names):
    symbols = sympy.symbols(names, seq=True)
    terms = sympy.Poly(sympy.sympify(text, rational=True), *symbols).terms()
    return Polynomial(
        {
            tuple(i for i, power in enumerate(exponents) for _ in range(power)): fmpq(value.p, value.q)
            for exponents, value in terms
        }
    )


def _program(names, objective="0", nonnegative=(), zero=(), matrices=(), denominator="1"):
    def read(texts):
        return tuple(_polynomial(text, names) for text in texts)

    return Program(
        len(names.split()),
        _polynomial(objective, names),
        read(nonnegative),
        read(zero),
        tuple(tuple(read(row) for row in matrix) for matrix in matrices),
        _polynomial(denominator, names),
    )


@pytest.fixture(scope="session")
def polynomial():
    return _polynomial


@pytest.fixture(scope="session")
def program():
    return _program
